"""Fitting the sizes to the year, and how firm they are.

Each day's demand is some MW under its forecast at 6:00 and as much over it at 18:00. A MWh with its MVA costs
360,000 EUR, and saves 730,000 EUR times the share of days whose swing is larger.
"""

from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from two_buses import IDEAL, feeder, hours, make_case, overloaded, planned, scenarios_of

from ess_pipeline.model.operation import site_table
from ess_pipeline.planning import shares
from ess_pipeline.planning.firmness import firmness
from ess_pipeline.planning.fit import fit_to_year
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.planning.year import without_storage
from ess_pipeline.solver.sizing import roughly_resized

SWINGS = np.linspace(0.05, 2, 40)


def swinging_year(pv=None, storage=IDEAL):
    load = np.concatenate([hours(base=5, h6=5 - size, h18=5 + size) for size in SWINGS])
    return make_case(feeder(10), load, pv, np.full(len(load), 5.0), storage=storage)


def fitted(case, planned_days):
    plan = make_plan(case, scenarios_of(case, [case.profiles.dates[day] for day in planned_days]))
    without = without_storage(case, case.every_day())
    secured = fit_to_year(case, plan, without, partial(make_plan, case), threads=1)
    return plan, secured, firmness(case, secured.plan, without, secured)


def net_saving_eur(size):
    return 730_000 * np.minimum(SWINGS, size).mean() - 360_000 * size


@pytest.mark.slow
@pytest.mark.parametrize("planned_days", [(28, 30, 32), (12, 14, 16)])
@pytest.mark.parametrize("count", [1, 2])
def test_the_size_is_the_years_whichever_days_were_planned_on(planned_days, count, monkeypatch):
    monkeypatch.setattr(shares, "_share_count", lambda *_: count)
    first, secured, firm = fitted(swinging_year(), planned_days)
    assert abs(first.operation.sizes.sum(axis=0)[0] - 1.05) > 0.25
    assert secured.plan.operation.sizes.sum(axis=0) == approx([1.05, 1.05], rel=0.05)
    assert secured.year.failing.empty and not firm.needed.sizes.any()
    kept = [net_saving_eur(size) / net_saving_eur(1.05) for size in (firm.energy_low_mwh, firm.energy_high_mwh)]
    assert kept == approx([0.95, 0.95], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("days_with_a_swing", "size"), [(22, 1.0), (18, 0.0)])
def test_a_battery_that_just_fails_to_pay_on_the_planned_days_is_built_if_it_pays_on_all(days_with_a_swing, size):
    swings = np.arange(40) < days_with_a_swing
    load = np.concatenate([hours(base=5, h6=5 - each, h18=5 + each) for each in 1.0 * swings])
    case = make_case(feeder(10), load, None, np.full(len(load), 5.0), storage=IDEAL)
    first, secured, _ = fitted(case, (0, 1, 2, 3, 35, 36, 37, 38, 39))
    assert first.operation.sites.empty
    assert secured.plan.operation.sizes.sum(axis=0) == approx([size, size], abs=0.01)


def test_the_fit_shrinks_nothing_that_is_built():
    """The year alone asks for 1.05 MWh and MVA. The start's sites have no floors, as after they have grown."""
    case = replace(swinging_year(), built=pd.DataFrame({"energy_mwh": 1.8, "converter_mva": 2.2}, [1]))
    start = case.pose(case.every_day())[1].with_sites(site_table(case.built_sites.node, 1.9, 2.3))
    sized = shares.sized_for_the_year(case, start, pd.Series([], dtype=str), roughly_resized, threads=1)
    assert sized.sizes == approx(np.array([[1.8, 2.2]]), abs=1e-3)


@pytest.mark.slow
def test_the_fit_keeps_a_size_limit():
    _, secured, firm = fitted(swinging_year(storage=IDEAL | {"max_energy_mwh": 0.9}), (8, 10, 12))
    assert secured.plan.operation.sizes[0, 0] == approx(0.9, abs=0.03)
    assert firm.energy_high_mwh <= 0.9 + 1e-6


@pytest.mark.slow
def test_the_fit_keeps_what_a_limit_needs_on_a_day_that_was_not_planned_on():
    pv = np.zeros(24 * len(SWINGS))
    pv[24 * 3 + 12] = 16.3
    _, secured, firm = fitted(swinging_year(pv), (34, 36, 38))
    assert secured.year.failing.empty
    assert secured.plan.operation.sizes[0] == approx([1.3, 1.3], abs=0.02)
    assert firm.needed.sizes[0] == approx([1.3, 1.3], abs=0.01)
    assert firm.needed.sites[["limit", "date"]].iloc[0].tolist() == ["the loading limit of line 0", "2024-03-04"]


@pytest.mark.slow
@pytest.mark.parametrize("reserve_eur", [5, 150])
def test_a_battery_against_foreseen_curtailment_is_sized_whatever_reserve_costs(reserve_eur):
    """PV is cut by those swings at noon. The forecast is perfect, so no reserve is ever bought."""
    sun = np.concatenate([hours(h12=11 + size) for size in SWINGS])
    costs = {"curtailment_eur_per_mwh": 100, "reserve_eur_per_mwh": reserve_eur}
    first, secured, firm = fitted(make_case(feeder(10), np.ones(len(sun)), sun, storage=IDEAL, costs=costs), (6, 8, 10))
    assert first.operation.sizes.sum(axis=0)[0] < 0.6
    assert secured.plan.operation.sizes.sum(axis=0) == approx([1.05, 1.05], rel=0.05)
    kept = [net_saving_eur(size) / net_saving_eur(1.05) for size in (firm.energy_low_mwh, firm.energy_high_mwh)]
    assert kept == approx([0.95, 0.95], abs=0.02)


@pytest.mark.parametrize(("spread", "sized"), [(0, 4), (1, 8)])
def test_the_fit_ends_early_only_where_the_first_shares_agree(spread, sized):
    case, totals = swinging_year(), []
    year = case.pose(case.every_day())[1].with_sites(site_table([1], 1, 1))

    def refine(problem, start, _):
        totals.append(1 + spread * len(totals))
        return start.with_sites(site_table([1], totals[-1], 1)), np.ones(problem.hours, bool)

    with patch.object(shares, "_share_count", return_value=8):
        found = shares.sized_for_the_year(case.changed(schedule="without_storage"), year, [], refine, 1)
    assert len(totals) == sized and found.sizes[0] == approx([np.mean(totals), 1])


def test_a_plan_that_the_limits_need_whole_has_no_range():
    case = overloaded()
    firm = firmness(case, planned(case)[0], without_storage(case, case.every_day()), None)
    assert (firm.energy_low_mwh, firm.energy_high_mwh) == approx((4, 4), abs=0.01) and firm.curve.empty
