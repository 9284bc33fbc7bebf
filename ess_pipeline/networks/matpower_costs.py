"""MATPOWER's cost curves. pandapower's converter fails on curves of unequal length and on padded polynomials."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL, PW_LINEAR

from ess_pipeline.errors import InputError

TERMS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


def cost_tables(gencost: np.ndarray, units: list[tuple[str, int]]) -> dict[str, pd.DataFrame]:
    """`poly_cost` and `pwl_cost`. `units` has each generator's table and index; no table where it is unused."""
    if len(gencost) not in (len(units), 2 * len(units)) or gencost.shape[1] < COST:
        raise InputError(
            f"mpc.gencost needs a row, or two, of at least {COST} values for each of {len(units)} generators."
        )
    polynomials: dict[int, dict[str, Any]] = {}
    curves, problems = [], []
    for row, cost in enumerate(gencost):
        unit, power = row % len(units), "p" if row < len(units) else "q"
        table, index = units[unit]
        try:
            if table and cost[MODEL] == POLYNOMIAL:
                terms = zip(TERMS[power], _coefficients(cost), strict=False)
                polynomials.setdefault(unit, {"et": table, "element": index}).update(terms)
            elif table:
                curves.append({"power_type": power, "et": table, "element": index, "points": _pieces(cost)})
        except ValueError as error:
            problems.append(f"mpc.gencost row {row + 1}: {error}.")
    if problems:
        raise InputError(*problems[:10])
    return {"poly_cost": pd.DataFrame(list(polynomials.values())), "pwl_cost": pd.DataFrame(curves)}


def _values(cost: np.ndarray, per_term: int) -> np.ndarray:
    count = cost[NCOST] * per_term
    if cost[NCOST] % 1 or not 0 <= count <= len(cost) - COST or not np.isfinite(cost[: COST + int(count)]).all():
        raise ValueError(f"n is {cost[NCOST]:g}, but the row does not hold that many finite terms")
    return cost[COST : COST + int(count)]


def _coefficients(cost: np.ndarray) -> np.ndarray:
    """From the constant upward."""
    rising = _values(cost, 1)[::-1]
    if rising[3:].any():
        raise ValueError("a cost may be quadratic at most")
    return rising[:3]


def _pieces(cost: np.ndarray) -> list[list[float]]:
    """Each piece's start, end and slope."""
    if cost[MODEL] != PW_LINEAR:
        raise ValueError("the model is neither 1 (piecewise linear) nor 2 (polynomial)")
    power, money = _values(cost, 2).reshape(-1, 2).T
    if len(power) < 2 or (np.diff(power) <= 0).any():
        raise ValueError("a curve needs two or more points, in rising order of power")
    return np.column_stack([power[:-1], power[1:], np.diff(money) / np.diff(power)]).tolist()
