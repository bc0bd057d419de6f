import pytest

import fwsim
from tests.models.equations.ricker import RICKER, study


@pytest.fixture
def ricker(tmp_path):
    path = tmp_path / "ricker.yaml"
    path.write_text(RICKER)
    return path


@pytest.fixture
def counts(ricker):
    """One series of 30 rows, without the columns that tell series apart."""
    return fwsim.simulate(study(ricker), replicates=1).to_pandas().loc[:, "time":]
