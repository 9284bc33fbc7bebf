"""A store in an SQLite file: created whole or not at all, and mended when its folder has moved."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
from sqlalchemy.engine import URL

from ess_pipeline.files import replacing

ARTIFACTS = "mlruns"
#: The columns in which MLflow keeps the absolute path of a folder of artifacts.
PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("trace_tags", "value"),
)


def address(file: Path) -> str:
    """In SQLite's own URI form, the only one that can hold a path with `?` in it.

    The slashes are quoted too, or MLflow would create the folder `file:/...` in the working directory.
    """
    return URL.create("sqlite", database=f"file:{quote(str(file), safe='')}", query={"uri": "true"}).render_as_string()


def prepare(file: Path) -> None:
    """Make the store ready for use. The caller holds its lock."""
    if file.exists() and _unfinished(file):
        file.rename(file.with_name(f"{file.name}.unfinished-{time.time_ns()}"))
    if not file.exists():
        _create(file)
    _follow_move(file)


def _unfinished(file: Path) -> bool:
    """Whether MLflow was killed while creating it, which it cannot recover from. Its last step adds an experiment."""
    with closing(sqlite3.connect(file)) as database:
        tables = _tables(database)
        return not tables or ("experiments" in tables and not database.execute("SELECT 1 FROM experiments").fetchone())


def _tables(database: sqlite3.Connection) -> set[str]:
    return {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def _create(file: Path) -> None:
    # SQLite would play the journal of a store that is gone back into the new one.
    for journal in (file.with_name(f"{file.name}-journal"), *file.parent.glob(f".{file.name}.*.partial-journal")):
        journal.unlink(missing_ok=True)
    with replacing(file) as scratch:
        SqlAlchemyStore(address(scratch), (file.parent / ARTIFACTS).as_uri()).engine.dispose()
        _follow_move(scratch)


def _follow_move(file: Path) -> None:
    """Note where the artifacts are, and repoint the store if they were elsewhere last time. One transaction."""
    new = file.parent / ARTIFACTS
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("BEGIN IMMEDIATE")
        if "experiments" not in _tables(database):
            raise sqlite3.DatabaseError("the file is a database, but not MLflow's")
        database.execute("CREATE TABLE IF NOT EXISTS ess_pipeline_artifacts (folder TEXT)")
        noted = database.execute("SELECT folder FROM ess_pipeline_artifacts").fetchone()
        old = Path(noted[0]) if noted else None
        if old == new:
            return
        # Where the file has moved without its artifacts, the old paths are still right.
        if old and (new.exists() or not old.exists()):
            _repoint(database, old, new)
        database.execute("DELETE FROM ess_pipeline_artifacts")
        database.execute("INSERT INTO ess_pipeline_artifacts VALUES (?)", (str(new),))


def _repoint(database: sqlite3.Connection, old: Path, new: Path) -> None:
    """Runs that users logged themselves hold plain paths, and ours hold file URIs."""
    for table, column in PATH_COLUMNS:
        for prefix in (f"{old.as_uri()}/", f"{old}/"):
            database.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1)"
                f" WHERE substr({column}, 1, length(:old)) = :old",
                {"old": prefix, "new": f"{new.as_uri()}/"},
            )
