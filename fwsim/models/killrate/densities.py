"""The densities of an experiment, for `fwsim design --choose prey`.

Every treatment gets the same densities. A repeat is one arena in each treatment, with its share of the controls.
Information is that of quasi-likelihood, Jᵀ V⁻¹ J, for the slopes J of the expected kills and their variance V. It
leaves out the effects of blocks, which add about the same variance to every layout.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.models.base import OK
from fwsim.models.killrate import scenario
from fwsim.models.killrate.fitted import fitted_of, mean_slopes
from fwsim.models.killrate.fitter import fit_records
from fwsim.models.killrate.parameters import Coordinate
from fwsim.models.killrate.plain import Fitted
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import MAX_ROWS, KillRateFitting, KillRateSettings
from fwsim.models.killrate.simulator import design_of, truth_of
from fwsim.models.layouts import Information, Layout, Layouts, Rival
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables.sheet import Sheet, all_listed

_BY_ROW = ("predator", "other_prey", "effort", "duration")
_NOT_OF_SHAPE = ("m", "w")
_SPARE_DENSITIES = 2  # beyond the parameters of a curve, for a misfit to show in
_FEWEST_DENSITIES = 4
_MOST_CONDITIONS = 24
_STEP = 0.01
_RIDGE = 1e-5  # stands for the bounds of a coordinate that the data do not hold

_Conditions = tuple[Any, ...]  # a row's cells in the lists beside `prey`


class Densities(Layouts):
    units = "arenas"
    values = "densities"
    settings: KillRateSettings
    fitting: KillRateFitting

    def __init__(self, settings: KillRateSettings, fitting: KillRateFitting) -> None:
        super().__init__(settings, fitting)
        if not any(settings.prey or ()):
            raise SettingError("prey", "--choose is for an experiment. List its densities here, in place of the cycle.")
        if settings.more_prey:
            raise SettingError("more_prey", "--choose is for one prey. Compare lists of several in the grid.")
        given = {key: getattr(settings, key) for key in _BY_ROW}
        given |= {f"covariates.{name}": cells for name, cells in (settings.covariates or {}).items()}
        self._lists = {key: cells for key, cells in given.items() if isinstance(cells, list) and len(cells) > 1}
        self._conditions = self._crossed_conditions()

    def _crossed_conditions(self) -> list[_Conditions]:
        """What each density is tried under, from the lists that have a cell for each row."""
        at: dict[float, Counter[_Conditions]] = {}
        for density, *cells in zip(self.settings.prey or (), *self._lists.values(), strict=True):
            at.setdefault(density, Counter())[tuple(cells)] += 1
        first, *others = map(_in_lowest_terms, at.values())
        if any(each != first for each in others):
            # A real pilot is seldom balanced. It is enough that each set of conditions spans the densities.
            spans = Counter(cells for tried in at.values() for cells in tried)
            if len(spans) <= _MOST_CONDITIONS and 2 * min(spans.values()) > len(at):
                return list(spans)
            key = max(self._lists, key=lambda key: len(set(self._lists[key])))
            raise SettingError(
                key,
                "its values go with particular densities, so --choose cannot change those. Give one value, or give "
                "every density the same ones. For a covariate, list a few levels under treatments.",
            )
        return list(Counter(first).elements())

    @property
    def own(self) -> Layout:
        counts = Counter(self.settings.prey)
        return {density: max(counts[density] // len(self._conditions), 1) for density in sorted(counts)}

    @property
    def are_whole(self) -> bool:
        return self.settings.sampling == "trials" or not any(each % 1 for each in self.own)

    @property
    def fewest_values(self) -> int:
        chosen = self.fitting.choose(self.settings.layout(self.fitting.likelihood))
        most = max(sum(stem not in _NOT_OF_SHAPE for stem in each.response.stems) for each in chosen)
        return max(most + _SPARE_DENSITIES, _FEWEST_DENSITIES)

    @property
    def fewest_repeats(self) -> int:
        if self.settings.arms * len(self._conditions) > 1:
            return 1
        return 2

    @property
    def most_repeats(self) -> int:
        return int((MAX_ROWS - 1) * (1 - (self.settings.controls or 0))) // (self.settings.arms * len(self._conditions))

    @classmethod
    def mean_amount(cls, settings: KillRateSettings) -> float | None:
        if not settings.prey:
            return None
        return float(design_of(settings).prey[0, 0].mean())

    def size_of(self, repeats: int) -> int:
        listed_rows = repeats * self.settings.arms * len(self._conditions)
        if not self.settings.controls:
            return listed_rows
        return max(round(listed_rows / (1 - self.settings.controls)), listed_rows + 1)

    def changes(self, layout: Layout) -> dict[str, Any]:
        densities = [density for density, repeats in layout.items() for _ in range(repeats)]
        changes: dict[str, Any] = {
            "prey": [density if density % 1 else int(density) for density in densities for _ in self._conditions],
            "sample_size": self.size_of(len(densities)),
        }
        for key, cells in zip(self._lists, zip(*self._conditions, strict=True), strict=True):
            if name := key.partition(".")[2]:
                changes.setdefault("covariates", dict(self.settings.covariates or {}))[name] = [*cells] * len(densities)
            else:
                changes[key] = [*cells] * len(densities)
        return changes

    # What each density would teach

    def _one_of_each(self, values: Sequence[float]) -> tuple[KillRateSettings, Records, Array]:
        """An experiment with a repeat at each value, and the weight of each of its rows in each, as [value, row]."""
        changes = self.changes(dict.fromkeys(values, 1)) | dict.fromkeys(
            ["block_size", "block_sd", "blocks_within", "blocks"]
        )
        share = self.settings.controls or 0.0
        if share:  # a control for every arena, which the weights then thin out
            changes |= {"controls": 0.5, "sample_size": 2 * len(values) * len(self._conditions) * self.settings.arms}
        settings = self.settings.model_copy(update=changes)
        design = design_of(settings)
        of_a_control = share / (1 - share) if share else 1.0
        weights = np.where(design.is_fed, 1.0, of_a_control)
        return settings, design, (design.prey[0, 0] == np.array(values)[:, None]) * weights

    def information(self, values: Sequence[float]) -> Information:
        settings, design, weights = self._one_of_each(values)
        truth = truth_of(settings, design)[1]
        mean = truth.mean(design)
        variance = _variance(truth, design, mean)
        is_estimated = [each.stem != "mortality" or design.has_controls for each in truth.coordinates]
        scores = list(mean_slopes(truth, design, mean)[is_estimated, 0] / np.sqrt(variance))
        nudges = [_nudged(truth, coordinate) for coordinate in itertools.compress(truth.coordinates, is_estimated)]
        of_mean = len(nudges)
        for name in sorted(truth.values.keys() - {each.name for each in truth.coordinates}):
            pair = [{name: truth.values[name] * math.exp(step)} for step in (-_STEP, _STEP)]
            low, high = (np.log(_variance(_moved(truth, each), design, mean)) for each in pair)
            if np.any(high != low):  # a dispersion, whose information is taken as that of a normal variance
                scores.append((high - low) / (2 * _STEP) / math.sqrt(2))
                nudges.append(pair)
        matrices = _products(np.array(scores), weights) + _RIDGE * np.eye(len(scores))
        matrices[:, :of_mean, of_mean:] = matrices[:, of_mean:, :of_mean] = 0
        return Information(matrices, _slopes_of_quantities(settings, truth, nudges))

    def rivals(self, values: Sequence[float], layout: Layout) -> list[Rival]:
        settings, design, weights = self._one_of_each(values)
        candidate, truth = truth_of(settings, design)
        mean = truth.mean(design)
        fits = dict(self._fits_to_means(settings, layout))
        if candidate.name not in fits:
            return []
        true_k, sd = len(fits.pop(candidate.name).coordinates), np.sqrt(_variance(truth, design, mean))
        rivals = []
        for fitted in fits.values():
            rivals_mean = fitted.mean(design)
            scores = np.concatenate([mean - rivals_mean, mean_slopes(fitted, design, rivals_mean)[:, 0]]) / sd
            if np.isfinite(scores).all():
                ridge = np.diag([0.0, *[_RIDGE] * len(fitted.coordinates)])
                rivals.append(Rival(_products(scores, weights) + ridge, len(fitted.coordinates), true_k))
        return rivals

    def _fits_to_means(self, settings: KillRateSettings, layout: Layout) -> Iterator[tuple[str, Fitted]]:
        """Fit each candidate to an experiment in which every arena has just its expected kills."""
        settings = settings.model_copy(update=self.changes(layout) | {"controls": self.settings.controls})
        design = design_of(settings)
        mean = truth_of(settings, design)[1].mean(design)
        # Least squares has no maximum where a curve fits exactly.
        exact = replace(design, kills=(mean * (1 + 1e-4 * (-1.0) ** np.arange(mean.shape[1])))[None])
        if settings.sampling == "rates":
            exact = replace(exact, effort=None)
        if settings.sampling == "trials":
            exact = replace(exact, kills=np.minimum(exact.kills, exact.prey))
        fitting = KillRateFitting(
            likelihood=scenario.PLAIN_LIKELIHOODS[settings.sampling],
            candidates=self.fitting.candidates,
            vary=self.fitting.vary,
        )
        for fits in fit_records(exact, fitting):
            if np.ravel(fits.status)[0] == OK:
                row = {name: float(np.ravel(each.value)[0]) for name, each in fits.estimates.items()}
                yield fits.candidate, fitted_of(exact, row | {"candidate": fits.candidate}, fitting)

    # How to set it up

    def sheet(self) -> Sheet:
        settings, design = self.settings, design_of(self.settings)
        prey = design.prey[0, 0]
        fed, controls = Counter(prey[design.is_fed].tolist()), Counter(prey[~design.is_fed].tolist())
        columns = {}
        if settings.arms > 1:
            columns["arenas in each\ntreatment"] = {density: count // settings.arms for density, count in fed.items()}
        if controls:
            columns["controls, with\nno predator"] = controls
        columns["arenas\nin all"] = fed + controls
        rows = []
        for density in sorted(fed):
            rows.append([f"{density:.15g}", *(f"{arenas.get(density, 0):,}" for arenas in columns.values())])
        rows.append(["total", *(f"{sum(arenas.values()):,}" for arenas in columns.values())])
        if settings.sampling == "trials":
            heading = "prey in\nan arena"
        else:
            heading = "prey\ndensity"
        return Sheet("The chosen layout", [heading, *columns], rows, note=" ".join(self._notes(design)))

    def _notes(self, design: Records) -> Iterator[str]:
        settings = self.settings
        if settings.arms > 1:
            factors = [
                f"{name} ({', '.join(map(_text, levels))})" for name, levels in (settings.treatments or {}).items()
            ]
            yield f"The {settings.arms} treatments are {' by '.join(factors)}."
        if len(self._conditions) > 1:
            names = [key.rpartition(".")[2] for key in self._lists]
            told = [
                ", ".join(f"{n} {_text(c)}" for n, c in zip(names, cells, strict=True)) for cells in self._conditions
            ]
            yield f"At each density, the arenas are shared equally among: {'; '.join(told)}."
        for blocks in settings.every_blocks.values():
            if blocks.within:
                within = f" within one level of {all_listed(blocks.within)}"
            else:
                within = ""
            yield f"Deal them in turn into blocks of up to {blocks.size}{within}, so each spans the densities."
        if settings.sampling == "trials":
            yield f"It takes {design.prey.sum():,.0f} prey."


def _in_lowest_terms(counts: Counter[_Conditions]) -> dict[_Conditions, int]:
    return {cells: count // math.gcd(*counts.values()) for cells, count in counts.items()}


def _text(cell: float | str) -> str:
    return cell if isinstance(cell, str) else f"{cell:g}"


def _nudged(truth: Fitted, coordinate: Coordinate) -> list[dict[str, float]]:
    """Give one parameter's value a little below the truth, and a little above."""
    at = coordinate.at(truth.values[coordinate.name])
    return [{coordinate.name: float(coordinate.value(at + step))} for step in (-_STEP, _STEP)]


