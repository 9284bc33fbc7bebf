"""Needs of days and weeks behind one cable, against a sum of the energy that passes its rating."""

from copy import deepcopy

import numpy as np
import pytest
from marks import some_in_ci
from pytest import approx
from two_buses import feeder, hours, make_case, timeline_on

from ess_pipeline.planning.choices import study_bounds
from ess_pipeline.planning.plan import plan_timeline

pytestmark = pytest.mark.slow
ROUND_TRIP, CALM = 0.9, hours(base=-3)


def cold_spell(days):
    cold = np.where((np.arange(24) >= 7) & (np.arange(24) < 21), 0.8, -0.6)
    return np.concatenate([*20 * [CALM], *(cold + 0.05 * np.sin(day) for day in range(days)), *20 * [CALM]])


def two_peaks(between_mw):
    peak = hours(base=between_mw, **{f"h{hour}": 2 for hour in range(10, 20)})
    return np.concatenate([*20 * [CALM], peak, *20 * [hours(base=between_mw)], peak, *8 * [CALM]])


def every_midnight():
    """Each night is over the rating, and one week in three by more than its days make up for."""
    hour = np.arange(24 * 42)
    return np.cos(2 * np.pi * hour / 24) - 0.35 + 0.5 * np.sin(2 * np.pi * hour / (24 * 21))


#: The MW over the cable's rating.
OVERLOADS = {
    "12 days": cold_spell(12),
    "every midnight": every_midnight(),
    "three weeks to recharge": two_peaks(-0.05),
    "28 days": cold_spell(28),
    "three weeks are too few": two_peaks(-0.02),
}


def needed_mwh(over_mw, converter_mva, one_way):
    used_mwh = np.where(over_mw > 0, over_mw / one_way, over_mw.clip(-converter_mva) * one_way)
    total_mwh = np.cumsum(np.tile(used_mwh, 2))
    return (total_mwh - np.minimum.accumulate(total_mwh)).max()


def planned(over_mw, is_outage, is_surplus=False, buses=2):
    net = feeder(10, buses, ohm=1e-4, parallel=1 + is_outage)
    net.line.loc[1:, "max_i_ka"] *= 10
    case = make_case(
        deepcopy(net),
        *((np.ones(len(over_mw)), 11 + over_mw) if is_surplus else (10 + over_mw,)),
        storage={"round_trip_efficiency": ROUND_TRIP, "candidates": list(range(1, buses))},
        costs={"reserve_eur_per_mwh": 0},
        security={"outages": [{"name": "one cable", "out": ["line 0"]}] * is_outage, "curtail_pv": False},
    )
    timeline = timeline_on(net, case, case.profiles.dates[-1:])
    return plan_timeline(timeline, study_bounds(timeline.study, timeline.case.network))


@pytest.mark.parametrize("is_outage", [False, True])
@pytest.mark.parametrize("name", some_in_ci(list(OVERLOADS), 0, 1, 2))
def test_an_overload_of_weeks_gets_the_energy_that_it_sums_to(name, is_outage):
    plan = planned(OVERLOADS[name], is_outage)
    energy_mwh, converter_mva = plan.last.sites[["energy_mwh", "converter_mva"]].sum()
    assert plan.rank.holds
    assert energy_mwh == approx(needed_mwh(OVERLOADS[name], converter_mva, ROUND_TRIP**0.5), rel=0.01)


@pytest.mark.parametrize("is_outage", [False, True])
def test_a_surplus_of_days_is_stored_and_neither_burnt_nor_passed_between_batteries(is_outage):
    plan = planned(over_mw := every_midnight(), is_outage, is_surplus=True, buses=4)
    energy_mwh, converter_mva = plan.last.sites[["energy_mwh", "converter_mva"]].sum()
    assert plan.rank.holds and converter_mva < 1.5 * over_mw.max()
    assert energy_mwh == approx(needed_mwh(over_mw, converter_mva, ROUND_TRIP**-0.5), rel=0.01)


def test_a_grid_that_cannot_carry_the_mean_load_has_no_plan_though_its_nights_have_room():
    assert planned(0.3 + np.sin(2 * np.pi * np.arange(24 * 50) / 24), is_outage=False).status == "infeasible"
