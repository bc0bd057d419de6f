import pytest


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    """A design keeps its work under results/."""
    monkeypatch.chdir(tmp_path)
