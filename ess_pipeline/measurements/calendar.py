"""Local days and seasons."""

import numpy as np
import pandas as pd

SEASONS = ("winter", "spring", "summer", "autumn")


def clock_minutes(times: pd.Series, timezone: str) -> np.ndarray:
    """Since midnight, as the local clock shows them."""
    local = times.dt.tz_convert(timezone).dt
    return (60 * local.hour + local.minute).to_numpy()


def local_dates(time: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """The local date of each stamp, as a naive midnight."""
    return time.tz_convert(timezone).tz_localize(None).normalize()


def seasons(dates: pd.DatetimeIndex, latitude: float) -> np.ndarray:
    """The meteorological season of each date: December to February is winter in the north, summer in the south."""
    return np.array(SEASONS)[(dates.month.to_numpy() // 3 + (2 if latitude < 0 else 0)) % 4]
