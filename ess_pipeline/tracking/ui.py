"""The MLflow UI on this folder's store."""

import http.client
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import webbrowser
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO

from ess_pipeline.errors import InputError
from ess_pipeline.tracking import database, view
from ess_pipeline.tracking.store import open_store, sqlite_file, tracking_uri, without_password

HOST = "127.0.0.1"
NO_RUNS = "There are no MLflow runs in {}. Run a study first, or go to the folder where you ran one."


def serve(port: int = 5000, open_browser: bool = True) -> int:
    """Show the latest experiment's runs until Ctrl-C, and return the exit code."""
    uri = tracking_uri()
    if uri.startswith(("http://", "https://")):
        _show("MLFLOW_TRACKING_URI names a server, which has its own UI:", without_password(uri), open_browser)
        return 0
    try:
        _check_port(port)
        page = _latest_page(uri)
        print("Starting the MLflow UI ...", flush=True)
        with tempfile.TemporaryFile("w+", errors="replace") as output, _server(uri, port, output) as server:
            while server.poll() is None and not _answers(port):
                time.sleep(0.2)
            if server.poll() is None:
                _show("The MLflow UI is running. Ctrl-C stops it.", f"http://{HOST}:{port}/{page}", open_browser)
            if server.wait():
                output.seek(0)
                print("The MLflow UI stopped:", without_password(output.read()[-2000:]), sep="\n", file=sys.stderr)
                return 1
    except KeyboardInterrupt:
        pass
    return 0


def _show(heading: str, address: str, open_browser: bool) -> None:
    print(heading, address, sep="\n", flush=True)
    if open_browser:
        webbrowser.open(address)


def _check_port(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} is taken or not allowed. Choose another with --port.") from error
    if port == 0:
        raise InputError("A port is a number from 1 to 65535.")


def _latest_page(uri: str) -> str:
    """The runs table of the experiment that has the newest run."""
    file = sqlite_file(uri)
    if file and not file.exists():
        raise InputError(NO_RUNS.format(file.parent))
    with open_store() as store:
        experiments = {experiment.experiment_id: experiment for experiment in store.client.search_experiments()}
        newest = store.client.search_runs(list(experiments), max_results=1) if experiments else []
    if not newest:
        raise InputError(NO_RUNS.format(file or without_password(uri)))
    latest = experiments[newest[0].info.experiment_id]
    saved_view = f"&viewStateShareKey={view.KEY}" if view.TAG in latest.tags else ""
    return f"#/experiments/{latest.experiment_id}/runs?workflowType=machine_learning{saved_view}"


@contextmanager
def _server(uri: str, port: int, output: IO[str]) -> Iterator[subprocess.Popen[bytes]]:
    """One worker and no job runners: a quarter of the default's start-up time and memory."""
    file = sqlite_file(uri)
    settings = {
        "MLFLOW_BACKEND_STORE_URI": database.address(file) if file else uri,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    command = [sys.executable, "-m", "mlflow", "ui", "--host", HOST, "--port", str(port), "--workers", "1"]
    # A plain `kill` of this process must stop the server too.
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    server = subprocess.Popen(command, env=os.environ | settings, stdout=output, stderr=output)
    try:
        yield server
    finally:
        server.terminate()
        server.wait()
        signal.signal(signal.SIGTERM, handler)


def _answers(port: int) -> bool:
    try:
        with closing(http.client.HTTPConnection(HOST, port, timeout=2)) as connection:
            connection.request("GET", "/health")
            return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
