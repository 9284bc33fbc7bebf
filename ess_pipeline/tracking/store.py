"""Finding the store, and opening it for one process at a time."""

import getpass
import hashlib
import logging
import os
import re
import socket
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import sqlalchemy
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from ess_pipeline.tracking import TrackingError, database

DEFAULT_URI = "sqlite:///mlflow.db"
#: Long enough for another process to log a large campaign.
LOCK_SECONDS = 600
#: ImportError is a database driver that is not installed.
FAILURES = (MlflowException, OSError, sqlite3.Error, sqlalchemy.exc.SQLAlchemyError, ImportError)


@dataclass(frozen=True)
class Store:
    client: MlflowClient
    file: Path | None
    """None unless the store is an SQLite file."""

    @property
    def artifact_location(self) -> str | None:
        """For a new experiment: beside the file, so that the two move together. A server chooses for itself."""
        return (self.file.parent / database.ARTIFACTS / "studies").as_uri() if self.file else None

    def attach(self, artifact_uri: str, paths: Iterable[Path]) -> None:
        """Copy the files that exist to a run's artifacts. Not by the client, which caches paths across a move."""
        if self.file and artifact_uri.startswith("mlflow-artifacts:/"):
            # The experiment was made through a server on this file, which keeps its artifacts here.
            inside = artifact_uri.removeprefix("mlflow-artifacts:").lstrip("/")
            artifact_uri = (self.file.parent / "mlartifacts" / inside).as_uri()
        repository = get_artifact_repository(artifact_uri, tracking_uri=self.client.tracking_uri)
        for path in paths:
            if path.exists():
                repository.log_artifact(str(path))


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or DEFAULT_URI


def sqlite_file(uri: str) -> Path | None:
    """The file that an SQLite address names."""
    found = re.match(r"sqlite(?:\+\w+)?:///([^?]+)", uri)
    if not found:
        return None
    return Path(unquote(found[1].removeprefix("file:")) if "uri=true" in uri else found[1]).resolve()


def writer() -> str:
    """Who is logging. Processes with the same answer share a lock, whatever the store."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError, ImportError):  # A container's or a service's user need not have a name.
        user = str(os.getuid()) if hasattr(os, "getuid") else "unknown"
    return f"{user}@{socket.gethostname()}"


def without_password(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


@contextmanager
def open_store() -> Iterator[Store]:
    """The store, locked and ready. Whatever goes wrong with it inside the block is a `TrackingError`."""
    uri = tracking_uri()
    file = sqlite_file(uri)
    try:
        with _quiet(), FileLock(_lock_file(uri, file), timeout=LOCK_SECONDS):
            if file:
                database.prepare(file)
            elif uri.startswith(("postgresql", "mysql", "mssql")) and database.is_older(uri):
                # That look also fails at once where the server is down. MLflow would go on trying for minutes.
                raise database.older_store(without_password(uri), "<its address>")
            yield Store(MlflowClient(database.address(file) if file else uri), file)
    except FAILURES as error:
        raise TrackingError(without_password(_explain(error, uri, file))) from error


def _lock_file(uri: str, file: Path | None) -> Path:
    if file:
        return file.with_name(f"{file.name}.lock")
    key = hashlib.sha256(f"{writer()} {uri.rstrip('/')}".encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir()) / f"ess-pipeline-{key}.lock"


@contextmanager
def _quiet() -> Iterator[None]:
    """MLflow logs each migration, and a traceback before it raises."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def _explain(error: Exception, uri: str, file: Path | None) -> str:
    reason = " ".join(str(error).split())[:400].rstrip(".")
    if file:
        return f"The MLflow store {file} cannot be used: {reason}. Mend that, or move the file away to start a new one."
    # MLflow raises its own error while handling the connection's.
    if uri.startswith("http") and isinstance(error.__context__, OSError):
        cause = "its certificate is not trusted" if "CERTIFICATE" in str(error) else "it does not answer"
        return f"The MLflow server at {uri} cannot be used: {cause}. Check the server and MLFLOW_TRACKING_URI."
    return f"The MLflow store at {uri} cannot be used: {reason}. Check the store and MLFLOW_TRACKING_URI."
