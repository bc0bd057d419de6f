"""What follows a survey's ranking: remarks on the fits, the predator's effects, and the constants."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from fwsim.models.base import OK, Row
from fwsim.models.plankton.candidates import CANDIDATES
from fwsim.models.plankton.fitter import read_points, smooth
from fwsim.models.plankton.forcing import Forcing
from fwsim.models.plankton.problem import NO_PREDATOR, NO_PREY, TOO_FEW_SAMPLES, TOO_FEW_YEARS, Prepared
from fwsim.models.plankton.simulator import RUNS, birth_reduction
from fwsim.models.plankton.survey import Series, Survey, lives_through_winters, unwatched_years
from fwsim.models.ranked import is_plausible
from fwsim.models.table_fit import Remark
from fwsim.tables.sheet import Sheet, number, with_error

_LARGE_SE, _LARGE_GAP = 0.5, 1.0  # in log-likelihood: enough to move AIC by 1 and by 2
_MEANINGS = {
    "no_effect": "the predator does not affect the prey",
    "nonconsumptive": "the predator lowers the prey's birth rate, rather than eats it",
    "consumptive": "the predator eats the prey, and does not lower its birth rate",
    "both_effects": "the predator eats the prey and lowers its birth rate",
    "monthly_means": "a benchmark, there is no ecology at all",
    "autoregressive": "a benchmark, there is no ecology at all",
    "control_predator": "a species that should have no effect lowers the prey's birth rate",
    "predator_anomaly": "births fall when the predator is commoner than usual for the season",
    "seasonal_mortality": "mortality follows the season, and not the predator",
    "seasonal_attack": "the predator eats the prey, at a rate that follows the season",
    "consumptive_type2": "the predator eats the prey, and can be sated",
}
_CAUSES = {
    NO_PREY: "No sample that could be used holds any prey.",
    NO_PREDATOR: "The predator or the control was never seen in the years used, so it has no effect to estimate.",
    TOO_FEW_SAMPLES: "A candidate needs two more samples than it has parameters.",
    TOO_FEW_YEARS: "An anomaly needs two years or more.",
}


def remarks(survey: Survey, prepared: Prepared, rows: Sequence[Row]) -> Iterator[str]:
    yield from _on_samples(survey, prepared.series)
    absent_days = prepared.predator.smoothing.absent_days
    if early := int(((survey.predator > 0) & (survey.days <= absent_days)).sum()):
        yield f"--absent-days {absent_days} overrides {early} samples in which the predator was seen."
    yield from (cause for status, cause in _CAUSES.items() if any(row["status"] == status for row in rows))
    yield from _on_fits(rows)


def _has_predator(row: Row) -> bool:
    return CANDIDATES[row["candidate"]].driver in ("predator", "anomaly")


def any_effect(rows: Sequence[Row]) -> Iterator[str]:
    """Sets the best candidate in which the predator acts against the best in which it does not."""
    fitted = sorted((row for row in rows if row["delta"] is not None), key=lambda row: row["delta"])
    acting, idle = (next((row for row in fitted if _has_predator(row) == wanted), None) for wanted in (True, False))
    if acting is None:
        return
    if idle is None:
        yield "Every candidate that was fitted gives the predator an effect, so none tests whether it has one."
    elif is_plausible(idle):
        how = "better" if idle is fitted[0] else "nearly as well"
        yield f"The data do not show that the predator has any effect: {idle['candidate']} does {how} without one."
    else:
        yield (
            f"An effect of the predator gains {idle['delta']:.1f} AIC units over {idle['candidate']}, the best "
            "candidate without one. A driver that the predator follows could also cause that."
        )


def on_best(rows: Sequence[Row]) -> Iterator[str]:
    if not (fitted := [row for row in rows if row["delta"] is not None]):
        return
    best = min(fitted, key=lambda row: row["delta"])
    if meaning := _MEANINGS.get(best["candidate"]):
        yield f"In {best['candidate']}, {meaning}."
    if absent := [name for name in ("eta", "alpha") if best.get(name) == 0]:
        yield f"But its {' and '.join(absent)} came out as 0, so this fit has no such effect."
    if _beats_every_mechanism(fitted):
        yield "No mechanism comes near it."


def what_is_taken(survey: Survey, prepared: Prepared, rows: Sequence[Row]) -> Iterator[str]:
    """By the best of the plausible candidates in which the predator's own density acts."""
    acting = [row for row in rows if is_plausible(row) and row.get("peak_reduction") is not None]
    if not acting:
        return
    row, forcing, labels = min(acting, key=lambda row: row["delta"]), prepared.predator, survey.labels
    effects = []
    if row.get("eta") is not None:
        effects.append(f"lowers births by {_as_share(row, 'eta', lambda eta: birth_reduction(eta, forcing))}")
    if row.get("alpha") is not None and row.get("h") is None:
        effects.append(f"eats {_as_share(row, 'alpha', lambda alpha: alpha * forcing.mean_peak)} of the prey a day")
    opening = "By that fit" if row["delta"] == 0 else f"If {row['candidate']} is right"
    peak = f"the peak density of {labels.prey} by {row['peak_reduction']:z.0%}"
    if effects:
        yield f"{opening}, {labels.predator} at its mean yearly peak {' and '.join(effects)}."
        yield f"Over an average year, that cuts {peak}."
    else:
        yield f"{opening}, {labels.predator} cuts {peak} in an average year."
    if {"eta", "alpha"} & set(row["unidentified"].split()):
        yield "The data do not identify that effect, so do not rely on its size."


