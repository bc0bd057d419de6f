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
    if fitted.series.log_abundance.shape[1] > series_checks.MOST_ROWS:
        return series_checks.TOO_LONG
    replicas = Replicas(fitted)
    remedy = "" if fitted.web.limits_itself else "--self-limitation"
    if outcome := series_checks.without_runs(replicas.tame, _OTHER_UNITS if fitted.seen.uses.kills else remedy):
        return outcome
    with np.errstate(all="ignore"):  # a failed fit is NaN throughout
        return calibrated(_Scores(replicas).discrepancies())


def innovations(replicas: Replicas) -> list[Innovations]:
    """Of the user's series, and of the simulated ones."""
    fitted, problem = replicas.fitted, replicas.fitted.problem
    mode = fitted.smoothed.mean if fitted.has_hidden_states else problem.data.known
    return [
        Innovations.of(problem.equations, problem.data, fitted.values, mode),
        Innovations.of_refits(replicas.refitted),
    ]


def count_keys(species: str, series: Series) -> list[str]:
    """The engine's names for its counts: exact, estimated, or whole."""
    return [species, f"{species} count", *(f"{species} count {k}" for k in range(series.counts.shape[2]))]


class _Scores:
    def __init__(self, replicas: Replicas) -> None:
        self._replicas, self._fitted, self._parts = replicas, replicas.fitted, innovations(replicas)
        self._series, self._fitting = self._fitted.series, self._fitted.seen.fitting
        labels = self._series.labels
        self._names = labels.species if labels else self._fitted.seen.species

    def discrepancies(self) -> Iterator[Discrepancy]:
        series, labels = self._series, self._series.labels
        clock = labels.timeline.clock if labels else series.clocks[0]
        times, spare = (labels.timeline.times, labels.spare) if labels else (clock, {})
        context = Context(clock, series.durations[0] > 0, times, spare)
        counts = [self._counts(place) for place in range(series.prey + 1)]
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
        return "r" if self._series.prey == 1 else f"r{place + 1}"

    def _counts(self, place: int) -> Column:
        fitting, growth, is_predator = self._fitting, self._growth(place), place == self._series.prey
        missing = f"a covariate, as in --vary {growth}=COLUMN"
        lag = "--recruit-lag" if is_predator and self._fitted.web.response.feeds_predator else missing
        may_be_tallies = self._series.has_whole_counts and not fitting.has_counts
        removals = f"--{'predator' if is_predator else 'prey'}-removed"
        remedies = {
            "autocorrelation": lag,
            "alternation": "--counting-error estimated" if fitting.counting_error == "none" else "",
            "outlier": "looking for a slip in the table, or for an event such as a release",
            "delay": lag,
            "cycles": "--recruit-lag, or a season in --vary",
            "trend": _vary(growth, "time"),
            "seasons": f"--vary '{growth}=season({{period}})'",
            "shape": "--candidates extended" + ("" if fitting.self_limitation else " with --self-limitation"),
            "scatter_when_low": "--counting-error poisson, if these are animals counted" if may_be_tallies else "",
            "unused_column": f"{{column}} (or {removals}, for a harvest) unless that column comes from the counts",
        }
        logs = np.concatenate([each.log_abundance[..., place] for each in (self._series, self._replicas.series)])
        keys = count_keys(self._fitted.seen.species[place], self._series)
        return series_checks.column_from(self._parts, repr(self._names[place]), keys, remedies, place, logs)

    def _samples(self) -> Iterator[Column]:
        prey, series = self._series.prey, self._series
        remedies = {
            "trend": _vary("c", "time"),
            "seasons": "--vary 'c=season({period})'",
            "autocorrelation": "a covariate, as in --vary c=COLUMN",
            "unused_column": "{column}",
        }

        def column(name: str, keys: Sequence[str], sample: str, is_counted: bool) -> Column:
            can_widen = is_counted and sample not in (self._fitting.overdispersed or ())
            own = remedies | {"overdispersion": f"--overdispersed {sample}" if can_widen else ""}
            return series_checks.column_from(self._parts, name, keys, own)

        for i in range(1, prey + 1) if self._fitted.seen.uses.kills else ():
            keys = [f"kills{i}", f"rate{i}"]
            yield column(f"the kill rate of {self._names[i - 1]!r}", keys, "kills", series.kills is not None)
        for i in range(1, prey) if self._fitted.seen.uses.diet else ():
            name = "the diet" if prey == 2 else f"part {i} of the diet"
            yield column(name, [f"items{i}", f"diet contrast {i}"], "diet", series.items is not None)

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
        """In deviance. The response can stand in for a limit on the predator, and leave little in the residuals."""
        fitted = self._fitted
        rivals = (limited_predator(each, fitted) for each in (self._series, self._replicas.series))
        own, simulated = (solver.solution(rival).best.cost for solver, rival in rivals)
        own_cost = fitted.seen.constant - fitted.row["loglik"]
        lead = 2 * np.r_[own_cost - own, self._replicas.refitted.optima.cost - simulated]
        return np.where(np.isfinite(lead), lead, np.nan)

    def _of_kills(self, counts: Sequence[Column]) -> Iterator[Discrepancy]:
        """The kills set c, so counts that want another c leave residuals that follow the share killed."""
        for place, column in enumerate(counts):
            killed = self._in_each_step(f"g{place + 1}")
            z = Residuals(column.residuals, np.exp(column.states[..., place : place + 1])).z(killed)
            finding = (
                f"the counts of {column.name} fall by {'more' if z[0] < 0 else 'less'} than the kills would make them"
            )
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
        """[series, row]: one of the web's named expressions, at the estimates, in the step that ends at the row."""
        states = np.exp(np.concatenate([part.states for part in self._parts]))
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
