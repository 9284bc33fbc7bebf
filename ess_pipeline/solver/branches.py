"""The power-factor limit is not convex. A substation that exports may just miss it, and yet keep it by importing.

So a step that breaks any limit while that one binds makes a move on each of the other branches before it may end.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ess_pipeline.model.limit import Limit
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem
from ess_pipeline.model.sizes import may_store
from ess_pipeline.solver.state import IterationState, Method
from ess_pipeline.solver.tuning import TUNING

OTHER_BRANCHES = 2


def on_branches(limits: list[Limit], state: IterationState) -> list[Limit]:
    """As the next move has them."""
    later = state.other_branches * state.is_on_other_branch
    return [
        replace(each, applies=partial(each.applies_on, later)) if each.applies_on and later.any() else each
        for each in limits
    ]


def has_other_branch(problem: Problem, operation: Operation, state: IterationState, is_stuck: np.ndarray) -> np.ndarray:
    """[step]: it `is_stuck` on its branch, and has another left. Only cells and curtailment can take it there."""
    moves_power = may_store(problem.study.storage, operation.sites).any() or len(problem.curtailable_nodes) > 0
    return is_stuck & (state.other_branches < OTHER_BRANCHES) & (moves_power and state.method is Method.AC)


def trying(state: IterationState, steps: np.ndarray) -> IterationState:
    """With the next branch in those `steps`. What was learnt on the last one says nothing of it."""
    return replace(
        state,
        other_branches=state.other_branches + steps,
        is_on_other_branch=steps,
        proximal_weight=np.where(steps, TUNING.first_proximal_weight, state.proximal_weight),
        unreliable_duals=state.unreliable_duals | steps,
    )
