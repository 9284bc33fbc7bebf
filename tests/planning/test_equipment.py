"""Batteries that lose, age, fade and come in modules: by hand, and against exhaustive search."""

import itertools

import numpy as np
import pandapower as pp
import pytest
from marks import some_in_ci, thorough
from two_buses import DAYS, feeder, hours, make_case, planned, swinging

from benchmarks.cases import build_case, replay
from ess_pipeline import InputError
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.study import Study
from ess_pipeline.study.validate import validate_study

pytestmark = pytest.mark.slow

FOR_THE_LIMITS = {"reserve_eur_per_mwh": 0}
PEAK = hours(base=5, h17=12, h18=12, h19=12)
#: 6 MWh and 2 MVA.
PEAKS_EUR = 1_840_000


def near(value):
    return pytest.approx(value, rel=2e-3, abs=2e-3)


def for_the_peak(costs=None, horizon=None, net=None, **storage):
    storage = {"round_trip_efficiency": 1, "candidates": [1]} | storage
    return make_case(net or feeder(10), PEAK, storage=storage, costs=FOR_THE_LIMITS | (costs or {}), horizon=horizon)


@pytest.mark.parametrize("share", [0.1, 1])
def test_the_round_trip_holds_at_any_power(share):
    given = [{"bus": 1, "energy_mwh": 5, "converter_mva": 1}]
    load = hours(base=5, h18=10 + share)
    case = make_case(feeder(10), load, storage={"round_trip_efficiency": 0.81, "fixed": given}, costs=FOR_THE_LIMITS)
    power_mw = planned(case)[0].operation.battery_mva.real
    assert power_mw.clip(0).sum() / -power_mw.clip(max=0).sum() == near(0.81)


@pytest.mark.parametrize(("round_trip", "percent", "share"), [(0.8, 1, 0.01), (0.8, 3, 0.03), (0.99, 1, 1 - 0.99**0.5)])
def test_mvar_cost_a_small_loss_from_the_grid_and_no_cells(round_trip, percent, share):
    net = feeder(ohm=0.01)
    net.line["x_ohm_per_km"], net.load["q_mvar"] = 6.0, 1.0
    storage = {"round_trip_efficiency": round_trip, "reactive_loss_percent": percent}
    plan, own = planned(case := make_case(net, hours(base=1, h18=5), storage=storage, costs=FOR_THE_LIMITS))
    power_mva = plan.operation.battery_mva[18, 0]
    assert (own["energy_mwh"], -power_mva.real / power_mva.imag) == (0, pytest.approx(share))
    assert replay(net, case, plan).holds


@pytest.mark.parametrize(
    ("costs", "life_years", "per_euro"),
    [
        ({"years": 10}, 20, 0.5),
        ({"years": 30, "discount_rate": 0.05}, 20, 1 + 1.05**-20 - 0.5 * 1.05**-30),
        ({"battery_price_change": -0.03, "upkeep_share_per_year": 0.01}, 10, 1.1 * (1 + 0.97**10)),
    ],
)
def test_a_battery_is_renewed_at_the_later_price_and_credited(costs, life_years, per_euro):
    plan, own = planned(case := for_the_peak(costs, net=(net := feeder(10)), life_years=life_years))
    assert own["storage_cost_eur"] == near(per_euro * PEAKS_EUR)
    assert replay(net, case, plan).figures["max_cost_error_eur"] < 100


@pytest.mark.parametrize(("years", "life_years", "left"), [(10, 20, 0.8), (30, 20, 0.6), (20, 5, 0.9)])
def test_the_plan_holds_with_what_is_left_at_the_greatest_age(years, life_years, left):
    plan, _ = planned(for_the_peak({"years": years}, life_years=life_years, fade_per_year=0.02))
    assert plan.rank.holds and plan.operation.sizes.tolist() == [[near(6 / left), near(2)]]
    assert plan.operation.stored_mwh.max() == near(6)


def test_each_stages_batteries_fade_from_their_own_year_and_cost_its_price():
    """The first 6 / 0.9 MWh have 0.8 of that left at the end, and what is added then has 0.9."""
    costs, horizon = {"battery_price_change": -0.05}, {"build_years": [2030, 2040]}
    plan, _ = planned(for_the_peak(costs, horizon, fade_per_year=0.01))
    first_mwh, added_mwh = 6 / 0.9, (6 - 0.8 * 6 / 0.9) / 0.9
    assert [each.sites.energy_mwh.sum() for each in plan.stages] == [near(first_mwh), near(first_mwh + added_mwh)]
    assert plan.costs["storage_cost_eur"] == near(280e3 * (first_mwh + added_mwh * 0.95**10 / 2) + 160e3)
    assert plan.rank.holds and plan.bought_eur[1] == pytest.approx(280e3 * added_mwh * 0.95**10, rel=0.01)


