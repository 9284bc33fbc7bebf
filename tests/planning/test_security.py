"""The outages' screening and sizing, against answers from outside the planning code."""

from copy import deepcopy
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandapower as pp
import pytest
from pandapower.contingency import run_contingency
from pytest import approx
from two_buses import empty, feeder, hours, make_case

from ess_pipeline.grid.filed import Filed
from ess_pipeline.grid.outages import Outage, switching
from ess_pipeline.model.operation import site_table
from ess_pipeline.planning import riding
from ess_pipeline.planning.security import _held, cover
from ess_pipeline.planning.year import without_storage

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


def covered(net, load, **study):
    case = make_case(deepcopy(net), load, **{"security": {"outages": "all"}} | study)
    return cover(case, Filed(case.study, net), without_storage(case, case.every_day()))


def least_investment_eur():
    """Every outage on every day in one linear program, with DC power flows and lossless batteries."""
    energy, rating, constraints = cp.Variable(3), cp.Variable(3), []
    for out in range(len(LINES)):
        left = np.delete(np.array(LINES), out, axis=0)
        incidence = (np.eye(4)[left[:, 0].astype(int)] - np.eye(4)[left[:, 1].astype(int)])[:, 1:]
        flows = incidence / left[:, [2]] @ np.linalg.inv(incidence.T @ (incidence / left[:, [2]]))
        for day in DAYS:
            stored = cp.Variable((3, 24), nonneg=True)
            power = stored - stored[:, np.roll(np.arange(24), -1)]
            flow = flows @ (power - np.outer(LOAD_MW[1:], day))
            constraints += [stored <= energy[:, None], cp.abs(power) <= rating[:, None], cp.abs(flow) <= left[:, [3]]]
    problem = cp.Problem(cp.Minimize(280_000 * cp.sum(energy) + 80_000 * cp.sum(rating)), constraints)
    return problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)


def test_the_pairs_that_join_give_the_sizes_of_all_pairs():
    found = covered(mesh(), np.concatenate(DAYS), storage={"round_trip_efficiency": 1})
    sites = found.held.sites
    assert (found.failing, len(sites) > 1, len(found.binding) > 1) == (0, True, True)
    cost_eur = 280_000 * sites.energy_mwh.sum() + 80_000 * sites.converter_mva.sum()
    assert cost_eur == approx(least_investment_eur(), rel=0.01)


def test_milder_days_borrow_a_harder_days_cycle_and_hold_back_no_less_than_they_need(monkeypatch):
    peaks = np.array([12, 11.9, 11.6, 11.4, 11.1, 10.9, 10.3])
    net = feeder(10, parallel=2)
    load = np.concatenate([hours(base=4, h17=peak, h18=peak) for peak in peaks])
    monkeypatch.setattr(riding, "FEW_NODE_HOURS", 0)
    monkeypatch.setattr(riding, "FEW_NODES", 0)
    found = covered(net, load, storage={"round_trip_efficiency": 1})
    held_mwh, needed_mwh = found.held.energy_mwh.sum(axis=1)[17::24], 2 * (peaks - 10)
    assert found.failing == 0 and not found.held.room_mwh.any()
    assert held_mwh[:2] == approx(needed_mwh[:2], abs=0.02)
    assert (needed_mwh[2:] < held_mwh[2:]).all() and (held_mwh[2:] < needed_mwh[2:] + needed_mwh[0] / 8).all()

    fixed = covered(net, load, storage={"fixed": [{"bus": 1, "energy_mwh": 1, "converter_mva": 0.5}]}).table
    assert fixed.failing_days[0] == 6
    assert fixed.reason[0].endswith("stressed days that were not operated, and count as failing: 1")


def test_a_battery_that_one_outage_needs_full_and_another_empty_is_sized_for_both():
    case = make_case(feeder(), hours(base=1))
    sites = site_table([1], 4, 2)
    needs = [(hours(h12=4), hours()), (hours(), hours(h12=3))]
    rides = [
        SimpleNamespace(dates=case.profiles.dates, energy_mwh=full[:, None], room_mwh=empty[:, None], power_mw=[2.0])
        for full, empty in needs
    ]
    assert _held(case, [SimpleNamespace(ridden=each) for each in rides], sites).sites.energy_mwh[0] == 7


def test_the_screening_equals_pandapowers_contingency_analysis():
    net = mesh()
    net.line["r_ohm_per_km"], net.load["q_mvar"] = 0.15, 1.0
    found = covered(net, hours(base=0.4, h18=1), security={"outages": "all", "max_loading_percent": 400})
    net.line["max_loading_percent"] = 100
    for out, loading in found.table.max_loading_percent.items():
        theirs = run_contingency(net, {"line": {"index": [out]}}, numba=False, write_to_net=False)
        assert loading == approx(np.nanmax(theirs["line"]["max_loading_percent"]), abs=1e-4)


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
    found = covered(net, hours(base=0.5), security={"outages": [{"name": "infeed", "out": "line 0"}]})
    assert (found.changes[0].slack, found.failing, found.table.unsupplied_mw[0]) == (["gen 0"], 0, 0)


def test_nothing_is_built_for_an_outage_that_is_given_up():
    """The first day's sharp peak is the worst, and a battery could carry it. The others leave no hour to charge."""
    net = feeder(10, parallel=2)
    load = np.concatenate([hours(base=2, h18=19), *3 * [hours(base=10.3)]])
    found = covered(net, load, storage={"candidates": [1]})
    assert (found.held, found.table.failing_days[0], found.binding) == (None, 4, {})
