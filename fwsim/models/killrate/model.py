"""The kill-rate model, as the study engine and `fwsim fit` see it."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fwsim.models.base import Fits, LookAlike, Model, Row, Simulated, Truth
from fwsim.models.killrate.candidates import RESPONSES, parameter_names
from fwsim.models.killrate.fitter import fit_records
from fwsim.models.killrate.pilot import pilot_study
from fwsim.models.killrate.plot import plot_fits
from fwsim.models.killrate.reader import find_columns, look_alikes, read_records
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.remarks import conclusions, remarks
from fwsim.models.killrate.settings import KillRateFitting, KillRateOptions, KillRateSettings
from fwsim.models.killrate.simulator import simulate
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Canvas
from fwsim.tables import Table

_ROWS_IN_A_BATCH = 100_000  # bounds the memory of a fit
_SAMPLING_FOR = {"poisson": ("counts", "trials"), "binomial": ("trials",)}
_CYCLE = ("period", "prey_range", "other_prey_range", "predator_range", "other_prey_lag", "predator_lag", "density_sd")


class KillRate(Model[KillRateSettings, KillRateFitting, Records]):
    """Functional responses from kill rates, counts of kills, or feeding trials."""

    settings = KillRateSettings
    fit_settings = KillRateFitting
    table_options = KillRateOptions
    extra_columns: ClassVar[Mapping[str, type]] = {"pseudo_r2": float}
    ranking_columns: ClassVar[Mapping[str, str]] = {"pseudo_r2": "pseudo R2"}
    candidate_classes: ClassVar[Mapping[str, str]] = {name: each.dependence for name, each in RESPONSES.items()}

    def simulate(self, settings: KillRateSettings, seed: int, replicates: range) -> Simulated[Records]:
        return Simulated(simulate(settings, seed, replicates))

    def revision_for(self, settings: KillRateSettings, fitting: KillRateFitting) -> int:
        """Revision 1 counted rows without prey as observations, and cut lists to their first rows."""
        if not settings.prey:
            return 1
        is_spread = (settings.listed_rows() != np.arange(settings.rows) % len(settings.prey)).any()
        return 2 if is_spread or 0 in settings.prey else 1

    def try_out(self, settings: KillRateSettings, seed: int) -> None:
        self.simulate(settings, seed, range(1, 21))

    def warm_up(self, settings: KillRateSettings, fitting: KillRateFitting) -> None:
        next(self.fit(self.simulate(settings, 0, range(1, 2)).data, fitting))

    def batch_size(self, settings: KillRateSettings) -> int:
        return min(self.chunk_size, _ROWS_IN_A_BATCH // settings.rows)

    def fit(self, data: Records, fitting: KillRateFitting) -> Iterator[Fits]:
        return fit_records(data, fitting)

    def truth(self, settings: KillRateSettings) -> Truth:
        return Truth(settings.response, settings.values)

    def parameters(self, settings: KillRateSettings, fitting: KillRateFitting) -> list[str]:
        return parameter_names(settings.layout(fitting.likelihood).choose(fitting.candidates), 1)

    def unused_settings(self, settings: KillRateSettings, fitting: KillRateFitting) -> set[str]:
        return {"effort" if settings.sampling == "rates" else "rate_sd", *(_CYCLE if settings.prey else ())}

    def methods(self, fitting: KillRateFitting) -> str:
        method = "least squares" if fitting.likelihood == "least_squares" else f"{fitting.likelihood} likelihood"
        cut_off = "Student's t" if fitting.likelihood == "least_squares" else "the chi-squared distribution"
        intervals = f" Intervals were 95% profile-likelihood intervals, with a cut-off from {cut_off}."
        return (
            "Kills were drawn about the generating functional response: rates as gamma with a constant SD, counts as "
            "Poisson, and trials as binomial with the prey depleted. The candidates, which follow Chan et al. "
            f"(2017), were fitted by {method} from several starts." + intervals * (fitting.intervals == "profile")
        )

    def check(self, settings: KillRateSettings, fitting: KillRateFitting) -> None:
        suitable = _SAMPLING_FOR.get(fitting.likelihood)
        if suitable and settings.sampling not in suitable:
            raise SettingError(
                "likelihood", f"{fitting.likelihood} cannot fit {settings.sampling}. Set sampling: {suitable[0]}."
            )
        layout = settings.layout(fitting.likelihood)
        largest = max(layout.choose(fitting.candidates), key=layout.fewest_rows)
        if settings.rows < (needed := layout.fewest_rows(largest)):
            raise SettingError(
                "sample_size",
                f"{settings.rows} rows are too few to define AICc for {largest.name}. Use {needed} or more, or "
                "list simpler candidates under fit.",
            )

    def expected_columns(self, options: KillRateOptions) -> list[str]:
        return [*(options.prey or ["prey"]), *(options.rate or []), *(options.kills or [])]

    def read(self, table: Table, options: KillRateOptions) -> Records:
        return read_records(table, options)

    def fitting_for(self, table: Table, options: KillRateOptions) -> KillRateFitting:
        # Faults in the options are raised here, so that they are not blamed on the first group of --by.
        find_columns(table, options).layout(options.likelihood).choose(options.candidates)
        return super().fitting_for(table, options)

    def write(self, data: Records) -> Iterator[dict[str, ArrayLike]]:
        columns = {"prey": data.prey[:, 0], "other_prey": data.other_prey, "predator": data.predator}
        columns["rate"] = data.rates[:, 0]
        if data.effort is not None:
            columns |= {"kills": data.kills[:, 0], "effort": data.effort}
        for position in range(len(data.prey)):
            yield {name: values[position] for name, values in columns.items() if values is not None}

    def batch(self, data_sets: Sequence[Records]) -> Iterator[tuple[list[int], Records]]:
        shapes = [(each.prey.shape[2], each.other_prey is None, each.predator is None) for each in data_sets]
        for (rows, *_), alike in itertools.groupby(
            sorted(range(len(shapes)), key=shapes.__getitem__), shapes.__getitem__
        ):
            while positions := list(itertools.islice(alike, min(self.chunk_size, _ROWS_IN_A_BATCH // rows))):
                yield positions, Records.join([data_sets[position] for position in positions])

    def look_alikes(self, options: KillRateOptions) -> Iterator[LookAlike]:
        return look_alikes(options)

    def conclusions(self, data: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
        return conclusions(data, rows, options.likelihood)

    def remarks(self, data: Records, rows: Sequence[Row], options: KillRateOptions) -> Iterator[str]:
        return remarks(data, rows, options.likelihood)

    def pilot_study(self, data: Records, rows: Sequence[Row], options: KillRateOptions) -> dict[str, Any]:
        return pilot_study(data, rows, options.likelihood)

    def plot(self, figure: Canvas, data: Records, rows: Sequence[Row], options: KillRateOptions) -> tuple[float, float]:
        return plot_fits(figure, data, rows, depletes=options.likelihood == "binomial")
