"""Day-ahead forecasts of measured columns by k-nearest neighbours, from the days before alone."""

import numpy as np
import pandas as pd
from sklearn.metrics import pairwise_distances
from sklearn.neighbors import KNeighborsRegressor

from ess_pipeline.forecast.errors import with_error
from ess_pipeline.forecast.tables import Series
from ess_pipeline.measurements.calendar import local_dates
from ess_pipeline.measurements.tables import Measurements
from ess_pipeline.study.model import ErrorPercent

NEIGHBOURS = 8
#: A day this much older counts as different as the most different day.
AGE_DAYS = 730
#: How much of yesterday's difference from the neighbours' yesterdays is expected to last, step by step.
CARRY = 0.5
#: The same for its last hour, and the share of that which is left an hour later.
LAST_HOUR_CARRY, LAST_HOUR_FADE = 0.5, 0.85
#: Added to a distance, which is at most 1: neighbours come from the first class that has any.
OTHER_DAY_TYPE, NOT_YET_KNOWN = 2.0, 8.0


def forecast_demand(measurements: Measurements, timezone: str, errors: ErrorPercent | None = None) -> Series:
    """The load and generation columns, with the user's forecast of each file or else ours."""
    actual, forecast, notes = {}, {}, []
    for file in ("load", "generation"):
        if (table := getattr(measurements, file)) is None:
            continue
        actual[file] = table
        if (given := getattr(measurements, f"{file}_forecast")) is not None:
            forecast[file] = given[table.columns]
            continue
        percent = getattr(errors, file, None)
        own = nearest_days(table, timezone, measurements.step_hours)
        # A plant's rating is at least its highest output.
        own = own.clip(upper=table.max(), axis=1) if file == "generation" else own
        forecast[file] = with_error(table, own, percent, file)
        notes.append(f"The {file} is forecast from the {NEIGHBOURS} most similar past days of the same type.")
        if percent is not None:
            notes.append(f"The errors of that forecast are scaled to {percent:g} % of each column's mean.")
    return Series(pd.concat(actual, axis=1), pd.concat(forecast, axis=1), notes)


def nearest_days(table: pd.DataFrame, timezone: str, step_hours: float = 1.0) -> pd.DataFrame:
    """Each day's forecast of each column. The first day's is NaN."""
    day, dates = pd.factorize(local_dates(table.index, timezone))
    local, count = table.index.tz_convert(timezone), round(24 / step_hours)
    clock = ((local.hour + local.minute / 60) // step_hours).to_numpy(int)
    # On the clock's 24 hours, a doubled hour is averaged and a skipped one repeats its neighbour.
    slots = table.groupby([day, clock]).mean().reindex(pd.MultiIndex.from_product([range(len(dates)), range(count)]))
    days = slots.groupby(level=0).ffill().groupby(level=0).bfill().to_numpy().reshape(len(dates), count, -1)
    forecast = np.stack([_one_column(days[:, :, column], dates) for column in range(table.shape[1])], axis=-1)
    return pd.DataFrame(forecast[day, clock], table.index, table.columns)


def _one_column(days: np.ndarray, dates: pd.DatetimeIndex) -> np.ndarray:
    """`days` is [day, step of the clock]. Similar days are of the same type and followed a similar day."""
    yesterday = np.vstack([days[:1], days[:-1]])
    past = np.tri(len(days), k=-1, dtype=bool)
    weekend = dates.dayofweek >= 5
    day_type = 2 * weekend + np.concatenate([weekend[:1], weekend[:-1]])
    distance = pairwise_distances(yesterday, metric="manhattan") * past
    distance /= np.maximum(distance.max(axis=1, keepdims=True), 1e-12)
    ordinal = (dates - dates[0]).days.to_numpy()
    distance = (distance + np.clip((ordinal[:, None] - ordinal) / AGE_DAYS, 0, 1)) / 2
    distance += OTHER_DAY_TYPE * (1.0 * (weekend[:, None] != weekend) + (day_type[:, None] != day_type))
    distance += NOT_YET_KNOWN * ~past

    def nearest_class(found: np.ndarray) -> np.ndarray:
        return 1.0 * (found // OTHER_DAY_TYPE == found[:, :1] // OTHER_DAY_TYPE)

    model = KNeighborsRegressor(min(NEIGHBOURS, len(days)), weights=nearest_class, metric="precomputed")
    typical, typical_before = np.hsplit(model.fit(distance, np.hstack([days, yesterday])).predict(distance), 2)
    surprise = yesterday - typical_before
    hour = np.linspace(0, 24, days.shape[1], endpoint=False)
    lasting = LAST_HOUR_CARRY * LAST_HOUR_FADE**hour * surprise[:, hour >= 23].mean(axis=1, keepdims=True)
    forecast = typical + CARRY * surprise + lasting
    # A column that has never been negative, such as a generator's, is not forecast to be.
    forecast = np.maximum(forecast, np.minimum(np.minimum.accumulate(yesterday.min(axis=1)), 0)[:, None])
    forecast[0] = np.nan
    return forecast
