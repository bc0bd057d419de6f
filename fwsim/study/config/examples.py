"""The example configs, which ship inside the package."""

import re
from pathlib import Path

from fwsim.errors import InputError, suggest

_PACKAGE = Path(__file__).parents[2]


def examples() -> dict[str, Path]:
    """Return the path of each example, by its name."""
    folder = _PACKAGE / "_configs"  # where a wheel puts the checkout's configs/
    if not folder.is_dir():
        folder = _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("[!.]*.yaml"))}


def write_example(name: str, out: Path | None) -> list[Path]:
    """Copy an example for the user. Returns the new config, and then its file of equations if it has one."""
    name = name.removesuffix(".yaml")
    if name not in examples():
        raise InputError(f"There is no example {name!r}. {suggest(name, examples())}")
    source, target = examples()[name], out or Path(f"{name}.yaml")
    copies = {target: source}
    if found := re.search(r"^model: (\S+\.yaml)", source.read_text("utf-8"), re.MULTILINE):
        equations, original = target.parent / found[1], source.parent / found[1]
        if equations.is_file() and equations.read_bytes() == original.read_bytes():
            return [_copy(source, target), equations]
        if equations.exists() or equations == target:
            raise InputError(f"{equations} already exists, and is left as it is. Give --out a file in another folder.")
        copies[equations] = original
    return [_copy(original, copy) for copy, original in copies.items()]


def _copy(source: Path, target: Path) -> Path:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise InputError(f"{target} already exists, and is left as it is. Give another name with --out.") from None
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Give another place with --out.") from None
    return target
