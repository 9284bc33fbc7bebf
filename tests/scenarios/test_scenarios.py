"""Choosing and weighting the days."""

import numpy as np
import pandas as pd
import pytest

from ess_pipeline.errors import InputError
from ess_pipeline.scenarios.imbalance import uncovered_mwh
from ess_pipeline.scenarios.selection import select_scenarios
from ess_pipeline.study import Study

SUN = np.clip(np.sin(np.pi * (np.arange(24) - 6) / 12), 0, None)


def year(days=365, alike=False):
    """Two days in three are forecast sunny. 20 July is the most stressed."""
    random, dates = np.random.default_rng(1), pd.date_range("2023-01-01", periods=days).strftime("%Y-%m-%d")
    spread = 0 if alike else 1
    forecast = np.outer(np.where(np.arange(days) % 3 * spread == 1, 2, 10), SUN).ravel()
    pv = forecast * np.repeat(1 + spread * random.normal(0, 0.2, days), 24)
    demand = 20 + spread * random.normal(0, 1, 24 * days)
    table = pd.DataFrame({"date": dates.repeat(24), "step": np.tile(np.arange(24), days), "pv_mw": pv})
    return table.assign(
        is_forecast=True,
        pv_forecast_mw=forecast,
        net_demand_mw=demand - pv,
        net_demand_forecast_mw=20 - forecast,
        **{"stress loading": pv * np.where(table.date == "2023-07-20", 3, 1)},
    )


def study(latitude=47, **scenarios):
    return Study(site={"latitude": latitude, "longitude": 0, "timezone": "UTC"}, scenarios=scenarios)


def test_published_days_come_from_the_largest_forecast_cluster():
    hours = year()
    days = select_scenarios(hours, study(selection="published")).days
    assert days.groupby("season").size().tolist() == [5] * 4
    assert days.groupby("season").days_per_year.sum().tolist() == pytest.approx([91.25] * 4)
    assert (hours.groupby("date").pv_forecast_mw.max()[days.date] == 10).all()
    assert days.equals(select_scenarios(hours, study(selection="published")).days)


def test_year_days_match_the_imbalance_and_include_the_most_stressed():
    hours = year()
    days = select_scenarios(hours, study()).days.set_index("date")
    daily_mwh = (hours.net_demand_mw - hours.net_demand_forecast_mw).abs().groupby(hours.date).sum()
    assert days.days_per_year @ daily_mwh[days.index] == pytest.approx(daily_mwh.sum(), rel=0.005)
    assert days.days_per_year.sum() == pytest.approx(365)
    assert days.days_per_year.min() > 0.99
    assert "2023-07-20" in days.index


def test_seasons_follow_the_hemisphere():
    north, south = (select_scenarios(year(40), study(latitude)).days for latitude in (47, -33))
    assert (set(north.season), set(south.season)) == ({"winter"}, {"summer"})


@pytest.mark.parametrize("selection", ["year", "published"])
def test_days_that_are_all_alike_give_one_scenario(selection):
    days = select_scenarios(year(20, alike=True), study(selection=selection)).days
    assert days.days_per_year.tolist() == pytest.approx([365])


def test_too_few_days_are_refused():
    with pytest.raises(InputError, match=r"per_season is 5, but too few days .* 3 in winter"):
        select_scenarios(year(3), study())


def test_a_closed_cycle_covers_only_what_it_can_return():
    assert uncovered_mwh(np.array([[-3.0, 0, 2, 0]]), 1) == 3
    assert uncovered_mwh(np.array([[2.0, 0, -3, 0]]), 9) == 1
    assert uncovered_mwh(np.array([[2.0, 0, -3, 0]]), 9, power_mw=0.5) == 4


def test_few_days_still_give_each_season_its_share():
    days = select_scenarios(year(), study(per_season=2)).days
    assert days.groupby("season").days_per_year.sum().between(70, 115).all()