def _moved(fitted: Fitted, changes: dict[str, float]) -> Fitted:
    return replace(fitted, values={**fitted.values, **changes})


def _variance(truth: Fitted, design: Records, mean: Array) -> Array:
    """[row]. An arena in which all are eaten, or none, has next to none."""
    variance = truth.variance(design, mean)[0]
    return np.asarray(np.maximum(variance, 1e-9 * variance.max() + 1e-300))


def _products(scores: Array, weights: Array) -> Array:
    """From [coordinate, row] and [value, row] to [value, coordinate, coordinate]."""
    return np.asarray(np.einsum("ur,vr,xr->xuv", scores, scores, weights))


def _slopes_of_quantities(
    settings: KillRateSettings, truth: Fitted, nudges: Sequence[Sequence[dict[str, float]]]
) -> dict[str, Array]:
    """Find the slopes of all that a study knows the truth of. Each nudge is down and then up one coordinate."""

    def quantities(changes: dict[str, float]) -> dict[str, float]:
        moved = settings.model_copy(update=scenario.as_settings(_moved(truth, changes), 1))
        return dict(scenario.truth(moved).parameters)

    ends = [(quantities(down), quantities(up)) for down, up in nudges]
    slopes = {
        name: np.array([high.get(name, np.nan) - low.get(name, np.nan) for low, high in ends]) / (2 * _STEP)
        for name in quantities({})
    }
    return {name: each for name, each in slopes.items() if np.isfinite(each).all()}