def _as_share(row: Row, name: str, share: Callable[[float], float]) -> str:
    def percent(column: str) -> str:
        value = 100 * share(row[column])
        return f"{value:z.0f}%" if abs(value) >= 10 else f"{value:z.2g}%"

    if row[f"{name}_lower"] is None:
        return percent(name)
    return f"{percent(name)} ({percent(f'{name}_lower')} to {percent(f'{name}_upper')})"


def on_ranking(rows: Sequence[Row], method: str) -> Iterator[str]:
    fitted = [row for row in rows if row["delta"] is not None]
    if any(row["mc_tie"] == "with best" for row in fitted):
        yield "The best candidate's lead is within Monte Carlo error."
    if method == "gaussian" and any(CANDIDATES[row["candidate"]].is_mechanistic for row in fitted):
        yield "The searches were approximate: confirm a close ranking with --method particles."
    if any(_search_doubt(row) for row in fitted):
        yield "Some searches may have stopped short of their peak, so the ranking could change with more effort."


def _beats_every_mechanism(fitted: Sequence[Row]) -> bool:
    mechanisms = [row for row in fitted if CANDIDATES[row["candidate"]].is_mechanistic]
    return bool(mechanisms) and not any(map(is_plausible, mechanisms))


def _search_doubt(row: Row) -> str | None:
    if row["candidate"] == "monthly_means":  # it needs no search
        return None
    if row["search_gap"] is None:
        return "unchecked"
    return "unsettled" if row["search_gap"] > _LARGE_GAP else "collapsed" if row["collapsed_at"] else None


