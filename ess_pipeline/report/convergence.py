"""How the cost settled and the violations vanished, solve by solve."""

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ess_pipeline.report.charts import BLUE, GREEN, GREY, ORANGE, RED, Chart
from ess_pipeline.report.formats import money_unit

ERRORS = {
    "voltage_violation_pu": ("Voltage violation (pu)", BLUE),
    "overload_percent": ("Overload (% of rating)", RED),
    "balance_error_mw": ("Balance error (MW)", GREEN),
    "burnt_mwh": ("Energy burnt in batteries (MWh)", ORANGE),
}
SMALLEST_ERROR = 1e-7


def convergence_charts(solves: pd.DataFrame) -> list[Chart]:
    return [_cost(solves), _errors(solves)] if len(solves) > 1 else []


def _cost(solves: pd.DataFrame) -> Chart:
    scale, unit = money_unit(solves.total_cost_eur.abs().max())
    chart, solve = Chart("Lifetime cost after each solve"), np.arange(1, len(solves) + 1)
    whole = (solves.days >= solves.days.iloc[-1]).to_numpy()
    with chart.draw("Solve (number)", f"Lifetime cost ({unit})") as axes:
        for rows, label, colour in ((~whole, "On fewer days", GREY), (whole, "On all planned days", BLUE)):
            if rows.any():
                axes.plot(solve, solves.total_cost_eur.where(rows) / scale, "o-", color=colour)
                chart.legend[label] = colour
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    return chart


def _errors(solves: pd.DataFrame) -> Chart:
    chart = Chart("Errors after each solve", dict(ERRORS.values()))
    with chart.draw("Solve (number)", "Worst error (unit in the legend)") as axes:
        for column, (_, colour) in ERRORS.items():
            axes.plot(np.arange(1, len(solves) + 1), solves[column].clip(lower=SMALLEST_ERROR), "o-", color=colour)
        axes.set_yscale("log")
        axes.set_ylim(SMALLEST_ERROR / 2, 3 * np.nanmax([1, *solves[list(ERRORS)].replace(np.inf, np.nan).max()]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{'≤' * bool(y < 2 * SMALLEST_ERROR)}{y:g}"))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    return chart
