"""The diet columns of a table of surveys: which prey each belongs to, and which of its errors all rows share.

`fwsim fit mixing --diet-out` writes these columns, and `foodweb` and `continuous` read them. Only the first is needed.

    diet1                     a prey's share
    diet1_source              that prey's name
    diet1_sd                  the share's SD, from every cause
    diet1_own_sd              the part of it that is the row's own, and so averages out
    diet1_vs_diet2_shared_sd  the SD of an error in log(diet1 / diet2) that is the same in every row

The SDs of the pairs fix the shared error's whole covariance, whatever the order of the prey.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fwsim.models.feeding.columns import Options, numbered, require_one_each
from fwsim.models.settings import SettingError, fold
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.sheet import all_listed, listed

SOURCE, SD, OWN_SD = "_source", "_sd", "_own_sd"
_LARGEST_SHARED_SD = 20.0
_NEGLIGIBLE_VARIANCE = 1e-8
_TO_IGNORE = "To fit without the diet, give --diet none."


def shared_sd_heading(one: str, other: str) -> str:
    return f"{one}_vs_{other}_shared_sd"


@dataclass(frozen=True)
class DietColumns:
    """Headings, as the table spells them."""

    shares: list[str] = field(default_factory=list)  # in the order of the prey. The last prey's may be left out
    sds: Mapping[str, str] = field(default_factory=dict)  # the row's own, for each of `shares` that has one
    shared: Mapping[tuple[int, int], str] = field(default_factory=dict)  # for every pair of prey, or for none
    sources: Mapping[str, str] = field(default_factory=dict)  # the name of the source, for each of `shares` with one

    def declare(self, table: Table) -> None:
        role = "diet shares"
        if self.sources:
            role += f" of {all_listed(list(self.sources.values()))}"
        table.use(role, *self.shares)
        table.use("their sources", *(share + SOURCE for share in self.sources))
        if self.shared:
            totals = [share + SD for share in self.shares if table.has(share + SD)]
            table.use("their SDs, and the parts that are each row's own", *totals, *self.sds.values())
            table.use("the error that all rows share", *self.shared.values())
        else:
            table.use("their SDs", *self.sds.values())


def find_prey(table: Table, options: Options, most_prey: int) -> list[str]:
    prey = [table.heading(name) for name in options.prey or numbered(table, "N")]
    if not 1 <= len(prey) <= most_prey:
        if prey:
            fault = f"there are {len(prey)} prey"
        else:
            fault = "there is no column 'N1'"
        advice = f"Name 1 to {most_prey} prey with --prey, from: {', '.join(table.columns)}."
        raise table.error(None, None, f"{fault}. {advice}")
    if not options.prey:
        for heading in table.columns:
            if (found := re.fullmatch(r"n(\d)", fold(heading))) and int(found[1]) > len(prey):  # N15 is an isotope
                fault = f"it would be left out, since there is no column 'N{len(prey) + 1}'"
                raise table.error(None, heading, f"{fault}. Name each prey with --prey.")
    for key in ("mass", "digestibility"):
        require_one_each(key, getattr(options, key), prey, "prey")
    return prey


def find_diet(table: Table, options: Options, prey: Sequence[str]) -> DietColumns:
    if declines_diet(table, options):
        if options.diet_sd:
            raise SettingError("diet_sd", "--diet none leaves no diet for it. Leave it out.")
        return DietColumns()
    written = {column: source for column in numbered(table, "diet") if (source := _source_of(table, column))}
    given = [_column_named(table, name, written) for name in options.diet or ()]
    if not given and len(prey) > 1 and (written or list(prey) == numbered(table, "N")):
        given = numbered(table, "diet")
    if not given and written:
        message = f"{table.name}: its diet is not used, since there is one prey. Name each source's with --prey."
        table.warn_once("diet of one prey", message)
    require_one_each("diet_sd", options.diet_sd, given, "diet column")
    if not given:
        return DietColumns()

    shares = _in_order_of_prey(table, given, prey, written, is_named=bool(options.diet))
    if len(prey) == 1 or len(shares) not in (len(prey) - 1, len(prey)):
        advice = "A diet needs two or more prey, and a --diet for each, or for all but the last."
        raise table.error(None, shares[0], f"with {len(prey)} prey, {len(shares)} diet columns do not work. {advice}")
    sources = {column: source for column in shares if (source := _source_of(table, column))}
    shared = _shared_columns(table, shares, len(prey), written)
    return DietColumns(shares, _sd_columns(table, options, given, shares, bool(shared)), shared, sources)


def declines_diet(table: Table, options: Options) -> bool:
    return [name.casefold() for name in options.diet or ()] == ["none"] and not table.has("none")


def read_shared_error(table: Table, columns: DietColumns, prey: int) -> Array | None:
    """[prey, factor], with `prey` − 1 factors, or None if the rows share no error.

    Every row's log shares are off by `loadings @ z`, for one vector z of independent standard normal values.
    """
    if not columns.shared:
        return None
    variation, has_diet = np.zeros((prey, prey)), ~np.isnan(table.numbers(columns.shares[0]))
    for (one, other), column in columns.shared.items():
        sds = table.numbers(column)
        table.require(column, ~(sds < 0), "an SD cannot be negative")
        table.require(column, ~(sds > _LARGEST_SHARED_SD), f"this SD of a log ratio is over {_LARGEST_SHARED_SD:g}")
        if (is_given := has_diet & ~np.isnan(sds)).any():
            variation[one, other] = variation[other, one] = np.mean(sds[is_given] ** 2)
    if variation.max() < _NEGLIGIBLE_VARIANCE:
        return None
    centring = np.eye(prey) - 1 / prey
    variances, directions = np.linalg.eigh(-centring @ variation @ centring / 2)
    if variances[0] < -0.01 * variances[-1]:
        message = "the shared SDs contradict each other: none can exceed the sum of those that link its two prey."
        raise table.error(None, next(iter(columns.shared.values())), message)
    loadings = directions[:, :0:-1] * np.sqrt(np.maximum(variances[:0:-1], 0))
    return np.asarray(loadings * np.where(loadings[0] < 0, -1, 1))  # LAPACK may return either sign


def _source_of(table: Table, column: str) -> str | None:
    if not table.has(column + SOURCE):
        return None
    names = table.distinct(column + SOURCE)
    if len({fold(name) for name in names}) > 1:
        message = f"a diet column is of one source, but this names {listed(names)}. Put each source in its own column."
        raise table.error(None, column + SOURCE, message)
    return next(iter(names), None)


def _column_named(table: Table, name: str, written: Mapping[str, str]) -> str:
    """--diet takes a source's name as well as a heading."""
    for column, source in written.items():
        if fold(source) == fold(name):
            return column
    return table.heading(name)


