"""What must hold whatever the numbers, and answers from outside the planning code."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from marks import thorough
from pytest import approx
from two_buses import feeder, hours, make_case, planned, posed, scenarios_of

from benchmarks.cases import sizing_of, totals
from ess_pipeline.model.batteries import Batteries
from ess_pipeline.model.sizes import SizeModel
from ess_pipeline.networks.benchmark import benchmark_network
from ess_pipeline.planning.plan import make_plan
from ess_pipeline.solver.loop import cold_start, solve

pytestmark = pytest.mark.slow

SUN = np.clip(np.sin(np.pi * (np.arange(24) - 6) / 12), 0, None)
quick = settings(max_examples=1, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
seeds = st.integers(0, 1000)


def forked(**options):
    """Two feeders, each with load and PV at its end."""
    net = feeder(6, buses=3, ohm=1.5, **options)
    pp.create_buses(net, 2, 20)
    for one, other in ((0, 3), (3, 4)):
        pp.create_line_from_parameters(net, one, other, 1, 2.0, 1.5, 0, 0.2)
    pp.create_load(net, 4, 0.8, 0.2)
    pp.create_sgen(net, 4, 0.9, type="PV")
    return net


def sunny(seed=0, net=None, days=1, sun=7, **study):
    """A day on which PV raises the voltage too far, with forecast errors; repeated `days` times.

    The schedule is the same for all sizes, so that each study is one optimisation.
    """
    study = {"schedule": "without_storage"} | study
    noise = np.random.default_rng(seed).normal(0, 0.2, 24)
    load, forecast, pv = (np.tile(day, days) for day in (1 + noise, np.ones(24), sun * SUN))
    return make_case(net or forked(), load, pv, forecast, **{"limits": {"voltage_max_pu": 1.03}} | study)


def cost(case):
    plan, own = planned(case)
    assert plan.status == "optimal"
    return own["total_cost_eur"]


@thorough
@quick
@given(seeds)
def test_neither_a_dearer_battery_nor_fewer_candidates_lower_the_cost(seed):
    plain_eur = cost(sunny(seed))
    assert cost(sunny(seed, costs={"energy_eur_per_kwh": 350})) >= plain_eur * (1 - 1e-4)
    assert cost(sunny(seed, storage={"candidates": [2, 4]})) * (1 + 1e-3) >= plain_eur


@thorough
def test_copies_of_a_day_equal_the_day_whatever_the_cores():
    """Eight days are sized from a sample, and one is not."""
    case = sunny(days=8)
    one, two = (make_plan(case, scenarios_of(case), threads=threads) for threads in (1, 2))
    assert one.last.sites.equals(two.last.sites)
    assert totals(case, one)["total_cost_eur"] == approx(cost(sunny()), rel=1e-3)


@thorough
def test_parallel_lines_equal_two_lines():
    doubled = forked()
    for line in doubled.line.iloc[:2].itertuples():
        pp.create_line_from_parameters(doubled, line.from_bus, line.to_bus, 1, 1.5, 1.5, 0, line.max_i_ka)
    assert cost(sunny(net=forked(parallel=2))) == approx(cost(sunny(net=doubled)), rel=1e-4)


@thorough
def test_renumbering_buses_changes_nothing():
    net = forked()
    pp.toolbox.reindex_buses(net, {0: 70, 1: 3, 2: 15, 3: 9, 4: 1})
    net.bus = net.bus.sort_index()
    assert cost(sunny(net=net)) == approx(cost(sunny()), rel=1e-4)


def test_screening_candidates_gives_the_cost_of_having_them_all():
    case = sunny()
    (problem, start), sizing = posed(case), sizing_of(case)
    everywhere = solve(cold_start([problem], [start.with_sites(sizing.new_sites(sizing.candidates.index))], sizing))
    assert cost(case) == approx(everywhere.merit_eur, rel=1e-3)


def test_the_site_search_matches_exhaustive_search():
    choices = (buses for count in range(3) for buses in itertools.combinations([1, 2, 3, 4], count))
    found = [planned(sunny(sun=3, storage={"candidates": buses})) for buses in choices]
    found = [own for plan, own in found if plan.status == "optimal"]
    for most, site_eur in ((1, 0), (2, 900_000), (None, 900_000)):
        least_eur = min(own["total_cost_eur"] + site_eur * own["sites"] for own in found if own["sites"] <= (most or 2))
        storage = {"candidates": [1, 2, 3, 4], "max_sites": most}
        plan, own = planned(sunny(sun=3, storage=storage, costs={"site_eur": site_eur}))
        assert own["total_cost_eur"] == approx(least_eur, rel=5e-4)
        assert own["total_cost_eur"] - plan.gap_eur <= least_eur


def solved(case):
    problem, start = posed(case)
    return problem, solve(cold_start([problem], [start], sizing_of(case)))


@pytest.mark.parametrize("unit", [1, 1j])
def test_nodal_values_equal_finite_differences(unit):
    """Of the whole plan's cost, to an injection at a bus without a battery while the voltage limit binds."""
    problem, base = solved(sunny(storage={"candidates": [2, 4]}))
    more = np.zeros_like(problem.injection_mva)
    more[10:15, 1] = 0.05 * unit
    changed = [replace(problem, injection_mva=problem.injection_mva + sign * more) for sign in (-1, 1)]
    moved = [solve(cold_start([each], [base.attempts[0].operation], base.outset.sizing)) for each in changed]
    value = (base.duals.values.conj() * more).real.sum()
    # The cost has kinks, where an hour's reserve changes sign. There the dual lies between the two one-sided slopes.
    low, high = sorted([moved[0].merit_eur - base.merit_eur, base.merit_eur - moved[1].merit_eur])
    assert low - 0.03 * abs(value) <= value <= high + 0.03 * abs(value)
    assert approx(value, rel=0.03) in (low, high, (low + high) / 2)


