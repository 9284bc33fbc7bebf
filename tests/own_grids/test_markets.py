"""Trading, capacity and redispatch: by hand, against a linear program, and as laws."""

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scipy.sparse as sp
from marks import thorough
from own_files import SHARED, day, needs_shared, series, study, whole_run
from pytest import approx
from scipy.optimize import linprog
from two_buses import DAYS, feeder

from ess_pipeline import InputError, read_results
from ess_pipeline.check import check_inputs
from ess_pipeline.study.sweep import expand
from ess_pipeline.validation.check import validate

slow = pytest.mark.slow
CHEAP_THEN_DEAR = day(50, h2=10, h3=10, h18=110, h19=110)
FREE_RESERVE = {"reserve_eur_per_mwh": 0}


def town(rating_mva=10.0):
    net = feeder(rating_mva)
    net.sgen, net.load["name"] = net.sgen[:0], "town"
    return net


def battery(mwh, mva, round_trip=1, **more):
    return {"fixed": [{"bus": 1, "energy_mwh": mwh, "converter_mva": mva}], "round_trip_efficiency": round_trip, **more}


def keys(load, storage, energy=None, capacity=None, forecast=None, net=None, **more):
    found = study(net or town(), {"town": load}, values="mw", storage=storage, year={"check": True}, costs=FREE_RESERVE)
    if forecast is not None:
        found["data"]["load_forecast"] = series("forecast", {"town": forecast})
    if energy is not None:
        found["data"]["energy_prices"] = series("energy", {"price": energy})
    if capacity is not None:
        found["data"]["capacity_prices"] = series("capacity", capacity)
    return found | more


def run(*args, draws=False, **more):
    summary = whole_run(keys(*args, **more), draws)[0]
    assert summary["holds_in_ac"], summary["message"]
    return summary


def table(name):
    return read_results("results/own").table(name)


def linear_program_eur(price, load_mw, line_mw, mwh, mw, round_trip, capacity_price=0.0, hours=0.5):
    """The most that a battery behind a line earns. The variables are charge, discharge, level and symmetric offer."""
    steps, eta = len(price), round_trip**0.5
    one, none = sp.eye_array(steps), sp.csr_array((steps, steps))
    before = sp.eye_array(steps, k=-1) + sp.eye_array(steps, k=steps - 1)
    rows = [
        ([one, -one, none, one], np.minimum(mw, line_mw - load_mw)),
        ([-one, one, none, one], np.minimum(mw, line_mw + load_mw)),
        *(([none, none, -level, hours * one], 0 * price) for level in (one, before)),
        *(([none, none, level, hours * one], mwh + 0 * price) for level in (one, before)),
    ]
    best = linprog(
        np.concatenate([price, -price, 0 * price, 0 * price - capacity_price]),
        sp.block_array([row for row, _ in rows]),
        np.concatenate([bound for _, bound in rows]),
        sp.hstack([-eta * one, one / eta, one - before, none]),
        0 * price,
    )
    return -best.fun


@slow
@pytest.mark.parametrize("capacity_price", [pytest.param(0, marks=thorough), 9])
def test_behind_a_line_that_binds_it_earns_what_a_linear_program_does(capacity_price):
    random = np.random.default_rng(1)
    price, load = random.uniform(5, 150, 72), random.uniform(4, 10.8, 72)
    capacity = {"symmetric": np.full(72, capacity_price)} if capacity_price else None
    summary = run(load, battery(9, 4, 0.88), price, capacity, draws=True)
    behind_eur, free_eur = (linear_program_eur(price, load, line, 9, 4, 0.88, capacity_price) for line in (10, 99))
    assert summary["trading_revenue_eur"] + summary["capacity_revenue_eur"] == approx(behind_eur * DAYS / 3, rel=2e-3)
    assert table("sizes").revenue_lost_to_limits_eur_per_year[0] == approx((free_eur - behind_eur) * 365 / 3, rel=0.01)
    assert summary["cost_without_markets_eur"] == approx(summary["storage_cost_eur"], rel=0.05)
    page = read_results("results/own").folder.joinpath("report.html").read_text(encoding="utf-8")
    assert "Lost to the grid" in page and "known in advance" in summary["message"]