def _in_order_of_prey(
    table: Table, given: list[str], prey: Sequence[str], written: Mapping[str, str], is_named: bool
) -> list[str]:
    """Order the diet columns as the prey are, by the names of their sources. Refuse an order that the names deny."""
    if set(given) <= set(written):
        known = dict(written)
    else:
        known = {each: _source_of(table, each) or each for each in given}
    has_sources = any(column != source for column, source in known.items())
    matched = _matches(prey, known)
    if has_sources and len(matched) == len(prey):
        if uncounted := [source for column, source in known.items() if column not in matched.values()]:
            fault = f"the diet includes {all_listed(uncounted)}, but no --prey does"
            advice = "Add its abundance, or join it to a prey with --combine in `fwsim fit mixing`."
            raise table.error(None, None, f"{fault}. {advice} {_TO_IGNORE}")
        ordered = [matched[name] for name in prey]
        if is_named and given != ordered[: len(given)]:
            table.warn_once("order of diets", f"--diet was put in the order of the prey: {_pairs(prey, ordered)}.")
        return ordered
    if has_sources and not is_named:
        if list(prey) != numbered(table, "N"):
            lacking = all_listed([name for name in prey if name not in matched])
            fault = f"the diet is of {all_listed(list(known.values()))}, and none is plainly {lacking}"
            advice = "Give --diet SOURCE once for each --prey, in their order."
            raise table.error(None, None, f"{fault}. {advice} {_TO_IGNORE}")
        pairs = _pairs(prey, [known.get(column, column) for column in given])
        advice = "If that is wrong, give --diet SOURCE for each prey."
        table.warn_once("order of diets", f"{table.name}: the diets go by their numbers, so {pairs}. {advice}")
    for name, column in matched.items():
        if column in given and (place := given.index(column)) < len(prey) and prey[place] != name:
            fault = f"its name says that it is the share of {name!r}, but it stands in the place of {prey[place]!r}"
            raise table.error(None, column, f"{fault}. Give --diet in the order of --prey.")
    return given


