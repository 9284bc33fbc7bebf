"""Finding the table in a file: its header, and its body as text."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ess_pipeline.errors import some
from ess_pipeline.measurements.columns import FORECAST
from ess_pipeline.measurements.numbers import NO_VALUE
from ess_pipeline.measurements.recording import MAX_FILE_BYTES, Log, Unreadable, check_size, quoted
from ess_pipeline.measurements.rows import Row, find_separator, text_rows, workbook_sheets
from ess_pipeline.measurements.stamps import is_stamp
from ess_pipeline.study.sources import Source

#: The header must lie within this many rows of the top.
HEAD_ROWS = 200
CELLS_PER_BATCH = 40_000
TIME_NAME = re.compile(r"(?<![a-z])(date|time|timestamp|datetime|datum|zeit|zeitstempel|fecha|mtu)(?![a-z])", re.I)
UNIT = re.compile(r"|-|%|[\[(].*[\])]|[kMG]?(Wh?|VA|var|J)(\s?/\s?c?m\^?[2²])?|(°|deg ?)?[CFK]|m/s|km/h|.*/MWh", re.I)
LIKE_A_NUMBER = re.compile(r"[-+−(]?[.,]?\d")


@dataclass(frozen=True)
class Cells:
    names: list[str]
    #: Trimmed text. Columns are positions in `names`, and the index is the line in the file.
    body: pd.DataFrame
    #: What a row of units below the header says, by position.
    units: dict[int, str] = field(default_factory=dict)
    above: list[list[str]] = field(default_factory=list)
    #: For each line, how many cells it has more than the header. Negative: fewer.
    surplus: pd.Series | None = None
    #: Whether 1.234 may be a thousand and more: not where numbers are typed, or commas part the cells.
    points_may_group: bool = False


def text_cells(text: bytes, source: Source, log: Log) -> Cells:
    separator = source.separator or find_separator(text)
    return _table(text_rows(text, separator), source, log, separator)


def workbook_cells(content: bytes, source: Source, log: Log) -> Cells:
    sheets = workbook_sheets(content, source.decimal or ".")
    if source.sheet is not None and source.sheet not in sheets:
        raise Unreadable(f"it has no sheet {quoted(source.sheet)}, only {some(map(quoted, sheets))}")
    heads = {name: list(islice(rows, HEAD_ROWS)) for name, rows in sheets.items() if source.sheet in (None, name)}
    series = [name for name, head in heads.items() if _first_values(head, source)] or list(heads)[:1]
    if len(series) != 1:
        raise Unreadable(f"sheets {some(map(quoted, series))} each hold a time series: choose one with `sheet`")
    log.notes.append(f"read sheet {quoted(series[0])}")
    return _table(chain(heads[series[0]], sheets[series[0]]), source, log, None)


def parquet_cells(content: bytes, source: Source) -> Cells:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        check_size(file.metadata.num_rows, file.metadata.num_columns)
        if sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups)) > MAX_FILE_BYTES:
            raise Unreadable(f"it unpacks to more than {MAX_FILE_BYTES // 10**6:,} MB, which is the limit")
        table = file.read()
        columns = [column.cast(pa.string()).fill_null("") for column in table.columns]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise Unreadable(f"it is damaged Parquet, or has a column of nested values ({error})") from None
    if source.decimal == ",":
        columns = [
            pc.replace_substring(text, ".", ",") if pa.types.is_floating(typed.type) else text
            for text, typed in zip(columns, table.columns, strict=True)
        ]
    names = ["" if name.startswith("__index_level_") else name.strip() for name in table.column_names]
    return Cells(names, _frame(columns, list(range(1, len(table) + 1))))


def frame_cells(table: pd.DataFrame) -> Cells:
    columns = [pa.array(column, from_pandas=True).cast(pa.string()).fill_null("") for _, column in table.items()]
    return Cells(list(table.columns), _frame(columns, list(range(1, len(table) + 1))))


def _table(rows: Iterator[Row], source: Source, log: Log, separator: str | None) -> Cells:
    head = list(islice(rows, HEAD_ROWS))
    found = _first_values(head, source)
    if not found:
        raise Unreadable(
            "found no rows with a time stamp such as 2024-01-31 13:00 and a number. "
            "If it has them, set `time_columns` or `separator`"
        )
    start, position = found
    top = [[" ".join(cell.split()) for cell in cells] for _, cells in head[:start]]
    header = _header_row(top, position)
    if header is None:
        raise Unreadable(f"line {head[start][0]}: the values need a row of column names above them")
    names, below = top[header], top[header + 1 :]
    check_size(0, len(names))
    repeated = len(set(filter(None, names))) < len(list(filter(None, names)))
    if below and (repeated or any(map(FORECAST.search, below[0]))):
        names = [f"{name} {_at(below[0], n)}".strip() for n, name in enumerate(names)]
    if len(top) > 1:
        log.notes.append(f"the column names are on line {head[header][0]}, and values begin on line {head[start][0]}")
    body, surplus = _body(chain(head[start:], rows), len(names))
    units = {n: unit for row in below for n, unit in enumerate(row) if unit}
    if separator is None:
        surplus = surplus.clip(lower=0)  # a workbook stores no empty cells
    return Cells(names, body, units, top[:header], surplus, separator not in (",", None))


def _first_values(head: list[Row], source: Source) -> tuple[int, int] | None:
    """The first row of values, and the position of a cell in it that tells the time."""
    rows = [[cell.strip() for cell in cells] for _, cells in head]
    dated = Counter(n for cells in rows for n, cell in enumerate(cells) if len(cell) > 5 and is_stamp(cell))
    for position, _ in dated.most_common(1):
        for row, cells in enumerate(rows):
            others = [cell for cell in cells if not is_stamp(cell) and not re.fullmatch(NO_VALUE, cell)]
            # A line such as "Exported, 2024-01-31" has a date too, but a label and no number.
            if is_stamp(_at(cells, position)) and (not others or any(map(LIKE_A_NUMBER.match, others))):
                following = [is_stamp(_at(later, position)) for later in rows[row : row + 10]]
                if sum(following) > len(following) / 2 or sum(following) > 2:
                    return row, position
    # Time as plain numbers shows only in the column's name.
    wanted = [name.casefold() for name in source.time_columns] or ["year"]
    for row, cells in enumerate(rows[:-1]):
        for position, cell in enumerate(cells):
            if (cell.casefold() in wanted or TIME_NAME.search(cell)) and _at(rows[row + 1], position)[:1].isdigit():
                return row + 1, position
    return None


def _header_row(top: list[list[str]], position: int) -> int | None:
    """The last row above the values that is neither units nor a second line of names."""
    for row in reversed(range(len(top))):
        cells, label = top[row], _at(top[row], position)
        if is_stamp(label):
            return None
        above = top[row - 1] if row else []
        names_above = len(above) >= len(cells) and all(above[1 : len(cells)]) and not any(map(is_stamp, above))
        if names_above and not TIME_NAME.search(label):
            only_units = all(UNIT.fullmatch(cell) for n, cell in enumerate(cells) if n != position)
            if only_units or (TIME_NAME.search(_at(above, position)) and (not label or label[0].isdigit())):
                continue
        return row
    return None


def _body(rows: Iterator[Row], width: int) -> tuple[pd.DataFrame, pd.Series]:
    """Batches go into Arrow as they come: as Python strings, a large table would take gigabytes."""
    lines: list[int] = []
    surplus: list[int] = []
    batches = []
    while batch := list(islice(rows, CELLS_PER_BATCH // width)):
        check_size(len(lines) + len(batch), width)
        flat: list[str] = []
        for line, cells in batch:
            lines.append(line)
            surplus.append(len(cells) - width if len(cells) < width or "".join(cells[width:]).strip() else 0)
            flat += cells[:width] + [""] * (width - len(cells))
        batches.append(pa.array(flat, pa.large_string()))
    by_row = pa.concat_arrays(batches)
    batches.clear()
    columns = (by_row.take(np.arange(n, len(by_row), width)).cast(pa.string()) for n in range(width))
    return _frame(columns, lines), pd.Series(surplus, lines)


def _frame(columns: Iterable[pa.Array], lines: list[int]) -> pd.DataFrame:
    trimmed = (pd.arrays.ArrowExtensionArray(pc.utf8_trim_whitespace(column)) for column in columns)
    return pd.DataFrame(dict(enumerate(trimmed)), index=pd.Index(lines), copy=False)


def _at(cells: list[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""
