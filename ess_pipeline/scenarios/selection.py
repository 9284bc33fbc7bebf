"""Choosing the days: as published, or to stand for the year."""

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.measurements.calendar import SEASONS, seasons
from ess_pipeline.scenarios.clusters import largest_cluster, representatives
from ess_pipeline.scenarios.imbalance import uncovered_mwh
from ess_pipeline.scenarios.weights import DAYS_PER_YEAR, Scenarios, matched
from ess_pipeline.study import Study

#: Batteries of these sizes, in hours of the mean imbalance, probe how much of a day's imbalance storage can take.
PROBE_HOURS = (0, 1, 3, 8)


def select_scenarios(hours: pd.DataFrame, study: Study) -> Scenarios:
    """`hours` is `grid.uncontrolled.hourly_stress`."""
    settings, year = study.scenarios, _year(hours, study.site.latitude)
    left_out = _overfed_days(hours) if "surplus_mw" in hours else []
    season_of = year.season.drop(left_out)
    by_season = {season: season_of.index[season_of == season] for season in SEASONS if (season_of == season).any()}
    if max(map(len, by_season.values())) < settings.per_season:
        counts = ", ".join(f"{len(dates)} in {season}" for season, dates in by_season.items())
        raise InputError(
            f"scenarios.per_season is {settings.per_season}, but too few days have measurements and a forecast: "
            f"{counts}. Give more data or a lower number"
        )
    published = settings.selection == "published"
    points = None if published else _drivers(hours, year)
    tables, notes = [], []
    for season, dates in by_season.items():
        if points is None:
            pool, shapes = _largest_forecast_cluster(hours, dates, settings.seed)
        else:
            pool, shapes = dates, points.loc[dates].to_numpy()
        chosen, members = representatives(shapes, settings.per_season, settings.seed)
        if len(chosen) < settings.per_season:
            notes.append(f"Only {len(chosen)} different days were found to plan on in {season}.")
        table = pd.DataFrame({"date": pool[chosen], "season": season, "role": "typical", "members": members})
        tables.append(table.assign(days_per_year=DAYS_PER_YEAR / len(by_season) * members / members.sum()))
    days = pd.concat(tables).sort_values("date", ignore_index=True)
    if published:
        notes.append("The days come from each season's largest forecast cluster, as published.")
        return Scenarios(days, year, notes, left_out)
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
    days = imbalance.groupby(hours.date)
    table = pd.DataFrame({"upward_mwh": imbalance.clip(lower=0).groupby(hours.date).sum()})
    for probe in PROBE_HOURS:
        table[f"reserve_mwh_{probe}"] = days.agg(uncovered_mwh, probe * imbalance.abs().mean())
    table.insert(0, "season", seasons(pd.DatetimeIndex(table.index), latitude))
    return table


def _drivers(hours: pd.DataFrame, year: pd.DataFrame) -> pd.DataFrame:
    """What days are clustered on: their forecast error, and with half the weight their stress and demand."""
    error = year.drop(columns="season")
    stress = hours.filter(regex="^stress|^net_demand_mw").groupby(hours.date).max()
    return pd.concat(
        [error / max(error.std(ddof=0).max(), 1e-9), stress / stress.std(ddof=0).clip(lower=1e-9) / 4], axis=1
    )


def _most_stressed(hours: pd.DataFrame) -> list[str]:
    """For each kind of stress, the day with the most of it in the year's worst hours."""
    stress = hours.filter(regex="^stress")
    above = (stress - stress.quantile(0.98)).clip(lower=0).groupby(hours.date).sum()
    return sorted(set(above.loc[:, above.max() > 1e-9].idxmax()))