def _pairs(prey: Sequence[str], diets: Sequence[str]) -> str:
    return all_listed([f"{name} has {diet}" for name, diet in zip(prey, diets, strict=False)])


def _matches(prey: Sequence[str], sources: Mapping[str, str]) -> dict[str, str]:
    """The diet column of each prey that has just one, and shares it with no other. Equal names go first."""
    matched: dict[str, str] = {}
    for is_alike in (_is_same, _one_holds_the_other):
        left = [column for column in sources if column not in matched.values()]
        pairs = [
            (name, each) for name in prey for each in left if name not in matched and is_alike(name, sources[each])
        ]
        for name, column in pairs:
            if sum(other == name or each == column for other, each in pairs) == 1:
                matched[name] = column
    return matched


def _is_same(prey: str, source: str) -> bool:
    return fold(prey) == fold(source)


def _one_holds_the_other(prey: str, source: str) -> bool:
    """As `Sprat (t)` does `sprat`, and `Antarctic krill` does `krill`."""
    one, other = _words(prey), _words(source)
    return bool(one and other) and (one <= other or other <= one)


def _words(name: str) -> set[str]:
    """Plurals count as singulars."""
    return {word.removesuffix("s") or word for word in re.findall(r"[^\W_]+", name.casefold())}


def _shared_columns(
    table: Table, shares: Sequence[str], prey: int, written: Mapping[str, str]
) -> dict[tuple[int, int], str]:
    if len(shares) < prey:  # the last prey's column was left out, but it still names its pairs
        shares = [*shares, *(column for column in written if column not in shares)][:prey]
    found, lacking = {}, []
    for (i, one), (j, other) in itertools.combinations(enumerate(shares), 2):
        names = shared_sd_heading(one, other), shared_sd_heading(other, one)
        if name := next(filter(table.has, names), None):
            found[i, j] = table.heading(name)
        else:
            lacking.append(names[0])
    if found and (lacking or len(shares) < prey):
        if lacking:
            fault = f"there is no column {lacking[0]!r}"
        else:
            fault = "the last prey has no diet column"
        raise table.error(None, None, f"{fault}. A shared error needs an SD for every pair of prey.")
    return found


def _sd_columns(
    table: Table, options: Options, given: Sequence[str], shares: Sequence[str], has_shared: bool
) -> dict[str, str]:
    """With a shared error, the SD from every cause would count that error twice. Its own part stands for it."""
    suffixes = (OWN_SD, SD) if has_shared else (SD,)
    usual = {each: [table.heading(each + end) for end in suffixes if table.has(each + end)] for each in shares}
    if not options.diet_sd:
        return {share: found[0] for share, found in usual.items() if found}
    named = [table.heading(name) for name in options.diet_sd]
    owners = {column: share for share, found in usual.items() for column in found}
    sds = {}
    for share, column in zip(given, named, strict=True):
        if column in owners:
            sds[owners[column]] = usual[owners[column]][0]
        else:
            sds[share] = column
    return sds
