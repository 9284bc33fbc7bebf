"""From any step to means over the local hours."""

import numpy as np
import pandas as pd
from scipy import sparse

from ess_pipeline.measurements.recording import HOUR, Recording

#: This many equal distances in a row are a step of their own, not missing rows.
STEADY_ROWS = 12


def local_hours(first: pd.Timestamp, last: pd.Timestamp, timezone: str) -> pd.DatetimeIndex:
    """The starts, in UTC, of every hour of the local dates from `first` to `last`."""
    margin = 48 * HOUR
    quarters = pd.date_range(first - margin, last + margin, freq="15min", tz="UTC", name="time")
    clock = quarters.tz_convert(timezone).tz_localize(None)
    return quarters[(clock.minute == 0) & (clock >= first) & (clock < last + 24 * HOUR)]


def hourly_means(recording: Recording, hours: pd.DatetimeIndex) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean over each hour, NaN where less than half of it was measured; and which means rest on part of an hour."""
    weights = _weights(recording, hours)
    values = recording.values.to_numpy()
    known = ~np.isnan(values)
    covered = weights @ known.astype(float)
    enough = covered > 0.5 - 1e-9
    means = np.where(enough, weights @ np.where(known, values, 0.0), np.nan) / np.where(enough, covered, 1.0)
    columns = recording.values.columns
    return pd.DataFrame(means, hours, columns), pd.DataFrame(enough & (covered < 0.9), hours, columns)


def _weights(recording: Recording, hours: pd.DatetimeIndex) -> sparse.csr_array:
    """The share of each hour (rows) that each value (columns) stands for.

    A mean stands for its interval. An instant's weight falls linearly to its neighbours, which is the trapezoid rule.
    """
    at = ((recording.values.index + recording.delay - hours[0]) / HOUR).to_numpy()
    starts = ((hours - hours[0]) / HOUR).to_numpy()
    step = recording.step / HOUR
    reach = _reach(np.diff(recording.values.index.to_numpy("datetime64[ns]")) / np.timedelta64(1, "h"), step)
    before, after = np.r_[reach[0], reach], np.r_[reach, reach[-1]]

    def weight_until(moment: np.ndarray) -> np.ndarray:
        rise, fall = np.clip((moment - at) / before + 1, 0, 1), np.clip((moment - at) / after, 0, 1)
        if recording.stamps == "instant":
            return before * rise**2 / 2 + after * (fall - fall**2 / 2)
        return after * fall if recording.stamps == "start" else before * rise

    first = np.searchsorted(starts, at - before, side="right") - 1
    weights = sparse.csr_array((len(hours), len(at)))
    for later in range(int(np.ceil(2 * reach.max())) + 1):
        row = np.clip(first + later, 0, len(hours) - 1)
        share = (weight_until(starts[row] + 1) - weight_until(starts[row])) * (row == first + later)
        weights += sparse.csr_array((share, (row, np.arange(len(at)))), shape=weights.shape)
    return weights


def _reach(distance_hours: np.ndarray, step_hours: float) -> np.ndarray:
    """How much of the way to the next stamp is measured: the step in force there, as meters change theirs."""
    distance = pd.Series(distance_hours)
    run_length = distance.groupby(distance.ne(distance.shift()).cumsum()).transform("size")
    steady = distance.where((run_length >= STEADY_ROWS) & (distance <= max(1.0, step_hours)))
    return np.minimum(distance_hours, steady.ffill().bfill().fillna(step_hours).to_numpy())
