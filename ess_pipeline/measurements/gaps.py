"""Mending gaps in hourly tables."""

import numpy as np
import pandas as pd

SHORT_GAP_HOURS = 3
SIMILAR_DAYS = 3


def run_lengths(flags: np.ndarray) -> np.ndarray:
    """For each true cell of a (time, column) array, the length of its unbroken run in time. 0 elsewhere."""
    row = np.arange(len(flags), dtype=np.int32)[:, None]
    previous = np.maximum.accumulate(np.where(flags, -1, row), axis=0)
    following = np.minimum.accumulate(np.where(flags, len(flags), row)[::-1], axis=0)[::-1]
    return np.where(flags, following - previous - 1, 0)


def interpolate_short(table: pd.DataFrame) -> pd.DataFrame:
    """Bridge each gap of up to SHORT_GAP_HOURS with a straight line. The rows are consecutive hours."""
    return table.interpolate(limit_area="inside").mask(run_lengths(table.isna().to_numpy()) > SHORT_GAP_HOURS)


def fill_from_similar_days(table: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Fill each gap with the column's mean at that local hour on its latest measured days.

    Days of the same kind (working day, Saturday, Sunday) come first, then any. Later days serve only where no earlier
    one was measured, so that a forecast learns nothing from the future.
    """
    clock = table.index.tz_convert(timezone)
    hour = clock.hour.to_numpy()
    hour_and_kind = hour + 24 * np.maximum(clock.dayofweek.to_numpy() - 4, 0)
    filled = gappy = table.loc[:, table.isna().any()]
    for direction, groups in ((1, hour_and_kind), (1, hour), (-1, hour_and_kind), (-1, hour)):
        rows, alike = gappy[::direction], groups[::direction]
        # For each hour: the latest value measured in its group, the one before that, and so on.
        latest = [rows.groupby(alike).ffill()]
        while len(latest) < SIMILAR_DAYS:
            latest.append(latest[-1].groupby(alike).shift().where(rows.notna()).groupby(alike).ffill())
        filled = filled.fillna(sum(each.fillna(0) for each in latest) / sum(each.notna() for each in latest))
    return table.fillna(filled)
