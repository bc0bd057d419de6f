"""`fwsim fit foodweb`: fits the candidates to a user's series, and gathers all that is said and saved about them."""

import functools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fwsim.host import quoted_for_shell
from fwsim.models import derived, glossary, sampled
from fwsim.models.analysis import Request
from fwsim.models.averaging import Average
from fwsim.models.base import OK, Row
from fwsim.models.checks import Checked
from fwsim.models.feeding.covariates import as_the_table_has_them
from fwsim.models.foodweb import (
    answers,
    checks,
    diagnoses,
    futures,
    grouping,
    idle,
    meanings,
    methods,
    pilot,
    predation,
    predictions,
    quantities,
    reading,
    remarks,
    replicas,
    term_remarks,
)
from fwsim.models.foodweb.answers import Disagreement
from fwsim.models.foodweb.export import Export
from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.responses import species_names
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.terms import Term
from fwsim.models.meanings import Meaning, Methods
from fwsim.models.predictions import Prediction
from fwsim.models.ranked import Ranking, contenders, leaders, ranked
from fwsim.models.rows import fit_rows, schema_for
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Canvas, Group, Size
from fwsim.models.time_series.fitted import Drawn, step_word
from fwsim.models.time_series.scenarios import Lever
from fwsim.models.time_series.table_fit import TimeSeriesFit, is_poorly_known, on_poorly_known
from fwsim.statespace.refitting import Refitted
from fwsim.tables import Table
from fwsim.tables.sheet import Sheet, all_listed
from fwsim.tables.timeline import Timeline

log = logging.getLogger(__name__)

_MOST_TOLD_IN_FULL = 2  # data models
_Group = Group[Series, Ranking]


