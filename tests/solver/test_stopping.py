"""The stopping rule, on made-up trials."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ess_pipeline.solver.admm import Admm
from ess_pipeline.solver.column_generation import _TailingOff
from ess_pipeline.solver.state import Method
from ess_pipeline.solver.stopping import Goal, is_reached
from ess_pipeline.solver.trial import Progress, Trial

ONE_PROGRAM, BLOCKS = Admm([]), Admm([1, 2])
ZERO = np.zeros(2)
DONE = Trial(
    None, [], ZERO, ZERO, *np.zeros((4, 2), bool), np.zeros((2, 0), bool), None, None, ZERO, ZERO, 1e6, 0, 1e6, 0, {}
)


def reached(goal=Goal.EXACT, admm=ONE_PROGRAM, method=Method.AC, last_violation_mw=0, proven=(True, True), **changes):
    state = SimpleNamespace(method=method, last_violation_mw=last_violation_mw)
    changes["decrease_eur"] = np.array([1e6 * changes.pop("predicted_decrease", 0), 0])
    return is_reached(goal, Progress([replace(DONE, **changes)], 0), state, admm, [np.array(proven)])


def test_a_step_that_will_be_operated_again_need_not_agree_with_ac():
    assert reached(error=np.array([0, 1.5]), proven=(True, False))
    assert not reached(error=np.array([1.5, 0]), proven=(True, False))


def test_a_schedule_need_only_be_true_and_nearly_settled():
    assert reached(Goal.FEASIBLE, predicted_decrease=1e-3)
    assert not reached(Goal.FEASIBLE, error=np.array([0, 1.5])) and not reached(Goal.FEASIBLE, predicted_decrease=1e-2)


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


@pytest.mark.parametrize(("merit_eur", "opens"), [(1.01e6, False), (1.1e6, True)])
def test_sites_may_enter_again_after_a_dear_move(merit_eur, opens):
    tailing_off = _TailingOff(0.05)
    moves = (Progress([replace(DONE, running_eur=each)], 0) for each in (1e6, 1e6, merit_eur, merit_eur, merit_eur))
    assert [not tailing_off.has_ended(each, 1e6, 0) for each in moves] == [True, False, opens, opens, False]
