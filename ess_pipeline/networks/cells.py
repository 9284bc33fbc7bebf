"""Giving a file's cells their types, without turning a wrong one into a plausible one."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.networks.schema import is_flag, standard_dtypes
from ess_pipeline.networks.size_limits import MAX_INDEX

# pandapower's optional columns are not in its empty tables, but end in their unit.
QUANTITY = re.compile(
    r"(min|max)_[pqe]_(mwh?|mvar|kw|kvar)|(min|max)_vm_pu|(max|emergency)_loading_percent|[pq]_(kw|kvar)"
)
TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


class Faults:
    """All that is wrong with a network's cells. A cell is reported once, for its first fault."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._seen: dict[tuple[str, str], set[Any]] = {}

    def add(self, table: str, column: str, wrong: pd.Series, cause: str, values: pd.Series | None = None) -> None:
        if not wrong.any():
            return
        seen = self._seen.setdefault((table, column), set())
        indices = [index for index in wrong.index[wrong] if index not in seen]
        seen.update(indices)
        if indices:
            found = "" if values is None else f" (found {some(_shown(cell) for cell in values.loc[indices[:5]])})"
            self.problems.append(f"{table} {some(indices)}: {column} {cause}{found}.")


def _shown(cell: object) -> str:
    return f"{cell:.10g}" if isinstance(cell, float) else repr(cell)[:40]


def typed(name: str, table: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """The table with an integer index and typed columns. A cell that does not fit is reported and left empty."""
    table = table.set_axis(_index(name, table.index)).rename(columns=str)
    if table.columns.has_duplicates:
        raise InputError(f"{name}: the columns {some(table.columns[table.columns.duplicated()])} appear twice.")
    return pd.DataFrame({column: _column(name, column, table[column], faults) for column in table}, index=table.index)


def _index(name: str, index: pd.Index) -> pd.Index:
    numbers = pd.Series([_number(label) for label in index], dtype=float)
    if (wrong := ~_is_index(numbers)).any():
        found = some(str(label)[:20] for label in index[wrong])
        raise InputError(f"{name}: an index is a whole number from 0 to {MAX_INDEX:,} (found {found}).")
    index = pd.Index(numbers, dtype="int64")
    if index.has_duplicates:
        raise InputError(f"{name} {some(index[index.duplicated()].unique())}: the index is used more than once.")
    return index


def _is_index(numbers: pd.Series) -> pd.Series:
    return numbers.between(0, MAX_INDEX) & (numbers % 1 == 0)


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _column(name: str, column: str, cells: pd.Series, faults: Faults) -> pd.Series:
    dtype = standard_dtypes().get(name, {}).get(column)
    if column == "geo":
        return cells.map(_geo).astype(object)
    if is_flag(name, column):
        flags = cells.map(lambda cell: TRUTH.get(str(cell).strip().lower()))
        # pandapower writes an optional flag that was never set as "nan" or "".
        unset = cells.isna() | cells.astype(str).isin(("nan", "", "<NA>", "None"))
        faults.add(name, column, flags.isna() & ~unset, "is neither true nor false", cells)
        if column in ("in_service", "closed"):
            faults.add(name, column, flags.isna(), "is empty")
        return flags
    if (dtype is None or dtype.kind == "O") and not QUANTITY.fullmatch(column):
        return cells if dtype is not None or cells.isna().all() else _inferred(cells)

    numbers = pd.Series([_number(cell) for cell in cells], index=cells.index, dtype=float)
    faults.add(name, column, numbers.isna() & cells.notna(), "is not a number", cells)
    if isinstance(dtype, np.dtype) and dtype.kind in "iu":
        faults.add(
            name, column, numbers.notna() & ~_is_index(numbers), f"is no whole number up to {MAX_INDEX:,}", cells
        )
        return numbers.where(_is_index(numbers))
    return numbers


def _inferred(cells: pd.Series) -> pd.Series:
    is_numeric = pd.api.types.infer_dtype(cells) in ("floating", "mixed-integer-float", "integer")
    return pd.to_numeric(cells) if is_numeric else cells.infer_objects()


def _geo(cell: Any) -> str | None:
    """GeoJSON as text, which is how pandapower holds it."""
    if isinstance(cell, dict):
        return json.dumps(cell)
    return cell if isinstance(cell, str) and cell.startswith("{") else None
