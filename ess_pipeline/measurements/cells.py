"""Finding the table in a file: its header, and its body as text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ess_pipeline.errors import some
from ess_pipeline.measurements.header import Header, first_values, read_header
from ess_pipeline.measurements.recording import Log, Unreadable, check_size, check_unpacked, quoted
from ess_pipeline.measurements.rows import Row, find_separator, regular_block, text_rows, workbook_sheets
from ess_pipeline.measurements.stamps import is_stamp
from ess_pipeline.study.sources import Source

#: The header must lie within this many rows of the top.
HEAD_ROWS = 200
CELLS_PER_BATCH = 40_000
#: So much at each end of a text may be titles or footers, and is read line by line.
EDGE_BYTES = 100_000


@dataclass(frozen=True, kw_only=True)
class Cells(Header):
    #: Trimmed text. Columns are positions in `names`, and the index is the line in the file.
    body: pd.DataFrame
    #: For the lines that have more cells than the header, how many. Negative: fewer.
    surplus: dict[int, int] = field(default_factory=dict)
    #: Whether 1.234 may be a thousand and more: not where numbers are typed, or commas part the cells.
    points_may_group: bool = False


def text_cells(text: bytes, source: Source, log: Log) -> Cells:
    separator = source.separator or find_separator(text)
    start, end = text.find(b"\n", EDGE_BYTES) + 1, text.rfind(b"\n", 0, -EDGE_BYTES) + 1
    while 0 < start < end and text.count(b"\n", 0, start) < 2 * HEAD_ROWS:
        start = text.find(b"\n", 2 * start) + 1
    if 0 < start < end and not text.count(b'"', 0, start) % 2:
        top = _table(text_rows(text[:start], separator), source, log, separator)
        if middle := regular_block(text, start, end, separator, len(top.names)):
            lines = text.count(b"\n", 0, start) + 1 + np.arange(len(middle[0]))
            bottom, surplus = _body(text_rows(text[end:], separator, lines[-1] + 1), len(top.names))
            check_size(len(top.body) + len(lines) + len(bottom), len(top.names))
            body = pd.concat([top.body, _frame((middle.pop(0) for _ in top.names), lines), bottom])
            return replace(top, body=body, surplus=top.surplus | surplus)
    return _table(text_rows(text, separator), source, log, separator)


def workbook_cells(content: bytes, source: Source, log: Log) -> Cells:
    sheets = workbook_sheets(content, source.decimal or ".")
    if source.sheet is not None and source.sheet not in sheets:
        raise Unreadable(f"it has no sheet {quoted(source.sheet)}, only {some(map(quoted, sheets))}")
    heads = {name: list(islice(rows, HEAD_ROWS)) for name, rows in sheets.items() if source.sheet in (None, name)}
    series = [name for name, head in heads.items() if first_values(head, source.time_columns)] or list(heads)[:1]
    if len(series) != 1:
        raise Unreadable(f"sheets {some(map(quoted, series))} each hold a time series: choose one with `sheet`")
    log.notes.append(f"read sheet {quoted(series[0])}")
    return _table(chain(heads[series[0]], sheets[series[0]]), source, log, None)


def parquet_cells(content: bytes, source: Source) -> Cells:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        check_size(file.metadata.num_rows, file.metadata.num_columns)
        check_unpacked(sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups)))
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
    return Cells(names, body=_frame(columns, range(1, len(table) + 1)))


def frame_cells(table: pd.DataFrame) -> Cells:
    """A library's table as text again, so that its cells are checked like any others. Lines count rows of values."""
    columns = [pa.array(column, from_pandas=True).cast(pa.string()).fill_null("") for _, column in table.items()]
    return Cells(list(table.columns), body=_frame(columns, range(1, len(table) + 1)))


def _table(rows: Iterator[Row], source: Source, log: Log, separator: str | None) -> Cells:
    head = list(islice(rows, HEAD_ROWS))
    if not (found := first_values(head, source.time_columns)):
        for line in (line for line, cells in head[:3] if any(is_stamp(cell.strip()) for cell in cells)):
            raise Unreadable(
                f"line {line} has a date, but the rows below it have none. A date in the title, over hours that run "
                "down or across, is not read: give one table, with the date in each row, or set `time_columns`"
            )
        raise Unreadable(
            "found no rows with a time stamp such as 2024-01-31 13:00 and a number. "
            "If it has them, set `time_columns` or `separator`"
        )
    start, position = found
    top = [[" ".join(cell.split()) for cell in cells] for _, cells in head[:start]]
    header = read_header(top, position, len(head[start][1]))
    if header is None:
        raise Unreadable(f"line {head[start][0]}: the values need a row of column names above them")
    check_size(0, len(header.names))
    if len(top) > 1:
        log.notes.append(f"its header reaches line {head[start - 1][0]}, and values begin on line {head[start][0]}")
    body, surplus = _body(chain(head[start:], rows), len(header.names))
    if separator is None:  # A workbook stores no empty cells.
        surplus = {line: count for line, count in surplus.items() if count > 0}
    return Cells(**vars(header), body=body, surplus=surplus, points_may_group=separator not in (",", None))


def _body(rows: Iterator[Row], width: int) -> tuple[pd.DataFrame, dict[int, int]]:
    """The rows, cut or filled to that width, and their surplus. Batches go into Arrow as they come, to save memory."""
    lines: list[int] = []
    surplus, batches = {}, [pa.array([], pa.large_string())]
    while batch := dict(islice(rows, CELLS_PER_BATCH // width)):
        lines += batch
        check_size(len(lines), width)
        for line, cells in batch.items():
            if len(cells) < width or "".join(cells[width:]).strip():
                surplus[line] = len(cells) - width
            cells[width:] = [""] * (width - len(cells))
        batches.append(pa.array(list(chain.from_iterable(batch.values())), pa.large_string()))
    by_row = pa.concat_arrays(batches)
    batches.clear()
    columns = (by_row.take(np.arange(n, len(by_row), width)).cast(pa.string()) for n in range(width))
    return _frame(columns, lines), surplus


def _frame(columns: Iterable[pa.Array], lines: Sequence[int] | np.ndarray) -> pd.DataFrame:
    trimmed = (pd.arrays.ArrowExtensionArray(pc.utf8_trim_whitespace(column)) for column in columns)
    return pd.DataFrame(dict(enumerate(trimmed)), index=np.array(lines, int), copy=False)
