"""Who covers the difference between the forecast and the day that came."""

import numpy as np
import pandas as pd

from ess_pipeline.report.charts import BLUE, GREEN, GREY, INK, ORANGE, Chart
from ess_pipeline.report.folder import Record, Results, records

COLOURS = {"Batteries": ORANGE, "Plants (reserve)": BLUE, "Curtailment": GREEN, "Change in grid losses": GREY}


def imbalance_mw(balance: pd.DataFrame) -> pd.Series:
    """Positive where more power is needed than was forecast."""
    demand, pv, other = (
        balance[f"{name}_mw"] - balance[f"{name}_forecast_mw"] for name in ("demand", "pv", "other_generation")
    )
    return demand - pv - other


def cover_mw(balance: pd.DataFrame) -> pd.DataFrame:
    """[hour, who]: the power that each adds to its schedule. Each hour sums to the imbalance."""
    parts = [
        balance.storage_mw - balance.get("scheduled_storage_mw", 0),
        balance.reserve_up_mw - balance.reserve_down_mw,
        balance.get("scheduled_curtailment_mw", 0) - balance.curtailment_mw,
    ]
    parts.append(imbalance_mw(balance) - sum(parts))
    cover = pd.DataFrame(dict(zip(COLOURS, parts, strict=True)))
    return cover.loc[:, cover.abs().max() > 1e-6]


def _hours_per_year(results: Results, steps: pd.DataFrame) -> pd.Series:
    return steps.scenario.map(results.scenarios.set_index("scenario").days_per_year) * results.step_hours


def yearly_cover(results: Results) -> list[Record]:
    """MWh a year given in hours of shortage and taken in hours of surplus. The last row is the imbalance itself."""
    if results.balance.empty:
        return []
    imbalance = imbalance_mw(results.balance)
    energy = (
        cover_mw(results.balance).assign(Imbalance=imbalance).mul(_hours_per_year(results, results.balance), axis=0)
    )
    table = pd.DataFrame({"shortage_mwh": energy[imbalance >= 0].sum(), "surplus_mwh": -energy[imbalance < 0].sum()})
    both = table.sum(axis=1)
    return records(table.assign(who=table.index, share=both / both.iloc[-1] if both.iloc[-1] > 1e-6 else None))


def plant_reserve(results: Results) -> list[Record]:
    """Each plant's deviations from its schedule in MWh a year, the largest first."""
    hours = results.generation
    if hours.empty:
        return []
    energy = (hours.planned_mw - hours.scheduled_mw) * _hours_per_year(results, hours)
    table = pd.DataFrame({"up_mwh": energy.clip(lower=0), "down_mwh": (-energy).clip(lower=0)})
    table = table.groupby([hours.element, hours["index"]], observed=True).sum()
    names = [results.plant_names.get(plant, f"{plant[0]} {plant[1]}") for plant in table.index]
    table = table.assign(plant=names, total_mwh=table.sum(axis=1))
    return records(table.sort_values("total_mwh", ascending=False, kind="stable"))


def day_charts(results: Results) -> list[Chart]:
    if results.balance.empty or not imbalance_mw(results.balance).round(6).any():
        return []
    days, balance = results.scenarios.set_index("scenario"), results.balance
    heaviest, hardest = (
        days.days_per_year.idxmax(),
        imbalance_mw(balance).abs().groupby(balance.scenario).sum().idxmax(),
    )
    titles = {heaviest: "The planned day with the most weight", hardest: "The planned day with the most imbalance"}
    return [
        _day(f"{title}, {days.date[day]}", balance[balance.scenario == day], results.step_hours)
        for day, title in titles.items()
    ]


def _day(title: str, hours: pd.DataFrame, step_hours: float) -> Chart:
    cover, edges = cover_mw(hours), step_hours * np.arange(len(hours) + 1)
    chart = Chart(title, {"Imbalance": INK} | {who: COLOURS[who] for who in cover})
    with chart.draw("Hour of the local day (h)", "Surplus (−) or shortage (+) (MW)") as axes:
        for side in (cover.clip(lower=0), cover.clip(upper=0)):
            top = side.cumsum(axis=1)
            for who in side:
                axes.stairs(top[who], edges, baseline=top[who] - side[who], fill=True, color=COLOURS[who], linewidth=0)
        axes.stairs(imbalance_mw(hours), edges, baseline=None, color=INK, linewidth=1.2)
        axes.use_sticky_edges = False
        axes.set(xlim=(0, edges[-1]), xticks=range(0, int(edges[-1]) + 1, 6))
    return chart
