"""The measurements stage: the study's files in, tables of whole local days out."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.measurements import checks
from ess_pipeline.measurements.calendar import SEASONS, local_dates, seasons
from ess_pipeline.measurements.gaps import SHORT_GAP_HOURS, fill_from_similar_days, interpolate_short
from ess_pipeline.measurements.hourly import local_hours, means_over
from ess_pipeline.measurements.names import is_reactive
from ess_pipeline.measurements.read import about, naming, read_file
from ess_pipeline.measurements.recording import DAY, HOUR, Log, Recording, Unreadable, check_size, quoted
from ess_pipeline.measurements.steps import at_step, repeated, study_step
from ess_pipeline.measurements.sunlight import check_sunlight, filled_weather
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
    step: pd.Timedelta
    #: In the study's `step`: what was measured, and NaN in every gap.
    measured: pd.DataFrame


#: Those of these columns of `data.generation` that an element of the network follows.
Followed = Callable[[list[str]], Collection[str]]


def prepare(data: Data, site: Site, followed: Followed = list, step_minutes: int | None = None) -> Measurements:
    """Read, check and mend every file of a study. Raises one InputError with the problems of them all."""
    sources: dict[str, Source] = {
        role: source.model_copy(update={"values": data.values_of(role)}) for role, source in data if source
    }
    logs = {role: Log() for role in sources}
    files = _read_all(sources, site, followed, step_minutes, logs)
    dates = local_dates(files["load"].values.index, site.timezone)
    keep = _on_measured_days(files, dates)
    left_out = dates[~keep & (dates > dates[keep][0]) & (dates < dates[keep][-1])].unique()

    tables: dict[str, pd.DataFrame] = {}
    interpolated, filled = np.zeros((2, keep.sum()), int)
    step, is_gap = files["load"].step, np.zeros(keep.sum() * (HOUR // files["load"].step), bool)
    for role, file in files.items():
        with naming(sources[role], role):
            table = _complete(role, file, keep, site, logs[role])
        interpolated += file.interpolated[table.columns][keep].sum(axis=1).to_numpy()
        filled += file.values[table.columns][keep].isna().sum(axis=1).to_numpy()
        hourly = repeated(table, step)
        measured = file.measured.loc[hourly.index, table.columns]
        tables[role], is_gap = measured.fillna(hourly), is_gap | measured.isna().any(axis=1).to_numpy()
    is_gap |= (interpolated > 0) if step == HOUR else False
    counts = {
        "days": dates[keep].nunique(),
        "days_left_out": len(left_out),
        "hours_interpolated": int(interpolated.sum()),
        "hours_filled": int(filled.sum()),
        "steps": len(is_gap),
        "steps_filled": int(is_gap.sum()),
    }
    if len(left_out):
        days = some(left_out.strftime("%Y-%m-%d"))
        logs["load"].notes.append(f"days left out, since nothing was measured on them: {days}")

    notes = [about(sources[role], role, note) for role, log in logs.items() for note in log.notes]
    warnings = [about(sources[role], role, warning) for role, log in logs.items() for warning in log.warnings]
    warnings += _coverage_warnings(dates[keep].unique(), counts["days_left_out"], site)
    meters = {role: file.meters for role, file in files.items() if role in ("load", "generation")}
    return Measurements(
        **(dict.fromkeys(Data.model_fields) | tables),
        counts=counts,
        notes=notes,
        warnings=warnings,
        meters=meters,
        step_hours=step / HOUR,
    )


def _read_all(
    sources: dict[str, Source], site: Site, followed: Followed, step_minutes: int | None, logs: dict[str, Log]
) -> dict[str, Hourly]:
    """Every file on the load's hours. Where the load is unreadable, the others are still checked, on their own."""
    files: dict[str, Hourly] = {}
    problems: list[str] = []
    for role, source in sources.items():
        try:
            recording = read_file(source, role, site, logs[role])
            hours = files["load"].values.index if "load" in files else _own_hours(recording, site)
            step = files["load"].step if "load" in files else study_step(recording, step_minutes)
            files[role] = _hourly(role, recording, hours, step, source, site, files, followed, logs[role])
        except Unreadable as error:
            problems += [about(source, role, fault) for fault in error.args]
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return files


def _own_hours(recording: Recording, site: Site) -> pd.DatetimeIndex:
    before, after = recording.blank_ends
    time = recording.values.index[[0, -1]] + pd.TimedeltaIndex([-before, after])
    first, last = local_dates(time - recording.step if recording.stamps == "end" else time, site.timezone)
    return local_hours(first, last if recording.typical_offset is None else first + 365 * DAY, site.timezone)


