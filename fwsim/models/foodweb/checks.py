"""Checks one fit to one series, and names the option that would mend each misfit."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.host import quoted_for_shell
from fwsim.models import series_checks
from fwsim.models.checks import Checked, Discrepancy, calibrated, two_sided
from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.replicas import Replicas
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.surveys.fitter import Solver
from fwsim.models.foodweb.terms import Candidate
from fwsim.models.series_checks import POINTED, Column, Context, Innovations
from fwsim.numerics import Array
from fwsim.numerics.added_variables import Residuals
from fwsim.tables.sheet import counted

_RECRUIT_LAGS = (1, 2, 3)
_OTHER_UNITS = "--index, if a count is only an index, or --rate-factor, if the kills are in another unit"


def check(fitted: Fitted) -> Checked:
    """Compare the fit's residuals with those of series that are simulated from it and fitted again."""
    if fitted.series.log_abundance.shape[1] > series_checks.MOST_ROWS:
        return series_checks.TOO_LONG
    replicas = Replicas(fitted)
    if outcome := series_checks.without_runs(replicas.tame, _remedy_for_lost_runs(fitted)):
        return outcome
    with np.errstate(all="ignore"):  # a failed fit is NaN throughout
        return calibrated(_Scores(replicas).discrepancies())


def _remedy_for_lost_runs(fitted: Fitted) -> str:
    if fitted.seen.uses.kills:
        return _OTHER_UNITS
    if fitted.web.limits_itself:
        return ""
    return "--self-limitation"


def innovations(replicas: Replicas) -> list[Innovations]:
    """Return the errors of prediction in the user's series, and then in the simulated ones."""
    fitted, problem = replicas.fitted, replicas.fitted.problem
    return [
        Innovations.of(problem.equations, problem.data, fitted.values, fitted.likeliest_states),
        Innovations.of_refits(replicas.refitted),
    ]


def count_keys(species: str, series: Series) -> list[str]:
    """The engine's names for its counts: exact, estimated, or whole."""
    return [species, f"{species} count", *(f"{species} count {k}" for k in range(series.counts.shape[2]))]


