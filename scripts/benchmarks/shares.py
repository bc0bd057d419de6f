"""Where the CPU time of a study of exact counts goes, once it has started."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import fwsim
from fwsim.models.foodweb import fitter, survivors
from fwsim.study.running import tasks
from sections import ROOT

STUDIES = {"paper.yaml": 2_000, "typeII_high.yaml": 8_000}
PARTS = {
    "finding survivors": (survivors, "choose_runs"),
    "the optimiser": (fitter, "maximise"),
    "writing Parquet": (tasks, "write_chunk"),
}


def main(scratch: Path) -> None:
    for name, replicates in STUDIES.items():
        config, seconds = ROOT / "configs" / name, Counter[str]()
        fwsim.run(config, scratch / f"compiling {name}", replicates=1, jobs=1, progress=False)
        with contextlib.ExitStack() as timers:
            for part, (module, function) in PARTS.items():
                timers.enter_context(_timing(module, function, seconds, part))
            start = time.process_time()
            fwsim.run(config, scratch / name, replicates=replicates, jobs=1, progress=False)
            total = time.process_time() - start
        seconds["the rest, in NumPy and Arrow"] = total - seconds.total()
        print(f"{name}: " + "; ".join(f"{part} {spent / total:.0%}" for part, spent in seconds.items()))


@contextlib.contextmanager
def _timing(module: object, function: str, seconds: Counter[str], part: str) -> Iterator[None]:
    original = getattr(module, function)

    def timed(*arguments: Any) -> Any:
        start = time.process_time()
        try:
            return original(*arguments)
        finally:
            seconds[part] += time.process_time() - start

    with mock.patch.object(module, function, timed):
        yield
