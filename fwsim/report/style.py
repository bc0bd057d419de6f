"""The look that every figure shares. Matplotlib is optional, so it is imported late."""

import contextlib
from collections.abc import Iterator
from typing import Any

from fwsim.errors import MissingExtraError
from fwsim.models.figure_parts import COLOURS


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
        "pdf.use14corefonts": False,
        "savefig.dpi": 200,
        "svg.fonttype": "none",  # letters, and not their outlines
        "svg.hashsalt": "fwsim",  # so that the same figure gives the same file
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings):
        yield
