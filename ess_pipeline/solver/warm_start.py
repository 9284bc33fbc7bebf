"""A year has many steps that are alike. So a few days are solved first, and the others start from what those did."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ess_pipeline.model.operation import BY_STEP, Operation, with_steps
from ess_pipeline.model.problem import Problem, take
from ess_pipeline.solver.batches import Solved, operate, unpriced
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.tuning import TUNING


def operate_by_example(
    problem: Problem, start: Operation, threads: int = 1, task: str = "", goal: Goal = Goal.EXACT, most_solves: int = 0
) -> Solved:
    """As `batches.operate`, where a step's best operation follows from its own injections."""
    if problem.days < TUNING.examples_from_days:
        return operate(problem, start, threads, task, goal, most_solves)
    is_example = problem.day_index % TUNING.days_per_example == 0
    first, rest = np.flatnonzero(is_example), np.flatnonzero(~is_example)
    converged = np.zeros(problem.steps, bool)
    examples, converged[first], *_ = operate(take(problem, first), take(start, first), threads, "", goal, most_solves)
    guess = take(start, rest)
    if len(good := np.flatnonzero(converged[first])) > len(first) / 2:
        near, weights = _nearest(problem.injection_mva[first[good]], problem.injection_mva[rest])
        mixed: dict[str, Any] = {name: _mixed(getattr(examples, name)[good], near, weights) for name in BY_STEP}
        guess = replace(guess, **mixed)
    others, converged[rest], *_ = operate(take(problem, rest), guess, threads, task, goal, most_solves)
    operation = with_steps(with_steps(start, first, examples), rest, others)
    return unpriced(operation, converged)


def _nearest(known_mva: np.ndarray, wanted_mva: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[wanted step, neighbour]: the nearest known steps, and weights with which they add up to about the wanted one."""
    both = np.vstack([known_mva, wanted_mva])
    both = np.hstack([both.real, both.imag])
    both = (both - both.mean(axis=0)) / (both.std(axis=0) + 1e-9)
    directions = np.linalg.svd(both[: len(known_mva)], full_matrices=False)[2][: TUNING.example_directions]
    known, wanted = np.split(both @ directions.T, [len(known_mva)])
    near = KDTree(known).query(wanted, TUNING.example_neighbours)[1]
    away = known[near] - wanted[:, None]
    gram = away @ away.swapaxes(1, 2)
    # The ridge favours the nearest, and keeps the weights small.
    ridge = TUNING.example_ridge * np.einsum("hii->hi", gram) + 1e-9
    weights = np.linalg.solve(gram + ridge[..., None] * np.eye(near.shape[1]), np.ones((*near.shape, 1)))[..., 0]
    return near, weights / weights.sum(axis=1, keepdims=True)


def _mixed(known: np.ndarray, near: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Within the known range, so that what is given stays exactly as it is, and what is at a bound stays there."""
    if np.iscomplexobj(known):
        return _mixed(known.real, near, weights) + 1j * _mixed(known.imag, near, weights)
    mixed = sum(weight[:, None] * known[at] for at, weight in zip(near.T, weights.T, strict=True))
    return np.clip(mixed, known.min(axis=0), known.max(axis=0))
