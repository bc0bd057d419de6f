"""Tries each option of each `fwsim fit` on a few settings, to see that none is dropped in silence.

A new option needs a value in its model's `values`, and a setting in which that value changes the result.
"""

import contextlib
import functools
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import click
import numpy as np
import pandas as pd

import fwsim
from fwsim.cli import main
from fwsim.fitting.path import fit_table
from fwsim.report.fits import describe_sheets
from fwsim.report.result import Outputs, Result
from fwsim.study.config import read_scenario
from tests.models.predator_field import conftest as ecopath
from tests.support import CASES

CHANGES, IDLE, REFUSED, DROPPED = "changes", "idle", "refused", "dropped"
# The engine's own, which tests/fitting and tests/tables try. `--checks` is left to each model.
ENGINE = {"by", "where", "jobs", "sheet", "encoding", "decimal", "_style", *vars(Outputs())}


@dataclass(frozen=True)
class Case:
    model: str
    write: Callable[[], None]
    """Writes the tables into the current folder."""
    settings: dict[str, dict]
    """The options of some fits, with the table as `data`. The first is the plainest."""
    values: dict[str, object]
    """For each option, a value that is not its default."""
    always: dict[str, object] = field(default_factory=dict)
    """What keeps the fits quick."""
    defaults: frozenset[tuple[str, str]] = frozenset()
    """Each setting and option in which the value to be tried is the one that the table leads to anyway."""


def options_of(model):
    """Those of the command, less the engine's."""
    command = main.commands["fit"].get_command(None, model)
    names = {each.name for each in command.params if isinstance(each, click.Option)}
    return names - ENGINE


@contextlib.contextmanager
def tables_of(case):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        case.write()
        yield


class Outcome:
    """What a user gets from one fit. Words that merely repeat an option do not count."""

    def __init__(self, case, options):
        before, own = set(Path().iterdir()), case.always | options
        try:
            self.findings = fit_table(case.model, own.pop("data"), own.pop("by", []), None, own, read_scenario)
        finally:
            made = [path for path in Path().iterdir() if path not in before]
            self.written = {path.name: path.read_bytes() if path.is_file() else None for path in made}
            for path in made:
                if path.is_file():
                    path.unlink()
                else:
                    shutil.rmtree(path)

    def differs_from(self, other):
        """The cheap comparisons come first."""
        if self.written != other.written or not self.has_numbers_of(other) or self.sheets != other.sheets:
            return True
        return not _are_alike(self.predictions, other.predictions) or self.drawing != other.drawing

    def has_numbers_of(self, other):
        return _are_alike(self.findings.table, other.findings.table)

    @functools.cached_property
    def sheets(self):
        return describe_sheets(sheet for sheet in self.findings.sheets if sheet.rows)

    @functools.cached_property
    def predictions(self):
        return Result(self.findings).predictions

    @functools.cached_property
    def drawing(self):
        from matplotlib.figure import Figure

        figure = Figure()
        with contextlib.suppress(fwsim.InputError):
            self.findings.draw(figure)
        return [str(line.get_xydata()) for axes in figure.axes for line in axes.lines]


def _are_alike(one, other):
    """To within where an optimiser happens to stop."""
    try:
        pd.testing.assert_frame_equal(one.to_pandas(), other.to_pandas(), rtol=1e-5, atol=1e-12)
    except AssertionError:
        return False
    return True


def trials(case, setting, left_out=()):
    """Each option that the setting lacks, with what became of it, and any message. Call it within `tables_of`."""
    options = case.settings[setting]
    without = Outcome(case, options)
    for name, value in case.values.items():
        if name in left_out or (case.always | options).get(name) == value or (setting, name) in case.defaults:
            continue
        try:
            outcome = Outcome(case, options | {name: value})
        except fwsim.InputError as error:
            yield name, REFUSED, str(error)
            continue
        flag = ("--no-" if value is False else "--") + name.replace("_", "-")
        if said := [each for each in outcome.findings.remarks if each.startswith(f"{flag} has no effect here")]:
            is_true = outcome.has_numbers_of(without)
            yield name, IDLE if is_true else DROPPED, said[0] if is_true else f"The numbers move, and yet: {said[0]}"
        else:
            yield name, CHANGES if outcome.differs_from(without) else DROPPED, ""


