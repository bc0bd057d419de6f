"""Runs the named modules of a folder as sections of one report."""

import argparse
import importlib
import logging
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "tests" / "reference"


def run_sections(package: str, description: str | None) -> int:
    """Each module has `main(scratch_folder)`, and returns False if it fails. Returns an exit code.

    The section `manual` is also given any pages that are named on the command line.
    """
    names = sorted(path.stem for path in (ROOT / "scripts" / package).glob("[!_]*.py"))
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(names)}; all by default")
    chosen = parser.parse_args().sections or names
    pages = [word for word in chosen if word.endswith(".md") and "manual" in chosen]
    chosen = [word for word in chosen if word not in pages]
    if unknown := set(chosen) - set(names):
        parser.error(f"no such section: {', '.join(unknown)}")
    logging.getLogger("fwsim").setLevel(logging.ERROR)  # remarks on single fits would bury the results
    failed = []
    for name in chosen:
        module = importlib.import_module(f"{package}.{name}")
        print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)  # type: ignore[union-attr]
        arguments = pages if name == "manual" else []
        with tempfile.TemporaryDirectory() as scratch:
            if module.main(Path(scratch), *arguments) is False:
                failed.append(name)
    if failed:
        print(f"\nFailed: {', '.join(failed)}")
    return int(bool(failed))
