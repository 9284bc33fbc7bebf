"""From any step to means over the local hours, or over their halves or quarters."""

import numpy as np
import pandas as pd
from scipy import sparse

from ess_pipeline.measurements.recording import HOUR, Recording, distances

#: This many equal distances in a row are a step of their own, not missing rows.
STEADY_ROWS = 12


def local_hours(first: pd.Timestamp, last: pd.Timestamp, timezone: str) -> pd.DatetimeIndex:
    """The starts, in UTC, of every hour of the local dates from `first` to `last`."""
    margin = 48 * HOUR
    quarters = pd.date_range(first - margin, last + margin, freq="15min", tz="UTC", name="time")
    clock = quarters.tz_convert(timezone).tz_localize(None)
    return quarters[(clock.minute == 0) & (clock >= first) & (clock < last + 24 * HOUR)]


def means_over(recording: Recording, starts: pd.DatetimeIndex, step: pd.Timedelta) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean over each step, NaN where less than half of it was measured; and which means rest on part of a step."""
    weights = _weights(recording, starts, step)
    values = recording.values.to_numpy()
    known = ~np.isnan(values)
    covered = weights @ known.astype(float)
    enough = covered > 0.5 - 1e-9
    means = np.where(enough, weights @ np.where(known, values, 0.0), np.nan) / np.where(enough, covered, 1.0)
    columns = recording.values.columns
    return pd.DataFrame(means, starts, columns), pd.DataFrame(enough & (covered < 0.9), starts, columns)


def _weights(recording: Recording, steps: pd.DatetimeIndex, step: pd.Timedelta) -> sparse.csr_array:
    """The share of each step (rows) that each value (columns) stands for.

    A mean stands for its interval. An instant's weight falls linearly to its neighbours, which is the trapezoid rule.
    """
    stamps, time = recording.stamps, recording.values.index
    if recording.sampled_after is not None:
        stamps, time = "instant", time + recording.sampled_after
    at, starts = ((time - steps[0]) / step).to_numpy(), ((steps - steps[0]) / step).to_numpy()
    distance, usual = distances(recording.values.index) / HOUR.value, steps_in_force(recording)
    # A block of several hours has one more when clocks go back.
    reach = np.where((usual > 1) & (distance == usual + 1), distance, np.minimum(distance, usual)) * (HOUR / step)
    before, after = np.r_[reach[0], reach], np.r_[reach, reach[-1]]

    def weight_until(moment: np.ndarray) -> np.ndarray:
        rise, fall = np.clip((moment - at) / before + 1, 0, 1), np.clip((moment - at) / after, 0, 1)
        if stamps == "instant":
            return before * rise**2 / 2 + after * (fall - fall**2 / 2)
        return after * fall if stamps == "start" else before * rise

    first = np.searchsorted(starts, at - before, side="right") - 1
    weights = sparse.csr_array((len(steps), len(at)))
    for later in range(int(np.ceil(2 * reach.max())) + 1):
        row = np.clip(first + later, 0, len(steps) - 1)
        share = (weight_until(starts[row] + 1) - weight_until(starts[row])) * (row == first + later)
        weights += sparse.csr_array((share, (row, np.arange(len(at)))), shape=weights.shape)
    return weights


def steps_in_force(recording: Recording) -> np.ndarray:
    """The step, in hours, between each stamp and the next. Meters and portals change theirs within a file."""
    distance = pd.Series(distances(recording.values.index) / HOUR.value)
    commonest = recording.step / HOUR
    run_length = distance.groupby(distance.ne(distance.shift()).cumsum()).transform("size")
    steady = distance.where((run_length >= STEADY_ROWS) & (distance <= max(1.0, commonest)))
    return steady.ffill().bfill().fillna(commonest).to_numpy()
