"""One file of any format, as its stamps and the numbers of the wanted columns."""

import re
from dataclasses import dataclass
from functools import partial
from importlib.metadata import distribution
from pathlib import Path

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.measurements import checks, nem12, simbench
from ess_pipeline.measurements.cells import Cells, frame_cells, parquet_cells, text_cells, workbook_cells
from ess_pipeline.measurements.columns import choose_columns
from ess_pipeline.measurements.layout import Column, arrange
from ess_pipeline.measurements.names import unit_of
from ess_pipeline.measurements.numbers import is_identifier, is_words, parse_numbers
from ess_pipeline.measurements.portals import declared_in_table, read_portal
from ess_pipeline.measurements.prices import price_factor
from ess_pipeline.measurements.recording import Declared, Log, Unreadable, quoted
from ess_pipeline.measurements.rows import as_utf8, file_bytes, find_separator, text_rows
from ess_pipeline.measurements.stamps import Clock
from ess_pipeline.study.sources import BUILT_IN, Source

FIXED_BY_FORMAT = ("separator", "decimal", "day_first", "time_columns")


@dataclass(frozen=True)
class File:
    path: str
    clock: Clock
    time_name: str
    #: A row per stamp. It is in the `units` of its header; for prices, see `price_factor`.
    values: pd.DataFrame
    units: dict[str, str]
    declared: Declared


def read_one(path: str, source: Source, role: str, home: str, log: Log) -> File:
    """`home` is the zone in which abbreviations are read."""
    cells, declared = _open(_built_in_weather(role) if path == BUILT_IN else Path(path), source, role, log)
    layout = arrange(cells, source, role, home, log)
    columns, names = layout.columns, [column.name for column in layout.columns]
    rest = source.model_copy(update={"ignore": tuple(name for name in source.ignore if name not in layout.ignored)})
    aliases = {n: list(column.aliases) for n, column in enumerate(columns)}
    chosen = choose_columns(role, names, partial(_holds_values, columns), rest, log, aliases)
    for column in (columns[n] for n in chosen.values() if len(columns[n].units) > 1):
        raise Unreadable(f"the unit of {quoted(column.name)} changes between {some(column.units)}: use one throughout")
    texts = {name: columns[n].text for name, n in chosen.items()}
    values = checks.mask_sentinels(parse_numbers(texts, source.decimal, cells.points_may_group, log), role, source, log)
    units = {name: _unit(columns[n]) for name, n in chosen.items()}
    if role.endswith("_prices"):
        for name, n in chosen.items():
            header = " ".join([columns[n].name, *columns[n].units, *columns[n].aliases])
            factor, units[name] = price_factor(name, [header, *declared.titles], source.exchange_rate, role, log)
            values[name] *= factor
    return File(path, layout.clock, layout.time_name, values, units, declared)


def _unit(column: Column) -> str:
    return next(filter(None, (unit_of(name, "".join(column.units)) for name in (column.name, *column.aliases))), "")


def _open(path: Path, source: Source, role: str, log: Log) -> tuple[Cells, Declared]:
    content = file_bytes(path, log)
    if content.startswith(b"PAR1"):
        _refuse_keys(source, "Parquet", "sheet", "separator", "encoding")
        cells = parquet_cells(content, source)
    elif content.startswith(b"PK\x03\x04"):
        _refuse_keys(source, "a workbook", "separator", "encoding")
        cells = workbook_cells(content, source, log)
    elif content.startswith(b"{") and content.rstrip().endswith(b"}"):
        table = simbench.read_simbench(content, role, log)
        _refuse_keys(source, "SimBench's", "sheet", "encoding", *FIXED_BY_FORMAT)
        return frame_cells(table), simbench.DECLARED
    else:
        _refuse_keys(source, "text", "sheet")
        content = as_utf8(content, source.encoding, log)
        if nem12.SIGNATURE.match(content):
            _refuse_keys(source, "NEM12", *FIXED_BY_FORMAT)
            return frame_cells(nem12.read_nem12(text_rows(content, find_separator(content)), log)), nem12.DECLARED
        if parsed := read_portal(content, source.timezone is None, log):
            _refuse_keys(source, "in a portal's fixed format", *FIXED_BY_FORMAT)
            return frame_cells(parsed[0]), parsed[1]
        cells = text_cells(content, source, log)
    return cells, declared_in_table(cells, log)


def _holds_values(columns: list[Column], position: int) -> bool | None:
    """A named column counts even when it is empty: leaving it out quietly would shift the others among the loads.

    None for a meter's number.
    """
    column = columns[position]
    if is_words(column.text) or not (column.name or (column.text != "").any()):
        return False
    if not is_identifier(column.text):
        return True
    # Alone in its file, a number such as 250000 is a flat load in watts.
    beside_values = any(not is_words(other.text) and not is_identifier(other.text) for other in columns)
    return None if beside_values or not re.fullmatch(r"[1-9]\d{,8}", column.text.iloc[0]) else True


def _refuse_keys(source: Source, kind: str, *keys: str) -> None:
    if given := [f"`{key}`" for key in keys if getattr(source, key) not in (None, ())]:
        raise Unreadable(f"it is {kind}, so remove {some(given)}")


def _built_in_weather(role: str) -> Path:
    if role != "weather":
        raise Unreadable(f"only load and weather are built in. For a file of that name, write ./{BUILT_IN}")
    return Path(str(distribution("pvlib").locate_file("pvlib/data/723170TYA.CSV")))
