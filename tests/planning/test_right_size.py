"""Fitting the sizes to the year, and how firm they are.

Each day's demand is some MW under its forecast at 6:00 and as much over it at 18:00. A MWh with its MVA costs
360,000 EUR, and saves 730,000 EUR times the share of days whose swing is larger.
"""

import numpy as np
import pytest
from marks import some_in_ci
from pytest import approx
from two_buses import IDEAL, feeder, hours, make_case, overloaded, scenarios_of

from benchmarks.cases import sizing_of
from ess_pipeline.analysis.sensitivity import size_sensitivity
from ess_pipeline.planning.plan import plan_timeline
from ess_pipeline.planning.timeline import timeline_of

SWINGS = np.linspace(0.05, 2, 40)


def swinging_year(pv=None, storage=IDEAL):
    load = np.concatenate([hours(base=5, h6=5 - size, h18=5 + size) for size in SWINGS])
    return make_case(feeder(10), load, pv, np.full(len(load), 5.0), storage=storage)


def fitted(case, planned_days):
    timeline = timeline_of(case, scenarios_of(case, [case.profiles.dates[day] for day in planned_days]))
    plan = plan_timeline(timeline, bounds := sizing_of(case).bounds)
    return plan, size_sensitivity(timeline, bounds, plan)


def net_saving_eur(size):
    return 730_000 * np.minimum(SWINGS, size).mean() - 360_000 * size


@pytest.mark.slow
@pytest.mark.parametrize("planned_days", [(28, 30, 32), (12, 14, 16)])
def test_the_size_is_the_years_whichever_days_were_planned_on(planned_days):
    plan, firm = fitted(swinging_year(), planned_days)
    assert plan.operation.sizes.sum(axis=0) == approx([1.05, 1.05], rel=0.08)
    assert plan.rank.holds and not firm.needed.converter_mva.any()
    kept = [net_saving_eur(size) / net_saving_eur(1.05) for size in (firm.energy_low_mwh, firm.energy_high_mwh)]
    assert kept == approx([0.95, 0.95], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("days_with_a_swing", "size"), [(22, 1.0), (18, 0.0)])
def test_a_battery_that_just_fails_to_pay_on_the_planned_days_is_built_if_it_pays_on_all(days_with_a_swing, size):
    swings = np.arange(40) < days_with_a_swing
    load = np.concatenate([hours(base=5, h6=5 - each, h18=5 + each) for each in 1.0 * swings])
    case = make_case(feeder(10), load, None, np.full(len(load), 5.0), storage=IDEAL)
    plan, _ = fitted(case, (0, 1, 2, 3, 35, 36, 37, 38, 39))
    assert plan.operation.sizes.sum(axis=0) == approx([size, size], rel=0.08)


@pytest.mark.slow
def test_the_fit_keeps_a_size_limit():
    plan, firm = fitted(swinging_year(storage=IDEAL | {"max_energy_mwh": 0.9}), (8, 10, 12))
    assert plan.operation.sizes[0, 0] == approx(0.9, abs=0.03)
    assert firm.energy_high_mwh <= 0.9 + 1e-6


@pytest.mark.slow
def test_the_fit_keeps_what_a_limit_needs_on_a_day_that_was_not_planned_on():
    pv = np.zeros(24 * len(SWINGS))
    pv[24 * 3 + 12] = 16.3
    plan, firm = fitted(swinging_year(pv), (34, 36, 38))
    assert plan.rank.holds
    assert plan.operation.sizes[0] == approx([1.3, 1.3], abs=0.02)
    assert firm.needed[["energy_mwh", "converter_mva"]].to_numpy()[0] == approx([1.3, 1.3], abs=0.01)
    assert firm.needed[["limit", "date"]].iloc[0].tolist() == ["the loading limit of line 0", "2024-03-04"]


@pytest.mark.slow
@pytest.mark.parametrize("reserve_eur", some_in_ci([5, 150], 0))
def test_a_battery_against_foreseen_curtailment_is_sized_whatever_reserve_costs(reserve_eur):
    """PV is cut by those swings at noon. The forecast is perfect, so no reserve is ever bought."""
    sun = np.concatenate([hours(h12=11 + size) for size in SWINGS])
    costs = {"curtailment_eur_per_mwh": 100, "reserve_eur_per_mwh": reserve_eur}
    plan, firm = fitted(make_case(feeder(10), np.ones(len(sun)), sun, storage=IDEAL, costs=costs), (6, 8, 10))
    assert plan.operation.sizes.sum(axis=0) == approx([1.05, 1.05], rel=0.08)
    kept = [net_saving_eur(size) / net_saving_eur(1.05) for size in (firm.energy_low_mwh, firm.energy_high_mwh)]
    assert kept == approx([0.95, 0.95], abs=0.02)


def test_a_plan_that_the_limits_need_whole_has_no_range():
    case = overloaded()
    firm = fitted(case, [0])[1]
    assert (firm.energy_low_mwh, firm.energy_high_mwh) == approx((4, 4), abs=0.01) and firm.curve.empty


@pytest.mark.slow
def test_errors_that_last_for_days_are_covered_though_no_day_closes_its_cycle():
    """For one day demand is 0.1 MW under its forecast, and for the next as much over. 2.4 MWh save 876,000 EUR."""
    load = np.tile(np.concatenate([hours(base=4.9), hours(base=5.1)]), 15)
    plan, _ = fitted(make_case(feeder(10), load, None, np.full(len(load), 5.0), storage=IDEAL), (0, 1, 2, 3))
    assert plan.operation.sizes[0] == approx([2.4, 0.1], rel=0.08)
