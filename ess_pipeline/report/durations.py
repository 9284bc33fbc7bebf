"""Voltage, loading and reserve before and after storage, as duration curves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.report.charts import BLUE, GREY, RED, Chart, at_least
from ess_pipeline.report.folder import Record

BEFORE = "without_storage_"
SERIES = ((BEFORE, "With nothing built", GREY), ("", "With this plan", BLUE))


class Quantity(NamedTuple):
    column: str
    words: str
    unit: str
    decimals: int
    limit: str | None
    lowest_is_worst: bool = False


QUANTITIES = (
    Quantity("max_voltage_pu", "Highest voltage", "pu", 4, "voltage_max_pu"),
    Quantity("min_voltage_pu", "Lowest voltage", "pu", 4, "voltage_min_pu", lowest_is_worst=True),
    Quantity("max_loading_percent", "Highest loading", "% of rating", 1, "max_loading_percent"),
    Quantity("reserve_mw", "Reserve in use", "MW", 2, None),
)


def _worst_first(extremes: pd.DataFrame, quantity: Quantity, prefix: str) -> np.ndarray:
    values = np.sort(np.asarray(extremes.get(prefix + quantity.column, []), float))
    values = values[np.isfinite(values)]
    return values if quantity.lowest_is_worst else values[::-1]


def _known(extremes: pd.DataFrame) -> Sequence[Quantity]:
    return [one for one in QUANTITIES if any(len(_worst_first(extremes, one, prefix)) for prefix in (BEFORE, ""))]


def worst_values(extremes: pd.DataFrame, limits: dict[str, Any]) -> list[Record]:
    """`missing` counts the steps that a curve lacks, since their absence would otherwise flatter it."""
    rows = []
    for quantity in _known(extremes):
        before, after = (_worst_first(extremes, quantity, prefix) for prefix in (BEFORE, ""))
        rows.append(
            Record(
                quantity=quantity,
                limit=limits[quantity.limit] if quantity.limit else None,
                before=before[0] if len(before) else None,
                after=after[0] if len(after) else None,
                missing=max(len(extremes) - len(values) for values in (before, after) if len(values)),
            )
        )
    return rows


def duration_charts(extremes: pd.DataFrame, limits: dict[str, Any], step_hours: float) -> list[Chart]:
    quantities = _known(extremes)
    return [
        _chart(extremes, quantity, limits, 3.4 if len(quantities) == 3 else 4.6, step_hours) for quantity in quantities
    ]


def _chart(
    extremes: pd.DataFrame, quantity: Quantity, limits: dict[str, Any], width: float, step_hours: float
) -> Chart:
    chart = Chart(f"{quantity.words} in each step")
    with chart.draw("Hours, the worst first (h)", f"{quantity.words} ({quantity.unit})", width) as axes:
        for prefix, label, colour in SERIES:
            if len(values := _worst_first(extremes, quantity, prefix)):
                axes.plot(
                    step_hours * np.arange(1, len(values) + 1), values, color=colour, linewidth=3 if prefix else 1.6
                )
                chart.legend[label] = colour
        if quantity.limit and limits[quantity.limit]:
            axes.plot(
                [0, step_hours * len(extremes)], [limits[quantity.limit]] * 2, color=RED, linewidth=1, linestyle="--"
            )
            chart.legend["Limit"] = RED
        at_least(axes, 100 * 10.0**-quantity.decimals)
    return chart
