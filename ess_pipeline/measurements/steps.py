"""The study's step. Files are checked and mended by the hour, and then get back what they measured within it."""

import numpy as np
import pandas as pd

from ess_pipeline.measurements.hourly import means_over, steps_in_force
from ess_pipeline.measurements.recording import HOUR, Recording
from ess_pipeline.measurements.sunlight import sun_in
from ess_pipeline.study.sources import Site

STEP_MINUTES = (60, 30, 15)
#: A column is solar if no more than this share of it falls at night.
NIGHT_SHARE = 0.005


def study_step(load: Recording, minutes: int | None) -> pd.Timedelta:
    """As given, or else the longest that hides nothing of the load's."""
    shortest = 60 * steps_in_force(load).min() + 1e-6
    return pd.Timedelta(minutes=minutes or next((each for each in STEP_MINUTES if each <= shortest), STEP_MINUTES[-1]))


def repeated(hourly: pd.DataFrame, step: pd.Timedelta) -> pd.DataFrame:
    """Each hour's row in each of its steps."""
    count = HOUR // step
    rows = hourly.iloc[np.arange(len(hourly)).repeat(count)]
    return rows.set_axis((rows.index + pd.TimedeltaIndex(np.tile(np.arange(count), len(hourly)) * step)).rename("time"))


def at_step(
    recording: Recording, hours: pd.DatetimeIndex, step: pd.Timedelta, site: Site, may_be_solar: bool
) -> pd.DataFrame:
    """Its mean in each step of those hours. A mean over a longer time stays level, unless it follows the sun."""
    values = means_over(recording, repeated(pd.DataFrame(index=hours), step).index, step)[0]
    is_coarse = recording.step > step and recording.stamps != "instant" and recording.sampled_after is None
    if not (may_be_solar and is_coarse):
        return values
    sun = sun_in(values.index, site, step)
    at_night = values[sun.night].abs().sum()
    solar = values.columns[(at_night <= NIGHT_SHARE * values.abs().sum()) & (values.columns != "dni")]
    mean_top = sun.top.groupby((values.index - recording.values.index[0]) // recording.step).transform("mean")
    share = (sun.top / mean_top).where(mean_top > 0, 1.0)
    values[solar] = values[solar].mul(share, axis=0).clip(upper=values[solar].max(), axis=1)
    return values
