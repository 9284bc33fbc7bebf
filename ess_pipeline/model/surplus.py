"""Hours and days in which the plants' lowest output exceeds the demand.

Wasting energy in the grid or in converters would then lessen a broken limit. No operator plans so, and the solver would
chase the highest losses. So where the limit must break anyway, waste is priced to gain nothing.
"""

import numpy as np

from ess_pipeline.model.costs import losses_in_grid_mw
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import HourByHour, Problem, Sizing


def surplus_mw(problem: Problem, operation: Operation) -> np.ndarray:
    """[hour]: what is left with every plant at its lowest and all else curtailed that may be; -inf with no lowest."""
    lowest_mw = problem.network.plants.min_p_mw.fillna(-np.inf).sum()
    left_mw = (
        lowest_mw
        + problem.injection_mva.real.sum(axis=1)
        - problem.curtailable_mw[:, problem.curtailable_nodes].sum(axis=1)
    )
    return left_mw - losses_in_grid_mw(problem, operation) if left_mw.max() > 0 else left_mw


def whole_day_mwh(problem: Problem, operation: Operation) -> np.ndarray:
    """[hour]: its day's net surplus, which no storage can take, since it ends the day as it began."""
    return np.bincount(problem.day_index, surplus_mw(problem, operation))[problem.day_index]


def is_unavoidable(problem: Problem, operation: Operation) -> np.ndarray:
    """[hour]: with the operation's sites."""
    if operation.sites.empty:
        return surplus_mw(problem, operation) > 0
    if isinstance(problem, Sizing):
        return np.zeros(problem.hours, bool)
    beyond_converters = surplus_mw(problem, operation) > operation.sites.converter_mva.sum()
    if isinstance(problem, HourByHour):
        return beyond_converters
    return beyond_converters | (whole_day_mwh(problem, operation) > 0)
