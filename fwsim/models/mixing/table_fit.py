"""The mixing model's side of `fwsim fit`."""

import functools
import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import pyarrow as pa

from fwsim.models.analysis import Request
from fwsim.models.bayes.draws import Health
from fwsim.models.bayes.model import PosteriorFit, within_limit
from fwsim.models.check_columns import with_check_columns
from fwsim.models.glossary import CANDIDATE, WEIGHT, Term
from fwsim.models.meanings import Meaning, Methods
from fwsim.models.mixing import comparison, conclusion, contrasts, export, plot, remarks, sheets
from fwsim.models.mixing.diet_table import plan_diet_table
from fwsim.models.mixing.diets import DietDraws, Reporting, combined_sources, prior_parameters
from fwsim.models.mixing.effects import values_asked_for
from fwsim.models.mixing.fitter import Fit, has_covariance
from fwsim.models.mixing.idle import idle_options
from fwsim.models.mixing.meanings import MEANINGS, methods_of
from fwsim.models.mixing.pilot import pilot_study
from fwsim.models.mixing.predictions import predictions_of
from fwsim.models.mixing.predictive import Check
from fwsim.models.mixing.reader import read_mixture, read_tables, refusal
from fwsim.models.mixing.result import Problem, Result, solve
from fwsim.models.mixing.settings import dirichlet_weights, effect_parameters, priors_for
from fwsim.models.predictions import Prediction
from fwsim.models.table_fit import Group, Panel, with_labels
from fwsim.tables.sheet import Sheet, fixed
from fwsim.tables.table import Key, Table

log = logging.getLogger(__name__)

_Group: TypeAlias = Group[Problem, Result]
_PRIOR_DRAWS = 20_000
_MOST_CONTRASTS = 50_000


