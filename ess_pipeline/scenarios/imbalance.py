"""What a battery can do about each day's imbalance on a copper plate, with no grid and no losses in the way."""

import numpy as np
import pandas as pd


def by_day(hourly: np.ndarray, day: np.ndarray) -> np.ndarray:
    """[day, step], from [hour] and each hour's label. A shorter day ends in zeros."""
    index = pd.factorize(day)[0]
    step = pd.Series(index).groupby(index).cumcount().to_numpy()
    table = np.zeros((index.max() + 1, step.max() + 1))
    table[index, step] = hourly
    return table


def uncovered_mw(imbalance_mw: np.ndarray, energy_mwh: float, power_mw: float = np.inf) -> np.ndarray:
    """[day, step]: the reserve, upward positive, beside a battery that covers what it can and closes each cycle."""
    wanted = imbalance_mw.clip(-power_mw, power_mw)
    stored, given = np.where(wanted.sum(axis=1) < 0, energy_mwh, 0.0), np.zeros_like(wanted)
    for _ in range(2):  # The first pass ends at the level to which the second returns.
        for step in range(wanted.shape[1]):
            after = (stored - wanted[:, step]).clip(0, energy_mwh)
            given[:, step], stored = stored - after, after
    return imbalance_mw - given


def uncovered_mwh(imbalance_mw: np.ndarray, energy_mwh: float, power_mw: float = np.inf) -> np.ndarray:
    """[day]: up and down together."""
    return np.abs(uncovered_mw(imbalance_mw, energy_mwh, power_mw)).sum(axis=1)