@slow
@needs_shared
@pytest.mark.parametrize(("round_trip", "eur"), [pytest.param(1, 106_033, marks=thorough), (0.88, 88_970)])
def test_germanys_prices_of_2025(round_trip, eur):
    price = pd.read_csv(SHARED / "germany" / "2025" / "day_ahead_price.csv").price.to_numpy()
    summary = run(np.ones(8760), battery(2, 1, round_trip), price)
    assert summary["trading_revenue_eur"] / 20 == approx(eur, rel=0.02)


@slow
@thorough
@needs_shared
def test_the_size_is_that_of_one_linear_program_of_the_year():
    price, load = (
        pd.read_csv(SHARED / "germany/2025" / name).iloc[:, 1] for name in ("day_ahead_price.csv", "load.csv")
    )
    price, load, eta = price.to_numpy(), 9 * load.to_numpy() / load.max(), 0.88**0.5
    summary = run(load, {"round_trip_efficiency": 0.88, "candidates": [1]}, price, scenarios={"per_season": 5})
    (mwh, mw), (charge, discharge, level) = cp.Variable(2), cp.Variable((3, 8760), nonneg=True)
    limits = [charge + discharge <= mw, level <= mwh, cp.abs(load + charge - discharge) <= 10]
    limits.append(level == level[np.arange(8760) - 1] + eta * charge - discharge / eta)
    best_keur = cp.Problem(cp.Minimize(280 * mwh + 80 * mw - price / 50 @ (discharge - charge)), limits).solve(
        cp.CLARABEL
    )
    assert (summary["energy_mwh"], summary["converter_mva"]) == approx((mwh.value, mw.value), rel=0.02)
    assert summary["total_cost_eur"] == approx(1000 * best_keur, rel=0.002)


@slow
def test_a_negative_price_pays_for_charging_and_not_for_burning():
    # At one price all day, only what it loses by really cycling could be paid for.
    price = np.where(np.arange(24) < 12, -40.0, 0.0)
    assert run(day(1), battery(2, 1, 0.81), price)["trading_revenue_eur"] == approx(40 * 2 / 0.9 * DAYS, rel=5e-3)


@slow
@thorough
def test_where_no_limit_binds_nothing_is_lost_to_it():
    price = np.random.default_rng(0).uniform(-200, 100, 48)
    run(np.ones(48), battery(2, 1, 0.81), price, {"up": np.full(48, 30)})
    (site,) = table("sizes").itertuples()
    assert site.revenue_lost_to_limits_eur_per_year < 0.002 * site.trading_revenue_eur_per_year


@slow
@pytest.mark.parametrize(
    ("storage", "costs", "mwh"),
    [({"max_cycles_per_day": 0.5}, {}, 1), pytest.param({}, {"throughput_eur_per_mwh": 101}, 0, marks=thorough)],
)
def test_cycle_limits_and_wear_count(storage, costs, mwh):
    summary = run(day(1), battery(2, 1, **storage), CHEAP_THEN_DEAR, costs=FREE_RESERVE | costs)
    assert summary["trading_revenue_eur"] == approx(100 * mwh * DAYS, abs=3000)


@slow
def test_a_trade_never_knows_the_forecasts_error():
    # The errors come when the battery would trade, and one that knew them would earn 100 and save 2 x 30 at once.
    load = day(5, h2=4, h3=4, h18=6, h19=6)
    summary = run(load, battery(2, 1), CHEAP_THEN_DEAR, forecast=day(5), costs={"reserve_eur_per_mwh": 30})
    assert summary["cost_without_markets_eur"] - summary["total_cost_eur"] == approx(2 * (100 - 60) * DAYS, rel=0.01)
    assert summary["reserve_cost_eur"] == approx(4 * 30 * DAYS, rel=0.01)


@slow
def test_a_battery_is_shared_between_trades_and_errors_by_what_each_earns():
    load = day(5, h8=4.5, h12=5.5)
    summary = run(load, battery(2, 2), day(50, h2=10, h18=110), forecast=day(5), costs={"reserve_eur_per_mwh": 80})
    assert (summary["trading_revenue_eur"], summary["reserve_cost_eur"]) == approx((150 * DAYS, 0), abs=5000)
    assert table("sizes").reserve_mwh[0] == approx(0.5, abs=0.01)


