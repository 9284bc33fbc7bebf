"""Choosing the days: as published, or to stand for the year."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.measurements.calendar import SEASONS, seasons
from ess_pipeline.scenarios.clusters import largest_cluster, representatives, swapped
from ess_pipeline.scenarios.imbalance import by_day, uncovered_mwh
from ess_pipeline.scenarios.weights import DAYS_PER_YEAR, Scenarios, matched, on_one_scale
from ess_pipeline.study import Study

#: Batteries of these sizes, in hours of the mean imbalance, probe how much of a day's imbalance storage can take.
PROBE_HOURS = (0, 1, 3, 8)
#: A size is set by what its last MWh and MW cover, so the days must also match the year in each of these steps: of
#: energy, in the same hours, and of power, in multiples of the mean imbalance, at `POWER_PROBE_HOURS`.
ENERGY_STEPS, POWER_STEPS, POWER_PROBE_HOURS = (0, *np.geomspace(0.5, 10, 12)), (1, 1.5, 2.2, 3.3), 4
#: The days must match what batteries of so many hours earn by trading.
TRADING_HOURS = (1, 3, 6)
#: How much a kind of figure counts in the clustering, if not a half.
DRIVERS = {"market": 2, "energy": 1}


def select_scenarios(hours: pd.DataFrame, study: Study) -> Scenarios:
    """`hours` is `grid.uncontrolled.hourly_stress`."""
    settings, year = study.scenarios, _year(hours, study.site.latitude)
    left_out = _overfed_days(hours) if "surplus_mw" in hours else []
    published = settings.selection == "published"
    season_of = year.season.drop(left_out)
    # The paper clusters forecasts, which a day has to have.
    if published and (has_forecast := hours.groupby("date").is_forecast.any()[season_of.index]).any():
        season_of = season_of[has_forecast]
    by_season = {season: season_of.index[season_of == season] for season in SEASONS if (season_of == season).any()}
    if max(map(len, by_season.values())) < settings.per_season:
        counts = ", ".join(f"{len(dates)} in {season}" for season, dates in by_season.items())
        raise InputError(
            f"scenarios.per_season is {settings.per_season}, but too few days were measured: "
            f"{counts}. Give more data or a lower number"
        )
    points = None if published else _drivers(hours, year)
    tables, clusters, notes = [], [], []
    for season, dates in by_season.items():
        if points is None:
            pool, shapes = _largest_forecast_cluster(hours, dates, settings.seed)
        else:
            pool, shapes = dates, points.loc[dates].to_numpy()
        chosen, groups = representatives(shapes, settings.per_season, settings.seed)
        members = np.array([len(group) for group in groups])
        clusters += [pool[group] for group in groups]
        if len(chosen) < settings.per_season:
            notes.append(f"Only {len(chosen)} different days were found to plan on in {season}.")
        table = pd.DataFrame({"date": pool[chosen], "season": season, "role": "typical", "members": members})
        tables.append(table.assign(days_per_year=DAYS_PER_YEAR / len(by_season) * members / members.sum()))
    days = pd.concat(tables)
    if published:
        notes.append("The days come from each season's largest forecast cluster, as published.")
        return Scenarios(days.sort_values("date", ignore_index=True), year, notes, left_out)
    days = days.assign(date=swapped(list(days.date), clusters, on_one_scale(year)))
    days = days.sort_values("date", ignore_index=True)
    notes.append("The days are drawn from all measured days, weighted to match their imbalance, plus the worst.")
    stressed = _most_stressed(hours[~hours.date.isin(left_out)])
    return Scenarios(matched(days, year), year, notes, left_out).with_days(stressed, "stressed")


def _overfed_days(hours: pd.DataFrame) -> list[str]:
    """Those whose demand is under the plants' lowest output in all. If they are the rule, the study is infeasible."""
    overfed = hours.groupby("date").surplus_mw.sum() > 0
    return list(overfed.index[overfed]) if overfed.mean() < 0.5 else []


def _largest_forecast_cluster(hours: pd.DataFrame, dates: pd.Index, seed: int) -> tuple[pd.Index, np.ndarray]:
    """Its days and their realisations: of PV, or of demand in a grid without PV."""
    kind = "pv" if hours.pv_mw.any() else "net_demand"
    forecast, actual = (
        hours.pivot(index="date", columns="step", values=name).loc[dates].ffill(axis=1).to_numpy()[:, :24]
        for name in (f"{kind}_forecast_mw", f"{kind}_mw")
    )
    members = largest_cluster(forecast, seed)
    return dates[members], actual[members]


def _year(hours: pd.DataFrame, latitude: float) -> pd.DataFrame:
    imbalance = hours.net_demand_mw - hours.net_demand_forecast_mw
    days = by_day(imbalance.to_numpy(), hours.date.to_numpy())
    table = pd.DataFrame({"upward_mwh": imbalance.clip(lower=0).groupby(hours.date).sum()})

    def left_mwh(energy: float, power: float = np.inf) -> np.ndarray:
        mean_mw = imbalance.abs().mean() + 1e-12
        return uncovered_mwh(days, energy * mean_mw, power * mean_mw)

    for probe in PROBE_HOURS:
        table[f"reserve_mwh_{probe}"] = left_mwh(probe)
    for less, more in pairwise(ENERGY_STEPS):
        table[f"energy to {more:.1f}"] = left_mwh(less) - left_mwh(more)
    for less, more in pairwise(POWER_STEPS):
        table[f"power to {more:.1f}"] = left_mwh(POWER_PROBE_HOURS, less) - left_mwh(POWER_PROBE_HOURS, more)
    # They are put on the imbalance's scale, beside which a figure may count as next to nothing.
    markets = _market_figures(hours)
    table = table.join(markets * max(table.reserve_mwh_0.mean(), 1e-3) / markets.mean().clip(lower=1e-9))
    table.insert(0, "season", seasons(pd.DatetimeIndex(table.index), latitude))
    return table


def _market_figures(hours: pd.DataFrame) -> pd.DataFrame:
    """By date: about what a MW earns by one cycle of a few hours, and by offering capacity."""
    figures = {}
    if "energy_price" in hours:
        daily = hours.energy_price.groupby(hours.date)
        for length in TRADING_HOURS:
            spread = daily.nlargest(length).groupby("date").sum() - daily.nsmallest(length).groupby("date").sum()
            figures[f"market of {length} hours"] = spread
    if "symmetric_price" in hours:
        best = np.maximum(hours.symmetric_price, hours.up_price.clip(lower=0) + hours.down_price.clip(lower=0))
        figures["market of capacity"] = best.groupby(hours.date).sum()
    return pd.DataFrame(figures)


def _drivers(hours: pd.DataFrame, year: pd.DataFrame) -> pd.DataFrame:
    """What days are clustered on: markets, the size at which storage stops paying, then other errors, then stress."""
    stress = hours.filter(regex="^stress|^net_demand_mw").groupby(hours.date).max()
    error = year.drop(columns="season")
    error = error / error.std(ddof=0).clip(lower=1e-9) * [DRIVERS.get(name.split()[0], 0.5) for name in error]
    return error.join(stress / stress.std(ddof=0).clip(lower=1e-9) / 4)


def _most_stressed(hours: pd.DataFrame) -> list[str]:
    """For each kind of stress, the day with the most of it in the year's worst hours."""
    stress = hours.filter(regex="^stress")
    above = (stress - stress.quantile(0.98)).clip(lower=0).groupby(hours.date).sum()
    return sorted(set(above.loc[:, above.max() > 1e-9].idxmax()))
