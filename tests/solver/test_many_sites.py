"""What makes many sites and many hours quick must not change the answer."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from marks import thorough
from pytest import approx
from test_properties import sunny
from two_buses import feeder, hours, make_case, planned, posed

from benchmarks.cases import replay
from ess_pipeline.model import controls
from ess_pipeline.model.costs import step_costs
from ess_pipeline.model.operation import site_table
from ess_pipeline.solver import batches, column_generation
from ess_pipeline.solver.loop import cold_start, solve


def test_sparse_equations_give_the_plan_and_the_reasons_of_dense_sensitivities(monkeypatch):
    case = sunny()
    dense, dense_totals = planned(case)
    monkeypatch.setattr(controls, "_has_many_controls", lambda *_: True)
    sparse, sparse_totals = planned(case)
    assert sparse_totals["total_cost_eur"] == approx(dense_totals["total_cost_eur"], rel=1e-3)
    assert sparse.operation.sizes.sum(axis=0) == approx(dense.operation.sizes.sum(axis=0), rel=0.02)
    assert all(plan.why.limit.str.startswith("the voltage limit").any() for plan in (sparse, dense))


def comb(laterals):
    """Each lateral's reactive load takes its end under the lowest voltage."""
    net = feeder(20, ohm=0.05)
    for number in range(laterals):
        end = pp.create_bus(net, 20)
        pp.create_line_from_parameters(net, 1, end, 1 + 0.02 * number, 4, 12, 0, 1)
        pp.create_load(net, end, 0.5, 2)
    return net


@pytest.mark.slow
@thorough
def test_sites_without_cells_cost_what_sites_that_may_have_them_do(monkeypatch):
    net = comb(12)
    load = 0.9 + 0.1 * np.sin(np.arange(24))
    case = make_case(
        net, load, load_forecast=hours(base=0.9), schedule="without_storage", costs={"energy_eur_per_kwh": 3000}
    )
    plan, own = planned(case)
    assert replay(net, case, plan).findings == []
    assert len(plan.operation.sites) >= 12 > (plan.operation.sites.energy_mwh > 0).sum()
    monkeypatch.setattr(column_generation.ColumnGeneration, "_with_cells", lambda _, sites, *__: sites)
    monkeypatch.setattr(column_generation.ColumnGeneration, "_first_cells", lambda _, new, *__: new)
    assert own["total_cost_eur"] == approx(planned(case)[1]["total_cost_eur"], rel=2e-3)


@pytest.mark.parametrize("sites", [site_table(), site_table([2, 4], [2, 4], 3.0, 2.0)], ids=["hours", "days"])
def test_what_leaves_its_batch_early_costs_what_it_does_when_all_are_solved_to_the_end(sites):
    case = sunny(days=3)
    problem, start = posed(case)
    problem = replace(problem, injection_mva=problem.injection_mva * np.repeat([0.3, 0.7, 1.0], 24)[:, None])
    early, converged, *_ = batches.operate(problem, start.with_sites(sites))
    together = solve(cold_start([problem], [start.with_sites(sites)])).attempts[0].operation
    assert converged.all()
    daily_eur = [step_costs(problem, each).sum(axis=1).groupby(problem.day).sum() for each in (early, together)]
    assert daily_eur[0].to_numpy() == approx(daily_eur[1].to_numpy(), rel=1e-3)
