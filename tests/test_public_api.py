"""The Python reference describes everything that is public, as it really is, and its examples run."""

import dataclasses
import inspect
import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import fwsim
import fwsim.models
from fwsim.models import Model, RankedFit, Request, Table, TableFit
from fwsim.report import page
from fwsim.report.result import Result
from fwsim.report.studies import StudySummary
from tests.support import ROOT

PAGE = (ROOT / "docs/reference/python.md").read_text("utf-8")
SECTIONS = dict(re.findall(r"^### (\w+)\n(.*?)(?=^##|\Z)", PAGE, re.DOTALL | re.MULTILINE))
PUBLIC = {name: getattr(module, name) for module in (fwsim, fwsim.models) for name in module.__all__}
NEVER_CALLED_BY_USERS = {"FwsimError", "InputError", "Model", "Settings", "Table", "Request"}


def plain_signature(function):
    """Without annotations, or `self`."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        default = {} if repr(parameter.default) == "<factory>" else parameter.default
        if parameter.name != "self":
            parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature(parameters))


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return {name for name in [*dir(kind), *fields] if not name.startswith("_")}


@pytest.mark.parametrize("name", [*PUBLIC, "Result", "StudySummary"])
def test_everything_public_has_a_section_with_an_example(name):
    assert "```python" in SECTIONS[name]


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - NEVER_CALLED_BY_USERS))
def test_each_signature_is_the_real_one_and_each_argument_is_described(name):
    section = " ".join(SECTIONS[name].split())
    assert name + plain_signature(PUBLIC[name]) in section
    assert [argument for argument in inspect.signature(PUBLIC[name]).parameters if f"`{argument}`" not in section] == []
    if inspect.isfunction(PUBLIC[name]):
        assert "Returns" in section


@pytest.mark.parametrize("kind", [Result, StudySummary, Model, TableFit, RankedFit, Request])
def test_no_member_of_a_class_is_missing(kind):
    own = members(kind) - members(TableFit) if kind is RankedFit else members(kind)
    assert sorted(name for name in own if not re.search(rf"`{name}[`(]", SECTIONS[kind.__name__])) == []


@pytest.mark.parametrize("kind", [Result, StudySummary, Model, TableFit, RankedFit, Request, Table])
def test_the_methods_in_a_table_of_members_have_their_real_signatures(kind):
    cells = re.findall(r"^\| (`.*?) \|", SECTIONS[kind.__name__], re.MULTILINE)
    shown = re.findall(r"`(\w+)(\(.*?\))`", " ".join(cells))
    assert shown
    assert shown == [(name, plain_signature(getattr(kind, name))) for name, _ in shown]


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    every_plate = page.study_plates  # drawing is nearly all of a report's time
    monkeypatch.setattr(page, "study_plates", lambda *arguments: itertools.islice(every_plate(*arguments), 1))
    names = {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)), names)
    names["plt"].close()
    curve, data = names["curve"], names["data"]
    assert np.interp(data.prey, curve.prey, curve.estimate) == pytest.approx(data.estimate, rel=0.01)
    assert Path("curve.png").exists()
    assert names["page"].exists()
    model = names["MeanKills"]()
    [fits] = model.fit(model.simulate(None, 1, range(1, 201)).data, None)
    assert fits.estimates["rate"].value.mean() == pytest.approx(3, abs=0.15)
