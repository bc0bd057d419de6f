"""Runs a page's examples as a reader would paste them: in order, in one shell, starting in an empty folder."""

import contextlib
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.docs.pages import ROOT, Block

SHARED = ROOT.parent / "shared"

_END_OF_BLOCK = "== end of block =="
# `bash -e` overlooks the failure of `a` in `a && b`, so the status is tested too. `times` prints the CPU time so far.
_AFTER_BLOCK = f"""
[ $? = 0 ] || exit 1
echo; echo '{_END_OF_BLOCK}'; times
"""
_TIMES = re.compile(rf"\n{_END_OF_BLOCK}\n.*\n(\d+)m([\d.,]+)s (\d+)m([\d.,]+)s\n")
_WAIT_FOR_SLURM = '\nwhile [ -n "$(squeue --noheader)" ]; do sleep 1; done'


@dataclass(frozen=True)
class Step:
    """One block that has been run."""

    block: Block
    output: str
    cpu_seconds: float


def unmet_needs(block: Block) -> set[str]:
    has_slurm = all(map(shutil.which, ["slurmctld", "slurmd", "sbatch", "munged"])) and os.geteuid() == 0
    is_met = {"clone": (ROOT / ".git").exists(), "shared-data": (SHARED / "data").exists(), "slurm": has_slurm}
    return {need for need in block.needs if not is_met[need]}


def runnable_part(blocks: list[Block], quick: bool) -> list[Block]:
    """The blocks before the first that must wait. Later blocks wait too, since they may use its files."""
    chosen = []
    for block in blocks:
        if block.is_project_check:
            continue
        if unmet_needs(block) or (quick and (block.is_slow or "slurm" in block.needs)):
            break
        chosen.append(block)
    return chosen


def run_blocks(blocks: list[Block], scratch: Path) -> list[Step]:
    """Run them in `scratch/page`. Raise a PageError if a command fails, or does not print what the page shows."""
    folder = scratch / "page"
    folder.mkdir()
    needs = set().union(*(block.needs for block in blocks))
    if "shared-data" in needs:
        (scratch / "shared").symlink_to(SHARED)
    if "clone" in needs:
        _copy_repository(scratch / "clone")
    script = scratch / "page.sh"
    script.write_text("".join(_as_shell(block, scratch) + _AFTER_BLOCK for block in blocks), "utf-8")

    command = ["bash", "-e", str(script)]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment["COLUMNS"] = "80"
    if "slurm" in needs:
        command.insert(0, str(ROOT / "scripts" / "with-slurm"))
        environment |= _free_ports("SLURMCTLD_PORT", "SLURMD_PORT")
    done = subprocess.run(
        command,
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    )
    steps, remainder = _split_output(blocks, done.stdout)
    if len(steps) < len(blocks):
        raise blocks[len(steps)].error(f"this block failed. It printed:\n{remainder[-3000:]}")
    _check_printed(steps)
    return steps


def _as_shell(block: Block, scratch: Path) -> str:
    script = "true\n"
    if "clone" in block.needs:
        script = f"cp -R {shlex.quote(str(scratch / 'clone'))}/. .\n"
    if block.file:
        file = Path(block.file)
        script += f"mkdir -p {shlex.quote(str(file.parent))}\n"
        script += f"printf %s {shlex.quote(block.text)} > {shlex.quote(str(file))}\n"
    elif block.is_example:
        script += block.text
    if "slurm" in block.needs:
        script += _WAIT_FOR_SLURM
    return script


def _copy_repository(target: Path) -> None:
    """Copy what a clone would hold, with any edits that are not yet committed."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.split("\0")
    for name in names:
        if (ROOT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target / name)


def _free_ports(*names: str) -> dict[str, str]:
    with contextlib.ExitStack() as stack:
        servers = {name: stack.enter_context(socket.create_server(("127.0.0.1", 0))) for name in names}
        return {name: str(server.getsockname()[1]) for name, server in servers.items()}


def _split_output(blocks: list[Block], output: str) -> tuple[list[Step], str]:
    """Return a step for each block that finished, and whatever was printed after the last of them."""
    steps = []
    start = 0
    seconds_before = 0.0
    for block, end in zip(blocks, _TIMES.finditer(output), strict=False):
        user_minutes, user, system_minutes, system = (float(part.replace(",", ".")) for part in end.groups())
        seconds = 60 * (user_minutes + system_minutes) + user + system
        steps.append(Step(block, output[start : end.start()], seconds - seconds_before))
        start = end.end()
        seconds_before = seconds
    return steps, output[start:]


def _check_printed(steps: list[Step]) -> None:
    printed = ""
    latest = ""
    for step in steps:
        printed += step.output
        latest = step.output or latest
        if step.block.is_printed and (missing := first_missing(step.block.text, printed)):
            raise step.block.error(f"the commands did not print {missing!r}. The last ones printed:\n{latest}")


def first_missing(shown: str, printed: str) -> str | None:
    """Find the first passage of `shown` that is not in `printed`, in its turn. An … stands for any text."""
    remaining = "".join(printed.split())
    for passage in shown.split("…"):
        wanted = "".join(passage.split())
        if wanted not in remaining:
            return passage.strip()
        remaining = remaining[remaining.index(wanted) + len(wanted) :]
    return None
