"""Reading one file of measurements, at its own step."""

import re
from dataclasses import replace
from importlib.metadata import distribution
from pathlib import Path

import pandas as pd

from ess_pipeline import HOME
from ess_pipeline.errors import InputError, some
from ess_pipeline.measurements import checks
from ess_pipeline.measurements.cells import frame_cells, parquet_cells, text_cells, workbook_cells
from ess_pipeline.measurements.columns import choose_columns
from ess_pipeline.measurements.hourly import local_hours
from ess_pipeline.measurements.layout import Layout, arrange
from ess_pipeline.measurements.names import unit_of
from ess_pipeline.measurements.numbers import is_words, parse_numbers
from ess_pipeline.measurements.portals import declared_in_table, read_portal
from ess_pipeline.measurements.recording import DAY, HOUR, Declared, Log, Recording, Stamps, Unreadable, Zone, quoted
from ess_pipeline.measurements.rows import as_utf8, file_bytes
from ess_pipeline.measurements.simbench import DECLARED, read_simbench
from ess_pipeline.measurements.stamps import Clock
from ess_pipeline.measurements.units import check_price_units, meters_in_their_units, weather_in_our_units
from ess_pipeline.measurements.zones import to_utc, zone_in_name, zone_in_titles
from ess_pipeline.study.sources import BUILT_IN, Site, Source

END_NAME = re.compile(r"(?<![a-z])(end|ending|ende|bis|until|he)(?![a-z])", re.I)
MEANING = {
    "start": "mark the start of each interval",
    "end": "mark the end of each interval",
    "instant": "are instants",
}


def read_file(source: Source, role: str, site: Site, log: Log | None = None) -> Recording:
    """Read the file that a study gives as `data.<role>`. What was understood and mended is added to `log`."""
    log = log or Log()
    try:
        if source.path == BUILT_IN and role == "load":
            return _built_in_load(source, site, log)
        return _read(source, role, site, log)
    except Unreadable as error:
        raise InputError(*(about(source, role, fault) for fault in error.args)) from None


def about(source: Source, role: str, remark: str) -> str:
    """A remark on a file as a sentence that names it."""
    return f"{source.path} (data.{role}): {remark}{'' if remark.endswith('?') else '.'}"


def _read(source: Source, role: str, site: Site, log: Log) -> Recording:
    layout, declared, points_may_group = _open(source, role, log)
    chosen = choose_columns(role, layout.names, lambda n: _holds_values(layout, n), source, log)
    numbers = parse_numbers(
        {name: layout.columns[n] for name, n in chosen.items()}, source.decimal, points_may_group, log
    )
    units = {name: unit_of(layout.names[n], layout.units[n]) for name, n in chosen.items()}
    stamps = _meaning_of_stamps(layout, declared, source, log)
    zone = _zone(layout, declared, source, site, log)

    values = checks.drop_empty_columns(checks.mask_sentinels(numbers, role, source, log), role, log)
    recording = Recording(to_utc(layout.clock, values, zone, stamps, log), stamps, modelled=declared.modelled)
    if declared.typical if source.typical_year is None else source.typical_year:
        recording = replace(recording, typical_offset=layout.clock.offset.fillna(0 * HOUR).iloc[0])
    if source.timestamps is None:
        recording = replace(recording, sampled_after=declared.sampled_after)
    checks.check_timing(recording, role, source.values.endswith("wh"), log)
    checks.check_place(declared.place, site, log)
    if role.startswith("weather"):
        values = weather_in_our_units(recording.values, units, recording.step, source, log)
        recording = replace(recording, values=checks.within_nature(values, log))
    elif role == "reserve_prices":
        check_price_units(units)
    else:
        recording = meters_in_their_units(recording, units, source.values)
    log.notes.insert(0, _summary(recording, site))
    return recording


def _open(source: Source, role: str, log: Log) -> tuple[Layout, Declared, bool]:
    """The file's cells, what it declares, and whether a point in a number may mark thousands."""
    content = file_bytes(_built_in_weather(role) if source.path == BUILT_IN else Path(source.path))
    if content.startswith(b"PAR1"):
        _refuse_keys(source, "Parquet", "sheet", "separator", "encoding")
        cells = parquet_cells(content, source)
    elif content.startswith(b"{"):
        table = read_simbench(content, role, log)
        _refuse_keys(source, "SimBench's", "sheet", "separator", "encoding", "decimal", "day_first", "time_columns")
        return arrange(frame_cells(table), source, log), DECLARED, False
    elif content.startswith(b"PK\x03\x04"):
        _refuse_keys(source, "a workbook", "separator", "encoding")
        cells = workbook_cells(content, source, log)
    else:
        _refuse_keys(source, "text", "sheet")
        content = as_utf8(content, source.encoding, log)
        if parsed := read_portal(content, log):
            _refuse_keys(source, "in a portal's fixed format", "separator", "decimal", "day_first", "time_columns")
            return _portal_layout(parsed[0], source), parsed[1], False
        cells = text_cells(content, source, log)
    return arrange(cells, source, log), declared_in_table(cells, log), cells.points_may_group


