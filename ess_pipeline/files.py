"""Decoding users' files, and writing ours so that a killed job leaves none half-written, and text stays text."""

from __future__ import annotations

import io
import json
import math
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import charset_normalizer

if TYPE_CHECKING:
    import pandas as pd

FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
#: The first that fits is taken. UTF-16 and UTF-32 fit only with their byte-order mark, and Latin-1 fits any bytes.
ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def decoded(content: bytes, encoding: str | None = None) -> str:
    """The text, without a byte-order mark. Raises UnicodeError if it is not in the `encoding` that the user gave."""
    if encoding:
        return content.decode(encoding).removeprefix("\N{BYTE ORDER MARK}")
    # The library ranks by how much a sample looks like prose, which misjudges tables: so it gets next to no sample.
    matches = charset_normalizer.from_bytes(
        content, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=ENCODINGS, preemptive_behaviour=False
    )
    return str(matches.best())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has written it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for leftover in path.parent.glob(f".{path.name}.*.partial"):
        leftover.unlink(missing_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    """Write strict JSON: what is not a finite number becomes null."""
    write_text(path, json.dumps(_plain(value), indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def shell_word(path: Path | str) -> str:
    """For a command that the user is to type."""
    return f'"{path}"' if os.name == "nt" else shlex.quote(str(path))


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write Parquet or CSV. In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with replacing(path) as scratch:
        if path.suffix == ".parquet":
            table.to_parquet(scratch, index=False)
        else:
            text = {name: table[name].map(_inert) for name in table.select_dtypes("object")}
            table.assign(**text).rename(columns=_inert).to_csv(scratch, index=False)


def read_table(path: Path) -> pd.DataFrame:
    """As it was before `write_table`. Names stay text, even `007` and `NA`. A spreadsheet may have saved it again."""
    import pandas as pd

    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    names = dict.fromkeys(("case", "grid", "bus_name", "name", "reason", "outage", "element", "months"), str)
    text = decoded(path.read_bytes())
    marks = {"sep": ";", "decimal": ","} if ";" in text.partition("\n")[0] else {}
    table = pd.read_csv(
        io.StringIO(text),
        converters=names,
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
        **marks,
    )
    return table.assign(**{name: table[name].map(_live) for name in table.select_dtypes("object")}).rename(
        columns=_live
    )


def _live(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and _inert(cell[1:]) == cell else cell


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_MARKS) else cell


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