def _hourly(
    role: str,
    recording: Recording,
    hours: pd.DatetimeIndex,
    step: pd.Timedelta,
    source: Source,
    site: Site,
    earlier: dict[str, Hourly],
    followed: Followed,
    log: Log,
) -> Hourly:
    check_size(len(hours) * (HOUR // step), recording.values.shape[1])
    measured = earlier.get(role.removesuffix("_forecast"))
    laid_over = lay_over(recording, hours, site.longitude)
    values, partial = means_over(laid_over, hours, HOUR)
    is_known, may_be_solar = values.notna(), role.startswith(("weather", "generation"))
    fine = values.copy() if step == HOUR else at_step(laid_over, hours, step, site, may_be_solar)
    if values.isna().all(axis=None):
        span = _span(local_dates(recording.values.index, site.timezone))
        if role == "load" or "load" not in earlier:
            raise Unreadable(f"its values, {span}, cover less than half of every hour")
        hint = ". To use another year's weather, set `typical_year: true`" if role == "weather" else ""
        load_span = _span(local_dates(hours, site.timezone))
        raise Unreadable(f"it does not overlap the load: it has {span}, and the load {load_span}{hint}")
    typical = recording.typical_offset is not None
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
        _warn_of_days_without_load(recording, hours, site, log)
        checks.warn_of_steady_output(values, source.stuck_hours, log)
    elif measured:
        names = checks.names_as_measured(values.columns, measured.values.columns)
        tables = (table[values.columns].set_axis(names, axis=1) for table in (values, partial, fine, is_known))
        values, partial, fine, is_known = (table[measured.values.columns] for table in tables)
        if source.values is None:
            energies = [name for name in values if measured.meters.header_units.get(name, "").endswith("h")]
            for table in (values, fine):
                table[energies] *= measured.meters.step_hours / (recording.step / HOUR)
        checks.check_forecast(values, measured.values, log)
    bridged = values if role.endswith("_forecast") else interpolate_short(values)
    if measured and bridged.equals(measured.values):
        log.warnings.append("it equals the measurements, so the forecast is perfect")
    meters = Meters(source.values, recording.units, recording.step / HOUR, source.path == BUILT_IN)
    is_stuck = repeated(is_known[values.columns] & values.isna(), step)
    interpolated = bridged.notna() & (values.isna() | partial[values.columns])
    return Hourly(bridged, interpolated, typical, meters, step, fine[values.columns].mask(is_stuck))


def _warn_of_days_without_load(recording: Recording, hours: pd.DatetimeIndex, site: Site, log: Log) -> None:
    starts = recording.values.index - recording.step * int(recording.stamps == "end")
    beyond = (starts < hours[0]) | (starts >= hours[-1] + HOUR)
    if recording.typical_offset is None and (recording.values[beyond].max() > recording.values[~beyond].max()).any():
        span = _span(local_dates(hours, site.timezone))
        log.notes.append(f"its highest output lies outside the load's days, {span}, and is not checked")


def _without_spare_columns(
    values: pd.DataFrame, earlier: dict[str, Hourly], followed: Followed, log: Log
) -> pd.DataFrame:
    """A column of generation or its forecast that is dead or has long gaps is not filled if nothing follows it.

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


def _on_measured_days(files: dict[str, Hourly], dates: pd.DatetimeIndex) -> np.ndarray:
    """[hour]: its day has some measurement of load, generation or weather. A typical year is none."""
    measured = [file for role, file in files.items() if role in ("load", "generation", "weather") and not file.typical]
    known = np.any([file.values.notna().any(axis=1) for file in measured], axis=0)
    return dates.isin(dates[known])


def _complete(role: str, file: Hourly, keep: np.ndarray, site: Site, log: Log) -> pd.DataFrame:
    """The file on the kept days, with its gaps filled. Those of a forecast stay, and are later taken as foreseen."""
    is_forecast, missing = role.endswith("_forecast"), file.values[keep].isna()
    if role.startswith("weather"):
        table = filled_weather(file.values, site, with_ghi=not is_forecast)[keep]
        if dropped := [name for name in file.values if name not in table]:
            log.warnings.append(f"left out for long gaps: {some(dropped)}")
    elif is_forecast:
        table = file.values[keep]
    else:
        table = fill_from_similar_days(file.values, site.timezone)[keep]
    if not is_forecast and len(unfilled := table.columns[table.isna().any()]):
        raise Unreadable(f"{some(map(quoted, unfilled))}: some hours of the day were never measured. Set `ignore`")
    if interpolated := file.interpolated[table.columns][keep].to_numpy().sum():
        log.notes.append(f"hours interpolated, in gaps of up to {SHORT_GAP_HOURS} hours: {interpolated}")
    filled = missing[table.columns].sum()
    if len(shares := (filled[filled > 0] / len(table)).sort_values(ascending=False)):
        listed = some(f"{quoted(name)} {filled[name]} ({share:.1%})" for name, share in shares.items())
        how = "without a forecast, which are taken as foreseen" if is_forecast else "filled from similar days"
        (log.warnings if shares.max() > 0.1 else log.notes).append(f"hours {how}: {listed}")
    return table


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
