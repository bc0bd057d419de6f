"""Writes a fit as a file of equations, for --save-equations.

The file reads the user's own table where it can. Where the fit needs columns that the table lacks, such as a season
or a lag, they are written to a table beside it.
"""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import yaml

from fwsim.errors import InputError
from fwsim.host import quoted_for_shell
from fwsim.models.foodweb.bounds import is_fixed
from fwsim.models.foodweb.estimates import is_sd
from fwsim.models.foodweb.fitted import Fitted
from fwsim.models.foodweb.surveys.observations import Observations
from fwsim.models.foodweb.web import DURATION, removed_column
from fwsim.numerics import Array
from fwsim.statespace.parser import NAME
from fwsim.tables import Table

_SD_BOUNDS = (1e-3, 10.0)


class Export:
    """The best candidate alone: the effects that it lacks are left out."""

    def __init__(self, fitted: Fitted, table: Table, can_use_table: bool) -> None:
        self._fitted, self._table, self._seen = fitted, table, fitted.seen
        self._web = fitted.web.with_terms(fitted.candidate.terms)
        self.differences: list[str] = []  # from the likelihood that was fitted
        self.columns: dict[str, Array] = {}  # for a table of its own, if one is needed
        self._uses_table = can_use_table and self._has_plain_rows()
        try:
            self.sections = self._sections()
        except _NotInTableError:
            self._uses_table = False
            self.sections = self._sections()

    def _has_plain_rows(self) -> bool:
        """Each step is one row of the table, and each is used."""
        series, steps = self._seen.series, self._seen.steps
        assert series.labels is not None
        rows = series.labels.timeline.row
        is_whole = rows.shape[1] == 1 and (rows >= 0).all() and len(rows) == len(self._table)
        return bool(is_whole and series.is_even and steps.has_covariates.all())

    def _sections(self) -> dict[str, object]:
        self.differences, self.columns, self._inputs = [], {}, list[str]()
        web, let = self._web, dict(self._input_lets())
        states = {name: {"next": median, "sd": sd} for name, (median, sd) in web.moves.items()}
        for place, name in enumerate(list(states)[web.prey + 1 :], web.prey + 1):
            states[name]["start"] = f"lognormal({np.exp(np.nanmedian(self._fitted.log_states[:, place])):.4g}, 1)"
            self._differ("The first steps are predicted, from a guess at the recruits that were waiting.")
        observe = dict(self._observations())
        text = " ".join(
            [*web.let.values(), *observe.values(), *(f"{own['next']} {own['sd']}" for own in states.values())]
        )
        names = [name for name in self._fitted.values if self._spelled(name) in NAME.findall(text)]
        sections: dict[str, object] = {"parameters": {self._spelled(name): self._bounds(name) for name in names}}
        sections |= {"inputs": self._inputs, "let": let | web.let, "states": states, "observe": observe}
        if held := [name for name in names if is_fixed(self._seen.fitting, name)]:
            sections["candidates"] = {"as_fitted": {self._spelled(name): self._fitted.values[name] for name in held}}
        self.estimates = {self._spelled(name): self._fitted.values[name] for name in names}
        return {key: value for key, value in sections.items() if value}

    def _spelled(self, parameter: str) -> str:
        return self._web.spelled.get(parameter, parameter)

    def _bounds(self, name: str) -> list[float]:
        box, value = self._fitted.problem.box, self._fitted.values[name]
        place = box.coordinates.names.index(name)
        low, high = box.natural_lower[0, place], box.natural_upper[0, place]
        if low == high:
            low, high = (value - 1, value + 1) if self._web.is_signed(name) else (value / 100, value * 100)
        elif is_sd(name):
            low, high = max(low, min(_SD_BOUNDS[0], value / 10)), min(high, _SD_BOUNDS[1])
        return [float(f"{low:.4g}"), float(f"{high:.4g}")]

    def _differ(self, difference: str) -> None:
        if difference not in self.differences:
            self.differences.append(difference)

    # Columns

    def _heading(self, name: str, values: Array, must_be_a_name: bool = False) -> str:
        """That of the table's column with these values, or else `name`, in a table of its own."""
        if not self._uses_table:
            self.columns[name] = values
            return name
        if heading := self._find(values, must_be_a_name):
            return heading
        raise _NotInTableError

    def _find(self, values: Array, must_be_a_name: bool) -> str | None:
        assert self._seen.series.labels is not None
        for heading in self._table.roles:
            if must_be_a_name and (not NAME.fullmatch(heading) or heading in (*self._web.moves, *self._fitted.values)):
                continue
            with contextlib.suppress(InputError):  # it holds no numbers
                own = self._seen.series.labels.timeline.mean(self._table.numbers(heading))
                if np.allclose(own, values, rtol=1e-9, atol=0, equal_nan=True):
                    return heading
        return None

    def _input(self, name: str, values: Array) -> str:
        """A number, if it never changes and the user's table has no such column."""
        is_constant = np.nanmax(values) - np.nanmin(values) <= 1e-6 * abs(np.nanmax(values))
        if is_constant and not (self._uses_table and self._find(values, must_be_a_name=True)):
            return f"{np.nanmax(values):.6g}"
        heading = self._heading(name, values, must_be_a_name=True)
        if heading not in self._inputs:
            self._inputs.append(heading)
        return heading

    def _input_lets(self) -> Iterator[tuple[str, str]]:
        web, seen, series = self._web, self._seen, self._seen.series
        needed = {} if web.is_even else {DURATION: self._input(DURATION, seen.columns[DURATION][0])}
        for name in map(removed_column, web.removed):
            assert series.removed is not None
            given = series.removed[0, :, seen.species.index(name.removesuffix("_removed"))]
            needed[name] = self._input(name, given if seen.fitting.removal_timing == "start" else seen.columns[name][0])
        for effect in web.effects:
            name, term, centre = web.spelled[effect.column], effect.term, effect.term.centre(series)
            if centre is None or term.transform == "lag":
                needed[name] = self._input(name, seen.columns[effect.column][0])
                continue
            values = np.nan_to_num(series.covariates[term.key][0], nan=centre[0])
            column = self._input(name.replace("x.", "raw.", 1), values)
            needed[name] = (
                f"log({column} / {centre[0]:.10g})" if term.transform == "log" else f"{column} - {centre[0]:.10g}"
            )
        return ((name, text) for name, text in needed.items() if name != text)

    # Observations

    def _observations(self) -> Iterator[tuple[str, str]]:
        for j in range(self._web.prey + 1):
            yield from self._counts(j)
        if self._seen.uses.diet:
            yield from self._diet()
        for i in range(1, self._web.prey + 1) if self._seen.uses.kills else ():
            yield self._kills(i)

    def _counts(self, j: int) -> Iterator[tuple[str, str]]:
        seen, name, columns = self._seen, self._seen.species[j], self._seen.columns
        counted = self._web.after_removal(name) if seen.fitting.removal_timing == "end" else name
        if seen.fitting.has_counts:
            for k in range(seen.series.counts.shape[2]):
                suffix = f"_{k + 1}" if k else ""
                effort = np.ones(1) if seen.series.survey_effort is None else seen.series.survey_effort[0, :, k, j]
                mean = f"{self._input(f'{name}_effort{suffix}', effort)} * {counted}".removeprefix("1 * ")
                yield (
                    self._heading(name + suffix, columns[f"{name} count {k}"][0]),
                    self._count_of(mean, f"count_phi_{name}"),
                )
            return
        if f"{name} zeros" in columns:
            self._differ("A count of 0 is left out, and not taken to be below a detection limit.")
        if f"{name} count" not in columns:
            if np.isnan(seen.series.log_abundance[0, :, j]).any() and not seen.integrates:
                self._differ("A missing count is integrated out, so that more steps are used.")
            logs = seen.series.log_abundance[0] if counted == name else self._fitted.problem.data.known[0]
            yield self._heading(name, np.exp(logs[:, j])), f"exact({name})"
            return
        if f"{name} scatter" in columns:
            self._differ("Repeat counts are given as their weighted mean.")
        logs, sd = columns[f"{name} count"][0], self._input(f"{name}_sd", columns[f"{name} sd"][0])
        if f"abundance_sd_{name}" in seen.sds:
            sd = f"{sd} * abundance_sd_{name}".removeprefix("1 * ")
        yield self._heading(name, np.exp(logs)), f"lognormal({counted}, {sd})"

    def _count_of(self, mean: str, phi: str) -> str:
        return f"negative_binomial({mean}, {phi})" if phi in self._seen.sds else f"poisson({mean})"

    def _diet(self) -> Iterator[tuple[str, str]]:
        """Each is in the row that starts its step."""
        seen, prey = self._seen, self._web.prey
        eaten = [f"eaten{i}" for i in range(1, prey + 1)]
        if seen.series.shared_diet_error is not None:
            self._differ("The error that all diets share is left out, so its intervals will be too narrow.")
        for k in range(1, prey):
            if f"diet contrast {k}" in seen.columns:
                logs = f"{' + '.join(f'log({each})' for each in eaten[:k])} - {k} * log({eaten[k]})"
                sd = "sigma_diet" if "sigma_diet" in seen.sds else self._input("diet_sd", seen.columns["diet sd"][0])
                mean = f"{math.sqrt(2 / (k * (k + 1))):.10g} * ({logs})"
                yield self._heading(f"diet_contrast{k}", seen.columns[f"diet contrast {k}"][0]), f"normal({mean}, {sd})"
                if prey > 2:
                    self._differ("The log-likelihood of the diets lacks a constant.")
            else:
                yield self._items(seen, k, f"{eaten[k - 1]} / ({' + '.join(eaten[k - 1 :])})")

    def _items(self, seen: Observations, k: int, chance: str) -> tuple[str, str]:
        size = self._fitted.values["diet_dispersion"] ** -2 if "diet_dispersion" in seen.sds else 1.0
        items, trials = (size * seen.columns[name][0] for name in (f"items{k}", f"items from {k}"))
        if "diet_phi" in seen.sds or not np.allclose(items, np.rint(items), equal_nan=True):
            self._differ("Diets are whole numbers of items, with no overdispersion.")
        sample = self._input(f"items_from{k}", np.rint(trials))
        return self._heading(f"items{k}", np.rint(items)), f"binomial({sample}, {chance})"

    def _kills(self, i: int) -> tuple[str, str]:
        seen, rate = self._seen, self._web.kill_rate(i)
        if seen.series.effort is not None:
            mean = f"{self._input('effort', seen.series.effort[0])} * {rate}"
            return self._heading(f"kills{i}", seen.columns[f"kills{i}"][0]), self._count_of(mean, "kill_phi")
        self._differ("Kill rates are normal, with the same variance as before.")
        sd = f"sigma_rate * sqrt({seen.columns[f'mean rate{i}'][0, 0]:.6g} * {rate})"
        return self._heading(f"rate{i}", seen.columns[f"rate{i}"][0]), f"normal({rate}, {sd})"

    # Files

    def own_table(self) -> pa.Table:
        """A row for each step that is used. Each unbroken stretch of them is a site."""
        steps = self._seen.steps
        is_real, age = steps.is_real[0], steps.age[0]
        columns = {"stretch": np.cumsum(is_real & (age == 0)), "time": age + 1} | self.columns
        return pa.table({name: pa.array(values[is_real], from_pandas=True) for name, values in columns.items()})

    def text(self, path: Path, command: str) -> str:
        row, labels = self._fitted.row, self._seen.series.labels
        assert labels is not None
        species = zip(self._seen.species, labels.species, strict=True)
        lines = [
            f"The food web's {row['candidate']}, as it was fitted with {row['data_model']} data. Edit it, and then:",
            f"    fwsim fit {quoted_for_shell(path)} {command}",
            f"States: {', '.join(f'{name} is {heading}' for name, heading in species)}.",
            f"The log-likelihood was {row['loglik']:.2f}, at:",
            *(f"    {name} = {value:.6g}" for name, value in self.estimates.items()),
            *(f"Unlike that fit: {each}" for each in self.differences),
        ]
        comments = "".join(f"# {''.join(each if each.isprintable() else ' ' for each in line)}\n" for line in lines)
        return comments + yaml.dump(self.sections, Dumper=_Dumper, sort_keys=False, width=math.inf, allow_unicode=True)


class _NotInTableError(Exception):
    pass


class _Dumper(yaml.SafeDumper):
    """Writes lists in brackets."""


_Dumper.add_representer(list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True))
