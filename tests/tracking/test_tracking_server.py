"""A real tracking server on loopback, up and down."""

import shutil
import socket
import time
from contextlib import chdir

import pytest
from made_up_results import log_campaign, make_case
from tracking_support import assert_whole_campaign, client, fetch, free_port, mlflow_server, runs

from ess_pipeline.tracking.experiment import IDENTITY, WRITER
from ess_pipeline.tracking.runs import TrackingError, track


@pytest.mark.parametrize("listening", [False, True], ids=["down", "hung"])
def test_a_server_that_does_not_answer_is_a_quick_plain_error(empty_folder, monkeypatch, listening):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{server.getsockname()[1]}"
        if listening:
            server.listen()
            monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ann:secret@{address}")
        started = time.monotonic()
        with pytest.raises(TrackingError, match=f"server at http://{address} cannot be used: it does not answer"):
            track("study", [make_case()])
    assert time.monotonic() - started < 8
    assert not (empty_folder / "mlflow.db").exists()


@pytest.mark.slow
def test_what_a_server_missed_is_logged_when_it_is_back(empty_folder, blank_store, tmp_path, monkeypatch):
    port, home = free_port(), tmp_path / "server"
    home.mkdir()
    shutil.copy(blank_store, home)
    with chdir(home):
        local = track("study", [make_case()])["study"]
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
    with pytest.raises(TrackingError):
        log_campaign()
    with mlflow_server(port, home) as address:
        assert fetch(f"{address}/get-artifact?run_id={local}&path=report.html") == "<h1>Report at 50</h1>"
        run_ids = log_campaign()
        experiment = client().get_experiment_by_name("prices").experiment_id
        client().delete_experiment(experiment)
        assert log_campaign() == run_ids
        assert_whole_campaign(run_ids)

        track("shared", [make_case()])
        shared = client().get_experiment_by_name("shared").experiment_id
        colleagues = client().create_run(shared, tags={IDENTITY: "theirs", WRITER: "ann@elsewhere"})
        track("shared", [make_case()])
        assert colleagues.info.run_id in {run.info.run_id for run in runs("shared")}
    with pytest.raises(TrackingError, match="does not answer"):
        log_campaign((25, 50, 100))
    assert not list(empty_folder.glob("ml*"))

    # The server's own folder can go on without the server.
    monkeypatch.chdir(home)
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    added = log_campaign((25, 50, 100))["reserve=100,energy=280"]
    assert (home / "mlartifacts" / experiment / added / "artifacts/report.html").read_text() == "<h1>Report at 100</h1>"