def test_earnings_follow_the_fade():
    """Of a swing of 1 MWh, a battery covers what is left of it: 0.79 on average."""
    given = {"round_trip_efficiency": 1, "fixed": [{"bus": 1, "energy_mwh": 1, "converter_mva": 2}]}
    plan, _ = planned(swinging(storage=given | {"fade_per_year": 0.02}))
    assert plan.costs["reserve_cost_eur"] == pytest.approx(2 * 0.21 * 50 * DAYS, rel=0.01)


@pytest.mark.parametrize(("energy_mwh", "converter_mva", "count"), [(3, 1, 2), (2.9, 5, 3), (50, 0.3, 7)])
def test_a_site_has_the_fewest_modules_that_do(energy_mwh, converter_mva, count):
    plan, own = planned(for_the_peak(module={"energy_mwh": energy_mwh, "converter_mva": converter_mva}))
    assert plan.operation.sizes.tolist() == [[count * energy_mwh, count * converter_mva]]
    assert plan.rank.holds and "loading limit" in plan.why.limit[1]
    assert own["storage_cost_eur"] == near(count * (280e3 * energy_mwh + 80e3 * converter_mva))


def chain(seed):
    """Three lines in a row, each with a load behind it, and ratings that the evening passes."""
    random, net = np.random.default_rng(seed), feeder(buses=4, ohm=0.2)
    net.load["p_mw"] = 0.4
    for bus in (1, 2):
        pp.create_load(net, bus, 0.3)
    net.line["max_i_ka"] = np.array([10, 7, 4]) * random.uniform(0.75, 0.95, 3) / 20 / 3**0.5
    return net, {"energy_mwh": random.uniform(2, 4), "converter_mva": random.uniform(0.8, 1.5)}


def test_two_half_used_containers_become_one():
    """Two feeders sag behind one line. Each is cured best at its own end, but one container cures both."""
    net = feeder(ohm=2.6)
    net.line["x_ohm_per_km"] = 0.01
    net.load["bus"] = net.sgen["bus"] = pp.create_bus(net, 20)
    pp.create_load(net, pp.create_bus(net, 20), 1.0)
    for end in (2, 3):
        pp.create_line_from_parameters(net, 1, end, 1, 2, 0.01, 0, 1)
    keys = {"load": hours(base=1, h18=3), "costs": FOR_THE_LIMITS}
    assert planned(make_case(net, **keys))[1]["sites"] == 2
    module = {"energy_mwh": 2, "converter_mva": 2}
    assert planned(make_case(net, **keys, storage={"module": module}))[0].operation.sizes.tolist() == [[2, 2]]


@pytest.mark.parametrize(("seed", "costs", "most"), some_in_ci([(0, {}, 3), (1, {"site_eur": 3e5}, 3), (2, {}, 1)], 0))
def test_whole_modules_cost_what_exhaustive_search_finds(seed, costs, most):
    net, module = chain(seed)
    keys = {"load": hours(base=5, h18=10, h19=9.5), "costs": FOR_THE_LIMITS | costs}
    plan, _ = planned(make_case(net, **keys, storage={"module": module, "max_sites": most, "candidates": [1, 2, 3]}))
    total, found = round(plan.operation.sizes[:, 1].sum() / module["converter_mva"]), []
    for counts in itertools.product(range(total + 1), repeat=3):
        if total - 1 <= sum(counts) <= total and np.count_nonzero(counts) <= most:
            sizes = ({name: count * size for name, size in module.items()} for count in counts)
            given = [{"bus": bus} | own for bus, own in enumerate(sizes, 1) if own["converter_mva"]]
            found.append(planned(make_case(net, **keys, storage={"fixed": given}))[0].rank)
    assert plan.rank.holds and plan.rank.cost_eur == near(min(found).cost_eur)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"storage": {"fade_per_year": 0.05}}, "storage.fade_per_year: 5 % a year leaves nothing .* 20 years"),
        ({"storage": {"fade_per_year": 2}}, "For 1 %, write 0.01"),
        ({"storage": {"module": {"energy_mwh": 5, "converter_mva": 2}, "max_energy_mwh": 4}}, "less than one module"),
        ({"storage": {"module": {"energy_mwh": 5, "converter_mva": 2}, "max_duration_hours": 2}}, "lasts 2.5 hours"),
        ({"storage": {"module": {"energy_mwh": 5}}}, "storage.module.converter_mva: is needed"),
        ({"costs": {"battery_price_change": -3}}, "For 2 %, write 0.02"),
        ({"costs": {"battery_price_change": 0.2}, "horizon": {"build_years": [2030, 2035]}}, "dearer faster"),
    ],
)
def test_impossible_values_are_refused(keys, said):
    with pytest.raises(InputError, match=said):
        validate_study(keys)


@thorough
def test_reactive_power_units_settle_where_reserve_is_cheap():
    """A case of config/prices.yaml, in which two units would pass Mvar back and forth."""
    _, case, scenarios = build_case(Study(year={"check": False}, costs={"reserve_eur_per_mwh": 10}))
    plan = make_plan(case, scenarios)
    assert plan.status == "optimal" and (plan.operation.sites.energy_mwh < 1e-3).any()
