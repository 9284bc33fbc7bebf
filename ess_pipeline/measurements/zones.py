"""From the clock in a file to UTC, through both clock changes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_pipeline.measurements.recording import HOUR, Log, Stamps, Unreadable, Zone, commonest_step, distances
from ess_pipeline.measurements.stamps import Clock

#: A way of filling the skipped hour is evidence only if at most this share of the other night hours look the same.
BY_CHANCE = 0.01
#: So many columns are enough to tell.
TELLING_COLUMNS = 20


@dataclass(frozen=True)
class ZoneChoice:
    #: What the file's clock may be, the likelier first.
    zones: tuple[Zone, ...]
    #: The site's.
    home: str
    #: The study names it.
    given: bool = False


@dataclass(frozen=True)
class _Reading:
    zone: Zone
    #: NaT where the zone's clocks skip.
    utc: pd.DatetimeIndex
    conflicts: np.ndarray
    #: The file shows that it is on this wall clock, so its skipped hour was only filled in.
    filled_in: bool
    #: The stamps that were laid on that clock: those of the intervals' starts, if an end is its start plus the step.
    local: pd.DatetimeIndex

    @property
    def faults(self) -> tuple[int, int]:
        """What contradicts it, then how uneven it leaves the stamps."""
        between = distances(self.utc)
        uneven = (between != np.median(between)).sum() if len(between) else 0
        return self.conflicts.sum() + self.utc.isna().sum() * (not self.filled_in), uneven


def to_utc(
    clock: Clock, values: pd.DataFrame, choice: ZoneChoice, stamps: Stamps, place: Callable[..., str], log: Log
) -> pd.DataFrame:
    """The rows that hold a value, by their stamps in UTC: sorted, and each only once. `place` names lines."""
    filled = values.notna().any(axis="columns").to_numpy()
    clock, values = clock.rows(filled), values[filled]
    time, lines = pd.DatetimeIndex(clock.time), clock.time.index
    step, content = commonest_step(time), _fingerprints(values, clock)

    def read_as(zone: Zone) -> _Reading:
        # At a clock change, some write an interval's end as the clock showed it, others as its start plus the step.
        readings = []
        for shift in (0 * step, step) if stamps == "end" else (0 * step,):
            utc = _localise(time - shift, clock.offsets_in(zone), content, zone) + shift
            doubled = time.has_duplicates and (time.duplicated() & ~utc.duplicated() & clock.offset.isna()).any()
            filled_in = utc.hasnans and (doubled or _is_filler(values, time - shift, utc.isna(), step))
            readings.append(_Reading(zone, utc, _conflicts(utc, content), bool(filled_in), time - shift))
        return min(readings, key=lambda reading: reading.faults[0])

    best, *others = sorted(map(read_as, choice.zones), key=lambda reading: reading.faults)
    zone, utc = best.zone, best.utc
    if best.conflicts.any():
        row = best.conflicts.argmax()
        fits_at_home = not read_as(choice.home).conflicts.any()
        remedy = f"; if clocks went back then, set `timezone: {choice.home}`" if fits_at_home else ""
        raise Unreadable(
            f"{place(lines[(utc == utc[row]).argmax()], lines[row])} give different values for "
            f"{time[row]:%Y-%m-%d %H:%M}. Keep one, or give each meter a column of its own{remedy}"
        )
    if utc.hasnans:
        row = utc.isna().argmax()
        skipped = f"{place(lines[row])}: {time[row]:%Y-%m-%d %H:%M} has a value, but clocks in {zone} skip that time"
        if not (best.filled_in or choice.given):
            raise Unreadable(
                f"{skipped}. Set `timezone` to the file's own: {zone} if that hour was only filled in, "
                f"{_standard_time(zone, time[row])} if it keeps winter time, or UTC"
            )
        (log.notes if best.filled_in else log.warnings).append(f"{skipped}, so that hour is left out")
    if clock.offset.hasnans:
        taken = choice.zones == (choice.home,) and not choice.given
        log.notes.append(f"its clock is taken to be the site's, {zone}" if taken else f"its clock is {zone}")
        _tell_of_repeated_hour(best.local[clock.offsets_in(zone).isna()], best, log)
    if others and others[0].faults == best.faults and not others[0].utc.equals(utc):
        log.warnings.append(f"the zone that it names is taken as {zone}, but may mean {others[0].zone}: set `timezone`")
    if choice.given and clock.offset.hasnans and zone != choice.home:
        _tell_of_wall_clock(best, read_as(choice.home), log)
    if repeats := (utc.duplicated() & utc.notna()).sum():
        log.notes.append(f"dropped {repeats} rows that repeat another")
    return values.set_axis(utc.rename("time"))[~utc.duplicated() & utc.notna()].sort_index()


def _tell_of_wall_clock(given: _Reading, home: _Reading, log: Log) -> None:
    """Where the study names a fixed clock, and the data show the site's."""
    fits_better = not home.faults[0] and (home.filled_in or home.faults[1] < given.faults[1])
    if fits_better and not given.utc.hasnans:
        log.warnings.append(
            f"`timezone` is {given.zone}, but the file skips or fills in the hour that clocks in {home.zone} skip. "
            f"If it is on that clock, the summer is an hour off: set `timezone: {home.zone}`"
        )


