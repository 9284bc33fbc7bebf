"""What must be done to keep the limits on the forecast is scheduled, and is no reserve."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from two_buses import DAYS, feeder, hours, make_case, planned, posed, scenarios_of

from benchmarks.cases import replay
from ess_pipeline.model.operation import site_table
from ess_pipeline.planning.dispatch import day_ahead

pytestmark = pytest.mark.slow

PEAK = hours(base=5, h17=11, h18=11, h19=11)
ANYWHERE = {"round_trip_efficiency": 1.0, "candidates": "all"}


def test_a_foreseen_peak_gets_one_battery_and_no_reserve():
    case = make_case(net := feeder(10), PEAK, storage=ANYWHERE)
    plan, own = planned(case)
    assert plan.operation.sites.node.tolist() == [1]
    assert (own["energy_mwh"], own["converter_mva"]) == approx((3, 1), abs=0.005)
    assert own["reserve_cost_eur"] == approx(0, abs=500)
    assert replay(net, case, plan).holds


def test_only_the_part_of_a_peak_that_was_not_foreseen_is_reserve():
    forecast = np.minimum(PEAK, 10.5)
    keys = {"storage": ANYWHERE | {"candidates": [1]}, "costs": {"reserve_eur_per_mwh": 5}}
    plan, own = planned(make_case(feeder(10), PEAK, load_forecast=forecast, **keys))
    assert plan.operation.day_ahead.battery_mva.real[17:20, 0] == approx(0.5, abs=0.005)
    assert own["reserve_cost_eur"] == approx(1.5 * 5 * DAYS, rel=0.01)


def schedule(case, energy_mwh=6, converter_mva=3):
    return day_ahead(
        case, scenarios_of(case).days, posed(case)[1].with_sites(site_table([1], [1], energy_mwh, converter_mva))
    )


def test_the_schedule_does_no_trading_and_knows_neither_prices_nor_the_day():
    own = schedule(make_case(feeder(10, ohm=0.05), PEAK))
    assert own.battery_mva.real.clip(0).sum() == approx(3, abs=0.1)
    prices = {"up": hours(base=10, h18=300), "down": hours(base=5)}
    other = schedule(make_case(feeder(10, ohm=0.05), 0.8 * PEAK, load_forecast=PEAK, prices=prices))
    np.testing.assert_allclose(own.plant_mva.real, other.plant_mva.real, atol=1e-4)


@pytest.mark.parametrize("costs", [{}, {"curtailment_eur_per_mwh": 20}])
def test_cells_are_used_on_the_days_that_need_them_and_before_curtailment(costs):
    load, sun = np.concatenate([hours(base=5), PEAK, hours(base=5)]), np.concatenate([hours(2), hours(h12=16)])
    own = schedule(make_case(feeder(10), load, sun, storage=ANYWHERE, costs=costs))
    assert own.battery_mva.real.clip(0).reshape(3, 24).sum(axis=1) == approx([0, 3, 1], abs=0.01)
    assert own.curtailed_mw.sum() == approx(0, abs=0.001) and own.sizes.tolist() == [[6, 3]]


def test_a_plant_acts_before_the_battery():
    net = feeder(10)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=0.6, min_q_mvar=-1, max_q_mvar=1)
    pp.create_poly_cost(net, 0, "gen", cp1_eur_per_mw=900)
    own = schedule(make_case(net, PEAK))
    assert own.battery_mva.real[17:20, 0] == approx(0.4, abs=0.01)


@pytest.mark.parametrize("costs", [{}, {"curtailment_eur_per_mwh": 20}])
def test_with_a_perfect_forecast_reserve_is_next_to_nothing(costs):
    net = feeder(10, buses=4, ohm=0.3)
    case = make_case(net, PEAK - 0.5, hours(h11=15, h12=17, h13=15), storage={"candidates": "all"}, costs=costs)
    plan, own = planned(case)
    assert own["sites"] and own["reserve_cost_eur"] < 0.005 * own["storage_cost_eur"]
    assert replay(net, case, plan).holds
