"""Many days: the sample, and mending a settled plan day by day."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from test_properties import SUN, forked
from two_buses import make_case, planned, scenarios_of

from benchmarks.cases import replay
from ess_pipeline.model.ac import in_ac
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.schedule import make_schedule
from ess_pipeline.solver import loop, sizing
from ess_pipeline.solver.loop import cold_start, solve
from ess_pipeline.solver.mending import mended
from ess_pipeline.solver.sample import sample_hours

pytestmark = pytest.mark.slow


def weeks(net, days):
    random = np.random.default_rng(0)
    pv = np.outer(np.linspace(4, 7, days), SUN).ravel()
    load = 1 + random.normal(0, 0.2, len(pv))
    return make_case(net, load, pv, np.ones(len(pv)), limits={"voltage_max_pu": 1.03}, storage={"candidates": [2, 4]})


def posed(case):
    problem, start = case.pose(scenarios_of(case).days)
    return problem.sizing(candidate_table(case.study, case.network)), start


def test_the_sample_grows_with_the_days_and_keeps_their_weight_and_the_worst():
    problem, start = posed(weeks(forked(), 48))
    small, _ = sample_hours(problem, in_ac(problem, start)[0])
    assert 5 <= len(set(small.day)) <= 6
    assert problem.day[-1] in small.day
    assert small.weight.sum() == approx(problem.weight.sum())


@pytest.fixture(scope="module")
def week():
    net = forked()
    return net, weeks(net, 7)


def test_mending_costs_what_more_solves_of_all_days_do(week, monkeypatch):
    net, case = week
    plan, own = planned(case)
    assert replay(net, case, plan).findings == []
    assert plan.history.total_cost_eur.iloc[-1] == approx(own["total_cost_eur"])
    monkeypatch.setattr(sizing, "mended", lambda *_: None)
    assert own["total_cost_eur"] == approx(planned(case)[1]["total_cost_eur"], rel=3e-4)


def test_sizes_grow_for_a_day_that_needs_it_unless_that_costs_too_much(week):
    problem, start = posed(week[1].changed(costs={"reserve_eur_per_mwh": 2}))
    best = solve(problem, cold_start(problem, start))
    sites = best.operation.sites
    short = replace(
        best.trial,
        operation=replace(best.operation, sites=sites.assign(converter_mva=0.95 * sites.converter_mva)),
        error=np.full(problem.hours, 2.0),
    )
    true = mended(problem, replace(best, trial=short), 1).trial
    assert true.operation.sites.converter_mva.to_numpy() == approx(sites.converter_mva.to_numpy(), rel=2e-3)
    assert true.record["voltage_violation_pu"] < 4e-5
    assert mended(problem, replace(best, trial=replace(short, merit_eur=0.99 * short.merit_eur)), 1) is None


def test_hours_that_start_from_like_ones_end_at_the_same_schedule_in_fewer_solves(tune, monkeypatch):
    net = forked()
    pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=3, min_q_mvar=-1, max_q_mvar=1)
    pp.create_poly_cost(net, 0, "gen", cp1_eur_per_mw=10, cp2_eur_per_mw2=20)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=50)
    case, solved, plain = weeks(net, 40), [], loop.take_step
    monkeypatch.setattr(loop, "take_step", lambda problem, *rest: solved.append(problem.hours) or plain(problem, *rest))
    alone, hours_alone = make_schedule(case.study, case.network, case.profiles), sum(solved)
    tune(examples_from_days=40)
    solved.clear()
    by_example = make_schedule(case.study, case.network, case.profiles)
    assert by_example.hours.converged.all() and len(by_example.violations) == len(alone.violations)
    assert by_example.plant_mva.real == approx(alone.plant_mva.real, abs=0.01)
    assert sum(solved) < 0.8 * hours_alone