@slow
def test_cheap_reserve_does_not_undo_trades_that_the_line_cannot_carry():
    storage = {"round_trip_efficiency": 1, "candidates": [1]}
    price, load = day(10, h18=400), day(5, h6=4.9, h7=5.1)
    summary = run(load, storage, price, forecast=day(5), costs={"reserve_eur_per_mwh": 1})
    assert summary["trading_revenue_eur"] == approx(15 * 390 * DAYS, rel=0.01)


@slow
@pytest.mark.parametrize("capacity", [pytest.param(None, marks=thorough), {"up": day(5)}])
def test_a_market_that_loses_is_left(capacity):
    # The peak makes the battery sell when energy is cheapest.
    load, price = day(5, h17=11, h18=11), day(300, h17=0, h18=0)
    summary = run(load, battery(2.5, 1), price, capacity)
    assert summary["trading_revenue_eur"] == 0 and (summary["capacity_revenue_eur"] > 0) == bool(capacity)
    assert summary["total_cost_eur"] <= summary["cost_without_markets_eur"]


@slow
def test_offers_each_way_are_held_and_carried_and_the_proof_finds_one_that_is_not():
    summary = run(day(9), battery(4, 2), capacity={"up": day(10), "down": day(4)})
    # The line has 1 MW left for charging.
    assert summary["capacity_revenue_eur"] == approx((2 * 10 + 1 * 4) * 24 * DAYS, rel=2e-3)
    storage = table("storage")
    tables = [table(name) for name in ("scenarios", "setpoints", "generation", "balance")]
    net, given = pp.from_json("results/own/network.json"), expand(keys(day(9), battery(4, 2), capacity={"up": day(1)}))
    (checked,) = given.cases.values()
    for more, found in ((0.5, "offers called, line 0"), (9, "above its rating"), (9, "MWh for its offer")):
        verdict = validate(net, *tables, checked, storage=storage.assign(down_mw=storage.down_mw + more))
        assert found in " ".join(verdict.findings)


@slow
def test_the_calls_of_two_sites_count_together():
    # A ring, with a battery at each end of a line that carries 1 MW.
    net = feeder(buses=3)
    net.sgen, net.load["name"], net.line.loc[1, "max_i_ka"] = net.sgen[:0], "town", 1 / 20 / 3**0.5
    pp.create_line_from_parameters(net, 0, 2, 1, 1e-3, 1e-3, 0, 10)
    storage = {
        "round_trip_efficiency": 1,
        "fixed": [{"bus": bus, "energy_mwh": 9, "converter_mva": 6} for bus in (1, 2)],
    }
    storage["fixed"][0]["energy_mwh"] = 1
    summary = run(day(0.1), storage, capacity={"symmetric": day(10)}, net=net)
    # A third of the difference between the two sites' calls flows through it. The small one holds 1 MW each way.
    assert summary["capacity_revenue_eur"] == approx((1 + 4) * 240 * DAYS, rel=0.03)


@slow
@thorough
def test_a_call_keeps_the_voltage_too():
    net = feeder(ohm=4)
    net.sgen, net.load["name"] = net.sgen[:0], "town"
    summary = run(day(2), battery(8, 6), capacity={"down": day(10)}, net=net)
    assert 0 < table("storage").down_mw.mean() < 5.5 and summary["max_called_voltage_violation_pu"] < 1e-4
    net.load["p_mw"] = 2 + (offer := table("storage").iloc[0]).down_mw - offer.power_mw
    net.load["q_mvar"] = -offer.reactive_mvar
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[1] == approx(0.95, abs=2e-4)


@slow
def test_what_is_held_for_an_outage_is_not_offered():
    net = town(5)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-3, 1e-3, 0, 5 / 20 / 3**0.5)
    peak = day(3, h18=6)
    summary = run(
        peak,
        battery(3, 1, fade_per_year=0.025),
        capacity={"up": day(10)},
        net=net,
        security={"outages": "all"},
        markets={"capacity_hours": 1},
    )
    storage = table("year/storage")
    assert (storage.stored_mwh - storage.held_back_mwh - storage.up_mw).min() > -0.003
    assert storage.held_back_mwh.max() == approx(1, abs=0.01) and storage.up_mw[18] == approx(0.5, abs=0.01)
    # What is not offered then is offered while it charges again.
    assert summary["hold_back_cost_eur"] < 1000


