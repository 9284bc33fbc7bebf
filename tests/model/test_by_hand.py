"""Optima worked by hand. A MWh costs 280,000 EUR, an MVA 80,000, and a daily MWh of reserve 50 * 7,300 = 365,000."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from two_buses import DAYS, IDEAL, feeder, hours, make_case, overloaded, planned, scenarios_of, swinging

from benchmarks.cases import changed, operated_plan, replay, sizing_of
from ess_pipeline.analysis.apart import compare_apart
from ess_pipeline.analysis.without_storage import compare_without_storage
from ess_pipeline.errors import InputError
from ess_pipeline.planning.timeline import timeline_of
from ess_pipeline.results.operated import operated
from ess_pipeline.results.outcome import payback_years
from ess_pipeline.results.tables import sizes
from ess_pipeline.solver import cone_solver


def near(value):
    return approx(value, rel=2e-3, abs=2e-3)


def money(value):
    return approx(value, rel=2e-3, abs=500)


@pytest.mark.parametrize("method", ["ac", "linear"])
def test_a_battery_replaces_reserve_when_it_is_cheaper(method):
    plan, own = planned(swinging(method=method))
    assert plan.status == "optimal"
    assert (own["energy_mwh"], own["converter_mva"]) == (near(1), near(1))
    assert (own["total_cost_eur"], own["reserve_cost_eur"]) == (money(360_000), money(0))


def test_reserve_stays_when_it_is_cheaper():
    _, own = planned(swinging(costs={"reserve_eur_per_mwh": 20}))
    assert (own["sites"], own["total_cost_eur"]) == (0, money(2 * 20 * DAYS))


def test_an_overload_sets_the_size_and_the_duals_say_so():
    net = feeder(10)
    case = overloaded(net, limits={"max_loading_percent": 100})
    plan, own = planned(case)
    assert (own["energy_mwh"], own["converter_mva"]) == (near(4), near(2))
    assert own["reserve_cost_eur"] == money(0)
    assert plan.why.limit.iloc[0] == "the loading limit of line 0"
    assert replay(net, case, plan).holds


def test_as_published_a_foreseen_overload_is_paid_for_as_reserve():
    assert planned(overloaded(schedule="without_storage"))[1]["reserve_cost_eur"] == money(8 * 50 * DAYS)


@pytest.mark.parametrize(("model", "stored"), [("constant", 0.8**0.5), ("resistive", 1 - 0.2 / 1.8)])
def test_losses_follow_the_formula_and_no_energy_is_burnt(model, stored):
    """At its rating a battery stores that share of what it takes. Burning more would need less capacity."""
    net = feeder(10)
    case = overloaded(net, storage={"candidates": [1], "round_trip_efficiency": 0.8, "loss_model": model})
    plan, own = planned(case)
    assert (own["converter_mva"], own["energy_mwh"]) == (near(2), near(4 * stored))
    assert replay(net, case, plan).holds


def test_curtailment_replaces_a_battery_and_gives_the_comparison_a_cost():
    net = feeder(10)
    case = overloaded(net, costs={"curtailment_eur_per_mwh": 30})
    plan, own = planned(case)
    assert (own["sites"], own["curtailment_cost_eur"]) == (0, money(4 * 30 * DAYS))
    assert own["reserve_cost_eur"] == money(0)
    assert replay(net, case, plan).holds
    assert compare_without_storage(case.study, plan.last.operated.last.year, plan.scenarios.days).feasible


def test_discounting_and_upkeep():
    annuity = (1 - 1.05**-20) / 0.05
    _, own = planned(swinging(costs={"discount_rate": 0.05, "upkeep_share_per_year": 0.01}))
    assert own["storage_cost_eur"] == money(360_000 * (1 + 0.01 * annuity))
    _, own = planned(swinging(costs={"discount_rate": 0.05, "upkeep_share_per_year": 0.03}))
    assert (own["sites"], own["reserve_cost_eur"]) == (0, money(2 * 50 * 365 * annuity))


def test_payback():
    assert payback_years(100, 20, 0) == 5
    assert payback_years(100 / 1.1 + 100 / 1.21, 100, 0.1) == approx(2)
    assert payback_years(100, 5, 0.05) is None


def test_reserve_prices_by_direction_plant_and_hour():
    none = {"candidates": []}
    _, own = planned(swinging(storage=none, costs={"reserve_up_eur_per_mwh": 70, "reserve_down_eur_per_mwh": 10}))
    assert own["reserve_cost_eur"] == money(80 * DAYS)
    _, own = planned(swinging(storage=none, plants={"ext_grid 0": {"reserve_up_eur_per_mwh": 90}}))
    assert own["reserve_cost_eur"] == money(140 * DAYS)
    _, own = planned(swinging(storage=none, prices={"up": hours(base=1, h18=200), "down": hours(base=3)}))
    assert own["reserve_cost_eur"] == money(203 * DAYS)
    with pytest.raises(InputError, match="wasting energy would pay"):
        planned(swinging(costs={"reserve_down_eur_per_mwh": 60, "losses_eur_per_mwh": 50}))


def test_size_and_duration_limits():
    _, own = planned(swinging(storage=IDEAL | {"site_limits": [{"bus": 1, "max_converter_mva": 0.25}]}))
    assert (own["energy_mwh"], own["converter_mva"]) == (near(0.25), near(0.25))
    _, own = planned(swinging(storage=IDEAL | {"min_duration_hours": 2}))
    assert (own["energy_mwh"], own["converter_mva"]) == (near(2), near(1))
    _, own = planned(overloaded(storage=IDEAL | {"max_duration_hours": 1}))
    assert (own["energy_mwh"], own["converter_mva"]) == (near(4), near(4))


def test_a_site_cost_is_paid_only_if_the_saving_covers_it():
    """The battery saves 730,000 - 360,000 EUR."""
    plan, own = planned(swinging(costs={"site_eur": 300_000}))
    assert (own["sites"], own["total_cost_eur"]) == (1, money(660_000))
    assert 0.99 * 660_000 <= own["total_cost_eur"] - plan.gap_eur <= own["total_cost_eur"]
    _, own = planned(swinging(costs={"site_eur": 400_000}))
    assert (own["sites"], own["total_cost_eur"]) == (0, money(730_000))


def test_ageing():
    case = swinging(storage=IDEAL | {"max_cycles_per_day": 0.5})
    plan, own = planned(case)
    assert own["energy_mwh"] == near(2)
    site = sizes(year := operated_plan(case, plan), year, plan.last.operated.power_mw).iloc[0]
    assert (site.cycles_per_year, site.c_rate) == (near(182.5), near(0.5))
    _, own = planned(swinging(storage=IDEAL | {"usable_share": 0.8}, costs={"throughput_eur_per_mwh": 10}))
    assert (own["investment_eur"], own["wear_cost_eur"]) == (money(350_000 + 80_000), money(10 * DAYS))


def plant_feeder():
    net = feeder()
    net.ext_grid["controllable"] = True
    return net


def test_a_ramp_limit_needs_a_battery():
    """Demand jumps by 3 MW for an hour, and the plant moves 2 MW an hour. Reserve is free, so the battery is least."""
    net, load = plant_feeder(), hours(base=5, h18=8)
    costs = {"reserve_eur_per_mwh": 0}
    ramp = {"all": {"ramp_mw_per_hour": 2}}
    case = make_case(net, load, load_forecast=hours(base=5), storage=IDEAL, costs=costs, plants=ramp)
    plan, own = planned(case)
    assert (own["energy_mwh"], own["converter_mva"]) == (near(0.5), near(0.5))
    assert replay(net, case, plan).holds


def test_a_ramp_limit_shapes_the_schedule():
    net = plant_feeder()
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=10, min_q_mvar=-5, max_q_mvar=5)
    plants = {"ext_grid 0": {"ramp_mw_per_hour": 1, "cost_eur_per_mwh": 10}, "gen 0": {"cost_eur_per_mwh": 90}}
    output = make_case(net, hours(base=5, h18=8), plants=plants).schedule.plant_mva.real
    np.testing.assert_allclose(output[17:20], [[5, 0], [6, 2], [5, 0]], atol=0.01)


def test_dust_is_dropped_unless_a_limit_needs_it():
    assert planned(swinging(size_mw=0.005))[1]["sites"] == 0
    _, own = planned(make_case(feeder(10), hours(base=1), hours(h12=11.02), storage=IDEAL))
    assert (own["converter_mva"], own["energy_mwh"]) == (near(0.05), near(0.02))


def test_infeasible_names_the_limit_and_the_least_widening():
    case = overloaded(storage={"candidates": []})
    plan, _ = planned(case)
    assert plan.status == "infeasible"
    assert plan.reason == (
        "Without storage, line 0 is loaded to 120.0 % on 1 day [2024-03-01 (hours 12-13)]; "
        "feasible from a loading of 120.1 %."
    )
    assert planned(changed(case, limits={"max_loading_percent": 120.1}))[0].status == "optimal"
    assert planned(changed(case, limits={"max_loading_percent": 119.9}))[0].status == "infeasible"


def test_the_least_widening_uses_the_storage_that_is_allowed():
    """2 MWh take 1 MW off each of the two hours."""
    plan, _ = planned(overloaded(storage=IDEAL | {"max_energy_mwh": 2}))
    assert plan.status == "infeasible"
    assert plan.diagnosis[0]["widening"] == "a loading of 110.1 %"


def test_a_schedule_that_cannot_meet_the_forecast_is_explained():
    plan, _ = planned(make_case(plant_feeder(), hours(base=5, h18=8), plants={"all": {"max_p_mw": 6}}))
    assert plan.status == "infeasible"
    assert "no day-ahead schedule: ext_grid 0 is 2 MW outside its output limits on 1 day" in plan.reason


def test_a_plan_that_has_not_settled_is_not_optimal(tune):
    case = swinging()
    tune(most_solves=1)
    assert planned(case)[0].status == "not_converged"


def test_a_solver_failure_is_not_infeasibility(monkeypatch):
    case = swinging()
    monkeypatch.setattr(cone_solver, "SETTINGS", ({"max_iter": 1},))
    with pytest.raises(cone_solver.SolverFailure, match="numerical"):
        planned(case)


@pytest.mark.parametrize("peak_mw", [14.75, 15.5, 17.25, 18.5])
def test_a_day_that_costs_nothing_and_needs_the_whole_battery_is_solved(peak_mw):
    net, load = feeder(10, ohm=0.01), hours(2, base=4 / 9, h17=1, h18=1)
    net.load["p_mw"], net.sgen["in_service"] = peak_mw, False
    plan, _ = planned(make_case(net, load, storage=IDEAL, costs={"losses_eur_per_mwh": 0, "discount_rate": 0.05}))
    assert plan.operation.sizes[0] == near([2 * (peak_mw - 10), peak_mw - 10])


def test_an_hour_whose_forecast_error_leaves_no_power_flow_gets_its_battery():
    """Unaided, the line carries at most 10 MW. At the forecast's 0.5 MW, the linear model sees next to no sag."""
    net = feeder()
    net.line["x_ohm_per_km"] = 20
    limits, costs = {"voltage_min_pu": 0.9}, {"reserve_eur_per_mwh": 1}
    case = make_case(
        net, hours(base=0.5, h18=11), load_forecast=hours(base=0.5), storage=IDEAL, limits=limits, costs=costs
    )
    plan, _ = planned(case)
    # At 0.9 pu, P = 18 sin(angle) and Q = 16.2 - 18 cos(angle).
    assert plan.operation.sizes[0] == near([0, 16.2 - np.sqrt(18**2 - 11**2)])
    assert replay(net, case, plan).holds