@pytest.mark.parametrize("loss_model", ["constant", "resistive"])
def test_the_return_bound_is_tight_against_a_cone_program(loss_model):
    problem, solution = solved(sunny(storage={"candidates": [2, 4], "loss_model": loss_model}))
    values, price = solution.duals.values, solution.duals.loss_price
    sizing, start = sizing_of(sunny(storage={"loss_model": loss_model})), solution.attempts[0].operation
    for node, bound in enumerate(solution.duals.return_bound(np.arange(5))):
        p, q, sites = cp.Variable(24), cp.Variable(24), sizing.new_sites([node])
        battery = Batteries(problem, start.with_sites(sites), sizes := SizeModel(sizing, sites), p, q, [])
        earned = values[:, node].real @ p + values[:, node].imag @ q - price @ battery.loss
        constraints = [*battery.constraints, *sizes.constraints, sizes.cost <= 1e5]
        best = cp.Problem(cp.Maximize(earned / 1e5), constraints).solve(cp.CLARABEL)
        assert best - 1e-5 <= bound <= best + 0.005


def test_a_battery_appears_once_its_price_has_fallen_as_far_as_the_duals_say():
    def plan(fall):
        costs = {
            "reserve_eur_per_mwh": 2,
            "energy_eur_per_kwh": 280 * (1 - fall),
            "converter_eur_per_kva": 80 * (1 - fall),
        }
        return planned(sunny(sun=2, costs=costs, storage={"min_converter_mva": 0}))[0]

    fall = plan(0).price_fall.min()
    assert 0.1 < fall < 0.9
    assert plan(fall - 0.02).operation.sites.empty
    assert len(plan(fall + 0.02).operation.sites)


def test_the_schedule_equals_runopp():
    net = pn.case9()
    net.ext_grid["controllable"] = True
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    output = make_case(net, hours(base=1)).schedule.plant_mva[0].real
    pp.runopp(net, numba=False)
    np.testing.assert_allclose(output, [*net.res_ext_grid.p_mw, *net.res_gen.p_mw], atol=0.05)


def test_a_perfect_forecast_on_an_unstressed_grid_needs_next_to_no_reserve():
    case = make_case(benchmark_network(), 0.7 + 0.1 * SUN, 0.1 * SUN, storage={"candidates": []})
    plan, own = planned(case)
    assert plan.status == "optimal"
    assert own["reserve_mwh_per_year"] / 8760 < 0.01