class MixingFit(PosteriorFit[Problem, Result]):
    overview_headings = ("source", "median", "lower", "upper")

    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        options = self.options
        self.tables = read_tables(request)
        effects, sources = self.tables.effects, self.tables.sources.names
        self.priors = priors_for(options, effect_parameters(effects.fixed, effects.random, effects.continuous))
        self.alpha = dirichlet_weights(options, sources)
        combined = combined_sources(options.combine, sources)
        at = values_asked_for(options.at, effects.continuous)
        self.reporting = Reporting(combined, at, each_consumer=not options.compares)
        self.candidates = [tuple(effects.names)]
        if options.compares:
            self.candidates = comparison.choose_candidates(effects.names, options.candidates, effects.random)
            comparison.require_arviz()
        self.diet_table = plan_diet_table(request, self.tables, list(combined))
        if options.contrasts_out is not None:
            request.check_output(options.contrasts_out)
        if options.draws_out is not None:
            request.check_output(options.draws_out, [export.NETCDF])
            export.require_writer(options.draws_out)

    def split(self) -> dict[Key, Table]:
        return within_limit(self.tables.consumers.split(self.request.by))

    def read(self, rows: Table, key: Key) -> Problem:
        whole = read_mixture(rows, self.tables).coded(self.options.coding)
        needed = 1
        if self.options.compares:
            needed = 2
            _require_comparable(rows)
        fittable, faults = {}, {}
        for candidate in self.candidates:
            name = comparison.name_of(candidate)
            mixture = whole.with_only(candidate)
            if fault := refusal(mixture, self.options):
                faults[name] = fault
            else:
                fittable[name] = mixture
        if len(fittable) < needed:
            first = next(iter(faults.values()))
            raise rows.unfit(first.status, None, str(first))
        return Problem(rows, fittable, {name: str(fault) for name, fault in faults.items()})

    def steps(self, data: Problem) -> int:
        return super().steps(data) * len(data.mixtures)

    def fit(self, data: Problem) -> Result:
        return solve(data, self.options, self.priors, self.reporting, self.advance, self.request.checks)

    def health(self, result: Result) -> list[Health]:
        return [result.fit.health]

    def tabulate(self, group: _Group) -> pa.Table:
        """Return a row for each diet and source, and for each candidate if they are compared."""
        result = group.result
        if result.ranking:
            return pa.concat_tables(
                _with_check(self._rows(rival.fit, {"candidate": rival.name} | rival.standing._asdict()), rival.check)
                for rival in result.ranking
            )
        lowest_p = None
        if result.check:
            lowest_p = min(result.check.p_values.values())
        table = self._rows(result.fit, {})
        table = table.append_column("check_p", pa.repeat(pa.scalar(lowest_p, pa.float64()), len(table)))
        return _with_check(table, result.check)

    def _rows(self, fit: Fit, further: dict[str, Any]) -> pa.Table:
        """Return a row for each diet and source. An effect's column is empty in a diet that leaves it out."""
        further = {"divergences": fit.health.divergences, "status": fit.health.status} | further
        effects = self.tables.effects
        keys, rows = [], []
        for diet in fit.diets:
            labels = zip(fit.mixture.effects, diet.place.labels(fit.mixture), strict=True)
            texts = {effect: str(label) for effect, label in labels if label is not None}
            for source, share in diet.shares.items():
                keys.append([texts.get(effect) for effect in effects.names])
                rows.append({"source": source, **share._asdict(), **further})
        table = with_labels(pa.Table.from_pylist(rows), effects.names, keys)
        for place in range(len(effects.factors), len(effects.names)):
            table = table.set_column(place, table.column_names[place], table[place].cast(pa.float64()))
        return table

    def conclusion(self, group: _Group) -> str:
        return self.sampling_verdict([group]) + conclusion.conclusion(group.result, self.priors)

    def doubts(self, group: _Group) -> Iterator[str]:
        return conclusion.doubts(group.result)

    def joint_conclusion(self, groups: Sequence[_Group]) -> str:
        return self.sampling_verdict(groups) + conclusion.joint_conclusion([group.result for group in groups])

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        return sheets.result_sheets(group.result, self.options.error)

    def overview_rows(self, group: _Group) -> Iterator[list[str]]:
        fit = group.result.fit
        for diet in fit.main_diets:
            for source, share in diet.shares.items():
                name = contrasts.joined(diet.place.title(fit.mixture), source)
                yield [name, *(fixed(value, 3) for value in share.interval)]

    def overview_note(self, groups: Sequence[_Group]) -> str:
        return "Each estimate is a source's share of the diet, from 0 to 1."

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from remarks.fit_remarks(group.data, group.result, self.options.error, self.priors)

    def terms(self) -> Iterable[Term]:
        return [*super().terms(), CANDIDATE, WEIGHT]

    def meaning(self, group: _Group, name: str) -> Meaning | None:
        if name in group.result.fit.draws.parts:
            return Meaning(f"share of {name} in the diet")
        return MEANINGS.get(name)

    def methods(self, group: _Group) -> Methods:
        return methods_of(group.result, self.tables, self.options, self.priors)

    def predictions(self, group: _Group) -> Iterator[Prediction]:
        result = group.result
        candidate = "mixing"
        if result.ranking:
            candidate = result.ranking[0].name
        return predictions_of(result.fit, result.sampled, candidate)

    def idle_options(self, groups: Sequence[_Group]) -> dict[str, str]:
        fitted = [mixture for group in groups for mixture in group.data.mixtures.values()]
        idle = dict(idle_options(fitted, self.tables, self.options))
        fits = [*_fits(groups).values(), *(rival.fit for group in groups for rival in group.result.ranking)]
        if self.options.mode_starts and all(fit.peaks == 1 for fit in fits):
            idle["mode_starts"] = "no second peak was found"
        return idle

    def pilot_study(self, group: _Group) -> dict[str, Any]:
        return pilot_study(group.result.fit, self.options)

    def overview(self, groups: Sequence[_Group]) -> Iterator[Sheet]:
        yield from super().overview(groups)
        note = (
            "The groups were fitted separately, so the error in any sources that they share does not cancel. "
            "--fixed fits them together, and sees a difference better."
        )
        yield from sheets.differences(list(contrasts.between_fits(_fits(groups))), note)
        mixture = groups[0].result.fit.mixture
        yield sheets.model_sheet(self.tables, mixture, self.options, has_covariance(mixture, self.options))
        yield from sheets.kruskal_wallis(self.tables)

    def common_remarks(self, groups: Sequence[_Group]) -> Iterator[str]:
        by_group = (remarks.cautions(group.result.fit.mixture, self.options) for group in groups)
        yield from dict.fromkeys(itertools.chain.from_iterable(by_group))
        yield from super().common_remarks(groups)

    def panels(self, groups: Sequence[_Group]) -> Iterator[Panel]:
        def prior(fit: Fit) -> DietDraws:
            drawn = prior_parameters(fit.mixture, self.alpha, self.priors, _PRIOR_DRAWS)
            return DietDraws(fit.mixture, drawn, self.reporting.combined)

        fits = _fits(groups)
        yield "", functools.partial(plot.plot_spaces, mixtures={name: fit.mixture for name, fit in fits.items()})
        yield "", functools.partial(plot.plot_shares, fits=fits, prior_of=prior)
        for name, fit in fits.items():
            for covariate in fit.mixture.covariates:
                yield name, functools.partial(plot.plot_curves, fit=fit, covariate=covariate)

    def further_tables(self, groups: Sequence[_Group]) -> Iterator[tuple[Any, pa.Table | bytes]]:
        options, fits = self.options, _fits(groups)
        if self.diet_table:
            yield options.diet_out, self.diet_table.filled({group.key: group.result for group in groups})
        if options.contrasts_out is not None:
            yield options.contrasts_out, _contrasts_table(fits)
        if options.draws_out is not None:
            shares = sum(len(diet.shares) for fit in fits.values() for diet in fit.printed_diets)
            if shares * options.chains * options.draws > export.MOST_NUMBERS:
                log.warning(
                    "--draws-out is not written: it would hold over %s numbers. Fit fewer groups.",
                    f"{export.MOST_NUMBERS:,}",
                )
            else:
                yield options.draws_out, export.draws_file(options.draws_out, fits, options.error)


def _require_comparable(rows: Table) -> None:
    message = f"a comparison takes 2 to {comparison.MOST_CONSUMERS:,} consumers."
    if len(rows) < 2:
        raise rows.unfit("too_few_rows", None, message)
    if len(rows) > comparison.MOST_CONSUMERS:
        raise rows.unfit("too_many_rows", None, message)


def _with_check(table: pa.Table, check: Check | None) -> pa.Table:
    if check is None:
        return with_check_columns(table, None, None)
    return with_check_columns(table, check.p_fit, " ".join(check.failures))


def _fits(groups: Sequence[_Group]) -> dict[str, Fit]:
    return {group.title: group.result.fit for group in groups}


def _contrasts_table(fits: dict[str, Fit]) -> pa.Table:
    rows = [contrast._asdict() for contrast in itertools.islice(contrasts.every_contrast(fits), _MOST_CONTRASTS + 1)]
    if len(rows) > _MOST_CONTRASTS:
        log.warning("--contrasts-out has only the first %s differences.", f"{_MOST_CONTRASTS:,}")
    sizes = [len(fits), *(len(factor.levels) for fit in fits.values() for factor in fit.mixture.factors.values())]
    if max(sizes) > contrasts.MOST_GROUPS:
        log.warning("--contrasts-out has no pairs from a column of over %d groups.", contrasts.MOST_GROUPS)
    return pa.Table.from_pylist(rows[:_MOST_CONTRASTS])
