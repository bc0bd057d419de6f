"""Records what a release promises, and the digests of each model's numbers. The tests read both the same way.

python -m tests.promises.recording release NAME     run with that release's fwsim on the path
python -m tests.promises.recording digests          adds the digests of revisions that have none
"""

import dataclasses
import hashlib
import inspect
import json
import os
import platform
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import click
import llvmlite.binding as llvm
import numpy as np
import pandas as pd
import yaml
from click.testing import CliRunner

import fwsim
import fwsim.models
from fwsim.cli import main
from fwsim.models.registry import BUILT_IN, load_model

HERE = Path(__file__).parent
STUDIES = {path.stem: path for path in sorted(HERE.glob("studies/*.yaml"))}
COMMANDS = yaml.safe_load((HERE / "commands.yaml").read_text())
RELEASES = sorted(path.parent for path in HERE.glob("releases/*/interface.json"))
DIGESTS = HERE / "digests.json"
PLUGINS = HERE / "plugins"
# By release, the commands whose numbers it got wrong, each with the reason. They must still write the same columns.
CORRECTED: dict[str, dict[str, str]] = {
    "38f91d9": {
        "continuous": "an unidentified c had too low an upper limit, and its r was not flagged",
        "predator_field": "the F test and its intervals ignored chance agreement between series that drift",
        "plankton": "with under six starts, only one search was finished, so none was checked",
    },
}


def interface():
    """Every name that a program can use, with its default or its arguments."""
    found = {}
    commands = {f"fit {name}": main.commands["fit"].get_command(None, name) for name in BUILT_IN}
    for name, command in (main.commands | commands).items():
        for each in command.params:
            repeats = "many" if each.multiple else "one"
            found |= {f"fwsim {name} {flag}": repeats for flag in (*each.opts, *each.secondary_opts)}
            if isinstance(each.type, click.Choice):
                found |= {f"fwsim {name} {each.opts[0]} {choice}": "" for choice in each.type.choices}
    for name in BUILT_IN:
        model = load_model(name)
        for block in ("settings", "fit_settings", "table_options"):
            fields = getattr(model, block).model_fields
            found |= {f"{name} {block} {key}": repr(field.default) for key, field in fields.items()}
    members = {f"Model.{name}": getattr(fwsim.models.Model, name) for name in dir(fwsim.models.Model) if name[0] != "_"}
    exported = {
        f"{each.__name__}.{name}": getattr(each, name) for each in (fwsim, fwsim.models) for name in each.__all__
    }
    for name, value in (exported | members).items():
        found[name] = ""
        if inspect.isfunction(value) or dataclasses.is_dataclass(value):
            for place, each in enumerate(inspect.signature(value).parameters.values()):
                is_positional = each.kind is each.POSITIONAL_OR_KEYWORD
                need = "required" if each.default is each.empty else "optional"
                found[f"{name}({each.name})"] = f"{need} at {place}" if is_positional else need
    return found


def run_command(name, data, out):
    files = {path.stem: path for path in [*data.glob("*.csv"), *HERE.glob("tables/*.csv")]}
    arguments = [word.format(**files) for word in COMMANDS[name].split()]
    done = CliRunner().invoke(main, [*arguments, "--out", str(out)], catch_exceptions=False)
    assert done.exit_code == 0, done.output


def stored_fits(folder):
    rows = pd.read_parquet(folder / "replicates")
    return rows.sort_values(list(rows.columns[: rows.columns.get_loc("candidate") + 1]), ignore_index=True)


def digest(table, columns, digits=17):
    """Only the named columns count, because files may gain others."""
    return hashlib.sha256(table[columns].to_csv(float_format=f"%.{digits}g").encode()).hexdigest()[:16]


def machine():
    """All that decides the last bits of fits that use the C library, LAPACK or XLA."""
    versions = [
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba", "jax", "numpyro", "statsmodels")
    ]
    features = hashlib.sha256(llvm.get_host_cpu_features().flatten().encode()).hexdigest()[:8]
    blas = os.environ.get("OPENBLAS_CORETYPE", "default")
    return ", ".join(
        [f"{llvm.get_host_cpu_name()} {features}", " ".join(platform.libc_ver()), f"{blas} BLAS", *versions]
    )


def revision_of(folder):
    return str(json.loads((folder / "study.json").read_text())["model_revision"])


def scenario_revisions(folder):
    manifest = json.loads((folder / "study.json").read_text())
    return [each.get("revision", manifest["model_revision"]) for each in manifest["scenarios"]]


def record_digests(names):
    """A revision's digests are never replaced: new numbers need a new revision."""
    digests = json.loads(DIGESTS.read_text()) if DIGESTS.exists() else {}
    for name, config in ((name, STUDIES[name]) for name in names or STUDIES):
        with tempfile.TemporaryDirectory() as scratch:
            folder = fwsim.run(config, scratch, jobs=1, progress=False)
            data, fits = fwsim.simulate(config).to_pandas(), stored_fits(folder)
            record = {"data": digest(data, list(data), 7), "fits": digest(fits, list(fits)), "machine": machine()}
            record |= {"data_columns": " ".join(data), "fit_columns": " ".join(fits)}
            digests.setdefault(name, {}).setdefault(revision_of(folder), record)
    DIGESTS.write_text(json.dumps(digests, indent=1) + "\n")


def record_release(folder):
    folder.mkdir(parents=True)
    for name, config in STUDIES.items():
        fwsim.summarize(fwsim.run(config, folder / "studies" / name, jobs=1, progress=False))
        data = fwsim.simulate(config, folder / "data" / f"{name}.csv").to_pandas()
        data[data.series == data.series[0]].to_csv(folder / "data" / f"{name}_1.csv", index=False)
    for name in COMMANDS:
        run_command(name, folder / "data", folder / "fits" / f"{name}.csv")
    used = " ".join(COMMANDS.values())
    for path in [*folder.glob("data/*.csv"), *folder.glob("studies/*/.*.lock")]:
        if f"{{{path.stem}}}" not in used:
            path.unlink()
    (folder / "interface.json").write_text(json.dumps(interface(), indent=0) + "\n")


def assert_same_numbers(new, old, is_exact):
    """`new` may have gained columns. On another machine, samplers and searches take other paths to the same place."""
    assert [name for name in new if name in old] == list(old)
    if is_exact:
        pd.testing.assert_frame_equal(new[list(old)], old, check_exact=True)
        return
    assert len(new) == len(old)
    if "loglik" in old:
        np.testing.assert_allclose(new.loglik, old.loglik, atol=6 if "loglik_se" in old else 0.01)
    for name in ("median", "share1", "feeding_efficiency", "portfolio_effect", "total", "sigma1"):
        if name in old:
            np.testing.assert_allclose(new[name], old[name], rtol=0.25)


if __name__ == "__main__":
    sys.path.insert(0, str(PLUGINS))
    record_release(HERE / "releases" / sys.argv[2]) if sys.argv[1] == "release" else record_digests(sys.argv[2:])
