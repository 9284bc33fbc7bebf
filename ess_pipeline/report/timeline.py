"""The years of a study with a horizon: what the grid would suffer, against what is built."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ess_pipeline.report.charts import BLUE, GREY, ORANGE, PURPLE, RED, Chart, at_least
from ess_pipeline.report.folder import Results


def need_charts(results: Results) -> list[Chart]:
    """The need against the batteries; and the highest loading, after an outage where the study has any."""
    years, lots, stages = results.timeline, results.tender, results.stages
    if years.empty or lots.empty:
        return []
    chart = Chart("The need in each year", {"With nothing built (MW)": GREY})
    with _years(chart, stages, "MW and MVA") as axes:
        need_mw = lots.groupby(["year", "direction"]).volume_mw.sum().groupby("year").max()
        axes.bar(need_mw.index + 0.5, need_mw, color=GREY)
        if stages.converter_mva.gt(0).any():
            edges = [*stages.year, stages.last_year.iloc[-1] + 1]
            axes.stairs(stages.converter_mva, edges, baseline=None, color=ORANGE, linewidth=2)
            chart.legend["The plan's converters (MVA)"] = ORANGE
    overloads = results.need[results.need.limit == "loading"]
    if overloads.empty:
        bounds = {f"{end}_voltage_pu": results.limits[f"voltage_{end}_pu"] for end in ("min", "max")}
        return [chart, _extremes(results, "Lowest and highest voltage", "Voltage (pu)", bounds, 0.04)]
    limit = results.limits["max_loading_percent"]
    if overloads.outage.iloc[0]:
        bounds = {"max_outage_loading_percent": results.config["security"]["max_loading_percent"] or limit}
        return [chart, _extremes(results, "Highest loading after an outage", "Loading (%)", bounds, 40)]
    return [chart, _extremes(results, "Highest loading", "Loading (%)", {"max_loading_percent": limit}, 40)]


def _extremes(results: Results, title: str, unit: str, limits: dict[str, float | None], least_span: float) -> Chart:
    """Each year is drawn as a step, from its start to its end."""
    years, is_curtailed = results.timeline, results.timeline.curtailment_cost_eur_with_nothing.gt(1).any()
    edges = [*years.year, years.year.iloc[-1] + 1]
    legend = {"With curtailment alone" if is_curtailed else "With nothing built": GREY, "With the plan": BLUE}
    chart = Chart(title, legend | ({"Limit": RED} if any(limits.values()) else {}))
    with _years(chart, results.stages, unit) as axes:
        for column, limit in limits.items():
            if limit:
                axes.axhline(limit, color=RED, linewidth=0.8, linestyle="--")
            for name, colour, width in ((f"{column}_with_nothing", GREY, 2.8), (column, BLUE, 1.5)):
                axes.stairs(years[name], edges, baseline=None, color=colour, linewidth=width)
        at_least(axes, least_span)
    return chart


@contextmanager
def _years(chart: Chart, stages: pd.DataFrame, unit: str) -> Iterator[Axes]:
    with chart.draw("", unit, height=2.0) as axes:
        for year in stages.year[stages.projects != ""]:
            axes.axvline(year, color=PURPLE, linewidth=2.5)
            chart.legend["Projects built"] = PURPLE
        yield axes
        axes.set_xlim(stages.year.iloc[0] - 0.3, stages.last_year.iloc[-1] + 1.3)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
