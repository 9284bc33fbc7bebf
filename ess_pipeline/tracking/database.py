"""A store in an SQLite file: created whole or not at all, upgraded only if it is ours, and mended after a move."""

import shutil
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from mlflow.exceptions import MlflowException
from mlflow.store.db.utils import _get_alembic_config, _upgrade_db
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
from sqlalchemy import NullPool, create_engine, inspect
from sqlalchemy.engine import URL

from ess_pipeline.files import replacing, shell_word
from ess_pipeline.tracking import IDENTITY, TrackingError

ARTIFACTS = "mlruns"
#: The tables of what MLflow keeps besides runs. This package puts nothing in them.
OTHER_WORK = ("registered_models", "logged_models", "trace_info")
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
    elif is_older(address(file)):
        _upgrade(file)
    _follow_move(file)


def is_older(uri: str) -> bool:
    """Whether an earlier MLflow wrote the database. Opening it would upgrade it, beyond what that MLflow can read."""
    with create_engine(uri, poolclass=NullPool).connect() as connection:
        has_experiments = inspect(connection).has_table("experiments")
        revision = MigrationContext.configure(connection).get_current_revision()
    if not has_experiments:
        return False
    scripts = ScriptDirectory.from_config(_get_alembic_config(""))
    head, *earlier = (each.revision for each in scripts.walk_revisions())
    if revision not in (head, *earlier, None):
        raise MlflowException(f"its schema, {revision}, is unknown. A later MLflow may have written it")
    return revision != head


def older_store(name: object, uri: str) -> TrackingError:
    return TrackingError(
        f"The MLflow store {name} is from an earlier MLflow and may hold other work, so it was left as it is. "
        "Name a new one, as with MLFLOW_TRACKING_URI=sqlite:///studies.db; or back this one up and run "
        f"`mlflow db upgrade {uri}`, after which the earlier MLflow cannot open it."
    )


def _upgrade(file: Path) -> None:
    """Only a store of our own. It is upgraded in a copy, and the old one is kept beside it."""
    with closing(sqlite3.connect(file)) as database:
        if not _is_ours(database):
            raise older_store(file, shell_word(f"sqlite:///{file.as_posix()}"))
        kept = file.with_name(f"{file.name}.before-upgrade-{time.time_ns()}")
        with replacing(kept) as scratch, closing(sqlite3.connect(scratch)) as copy:
            database.backup(copy)
        with TemporaryDirectory() as folder:
            shutil.copyfile(kept, upgraded := Path(folder, file.name))
            _upgrade_db(create_engine(f"sqlite:///{upgraded.as_posix()}", poolclass=NullPool))
            with closing(sqlite3.connect(upgraded)) as copy:
                copy.backup(database)
    print(f"The MLflow store {file} was upgraded. The old one is kept as {kept.name}.", file=sys.stderr)


def _is_ours(database: sqlite3.Connection) -> bool:
    """This package has used it, and it holds no run, model or trace from anything else."""
    tables = _tables(database)
    if "ess_pipeline_artifacts" not in tables:
        return False
    foreign = [f"SELECT 1 FROM {table}" for table in OTHER_WORK if table in tables]
    foreign.append("SELECT 1 FROM runs WHERE run_uuid NOT IN (SELECT run_uuid FROM tags WHERE key = ?)")
    return not database.execute(" UNION ALL ".join(foreign), [IDENTITY]).fetchone()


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
