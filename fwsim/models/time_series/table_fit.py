"""`fwsim fit` for a model on the state-space engine: the ranked fit, with its derived quantities and projections."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Generic, TypeVar

from fwsim.models import checks, sampled
from fwsim.models.analysis import Request
from fwsim.models.averaging import Average
from fwsim.models.base import OK, Row
from fwsim.models.meanings import Methods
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
from fwsim.tables.sheet import Sheet, listed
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


class TimeSeriesFit(RankedFit, Generic[Data, Fitted]):
    """Its options must have `derived`, `project`, `scenario`, `threshold` and `intervals`."""

    progress_unit = "fits"

    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        scenarios.check_options(self.options.project, self.options.scenario, self.options.threshold)
        self._is_derived = self.options.derived
        if self._is_derived is None:
            self._is_derived = len(request.groups()) <= _MOST_DERIVED_UNASKED
        # Both are for one data set, by its id, and hold on to it so that the id stays its own.
        self._fitted: tuple[Data | None, dict[tuple[str, str], Fitted]] = None, {}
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
        """Those of the latest data set are kept, with their states and draws."""
        if self._fitted[0] is not data:
            self._fitted = data, {}
        kept, key = self._fitted[1], (row["data_model"], row["candidate"])
        if key not in kept:
            kept[key] = self.new_fitted(data, row)
        return kept[key]

    def steps(self, data: Data) -> int:
        """The check of each data model, and then all that follows."""
        return len(self.fitting.data_models) + 1 if self.request.checks else 1

    def examined(self, data: Data, ranking: Ranking) -> Ranking:
        ranking = sampled.with_sampled_logliks(ranking, lambda row: self.fitted(data, row).sampled_loglik())
        if self._is_derived and (names := self.quantity_names(data)):
            ranking = self._with_quantities(data, ranking, names)
        if self.options.project:
            self._outlooks[id(data)] = data, self._outlook(Group((), "", data, ranking))
        return ranking

    def _with_quantities(self, data: Data, ranking: Ranking, names: Sequence[str]) -> Ranking:
        drawn = {id(row) for fits in ranked(ranking.rows).values() for row in fits[:_ALWAYS_DRAWN] + contenders(fits)}
        columns: dict[str, list[float | None]] = {name + end: [] for name in names for end in ("", "_lower", "_upper")}
        for row in ranking.rows:
            found = {}
            if row["status"] == OK:
                found = self.fitted(data, row).quantities(self.refit if id(row) in drawn else None)
                draws = self.fitted(data, row).draws_for_intervals if id(row) in drawn else None
                if draws and draws.effective < _FEWEST_EFFECTIVE and row["delta"] is not None and row["weight"] > 0.05:
                    self._unsettled.setdefault(id(data), []).append(fit_name(row))
            for name in names:
                for end, part in (("", "value"), ("_lower", "lower"), ("_upper", "upper")):
                    value = float(getattr(found.get(name), part, math.nan))
                    columns[name + end].append(None if math.isnan(value) else value)
        return ranking.with_numbers(columns)

    def _outlook(self, group: Group[Data, Ranking]) -> Outlook | None:
        fits = [self.fitted(group.data, row) for row in contenders(self.main_fits(group))]
        if not (fits := [each for each in fits if each.draws]):
            return None
        question, timeline = self._question(group.data), self.timeline(group.data)
        projections = [found for site in timeline.sites if (found := project(fits, question, timeline, site))]
        names = [each.row["candidate"] for each in fits]
        return Outlook(question, projections, names, timeline.heading, len(timeline.sites) > 1, self.doubt(group))

    def outlook(self, group: Group[Data, Ranking]) -> Outlook | None:
        return self._outlooks[id(group.data)][1] if self.options.project else None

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
            yield from outlook.sentences()
        elif self.options.project:
            yield "Nothing could be projected, for want of a fit whose last states can be found."

    def further_sheets(self, group: Group[Data, Ranking]) -> Iterator[Sheet]:
        if outlook := self.outlook(group):
            yield outlook.sheet()

    def remarks(self, group: Group[Data, Ranking]) -> Iterator[str]:
        has_quantities = self._is_derived and self.quantity_names(group.data)
        if has_quantities and self.options.intervals != "none" and len(self.timeline(group.data).times) > MOST_ROWS:
            yield f"Derived quantities have no intervals, because the series has over {MOST_ROWS:,} steps."
        if unsettled := self._unsettled.get(id(group.data)):
            text = (
                f"{listed(unsettled)}: the draws behind derived quantities and projections did not settle, so take "
                "their limits as rough. That happens when the data leave several parameters all but free."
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
        """The states and curves of the contenders, with their average first. The best fit alone is set against data."""
        fits = [self.fitted(group.data, row) for row in contenders(self.main_fits(group))]
        bands = [list(self.bands(each)) for each in fits]
        found = []
        if len(fits) > 1:
            found += [each.summary(AVERAGED) for each in pooled([fit.row["weight"] for fit in fits], bands)]
        for fit, own in zip(fits[:_MOST_PREDICTED], bands, strict=False):
            found += [each.summary(fit.row["candidate"]) for each in own]
        for best in fits[:1]:
            found += self.comparisons(best)
        yield from map(where_known, found)
        if outlook := self.outlook(group):
            yield from outlook.predictions(AVERAGED if len(outlook.candidates) > 1 else outlook.candidates[0])

    def methods(self, group: Group[Data, Ranking]) -> Methods:
        own, options = self.methods_of_fitting(group.data), self.options
        has_quantities = bool(self._is_derived and self.quantity_names(group.data))
        sentences, references = [own.text], list(own.references)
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


def on_poorly_known(names: Sequence[str], why: str = "") -> Iterator[str]:
    """A sentence to follow those that state derived quantities."""
    if names:
        verb = "is" if len(names) == 1 else "are"
        yield f"The {listed(names)} {verb} poorly known{why}: go by the interval, and not the estimate."


def is_poorly_known(quantity: Average) -> bool:
    """Its limits differ several times over, in a quantity that keeps its sign."""
    if math.isinf(quantity.lower) or math.isinf(quantity.upper):
        return True
    return quantity.lower >= 0 and quantity.upper > _POORLY_KNOWN * quantity.lower
