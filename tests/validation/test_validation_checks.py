"""A tiny true plan, built with plain pandapower, and each check catching it made wrong on purpose."""

import copy
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from two_buses import empty

from ess_pipeline.study.model import Study
from ess_pipeline.validation.check import validate

ONE_WAY = 0.95**0.5
DAYS = {3: 300, 7: 65}
COSTS = {"years": 2, "discount_rate": 0.1, "site_eur": 1000, "upkeep_share_per_year": 0.02}
COSTS |= {"throughput_eur_per_mwh": 9, "curtailment_eur_per_mwh": 70}
STUDY = Study(costs=COSTS, storage={"life_years": 2, "usable_share": 0.8, "max_cycles_per_day": 1})
LAST_HOUR = pd.DataFrame({"scenario": [7], "step": [1]})


def network():
    net = empty()
    slack, plant = pp.create_buses(net, 2, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    town = pp.create_bus(net, 20, name="Town", index=9, min_vm_pu=0.95, max_vm_pu=1.05)
    dead = pp.create_bus(net, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, slack, controllable=False)
    pp.create_gen(net, plant, 0, name="Hydro", sn_mva=50, min_p_mw=1, max_p_mw=20)
    pp.create_gen(net, plant, 0, min_p_mw=1, in_service=False)
    net.gen["reserve_up_eur_per_mwh"] = 80.0
    pp.create_line(net, slack, plant, 30, "149-AL1/24-ST1A 110.0", max_loading_percent=100)
    for _ in range(2):
        pp.create_transformer(net, plant, town, "25 MVA 110/20 kV", max_loading_percent=100, tap_changer_type="Ratio")
    net.trafo[["substation", "min_power_factor", "tap_control", "tap_group"]] = ["Main", 0.8, True, 0]
    pp.create_load(net, town, 0)
    pp.create_load(net, dead, 5)
    pp.create_ward(net, town, ps_mw=0.5, qs_mvar=0, pz_mw=0.1, qz_mvar=0)
    pp.create_sgen(net, town, 0, type="PV")
    pp.create_sgen(net, town, 0, type="WP")
    pp.create_storage(net, town, 0, max_e_mwh=1.2, sn_mva=2, max_p_mw=1.5)
    return net


def true_plan():
    """Two days of two hours. The battery takes 1 MW, then gives back exactly what it stored."""
    net = network()
    stored = ONE_WAY * (1 - 0.01 * 0.5)
    discharge = ONE_WAY * stored
    setpoints, generation, balance = [], [], []
    reserve = losses = 0
    for scenario, step in [(scenario, step) for scenario in DAYS for step in range(2)]:
        load, (p, q) = 10 + scenario + step, [(1, 0.5), (-discharge, 0)][step]
        values = {
            ("load", 0): {"p_mw": load, "q_mvar": 3},
            ("sgen", 0): {"p_mw": 2, "q_mvar": 0},
            ("sgen", 1): {"p_mw": 1, "q_mvar": 0},
            ("gen", 0): {"p_mw": 5 + step, "vm_pu": 1.002},
            ("ext_grid", 0): {"vm_pu": 1, "va_degree": 0},
            ("trafo", 0): {"tap_pos": 1 - step},
            ("trafo", 1): {"tap_pos": 1 - step},
            ("storage", 0): {"p_mw": p, "q_mvar": q},
        }
        for (element, index), columns in values.items():
            for column, value in columns.items():
                net[element].at[index, column] = value
                setpoints.append((scenario, step, element, index, column, value))
        pp.runpp(net, numba=False, lightsim2grid=False)
        slack = net.res_ext_grid.p_mw[0]
        generation += [(scenario, step, "gen", 0, 4.0, 5.0 + step), (scenario, step, "ext_grid", 0, slack + 2, slack)]
        balance.append((scenario, step, load + 0.5))
        lost = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() + net.res_ward.p_mw[0] - 0.5
        reserve += DAYS[scenario] * (80 * (1 + step) + 40 * 2)
        losses += DAYS[scenario] * 45 * (lost + [1 - stored, stored - discharge][step] - 0.05)
    annuity = 1 / 1.1 + 1 / 1.21
    costs = {
        "storage_cost_eur": (280e3 * 1.5 + 80e3 * 2 + 1000) * (1 + 0.02 * annuity) + 9 * stored * 365 * annuity,
        "reserve_cost_eur": reserve * annuity,
        "loss_cost_eur": losses * annuity,
        "curtailment_cost_eur": 70 * 0.25 * 2 * 365 * annuity,
    }
    hour = ["scenario", "step"]
    return {
        "net": net,
        "scenarios": pd.DataFrame(DAYS.items(), columns=["scenario", "days_per_year"]),
        "setpoints": pd.DataFrame(setpoints, columns=[*hour, "element", "index", "column", "value"]).astype(
            {"element": "category", "column": "category"}
        ),
        "generation": pd.DataFrame(generation, columns=[*hour, "element", "index", "scheduled_mw", "planned_mw"]),
        "balance": pd.DataFrame(balance, columns=[*hour, "demand_mw"]).assign(
            pv_mw=2.25,
            curtailment_mw=0.25,
            curtailable_mw=3.0,
            other_generation_mw=1.0,
            scheduled_losses_mw=0.05,
            reserve_up_eur_per_mwh=50.0,
            reserve_down_eur_per_mwh=40.0,
            losses_eur_per_mwh=45.0,
        ),
        "study": STUDY,
        "claimed_costs": costs | {"total_cost_eur": sum(costs.values())},
    }


@pytest.fixture(scope="module")
def original():
    return true_plan()


@pytest.fixture(scope="module")
def verdict(original):
    return validate(**original)


@pytest.fixture
def plan(original):
    return copy.deepcopy(original)


def rows(plan, element, column, scenario=7, step=1):
    table = plan["setpoints"]
    return (table.element == element) & (table.column == column) & (table.scenario == scenario) & (table.step == step)


def shift(plan, element, column, by, **hour):
    plan["setpoints"].loc[rows(plan, element, column, **hour), "value"] += by


def only_finding(plan, **options):
    verdict = validate(**plan, **options)
    assert not verdict.holds
    assert len(verdict.findings) == (~verdict.checks.passed).sum() == 1, verdict.findings
    return verdict.findings[0]


def test_a_true_plan_holds_and_its_costs_match_those_worked_by_hand(original, verdict):
    assert verdict.holds and verdict.findings == [] and verdict.checks.passed.all()
    assert verdict.figures["max_cost_error_eur"] < 0.1
    assert verdict.figures["max_balance_error_mw"] < 1e-6
    assert verdict.figures["violating_steps"] == 0
    assert verdict.figures["max_ramp_violation_mw"] is None
    last = verdict.hours.iloc[-1]
    assert last.min_voltage_pu == pytest.approx(original["net"].res_bus.vm_pu.min())
    assert last.max_loading_percent == pytest.approx(original["net"].res_trafo.loading_percent.max())


# Each group tightens limits of different kinds, so each must give exactly one finding of its own.
TIGHTENED = [
    [
        ("bus", 1, "max_vm_pu", 1.0018, "Bus 1 reaches 1.0020 pu, 0.0002 pu beyond its limit"),
        ("line", 0, "max_loading_percent", 5, "Line 0 is loaded"),
        ("trafo", 0, "tap_max", 0, "Transformer 0 has its tap at 1.000"),
        ("gen", 0, "max_p_mw", 5.98, "Gen 0 (Hydro) produces 6.000 MW"),
        ("gen", 0, "max_q_mvar", 1, "Mvar beyond"),
        ("storage", 0, "max_p_mw", 0.99, "Battery 0 carries"),
    ],
    [
        ("bus", 9, "min_vm_pu", 1.0, "Bus 9 (Town) reaches 0.97"),
        ("trafo", 1, "max_loading_percent", 20, "Transformer 1 is loaded"),
        ("trafo", 1, "tap_min", 1, "Transformer 1 has its tap at 0.000"),
        ("gen", 0, "min_p_mw", 5.02, "Gen 0 (Hydro) produces 5.000 MW"),
        ("ext_grid", 0, "min_q_mvar", 0, "Ext_grid 0 produces -"),
    ],
    [
        ("trafo", 0, "min_power_factor", 0.99, "Substation Main"),
        ("ext_grid", 0, "vm_pu", 1.01, "stiff grid"),
        ("gen", 0, "max_q_per_p", 0.1, "Mvar beyond"),
        ("gen", 0, "sn_mva", 6, "MVA above its rating"),
        ("gen", 0, "ramp_mw_per_hour", 0.98, "changes by 1.000 MW"),
    ],
]


@pytest.mark.parametrize("limits", TIGHTENED)
def test_each_limit_is_caught(plan, limits):
    for element, index, column, limit, _ in limits:
        plan["net"][element].loc[index, column] = limit
    verdict = validate(**plan)
    assert not verdict.holds
    assert len(verdict.findings) == (~verdict.checks.passed).sum() == len(limits)
    for finding, (*_, words) in zip(verdict.findings, limits, strict=True):
        assert words in finding


def test_limits_give_way_by_their_tolerance(plan):
    net = plan["net"]
    net.bus.loc[1, "max_vm_pu"] = 1.002 - 0.9e-4
    net.gen.loc[0, "max_p_mw"] = 6 - 0.009
    net.storage["max_p_mw"] = 1 - 0.004
    net.trafo["max_loading_percent"] = net.res_trafo.loading_percent.max() - 0.04
    assert validate(**plan, hours=LAST_HOUR).holds
    net.trafo["max_loading_percent"] -= 0.02
    assert "0.06 points" in only_finding(plan, hours=LAST_HOUR)


def test_the_power_factor_has_a_dead_band(plan):
    plan["net"].trafo["min_power_factor"] = 0.99
    plan["net"].trafo["parallel"] = 10
    assert validate(**plan, hours=LAST_HOUR).figures["max_power_factor_violation_mvar"] == 0


def test_a_missed_output_names_its_hour(plan):
    plan["generation"].loc[7, "planned_mw"] += 0.011
    verdict = validate(**plan)
    assert "0.011 MW from its planned output (scenario 7, hour 1); this check fails in 1 hour." in verdict.findings[0]
    assert verdict.hours.holds.tolist() == [True, True, True, False]
    assert verdict.figures["violating_steps"] == 1


def test_ramps_bind_the_schedule_but_not_across_days(plan):
    plan["net"].gen["ramp_mw_per_hour"] = 1
    plan["generation"].loc[[4, 6], "scheduled_mw"] = 15
    assert validate(**plan, hours=LAST_HOUR).holds
    plan["generation"].loc[6, "scheduled_mw"] = 17
    assert "changes by 2.000 MW" in only_finding(plan, hours=LAST_HOUR)


def test_unequal_taps_are_caught(plan):
    plan["net"].trafo.loc[1, "tap_side"] = "lv"
    assert any("ratios of transformer 0 and transformer 1 differ" in each for each in validate(**plan).findings)


def test_a_tap_between_two_positions_is_caught_unless_it_has_no_steps(plan):
    shift(plan, "trafo", "tap_pos", 0.02)
    assert "has its tap at 0.020, between two positions" in only_finding(plan, hours=LAST_HOUR)
    plan["net"].trafo["tap_stepless"] = True
    assert validate(**plan, hours=LAST_HOUR).holds


@pytest.mark.parametrize(("above_pu", "holds"), [(0.007, True), (-0.007, True), (0.008, False), (-0.008, False)])
def test_a_tap_changer_that_would_have_moved_is_caught(plan, above_pu, holds):
    """The plan's network is solved at its last hour. A step moves the busbar by 0.015 pu."""
    plan["net"].trafo["autoTapSetp"] = plan["net"].res_bus.vm_pu[9] + above_pu
    verdict = validate(**plan, hours=LAST_HOUR)
    assert verdict.holds == holds
    assert all("nearer to its set-point by moving" in each for each in verdict.findings)


@pytest.mark.parametrize("by", [0.006, -0.006])
def test_a_battery_neither_burns_nor_creates_energy(plan, by):
    plan["study"] = Study(costs=COSTS, storage={"usable_share": 0.8})
    shift(plan, "storage", "p_mw", by)
    assert f"ends the day {by:+.3f} MWh" in only_finding(plan, hours=LAST_HOUR)


def test_a_battery_too_small_is_caught(plan):
    plan["net"].storage[["max_e_mwh", "sn_mva"]] = [0.9, 1.1]
    figures = validate(**plan, hours=LAST_HOUR).figures
    assert figures["max_battery_rating_violation_mva"] == pytest.approx(1.25**0.5 - 1.1)
    assert figures["max_battery_energy_violation_mwh"] == pytest.approx(ONE_WAY * (1 - 0.01 * 0.5) - 0.9)


def test_too_many_cycles_are_caught(plan):
    plan["study"] = Study(costs=COSTS, storage={"usable_share": 0.8, "max_cycles_per_day": 0.8})
    assert "0.010 MWh more than its cycles allow (scenario 3); this check fails in 2 days" in only_finding(
        plan, hours=LAST_HOUR
    )


@pytest.mark.parametrize(("column", "words"), [("demand_mw", "demand"), ("curtailment_mw", "generation")])
def test_setpoints_must_match_the_balance(plan, column, words):
    plan["balance"].loc[3, column] += 0.02
    assert f"{words} is 0.020 MW from" in only_finding(plan, hours=LAST_HOUR)


def test_curtailment_needs_a_price(plan):
    plan["study"] = Study()
    assert "curtailed by 0.250 MW" in only_finding(plan, hours=LAST_HOUR)


@pytest.mark.parametrize("name", ["total", "reserve"])
def test_a_wrong_cost_is_caught(plan, name):
    plan["claimed_costs"][f"{name}_cost_eur"] += 0.0011 * plan["claimed_costs"]["total_cost_eur"]
    assert only_finding(plan).startswith(f"The {name} cost is stated")


def test_a_cost_that_is_not_a_number_is_caught(plan):
    plan["claimed_costs"]["loss_cost_eur"] = np.nan
    assert "loss cost" in only_finding(plan)


def test_missing_values_are_caught(plan):
    shift(plan, "gen", "vm_pu", np.nan, scenario=3)
    plan["setpoints"] = plan["setpoints"][~rows(plan, "load", "q_mvar")]
    assert "is missing or not a number (scenario 3, hour 1); this check fails in 2 hours" in only_finding(plan)


def test_a_plan_without_setpoints_fails(plan):
    plan["setpoints"] = plan["setpoints"].iloc[:0]
    assert "fails in 4 hours" in only_finding(plan)


def test_a_day_left_out_is_caught(plan):
    plan["scenarios"].loc[2] = [8, 1]
    assert "scenario 8" in only_finding(plan, hours=LAST_HOUR)


def test_a_tap_that_is_no_decision_may_not_be_set(plan):
    plan["net"].trafo.loc[1, "tap_control"] = False
    assert any("sets tap_pos of trafo 1" in finding for finding in validate(**plan, hours=LAST_HOUR).findings)


def test_an_hour_that_does_not_converge_is_a_violation_and_spoils_no_other(plan):
    shift(plan, "load", "p_mw", 1e4, step=0)
    verdict = validate(**plan)
    assert verdict.findings == ["The power flow does not converge (scenario 7, hour 0); this check fails in 1 hour."]
    assert verdict.hours.converged.tolist() == verdict.hours.holds.tolist() == [True, True, False, True]


def test_a_sample_replays_its_hours_and_checks_all_batteries(plan):
    plan["claimed_costs"]["total_cost_eur"] = 0
    shift(plan, "storage", "p_mw", 0.5)
    verdict = validate(**plan, hours=pd.DataFrame({"scenario": [3], "step": [1]}))
    assert verdict.hours[["scenario", "step", "holds"]].to_numpy().tolist() == [[3, 1, True]]
    assert verdict.failing_scenarios == [7] and not verdict.holds
    assert plan["net"].load.p_mw[0] == 18, "the caller's network keeps its own values"
    assert verdict.figures["max_cost_error_eur"] is None
    with pytest.raises(ValueError, match="no hour 5 in scenario 3"):
        validate(**plan, hours=pd.DataFrame({"scenario": [3], "step": [5]}))


def test_processes_change_nothing(plan, verdict):
    shared = validate(**plan, threads=2)
    assert verdict.figures == shared.figures
    pd.testing.assert_frame_equal(verdict.hours, shared.hours)


def test_the_verdict_imports_without_pandapower():
    code = "import sys, ess_pipeline.validation.verdict; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def storage_table(second_day_mwh):
    first_mwh = ONE_WAY * (1 - 0.01 * 0.5)
    stored_mwh = [0, first_mwh, second_day_mwh, second_day_mwh + first_mwh]
    steps = {"scenario": [3, 3, 7, 7], "step": [0, 1, 0, 1], "bus": 9}
    return pd.DataFrame(steps | {"stored_mwh": stored_mwh, "held_back_mwh": 0.0, "held_room_mwh": 0.0})


def test_stored_energy_that_jumps_at_midnight_is_caught(plan):
    assert validate(**plan, hours=LAST_HOUR, storage=storage_table(0.2)).holds
    plan["scenarios"]["followed_by"] = [7, 3]
    assert validate(**plan, hours=LAST_HOUR, storage=storage_table(0)).holds
    assert "ends the day" in only_finding(plan, hours=LAST_HOUR, storage=storage_table(0.2))


@pytest.mark.parametrize(
    ("column", "said"), [("stored_mwh", "is said to store"), ("held_back_mwh", "off what it must hold back")]
)
def test_a_wrong_level_and_a_missed_reservation_are_caught(plan, column, said):
    storage = storage_table(0)
    storage.loc[1, column] = 1.1
    assert said in only_finding(plan, hours=LAST_HOUR, storage=storage)
