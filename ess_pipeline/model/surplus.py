"""Steps and days in which the plants' lowest output exceeds the demand.

Wasting energy in the grid or in converters would then lessen a broken limit. No operator plans so, and the solver would
chase the highest losses. So where the limit must break anyway, waste is priced to gain nothing.
"""

import numpy as np

from ess_pipeline.model.costs import losses_in_grid_mw
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem


def surplus_mw(problem: Problem, operation: Operation) -> np.ndarray:
    """[step]: what is left with every plant at its lowest and all else curtailed that may be; -inf with no lowest."""
    lowest_mw = problem.network.plants.min_p_mw.fillna(-np.inf).sum()
    left_mw = (
        lowest_mw
        + problem.injection_mva.real.sum(axis=1)
        - problem.curtailable_mw[:, problem.curtailable_nodes].sum(axis=1)
    )
    return left_mw - losses_in_grid_mw(problem, operation) if left_mw.max() > 0 else left_mw


def whole_period_mwh(problem: Problem, left_mw: np.ndarray) -> np.ndarray:
    """[step]: its period's net surplus, which no storage can take if the period ends as it began."""
    return problem.step_hours * np.bincount(problem.period_index, left_mw)[problem.period_index]


def is_unavoidable(problem: Problem, operation: Operation, left_mw: np.ndarray, most_mwh: float | None) -> np.ndarray:
    """[step]: with the operation's sites, which in sizing may grow to `most_mwh` in all. `left_mw` is its surplus."""
    if operation.sites.empty:
        return left_mw > 0
    beyond_cells = np.isinf(problem.closing_eur) & (whole_period_mwh(problem, left_mw) > 0)
    if most_mwh is None:
        return beyond_cells | (left_mw > operation.sites.converter_mva.sum())
    spell = np.cumsum((left_mw <= 0) | (np.diff(problem.period_index, prepend=-1) > 0))
    return beyond_cells | (left_mw > 0) & (problem.step_hours * np.bincount(spell, left_mw.clip(0))[spell] > most_mwh)
