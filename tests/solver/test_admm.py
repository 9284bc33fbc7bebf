"""Grids solved apart must give what one program gives."""

import re

import numpy as np
import pandapower as pp
import pytest
from marks import some_in_ci, thorough
from pytest import approx
from two_buses import empty, make_case, planned, posed, scenarios_of

from benchmarks.cases import replay, sizing_of
from ess_pipeline import processes
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.solver import sizing
from ess_pipeline.solver.admm import Admm, outer_grids
from ess_pipeline.solver.sizing import size

pytestmark = pytest.mark.slow

SUN = np.clip(np.sin(np.pi * (np.arange(24) - 6) / 12), 0, None)
GRIDS = 5
BELOW = list(range(3, 3 + 2 * GRIDS))


def region(town_mw=0.0, line_mva=100.0, grids=GRIDS):
    """A 110 kV chain with a town at bus 1, and MV feeders at buses 1 and 2 whose PV overloads their cable."""
    net = empty()
    pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, 0)
    for bus, mva in ((1, 900), (2, line_mva)):
        pp.create_line_from_parameters(net, bus - 1, bus, 5, 0.06, 0.3, 0, mva / 110 / 3**0.5)
    pp.create_load(net, 1, town_mw)
    for number in range(grids):
        head, end = pp.create_buses(net, 2, 20, grid=f"MV {number}")
        pp.create_transformer_from_parameters(net, 2 - (number < 2), head, 25, 110, 20, 0.3, 12, 0, 0)
        pp.create_line_from_parameters(net, head, end, 2 + number, 0.3, 0.3, 0, 0.15)
        pp.create_load(net, end, 2 - 0.2 * number, 0.4)
        pp.create_sgen(net, end, 8.5 - 0.5 * number, type="PV")
    return net


def day(net, **study):
    noise = np.random.default_rng(1).normal(0, 0.15, 24)
    return make_case(net, 1 + noise, SUN, np.ones(24), **{"schedule": "without_storage"} | study)


@pytest.fixture(autouse=True)
def apart_even_with_few_sites(tune):
    tune(few_sites=0)


def both_ways(work, monkeypatch):
    apart = work()
    monkeypatch.setattr(sizing, "outer_grids", lambda *_: [])
    return apart, work()


def test_few_grids_share_one_program_and_many_leave_the_largest_in_the_core():
    def outer(storage_nodes=BELOW, **options):
        return outer_grids(day(region(**options)).network, storage_nodes)

    assert outer(grids=3) == []
    assert outer() == [3, 4, 5]
    assert outer([8, 12]) == [1, 2, 4]
    assert outer(town_mw=600) == [1, 2, 3, 4, 5]


STUDIES = {
    "the distribution grids set the prices": ({}, {"storage": {"candidates": BELOW}}),
    "only they can relieve a line above": ({"line_mva": 9}, {"storage": {"candidates": BELOW}}),
    "their voltages hang on the grid above": ({}, {"limits": {"tap_range": 0, "voltage_max_pu": 1.015}}),
    "the grid above sets the prices, with curtailment": (
        {"town_mw": 600},
        {"costs": {"curtailment_eur_per_mwh": 20}, "schedule": "with_storage"},
    ),
}


@pytest.mark.parametrize("name", some_in_ci(STUDIES, 2))
def test_the_cost_is_that_of_one_program_and_the_plan_holds(name, monkeypatch):
    net = region(**STUDIES[name][0])
    case = day(net, **STUDIES[name][1])
    assert len(outer_grids(case.network, BELOW)) >= 3
    (plan, own), (whole, theirs) = both_ways(lambda: planned(case), monkeypatch)
    assert (plan.status, whole.status) == ("optimal", "optimal")
    assert own["total_cost_eur"] == approx(theirs["total_cost_eur"], rel=0.002)
    assert replay(net, case, plan).findings == []


@thorough
def test_a_small_grids_battery_is_right_though_it_hardly_shows_in_the_total(monkeypatch):
    case = day(region(town_mw=600), costs={"reserve_eur_per_mwh": 2})
    plans = both_ways(lambda: planned(case)[0], monkeypatch)
    apart, whole = (plan.operation.sites.set_index("node").reindex(BELOW, fill_value=0) for plan in plans)
    assert whole.energy_mwh.max() > 1
    assert apart.energy_mwh.to_numpy() == approx(whole.energy_mwh.to_numpy(), rel=0.01, abs=0.01)
    assert apart.converter_mva.to_numpy() == approx(whole.converter_mva.to_numpy(), rel=0.02, abs=0.02)
    assert "loading limit" in plans[0].why.limit.iloc[-1]


@pytest.mark.parametrize(
    ("line_mva", "candidates"),
    some_in_ci([(100, [0, 4, 6, 8]), (9, [0, 4, 6])], 0),
    ids=["in an outer grid", "in the core"],
)
def test_a_limit_that_no_candidate_can_keep_gets_the_same_diagnosis(line_mva, candidates, monkeypatch):
    case = day(region(line_mva=line_mva), storage={"candidates": candidates})
    apart, whole = both_ways(lambda: planned(case)[0], monkeypatch)
    assert (apart.status, whole.status) == ("infeasible", "infeasible")
    assert apart.diagnosis[0]["element"] == whole.diagnosis[0]["element"]
    loadings = [float(re.search(r"[\d.]+", plan.diagnosis[0]["worst"])[0]) for plan in (apart, whole)]
    assert loadings[0] - 100 == approx(loadings[1] - 100, rel=0.02)


@thorough
def test_grids_whose_prices_do_not_settle_join_the_core(tune):
    case = day(region())
    problem, start = posed(case)
    settled = size([problem], [start], sizing_of(case)).iterate
    tune(most_rounds=0)
    joined = size([problem], [start], sizing_of(case)).iterate
    assert [each.attempts[0].start.state.admm.grids for each in (settled, joined)] == [[3, 4, 5], []]
    assert joined.converged
    assert joined.merit_eur == approx(settled.merit_eur, rel=0.002)


@thorough
def test_grids_are_solved_apart_only_once_the_sites_are_many(tune):
    case = day(region(town_mw=600))
    problem, start = posed(case)
    for few, apart in ((3, [1, 2, 3, 4, 5]), (13, [])):
        tune(few_sites=few)
        assert size([problem], [start], sizing_of(case)).iterate.attempts[0].move.admm.grids == apart


def test_a_plan_that_got_dearer_while_its_gap_closed_is_solved_as_one_program():
    closing = Admm([3, 4], closing_rounds=2, settled_eur=1e6)
    assert closing.after_round(0, 0, 1.001e6, core_grows=False, unreliable_duals=False).grids == [3, 4]
    assert closing.after_round(0, 0, 1.003e6, core_grows=False, unreliable_duals=False).grids == []


@thorough
def test_neither_the_cores_nor_how_workers_start_change_the_plan(monkeypatch):
    case = day(region(town_mw=600), storage={"candidates": [1, *BELOW[1::2]]})
    one, two = (make_plan(case, scenarios_of(case), threads=threads).operation for threads in (1, 2))
    assert one.sites.equals(two.sites)
    assert np.array_equal(one.battery_mva, two.battery_mva)
    monkeypatch.setattr(processes.multiprocessing, "get_start_method", lambda: "spawn")
    try:
        anew = make_plan(case, scenarios_of(case), threads=2).operation
    finally:
        processes.release_workers()
    assert anew.sizes == approx(one.sizes, abs=1e-4)
