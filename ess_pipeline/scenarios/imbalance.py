"""What a battery can do about a day's imbalance, with no grid in the way."""

import pandas as pd


def uncovered_mwh(imbalance_mw: pd.Series, energy_mwh: float) -> float:
    """The reserve that a day needs beside an ideal battery whose cycle closes."""
    stored, uncovered = (energy_mwh if imbalance_mw.sum() < 0 else 0.0), 0.0
    for _ in range(2):  # The first pass ends at the level to which the second returns.
        uncovered = 0.0
        for needed in imbalance_mw.tolist():
            after = min(max(stored - needed, 0.0), energy_mwh)
            uncovered, stored = uncovered + abs(stored - needed - after), after
    return uncovered
