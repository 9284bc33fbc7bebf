"""The years of a study with a horizon: what the grid would suffer, against what is built."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ess_pipeline.report.charts import BLUE, GREEN, GREY, ORANGE, RED, Chart
from ess_pipeline.report.folder import Results


def timeline_charts(results: Results) -> list[Chart]:
    if results.timeline.empty:
        return []
    years, limits = results.timeline, results.limits
    charts = [_built(results)] if results.stages.converter_mva.gt(0).any() else []
    if years.max_loading_percent_with_nothing.gt(0).any():
        bounds = {"max_loading_percent": limits["max_loading_percent"]}
        charts.append(_need(results, "Highest loading", "Loading (%)", bounds))
    bounds = {f"{end}_voltage_pu": limits[f"voltage_{end}_pu"] for end in ("min", "max")}
    return [*charts, _need(results, "Lowest and highest voltage", "Voltage (pu)", bounds)]


def _built(results: Results) -> Chart:
    stages = results.stages
    edges = [*stages.year, stages.last_year.iloc[-1] + 1]
    chart = Chart("Storage in service", {"Energy (MWh)": ORANGE, "Converters (MVA)": BLUE})
    with _years(chart, stages, "MWh and MVA") as axes:
        for size, colour in (("energy_mwh", ORANGE), ("converter_mva", BLUE)):
            axes.stairs(stages[size], edges, baseline=None, color=colour, linewidth=1.7)
        axes.set_ylim(0, 1.08 * stages[["energy_mwh", "converter_mva"]].max(axis=None))
    return chart


def _need(results: Results, title: str, unit: str, limits: dict[str, float | None]) -> Chart:
    """Each year is drawn as a step, from its start to its end."""
    years = results.timeline
    edges = [*years.year, years.year.iloc[-1] + 1]
    legend = {"With nothing built": GREY, "With the plan": BLUE} | ({"Limit": RED} if any(limits.values()) else {})
    chart = Chart(title, legend)
    with _years(chart, results.stages, unit) as axes:
        for column, limit in limits.items():
            if limit:
                axes.axhline(limit, color=RED, linewidth=0.8, linestyle="--")
            for name, colour, width in ((f"{column}_with_nothing", GREY, 2.8), (column, BLUE, 1.5)):
                axes.stairs(years[name], edges, baseline=None, color=colour, linewidth=width)
    return chart


@contextmanager
def _years(chart: Chart, stages: pd.DataFrame, unit: str) -> Iterator[Axes]:
    with chart.draw("Year", unit) as axes:
        for year in stages.year[stages.projects != ""]:
            axes.axvline(year, color=GREEN, linewidth=3, alpha=0.5)
            chart.legend["Projects built"] = GREEN
        yield axes
        axes.set_xlim(stages.year.iloc[0] - 0.3, stages.last_year.iloc[-1] + 1.3)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        if 1 < len(stages) < 6 and (stages.last_year - stages.year).min() >= 2:
            axes.set_xticks([*stages.year, stages.last_year.iloc[-1] + 1])
