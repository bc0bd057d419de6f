import json

import pytest

from tests.promises.recording import DIGESTS, PLUGINS, machine

# These use fwsim's own exp and log alone, which give the same bits on every CPU.
PORTABLE = {"foodweb"}


@pytest.fixture(autouse=True)
def plugins(monkeypatch):
    monkeypatch.syspath_prepend(PLUGINS)


@pytest.fixture(scope="session")
def digests():
    return json.loads(DIGESTS.read_text())


@pytest.fixture(scope="session")
def is_exact(digests):
    """Whether this machine must repeat a revision's fits to the last bit."""
    return lambda name, revision="1": name in PORTABLE or digests[name][revision]["machine"] == machine()
