"""What to tell a user about the fits to one series."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.base import OK, Row
from fwsim.models.foodweb import term_remarks
from fwsim.models.foodweb.bounds import user_range
from fwsim.models.foodweb.fitted import Fitted, measured_kills
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.models.foodweb.responses import for_each_species, stem
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.steps import Steps, is_survey
from fwsim.models.ranked import is_plausible, leaders
from fwsim.models.table_fit import Remark
from fwsim.numerics import Array
from fwsim.tables.sheet import Sheet, counted, listed, number

_SHORT_SERIES = 30  # transitions
_SMALL_COUNT = 5
_COLLAPSED = 0.005  # an SD on the log scale
_COLLAPSES = [
    ("sigma", "counting error", "That is common, and seldom true, so go by the SD's upper limit."),
    ("abundance_sd", "process noise", "That does not show that the counts are exact."),
]


def remarks(series: Series, rows: Sequence[Row], fitting: FoodWebFitting, options: FoodWebOptions) -> Iterator[str]:
    yield from _on_data(series, fitting, options)
    yield from _on_counting(series, rows, fitting)
    yield from _on_samples(series, fitting, options)
    if capped := _capped(rows, fitting):
        yield (
            f"The cap of 1 binds on {listed(capped)}. It assumes that predator and prey are in like units. "
            "If they are not, give --units different."
        )
    yield from term_remarks.remarks(series, rows, fitting)
    if fitting.units == "different" and not options.units:
        yield "The headings give different units, so epsilon has no cap of 1. For the cap, give --units same."


def _on_data(series: Series, fitting: FoodWebFitting, options: FoodWebOptions) -> Iterator[str]:
    assert series.labels is not None
    timeline, (_, has_diet) = series.labels.timeline, series.usable()
    uses_diet = any(DATA_MODELS[name].diet for name in fitting.data_models)
    steps = Steps(series, fitting, integrates=all(is_survey(series, name, fitting) for name in fitting.data_models))
    if all(is_survey(series, name, fitting) for name in fitting.data_models):
        used, diets = min(int(series.counted_transitions().max()), int(steps.transitions[0])), series.diets()
        counts = int((~np.isnan(series.counts[0, steps.is_real[0]])).sum())
        told = f"Used {counts:,} counts over {steps.transitions[0]:,} steps"
    else:
        used, diets = int(steps.transitions[0]), int((has_diet & steps.is_used[:, :-1]).sum())
        diets = diets if series.items is None and series.shares is None else series.diets()
        told = f"Used {used} of {timeline.steps} transitions"
    sites = f" at {len(timeline.sites)} sites that share every parameter" if len(timeline.sites) > 1 else ""
    yield f"{told}{sites}{f', and {diets} diets' if uses_diet else ''}."
    if uses_diet and series.items is None and not options.mass:
        yield "Diets are taken as shares of the prey killed, so every prey must be in the same unit, or have a --mass."
    if timeline.step != 1 or not timeline.step_name.startswith("1 in "):
        yield f"Rates are per step of {timeline.step_name}. If rows are missing throughout, give --step."
    if not np.isin(timeline.duration, (0, 1)).all():
        yield (
            "Times are uneven, so growth, kills and the process variance are scaled by the length of each step. "
            "That is an approximation, and a rough one for steps far from the usual length."
        )
    if timeline.row.shape[1] > 1:
        pooled = "Rows with the same time are repeats: their samples are pooled, and their counts "
        averaged = "averaged. They could tell the counting error: try --counting-error estimated."
        yield pooled + (averaged if fitting.counting_error == "none" else "each used.")
    if series.detection_limit is not None and not fitting.has_counts:
        zeros = np.isneginf(series.counts[0]).sum(axis=(0, 1))
        limits = zip(series.labels.species, zeros.tolist(), np.exp(series.detection_limit[0]), strict=True)
        each = [f"{number(limit)} for {name} ({counted(count, 'zero')})" for name, count, limit in limits if count]
        advice = (
            "" if options.detection_limit else " That is the least count above 0: to change it, give --detection-limit."
        )
        yield f"A count of 0 is taken as one below a detection limit: {listed(each)}.{advice}"
        if series.has_whole_counts and np.exp(series.counts[np.isfinite(series.counts)].min()) <= _SMALL_COUNT:
            yield "These look like small counts of animals. If so, --counting-error poisson suits them and their zeros."
    if used < _SHORT_SERIES:
        yield f"With under {_SHORT_SERIES} transitions, intervals tend to be too narrow."


def _on_counting(series: Series, rows: Sequence[Row], fitting: FoodWebFitting) -> Iterator[str]:
    assert series.labels is not None
    if fitting.counting_error == "none":
        advice = (
            "The table's errors were not used."
            if series.count_sd is not None
            else ("If you have errors, give --prey-se and --predator-se. If not, try --counting-error estimated.")
        )
        yield (
            "Counts are taken as exact. An error of 10 to 20% would bias r and s upward, and their intervals would "
            f"often miss the truth. {advice}"
        )
        if any(DATA_MODELS[name].kills for name in fitting.data_models):
            yield "With kills, counting error that is ignored also makes a linear response look saturating."
    if fitting.counting_error == "known" and series.count_sd is not None:
        exact = [name for j, name in enumerate(series.labels.species) if not (series.count_sd[..., j] > 0).any()]
        if exact:
            yield f"No error is given for {listed(exact)}, so those counts are taken as exact."
    for kind, blamed, moral in _COLLAPSES:
        found = {row["data_model"]: _collapsed(row, kind, series.prey) for row in leaders(rows)}
        if gone := [f"{' and '.join(names)} with {data_model} data" for data_model, names in found.items() if names]:
            text = f"An SD collapsed to 0: {'; '.join(gone)}. The fit puts all that scatter down to {blamed}. {moral}"
            yield Remark(text, f"collapsed {kind}")
    if (
        fitting.counting_error == "estimated"
        and series.counts.shape[2] == 1
        and not user_range(fitting, "abundance_sd")
    ):
        yield (
            "Single counts seldom separate counting error from process noise, so the two SDs trade off. Standard "
            "errors or repeat counts would settle it."
        )
    without_kills = [name for name in fitting.data_models if not DATA_MODELS[name].kills]
    if fitting.counting_error != "none" and fitting.intervals in ("wald", "profile") and without_kills:
        yield (
            f"With counting error and no kills ({listed(without_kills)}), 95% intervals for r, s and c held the "
            "truth only 72 to 92% of the time in simulations. Take them as too narrow, or give --intervals calibrated."
        )


def _collapsed(row: Row, kind: str, prey: int) -> list[str]:
    estimated = (name for name in for_each_species(kind, prey) if row.get(name) is not None)
    return [name for name in estimated if row[name] < _COLLAPSED and (row[f"{name}_upper"] or name in row["at_bound"])]


def _on_samples(series: Series, fitting: FoodWebFitting, options: FoodWebOptions) -> Iterator[str]:
    assert series.labels is not None
    uses = [DATA_MODELS[name] for name in fitting.data_models]
    if series.shared_diet_error is not None and any(each.diet for each in uses):
        yield (
            "Every diet shares an error, such as that of the sources and their discrimination, which more years do not "
            "average out. It is fitted as diet_bias, and the intervals allow for it."
        )
    if series.shares is not None and any(each.diet for each in uses):
        yield (
            "Some shares are 0, so diets are taken as samples of items, whose size is estimated as "
            "1 / diet_dispersion². If you know the sizes, give --diet-n."
        )
    if series.rates is not None and any(each.kills for each in uses):
        factor = f", after a factor of {options.rate_factor:g}" if options.rate_factor != 1 else ""
        yield (
            f"Rates are taken as kills per predator in one step of {series.labels.timeline.step_name}{factor}. "
            "If they are per day or per month, convert them with --rate-factor: c and epsilon depend on it."
        )


def kill_sheets(series: Series, fits: Sequence[Fitted]) -> Iterator[Sheet]:
    """Each best fit's kills beside the measured ones. For a fit that did not use them, this is a test."""
    assert series.labels is not None
    if (measured := measured_kills(series)) is None or not fits:
        return
    weight = np.where(np.isnan(measured), 0, 1.0 if series.effort is None else series.effort[0, :, None])

    def means(values: Array) -> list[str]:
        own = np.where(np.isfinite(values), weight, 0)
        with np.errstate(invalid="ignore"):
            return [number(each) for each in np.nansum(own * values, axis=0) / own.sum(axis=0)]

    fitted = []
    for fit in fits:
        rates = fit.kill_rates()
        cells = means(np.full(measured.shape, np.nan) if rates is None else rates)
        fitted.append([f"{fit.row['candidate']} ({fit.row['data_model']})", *cells])
    title = "Mean kills per predator per step, in the steps with a measurement"
    yield Sheet(title, ["", *series.labels.species[:-1]], [["measured", *means(measured)], *fitted])


