"""The look that every figure shares."""

import contextlib
import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fwsim.errors import MissingExtraError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]


def require_matplotlib(feature: str) -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise MissingExtraError(feature, "matplotlib", "plot") from None


@contextlib.contextmanager
def figure_style() -> Iterator[None]:
    import matplotlib
    from cycler import cycler

    settings: Any = {
        "axes.formatter.useoffset": False,
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 9,
        "font.size": 9,
        "legend.frameon": False,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
        "savefig.dpi": 200,
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings):
        yield


def render(figure: "Figure", kind: str, dpi: int | None = None) -> bytes:
    """Without a date, so that the same figure gives the same file."""
    _tick_whole_numbers(figure)
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    output = io.BytesIO()
    figure.savefig(output, format=kind, metadata=undated, dpi=dpi)
    return output.getvalue()


def _tick_whole_numbers(figure: "Figure") -> None:
    """No year 1902.5, in any model's plot. Only an x axis that is short and near zero keeps its fractions."""
    from matplotlib.ticker import AutoLocator, MaxNLocator

    for axes in figure.axes:
        low, high = sorted(axes.get_xlim())
        if type(axes.xaxis.get_major_locator()) is AutoLocator and (high - low >= 3 or low >= 1000):
            axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
