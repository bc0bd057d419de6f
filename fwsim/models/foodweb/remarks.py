"""What to tell a user about the fits to one series, in words. `diagnoses` makes the decisions that need any working."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.models.base import Row
from fwsim.models.foodweb import diagnoses, term_remarks
from fwsim.models.foodweb.bounds import user_range
from fwsim.models.foodweb.diagnoses import DataUsed, DecidingBound, Zeros
from fwsim.models.foodweb.fitted import Fitted, measured_kills
from fwsim.models.foodweb.meanings import data_model_words, named_in
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.meanings import MOST_NAMED
from fwsim.models.ranked import leaders
from fwsim.models.table_fit import Remark
from fwsim.numerics import Array
from fwsim.tables.sheet import Sheet, all_listed, counted, number
from fwsim.tables.timeline import Timeline

_SHORT_SERIES = 30  # transitions
_WHY_AN_SD_COLLAPSES = {
    "sigma": (
        "The fit puts all of that scatter down to counting error. This is common, but growth is seldom so steady, so "
        "go by the SD's upper limit."
    ),
    "abundance_sd": (
        "The fit puts all of that scatter down to chance variation in growth. This is common, and does not show that "
        "the counts are exact."
    ),
}


def remarks(series: Series, rows: Sequence[Row], fitting: FoodWebFitting, options: FoodWebOptions) -> Iterator[str]:
    yield from _on_data(series, fitting, options)
    yield from _on_counts_taken_as_exact(series, fitting)
    yield from _on_collapsed_sds(series, rows)
    yield from _on_counting_error(series, fitting)
    yield from _on_samples(series, fitting, options)
    if capped := diagnoses.capped_epsilons(rows, fitting):
        yield (
            f"The cap of 1 holds back {named_in(series, capped)}: the fit would be better with a larger value. The "
            "cap says that one kill makes at most one new predator, and reaching it is common. If predator and prey "
            "are not in the same unit, lift it with --units different."
        )
    yield from term_remarks.remarks(series, rows, fitting)
    if fitting.units == "different" and not options.units:
        yield (
            "The headings give different units, so epsilon (new predators from one kill) has no cap of 1. For the cap, "
            "give --units same."
        )


def _on_data(series: Series, fitting: FoodWebFitting, options: FoodWebOptions) -> Iterator[str]:
    timeline, used = series.named.timeline, diagnoses.data_used(series, fitting)
    uses_diet = any(DATA_MODELS[name].diet for name in fitting.data_models)
    yield _on_amount_used(used, timeline, uses_diet)
    if uses_diet and series.items is None and not options.mass:
        yield "Diets are taken as shares of the prey killed, so every prey must be in the same unit, or have a --mass."
    yield from _on_times(timeline, fitting)
    if zeros := diagnoses.zeros_below_limits(series, fitting):
        yield _on_zeros(zeros, is_limit_given=bool(options.detection_limit))
        if diagnoses.has_small_counts(series):
            yield "These look like small counts of animals. If so, --counting-error poisson suits them and their zeros."
    if used.transitions < _SHORT_SERIES:
        yield (
            f"The series has under {_SHORT_SERIES} transitions (changes from one count to the next), so its intervals "
            "tend to be too narrow."
        )


def _on_amount_used(used: DataUsed, timeline: Timeline, uses_diet: bool) -> str:
    if used.counts is None:
        text = f"Used {used.steps} of {timeline.steps} transitions"
    else:
        text = f"Used {used.counts:,} counts over {used.steps:,} steps"
    if len(timeline.sites) > 1:
        text += f" at {len(timeline.sites)} sites that share every parameter"
    if uses_diet:
        text += f", and {used.diets} diets"
    if used.counts is None:
        return f"{text}. A transition is the step from one row to the next."
    return f"{text}."


def _on_times(timeline: Timeline, fitting: FoodWebFitting) -> Iterator[str]:
    if timeline.step != 1 or not timeline.step_name.startswith("1 in "):
        yield f"Rates are per step of {timeline.step_name}. If rows are missing throughout, give --step."
    if not np.isin(timeline.duration, (0, 1)).all():
        yield (
            "Times are uneven, so growth, kills and the variance of growth are scaled by the length of each step. "
            "That is an approximation, and a rough one for steps far from the usual length."
        )
    if timeline.row.shape[1] > 1:
        repeats = "Rows with the same time are repeats, so their diets and kills are pooled."
        if fitting.counting_error == "none":
            yield (
                f"{repeats} Their counts are averaged. Repeats could show how large the counting error is: try "
                "--counting-error estimated."
            )
        else:
            yield f"{repeats} Each of their counts is used."


def _on_zeros(zeros: Sequence[Zeros], is_limit_given: bool) -> str:
    limits = [f"{number(found.limit)} for {found.species} ({counted(found.how_many, 'zero')})" for found in zeros]
    text = f"A count of 0 is taken to mean an abundance below a detection limit: {all_listed(limits)}."
    if is_limit_given:
        return text
    return f"{text} That is the least count above 0. To change it, give --detection-limit."


def _on_counts_taken_as_exact(series: Series, fitting: FoodWebFitting) -> Iterator[str]:
    if fitting.counting_error == "known" and (exact := diagnoses.species_without_errors(series)):
        yield f"No error is given for {all_listed(exact)}, so those counts are taken as exact."
    if fitting.counting_error != "none":
        return
    advice = "The table's errors were not used."
    if series.count_sd is None:
        advice = (
            "If you have standard errors, give --prey-se and --predator-se. If not, try --counting-error estimated."
        )
    yield (
        "Counts are taken as exact. If they have an error, the prey's growth factor (r) and self-limitation (s) will "
        f"tend to be too high, and their intervals will often miss the truth. {advice}"
    )
    if any(DATA_MODELS[name].kills for name in fitting.data_models):
        yield "When kills are fitted, counting error that is ignored can also make a type I response look like type II."


def _on_collapsed_sds(series: Series, rows: Sequence[Row]) -> Iterator[str]:
    for kind, why in _WHY_AN_SD_COLLAPSES.items():
        data_models: dict[tuple[str, ...], list[str]] = {}  # by the SDs that collapsed in them
        for best in leaders(rows):
            if names := diagnoses.collapsed_sds(best, kind, series.prey):
                data_models.setdefault(tuple(names), []).append(best["data_model"])
        sentences = [
            f"With {_data_models(where)}, the estimate of {named_in(series, names)} collapsed to 0."
            for names, where in data_models.items()
        ]
        if sentences:
            yield Remark(" ".join([*sentences, why]), f"collapsed {kind}")


def on_sds_at_zero(series: Series, best: Row) -> Iterator[str]:
    """For the conclusion, which has just said that these SDs ended on a bound."""
    collapsed = [name for kind in _WHY_AN_SD_COLLAPSES for name in diagnoses.collapsed_sds(best, kind, series.prey)]
    if names := [name for name in collapsed if name in best["at_bound"].split()]:
        yield (
            f"An SD that ends at 0, as for {all_listed(names)}, is common when counts have error. The data can seldom "
            "tell that error from chance variation in growth, so go by the SD's upper limit."
        )


def _data_models(names: Sequence[str]) -> str:
    if len(names) == 1:
        return f"the data model {names[0]}"
    return f"the data models {all_listed(names)}"


def _on_counting_error(series: Series, fitting: FoodWebFitting) -> Iterator[str]:
    has_repeats = series.counts.shape[2] > 1
    if fitting.counting_error == "estimated" and not has_repeats and not user_range(fitting, "abundance_sd"):
        yield (
            "Single counts seldom separate counting error from chance variation in growth, so either SD can stand in "
            "for the other. Standard errors or repeat counts would settle it."
        )
    without_kills = [name for name in fitting.data_models if not DATA_MODELS[name].kills]
    if fitting.counting_error != "none" and fitting.intervals in ("wald", "profile") and without_kills:
        yield (
            f"There is counting error and no kills in {_data_models(without_kills)}. Intervals for the growth factor "
            "(r), self-limitation (s) and attack rate (c) then tend to be too narrow. To widen them by simulation, "
            "give --intervals calibrated."
        )


def _on_samples(series: Series, fitting: FoodWebFitting, options: FoodWebOptions) -> Iterator[str]:
    uses_diet = any(DATA_MODELS[name].diet for name in fitting.data_models)
    uses_kills = any(DATA_MODELS[name].kills for name in fitting.data_models)
    if uses_diet and series.shared_diet_error is not None:
        yield (
            "Every diet shares an error, such as that of the sources and their discrimination, which more years do not "
            "average out. It is fitted as diet_bias, and the intervals allow for it."
        )
    if uses_diet and series.shares is not None:
        yield (
            "Some shares are 0, so each diet is taken as a sample of prey items. The number of items is estimated, as "
            "1 / diet_dispersion². If you know the numbers, give --diet-n."
        )
    if uses_kills and series.rates is not None:
        text = f"Rates are taken as kills per predator in one step of {series.named.timeline.step_name}"
        if options.rate_factor != 1:
            text += f", after a factor of {options.rate_factor:g}"
        yield (
            f"{text}. If they are per day or per month, convert them with --rate-factor. The attack rate (c) and the "
            "new predators from one kill (epsilon) depend on that unit."
        )


def on_deciding_bound(series: Series, found: DecidingBound) -> str:
    widened = "With wider bounds"
    if 0 < len(found.parameters) <= MOST_NAMED:
        widened += f" on {named_in(series, found.parameters)}"
    text = (
        f"A bound decides the result from {data_model_words(found.data_model)}. {widened}, {found.winner} wins instead."
    )
    if found.is_epsilon_capped:
        text += " If predator and prey are in different units, give --units different."
    return text


def on_other_data_models(best: Row, from_less_data: Sequence[Row]) -> str:
    """Say whether the data models that use less of the table pick the same candidate as the fullest."""
    if all(row["candidate"] == best["candidate"] for row in from_less_data):
        names = _data_models([row["data_model"] for row in from_less_data])
        return f"From less of the table, the best is {best['candidate']} too, with {names}."
    sentences = [
        f"With {data_model_words(row['data_model'])}, the best is {row['candidate']}." for row in from_less_data
    ]
    return " ".join(["From less of the table, the winner can differ.", *sentences])


def kill_sheets(series: Series, fits: Sequence[Fitted]) -> Iterator[Sheet]:
    """Set each best fit's kills beside the measured ones. For a fit that did not use them, this is a test."""
    measured = measured_kills(series)
    if measured is None or not fits:
        return
    effort = 1.0 if series.effort is None else series.effort[0, :, None]
    weights = np.where(np.isnan(measured), 0, effort)

    def means(rates: Array | None) -> list[str]:
        if rates is None:  # the candidate has no kills
            return [number(None) for _ in range(series.prey)]
        used = np.where(np.isfinite(rates), weights, 0)
        with np.errstate(invalid="ignore"):
            return [number(mean) for mean in np.nansum(used * rates, axis=0) / used.sum(axis=0)]

    rows = [["measured", *means(measured)]]
    rows += [[f"{fit.row['candidate']} ({fit.row['data_model']})", *means(fit.kill_rates())] for fit in fits]
    note = ""
    if not all(fit.seen.uses.kills for fit in fits):
        note = "A fit that did not use the kills had to predict them, so its row is a test of the model."
    title = "Mean kills per predator per step, in the steps with a measurement"
    yield Sheet(title, ["", *series.named.species[:-1]], rows, note=note)