def _capped(rows: Sequence[Row], fitting: FoodWebFitting) -> list[str]:
    bounded = (name for row in rows if row["status"] == OK for name in row["at_bound"].split() if row[name] == 1)
    return sorted({name for name in bounded if stem(name) == "epsilon" and not user_range(fitting, name)})


def wider_bounds(rows: Sequence[Row], fitting: FoodWebFitting) -> FoodWebFitting | None:
    """A fitting without those of the bounds that may be holding a fit back, or None if there are none."""
    bounded = {name for row in rows if row["status"] == OK for name in row["at_bound"].split()}
    bounds = {key: ends for key, ends in fitting.bounds.items() if key not in {*bounded, *map(stem, bounded)}}
    units = "different" if _capped(rows, fitting) or len(bounds) < len(fitting.bounds) else fitting.units
    default_bounds = "scaled" if bounded else fitting.default_bounds
    wider = fitting.model_copy(update={"bounds": bounds, "units": units, "default_bounds": default_bounds})
    return wider.model_copy(update={"intervals": "none"}) if wider != fitting and len(fitting.candidates) > 1 else None


def on_deciding_bounds(rows: Sequence[Row], freed: Sequence[Row], fitting: FoodWebFitting) -> Iterator[str]:
    winners = {row["data_model"]: row["candidate"] for row in leaders(freed)}
    for row in leaders(rows):
        if (winner := winners.get(row["data_model"], row["candidate"])) != row["candidate"]:
            own = [each for each in rows if each["data_model"] == row["data_model"]]
            rivals = [each for each in own if each["candidate"] == winner or is_plausible(each)]
            names = sorted({name for each in rivals for name in each["at_bound"].split()})
            advice = " If predator and prey are in different units, give --units different."
            advice = advice if _capped(own, fitting) else ""
            yield (
                f"A bound decides the result with {row['data_model']} data: with wider ones"
                f"{f' on {listed(names)}' if names else ''}, {winner} wins instead.{advice}"
            )