class SeriesFit(TimeSeriesFit[Series, Fitted]):
    def __init__(self, model: Any, request: Request) -> None:
        super().__init__(model, request)
        if path := self.options.save_equations:
            if Path(path).suffix.lower() not in (".yaml", ".yml"):
                raise SettingError("save_equations", "the name must end in .yaml or .yml.")
            for file in (Path(path), _table_beside(path)):
                if file.exists():
                    raise SettingError("save_equations", f"{file} exists, and may hold your edits. Give another name.")
                request.check_output(file, [".yaml", ".yml"])
            if len(request.groups()) > 1:
                raise SettingError("save_equations", "it takes one data set, and --by made several. Fit one alone.")

    def fitting_for(self, table: Table) -> FoodWebFitting:
        """Settle how to fit the table. The fitter gets no derived quantities, since `examined` adds them later."""
        vary = as_the_table_has_them(table, Term, self.options.vary)
        self.options = self.options.model_copy(update={"vary": vary})
        return reading.fitting_for(table, self.options).model_copy(update={"derived": False})

    def read_series(self, rows: Table) -> Series:
        return reading.read(rows, self.options)

    def batch(self, data_sets: Sequence[Series]) -> Iterator[tuple[list[int], Series]]:
        alike: dict[tuple[int, object], list[int]] = {}
        for position, series in enumerate(data_sets):
            alike.setdefault((series.log_abundance.shape[1], series.kinds), []).append(position)
        for (length, _), positions in alike.items():
            size = min(self.model.chunk_size, grouping.series_in_a_batch(length))
            for first in range(0, len(positions), size):
                in_batch = positions[first : first + size]
                yield in_batch, Series.join([data_sets[position] for position in in_batch])

    def new_fitted(self, data: Series, row: Row) -> Fitted:
        return Fitted(data, row, self.fitting)

    def refit(self, fitted: Fitted, values: Mapping[str, float]) -> Refitted | None:
        return replicas.refit(fitted, values)

    def timeline(self, data: Series) -> Timeline:
        return data.named.timeline

    def levers(self, data: Series) -> list[Lever]:
        options, species = self.options, data.named.species
        columns = {name: f"{state}_removed" for name, state in zip(species, species_names(data.prey), strict=True)}
        columns |= zip(species, options.prey_removed or (), strict=False)
        if options.predator_removed:
            columns[species[-1]] = options.predator_removed
        return futures.levers(data, self.fitting.terms, columns)

    def quantity_names(self, data: Series) -> list[str]:
        return quantities.names(data.prey)

    def bands(self, fitted: Fitted) -> Iterator[Drawn]:
        return predictions.bands(fitted)

    def comparisons(self, fitted: Fitted) -> Iterator[Prediction]:
        return predictions.comparisons(fitted)

    def meaning(self, group: _Group, name: str) -> Meaning | None:
        return meanings.meaning_in(group.data, name, self._responses)

    def data_model_words(self, name: str) -> str:
        return meanings.data_model_words(name)

    def terms(self) -> Iterator[glossary.Term]:
        yield from super().terms()
        yield from meanings.glossary_terms(self._responses)

    @functools.cached_property
    def _responses(self) -> list[str]:
        return [candidate.response.name for candidate in self.fitting.chosen]

    def methods_of_fitting(self, data: Series) -> Methods:
        return methods.of_a_table(data, self.fitting, self.request.checks)

    def answers(self, group: _Group, quantities: Mapping[str, Average]) -> Iterator[str]:
        series, best = group.data, self.main_fits(group)[0]
        *prey, predator = series.named.species
        headings = dict(zip(species_names(series.prey), series.named.species, strict=True))
        most_seen = np.fmax.reduce(futures.counted(series))
        most_seen[np.isin(list(headings), self.fitting.index or [])] = np.nan
        losses = answers.losses(quantities, prey, most_seen.tolist())
        if not losses:
            if "predation_rate1" in quantities:
                yield "There is no kill rate to give, since nothing is killed in the candidates that have support."
            return
        yield from answers.on_losses(losses, predator, step_word(series.named.timeline))
        poorly_known = [f"share of {found.prey} killed" for found in losses if is_poorly_known(found.share)]
        if DATA_MODELS[best["data_model"]].kills:
            yield from on_poorly_known(poorly_known)
            yield from map(answers.on_disagreement, self._disagreements(group, quantities))
        else:
            yield from on_poorly_known(poorly_known, " without kills")
            yield "No kills were used, so these are the kills that would account for the changes in the counts."
        if unscaled := self.fitted(series, best).problem.unscaled:
            names = [heading for species, heading in headings.items() if species in unscaled]
            yield f"Numbers of {all_listed(names)} are in the units of an index."

    def _disagreements(self, group: _Group, quantities: Mapping[str, Average]) -> Iterator[Disagreement]:
        """Compare the quantities with those from the fullest data model that has no kills."""
        without_kills = [fits for name, fits in ranked(group.result.rows).items() if not DATA_MODELS[name].kills]
        if without_kills:
            inferred = derived.averages(without_kills[-1], list(quantities))
            yield from answers.disagreements(quantities, inferred, group.data.named.species[:-1])

    def checked(self, data: Series, best: Row, rows: Sequence[Row]) -> Checked:
        checked = checks.check(self.fitted(data, best))
        self.advance(1)
        return checked

    def _with_predation(self, series: Series, ranking: Ranking) -> Ranking:
        """Add the test of predation, and doubt any winner that it, or a predator that limits itself, undermines."""
        best_fits = leaders(ranking.rows)
        if not (self.request.checks and best_fits):
            return ranking.with_numbers({predation.COLUMN: [None] * len(ranking.rows)})
        test = predation.tested(series, self.fitting)
        findings = [predation.on_test(test, has_diets_or_kills=self.fitting.data_models != ["abundance"])]
        doubted = set()
        if test is None or not test.is_found:
            doubted.add("abundance")
        for best in best_fits:
            if rival := predation.limited_rival(self.fitted(series, best)):
                doubted.add(best["data_model"])
                if best is best_fits[-1]:
                    findings.append(predation.on_limited_rival(rival))
        ranking = replace(ranking, findings=findings, doubted=frozenset(doubted))
        p = test.p if test else None
        return ranking.with_numbers({predation.COLUMN: [p] * len(ranking.rows)})

    def examined(self, data: Series, ranking: Ranking) -> Ranking:
        return super().examined(data, self._with_predation(data, ranking))

    def is_quoted(self, data: Series, data_model: str, ranking: Ranking) -> bool:
        """Of many data models, the text gives the fullest, and says if the fullest without kills disagrees with it."""
        best = leaders(ranking.rows)
        if len(self.fitting.data_models) <= _MOST_TOLD_IN_FULL or not best or data_model == best[-1]["data_model"]:
            return True
        by_data_model = ranked(ranking.rows)
        if [data_model] != [name for name in by_data_model if not DATA_MODELS[name].kills][-1:]:
            return False
        compared = contenders(by_data_model[data_model]) + contenders(by_data_model[best[-1]["data_model"]])
        return answers.may_disagree([self.fitted(data, row).quantities(None) for row in compared], data.prey)

    def further_tables(self, groups: Sequence[_Group]) -> Iterator[tuple[Any, pa.Table | bytes]]:
        if not (path := self.options.save_equations):
            return
        if not (best := leaders(groups[0].result.rows)):
            log.warning("--save-equations: every fit failed, so there is nothing to write.")
            return
        export = Export(self.fitted(groups[0].data, best[-1]), self.request.table, not self.options.species)
        if export.columns:
            yield _table_beside(path), export.own_table()
            command = f"{quoted_for_shell(_table_beside(path))} --site stretch"
        else:
            words = [self.request.table.name]
            for flag, columns in (("--time", self.options.time or ()), ("--site", self.options.site or ())):
                words += [word for column in columns for word in (flag, column)]
            command = " ".join(map(quoted_for_shell, words))
        yield path, export.text(Path(path), command).encode()
        if path not in self.written:
            return
        log.info("Wrote %s. To fit it: fwsim fit %s %s", path, quoted_for_shell(path), command)
        for difference in export.differences:
            log.warning("%s is not quite the model that was fitted. %s", path, difference)

    def conclusion(self, group: _Group) -> str:
        paragraphs = [super().conclusion(self._told_in_full(group))]
        rows = group.result.rows
        if best_fits := leaders(rows):
            *from_less_data, best = best_fits
            if len(self.fitting.data_models) > _MOST_TOLD_IN_FULL and from_less_data:
                paragraphs.append(remarks.on_other_data_models(best, from_less_data))
        if wider := diagnoses.wider_bounds(rows, self.fitting):
            for found in diagnoses.deciding_bounds(rows, self._refit(group.data, wider), self.fitting):
                paragraphs.append(remarks.on_deciding_bound(group.data, found))
        return "\n".join(paragraphs)

    def verdict(self, group: _Group, fits: Sequence[Row]) -> str:
        paragraphs = [super().verdict(group, fits)]
        if fits[0] in leaders(group.result.rows)[-1:]:  # what follows is said once, for the data model that uses most
            paragraphs += remarks.on_sds_at_zero(group.data, fits[0])
            paragraphs += sampled.doubts(fits)
        return "\n".join(paragraphs)

    def effects(self, group: _Group) -> Iterator[str]:
        of_predation = " ".join(super().effects(group))
        of_terms = " ".join(term_remarks.effects(group.data, group.result.rows))
        yield "\n".join(filter(None, [of_predation, of_terms]))

    def _told_in_full(self, group: _Group) -> _Group:
        """Return the fits to describe in full. If there are many data models, those are of the one that uses most."""
        rows = group.result.rows
        if len(self.fitting.data_models) <= _MOST_TOLD_IN_FULL or not (best := leaders(rows)):
            return group
        fullest = [row for row in rows if row["data_model"] == best[-1]["data_model"]]
        return replace(group, result=replace(group.result, rows=fullest))

    def _refit(self, series: Series, fitting: FoodWebFitting) -> list[Row]:
        fits = list(self.model.fit(series, fitting))
        return list(fit_rows(self.model, fits, np.ones(1, np.int64), schema_for(self.model, fits)).to_pylist())

    def sheets(self, group: _Group) -> Iterator[Sheet]:
        in_full = self._told_in_full(group)
        for fits in ranked(group.result.rows).values():
            ranking, *details = self.ranking_sheets(group, fits)
            yield ranking
            if fits[0] in in_full.result.rows:
                yield from details
        yield from term_remarks.sheets(group.data, group.result.rows)
        yield from remarks.kill_sheets(group.data, [self.fitted(group.data, row) for row in leaders(group.result.rows)])
        yield from self.further_sheets(group)
        yield from self.check_sheets(in_full)

    def remarks(self, group: _Group) -> Iterator[str]:
        yield from sampled.remarks(group.result.rows)
        yield from remarks.remarks(group.data, group.result.rows, self.fitting, self.options)
        yield from super().remarks(self._told_in_full(group))

    def idle_options(self, groups: Sequence[_Group]) -> dict[str, str]:
        return super().idle_options(groups) | idle.options([group.data for group in groups], self.fitting)

    def plot(self, figure: Canvas, group: _Group) -> Size:
        from fwsim.models.foodweb.plot import MOST_FITS, plot_fits

        fits = [self.fitted(group.data, row) for row in self.main_fits(group)[:MOST_FITS] if row["status"] == OK]
        return plot_fits(figure, group.data, fits, self.fitting)

    def pilot_blocks(self, group: _Group) -> Mapping[str, Any]:
        return pilot.study_blocks(group.data, group.result.rows, self.fitting)


def _table_beside(path: str) -> Path:
    return Path(path).with_name(f"{Path(path).stem}_table.csv")
