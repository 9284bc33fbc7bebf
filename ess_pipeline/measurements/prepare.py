"""The measurements stage: the study's files in, hourly tables of whole local days out."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.measurements import checks
from ess_pipeline.measurements.calendar import SEASONS, local_dates, seasons
from ess_pipeline.measurements.gaps import SHORT_GAP_HOURS, fill_from_similar_days, interpolate_short
from ess_pipeline.measurements.hourly import hourly_means, local_hours
from ess_pipeline.measurements.names import is_reactive
from ess_pipeline.measurements.read import about, read_file
from ess_pipeline.measurements.recording import DAY, HOUR, Log, Recording, Unreadable, check_size, quoted
from ess_pipeline.measurements.sunlight import check_sunlight
from ess_pipeline.measurements.tables import Measurements, Meters
from ess_pipeline.measurements.typical import lay_over
from ess_pipeline.study.sources import BUILT_IN, Data, Site, Source


@dataclass(frozen=True)
class Hourly:
    """One file on the load's hours. Short gaps are bridged, and long ones are NaN."""

    values: pd.DataFrame
    interpolated: pd.DataFrame
    typical: bool
    meters: Meters


#: Those of these columns of `data.generation` that an element of the network follows.
Followed = Callable[[list[str]], Collection[str]]


def prepare(data: Data, site: Site, followed: Followed = list) -> Measurements:
    """Read, check and mend every file of a study. Raises one InputError with the problems of them all."""
    sources: dict[str, Source] = {
        role: source.model_copy(update={"values": data.values_of(role)}) for role, source in data if source
    }
    logs = {role: Log() for role in sources}
    files = _read_all(sources, site, followed, logs)
    dates = local_dates(files["load"].values.index, site.timezone)
    usable = {role: _usable_hours(role, file.values, dates) for role, file in files.items()}
    keep = np.logical_and.reduce(list(usable.values()))
    if not keep.any():
        spans = "; ".join(
            f"{some(sources[role].paths, 2)} (data.{role}) has {_span(dates[ok])}" for role, ok in usable.items()
        )
        for role, ok in usable.items():
            if not ok.all():
                _tell_of_lost_days(role, files[role].values, ~ok, dates, logs[role])
        causes = [
            about(sources[role], role, said) for role in logs for said in logs[role].warnings if "gaps in" in said
        ]
        raise InputError(f"The files share no whole day: {spans}.", *causes)

    tables: dict[str, pd.DataFrame] = {}
    counts = {"days": dates[keep].nunique(), "days_left_out": dates[~keep].nunique()}
    counts |= {"hours_interpolated": 0, "hours_filled": 0}
    for role, file in files.items():
        try:
            tables[role], interpolated, filled = _complete(role, file, keep, site, logs[role])
        except Unreadable as error:
            raise InputError(about(sources[role], role, error.args[0])) from None
        counts["hours_interpolated"] += interpolated
        counts["hours_filled"] += filled
        if (lost := ~usable[role] & (usable["load"] | (role == "load"))).any():
            _tell_of_lost_days(role, file.values, lost, dates, logs[role])

    notes = [about(sources[role], role, note) for role, log in logs.items() for note in log.notes]
    warnings = [about(sources[role], role, warning) for role, log in logs.items() for warning in log.warnings]
    warnings += _coverage_warnings(dates[keep].unique(), counts["days_left_out"], site)
    meters = {role: file.meters for role, file in files.items() if role in ("load", "generation")}
    return Measurements(
        **(dict.fromkeys(Data.model_fields) | tables), counts=counts, notes=notes, warnings=warnings, meters=meters
    )


def _read_all(sources: dict[str, Source], site: Site, followed: Followed, logs: dict[str, Log]) -> dict[str, Hourly]:
    """Every file on the load's hours. Where the load is unreadable, the others are still checked, on their own."""
    files: dict[str, Hourly] = {}
    problems: list[str] = []
    for role, source in sources.items():
        try:
            recording = read_file(source, role, site, logs[role])
            hours = files["load"].values.index if "load" in files else _own_hours(recording, site)
            files[role] = _hourly(role, recording, hours, source, site, files, followed, logs[role])
        except Unreadable as error:
            problems += [about(source, role, fault) for fault in error.args]
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return files


