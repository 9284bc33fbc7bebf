"""What the tracking tests share: a folder to work in, a look into the store, and real processes."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import made_up_results
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from ess_pipeline.tracking.store import open_store

#: Every character that means something in a URI.
AWKWARD = "a b%20c?d#é"
#: Child processes import the package under test, installed or not.
PYTHONPATH = str(Path(__file__).parents[2])


def client():
    with open_store() as store:
        return store.client


def runs(experiment, view=1):
    """The live runs, or with `view=3` all of them."""
    mlflow = client()
    return mlflow.search_runs([mlflow.get_experiment_by_name(experiment).experiment_id], run_view_type=view)


def artifact(run_id, name):
    target = Path("downloads", run_id)
    target.mkdir(parents=True, exist_ok=True)
    return Path(artifacts(run_id).download_artifacts(name, str(target))).read_text()


def artifacts(run_id):
    """Where the store says they are now. The client would remember where they were."""
    mlflow = client()
    return get_artifact_repository(mlflow.get_run(run_id).info.artifact_uri, tracking_uri=mlflow.tracking_uri)


def python(*arguments, **options):
    return subprocess.Popen([sys.executable, *arguments], text=True, stdout=subprocess.PIPE, **options)


def start_logging(*arguments):
    return python(made_up_results.__file__, *arguments)


def finish_logging(process):
    output, _ = process.communicate(timeout=120)
    assert process.returncode == 0
    return json.loads(output)


def assert_whole_campaign(run_ids):
    """One parent and a whole child per case, and nothing else even among the deleted runs."""
    found = {run.info.run_id: run for run in runs("prices", view=3)}
    (parent,) = found.keys() - run_ids.values()
    assert {(run.info.status, run.info.lifecycle_stage) for run in found.values()} == {("FINISHED", "active")}
    assert artifact(parent, "report.html") == f"<h1>{len(run_ids)} cases</h1>"
    for run_id in run_ids.values():
        assert found[run_id].data.tags["mlflow.parentRunId"] == parent
        assert len(client().get_metric_history(run_id, "convergence.violation_pu")) == 3
        assert {file.path for file in artifacts(run_id).list_artifacts()} == {"report.html", "sizes.csv", "config.yaml"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def fetch(address):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address, timeout=30) as response:
        return response.read().decode()


@contextmanager
def mlflow_server(port, folder):
    """`mlflow server`, of which `mlflow ui` is an alias, on the folder's default store."""
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    environment.pop("MLFLOW_TRACKING_URI", None)
    arguments = [sys.executable, "-m", "mlflow", "server", "--port", str(port), "--workers", "1"]
    server = subprocess.Popen(arguments, cwd=folder, env=environment)
    try:
        deadline = time.monotonic() + 120
        while True:
            assert server.poll() is None and time.monotonic() < deadline
            try:
                fetch(f"http://127.0.0.1:{port}/health")
                break
            except OSError:
                time.sleep(0.2)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.terminate()
        server.wait()
