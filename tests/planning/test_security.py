"""The outages' screening and sizing, against answers from outside the planning code."""

from copy import deepcopy

import cvxpy as cp
import numpy as np
import pandapower as pp
import pytest
from pandapower.contingency import run_contingency
from pandapower.networks import create_cigre_network_mv
from pytest import approx
from two_buses import IDEAL, empty, feeder, hours, make_case, timeline_on

from ess_pipeline.grid.filed import Filed
from ess_pipeline.grid.outages import Outage, switching
from ess_pipeline.planning.choices import study_bounds
from ess_pipeline.planning.plan import plan_timeline
from ess_pipeline.results.outage_table import outage_table

pytestmark = pytest.mark.slow

#: From, to, ohm and MVA. Each of buses 2 and 3 is short of power in some outages, and bus 1 can help both.
LINES = [(0, 1, 0.1, 9), (0, 1, 0.12, 9), (1, 2, 0.1, 9), (1, 3, 0.1, 9), (0, 2, 0.2, 6), (0, 3, 0.25, 6)]
LOAD_MW = np.array([0, 3, 6.5, 6.2])
#: A sharp peak, a long one, and a light day.
DAYS = [hours(base=0.5, h18=1.15), hours(base=0.5, h16=1.02, h17=1.02, h18=1.02, h19=1.02), hours(base=0.5)]


def mesh():
    net = empty()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    for one, other, ohm, mva in LINES:
        pp.create_line_from_parameters(net, one, other, 1, ohm / 100, ohm, 0, mva / 20 / 3**0.5)
    pp.create_loads(net, [1, 2, 3], LOAD_MW[1:])
    return net


def covered(net, load, sun=None, **study):
    """The plan, and `outages.csv`."""
    keys = {"security": {"outages": "all"}, "costs": {"reserve_eur_per_mwh": 0}} | study
    case = make_case(deepcopy(net), load, sun, **keys)
    timeline = timeline_on(net, case, case.profiles.dates[-1:])
    plan = plan_timeline(timeline, study_bounds(case.study, case.network))
    return plan, outage_table(plan.last.operated, set())


def least_investment_eur():
    """Every outage on every day in one linear program, with DC power flows and lossless batteries."""
    energy, rating, constraints = cp.Variable(3), cp.Variable(3), []
    for out in range(len(LINES)):
        left = np.delete(np.array(LINES), out, axis=0)
        incidence = (np.eye(4)[left[:, 0].astype(int)] - np.eye(4)[left[:, 1].astype(int)])[:, 1:]
        flows = incidence / left[:, [2]] @ np.linalg.inv(incidence.T @ (incidence / left[:, [2]]))
        stored = cp.Variable((3, 72), nonneg=True)
        power = stored - stored[:, np.roll(np.arange(72), -1)]
        flow = flows @ (power - np.outer(LOAD_MW[1:], np.concatenate(DAYS)))
        constraints += [stored <= energy[:, None], cp.abs(power) <= rating[:, None], cp.abs(flow) <= left[:, [3]]]
    problem = cp.Problem(cp.Minimize(280_000 * cp.sum(energy) + 80_000 * cp.sum(rating)), constraints)
    return problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)


def test_the_events_that_join_give_the_sizes_of_all_outages_on_all_days():
    plan, table = covered(mesh(), np.concatenate(DAYS), storage={"round_trip_efficiency": 1})
    assert table.holds.all() and len(plan.last.sites) > 1
    assert plan.costs["investment_eur"] == approx(least_investment_eur(), rel=0.01)


def test_many_milder_days_borrow_the_hardest_steps_power_and_hold_back_no_less_than_they_need():
    peaks = np.linspace(12, 10.2, 16)
    net, load = feeder(10, parallel=2), np.concatenate([hours(base=4, h17=peak, h18=peak) for peak in peaks])
    plan, table = covered(net, load, storage={"round_trip_efficiency": 1})
    kept, needed_mwh = plan.last.operated.last.reservation, 2 * (peaks - 10)
    assert table.holds.all() and not kept.headroom_mwh.any()
    assert kept.energy_mwh[17::24, 0] == approx(needed_mwh + 4 / 64, abs=4 / 64 + 0.01)

    table = covered(net, load, storage={"fixed": [{"bus": 1, "energy_mwh": 1, "converter_mva": 0.5}]})[1]
    assert table.failing_days[0] == (peaks > 10.5).sum()