def _own_hours(recording: Recording, site: Site) -> pd.DatetimeIndex:
    time = recording.values.index[[0, -1]]
    first, last = local_dates(time - recording.step if recording.stamps == "end" else time, site.timezone)
    return local_hours(first, last if recording.typical_offset is None else first + 365 * DAY, site.timezone)


def _hourly(
    role: str,
    recording: Recording,
    hours: pd.DatetimeIndex,
    source: Source,
    site: Site,
    earlier: dict[str, Hourly],
    followed: Followed,
    log: Log,
) -> Hourly:
    check_size(len(hours), recording.values.shape[1])
    values, partial = hourly_means(lay_over(recording, hours, site.longitude), hours)
    if values.isna().all(axis=None):
        span = _span(local_dates(recording.values.index, site.timezone))
        if role == "load" or "load" not in earlier:
            raise Unreadable(f"its values, {span}, cover less than half of every hour")
        hint = ". To use another year's weather, set `typical_year: true`" if role == "weather" else ""
        load_span = _span(local_dates(hours, site.timezone))
        raise Unreadable(f"it does not overlap the load: it has {span}, and the load {load_span}{hint}")
    typical = recording.typical_offset is not None
    measured = earlier.get(role.removesuffix("_forecast"))
    if role.startswith("generation"):
        values = _without_spare_columns(values, earlier, followed, log)
        measured, partial = earlier.get("generation"), partial[values.columns]
        checks.refuse_empty(values)
    if role.startswith("weather"):
        if measured and measured.typical != typical:
            raise Unreadable("a typical year and real dates do not go together as weather and its forecast")
        values = check_sunlight(values, site, source.stuck_hours, log)
    elif role == "load" and not recording.modelled:
        active = [name for name in values if not is_reactive(name, values.columns)]
        checks.check_meters(values[active], log)
        values[active] = checks.mask_stuck(values[active], source.stuck_hours, log)
    elif role == "generation" and not recording.modelled:
        checks.check_meters(values, log)
        checks.warn_of_steady_output(values, source.stuck_hours, log)
    elif measured:
        names = checks.names_as_measured(values.columns, measured.values.columns)
        values, partial = (table.set_axis(names, axis=1)[measured.values.columns] for table in (values, partial))
        checks.check_forecast(values, measured.values, log)
    bridged = interpolate_short(values)
    if measured and bridged.equals(measured.values):
        log.warnings.append("it equals the measurements, so the forecast is perfect")
    meters = Meters(source.values, recording.units, recording.step / HOUR, source.path == BUILT_IN)
    return Hourly(bridged, bridged.notna() & (values.isna() | partial[values.columns]), typical, meters)


def _without_spare_columns(
    values: pd.DataFrame, earlier: dict[str, Hourly], followed: Followed, log: Log
) -> pd.DataFrame:
    """A column of generation or its forecast that is dead or has long gaps costs no day if nothing follows it.

    It then leaves the measurements among the `earlier` files too.
    """
    measured, gaps = earlier.get("generation"), interpolate_short(values).isna()
    faulty = set(values.columns[gaps[~gaps.all(axis=1)].any() | values.fillna(0).eq(0).all()])
    names = list(dict.fromkeys([*values, *(measured.values if measured else ())]))
    if measured:
        spelt = [{name.casefold() for name in table} for table in (values, measured.values)]
        faulty |= {name for name in names if name.casefold() in spelt[0] ^ spelt[1]}
    wanted = {name.casefold() for name in followed(names)} if faulty else set()
    spare = {name.casefold() for name in faulty} - wanted

    def kept(table: pd.DataFrame) -> pd.DataFrame:
        return table[[name for name in table if name.casefold() not in spare]]

    if not spare or kept(values).empty or (measured and kept(measured.values).empty):
        return values
    listed = some((quoted(name) for name in names if name.casefold() in spare), 12)
    log.notes.append(f"left out, since they are dead or have long gaps and nothing follows them: {listed}")
    if measured:
        earlier["generation"] = replace(
            measured, values=kept(measured.values), interpolated=kept(measured.interpolated)
        )
    return kept(values)


