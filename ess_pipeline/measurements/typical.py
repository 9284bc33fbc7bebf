"""Laying a typical year over real ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.measurements.recording import HOUR, Recording

#: A typical year is kept in this year, which like it has no 29 February.
TYPICAL_YEAR = 2001


def in_typical_year(time: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The same date and time of day in TYPICAL_YEAR, for naive stamps. 29 February becomes the 28th."""
    day_of_year = time.dayofyear - (time.is_leap_year & (time.dayofyear >= 60)).astype(int)
    return pd.Timestamp(TYPICAL_YEAR, 1, 1) + pd.to_timedelta(day_of_year - 1, unit="D") + (time - time.normalize())


def lay_over(recording: Recording, hours: pd.DatetimeIndex, longitude: float) -> Recording:
    """Repeat a typical year over `hours`. It follows the sun, not the clock, so summer time does not move it."""
    # The leap day is cut in at solar midnight, where it splits no day's sunshine.
    to_solar = round(longitude / 15) * HOUR
    typical = recording.values.set_axis(in_typical_year(recording.values.index.tz_localize(None) + to_solar))
    typical = typical[~typical.index.duplicated()]
    step = recording.step
    first = recording.values.index[0]
    first += np.floor((hours[0] - first) / step - 2) * step
    stamps = pd.date_range(first, hours[-1] + HOUR + 2 * step, freq=step)
    values = typical.reindex(in_typical_year(stamps.tz_localize(None) + to_solar)).set_axis(stamps)
    return replace(recording, values=values, typical=False)