def _refuse_keys(source: Source, kind: str, *keys: str) -> None:
    if given := [f"`{key}`" for key in keys if getattr(source, key) not in (None, ())]:
        raise Unreadable(f"it is {kind}, so remove {some(given)}")


def _portal_layout(table: pd.DataFrame, source: Source) -> Layout:
    """pvlib's table as text again, so that its cells are checked like any others. Lines count rows of values."""
    lines = pd.RangeIndex(1, len(table) + 1)
    if table.empty:
        raise Unreadable("it has a header but no values")
    time = table.index.tz_localize(None)
    offset = pd.NaT if source.timezone else time[0] - table.index[0].tz_convert(None)
    clock = Clock(pd.Series(time, lines), pd.Series(offset, lines, dtype="timedelta64[ns]"), False, False)
    columns = [column.astype(str).set_axis(lines) for _, column in table.items()]
    return Layout(clock, "", list(table.columns), columns, [""] * len(columns))


def _holds_values(layout: Layout, position: int) -> bool:
    """A named column counts even when it is empty: leaving it out quietly would shift the others among the loads."""
    text = layout.columns[position]
    return not is_words(text) and bool(layout.names[position] or (text != "").any())


def _meaning_of_stamps(layout: Layout, declared: Declared, source: Source, log: Log) -> Stamps:
    clock = layout.clock
    if clock.intervals:
        if source.timestamps not in (None, "start"):
            raise Unreadable(f"its stamps give each interval's start and end: remove `timestamps: {source.timestamps}`")
        return "start"
    if stated := source.timestamps or declared.stamps:
        return stated
    first, last = clock.time.min(), clock.time.max()
    if END_NAME.search(layout.time_name) or (clock.closes_days and first != first.normalize()):
        return "end"
    if clock.closes_days or (last == last.normalize() and 0 * HOUR < first - first.normalize() <= HOUR):
        log.warnings.append("its stamps look like the ends of intervals, but were read as starts: set `timestamps`")
    return "start"


def _zone(layout: Layout, declared: Declared, source: Source, site: Site, log: Log) -> Zone:
    bare = layout.clock.offset.isna()
    if not bare.any():
        if source.timezone:
            log.notes.append("every stamp has its own offset, so `timezone` is not used")
        return "UTC"
    stated = source.timezone or declared.zone or zone_in_name(layout.time_name) or zone_in_titles(declared.titles, log)
    if not stated and not bare.all():
        raise Unreadable(f"line {bare.idxmax()}: this stamp has no offset, though others do: set `timezone`")
    log.notes.append(f"its clock is {stated}" if stated else f"its clock is taken to be the site's, {site.timezone}")
    return stated or site.timezone


def _summary(recording: Recording, site: Site) -> str:
    first, last = recording.values.index[[0, -1]].tz_convert(site.timezone)
    span = f"from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
    if recording.typical_offset is not None:
        span = "of a typical year, laid over the load's dates"
    meaning = MEANING[recording.stamps]
    if recording.sampled_after is not None:
        meaning = f"precede the readings by {recording.sampled_after / HOUR * 60:.0f} minutes"
    columns = some(map(quoted, recording.values.columns), 12)
    return f"{columns}, every {recording.step / HOUR * 60:g} minutes {span}; the stamps {meaning}"


def _built_in_weather(role: str) -> Path:
    if role != "weather":
        raise Unreadable(f"only load and weather are built in. For a file of that name, write ./{BUILT_IN}")
    return Path(str(distribution("pvlib").locate_file("pvlib/data/723170TYA.CSV")))


def _built_in_load(source: Source, site: Site, log: Log) -> Recording:
    """SimBench's profiles, which have 24 hours in every day, on the site's wall clock."""
    table = pd.read_csv(HOME / "resources" / "load_profiles.csv", index_col="time", parse_dates=True)
    chosen = choose_columns("load", list(table.columns), lambda _: True, source, log)
    hours = local_hours(table.index[0], table.index[-1].floor(DAY), site.timezone)
    values = table.loc[hours.tz_convert(site.timezone).tz_localize(None)].iloc[:, list(chosen.values())]
    log.notes.append(f"{len(chosen)} hourly SimBench profiles for 2016, laid on the clock of {site.timezone}")
    return Recording(values.set_axis(hours).set_axis(list(chosen), axis="columns"), "start")
