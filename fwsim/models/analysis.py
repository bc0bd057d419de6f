"""What goes into one call of `fwsim fit`, and what comes out of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa

from fwsim.tables import Table
from fwsim.tables.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Request(Protocol):
    """One call of `fwsim fit`."""

    @property
    def table(self) -> Table: ...

    @property
    def source(self) -> Any:
        """What `table` was read from: a path, or a table in memory."""

    @property
    def by(self) -> Sequence[str]:
        """The --by columns, as the table spells them."""

    @property
    def options(self) -> Any:
        """An instance of the model's `table_options`."""

    @property
    def checks(self) -> bool:
        """False with --checks none."""

    @property
    def wants_plot(self) -> bool:
        """False if it is certain that nothing will be drawn."""

    @property
    def wants_every_fit(self) -> bool:
        """False if it is certain that no table or page of results will be made, but only the printed text."""

    def groups(self) -> dict[tuple[str, ...], Table]:
        """The rows for each combination of the --by labels. Without --by, the one key is ()."""

    def read_table(self, source: Any, expect: Sequence[str] = (), sheet: str | None = None) -> Table:
        """A further input, read with the same --encoding and --decimal, and kept safe from every output."""

    def note_input(self, path: Any) -> None:
        """A file that the model reads in its own way. It is kept safe too, and a report gives its checksum."""

    def read_scenario(self, config: Any) -> Any:
        """The settings of a config of this model that has one scenario."""

    def check_output(self, path: Any, other_suffixes: Sequence[str] = ()) -> None:
        """Refuse a further output table that cannot be written, or would overwrite an input or another output."""


@dataclass(frozen=True)
class Analysis:
    table: pa.Table
    """What --out writes, and `fwsim.fit` returns."""
    sheets: Sequence[Sheet]
    """What is printed."""
    remarks: Sequence[str] = ()
    draw: Callable[["Figure"], None] | None = None
    """Fills the figure for --plot, and sets its size."""
    pilot_study: Callable[[], Mapping[str, Any]] | None = None
    """As `TableFit.pilot_study`."""
    conclusion: str = ""
    """What was found, in words. It is printed first."""
    doubts: Sequence[str] = ()
    """Sentences on the checks that failed. A saved study, and a design made from it, repeat them."""
