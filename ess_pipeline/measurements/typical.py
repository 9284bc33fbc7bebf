"""Laying a typical year over real ones."""

from dataclasses import replace

import pandas as pd

from ess_pipeline.measurements.recording import DAY, HOUR, Recording

YEAR = 365 * DAY


def lay_over(recording: Recording, hours: pd.DatetimeIndex, longitude: float) -> Recording:
    """Repeat a typical year over `hours`. It follows the sun, not the clock, so summer time does not move it."""
    if recording.typical_offset is None:
        return recording
    step, time = recording.step, recording.values.index
    to_start = -step if recording.stamps == "end" else 0 * step
    # A leap day is cut out where the file's months meet, and cut in at solar midnight, where it splits no sunshine.
    file_offset, solar_offset = recording.typical_offset, round(longitude / 15) * HOUR
    place = (_into_year(time + to_start + file_offset) - file_offset + solar_offset) % YEAR
    typical = recording.values.set_axis(place)[~place.duplicated()]
    first = time[0] + (hours[0] - DAY - time[0]) // step * step
    stamps = pd.date_range(first, hours[-1] + DAY, freq=step)
    values = typical.reindex(_into_year(stamps + to_start + solar_offset)).set_axis(stamps)
    return replace(recording, values=values, typical_offset=None)


def _into_year(time: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """The time since New Year in a year of 365 days. 29 February counts as the 28th."""
    days = time.dayofyear - 1 - (time.is_leap_year & (time.dayofyear >= 60))
    return pd.to_timedelta(days, unit="D") + (time - time.normalize())