def _simulated(model, seed=1, **settings):
    table = fwsim.simulate({"model": model, "seed": seed, "replicates": 1, "simulate": settings}).to_pandas()
    return table.drop(columns=["series", "replicate"])


def _with_spares(table, **columns):
    """Columns that no reader takes unless it is told to."""
    rows, generator = len(table), np.random.default_rng(1)
    spares = {
        "u_step": np.arange(rows) // 2 * 3 + np.arange(rows) % 2 + 1,
        "u_label": np.resize(["a", "b"], rows),
        "u_half": np.where(np.arange(rows) < rows // 2, "a", "b"),
        "u_block": np.resize(list("abcde"), rows),
        "u_amount": generator.uniform(1, 3, rows),
        "u_count": generator.integers(5, 15, rows),
        "u_more": generator.integers(20, 40, rows),
        "u_share": generator.uniform(0.3, 0.6, rows),
        "u_small": generator.uniform(0.03, 0.08, rows),
        "u_tiny": generator.uniform(0.02, 0.05, rows),
    }
    return table.assign(**spares, **columns)


def _dates(rows):
    """On the first of each month, or else on the first twelve days of January."""
    return [f"01/{row % 12 + 1:02}/{2001 + row // 12}" for row in range(rows)]


def _write_foodweb():
    table = _simulated("foodweb", sample_size=20)
    near = {f"u_{name}": table[name] * np.linspace(0.9, 1.1, len(table)) for name in ("P", "N1", "N2")}
    limits = {f"u_{name}_{end}": table[name] * size for name in ("P", "N1", "N2") for end, size in _ENDS.items()}
    table = _with_spares(table.rename(columns={"diet1": "u_diet"}), **near, **limits, u_date=_dates(len(table)))
    table.to_csv("series.csv", index=False)
    table.assign(**{name: (table[name] / 10).round() for name in ("P", "N1", "N2")}).to_csv("counts.csv", index=False)
    table.assign(N1=table.N1.mask(table.index == 7, 0)).to_csv("zeros.csv", index=False)
    long = table.melt("time", ["P", "N1"], "u_kind", "count")
    _with_spares(
        long, u_other=long["count"] * np.linspace(0.9, 1.1, len(long)), u_swapped=long.u_kind.to_numpy()[::-1]
    ).to_csv("long.csv", index=False)


_ENDS = {"least": 0.8, "below": 0.9, "above": 1.1, "most": 1.25}
_SERIES = {"data": "series.csv"}
_LIMITS = {"prey_lower": ["u_N1_below", "u_N2_below"], "prey_upper": ["u_N1_above", "u_N2_above"]}
_LIMITS |= {"predator_lower": "u_P_below", "predator_upper": "u_P_above"}
_PAIR = ["u_count", "u_more"]
_COUNTS_ALONE = (
    "counts alone",
    "limits",
    "errors not used",
    "small counts",
    "zeros",
    "harvest",
    "dates",
    "long",
    "future",
)
FOODWEB = Case(
    "foodweb",
    _write_foodweb,
    always={"candidates": "typeI", "intervals": "wald", "checks": "none", "derived": False},
    defaults=frozenset((name, "data_models") for name in _COUNTS_ALONE),
    settings={
        "counts alone": _SERIES,
        "diet": _SERIES | {"diet": "u_diet"},
        "kills": _SERIES | {"kills": _PAIR, "effort": "u_more"},
        "rates": _SERIES | {"rate": ["u_small", "u_tiny"]},
        "limits": _SERIES | _LIMITS,
        "errors not used": _SERIES | {"counting_error": "none"},
        "small counts": {"data": "counts.csv", "counting_error": "poisson"},
        "zeros": {"data": "zeros.csv", "counting_error": "estimated"},
        "harvest": _SERIES | {"prey_removed": _PAIR},
        "dates": _SERIES | {"time": "u_date", "date_order": "dmy"},
        "long": {"data": "long.csv", "species": "u_kind", "prey": "N1"},
        "future": _SERIES | {"project": 2},
        "diet not used": _SERIES | {"diet": "u_diet", "data_models": "abundance"},
    },
    values={
        "time": "u_step",
        "predator": "u_P",
        "prey": ["u_N1", "u_N2"],
        "counting_error": "estimated",
        "survey_effort": "u_amount",
        "index": "N1",
        "prey_se": _PAIR,
        "predator_se": "u_more",
        "prey_cv": ["u_small", "u_tiny"],
        "predator_cv": "u_small",
        "prey_lower": ["u_N1_least", "u_N2_least"],
        "prey_upper": ["u_N1_most", "u_N2_most"],
        "predator_lower": "u_P_least",
        "predator_upper": "u_P_most",
        "detection_limit": 100,
        "items": _PAIR,
        "diet": "u_share",
        "diet_n": "u_more",
        "diet_sd": "u_small",
        "mass": [2, 1],
        "digestibility": [0.5, 0.9],
        "kills": _PAIR[::-1],
        "effort": "u_count",
        "rate": ["u_tiny", "u_small"],
        "rate_factor": 2,
        "overdispersed": "kills",
        "vary": "r=u_amount",
        "prey_removed": _PAIR[::-1],
        "predator_removed": "u_count",
        "removal_timing": "end",
        "self_limitation": True,
        "recruit_lag": 1,
        "site": "u_half",
        "species": "u_swapped",
        "count": "u_other",
        "step": 2,
        "date_order": "mdy",
        "units": "different",
        "candidates": "typeII",
        "save_equations": "saved.yaml",
        "data_models": "abundance",
        "bounds": {"mu": "0.5:0.6"},
        "fixed": {"mu": 0.3},
        "default_bounds": "paper",
        "intervals": "none",
        "derived": True,
        "project": 3,
        "scenario": "P=0.5x",
        "threshold": "N1=0.9x",
        "checks": "all",
    },
)


_RICKER = """\
parameters: {r: [0.05, 3], K: [50, 1e4], q: [1e-3, 1], sigma: [0.01, 2]}
states:
  N: {next: N * exp(r * (1 - N / K)), sd: sigma}
observe:
  N: lognormal(N, 0.1)
  seen: poisson(q * N)
candidates: {free: {}, slow: {r: 0.2}}
report: {fullness: N / K}
"""


def _write_equations():
    Path("ricker.yaml").write_text(_RICKER)
    table = _simulated("ricker.yaml", r=0.8, K=500, q=0.05, sigma=0.15, start_N=400, sample_size=20)
    _with_spares(table, u_date=_dates(len(table))).to_csv("series.csv", index=False)


EQUATIONS = Case(
    "ricker.yaml",
    _write_equations,
    always={"candidates": "free", "intervals": "wald", "checks": "none", "derived": False},
    settings={
        "plain": _SERIES,
        "dates": _SERIES | {"time": "u_date", "date_order": "dmy"},
        "future": _SERIES | {"project": 2},
    },
    values={
        "time": "u_step",
        "site": "u_half",
        "step": 0.5,
        "date_order": "mdy",
        "candidates": "slow",
        "data_models": "no-seen",
        "bounds": {"r": "2:3"},
        "fixed": {"r": 0.5},
        "derived": True,
        "project": 3,
        "scenario": "N=0.5x",
        "threshold": "N=0.9x",
        "intervals": "none",
        "checks": "all",
    },
)


def _write_killrate():
    prey = np.repeat([4, 8, 16, 32, 64], 6)
    kills = np.random.default_rng(2).binomial(prey, 0.6 / (1 + prey / 20)) + 1
    table = pd.DataFrame({"prey": prey, "u_rate": kills / 2, "u_killed": kills, "u_left": prey - kills // 2})
    _with_spares(table, u_offered=prey * 2, u_fewer=kills // 2, u_hunters=np.resize([1, 2, 3], 30)).to_csv(
        "trials.csv", index=False
    )


_TRIALS = {"data": "trials.csv", "kills": "u_killed", "likelihood": "binomial"}
_RATES = {"data": "trials.csv", "rate": "u_rate"}
KILLRATE = Case(
    "killrate",
    _write_killrate,
    always={"candidates": "prey_hyperbolic", "intervals": "none", "checks": "none"},
    settings={
        "rates": _RATES,
        "trials": _TRIALS,
        "survivors": {"data": "trials.csv", "survivors": "u_left", "likelihood": "binomial", "prey": "u_offered"},
        "counts": _TRIALS | {"likelihood": "poisson", "duration": 3},
        "means": {"data": "trials.csv", "kills": "u_killed", "duration": 3, "se": "u_share", "n": 4},
        "rivals": _RATES | {"predator": "u_hunters", "other_prey": "u_more", "candidates": "all"},
        "interference": _RATES | {"predator": "u_hunters", "candidates": "beddington_deangelis"},
    },
    values={
        "prey": "u_offered",
        "other_prey": "u_count",
        "predator": "u_amount",
        "predator_unit": "density",
        "rate": "u_amount",
        "kills": "u_fewer",
        "survivors": "u_fewer",
        "se": "u_small",
        "n": 9,
        "effort": "u_amount",
        "duration": 2,
        "likelihood": "beta_binomial",
        "vary": "a=u_label",
        "random": "u_block",
        "candidates": "prey_linear",
        "intervals": "profile",
        "checks": "all",
    },
)


def _write_mixing():
    def read(name):
        return pd.read_csv(CASES / "isotopes" / f"{name}.csv")

    consumers, sources, offsets = _with_spares(read("consumers").head(12)), read("sources"), read("discrimination")
    shifted = sources.assign(Meand13C=sources.Meand13C + 0.5)
    consumers.to_csv("consumers.csv", index=False)
    sources.assign(u_name=sources.source[::-1].to_numpy(), u_n=3).to_csv("sources.csv", index=False)
    shifted.to_csv("shifted.csv", index=False)
    concentrations = {"Concd13C": np.linspace(0.2, 0.6, len(sources)), "Concd15N": 0.1}
    sources.assign(**concentrations).to_csv("concentrations.csv", index=False)
    pd.concat([sources.assign(u_label="a"), shifted.assign(u_label="b")]).to_csv("by_label.csv", index=False)
    noise = np.random.default_rng(3).normal(0, 0.7, (2, 6 * len(sources)))
    raw = sources.loc[sources.index.repeat(6)]
    raw = pd.DataFrame({"source": raw.source, "d13C": raw.Meand13C + noise[0], "d15N": raw.Meand15N + noise[1]})
    raw.to_csv("raw.csv", index=False)
    offsets.to_csv("offsets.csv", index=False)
    offsets.assign(Meand13C=0.5).to_csv("other_offsets.csv", index=False)
    pd.DataFrame({"u_label": ["a", "b"], "time": [1, 2], "P": [5, 6]}).to_csv("surveys.csv", index=False)
    sheets = {"Consumers": consumers, "Sources": sources, "TEFs": offsets, "u_moved": shifted}
    sheets["u_less"] = offsets.assign(Meand13C=0.5)
    sheets["u_parts"] = pd.DataFrame(
        {"source": sources.source, "Meand13C": concentrations["Concd13C"], "Meand15N": 0.1}
    )
    with pd.ExcelWriter("book.xlsx") as book:
        for title, table in sheets.items():
            table.to_excel(book, sheet_name=title, index=False)


_MIX = {"data": "consumers.csv", "sources": "sources.csv", "discrimination": "offsets.csv"}
_SAMPLER = {"chains": 2, "warmup": 100, "draws": 100, "checks": "none"}
_SAMPLER_VALUES = {"chains": 3, "warmup": 120, "draws": 120, "target_accept": 0.8, "seed": 2, "checks": "all"}
MIXING = Case(
    "mixing",
    _write_mixing,
    always=_SAMPLER,
    settings={
        "plain": _MIX,
        "effects": _MIX | {"fixed": "u_half", "continuous": "u_amount", "sources": "concentrations.csv"},
        "comparison": _MIX | {"fixed": "u_half", "compare": True},
        "raw sources": _MIX | {"sources": "raw.csv", "share_prior": "softmax_normal", "error": "process"},
        "diets": _MIX | {"by": ["u_label"], "sources": "by_label.csv", "diet_out": "diets.csv"},
        "workbook": {"data": "book.xlsx"},
    },
    values=_SAMPLER_VALUES
    | {
        "sources": "shifted.csv",
        "discrimination": "other_offsets.csv",
        "sources_sheet": "u_moved",
        "discrimination_sheet": "u_less",
        "concentration_sheet": "u_parts",
        "source_n": "u_n",
        "tracer": "d13C",
        "source_column": "u_name",
        "fixed": "u_label",
        "random": "u_block",
        "continuous": "u_count",
        "at": {"u_amount": "1.5,2"},
        "compare": True,
        "candidates": "u_half",
        "combine": {"shells": "crab+mussel"},
        "contrasts_out": "contrasts.csv",
        "draws_out": "draws.csv",
        "sources_by": "none",
        "concentration": False,
        "diet_out": "other_diets.csv",
        "abundances": "surveys.csv",
        "prey": ["mussel", "crab"],
        "error": "additive",
        "discrimination_error": "shared",
        "share_prior": "softmax_normal",
        "alpha": {"crab": 3},
        "prior": {"variance_factor": "gamma(3,1)"},
        "coding": "alike",
        "correlated": True,
        "as_mixsiar": True,
        "mode_starts": 4,
    },
)


def _write_continuous():
    table = _simulated("continuous", sample_size=10)
    near = {f"u_{name}": table[name] * np.linspace(0.9, 1.1, len(table)) for name in ("P", "N1", "N2")}
    _with_spares(table, **near, u_date=_dates(len(table)), u_rest=0).assign(u_rest=lambda t: 1 - t.u_share).to_csv(
        "series.csv", index=False
    )


CONTINUOUS = Case(
    "continuous",
    _write_continuous,
    always=_SAMPLER,
    settings={
        "diet": _SERIES | {"data_models": "integrated"},
        "counts alone": _SERIES | {"data_models": "abundance"},
        "dates": _SERIES | {"data_models": "integrated", "time": "u_date", "date_order": "dmy"},
    },
    values=_SAMPLER_VALUES
    | {
        "time": "u_step",
        "date_order": "mdy",
        "time_unit": "months",
        "predator": "u_P",
        "predator_se": "u_count",
        "prey": ["u_N1", "u_N2"],
        "prey_se": _PAIR,
        "diet": ["u_share", "u_rest"],
        "diet_sd": ["u_small", "u_tiny"],
        "half_life": 100,
        "mass": [2, 1],
        "digestibility": [0.5, 0.9],
        "candidates": "typeII",
        "self_limitation": True,
        "data_models": "abundance",
        "survey_error": "lognormal",
        "prior": {"r": "uniform(0,3)"},
        "intervals": "posterior",
    },
)


def _write_plankton():
    table = _simulated("plankton", years=4)
    dates = pd.to_datetime(table.date)
    table = table.assign(u_year=dates.dt.year, u_day=dates.dt.day_of_year, u_later=dates.dt.day_of_year + 9)
    table = table.assign(u_other_year=table.u_year * 2 - 2000, u_date=(dates + pd.Timedelta(days=9)).dt.date)
    table = _with_spares(table, u_prey=table.prey * 2, u_short=[f"{each.day // 3 + 1}/{each:%m/%Y}" for each in dates])
    table.to_csv("series.csv", index=False)
    pd.concat([table, table.assign(prey=table.prey * 1.5)]).to_csv("tows.csv", index=False)


PLANKTON = Case(
    "plankton",
    _write_plankton,
    always={"candidates": "nonconsumptive", "method": "gaussian", "starts": 1, "particles": 64, "iterations": 2}
    | {"intervals": "none", "jobs": 1, "checks": "none"},
    settings={
        "plain": _SERIES,
        "no predator": _SERIES | {"candidates": "no_effect", "method": "particles"},
        "days": _SERIES | {"year": "u_year", "day_of_year": "u_day", "intervals": "profile"},
        "dates": _SERIES | {"date": "u_short", "date_order": "dmy"},
        "tows": {"data": "tows.csv", "candidates": "control_predator", "control": "u_share"},
    },
    values={
        "prey": "u_prey",
        "predator": "u_amount",
        "control": "u_amount",
        "date": "u_date",
        "date_order": "mdy",
        "year": "u_other_year",
        "day_of_year": "u_later",
        "first_month": 3,
        "year_round": True,
        "tows": "mean",
        "candidates": "consumptive",
        "intervals": "profile",
        "profile": "mu",
        "pulse_lead": 20,
        "pulse_day": 120,
        "predator_offset": 0.5,
        "risk_intercept": 1,
        "smoothing_days": 11,
        "absent_days": 100,
        "method": "particles",
        "starts": 3,
        "particles": 128,
        "iterations": 3,
        "seed": 2,
        "checkpoint": "searches",
        "growth_days": "150:200",
        "checks": "all",
    },
)


def _write_predator_field():
    stock = _with_spares(_simulated("predator-field", sample_size=25), u_date=lambda table: _dates(len(table)))
    stock = stock.assign(prey_biomass=stock.prey_biomass * (0.5 + stock.u_share))  # errors, for a smoother to remove
    stock.assign(signal_1=stock.signal_1.mask(stock.index == 5)).to_csv("stock.csv", index=False)
    stock[["time", "prey_biomass", "catch"]].assign(catch=stock.catch * 0.5).to_csv("prey.csv", index=False)
    predators = pd.DataFrame({"time": stock.time, "Seals": stock.u_small, "Cod": stock.u_amount})
    predators.to_csv("predators.csv", index=False)
    long = predators.melt("time", var_name="predator", value_name="biomass")
    long = long.assign(u_name=long.predator[::-1].to_numpy(), u_weight=long.biomass * 2)
    long.to_csv("long.csv", index=False)
    Path("base.csv").write_text(ecopath.BASE)
    Path("diet.csv").write_text(ecopath.DIET)
    Path("other_base.csv").write_text(ecopath.BASE.replace("Cod,0,2,0.6,3", "Cod,0,2,0.6,5"))
    Path("other_diet.csv").write_text(
        ecopath.DIET.replace("0.2,0.5,0.05", "0.2,0.4,0.05").replace(",0.1,,,", ",0.2,,,")
    )
    Path("split_base.csv").write_text(ecopath.BASE.replace("(juv),0,4,2,10", "(juv),0,,,"))
    for prefix, growth, mortality in (("", 0.4, 2), ("other_", 0.2, 1.5)):
        Path(f"{prefix}stanza_groups.csv").write_text(f"StGroupNum,StanzaGroup,VBGF_Ksp\n1,Herring,{growth}\n")
        stanzas = f"1,Herring (juv),0,23,{mortality},FALSE\n1,Herring (adult),24,400,0.8,TRUE\n"
        Path(f"{prefix}stanzas.csv").write_text("StGroupNum,Group,First,Last,Z,Leading\n" + stanzas)


_WEB = {"ecopath_base": "base.csv", "ecopath_diet": "diet.csv"}
_STANZAS = {"ecopath_stanza_groups": "stanza_groups.csv", "ecopath_stanzas": "stanzas.csv"}
PREDATOR_FIELD = Case(
    "predator-field",
    _write_predator_field,
    always={"regimes": False, "checks": "none"},
    settings={
        "stock": {"data": "stock.csv"},
        "regimes": {"data": "stock.csv", "regimes": True, "intervals": "none"},
        "ecopath": _WEB | {"data": "predators.csv", "prey": "Herring"},
        "stanzas": _WEB | _STANZAS | {"data": "predators.csv", "ecopath_base": "split_base.csv", "prey": "Herring"},
        "dates": {"data": "stock.csv", "time": "u_date", "date_order": "dmy"},
        "long": _WEB | {"data": "long.csv"},
    },
    values={
        "time": "u_step",
        "predator": "u_name",
        "signal": ["signal_1", "signal_2"],
        "biomass": "u_weight",
        "fill": "mean",
        "ecopath_base": "other_base.csv",
        "ecopath_diet": "other_diet.csv",
        "ecopath_stanza_groups": "other_stanza_groups.csv",
        "ecopath_stanzas": "other_stanzas.csv",
        "date_order": "mdy",
        "prey": "Cod",
        "juvenile": {"Herring": "Herring (adult)"},
        "all_stages": True,
        "whole_species": True,
        "area": 10,
        "relative": True,
        "detrend": "linear",
        "invert": True,
        "prey_data": "prey.csv",
        "prey_biomass": "u_more",
        "catch": "u_count",
        "production": "u_count",
        "smooth_biomass": True,
        "form": "total",
        "regimes": True,
        "intervals": "profile",
        "field_out": "field.csv",
        "fits_out": "fits.csv",
        "production_out": "production.csv",
        "checks": "all",
    },
)


def _write_energetics():
    diet = pd.DataFrame({"prey": ["anchovy", "sardine", "squid", "mackerel"], "share": [0.4, 0.3, 0.2, 0.1]})
    diet.assign(u_name=diet.prey[::-1].to_numpy(), u_part=[0.1, 0.1, 0.1, 0.7]).to_csv("diet.csv", index=False)
    samples = pd.DataFrame([diet.share.to_numpy(), [0.1, 0.1, 0.1, 0.7]], columns=diet.prey)
    samples.assign(u_part=[1, 5], u_equal=1).to_csv("samples.csv", index=False)
    for name, days in (("short.yaml", 4), ("longer.yaml", 6)):
        Path(name).write_text(f"model: energetics\nsimulate: {{days: {days}}}\n")


ENERGETICS = Case(
    "energetics",
    _write_energetics,
    always={"config": "short.yaml", "replicates": 2, "checks": "none"},
    settings={
        "plain": {"data": "diet.csv"},
        "samples": {"data": "samples.csv", "weight": "u_equal"},
        "population": {"data": "diet.csv", "population": 100, "sample_size": 30},
    },
    values={
        "config": "longer.yaml",
        "prey": "u_name",
        "share": "u_part",
        "weight": "u_part",
        "sample_size": 50,
        "mass": 60,
        "speed": 1.2,
        "ration_out": "rations.csv",
        "population": 200,
        "population_cv": 0.3,
        "metabolism_cv": 0.4,
        "energy_cv": 0.3,
        "days": 10,
        "replicates": 3,
        "seed": 2,
        "checks": "all",
    },
)

EVERY_CASE = [FOODWEB, EQUATIONS, KILLRATE, MIXING, CONTINUOUS, PLANKTON, PREDATOR_FIELD, ENERGETICS]
