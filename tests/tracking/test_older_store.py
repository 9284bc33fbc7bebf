"""A store of an earlier MLflow is upgraded only if it is ours, and a copy is kept."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from alembic import command
from made_up_results import log_campaign
from mlflow.store.db.utils import _get_alembic_config
from tracking_support import assert_whole_campaign, client

from ess_pipeline.tracking.runs import TrackingError


def make_older(file):
    with TemporaryDirectory() as plain:
        command.downgrade(_get_alembic_config(f"sqlite:///{shutil.copy(file, plain)}"), "-1")
        shutil.copy(Path(plain, file.name), file)


def rows(file):
    with closing(sqlite3.connect(file)) as opened:
        return list(opened.iterdump())


def test_our_own_is_upgraded_and_the_old_one_kept(folder, capsys):
    run_ids = log_campaign()
    make_older(file := folder / "mlflow.db")
    before = rows(file)
    assert log_campaign() == run_ids
    assert_whole_campaign(run_ids)
    (kept,) = folder.glob("mlflow.db.before-upgrade-*")
    assert rows(kept) == before != rows(file)
    assert kept.name in capsys.readouterr().err


@pytest.mark.parametrize("other_work", ["a run", "a model", "never ours"])
def test_one_with_other_work_is_left_as_it_is(folder, other_work):
    log_campaign()
    if other_work == "a run":
        client().create_run("0")
    elif other_work == "a model":
        client().create_registered_model("mine")
    make_older(file := folder / "mlflow.db")
    if other_work == "never ours":
        with closing(sqlite3.connect(file)) as opened:
            opened.execute("DROP TABLE ess_pipeline_artifacts")
    before = file.read_bytes()
    with pytest.raises(TrackingError, match=r"earlier MLflow.*mlflow db upgrade"):
        log_campaign()
    assert file.read_bytes() == before