def test_given_batteries_are_checked_and_not_changed():
    given = [{"bus": 1, "energy_mwh": 3, "converter_mva": 2}]
    plan, own = planned(overloaded(storage={"fixed": given, "round_trip_efficiency": 1}))
    assert (plan.status, own["energy_mwh"], own["converter_mva"]) == ("infeasible", 3, 2)
    assert plan.diagnosis[0]["widening"] == "a loading of 105.1 %"


def both_grids(reserve_eur_per_mwh, schedule="without_storage"):
    """The overload below a substation, and 1 MW more demand than forecast at 21:00."""
    net = feeder(10, buses=3, ohm=0.02)
    net.bus.loc[0, "vn_kv"] = 110
    net.line = net.line.drop(0)
    pp.create_transformer_from_parameters(net, 0, 1, 1000, 110, 20, 0.01, 0.1, 0, 0)
    study = {
        "storage": IDEAL | {"candidates": [0, 2]},
        "limits": {"substation_power_factor": None, "tap_range": 0},
        "costs": {"reserve_eur_per_mwh": reserve_eur_per_mwh},
        "schedule": schedule,
    }
    case = make_case(net, hours(base=1), hours(h12=13, h13=13), hours(base=1, h21=0), **study)
    apart = compare_apart(
        timeline_of(case, scenarios_of(case)), sizing_of(case).bounds, scenarios_of(case).days
    ).operation
    return (
        operated_plan(case, planned(case)[0]).totals(),
        operated(case, scenarios_of(case).days, apart).totals(),
        apart.sites.set_index("node"),
    )


