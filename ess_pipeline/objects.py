"""A study given as Python objects, as the keys of a study file. Networks and tables become files."""

import hashlib
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import BaseModel

from ess_pipeline.errors import InputError
from ess_pipeline.files import replacing
from ess_pipeline.jobs.folders import RESULTS
from ess_pipeline.results.reading import Results

#: Outside the cache, since a result's `config.yaml` names these files. Each is in a folder named after its content.
FOLDER = RESULTS / ".inputs"


def as_tree(study: object) -> dict[str, Any]:
    if _is_network(study) or not isinstance(study, Mapping | BaseModel):
        raise InputError(f"A study is a file's path or a dict of its keys, not a {type(study).__name__}.")
    return _plain(study, ())


def _plain(value: Any, trail: tuple[str, ...]) -> Any:
    if _is_network(value):
        return _network_file(value, trail)
    if isinstance(value, np.ndarray) and trail[:1] == ("data",) and (len(trail) == 2 or trail[-1] == "path"):
        raise InputError(f"{'.'.join(trail)}: an array has no times. Give a DataFrame with the times as its index")
    if isinstance(value, pd.Series) and _is_under(trail, "data"):
        value = value.to_frame("value" if value.name is None else value.name)
    if isinstance(value, pd.DataFrame):
        return _table_file(value, trail)
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, (*trail, str(key))) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray | pd.Index | pd.Series):
        return _plain(value.tolist(), trail)
    if isinstance(value, list | tuple | range):
        return [_plain(item, (*trail, str(at))) for at, item in enumerate(value)]
    if isinstance(value, os.PathLike | ZoneInfo):
        return str(value)
    if isinstance(value, Results):
        return str(value.folder)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"{'.'.join(trail)}: a study cannot hold a {type(value).__name__}")


def _is_network(value: object) -> bool:
    """Whoever has one has imported pandapower."""
    return "pandapower" in sys.modules and isinstance(value, sys.modules["pandapower"].pandapowerNet)


def _is_under(trail: tuple[str, ...], key: str) -> bool:
    """A sweep's keys may be dotted."""
    return key in ".".join(trail).split(".")


def _network_file(net: Any, trail: tuple[str, ...]) -> str:
    import pandapower as pp

    if trail == ("grid",):
        raise InputError('grid: the network goes one level down, as {"grid": {"network": net}}')
    # An attached grid is named after its file, unless the study names it.
    name = f"grid {int(trail[-2]) + 1}" if _is_under(trail, "attach") and trail[-2].isdigit() else "network"
    return _saved(pp.to_json(net).encode(), f"{name}.json")


def _table_file(table: pd.DataFrame, trail: tuple[str, ...]) -> str:
    if _is_under(trail, "fixed"):
        return _saved(table.to_csv(index=False).encode(), "sizes.csv")
    key = ".".join(trail)
    if not _is_under(trail, "data"):
        raise InputError(f"{key}: a DataFrame can stand only for an entry of data, or for storage.fixed")
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in table.columns]
    table = table.set_axis(names, axis="columns")
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    # An index of plain numbers tells no time, so a column must.
    if not pd.api.types.is_numeric_dtype(table.index):
        unnamed = ["time"] if table.index.names == [None] else None
        table = table.reset_index(names=unnamed, allow_duplicates=True)
    try:
        return _saved(table.to_parquet(index=False), "DataFrame.parquet")
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"{key}: the DataFrame cannot be read: {error}") from None


def _saved(content: bytes, name: str) -> str:
    path = Path(FOLDER, hashlib.sha256(content).hexdigest()[:12], name)
    if not path.exists():
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return path.as_posix()