def test_a_battery_keeps_headroom_for_a_surplus_and_then_energy_for_a_peak():
    """With one cable out, the park gives 1.5 MW too much for two hours, and then the town takes 2 MW too much."""
    net = feeder(10, parallel=2)
    load, sun = hours(3, base=4, h12=4, h13=12, h14=12), hours(3, h11=15.5, h12=15.5)
    keys = {"storage": {"round_trip_efficiency": 1}, "security": {"outages": "all", "curtail_pv": False}}
    plan, table = covered(net, load, sun, **keys)
    # A fault at 13:00 finds it as the intact grid left it, so it has the 4 MWh by then, and 3 MWh of room before.
    kept = plan.last.operated.last.reservation
    assert table.holds.all() and plan.operation.sizes[0] == approx([4, 2], rel=0.01)
    assert kept.headroom_mwh[11, 0] > 2.99 and kept.energy_mwh[13, 0] == approx(4, rel=0.01)


def test_the_screening_equals_pandapowers_contingency_analysis():
    net = mesh()
    net.line["r_ohm_per_km"], net.load["q_mvar"] = 0.15, 1.0
    _, table = covered(net, hours(base=0.4, h18=1), security={"outages": "all", "max_loading_percent": 400})
    net.line["max_loading_percent"] = 100
    for out, loading in table.max_loading_percent.items():
        theirs = run_contingency(net, {"line": {"index": [out]}}, numba=False, write_to_net=False)
        assert loading == approx(np.nanmax(theirs["line"]["max_loading_percent"]), abs=1e-3)


def test_of_two_ties_the_stronger_is_closed():
    net = mesh()
    net.line.loc[[0, 1], "max_i_ka"] = 1.0
    net.line.loc[4, "max_i_ka"] = 0.1
    pp.create_line_from_parameters(net, 3, 2, 1, 0.01, 0.1, 0, 0.1)
    pp.create_switches(net, [2, 2], [6, 2], "l", closed=False)
    filed = Filed(make_case(deepcopy(net), hours(base=0.1)).study, net)
    assert switching(filed, Outage("", ["line 4"])).add == ["switch 1"]


def test_a_plant_leads_when_the_slack_is_cut_off():
    net = mesh()
    net.line.loc[1:, "in_service"] = [False, True, True, False, False]
    pp.create_gen(net, 1, 5, min_p_mw=0, max_p_mw=20, min_q_mvar=-10, max_q_mvar=10)
    plan, table = covered(net, hours(base=0.5), security={"outages": [{"name": "infeed", "out": "line 0"}]})
    assert plan.last.operated.last.year.contingencies[0].change.slack == ["gen 0"]
    assert (table.holds[0], table.unsupplied_mw[0]) == (True, 0)


def test_days_that_no_storage_can_carry_do_not_cancel_the_others():
    peaks = [19, 11, 18, 4, 17, 11.5, 4, 4, 4, 4]
    load = np.concatenate([hours(base=2, h18=peak) for peak in peaks])
    plan, table = covered(feeder(10, parallel=2), load, storage={"round_trip_efficiency": 1, "max_converter_mva": 3})
    assert table.failing_days[0] == 3 and plan.operation.sizes[0] == approx([1.5, 1.5], rel=0.01)


def test_a_day_whose_mean_is_just_too_much_is_given_up_and_the_others_hold():
    """Without the year check each day closes its cycle. The first is 0.5 MW short on average, the second has room."""
    load = np.concatenate([hours(base=10.5, h3=9.5, h18=11.5), hours(base=9, h18=12)])
    keys = {"security": {"outages": "all"}, "costs": {"reserve_eur_per_mwh": 0}, "year": {"check": False}}
    case = make_case(feeder(10, parallel=2), load, storage=IDEAL, **keys)
    plan = plan_timeline(timeline_on(feeder(10, parallel=2), case), study_bounds(case.study, case.network))
    assert set(plan.failures.date) == {"2024-03-01"}
    assert plan.last.sites[["energy_mwh", "converter_mva"]].to_numpy()[0] == approx([2, 2], rel=0.01)


def test_an_outage_that_collapses_the_grid_on_every_day_leaves_the_plan_to_the_others():
    load = np.tile(hours(base=0.6, h18=0.9), 3)
    plan, table = covered(create_cigre_network_mv(), load, security={"outages": "transformers"})
    assert plan.status == "optimal" and plan.last.sites.empty
    assert list(table.failing_days) == [3, 3]