def _is_filler(values: pd.DataFrame, time: pd.DatetimeIndex, skipped: np.ndarray, step: pd.Timedelta) -> bool:
    """Whether the `skipped` rows are a copy of their neighbours, a straight line or zero, as no other night hour is."""
    table = values.iloc[:, :TELLING_COLUMNS].set_axis(time)[~time.duplicated()].fillna(0)
    hours, gaps = table.index.floor("h"), time[skipped].floor("h").unique()
    ordinary = (hours.hour < 6) & ~hours.isin(gaps.union(gaps - HOUR).union(gaps + HOUR))

    def shares_alike(rows: np.ndarray) -> np.ndarray:
        """For each way of filling an hour."""
        own = table[rows]
        copies = [table.reindex(own.index + move).to_numpy() for move in (-step, step, -HOUR, HOUR)]
        alike = [own == each for each in (*copies, 0)] + [np.isclose(own, (copies[0] + copies[1]) / 2, 1e-4, 0)]
        return pd.DataFrame(np.all(alike, axis=2).T).groupby(hours[rows]).all().mean().to_numpy()

    fits = shares_alike(hours.isin(gaps)) == 1
    return bool(fits.any() and (shares_alike(ordinary)[fits] <= BY_CHANCE).any())


def _fingerprints(values: pd.DataFrame, clock: Clock) -> np.ndarray:
    """A hash of each row that may share its moment with another, and 0 for the rest."""
    mixed = clock.offset.hasnans and clock.offset.notna().any()
    shared = (clock.time - clock.offset.fillna(0 * HOUR)).duplicated(keep=False).to_numpy() | mixed
    content = np.zeros(len(values), dtype=np.uint64)
    content[shared] = pd.util.hash_pandas_object(values[shared] + 0.0, index=False, categorize=False)  # -0.0 is 0.0
    return content


def _localise(time: pd.DatetimeIndex, offset: pd.TimedeltaIndex, content: np.ndarray, zone: Zone) -> pd.DatetimeIndex:
    """NaT where the clock skips. Of two rows in the hour that it repeats, the earlier in the file is summer time."""
    summer = np.ones(len(time), dtype=bool)
    twice = _in_repeated_hour(time, zone) & offset.isna()
    rows = pd.Series(content[twice], np.flatnonzero(twice))[:: -1 if _share_rising(time) < 0.5 else 1]
    for _, same in rows.groupby(time[rows.index]):
        summer[same.index] = same == same.iloc[0] if same.nunique() > 1 else np.arange(len(same)) == 0
    local = time.tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert("UTC")
    return local.where(offset.isna(), (time - offset).tz_localize("UTC"))


def _in_repeated_hour(time: pd.DatetimeIndex, zone: Zone) -> np.ndarray:
    return time.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()


def _share_rising(time: pd.DatetimeIndex) -> float:
    moves = np.diff(time.asi8)
    return (moves > 0).sum() / max((moves != 0).sum(), 1)


def _conflicts(utc: pd.DatetimeIndex, content: np.ndarray) -> np.ndarray:
    """The rows that differ from the first of their moment."""
    rows = utc.notna()
    rows[rows] = utc.dropna().duplicated(keep=False)
    rows[rows] = content[rows] != pd.Series(content[rows]).groupby(utc[rows]).transform("first")
    return rows


def _tell_of_repeated_hour(time: pd.DatetimeIndex, reading: _Reading, log: Log) -> None:
    zone = reading.zone
    twice = time[_in_repeated_hour(time, zone)]
    if len(twice) and not twice.has_duplicates:
        once = f"clocks in {zone} went back on {twice[0]:%Y-%m-%d}, but the file has that hour only once"
        if reading.filled_in or _skips_an_hour(time, zone):
            log.notes.append(once)
        else:
            log.warnings.append(f"{once}. If its clock never changes, set `timezone`")
    elif len(twice) and 0.1 < _share_rising(time) < 0.9:
        log.warnings.append(f"its rows are unsorted, so the hour repeated on {twice[0]:%Y-%m-%d} may be swapped")


def _skips_an_hour(time: pd.DatetimeIndex, zone: Zone) -> bool:
    """Whether the stamps jump where the zone's clocks do."""
    ordered = time.unique().sort_values()
    moments = ordered.tz_localize(zone, ambiguous=np.ones(len(ordered), bool), nonexistent="NaT")
    on_the_clock, elapsed = ordered[1:] - ordered[:-1], moments[1:] - moments[:-1]
    return bool(((on_the_clock == elapsed + HOUR) & (elapsed <= HOUR)).any())


def _standard_time(zone: Zone, moment: pd.Timestamp) -> str:
    hours = (moment - 24 * HOUR).tz_localize(zone).utcoffset() / HOUR
    return f"Etc/GMT{-int(hours):+d}" if hours % 1 == 0 else "a zone without summer time"
