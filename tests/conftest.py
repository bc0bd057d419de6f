from pathlib import Path

import pytest
from hypothesis import settings

from fwsim.fitting.request import FitRequest
from fwsim.models.equations.table_fit import EquationsFit
from fwsim.models.foodweb.table_fit import SeriesFit

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Finds a file in the folder of reference values and public data beside the checkout."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is not here: it is not distributed with fwsim")
        return SHARED / name

    return find


@pytest.fixture(autouse=True, scope="module")
def slow_steps_only_where_tested(request):
    """Checking a series costs hundreds of fits, and its rates many draws. Outside their own tests, they are off."""
    folder, name, start = request.path.parent.name, request.path.name, FitRequest.__init__
    skipped = {}
    if folder not in ("docs", "promises") and "check" not in name:
        skipped["checks"] = "none"
    if folder not in ("docs", "time_series", "report", "fitting", "cli") and "answers" not in name:
        skipped["derived"] = False

    def unchecked(self, model, source, by, options, *rest):
        if issubclass(model.table_fit or object, SeriesFit | EquationsFit):
            options = skipped | options
        start(self, model, source, by, options, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FitRequest, "__init__", unchecked)
        yield
