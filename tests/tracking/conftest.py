import shutil

import pytest
from tracking_support import AWKWARD, PYTHONPATH

from ess_pipeline.tracking import database


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """The working directory, without a store."""
    folder = tmp_path / AWKWARD
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setenv("PYTHONPATH", PYTHONPATH)
    return folder


@pytest.fixture(scope="session")
def blank_store(tmp_path_factory):
    file = tmp_path_factory.mktemp("blank") / "mlflow.db"
    database.prepare(file)
    return file


@pytest.fixture
def folder(empty_folder, blank_store):
    """The working directory, with a store that is copied because creating one takes seconds."""
    shutil.copy(blank_store, empty_folder)
    return empty_folder
