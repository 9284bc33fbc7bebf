"""The SQLite store: moved, damaged, crowded and killed."""

import shutil
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
from made_up_results import log_campaign, make_case
from marks import thorough
from tracking_support import artifact, assert_whole_campaign, client, finish_logging, start_logging

from ess_pipeline.tracking.runs import TrackingError, track


def test_artifacts_follow_a_moved_folder(folder, monkeypatch):
    run_ids = log_campaign()
    moved = folder.rename(folder.with_name("moved 100%"))
    monkeypatch.chdir(moved)
    more = log_campaign((25, 50, 100))
    assert run_ids.items() < more.items()
    assert_whole_campaign(more)
    assert not folder.exists()


def test_a_users_own_artifacts_follow_too_unless_kept_elsewhere(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder.rename(tmp_path / "plain"))
    Path("note.txt").write_text("mine")
    mlflow, run_ids = client(), []
    for name, location in {"inside": tmp_path / "plain/mlruns/7", "outside": tmp_path / "plain-2/mlruns/8"}.items():
        run_ids.append(mlflow.create_run(mlflow.create_experiment(name, str(location))).info.run_id)
        mlflow.log_artifact(run_ids[-1], "note.txt")
    monkeypatch.chdir(Path.cwd().rename(folder))
    assert [artifact(run_id, "note.txt") for run_id in run_ids] == ["mine", "mine"]
    assert not (tmp_path / "plain").exists()


def test_a_copied_folder_leaves_the_original_alone(folder, monkeypatch):
    log_campaign()
    original = sorted(folder.rglob("*"))
    monkeypatch.chdir(shutil.copytree(folder, folder.with_name("copy")))
    assert_whole_campaign(log_campaign((25, 50, 100)))
    assert sorted(folder.rglob("*")) == original


def test_a_store_moved_without_its_artifacts_still_finds_them(folder, tmp_path, monkeypatch):
    run_ids = log_campaign()
    (folder / "mlflow.db").rename(tmp_path / "team.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/team.db")
    assert log_campaign() == run_ids
    assert_whole_campaign(run_ids)
    assert not (folder / "mlflow.db").exists()


@pytest.mark.slow
@thorough
def test_a_store_that_mlflow_left_half_created_is_set_aside(empty_folder):
    with closing(sqlite3.connect("mlflow.db")) as database:
        database.execute("CREATE TABLE experiments (experiment_id INTEGER)")
    assert_whole_campaign(log_campaign())
    assert len(list(empty_folder.glob("mlflow.db.unfinished-*"))) == 1


@pytest.mark.parametrize("kind", ["text", "other database", "older schema"])
def test_a_file_that_cannot_be_used_is_refused_and_kept(folder, kind):
    file = folder / "mlflow.db"
    if kind == "text":
        file.write_text("notes " * 100)
    elif kind == "other database":
        file.unlink()
        with closing(sqlite3.connect(file)) as database:
            database.execute("CREATE TABLE meters (name TEXT)")
    else:
        with closing(sqlite3.connect(file)) as database, database:
            database.execute("UPDATE alembic_version SET version_num = 'old'")
            database.execute("DELETE FROM ess_pipeline_artifacts")
            database.execute("INSERT INTO ess_pipeline_artifacts VALUES (?)", (str(folder / "mlruns"),))
    before = file.read_bytes()
    with pytest.raises(TrackingError, match=r"mlflow\.db cannot be used"):
        track("study", [make_case()])
    assert file.read_bytes() == before


@pytest.mark.parametrize("uri", ["nonsense://store", "./mlruns"])
def test_an_address_that_mlflow_refuses_is_a_plain_error(empty_folder, monkeypatch, uri):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    with pytest.raises(TrackingError, match="Check the store and MLFLOW_TRACKING_URI"):
        track("study", [make_case()])


@pytest.mark.slow
@thorough
def test_many_processes_start_on_an_empty_store(empty_folder):
    processes = [start_logging() for _ in range(3)]
    first, *others = [finish_logging(process) for process in processes]
    assert others == [first] * 2
    assert_whole_campaign(first)


@pytest.mark.slow
@thorough
def test_a_kill_during_creation_leaves_no_broken_store(empty_folder):
    with start_logging() as process:
        while not any(empty_folder.glob(".mlflow.db.*.partial-journal")):
            assert process.poll() is None
            time.sleep(0.001)
        process.kill()
    assert not (empty_folder / "mlflow.db").exists()
    assert_whole_campaign(log_campaign())
    assert not list(empty_folder.glob(".mlflow.db*"))


@pytest.mark.slow
def test_a_kill_at_any_write_is_mended_by_the_next_call(empty_folder, blank_store, monkeypatch):
    with start_logging(str(blank_store)) as process:
        *killed, last = [line.split() for line in process.stdout]
    assert last[1] == "0" and len(killed) >= 8
    for name, code in killed:
        assert int(code) == -signal.SIGKILL
        monkeypatch.chdir(empty_folder / name)
        assert_whole_campaign(log_campaign((25,)))