class _Scores:
    """Scores each kind of misfit. Every array of scores has the user's series first, and then the simulated ones."""

    def __init__(self, replicas: Replicas) -> None:
        self._replicas = replicas
        self._innovations = innovations(replicas)
        self._fitted = replicas.fitted
        self._series = self._fitted.series
        self._fitting = self._fitted.seen.fitting
        self._names = self._fitted.seen.species
        if self._series.labels:
            self._names = self._series.labels.species

    def _context(self) -> Context:
        series = self._series
        is_linked = series.durations[0] > 0
        if labels := series.labels:
            return Context(labels.timeline.clock, is_linked, labels.timeline.times, labels.spare)
        return Context(series.clocks[0], is_linked, series.clocks[0])

    def discrepancies(self) -> Iterator[Discrepancy]:
        context = self._context()
        counts = [self._counts(place) for place in range(self._series.prey + 1)]
        for place, column in enumerate(counts):
            quoted = functools.partial(_vary, self._growth(place))
            yield from series_checks.discrepancies(column, context, quoted)
        for column in self._samples():
            yield from series_checks.discrepancies(column, context, functools.partial(_vary, "c"))
        yield from self._of_predator(counts[-1])
        if self._fitted.web.response.feeds_predator and not self._fitting.recruit_lag:
            yield from self._of_recruits(counts[-1], context)
        if self._fitted.seen.uses.kills and self._fitted.web.response.lowers_prey:
            yield from self._of_kills(counts[:-1])

    def _growth(self, place: int) -> str:
        """The parameter that a covariate of this species would vary."""
        if place == self._series.prey:
            return "mu"
        if self._series.prey == 1:
            return "r"
        return f"r{place + 1}"

    def _counts(self, place: int) -> Column:
        logs = np.concatenate([batch.log_abundance[..., place] for batch in (self._series, self._replicas.series)])
        keys = count_keys(self._fitted.seen.species[place], self._series)
        remedies = self._remedies_for_counts(place)
        return series_checks.column_from(self._innovations, repr(self._names[place]), keys, remedies, place, logs)

    def _remedies_for_counts(self, place: int) -> dict[str, str]:
        """Say what to try after each check that a species' counts can fail. The check fills in any {field}."""
        fitting, growth = self._fitting, self._growth(place)
        for_delays = f"a covariate, as in --vary {growth}=COLUMN"
        removal_flag = "--prey-removed"
        if place == self._series.prey:
            removal_flag = "--predator-removed"
            if self._fitted.web.response.feeds_predator:
                for_delays = "--recruit-lag"
        remedies = {
            "autocorrelation": for_delays,
            "outlier": "looking for a slip in the table, or for an event such as a release",
            "delay": for_delays,
            "cycles": "--recruit-lag, or a season in --vary",
            "trend": _vary(growth, "time"),
            "seasons": f"--vary '{growth}=season({{period}})'",
            "shape": "--candidates extended",
            "unused_column": f"{{column}} (or {removal_flag}, for a harvest) unless that column comes from the counts",
        }
        if not fitting.self_limitation:
            remedies["shape"] += " with --self-limitation"
        if fitting.counting_error == "none":
            remedies["alternation"] = "--counting-error estimated"
        if self._series.has_whole_counts and not fitting.has_counts:
            remedies["scatter_when_low"] = "--counting-error poisson, if these are animals counted"
        return remedies

    def _samples(self) -> Iterator[Column]:
        """Yield the columns of kills and of diets that the fit used."""
        series, uses = self._series, self._fitted.seen.uses
        if uses.kills:
            for i, prey in enumerate(self._names[:-1], 1):
                keys = [f"kills{i}", f"rate{i}"]
                yield self._sample(f"the kill rate of {prey!r}", keys, "kills", is_counted=series.kills is not None)
        if uses.diet:
            for i in range(1, series.prey):
                name = "the diet" if series.prey == 2 else f"part {i} of the diet"
                keys = [f"items{i}", f"diet contrast {i}"]
                yield self._sample(name, keys, "diet", is_counted=series.items is not None)

    def _sample(self, name: str, keys: Sequence[str], kind: str, is_counted: bool) -> Column:
        remedies = {
            "trend": _vary("c", "time"),
            "seasons": "--vary 'c=season({period})'",
            "autocorrelation": "a covariate, as in --vary c=COLUMN",
            "unused_column": "{column}",
        }
        if is_counted and kind not in (self._fitting.overdispersed or ()):
            remedies["overdispersion"] = f"--overdispersed {kind}"
        return series_checks.column_from(self._innovations, name, keys, remedies)

    def _of_predator(self, column: Column) -> Iterator[Discrepancy]:
        web = self._fitted.web
        if web.limits_itself:
            return
        if web.response.depends_on_predator or not web.response.has_handling:
            scores = self._lead_of_limited_predator()
        else:
            # Only epsilon is taken out. The attack rate could pass for a limit too, but the prey's counts pin it down.
            assert column.level is not None
            recruited = self._in_each_step("recruits") / np.exp(column.level)
            z = Residuals(column.residuals, recruited[..., None]).z(np.exp(column.states[..., self._series.prey]))
            scores = -z * np.abs(z)
        finding = f"{column.name} seems to limit itself, which the fit leaves out"
        yield Discrepancy("self_limitation", scores, finding, "--self-limitation", POINTED)

    def _lead_of_limited_predator(self) -> Array:
        """Return how much better, in deviance, type I with a limited predator fits each series.

        Residuals would not do here: the response can stand in for a limit on the predator, and leave little in them.
        """
        fitted = self._fitted

        def rival_cost(series: Series) -> Array:
            solver, rival = limited_predator(series, fitted)
            return solver.solution(rival).best.cost

        in_data = fitted.seen.constant - fitted.row["loglik"] - rival_cost(self._series)
        in_simulations = self._replicas.refitted.optima.cost - rival_cost(self._replicas.series)
        lead = 2 * np.r_[in_data, in_simulations]
        return np.where(np.isfinite(lead), lead, np.nan)

    def _of_kills(self, counts: Sequence[Column]) -> Iterator[Discrepancy]:
        """Test whether the counts agree with the kills about c. If not, their residuals follow the share killed."""
        for place, column in enumerate(counts):
            killed = self._in_each_step(f"g{place + 1}")
            z = Residuals(column.residuals, np.exp(column.states[..., place : place + 1])).z(killed)
            comparison = "more" if z[0] < 0 else "less"
            finding = f"the counts of {column.name} fall by {comparison} than the kills would make them"
            yield Discrepancy("kills_and_counts", two_sided(z), finding, _OTHER_UNITS, POINTED)

    def _of_recruits(self, column: Column, context: Context) -> Iterator[Discrepancy]:
        """The score for letting some of the recruits come from the kills of an earlier step."""
        assert column.level is not None
        recruits = self._in_each_step("recruits")[..., None]
        late = [series_checks.earlier(recruits, lag, context.is_linked) - recruits for lag in _RECRUIT_LAGS]
        z = np.array([column.left.z(each[..., 0] / np.exp(column.level)) for each in late])
        lag = _RECRUIT_LAGS[int(np.nan_to_num(z[:, 0]).argmax())]
        finding = f"the growth of {column.name} follows the kills of {counted(lag, 'step')} before"
        yield Discrepancy("recruit_lag", np.fmax.reduce(z * np.abs(z)), finding, f"--recruit-lag {lag}", POINTED)

    def _in_each_step(self, name: str) -> Array:
        """Evaluate one of the web's named expressions in the step that ends at each row, as [series, row]."""
        states = np.exp(np.concatenate([part.states for part in self._innovations]))
        values = {key: np.roll(column[0], 1) for key, column in self._fitted.seen.columns.items()}
        values |= zip(self._fitted.web.moves, np.moveaxis(states, -1, 0), strict=True)
        return self._fitted.value_of(name, values)


def limited_predator(series: Series, fitted: Fitted) -> tuple[Solver, Candidate]:
    """Type I with a predator that limits itself: the rival of plain type I, and of a predator-dependent response."""
    linear = RESPONSES["typeI"]
    changes = {"self_limitation": True, "intervals": "none", "bounds": {}, "default_bounds": "scaled"}
    solver = Solver(series, fitted.row["data_model"], fitted.seen.fitting.model_copy(update=changes))
    return solver, Candidate(linear, Candidate.applicable(linear, fitted.candidate.terms))


def _vary(parameter: str, column: str) -> str:
    return f"--vary {quoted_for_shell(f'{parameter}={column}')}"
