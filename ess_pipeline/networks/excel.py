"""The tables of pandapower's Excel workbook.

`pandapower.from_excel` builds the objects that cells name, and reads a bus called "NA" as having no name.
"""

import re
import zipfile
from io import BytesIO
from typing import Any

import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.networks.objects import dropped_note, parse_json, plain
from ess_pipeline.networks.size_limits import BYTES_PER_MB, MAX_BUSES, MAX_UNPACKED_MB, MAX_WORKBOOK_CELLS


def read_workbook(content: bytes, notes: list[str]) -> dict[str, Any]:
    """The workbook's tables, as frames of unconverted cells, and its settings."""
    dropped: set[str] = set()
    tables = {name: _table(name, rows, dropped) for name, rows in _sheets(content).items()}
    if "bus" not in tables or "parameters" not in tables:
        raise InputError("not a pandapower workbook, which has the sheets bus and parameters. Use pandapower.to_excel.")
    notes += dropped_note(dropped)

    parameters = tables.pop("parameters")
    settings = dict(parameters["parameter"]) if "parameter" in parameters else _first_row(parameters)
    if "user_pf_options" in tables:
        settings["user_pf_options"] = _first_row(tables.pop("user_pf_options"))
    if "line_geodata" in tables:  # A column per coordinate, which pandapower itself no longer reads.
        tables["line routes"] = tables.pop("line_geodata")
    return {**settings, **tables}


def _first_row(table: pd.DataFrame) -> dict[str, Any]:
    return dict(table.iloc[0]) if len(table) else {}


def _sheets(content: bytes) -> dict[str, list[tuple[Any, ...]]]:
    from openpyxl import load_workbook  # Slow to import, and most networks are JSON.

    if not zipfile.is_zipfile(BytesIO(content)):
        raise InputError("not an Excel workbook, or one that is cut short or protected by a password.")
    with zipfile.ZipFile(BytesIO(content)) as archive:
        unpacked_mb = sum(member.file_size for member in archive.infolist()) / BYTES_PER_MB
    if unpacked_mb > MAX_UNPACKED_MB:
        raise InputError(f"the workbook unpacks to {unpacked_mb:,.0f} MB; the limit is {MAX_UNPACKED_MB} MB.")

    sheets: dict[str, list[tuple[Any, ...]]] = {}
    cells = 0
    for sheet in load_workbook(BytesIO(content), read_only=True, data_only=True, keep_links=False).worksheets:
        # Results are computed afresh, and each element's row repeats the values of its standard type.
        if sheet.title == "dtypes" or sheet.title.startswith("res_") or sheet.title.endswith("_std_types"):
            continue
        sheet.reset_dimensions()  # The stated size may be wrong, either way.
        rows: list[tuple[Any, ...]] = []
        for row in sheet.iter_rows(values_only=True):
            filled = any(cell is not None for cell in row)
            cells += max(1, len(row), len(rows[0]) if rows and filled else 0)
            if cells > MAX_WORKBOOK_CELLS:
                raise InputError(f"the workbook has more than the limit of {MAX_WORKBOOK_CELLS:,} cells.")
            if filled:
                rows.append(tuple(row))
            if sheet.title == "bus" and len(rows) > MAX_BUSES + 1:
                raise InputError(f"the network has more than the limit of {MAX_BUSES:,} buses.")
        if rows:
            sheets[sheet.title] = rows
    return sheets


def _table(name: str, rows: list[tuple[Any, ...]], dropped: set[str]) -> pd.DataFrame:
    """The first row holds the column names, and the first column the index."""
    header, *body = rows
    columns = {at: str(column) for at, column in enumerate(header) if at > 0 and column is not None}
    cells = [
        [
            _cell(row[at], column, f"{name} {row[0]}", dropped) if at < len(row) else None
            for at, column in columns.items()
        ]
        for row in body
    ]
    return pd.DataFrame(cells, index=[row[0] for row in body], columns=list(columns.values()), dtype=object)


def _cell(cell: Any, column: str, where: str, dropped: set[str]) -> Any:
    if not isinstance(cell, str):
        return cell if isinstance(cell, int | float | None) else str(cell)
    if column == "points":  # A Python list as it prints.
        cell = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell).replace("(", "[").replace(")", "]")
    holds_object = cell.lstrip().startswith(("{", "[")) and "_module" in cell
    if column == "points" or holds_object or (column == "geo" and cell.startswith(("{", '"', "null", "NaN"))):
        return plain(parse_json(cell, f"{where}: {column}"), where, dropped)
    return cell or None
