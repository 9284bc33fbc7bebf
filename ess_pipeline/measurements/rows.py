"""From a file's bytes to rows of text cells, whether it is delimited text or a workbook."""

import csv
import datetime as dt
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from ess_pipeline.files import decoded
from ess_pipeline.measurements.recording import MAX_FILE_BYTES, Log, Unreadable, check_size
from ess_pipeline.measurements.stamps import is_stamp
from ess_pipeline.measurements.unpack import unpacked

#: The line's number, and its cells.
Row = tuple[int, list[str]]

#: Decimal commas put commas in every row too, so the comma comes last.
SEPARATORS = ("\t", ";", "|", ",")
#: A line of remarks, or of JSON, among the first lines. Its quotation marks and commas part no cells.
COMMENT = re.compile(rb"[ \t]*(#|//|%|\*|\{|\[\s*[\"{])")
HEAD_LINES = 200
OTHER_FORMATS: dict[bytes | tuple[bytes, ...], str] = {
    b'[{"': "JSON: export it as CSV",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as .xlsx or CSV",
    b"\x1f\x8b": "an archive within an archive: unpack it",
    (b"\x80\x04", b"\x80\x05"): "a pickle, which could run code: save it as CSV or Parquet",
    b"<!": "a web page, not a table: the download may have failed",
}


def file_bytes(path: Path, log: Log) -> bytes:
    try:
        if not path.is_file():
            raise Unreadable("it is not a file" if path.exists() else f"there is no such file, seen from {Path.cwd()}")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise Unreadable(f"it is larger than {MAX_FILE_BYTES // 10**6:,} MB, which is the limit")
        content = unpacked(path.read_bytes(), log)
    except OSError as error:
        raise Unreadable(f"it cannot be opened: {error.strerror}") from None
    if not content or content.isspace():
        raise Unreadable("it is empty")
    for start, what in OTHER_FORMATS.items():
        if content.startswith(start):
            raise Unreadable(f"it is {what}")
    return content


def as_utf8(content: bytes, encoding: str | None, log: Log) -> bytes:
    """The text in UTF-8 with plain line ends. It stays bytes, as a large file takes up to four times more as `str`."""
    try:
        text = decoded(content, encoding)
    except UnicodeError:
        raise Unreadable(f"it is not text in {encoding}: set `encoding`") from None
    if "\0" in text:
        raise Unreadable("it is not CSV, Parquet or .xlsx. If it is text, such as UTF-16, set `encoding`")
    if not encoding and len(text) == len(content) and not text.isascii():
        log.warnings.append("it is not UTF-8, and was read as cp1252. If names look wrong, set `encoding`")
    return text.encode(errors="replace").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def find_separator(text: bytes) -> str:
    """The mark that most of the first lines have equally often. Of several, the one that sets their stamps apart."""
    head = (line.decode() for line in islice(io.BytesIO(text), HEAD_LINES) if not COMMENT.match(line))
    lines = [re.sub(r'"[^"]*"', "", line) for line in head]
    counts = {mark: Counter(line.count(mark) for line in lines if mark in line) for mark in SEPARATORS}
    support = {mark: max(counts[mark].values(), default=0) for mark in SEPARATORS}
    marks = [mark for mark in SEPARATORS if support[mark] > max(support.values()) / 2]
    stamped = {mark: sum(any(is_stamp(cell.strip()) for cell in line.split(mark)) for line in lines) for mark in marks}
    return max(marks, key=lambda mark: stamped[mark] > support[mark] / 2, default=",")


def text_rows(text: bytes, separator: str, first_line: int = 1) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    head = [line.replace('"', "") if COMMENT.match(line.encode()) else line for line in islice(lines, HEAD_LINES)]
    reader = csv.reader(chain(head, lines), delimiter=separator, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            if (cells and cells[0].strip()) or any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + first_line
    except csv.Error as error:
        raise Unreadable(f"line {line}: a quotation mark is not closed or is out of place ({error})") from None


def regular_block(text: bytes, start: int, end: int, separator: str, width: int) -> list[pa.ChunkedArray] | None:
    """The columns of the lines in `text[start:end]`, many times faster than `text_rows`.

    None unless every line is a row of `width` cells that `text_rows` would read alike.
    """
    lines, mark = text.count(b"\n", start, end), separator.encode()
    check_size(lines, width)
    odd = (mark + b' "', b'\n "', b"\n" + mark * (width - 1) + b"\n")
    if separator == " " or any(text.find(each, start - 1, end) >= 0 for each in odd):
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text)[start:end],
            pyarrow.csv.ReadOptions(use_threads=False, column_names=names, block_size=2**23),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return table.columns if len(table) == lines else None


def workbook_sheets(content: bytes, decimal: str) -> dict[str, Iterator[Row]]:
    """Each sheet's rows, read when asked for. Formulas give their saved values."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise Unreadable(f"it is a ZIP archive, but no readable .xlsx workbook ({error})") from None

    def rows(name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # some writers state a wrong size, which would cut the table short
        try:
            for line, values in enumerate(book[name].iter_rows(values_only=True), 1):
                cells = [_as_text(value, decimal) for value in values]
                if any(map(str.strip, cells)):
                    yield line, cells
        except Exception as error:
            raise Unreadable(f"sheet {name!r} is damaged ({error})") from None

    return {sheet.title: rows(sheet.title) for sheet in book.worksheets}


def _as_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    # Excel keeps times as fractions of a day, a little off the second.
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value)
