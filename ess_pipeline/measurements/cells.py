"""Finding the table in a file: its header, and its body as text."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ess_pipeline.errors import some
from ess_pipeline.measurements.header import first_values, read_header
from ess_pipeline.measurements.recording import MAX_FILE_BYTES, Log, Unreadable, check_size, quoted
from ess_pipeline.measurements.rows import Row, find_separator, regular_block, text_rows, workbook_sheets
from ess_pipeline.study.sources import Source

#: The header must lie within this many rows of the top.
HEAD_ROWS = 200
CELLS_PER_BATCH = 40_000
#: So much at each end of a text may be titles or footers, and is read line by line.
EDGE_BYTES = 100_000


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
    #: By position, all that a header of several rows calls the column.
    aliases: dict[int, list[str]] = field(default_factory=dict)


def text_cells(text: bytes, source: Source, log: Log) -> Cells:
    separator = source.separator or find_separator(text)
    start, end = text.find(b"\n", EDGE_BYTES) + 1, text.rfind(b"\n", 0, -EDGE_BYTES) + 1
    while 0 < start < end and text.count(b"\n", 0, start) < 2 * HEAD_ROWS:
        start = text.find(b"\n", 2 * start) + 1
    if 0 < start < end and not text.count(b'"', 0, start) % 2:
        top = _table(text_rows(text[:start], separator), source, log, separator)
        if middle := regular_block(text, start, end, separator, len(top.names)):
            return _continued(top, middle, text.count(b"\n", 0, start) + 1, text[end:], separator)
    return _table(text_rows(text, separator), source, log, separator)


def _continued(top: Cells, middle: list[pa.ChunkedArray], first_line: int, rest: bytes, separator: str) -> Cells:
    """The top of a large file, with its regular middle and the lines after that."""
    assert top.surplus is not None
    lines = np.arange(first_line, first_line + len(middle[0]))
    bottom, surplus = _body(text_rows(rest, separator, lines[-1] + 1), len(top.names))
    columns = (
        pa.chunked_array([pa.array(top.body[n]), *middle.pop(0).chunks, pa.array(bottom[n])]).combine_chunks()
        for n in top.body
    )
    body = _frame(columns, np.concatenate([top.body.index, lines, bottom.index]))
    counts = np.concatenate([top.surplus, np.zeros(len(lines), np.int32), surplus])
    return replace(top, body=body, surplus=pd.Series(counts, body.index))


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
    header = read_header(top, position, len(head[start][1]))
    if header is None:
        raise Unreadable(f"line {head[start][0]}: the values need a row of column names above them")
    check_size(0, len(header.names))
    if len(top) > 1:
        log.notes.append(f"its header reaches line {head[start - 1][0]}, and values begin on line {head[start][0]}")
    body, surplus = _body(chain(head[start:], rows), len(header.names))
    if separator is None:
        surplus = surplus.clip(lower=0)  # a workbook stores no empty cells
    return Cells(
        header.names, body, header.units, top[: header.row], surplus, separator not in (",", None), header.aliases
    )


def _first_values(head: list[Row], source: Source) -> tuple[int, int] | None:
    return first_values([[cell.strip() for cell in cells] for _, cells in head], source.time_columns)


def _body(rows: Iterator[Row], width: int) -> tuple[pd.DataFrame, pd.Series]:
    """Batches go into Arrow as they come: as Python strings, a large table would take gigabytes."""
    lines, surplus = array("q"), array("i")
    batches = [pa.array([], pa.large_string())]
    while batch := list(islice(rows, CELLS_PER_BATCH // width)):
        check_size(len(lines) + len(batch), width)
        numbers, cells = zip(*batch, strict=True)
        lines.extend(numbers)
        if set(map(len, cells)) == {width}:
            surplus.frombytes(bytes(surplus.itemsize * len(cells)))
        else:
            surplus.extend(len(row) - width if len(row) < width or "".join(row[width:]).strip() else 0 for row in cells)
            cells = tuple(row[:width] + [""] * (width - len(row)) for row in cells)
        batches.append(pa.array(list(chain.from_iterable(cells)), pa.large_string()))
    by_row = pa.concat_arrays(batches)
    batches.clear()
    columns = (by_row.take(np.arange(n, len(by_row), width)).cast(pa.string()) for n in range(width))
    body = _frame(columns, np.asarray(lines))
    return body, pd.Series(np.asarray(surplus), body.index)


def _frame(columns: Iterable[pa.Array], lines: Sequence[int] | np.ndarray) -> pd.DataFrame:
    trimmed = (pd.arrays.ArrowExtensionArray(pc.utf8_trim_whitespace(column)) for column in columns)
    return pd.DataFrame(dict(enumerate(trimmed)), index=pd.Index(lines), copy=False)