def _listed(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def _on_samples(survey: Survey, series: Series) -> Iterator[str]:
    unwatched = unwatched_years(survey)
    if missing := int(np.isnan(survey.prey).sum()):
        yield f"Rows with no value for {survey.labels.prey}: {missing}. Their predator values are still used."
    if len(unwatched):
        yield f"Years left out, with no value for the predator or the control: {_listed(unwatched)}."
    if len(empty := np.setdiff1d(survey.years, np.r_[series.years, unwatched])):
        yield f"Years left out, with no prey after a pulse: {_listed(empty)}."
    if not survey.is_year_round and len(single := series.years[np.bincount(series.year_index) == 1]):
        yield f"Years with one sample, which says little beyond the size of the pulse: {_listed(single)}."
    if repeats := int(series.is_repeat.sum()):
        copies = int((series.is_repeat & (series.prey > 0) & (series.prey == np.roll(series.prey, 1))).sum())
        yield (
            f"Rows that repeat a date: {repeats}. Each is taken as another tow of the same water. If a day's tows "
            "share their error, give --tows mean. If they are from different sites, use --by."
            + (f" Of these, {copies} repeat the prey's value too: check for a row entered twice." if copies else "")
        )
    if survey.is_year_round:
        yield (
            "Both species are taken to be present all year, so phi and psi describe only the first sample. For a "
            "pulse of prey each year, give --no-year-round."
        )
    elif lives_through_winters(survey):
        yield (
            "The prey lives through the turn of the year, where the model has it die out. Give a month in "
            "which it is absent with --first-month, or else --year-round."
        )


def _rough_profiles(row: Row) -> Iterator[str]:
    for name, points in read_points(row).items():
        curve = smooth(name, points)
        if curve.scatter > _LARGE_GAP or curve.logliks.max(initial=-np.inf) < row["loglik"] - 2 * _LARGE_GAP:
            yield name


def _on_fits(rows: Sequence[Row]) -> Iterator[str]:
    for row in rows:
        if row["collapsed_at"]:
            yield (
                f"{row['candidate']}: the filter collapsed at {row['collapsed_at']}, which almost no particle "
                "could explain, so the log-likelihood may be far too low. Check that value, or raise --particles."
            )
    fitted = [row for row in rows if row["status"] == OK]
    if tied := [row["candidate"] for row in fitted if row["mc_tie"] == "with best"]:
        text = f"Within Monte Carlo error of the best AIC: {_listed(tied)}. More --particles may settle the order."
        yield Remark(text, "tied")
    if noisy := [row["candidate"] for row in fitted if row["loglik_se"] > _LARGE_SE]:
        yield Remark(f"The Monte Carlo SE is over {_LARGE_SE} for {_listed(noisy)}. Raise --particles.", "noisy")
    if unsettled := [row["candidate"] for row in fitted if (row["search_gap"] or 0) > _LARGE_GAP]:
        text = (
            f"The two best searches differ by over {_LARGE_GAP:g} in log-likelihood for {_listed(unsettled)}, so a "
            "higher peak may have been missed. Raise --starts and --iterations."
        )
        yield Remark(text, "unsettled")
    if any(_search_doubt(row) == "unchecked" for row in fitted):
        yield "With one start, nothing checks that a search found the highest peak. Raise --starts."
    if rough := [f"{name} in {row['candidate']}" for row in fitted for name in _rough_profiles(row)]:
        yield f"Do not rely on the interval of {_listed(rough)}: the profile is too noisy. Raise --particles."
    best = min(fitted, key=lambda row: row["delta"], default=None)
    if _beats_every_mechanism(fitted):
        yield "A benchmark beats every mechanistic candidate, so do not rely on their estimates."
    elif best and best["candidate"] == "control_predator" and any(map(_has_predator, fitted)):
        yield "The control fits best, so an apparent effect of the predator may be only one of the season."


def sheets(survey: Survey, prepared: Prepared, rows: Sequence[Row]) -> Iterator[Sheet]:
    if with_effect := [row for row in rows if row.get("peak_reduction") is not None]:
        lines = [_effects(row, prepared.predator) for row in sorted(with_effect, key=lambda row: row["delta"])]
        yield Sheet(
            "What the predator takes from the prey, in %",
            ["candidate", "birth rate", "95% interval", "peak density (MC SE)"],
            lines,
            note=f"Births are at the predator's mean yearly peak, {number(prepared.predator.mean_peak)}. Peaks are "
            f"of the mean of {RUNS:,} simulations of an average year, with the predator and without."
            + (" ? rests on an effect that is not identified." if any("?" in line[1] for line in lines) else ""),
        )
    smoothing, series = prepared.predator.smoothing, prepared.series
    yield Sheet(
        f"Used {len(series)} of {len(survey.prey)} samples, in {len(series.years)} years, with these constants",
        ["option", "value"],
        [
            ["--predator-offset", number(smoothing.offset, 6)],
            ["--risk-intercept", number(smoothing.intercept, 6)],
            ["--smoothing-days", str(smoothing.window)],
            ["--absent-days", str(smoothing.absent_days)],
        ],
        note="" if survey.is_year_round else "Samples before a year's pulse are not used.",
    )


def _effects(row: Row, forcing: Forcing) -> list[str]:
    limits = [row.get(f"eta_{side}") for side in ("lower", "upper")]
    interval = " to ".join(f"{100 * birth_reduction(eta, forcing):.0f}" for eta in limits if eta is not None)
    peak = with_error(100 * row["peak_reduction"], 100 * row["peak_reduction_se"], ".1f")
    mark = "?" if {"eta", "alpha"} & set(row["unidentified"].split()) else ""
    return [row["candidate"], f"{100 * row['birth_reduction']:.0f}{mark}", interval or "-", peak + mark]