def test_planning_together_uses_the_distribution_battery_for_reserve():
    """Charging 4 MWh and returning it is 8 MWh of reserve. Together, 1 of it meets the shortage; apart, only the
    part that happens to fall in that hour."""
    joint, apart, sites = both_grids(5)
    assert sites.energy_mwh.to_dict() == {2: approx(4, abs=0.02)}
    assert joint["reserve_mwh_per_year"] / 365 == approx(8 + 1 - 2, abs=0.05)
    assert 8.5 < apart["reserve_mwh_per_year"] / 365 < 8 + 1


def test_apart_the_transmission_operator_buys_its_own_battery():
    joint, apart, sites = both_grids(50)
    assert sites.energy_mwh[2] == approx(4, abs=0.02)
    assert sites.energy_mwh[0] == approx(3, abs=0.05)
    assert apart["total_cost_eur"] == approx(joint["total_cost_eur"], rel=1e-3)


def test_apart_the_distribution_battery_is_scheduled_too():
    joint, apart, sites = both_grids(5, "with_storage")
    assert sites.energy_mwh.to_dict() == {2: approx(4, abs=0.02)}
    assert joint["reserve_mwh_per_year"] / 365 == approx(1, abs=0.01)
    assert 0.99 < apart["reserve_mwh_per_year"] / 365 < 2


def test_a_limit_that_sets_a_size_is_named_though_reserve_pays_for_nearly_all_of_it():
    """The overload needs 4 MWh and 2 MVA. An imbalance of that shape would earn 98 % of their cost."""
    price = 0.98 * (4 * 280e3 + 2 * 80e3) / (8 * DAYS)
    load = hours(base=5, h18=7, h19=7)
    costs = {"reserve_eur_per_mwh": price}
    pv, forecast = hours(h12=17, h13=17), hours(h12=15, h13=15)
    plan, own = planned(make_case(feeder(10), load, pv, hours(base=5), forecast, storage=IDEAL, costs=costs))
    assert own["energy_mwh"] == approx(4, rel=1e-3)
    assert plan.why.limit.iloc[0] == "the loading limit of line 0"
