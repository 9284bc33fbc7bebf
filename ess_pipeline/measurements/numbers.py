"""Numbers as people write them."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ess_pipeline.measurements.recording import Log, Unreadable, quoted

NO_VALUE = r"(?i:|-+|–|—|\.|\?|nan|n[/.]?[ae]\.?|<na>|null|none|missing|#[a-z/0]+[!?]?)"

#: Of every column of cells. As Python strings, a large table would take gigabytes and minutes.
TEXT = pd.ArrowDtype(pa.string())
_SPACES = " '’\u00a0\u202f\u2009"


def _number(decimal: str) -> str:
    """A pattern for numbers with this decimal mark, and any other mark between the thousands."""
    mark, grouping = re.escape(decimal), ("," if decimal == "." else ".") + _SPACES
    unsigned = rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?"
    return rf"[-+−]?{unsigned}|{unsigned}-|\({unsigned}\)"


NUMBER = {decimal: _number(decimal) for decimal in ".,"}
ANY_NUMBER = f"{NUMBER['.']}|{NUMBER[',']}"


def matches(text: pd.Series, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(pa.array(text), f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def is_words(text: pd.Series) -> bool:
    """Whether a column holds labels, as against numbers, numbers with a unit, or nothing at all."""
    numeric = rf"[$€£~<>]? ?(?:{ANY_NUMBER})(?:\s*[^\d\s:.,/-].{{0,8}})?"
    return not (matches(text[:20], numeric).any() or matches(text, numeric).any() or matches(text, NO_VALUE).all())


def is_identifier(text: pd.Series) -> bool:
    """Whether a column holds a meter's number, or two: digits that are many or start with a zero, and never change."""
    pattern = r"0\d+|\d{6,}|\d[.,]\d+[eE]\+?[1-9]\d"
    return bool(matches(text[:1], pattern).any() and len(text.unique()) <= 2 and matches(text, pattern).all())


def parse_numbers(columns: dict[str, pd.Series], decimal: str | None, points_may_group: bool, log: Log) -> pd.DataFrame:
    """Text columns, indexed by line, as floats. One decimal mark holds for them all."""
    decimal = decimal or _decimal_mark(columns, points_may_group)
    if decimal == ",":
        log.notes.append("the decimal mark is a comma")
    values, faults = {}, []
    for name, text in columns.items():
        values[name], bad = _floats(text, decimal)
        if bad.any():
            more = f" (nor are {bad.sum() - 1} more in it)" if bad.sum() > 1 else ""
            mark = f" with {decimal!r} as the `decimal` mark" if matches(text[bad], ANY_NUMBER)[0] else ""
            faults.append(f"{_place(name, text, bad)} is not a number{mark}{more}. Mend it, or leave the cell empty")
        if len(faults) == 5:
            break
    if faults:
        raise Unreadable(*faults)
    return pd.DataFrame(values)


def _decimal_mark(columns: dict[str, pd.Series], points_may_group: bool) -> str:
    doubt = None
    for name, text in columns.items():
        point, comma = matches(text, NUMBER["."]), matches(text, NUMBER[","])
        if (point != comma).any():
            return "." if point.sum() >= comma.sum() else ","
        either_way = point & matches(text, ".*[.,].*" if points_may_group else ".*,.*")
        doubt = doubt or (_place(name, text, either_way) if either_way.any() else None)
    if doubt:
        raise Unreadable(f"{doubt} may have a decimal mark or a thousands mark: set `decimal` to '.' or ','")
    return "."


def _floats(text: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The values, and which cells are neither a finite number nor a mark for none."""
    cells = pa.array(text)
    # Most columns are plain, and a cast is many times faster than the patterns below.
    with suppress(pa.ArrowInvalid):
        return _cast(translated(cells, b",.", b".,") if decimal == "," else cells, pc.not_equal(cells, ""))
    number = matches(text, NUMBER[decimal])
    cells = pc.replace_substring_regex(cells, f"[{',' if decimal == '.' else '.'}{_SPACES})]", "")
    cells = pc.replace_substring_regex(pc.replace_substring(cells, ",", "."), r"^[(−](.*)$|^(.*)-$", r"-\1\2")
    values, infinite = _cast(cells, number)
    return values, infinite | ~(number | matches(text, NO_VALUE))


def translated(cells: pa.Array | pa.ChunkedArray, old: bytes, new: bytes) -> pa.Array:
    """Each of some ASCII characters for another, in one pass over the column's bytes."""
    cells = pa.chunked_array(cells).combine_chunks()
    validity, offsets, text = cells.buffers()
    swapped = pa.py_buffer(text.to_pybytes().translate(bytes.maketrans(old, new)))
    return pa.Array.from_buffers(cells.type, len(cells), [validity, offsets, swapped], offset=cells.offset)


def _cast(cells: pa.Array, wanted: pa.Array | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = pc.if_else(wanted, cells, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return values, np.abs(values) > 1e100


def _place(name: str, text: pd.Series, flags: np.ndarray) -> str:
    row = flags.argmax()
    return f"line {text.index[row]}, column {quoted(name)}: {quoted(text.iloc[row])}"
