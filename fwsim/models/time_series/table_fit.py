"""`fwsim fit` for a model on the state-space engine: the ranked fit, with its derived quantities and projections."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Generic, TypeVar

from fwsim.models import checks, glossary, sampled
from fwsim.models.analysis import Request
from fwsim.models.averaging import Average
from fwsim.models.base import OK, Estimate, Row
from fwsim.models.meanings import Methods, listed_or_counted
from fwsim.models.predictions import Prediction
from fwsim.models.ranked import RankedFit, Ranking, contenders, fit_name, ranked
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Group, Remark
from fwsim.models.time_series import methods, scenarios
from fwsim.models.time_series.fitted import Drawn, FittedSeries, pooled, where_known
from fwsim.models.time_series.outlook import Outlook
from fwsim.models.time_series.projection import project
from fwsim.models.time_series.scenarios import Lever, Question
from fwsim.statespace.draws import MOST_ROWS
from fwsim.statespace.refitting import Refitted
from fwsim.tables.sheet import Sheet, all_listed
from fwsim.tables.table import Key, Table
from fwsim.tables.timeline import Timeline

Data = TypeVar("Data")
Fitted = TypeVar("Fitted", bound=FittedSeries)

AVERAGED = "averaged"
_MOST_DERIVED_UNASKED = 20  # data sets
_ALWAYS_DRAWN = 8  # of a data model's best fits. Its other contenders are drawn too
_MOST_PREDICTED = 3  # candidates, besides their average
_MOST_SITES = 50  # in a projection
_FEWEST_EFFECTIVE = 30
_POORLY_KNOWN = 4.0  # the upper limit over the lower

_NOTABLE_WEIGHT = 0.05
_BRACKETS = glossary.Term(r"\d%? \([-+]?\d[^ ()]* to [-+]?\d[^ ()]*\)", "The numbers in brackets are 95% intervals.")


class TimeSeriesFit(RankedFit, Generic[Data, Fitted]):
    """A ranked fit that also derives quantities and makes projections.

    Its options must include `derived`, `project`, `scenario`, `threshold` and `intervals`.
    """

    progress_unit = "fits"

    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        scenarios.check_options(self.options.project, self.options.scenario, self.options.threshold)
        self._is_derived = self.options.derived
        if self._is_derived is None:
            self._is_derived = len(request.groups()) <= _MOST_DERIVED_UNASKED
        self._latest_data: Data | None = None
        self._fits_to_latest: dict[tuple[str, str], Fitted] = {}
        # These go by the id of a data set. Holding on to the data set keeps its id from being used again.
        self._outlooks: dict[int, tuple[Data, Outlook | None]] = {}
        self._unsettled: dict[int, list[str]] = {}

    @abstractmethod
    def read_series(self, rows: Table) -> Data: ...

    @abstractmethod
    def new_fitted(self, data: Data, row: Row) -> Fitted: ...

    @abstractmethod
    def refit(self, fitted: Fitted, values: Mapping[str, float]) -> Refitted | None:
        """As `Refit`."""

    @abstractmethod
    def timeline(self, data: Data) -> Timeline: ...

    @abstractmethod
    def levers(self, data: Data) -> list[Lever]:
        """All that a scenario can set, with the species first."""

    @abstractmethod
    def quantity_names(self, data: Data) -> Sequence[str]: ...

    @abstractmethod
    def bands(self, fitted: Fitted) -> Iterable[Drawn]:
        """Its states and curves. Every candidate has the same, at the same places."""

    @abstractmethod
    def comparisons(self, fitted: Fitted) -> Iterable[Prediction]:
        """What it expects of each observation, and the residuals."""

    @abstractmethod
    def methods_of_fitting(self, data: Data) -> Methods: ...

    def read(self, rows: Table, key: Key) -> Data:
        data = self.read_series(rows)
        if self.options.project:
            timeline = self.timeline(data)
            if len(timeline.times) > MOST_ROWS or len(timeline.sites) > _MOST_SITES:
                message = f"it takes up to {MOST_ROWS:,} steps of data, at up to {_MOST_SITES} sites. Fit fewer rows."
                raise SettingError("project", message)
            self._question(data)
        return data

    def _question(self, data: Data) -> Question:
        options = self.options
        return scenarios.read_question(options.project, options.scenario, options.threshold, self.levers(data))

    def fitted(self, data: Data, row: Row) -> Fitted:
        """Rebuild the fit in a row of results. Those of the latest data set are kept, with their states and draws."""
        if self._latest_data is not data:
            self._latest_data = data
            self._fits_to_latest = {}
        key = row["data_model"], row["candidate"]
        if key not in self._fits_to_latest:
            self._fits_to_latest[key] = self.new_fitted(data, row)
        return self._fits_to_latest[key]

    def steps(self, data: Data) -> int:
        """The progress bar moves once for the check of each data model, and once for all that follows."""
        if self.request.checks:
            return len(self.fitting.data_models) + 1
        return 1

    def terms(self) -> Iterator[glossary.Term]:
        yield from super().terms()
        yield _BRACKETS

    def examined(self, data: Data, ranking: Ranking) -> Ranking:
        ranking = sampled.with_sampled_logliks(ranking, lambda row: self.fitted(data, row).sampled_loglik())
        if self._is_derived and (names := self.quantity_names(data)):
            ranking = self._with_quantities(data, ranking, names)
        if self.options.project:
            self._outlooks[id(data)] = data, self._outlook(Group((), "", data, ranking))
        return ranking

    def _with_quantities(self, data: Data, ranking: Ranking, names: Sequence[str]) -> Ranking:
        """Add the columns of the derived quantities. Only the leading fits get intervals, since draws are slow."""
        leading = set()
        for data_model, fits in ranked(ranking.rows).items():
            if self.request.wants_every_fit or self.is_quoted(data, data_model, ranking):
                leading |= {id(row) for row in fits[:_ALWAYS_DRAWN] + contenders(fits)}
        of_rows = [self._quantities_of(data, row, id(row) in leading) for row in ranking.rows]
        columns = {}
        for name in names:
            estimates = [of_row.get(name, Estimate(math.nan)) for of_row in of_rows]
            columns[name] = [_cell(estimate.value) for estimate in estimates]
            columns[f"{name}_lower"] = [_cell(estimate.lower) for estimate in estimates]
            columns[f"{name}_upper"] = [_cell(estimate.upper) for estimate in estimates]
        return ranking.with_numbers(columns)

    def is_quoted(self, data: Data, data_model: str, ranking: Ranking) -> bool:
        """Whether the printed text may use the intervals of this data model's derived quantities."""
        return True

    def _quantities_of(self, data: Data, row: Row, with_intervals: bool) -> dict[str, Estimate]:
        if row["status"] != OK:
            return {}
        fitted = self.fitted(data, row)
        if not with_intervals:
            return fitted.quantities(None)
        draws = fitted.draws_for_intervals
        has_weight = row["delta"] is not None and row["weight"] > _NOTABLE_WEIGHT
        if draws and draws.effective < _FEWEST_EFFECTIVE and has_weight:
            self._unsettled.setdefault(id(data), []).append(fit_name(row))
        return fitted.quantities(self.refit)

    def _outlook(self, group: Group[Data, Ranking]) -> Outlook | None:
        fits = [self.fitted(group.data, row) for row in contenders(self.main_fits(group))]
        if not (fits := [fit for fit in fits if fit.draws]):
            return None
        question, timeline = self._question(group.data), self.timeline(group.data)
        projections = [found for site in timeline.sites if (found := project(fits, question, timeline, site))]
        names = [fit.row["candidate"] for fit in fits]
        return Outlook(question, projections, names, timeline.heading, len(timeline.sites) > 1, self.doubt(group))

    def outlook(self, group: Group[Data, Ranking]) -> Outlook | None:
        if not self.options.project:
            return None
        _, outlook = self._outlooks[id(group.data)]
        return outlook

    def doubt(self, group: Group[Data, Ranking]) -> str:
        """Why a projection should not be trusted, as a clause. Empty if there is no reason."""
        fits = self.main_fits(group)
        if fits and checks.has_failed(fits[0]):
            return "the fit failed its checks"
        if any(map(sampled.is_untrusted, contenders(fits))):
            return "the likelihood is a poor approximation here"
        return ""

    def conclusions(self, group: Group[Data, Ranking]) -> Iterator[str]:
        if outlook := self.outlook(group):
            yield "\n".join(outlook.paragraphs())
        elif self.options.project:
            yield "Nothing could be projected, because no fit gave an estimate of the last states."

    def further_sheets(self, group: Group[Data, Ranking]) -> Iterator[Sheet]:
        if outlook := self.outlook(group):
            yield outlook.sheet()

    def remarks(self, group: Group[Data, Ranking]) -> Iterator[str]:
        has_quantities = self._is_derived and self.quantity_names(group.data)
        if has_quantities and self.options.intervals != "none" and len(self.timeline(group.data).times) > MOST_ROWS:
            yield f"Derived quantities have no intervals, because the series has over {MOST_ROWS:,} steps."
        if unsettled := self._unsettled.get(id(group.data)):
            text = (
                f"For {listed_or_counted(unsettled, 'fits')}, the random draws behind derived quantities and "
                "projections did not settle, so take their limits as rough. That happens when the data say almost "
                "nothing about several parameters."
            )
            yield Remark(text, "unsettled draws")
        yield from super().remarks(group)

    def common_remarks(self, groups: Sequence[Group[Data, Ranking]]) -> Iterator[str]:
        yield from super().common_remarks(groups)
        if groups and self.options.derived is None and not self._is_derived and self.quantity_names(groups[0].data):
            yield f"With over {_MOST_DERIVED_UNASKED} data sets, derived quantities are left out. Give --derived."
        if self.options.project and len(groups) > self.most_in_full:
            yield "With so many groups, projections are not printed. --predictions writes them."

    def idle_options(self, groups: Sequence[Group[Data, Ranking]]) -> dict[str, str]:
        idle = dict(super().idle_options(groups))
        if groups and not self.quantity_names(groups[0].data):
            idle["derived"] = "the equations name no quantity under report"
        return idle

    def predictions(self, group: Group[Data, Ranking]) -> Iterator[Prediction]:
        """Yield the states and curves of the fits that have support, with their average first.

        Only the best fit is set against the observations.
        """
        fits = [self.fitted(group.data, row) for row in contenders(self.main_fits(group))]
        bands = [list(self.bands(each)) for each in fits]
        found = []
        if len(fits) > 1:
            found += [each.summary(AVERAGED) for each in pooled([fit.row["weight"] for fit in fits], bands)]
        for fit, its_bands in zip(fits[:_MOST_PREDICTED], bands, strict=False):
            found += [each.summary(fit.row["candidate"]) for each in its_bands]
        for best in fits[:1]:
            found += self.comparisons(best)
        yield from map(where_known, found)
        if outlook := self.outlook(group):
            candidate = AVERAGED if len(outlook.candidates) > 1 else outlook.candidates[0]
            yield from outlook.predictions(candidate)

    def methods(self, group: Group[Data, Ranking]) -> Methods:
        of_fitting, options = self.methods_of_fitting(group.data), self.options
        has_quantities = bool(self._is_derived and self.quantity_names(group.data))
        sentences, references = [of_fitting.text], list(of_fitting.references)
        if self.request.checks:
            sentences.append(methods.OF_CHECKS)
        if has_quantities:
            sentences.append(methods.OF_ESTIMATES)
        if (has_quantities and options.intervals != "none") or options.project:
            sentences.append(methods.OF_DRAWS)
        if has_quantities and options.intervals != "none":
            sentences.append(methods.OF_WIDENING)
        if options.project:
            sentences.append(methods.of_projection(options.project))
        if (has_quantities or options.project) and len(contenders(self.main_fits(group))) > 1:
            sentences.append(methods.of_averaging(self.model.criterion))
            references.append(methods.WEIGHTS)
        return Methods(" ".join(sentences), references)


def _cell(value: Any) -> float | None:
    if math.isnan(value):
        return None
    return float(value)


def on_poorly_known(names: Sequence[str], why: str = "") -> Iterator[str]:
    """Write a sentence to follow those that state derived quantities, if any of them is poorly known."""
    if names:
        verb = "is" if len(names) == 1 else "are"
        yield f"The {all_listed(names)} {verb} poorly known{why}, so go by the interval and not by the estimate."


def is_poorly_known(quantity: Average) -> bool:
    """Whether its interval is open, or is all above 0 with limits that differ several times over."""
    if math.isinf(quantity.lower) or math.isinf(quantity.upper):
        return True
    return quantity.lower >= 0 and quantity.upper > _POORLY_KNOWN * quantity.lower
