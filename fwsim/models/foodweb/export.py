"""Writes a fit as a file of equations, for --save-equations.

The file reads the user's own table where it can. Where the fit needs columns that the table lacks, such as a season
or a lag, they are written to a table beside it.
"""

import contextlib
import itertools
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
from fwsim.models.foodweb.web import DURATION, Effect, removed_column
from fwsim.numerics import Array
from fwsim.statespace.parser import NAME
from fwsim.tables import Table

_SD_BOUNDS = (1e-3, 10.0)


class Export:
    """The file of equations for one fit. It holds that candidate alone, without the effects that others have."""

    def __init__(self, fitted: Fitted, table: Table, can_use_table: bool) -> None:
        self._fitted = fitted
        self._table = table
        self._seen = fitted.seen
        self._web = fitted.web.with_terms(fitted.candidate.terms)
        self.differences: list[str] = []  # from the likelihood that was fitted
        self.columns: dict[str, Array] = {}  # for a table of its own, if one is needed
        self._uses_table = can_use_table and self._has_plain_rows()
        try:
            self.sections = self._sections()
        except _NotInTableError:  # start again, and write every column to a new table
            self._uses_table = False
            self.sections = self._sections()

    def _has_plain_rows(self) -> bool:
        """Whether each step is one row of the user's table, and the fit used them all."""
        series, steps = self._seen.series, self._seen.steps
        rows = series.named.timeline.row
        is_whole = rows.shape[1] == 1 and (rows >= 0).all() and len(rows) == len(self._table)
        return bool(is_whole and series.is_even and steps.has_covariates.all())

    def _sections(self) -> dict[str, object]:
        """Build the sections of the file. On the way, this notes the columns and the differences that it needs."""
        self.differences = []
        self.columns = {}
        self._inputs: list[str] = []
        let = dict(self._input_lets()) | self._web.let
        states = self._states()
        observe = dict(self._observations())

        expressions = [*self._web.let.values(), *observe.values(), *itertools.chain(*self._web.moves.values())]
        mentioned = set(NAME.findall(" ".join(expressions)))
        values = {name: value for name, value in self._fitted.values.items() if self._spelled(name) in mentioned}
        self.estimates = {self._spelled(name): value for name, value in values.items()}
        sections: dict[str, object] = {
            "parameters": {self._spelled(name): self._bounds(name) for name in values},
            "inputs": self._inputs,
            "let": let,
            "states": states,
            "observe": observe,
        }
        if held := [name for name in values if is_fixed(self._seen.fitting, name)]:
            sections["candidates"] = {"as_fitted": {self._spelled(name): values[name] for name in held}}
        return {key: section for key, section in sections.items() if section}

    def _states(self) -> dict[str, dict[str, str]]:
        states = {}
        for place, (name, (median, sd)) in enumerate(self._web.moves.items()):
            states[name] = {"next": median, "sd": sd}
            if name not in self._seen.species:  # it holds recruits that wait
                usual = np.exp(np.nanmedian(self._fitted.log_states[:, place]))
                states[name]["start"] = f"lognormal({usual:.4g}, 1)"
                self._differ("The first steps are predicted, from a guess at the recruits that were waiting.")
        return states

    def _spelled(self, parameter: str) -> str:
        return self._web.spelled.get(parameter, parameter)

    def _bounds(self, name: str) -> list[float]:
        box, value = self._fitted.problem.box, self._fitted.values[name]
        place = box.coordinates.names.index(name)
        low, high = box.natural_lower[0, place], box.natural_upper[0, place]
        if low == high and self._web.is_signed(name):
            low, high = value - 1, value + 1
        elif low == high:
            low, high = value / 100, value * 100
        elif is_sd(name):
            low, high = max(low, min(_SD_BOUNDS[0], value / 10)), min(high, _SD_BOUNDS[1])
        return [float(f"{low:.4g}"), float(f"{high:.4g}")]

    def _differ(self, difference: str) -> None:
        if difference not in self.differences:
            self.differences.append(difference)

    # Columns

    def _heading(self, name: str, values: Array, must_be_a_name: bool = False) -> str:
        """Return the heading of the user's column with these values. If a new table is written, add them as `name`."""
        if not self._uses_table:
            self.columns[name] = values
            return name
        if heading := self._find(values, must_be_a_name):
            return heading
        raise _NotInTableError

    def _find(self, values: Array, must_be_a_name: bool) -> str | None:

        for heading in self._table.roles:
            if must_be_a_name and (not NAME.fullmatch(heading) or heading in (*self._web.moves, *self._fitted.values)):
                continue
            with contextlib.suppress(InputError):  # it holds no numbers
                in_table = self._seen.series.named.timeline.mean(self._table.numbers(heading))
                if np.allclose(in_table, values, rtol=1e-9, atol=0, equal_nan=True):
                    return heading
        return None

    def _input(self, name: str, values: Array) -> str:
        """Write an input as its column's name, or as a number if it is constant and the user's table lacks it."""
        is_constant = np.nanmax(values) - np.nanmin(values) <= 1e-6 * abs(np.nanmax(values))
        if is_constant and not (self._uses_table and self._find(values, must_be_a_name=True)):
            return f"{np.nanmax(values):.6g}"
        heading = self._heading(name, values, must_be_a_name=True)
        if heading not in self._inputs:
            self._inputs.append(heading)
        return heading

    def _input_lets(self) -> Iterator[tuple[str, str]]:
        """Define each input of the web from the table's columns, unless a column already has its name."""
        web, seen = self._web, self._seen
        needed = {}
        if not web.is_even:
            needed[DURATION] = self._input(DURATION, seen.columns[DURATION][0])
        for species in web.removed:
            needed[removed_column(species)] = self._removal(species)
        for effect in web.effects:
            needed[web.spelled[effect.column]] = self._covariate(effect)
        return ((name, text) for name, text in needed.items() if name != text)

    def _removal(self, species: str) -> str:
        seen, name = self._seen, removed_column(species)
        if seen.fitting.removal_timing == "end":
            return self._input(name, seen.columns[name][0])
        assert seen.series.removed is not None
        return self._input(name, seen.series.removed[0, :, seen.species.index(species)])

    def _covariate(self, effect: Effect) -> str:
        """A plain number is centred in the equations, so that the file can read the user's own column."""
        name, term, series = self._web.spelled[effect.column], effect.term, self._seen.series
        centre = term.centre(series)
        if centre is None or term.transform == "lag":
            return self._input(name, self._seen.columns[effect.column][0])
        values = np.nan_to_num(series.covariates[term.key][0], nan=centre[0])
        column = self._input(f"raw.{name.removeprefix('x.')}", values)
        if term.transform == "log":
            return f"log({column} / {centre[0]:.10g})"
        return f"{column} - {centre[0]:.10g}"

    # Observations

    def _observations(self) -> Iterator[tuple[str, str]]:
        """Yield the heading and the distribution of each observed column."""
        for place in range(self._web.prey + 1):
            if self._seen.fitting.has_counts:
                yield from self._whole_counts(place)
            else:
                yield self._abundances(place)
        if self._seen.uses.diet:
            yield from self._diet()
        if self._seen.uses.kills:
            yield from map(self._kills, range(1, self._web.prey + 1))

    def _as_counted(self, species: str) -> str:
        if self._seen.fitting.removal_timing == "end":
            return self._web.after_removal(species)
        return species

    def _whole_counts(self, place: int) -> Iterator[tuple[str, str]]:
        """Each repeat of a count is a column of its own."""
        series, name = self._seen.series, self._seen.species[place]
        for repeat in range(series.counts.shape[2]):
            suffix = f"_{repeat + 1}" if repeat else ""
            effort = np.ones(1)
            if series.survey_effort is not None:
                effort = series.survey_effort[0, :, repeat, place]
            mean = _times(self._input(f"{name}_effort{suffix}", effort), self._as_counted(name))
            heading = self._heading(name + suffix, self._seen.columns[f"{name} count {repeat}"][0])
            yield heading, self._count_of(mean, f"count_phi_{name}")

    def _abundances(self, place: int) -> tuple[str, str]:
        """These are exact, or have a lognormal error."""
        seen, name, columns = self._seen, self._seen.species[place], self._seen.columns
        counted = self._as_counted(name)
        if f"{name} zeros" in columns:
            self._differ("A count of 0 is left out, and not taken to be below a detection limit.")
        if f"{name} count" not in columns:
            logs = seen.series.log_abundance[0, :, place]
            if np.isnan(logs).any() and not seen.integrates:
                self._differ("A missing count is integrated out, so that more steps are used.")
            if counted != name:  # the state is the abundance before the removal
                logs = self._fitted.problem.data.known[0, :, place]
            return self._heading(name, np.exp(logs)), f"exact({name})"
        if f"{name} scatter" in columns:
            self._differ("Repeat counts are given as their weighted mean.")
        sd = self._input(f"{name}_sd", columns[f"{name} sd"][0])
        if f"abundance_sd_{name}" in seen.sds:
            sd = _times(sd, f"abundance_sd_{name}")
        return self._heading(name, np.exp(columns[f"{name} count"][0])), f"lognormal({counted}, {sd})"

    def _count_of(self, mean: str, phi: str) -> str:
        if phi in self._seen.sds:
            return f"negative_binomial({mean}, {phi})"
        return f"poisson({mean})"

    def _diet(self) -> Iterator[tuple[str, str]]:
        """A diet of K prey is K − 1 columns. In the file, it stands in the row that starts its step."""
        seen, prey = self._seen, self._web.prey
        eaten = [f"eaten{i}" for i in range(1, prey + 1)]
        if seen.series.shared_diet_error is not None:
            self._differ("The error that all diets share is left out, so its intervals will be too narrow.")
        for k in range(1, prey):
            if f"diet contrast {k}" in seen.columns:
                yield self._diet_contrast(k, eaten)
            else:
                yield self._items(k, f"{eaten[k - 1]} / ({' + '.join(eaten[k - 1 :])})")

    def _diet_contrast(self, k: int, eaten: list[str]) -> tuple[str, str]:
        """The log shares of the first k prey, against that of the next."""
        seen = self._seen
        logs = " + ".join(f"log({name})" for name in eaten[:k])
        mean = f"{math.sqrt(2 / (k * (k + 1))):.10g} * ({logs} - {k} * log({eaten[k]}))"
        sd = "sigma_diet"
        if sd not in seen.sds:
            sd = self._input("diet_sd", seen.columns["diet sd"][0])
        if len(eaten) > 2:
            self._differ("The log-likelihood of the diets lacks a constant.")
        return self._heading(f"diet_contrast{k}", seen.columns[f"diet contrast {k}"][0]), f"normal({mean}, {sd})"

    def _items(self, k: int, chance: str) -> tuple[str, str]:
        """The items of prey k, among those of it and all later prey."""
        seen, size = self._seen, 1.0
        if "diet_dispersion" in seen.sds:
            size = self._fitted.values["diet_dispersion"] ** -2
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
        """Build the new table, with a row for each step that is used. Each unbroken stretch of steps is a site."""
        steps = self._seen.steps
        is_real, age = steps.is_real[0], steps.age[0]
        columns = {"stretch": np.cumsum(is_real & (age == 0)), "time": age + 1} | self.columns
        return pa.table({name: pa.array(values[is_real], from_pandas=True) for name, values in columns.items()})

    def text(self, path: Path, command: str) -> str:
        row, labels = self._fitted.row, self._seen.series.named
        species = zip(self._seen.species, labels.species, strict=True)
        lines = [
            f"The food web's {row['candidate']}, as it was fitted with {row['data_model']} data. Edit it, and then:",
            f"    fwsim fit {quoted_for_shell(path)} {command}",
            f"States: {', '.join(f'{name} is {heading}' for name, heading in species)}.",
            f"The log-likelihood was {row['loglik']:.2f}, at:",
            *(f"    {name} = {value:.6g}" for name, value in self.estimates.items()),
            *(f"Unlike that fit: {each}" for each in self.differences),
        ]
        comments = "".join(map(_comment, lines))
        return comments + yaml.dump(self.sections, Dumper=_Dumper, sort_keys=False, width=math.inf, allow_unicode=True)


def _times(factor: str, text: str) -> str:
    if factor == "1":
        return text
    return f"{factor} * {text}"


def _comment(line: str) -> str:
    """A heading may hold a line break, which would end the comment."""
    characters = (character if character.isprintable() else " " for character in line)
    return f"# {''.join(characters)}\n"


class _NotInTableError(Exception):
    """The equations need a column that the user's table lacks."""


class _Dumper(yaml.SafeDumper):
    """Writes lists in brackets."""


_Dumper.add_representer(list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True))
