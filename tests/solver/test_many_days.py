"""Many days: the sample, and the start from steps that are alike."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from test_properties import SUN, forked
from two_buses import make_case, posed

from ess_pipeline.model.ac import in_ac
from ess_pipeline.planning.schedule import make_schedule
from ess_pipeline.solver import loop
from ess_pipeline.solver.sample import sample_steps

pytestmark = pytest.mark.slow


def weeks(net, days):
    random = np.random.default_rng(0)
    pv = np.outer(np.linspace(4, 7, days), SUN).ravel()
    load = 1 + random.normal(0, 0.2, len(pv))
    return make_case(net, load, pv, np.ones(len(pv)), limits={"voltage_max_pu": 1.03}, storage={"candidates": [2, 4]})


def test_the_sample_grows_with_the_days_and_keeps_their_weight_and_the_worst():
    problem, start = posed(weeks(forked(), 48))
    small, _ = sample_steps(problem, in_ac(problem, start)[0])
    assert 5 <= len(set(small.day)) <= 6
    assert problem.day[-1] in small.day
    assert small.weight.sum() == approx(problem.weight.sum())


def test_hours_that_start_from_like_ones_end_at_the_same_schedule_in_fewer_solves(tune, monkeypatch):
    net = forked()
    pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=3, min_q_mvar=-1, max_q_mvar=1)
    pp.create_poly_cost(net, 0, "gen", cp1_eur_per_mw=10, cp2_eur_per_mw2=20)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=50)
    case, solved, plain = weeks(net, 40), [], loop.make_move
    monkeypatch.setattr(
        loop, "make_move", lambda starts, *rest: solved.append(starts[0].problem.steps) or plain(starts, *rest)
    )
    alone, hours_alone = make_schedule(case.study, case.network, case.profiles), sum(solved)
    tune(examples_from_days=40)
    solved.clear()
    by_example = make_schedule(case.study, case.network, case.profiles)
    assert by_example.steps.converged.all() and len(by_example.violations) == len(alone.violations)
    assert by_example.plant_mva.real == approx(alone.plant_mva.real, abs=0.01)
    assert sum(solved) < 0.8 * hours_alone
