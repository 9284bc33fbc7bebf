"""A result on disk, in one file: its structure as JSON, and then its arrays' bytes. Nothing is pickled, so a file from
elsewhere cannot run code."""

import dataclasses
import json
import math
import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from pydantic import BaseModel

from ess_pipeline.files import replacing

#: A stage's result, in its job's folder.
RESULT = "result.bin"
MAPPED_BYTES = 20_000_000
COLLECTIONS = {each.__name__: each for each in (list, tuple, set, frozenset)}


def save(path: Path, value: Any) -> None:
    packer = _Packer()
    structure = json.dumps([packer.pack(value), packer.shared]).encode()
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(structure + b"\n")
        for array in packer.arrays:
            file.write(bytes(-file.tell() % np.lib.format.ARRAY_ALIGN))
            np.lib.format.write_array(file, array, allow_pickle=False)


def load(path: Path) -> Any:
    with path.open("rb") as file:
        structure, shared = json.loads(file.readline())
        objects: list[Any] = []
        for kind, content in shared:
            parts = [_unpacked(each, objects) for each in content]
            objects.append(_array(file) if kind == "array" else _built(kind, parts))
    return _unpacked(structure, objects)


def _array(file: BinaryIO) -> np.ndarray:
    """A large one takes memory only as far as it is used. Changing it does not change the file."""
    start = file.seek(-file.tell() % np.lib.format.ARRAY_ALIGN, os.SEEK_CUR)
    np.lib.format.read_magic(file)
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(file)
    offset, size = file.tell(), math.prod(shape) * dtype.itemsize
    if size < MAPPED_BYTES or dtype.hasobject:
        file.seek(start)
        return np.lib.format.read_array(file)
    mapped = np.memmap(file, dtype, "c", offset, shape, "F" if by_columns else "C")
    file.seek(offset + size)
    return np.asarray(mapped)


class _Packer:
    """Each object is written once, after those that it holds."""

    def __init__(self) -> None:
        self.shared: list[tuple[str, Any]] = []
        self.arrays: list[np.ndarray] = []
        self._known: dict[int, tuple[int, Any]] = {}

    def pack(self, value: Any) -> Any:
        """What JSON has stays as it is, and all else becomes a list with its place in `shared`."""
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, str | int | float):
            return value
        if id(value) not in self._known:
            kind, content = _taken_apart(value)
            self.arrays += [value] * (kind == "array")
            entry = kind, [self.pack(each) for each in content]
            self._known[id(value)] = len(self.shared), value
            self.shared.append(entry)
        return [self._known[id(value)][0]]


def _unpacked(packed: Any, objects: list[Any]) -> Any:
    return objects[packed[0]] if isinstance(packed, list) else packed


def _taken_apart(value: Any) -> tuple[str, list[Any]]:
    own = f"{type(value).__module__}:{type(value).__name__}"
    if isinstance(value, np.ndarray):
        return ("objects", list(value)) if value.dtype == object else ("array", [])
    if isinstance(value, pd.DataFrame):
        return "table", [value.index, value.columns, *(_values(column) for _, column in value.items())]
    if isinstance(value, pd.Series):
        return "series", [value.index, value.name, _values(value)]
    if isinstance(value, pd.MultiIndex):
        return "levels", [list(value.names), *map(value.get_level_values, range(value.nlevels))]
    if isinstance(value, pd.Index):
        return "index", [value.name, _values(value)]
    if isinstance(value, pd.arrays.DatetimeArray):
        return "times", [value.tz_convert(None).to_numpy(), str(value.tz)]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "extension", [str(value.dtype), value.to_numpy(object, na_value=None)]
    if isinstance(value, BaseModel):
        return own, [value.model_dump(mode="json")]
    if dataclasses.is_dataclass(value):
        return own, [{each.name: getattr(value, each.name) for each in dataclasses.fields(value)}]
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return own, [value._asdict()]
    if isinstance(value, dict):
        return "dict", [each for item in value.items() for each in item]
    if isinstance(value, range):
        return "range", [value.start, value.stop, value.step]
    return COLLECTIONS[type(value).__name__].__name__, list(value)


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _built(kind: str, parts: list[Any]) -> Any:
    if kind == "objects":
        return np.fromiter(parts, object, len(parts))
    if kind == "table":
        return pd.DataFrame(dict(enumerate(parts[2:])), parts[0], range(len(parts) - 2)).set_axis(parts[1], axis=1)
    if kind == "series":
        return pd.Series(parts[2], parts[0], name=parts[1])
    if kind == "levels":
        return pd.MultiIndex.from_arrays(parts[1:], names=parts[0])
    if kind == "index":
        return pd.Index(parts[1], parts[1].dtype, name=parts[0])
    if kind == "times":
        return pd.DatetimeIndex(parts[0], tz="UTC").tz_convert(parts[1]).array
    if kind == "extension":
        return pd.array(parts[1], parts[0])
    if kind == "dict":
        return dict(zip(parts[::2], parts[1::2], strict=True))
    if kind == "range":
        return range(*parts)
    return COLLECTIONS[kind](parts) if kind in COLLECTIONS else _own_class(kind)(**parts[0])


def _own_class(kind: str) -> Any:
    module, name = kind.split(":")
    found = getattr(__import__(module, fromlist=[name]), name) if module.startswith("ess_pipeline.") else None
    if not isinstance(found, type) or not (dataclasses.is_dataclass(found) or issubclass(found, BaseModel | tuple)):
        raise ValueError(f"{kind} is not a stage's result")
    return found
