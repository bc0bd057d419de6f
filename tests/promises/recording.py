"""Records what a release promises, and the numbers of revisions since. The tests read both the same way.

python -m tests.promises.recording release NAME     run with that release's fwsim on the path
python -m tests.promises.recording revisions        records the current revisions that have no record
"""

import dataclasses
import hashlib
import inspect
import json
import sys
from pathlib import Path

import click
import pandas as pd
import yaml
from click.testing import CliRunner

import fwsim
import fwsim.models
from fwsim.cli import main
from fwsim.models.registry import BUILT_IN, load_model
from fwsim.study.config import load_study

HERE = Path(__file__).parent
STUDIES = {path.stem: path for path in sorted(HERE.glob("studies/*.yaml"))}
COMMANDS_BY_STUDY = yaml.safe_load((HERE / "commands.yaml").read_text())
COMMANDS = {name: line for commands in COMMANDS_BY_STUDY.values() for name, line in commands.items()}
STUDY_OF = {name: study for study, commands in COMMANDS_BY_STUDY.items() for name in commands}
RELEASES = sorted(path.parent for path in HERE.glob("releases/*/interface.json"))
# A revision's folder is laid out as a release's, but holds one study and its commands.
RECORDS = [*RELEASES, *sorted(path.parent for path in HERE.glob("revisions/*/studies"))]
DIGESTS = HERE / "digests.json"
PLUGINS = HERE / "plugins"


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


def inputs_of(command, data):
    files = [*data.glob("*.csv"), *HERE.glob("tables/*.csv")]
    return {path.stem: path for path in files if f"{{{path.stem}}}" in COMMANDS[command]}


def run_command(name, data, out):
    arguments = [word.format(**inputs_of(name, data)) for word in COMMANDS[name].split()]
    if arguments[1] == "foodweb":
        arguments.append("--no-derived")  # their limits come from Markov chains, and have tests of their own
    done = CliRunner().invoke(main, [*arguments, "--out", str(out)], catch_exceptions=False)
    assert done.exit_code == 0, done.output


def stored_fits(folder):
    rows = pd.read_parquet(folder / "replicates")
    return rows.sort_values(list(rows.columns[: rows.columns.get_loc("candidate") + 1]), ignore_index=True)


def data_digest(table, columns):
    """Of seven digits, which CPUs agree on. Only the named columns count, because files may gain others."""
    return hashlib.sha256(table[columns].to_csv(float_format="%.7g").encode()).hexdigest()[:16]


def manifest_of(folder):
    return json.loads((folder / "study.json").read_text())


def scenario_revisions(folder):
    manifest = manifest_of(folder)
    return [each.get("revision", manifest["model_revision"]) for each in manifest["scenarios"]]


def model_of(study):
    return yaml.safe_load(STUDIES[study].read_text())["model"]


def recorded_revision(record, study):
    return manifest_of(record / "studies" / study)["model_revision"]


def current_revision(study):
    loaded = load_study(STUDIES[study])
    return max(loaded.model.revision_for(each.settings, each.fitting) for each in loaded.scenarios)


def records_of_study(study):
    return [record for record in RECORDS if (record / "studies" / study).exists()]


def records_of_command(command):
    return [record for record in RECORDS if (record / "fits" / f"{command}.csv").exists()]


def unrecorded(study):
    """Which of the study and its commands have no numbers from the current revision."""
    revision = current_revision(study)
    current = [record for record in records_of_study(study) if recorded_revision(record, study) == revision]
    commands = COMMANDS_BY_STUDY.get(study, {})
    if not current:
        return [study, *commands]
    return [command for command in commands if not set(records_of_command(command)) & set(current)]


def record_study(folder, study):
    """Adds what the folder lacks, and replaces nothing: new numbers need a new revision."""
    stored, data = folder / "studies" / study, fwsim.simulate(STUDIES[study]).to_pandas()
    if not stored.exists():
        fwsim.run(STUDIES[study], stored, jobs=1, progress=False)

    commands = COMMANDS_BY_STUDY.get(study, {})
    (folder / "data").mkdir(exist_ok=True)
    every_series, first_series = folder / "data" / f"{study}.csv", folder / "data" / f"{study}_1.csv"
    if f"{{{study}}}" in " ".join(commands.values()) and not every_series.exists():
        fwsim.simulate(STUDIES[study], every_series)
    if f"{{{study}_1}}" in " ".join(commands.values()) and not first_series.exists():
        data[data.series == data.series[0]].to_csv(first_series, index=False)
    for command in commands:
        if not (folder / "fits" / f"{command}.csv").exists():
            run_command(command, folder / "data", folder / "fits" / f"{command}.csv")

    digests = json.loads(DIGESTS.read_text())
    digest = {"data": data_digest(data, list(data)), "data_columns": " ".join(data)}
    digests.setdefault(study, {}).setdefault(str(current_revision(study)), digest)
    DIGESTS.write_text(json.dumps(digests, indent=1) + "\n")


def remove_locks(folder):
    for path in folder.glob("studies/*/.*.lock"):
        path.unlink()


def record_revisions():
    for study in STUDIES:
        if unrecorded(study):
            folder = HERE / "revisions" / f"{study}-{current_revision(study)}"
            record_study(folder, study)
            remove_locks(folder)
            print(f"Recorded {folder}")


def record_release(name):
    print(f"Recording the fwsim in {Path(fwsim.__file__).parent}")
    folder = HERE / "releases" / name
    folder.mkdir(parents=True)
    for study in STUDIES:
        record_study(folder, study)
        fwsim.summarize(folder / "studies" / study)
    remove_locks(folder)
    (folder / "interface.json").write_text(json.dumps(interface(), indent=0) + "\n")


if __name__ == "__main__":
    sys.path.insert(0, str(PLUGINS))
    match sys.argv[1:]:
        case ["release", name]:
            record_release(name)
        case ["revisions"]:
            record_revisions()
        case _:
            sys.exit(__doc__)
