"""Reading the files of one entry of `data`, at their own step."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import pandas as pd

from ess_pipeline import HOME
from ess_pipeline.errors import InputError, some
from ess_pipeline.measurements import checks
from ess_pipeline.measurements.columns import choose_columns
from ess_pipeline.measurements.hourly import local_hours
from ess_pipeline.measurements.names import END_WORDS, START_WORDS, without_unit, words
from ess_pipeline.measurements.one_file import File, read_one
from ess_pipeline.measurements.prices import per_hour, warn_of_low_prices
from ess_pipeline.measurements.recording import DAY, HOUR, Log, Recording, Stamps, Unreadable, check_size, quoted
from ess_pipeline.measurements.stamps import Clock
from ess_pipeline.measurements.units import meters_in_their_units, weather_in_our_units
from ess_pipeline.measurements.zone_names import offset_hours, zones_in_name, zones_in_titles
from ess_pipeline.measurements.zones import ZoneChoice, to_utc
from ess_pipeline.study.sources import BUILT_IN, Site, Source

MEANING = {
    "start": "mark the start of each interval",
    "end": "mark the end of each interval",
    "instant": "are instants",
}
#: Where files are joined, the lines of each count from a multiple of this.
LINES_PER_FILE = 10**10


def read_file(source: Source, role: str, site: Site, log: Log | None = None) -> Recording:
    """Read what a study gives as `data.<role>`. What was understood and mended is added to `log`."""
    log = log or Log()
    with naming(source, role):
        if source.path == BUILT_IN and role == "load":
            return _built_in_load(source, site, log)
        return _read(source, role, site, log)


@contextmanager
def naming(source: Source, role: str) -> Iterator[None]:
    """Turns what is `Unreadable` into an InputError that names the file."""
    try:
        yield
    except Unreadable as error:
        raise InputError(*(about(source, role, fault) for fault in error.args)) from None


def about(source: Source, role: str, remark: str) -> str:
    """A remark on a file as a sentence that names it."""
    return f"{some(source.paths, 2)} (data.{role}): {remark}{'' if remark.endswith('?') else '.'}"


def _read(source: Source, role: str, site: Site, log: Log) -> Recording:
    files = _read_each(source, role, site, log)
    # Files of one make are read as one, so that a clock change in one of them speaks for all.
    makes: dict[object, list[File]] = {}
    for file in files:
        make = (file.time_name, tuple(file.values), file.clock.intervals, file.declared.zone)
        makes.setdefault(make, []).append(file)
    recording = _merged([_in_utc(alike, source, site, log) for alike in makes.values()])
    declared, units = files[0].declared, _common_units(files)
    is_typical = declared.typical if source.typical_year is None else source.typical_year
    recording = replace(
        recording,
        values=checks.drop_empty_columns(recording.values, role, log),
        typical_offset=files[0].clock.offset.fillna(0 * HOUR).iloc[0] if is_typical else None,
        sampled_after=None if source.timestamps else declared.sampled_after,
        modelled=declared.modelled,
    )
    per_step = any(each.casefold().endswith("wh") for each in ([source.values] if source.values else units.values()))
    checks.check_timing(recording, role, per_step, log)
    checks.check_place(declared.place, site, log)
    if role.startswith("weather"):
        values = weather_in_our_units(recording.values, units, recording.step, source, log)
        recording = replace(recording, values=checks.within_nature(values, log))
    elif role == "capacity_prices":
        recording = per_hour(recording, units, source.price_per)
    elif role == "energy_prices":
        warn_of_low_prices(recording, log)
    elif role != "reserve_prices":
        recording = meters_in_their_units(recording, units, source.values)
    log.notes[:] = dict.fromkeys([_summary(recording, site), *log.notes])
    log.warnings[:] = dict.fromkeys(log.warnings)
    return recording


def _read_each(source: Source, role: str, site: Site, log: Log) -> list[File]:
    files: list[File] = []
    for path in source.paths:
        with naming(source.model_copy(update={"path": path}), role):
            files.append(read_one(path, source, role, source.timezone or site.timezone, log))
        check_size(sum(file.values.size for file in files) // files[0].values.shape[1], files[0].values.shape[1])
    return files


def _common_units(files: list[File]) -> dict[str, str]:
    first: dict[str, tuple[str, File]] = {}
    for file in files:
        for name, unit in file.units.items():
            known, other = first.setdefault(without_unit(name), (unit, file))
            if known.casefold() != unit.casefold() and other is not file:
                raise Unreadable(
                    f"{quoted(without_unit(name))} is in {quoted(known)} in {other.path}, but in {quoted(unit)} in "
                    f"{file.path}: use one unit throughout"
                )
    return {name: unit for file in files for name, unit in file.units.items()}


def _in_utc(files: list[File], source: Source, site: Site, log: Log) -> Recording:
    clock = Clock.joined([file.clock for file in files], LINES_PER_FILE)
    values = pd.concat([file.values for file in files], ignore_index=True) if len(files) > 1 else files[0].values
    place = partial(_place, [file.path for file in files] if len(source.paths) > 1 else [])
    clock, choice = _zone(clock, files[0], source, site, place, log)
    stamps = _meaning_of_stamps(clock, files[0], choice, source, log)
    in_utc = to_utc(clock, values, choice, stamps, place, log)
    filled = clock.time[values.notna().any(axis=1).to_numpy()]
    return Recording(in_utc, stamps, blank_ends=(filled.min() - clock.time.min(), clock.time.max() - filled.max()))


def _place(paths: list[str], *lines: int) -> str:
    if paths:
        return " and ".join(f"line {line % LINES_PER_FILE} of {paths[line // LINES_PER_FILE]}" for line in lines)
    return f"line{'s' * (len(lines) > 1)} {' and '.join(map(str, lines))}"


def _merged(recordings: list[Recording]) -> Recording:
    """Files with other columns may hold other meters, or the same ones at other times."""
    merged, stamps = recordings[0].values, recordings[0].stamps
    earliest = min(recordings, key=lambda each: each.values.index[0])
    latest = max(recordings, key=lambda each: each.values.index[-1])
    for other in recordings[1:]:
        if other.stamps != stamps:
            raise Unreadable(
                f"the stamps of some files {MEANING[stamps]}, and others' {MEANING[other.stamps]}: set `timestamps`"
            )
        if other.step != recordings[0].step and len(other.values.columns.symmetric_difference(merged.columns)):
            raise Unreadable("its files have other meters at other steps: give them all at one step")
        ours, theirs = merged.align(other.values, join="inner")
        if len(differing := ((ours - theirs).abs() > 0).stack().loc[lambda flags: flags]):
            time, name = differing.index[0]
            raise Unreadable(
                f"two files give different values for {quoted(name)} at {time:%Y-%m-%d %H:%M} UTC. Keep one"
            )
        merged = merged.combine_first(other.values)[list(dict.fromkeys([*merged, *other.values]))]
    return Recording(merged.sort_index(), stamps, blank_ends=(earliest.blank_ends[0], latest.blank_ends[1]))


def _meaning_of_stamps(clock: Clock, file: File, choice: ZoneChoice, source: Source, log: Log) -> Stamps:
    if clock.intervals:
        if source.timestamps not in (None, "start"):
            raise Unreadable(f"its stamps give each interval's start and end: remove `timestamps: {source.timestamps}`")
        return "start"
    if stated := source.timestamps or file.declared.stamps:
        return stated
    first, last = clock.time.min(), clock.time.max()
    says_start, says_end = (marks.intersection(words(file.time_name)) for marks in (START_WORDS, END_WORDS))
    if (says_end and not says_start) or (clock.closes_days and first != first.normalize()):
        return "end"
    if says_start and not clock.closes_days:
        return "start"
    late = first - first.normalize()
    if clock.closes_days or (last == last.normalize() and 0 * HOUR < late <= HOUR):
        # A file of whole days in UTC, or on the site's clock, can begin at 01:00 on its own.
        moment = (first - clock.offset.iloc[clock.time.argmin()]).tz_localize("UTC")
        moment = first.tz_localize(choice.zones[0], True, "shift_forward") if pd.isna(moment) else moment
        begins = [moment.tz_convert(zone) for zone in ("UTC", choice.home)]
        if not clock.closes_days and any(each == each.normalize() for each in begins):
            log.notes.append("it begins at midnight on another clock. If its stamps are ends, set `timestamps`")
        else:
            log.warnings.append("its stamps look like the ends of intervals, but were read as starts: set `timestamps`")
    return "start"


def _zone(
    clock: Clock, file: File, source: Source, site: Site, place: Callable[..., str], log: Log
) -> tuple[Clock, ZoneChoice]:
    """The study's key goes before the format, the time column's name and the titles, and an offset before them all."""
    home, bare = source.timezone or site.timezone, clock.offset.isna()
    if clock.label and (zones := zones_in_name(clock.label, home)) and (bare.all() or len(zones) > 1):
        # A file that says CET on every row may yet follow the wall clock.
        literal = sorted(zones, key=lambda zone: isinstance(zone, str))
        chosen = (source.timezone,) if source.timezone else tuple(literal)
        if source.timezone is None or source.timezone in zones or offset_hours(clock.label, home) is None:
            return replace(clock, offset=clock.offset.mask(~bare)), ZoneChoice(chosen, site.timezone)
    if not bare.any():
        if source.timezone:
            log.notes.append("every stamp has its own offset, so `timezone` is not used")
        return clock, ZoneChoice(("UTC",), site.timezone)
    if source.timezone:
        return clock, ZoneChoice((source.timezone,), site.timezone, given=True)
    zones = (file.declared.zone,) if file.declared.zone else zones_in_name(file.time_name, home)
    zones = zones or zones_in_titles(file.declared.titles, file.time_name, home, log)
    if not zones and not bare.all():
        raise Unreadable(f"{place(bare.idxmax())}: this stamp has no offset, though others do: set `timezone`")
    return clock, ZoneChoice(zones or (site.timezone,), site.timezone)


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


def _built_in_load(source: Source, site: Site, log: Log) -> Recording:
    """SimBench's profiles, which have 24 hours in every day, on the site's wall clock."""
    table = pd.read_csv(HOME / "resources" / "load_profiles.csv", index_col="time", parse_dates=True)
    chosen = choose_columns("load", list(table.columns), lambda _: True, source, log)
    hours = local_hours(table.index[0], table.index[-1].floor(DAY), site.timezone)
    values = table.loc[hours.tz_convert(site.timezone).tz_localize(None)].iloc[:, list(chosen.values())]
    log.notes.append(f"{len(chosen)} hourly SimBench profiles for 2016, laid on the clock of {site.timezone}")
    return Recording(values.set_axis(hours).set_axis(list(chosen), axis="columns"), "start")