def _tell_of_lost_days(role: str, values: pd.DataFrame, lost: np.ndarray, dates: pd.DatetimeIndex, log: Log) -> None:
    """`lost` are the hours of the days that this file cannot serve."""
    gaps = (values[["ghi"]] if role.startswith("weather") else values)[lost].isna().sum()
    days = some(dates[lost].unique().strftime("%Y-%m-%d"))
    if gaps.min() == gaps.max():
        log.notes.append(f"days left out for lack of its values: {days}")
    else:
        names = some(map(quoted, gaps.index[gaps > gaps.min()]))
        log.warnings.append(f"gaps in {names} leave these days out for all: {days}. Fill them in, or set `ignore`")


def _usable_hours(role: str, values: pd.DataFrame, dates: pd.DatetimeIndex) -> np.ndarray:
    """The hours of the days that this file can serve: with at least half of the load, or all of anything else."""
    needed = values[["ghi"]] if role.startswith("weather") else values
    missing_share = needed.isna().mean(axis="columns").groupby(dates).transform("mean")
    return (missing_share <= (0.5 if role == "load" else 0)).to_numpy()


def _complete(role: str, file: Hourly, keep: np.ndarray, site: Site, log: Log) -> tuple[pd.DataFrame, int, int]:
    """The file on the kept days with no gaps, and how many of its hours were interpolated and filled."""
    missing = file.values[keep].isna()
    table = fill_from_similar_days(file.values, site.timezone)[keep]
    unfilled = table.columns[table.isna().any()]
    if role.startswith("weather"):
        # Another day's direct and diffuse light would contradict this day's ghi.
        dropped = [name for name in table if name in unfilled or (name in ("dni", "dhi") and missing[name].any())]
        if dropped:
            log.warnings.append(f"left out for long gaps: {some(dropped)}")
        table = table.drop(columns=dropped)
    elif len(unfilled):
        raise Unreadable(f"{some(map(quoted, unfilled))}: some hours of the day were never measured. Set `ignore`")
    filled, interpolated = missing[table.columns].sum(), int(file.interpolated[table.columns][keep].sum().sum())
    if interpolated:
        log.notes.append(f"hours interpolated, in gaps of up to {SHORT_GAP_HOURS} hours: {interpolated}")
    shares = (filled[filled > 0] / len(table)).sort_values(ascending=False)
    if len(shares):
        listed = some(f"{quoted(name)} {filled[name]} ({share:.1%})" for name, share in shares.items())
        (log.warnings if shares.max() > 0.1 else log.notes).append(f"hours filled from similar days: {listed}")
    return table, interpolated, int(filled.sum())


def _coverage_warnings(days: pd.DatetimeIndex, days_left_out: int, site: Site) -> list[str]:
    warnings = []
    if days_left_out > 0.1 * (len(days) + days_left_out):
        warnings.append(
            f"{days_left_out} of the load's {len(days) + days_left_out} days were left out for lack of data."
        )
    if len(days) < 365:
        count = pd.Series(seasons(days, site.latitude)).value_counts().reindex(SEASONS, fill_value=0)
        remarks = [f"The whole year is judged from {len(days)} of its days."]
        if (count == 0).any():
            remarks.append(f"Missing seasons: {some(count.index[count == 0])}.")
        if len(thin := count[count.between(1, 44)]):
            remarks.append(f"Less than half covered: {some(thin.index)}.")
        warnings.append(" ".join(remarks))
    return warnings


def _span(dates: pd.DatetimeIndex) -> str:
    return f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}" if len(dates) else "no whole day"
