"""A stage's result on disk: tables as Parquet, arrays as .npy, the rest as JSON. Nothing is pickled."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from ess_pipeline.files import read_json, replacing, write_json

INDEX = "result.json"


def save(folder: Path, value: Any) -> None:
    write_json(folder / INDEX, _packed(value, folder, itertools.count()))


def load(folder: Path) -> Any:
    return _unpacked(read_json(folder / INDEX), folder)


def _packed(value: Any, folder: Path, numbers: Iterator[int]) -> Any:
    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {name: _packed(item, folder, numbers) for name, item in items.items()}

    kind = f"{type(value).__module__}:{type(value).__name__}"
    if isinstance(value, BaseModel):
        return {"class": kind, "fields": each(value.model_dump(mode="json"))}
    if dataclasses.is_dataclass(value):
        return {"class": kind, "fields": each({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})}
    if isinstance(value, pd.Series):
        return {"series": _packed(value.to_frame("values"), folder, numbers)}
    if isinstance(value, pd.DataFrame):
        name = f"{next(numbers)}.parquet"
        with replacing(folder / name) as scratch:
            value.set_axis([str(at) for at in range(value.shape[1])], axis=1).to_parquet(scratch, index=True)
        return {"table": name, "columns": list(value.columns), "levels": value.columns.nlevels}
    if isinstance(value, np.ndarray):
        name = f"{next(numbers)}.npy"
        with replacing(folder / name) as scratch, scratch.open("wb") as file:
            np.save(file, value, allow_pickle=False)
        return {"array": name}
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    if isinstance(value, dict):
        return {"fields": each(value)}
    return [_packed(item, folder, numbers) for item in value] if isinstance(value, list | tuple) else value


def _unpacked(value: Any, folder: Path) -> Any:
    if not isinstance(value, dict):
        return [_unpacked(item, folder) for item in value] if isinstance(value, list) else value
    if "number" in value:
        return float(value["number"])
    if "series" in value:
        return _unpacked(value["series"], folder)["values"].rename(None)
    if "table" in value:
        columns = value["columns"]
        if value["levels"] > 1:
            columns = pd.MultiIndex.from_tuples(map(tuple, columns), names=[None] * value["levels"])
        return pd.read_parquet(folder / value["table"]).set_axis(columns, axis=1)
    if "array" in value:
        return np.load(folder / value["array"], allow_pickle=False)
    fields = {name: _unpacked(item, folder) for name, item in value["fields"].items()}
    return _own_class(value["class"])(**fields) if "class" in value else fields


def _own_class(kind: str) -> Any:
    module, name = kind.split(":")
    found = getattr(__import__(module, fromlist=[name]), name) if module.startswith("ess_pipeline.") else None
    if not isinstance(found, type) or not (dataclasses.is_dataclass(found) or issubclass(found, BaseModel)):
        raise ValueError(f"{kind} is not a stage's result")
    return found
