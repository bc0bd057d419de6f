import pytest

from tests.promises.recording import PLUGINS


@pytest.fixture(autouse=True)
def plugins(monkeypatch):
    monkeypatch.syspath_prepend(PLUGINS)
