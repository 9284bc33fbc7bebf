"""The stopping rule, on made-up trials."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ess_pipeline.solver.admm import Admm
from ess_pipeline.solver.state import Method
from ess_pipeline.solver.stopping import Goal, is_reached, only_truth_is_left
from ess_pipeline.solver.trial import Trial

ONE_PROGRAM, BLOCKS = Admm([]), Admm([1, 2])
DONE = Trial(None, [], np.zeros(2), np.zeros(2), np.zeros(2, bool), None, 0, 0, np.zeros(2), 1e6, 1e6, record={})


def reached(goal=Goal.EXACT, admm=ONE_PROGRAM, method=Method.AC, last_violation_mw=0, **changes):
    state = SimpleNamespace(method=method, last_violation_mw=last_violation_mw)
    return is_reached(goal, replace(DONE, **changes), state, admm)


def test_a_schedule_need_only_be_true_and_nearly_settled():
    assert reached(Goal.TRUE, predicted_decrease=1e-3)
    assert not reached(Goal.TRUE, error=np.array([0, 1.5])) and not reached(Goal.TRUE, predicted_decrease=1e-2)


@pytest.mark.parametrize(
    ("changes", "exact", "rough"),
    [
        ({}, True, True),
        ({"predicted_decrease": 1e-3}, False, True),
        ({"predicted_decrease": 1e-2}, False, False),
        ({"error": np.array([0, 1.5])}, False, True),
        ({"error": np.array([0, np.inf]), "rejected": np.array([False, True])}, False, False),
        ({"violation_mw": np.array([0, 3.0])}, True, True),
    ],
)
def test_an_exact_plan_is_settled_and_true_and_a_rough_one_only_near(changes, exact, rough):
    assert (reached(**changes), reached(Goal.ROUGH, **changes)) == (exact, rough)


def test_a_linear_model_keeps_its_own_limits_even_as_a_start():
    assert not reached(Goal.ROUGH, method=Method.LINEAR, error=np.array([0, 1.5]))


def test_blocks_must_agree():
    violation_mw = np.array([0, 3.0])
    assert reached(admm=BLOCKS)
    assert not reached(admm=BLOCKS, violation_mw=violation_mw)
    assert reached(admm=BLOCKS, violation_mw=violation_mw, last_violation_mw=1.01 * violation_mw)
    assert not reached(admm=replace(BLOCKS, need_voltage=frozenset([1])))
    assert not reached(admm=replace(BLOCKS, settled_eur=0.99e6))


def test_mending_is_for_one_settled_program_that_keeps_its_limits():
    untrue = replace(DONE, error=np.array([0, 5.0]))
    assert only_truth_is_left(untrue, ONE_PROGRAM)
    assert not only_truth_is_left(untrue, BLOCKS)
    assert not only_truth_is_left(replace(untrue, violation_mw=np.ones(2)), ONE_PROGRAM)