@slow
@pytest.mark.parametrize("market", ["energy", pytest.param("capacity", marks=thorough)])
def test_a_cable_is_built_because_it_frees_a_battery(market):
    prices = {"energy": day(10, h18=400)} if market == "energy" else {"capacity": {"symmetric": day(15)}}
    storage = {"round_trip_efficiency": 1, "candidates": [1], "max_converter_mva": 3.5}
    wires = {"line_eur_per_km": 300_000}
    summary = run(day(0.1), storage, net=town(2), reinforcement=wires, **prices)
    assert summary["projects"] == 1 and summary["converter_mva"] == approx(3.5)
    assert summary["cost_without_markets_eur"] == approx(0, abs=100)


@slow
@thorough
def test_stages_are_built_with_the_revenue_and_a_factor_scales_it():
    storage = {"round_trip_efficiency": 1, "candidates": [1], "max_converter_mva": 1}
    costs = FREE_RESERVE | {"battery_price_change": -0.1, "years": 20}
    summary = run(
        day(1),
        storage,
        day(0, h18=100),
        costs=costs,
        markets={"energy_price_factor": 0.5},
        horizon={"build_years": [2027, 2037]},
    )
    # A MWh and an MVA earn 18,250 EUR a year, which is less than waiting saves.
    assert table("stages").energy_mwh.to_numpy() == approx([0, 1], abs=0.01)
    assert summary["trading_revenue_eur"] == approx(182_500, rel=0.01)


@pytest.mark.parametrize(("price", "cap", "is_refused"), [(400, None, True), (400, 5, False), (20, None, False)])
def test_a_size_that_nothing_bounds_needs_a_cap(price, cap, is_refused):
    campaign = expand(keys(day(1), {"max_converter_mva": cap}, day(10, h18=price)))
    if is_refused:
        with pytest.raises(InputError, match=r"bounds its size at bus 0\. Give storage.max_converter_mva"):
            check_inputs(campaign)
    else:
        assert f"trade at 10 to {price} EUR/MWh" in check_inputs(campaign)


def test_prices_per_kwh_without_their_unit_get_a_warning():
    assert "If they are per kWh" in check_inputs(expand(keys(day(1), battery(2, 1), CHEAP_THEN_DEAR / 1000)))


def with_contract(eur_per_mwh):
    net = town()
    pp.create_sgen(net, 1, 0, name="contract", controllable=True, min_p_mw=0, max_p_mw=3, min_q_mvar=0, max_q_mvar=0)
    return {
        "net": net,
        "plants": {"contract": {"cost_eur_per_mwh": eur_per_mwh}, "ext_grid 0": {"cost_eur_per_mwh": 80}},
    }


@slow
def test_a_battery_beats_a_dear_contract_where_reserve_has_a_price_too():
    summary = run(day(6, h18=12, h19=12), {"round_trip_efficiency": 1}, costs={}, **with_contract(600))
    assert (summary["energy_mwh"], summary["total_cost_eur"]) == approx((4, 4 * 280e3 + 2 * 80e3), rel=0.01)


@slow
def test_a_contract_is_paid_for_a_peak_that_was_not_forecast_and_not_for_one_that_did_not_come():
    summary = run(day(6, h18=12), {"candidates": []}, forecast=day(6, h9=13), **with_contract(5080))
    assert summary["redispatch_cost_eur"] == summary["total_cost_eur"] == approx(2 * 5000 * DAYS, rel=2e-3)


@slow
@thorough
def test_a_unit_that_no_limit_needs_changes_nothing():
    summary = run(day(6, h18=7), {"candidates": []}, forecast=day(6), costs={}, **with_contract(600))
    assert (summary["redispatch_cost_eur"], summary["total_cost_eur"]) == (0, approx(50 * DAYS, rel=2e-3))


@slow
def test_trading_does_not_buy_through_a_dear_unit():
    summary = run(day(9), battery(4, 4), day(100, h2=0), **with_contract(600))
    assert (summary["trading_revenue_eur"], summary["redispatch_cost_eur"]) == approx((100 * DAYS, 0), abs=2000)
