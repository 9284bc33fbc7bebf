"""Scaling the errors of our own forecast to those that the user really has."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ess_pipeline.errors import InputError

#: No error is stretched by more than this. A forecast that is all but exact has no shape to scale.
MOST_STRETCH = 1e4


def with_error(actual: pd.DataFrame, forecast: pd.DataFrame, percent: float | None, entry: str) -> pd.DataFrame:
    """Each column's mean absolute error becomes that share of its mean. `entry` is the key in `error_percent`."""
    if percent is None:
        return forecast
    return forecast.apply(lambda column: _scaled(actual[column.name], column, percent, entry))


def _scaled(actual: pd.Series, forecast: pd.Series, percent: float, entry: str) -> pd.Series:
    """The forecast stays within what was ever measured or forecast, so that PV is not negative, nor above its peak."""
    known = forecast.notna()
    low, high = min(actual.min(), forecast.min(), 0), max(actual.max(), forecast.max())
    wanted = percent / 100 * actual[known].abs().mean()

    def stretched(factor: float) -> pd.Series:
        return (actual + factor * (forecast - actual)).clip(low, high)

    def missing(factor: float) -> float:
        return float(wanted - np.abs(stretched(factor) - actual).mean())

    if not wanted > 0:
        return stretched(0)
    if missing(MOST_STRETCH) > 0:
        name = actual.name[-1] if isinstance(actual.name, tuple) else actual.name
        most = percent * (1 - missing(MOST_STRETCH) / wanted)
        raise InputError(
            f"forecasts.error_percent.{entry}: the errors of {name!r} can be scaled to {most:.3g} % at most, not "
            f"{percent:g} %. Ask for less, or give a forecast of your own."
        )
    return stretched(brentq(missing, 0, MOST_STRETCH))
