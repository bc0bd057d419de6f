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
def checks_only_where_tested(request):
    """Checking a series costs hundreds of fits. So outside the tests of checks, it is done only when asked for."""
    if "check" in request.path.name or request.path.parent.name in ("docs", "promises"):
        yield
        return
    start = FitRequest.__init__

    def unchecked(self, model, source, by, options, *rest):
        if issubclass(model.table_fit or object, SeriesFit | EquationsFit):
            options = {"checks": "none"} | options
        start(self, model, source, by, options, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FitRequest, "__init__", unchecked)
        yield
