"""Column generation for curtailment. Of many plants, only the few that relieve a limit best are ever curtailed, and a
cone program with those alone is many times smaller."""

import numpy as np

from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, Problem
from ess_pipeline.solver.tuning import TUNING


def first_in_play(problem: Problem, start: Operation) -> np.ndarray:
    """[step, curtailable node]: all if they are few, or may be curtailed for other ends. Else those that are now."""
    if isinstance(problem, Operating) and len(problem.curtailable_nodes) > TUNING.few_curtailable:
        may_earn = (problem.prices.curtailment or 0) <= problem.prices.down.max()
        if not (may_earn or len(problem.inverter_nodes)):
            return start.curtailed_mw > TUNING.least_curtailed_mw
    return np.ones(start.curtailed_mw.shape, bool)


def entering(
    problem: Problem,
    operation: Operation,
    values: np.ndarray,
    penalty: float,
    violation_mw: np.ndarray,
    in_play: np.ndarray,
) -> np.ndarray:
    """[step, curtailable node]: where the nodal `values` say that it pays. `violation_mw` [step] costs the `penalty`.

    Those that gain most enter, until they could end the violations, or else replace what now keeps the limits.
    """
    found, nodes = np.zeros_like(in_play), problem.curtailable_nodes
    if not isinstance(problem, Operating) or in_play.any(axis=0).all():
        return found
    price_eur, available_mw = (
        (problem.prices.curtailment or 0) * problem.weight[:, None],
        problem.curtailable_mw[:, nodes],
    )
    gain_eur = -values[:, nodes].real - (1 + TUNING.curtailment_margin) * price_eur
    pays = (gain_eur > TUNING.dual_noise * penalty) & (available_mw > TUNING.least_curtailed_mw) & ~in_play.any(axis=0)
    replaced_mw = operation.curtailed_mw.sum(axis=1) + np.abs(operation.battery_mva.real).sum(axis=1)
    is_violated = violation_mw > 0
    order = np.argsort(-gain_eur, axis=1)
    offered = np.take_along_axis(pays * available_mw * np.where(is_violated[:, None], gain_eur, 1), order, axis=1)
    enough = TUNING.curtailment_cover * np.where(is_violated, penalty * violation_mw, replaced_mw)
    np.put_along_axis(found, order, offered.cumsum(axis=1) - offered <= enough[:, None], axis=1)
    return found & pays
