"""The example configs, which ship inside the package."""

from pathlib import Path

from fwsim.errors import InputError, suggest

_PACKAGE = Path(__file__).parents[2]


def examples() -> dict[str, Path]:
    folder = _PACKAGE / "_configs"  # where a wheel puts the checkout's configs/
    return {
        path.stem: path
        for path in sorted((folder if folder.is_dir() else _PACKAGE.parent / "configs").glob("[!.]*.yaml"))
    }


def write_example(name: str, out: Path | None) -> Path:
    name = name.removesuffix(".yaml")
    if name not in examples():
        raise InputError(f"There is no example {name!r}. {suggest(name, examples())}")
    target = out or Path(f"{name}.yaml")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(examples()[name].read_bytes())
    except FileExistsError:
        raise InputError(f"{target} already exists, and is left as it is. Give another name with --out.") from None
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Give another place with --out.") from None
    return target
