"""The plan to compare with: no storage, at the study's limits or else at the narrowest that it can keep."""

from dataclasses import dataclass, replace

import pandas as pd

from ess_pipeline.model.operation import Operation
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.diagnosis import diagnose, sentence, widened
from ess_pipeline.planning.dispatch import dispatch
from ess_pipeline.planning.schedule import dated, with_dates
from ess_pipeline.solver.loop import cold_start, solve
from ess_pipeline.solver.state import Method
from ess_pipeline.study.model import Limits


@dataclass(frozen=True)
class NoStorage:
    #: At the study's limits, violating them as little as it can.
    least_violating: Operation
    violations: pd.DataFrame
    #: At `limits`: the study's where it is `feasible`, else wider ones. None where it did not converge.
    operation: Operation | None
    limits: Limits
    feasible: bool | None
    message: str


def compare_without_storage(
    case: Case, days: pd.DataFrame, start: Operation | None = None, threads: int = 1
) -> NoStorage:
    """By the study's own method. `start` is the operation of those days from the year without storage, if at hand."""
    (problem, scheduled), hours, limits = case.pose(days), case.hours(days), case.study.limits

    def operated(own: Case, begin: Operation) -> tuple[Operation, pd.DataFrame | None]:
        own_problem = replace(problem, study=own.study)
        if case.study.method == "linear":
            solution = solve(own_problem, cold_start(own_problem, scheduled, Method.LINEAR))
            return solution.operation, with_dates(solution.violations, hours) if solution.converged else None
        operation, converged = dispatch(own, days, begin, threads)
        return operation, dated(own_problem, operation, hours) if converged.all() else None

    best, found = operated(case, start or scheduled)
    if found is None:
        return NoStorage(
            best, dated(problem, best, hours), None, limits, None, "The operation without storage did not converge."
        )
    if found.empty:
        return NoStorage(best, found, best, limits, True, "Without storage, every limit can be kept.")
    wider = widened(limits, found)
    operation, left = operated(case.changed(limits=wider), best)
    message = f"Without storage, {sentence(diagnose(found, limits))}."
    return NoStorage(best, found, None if left is None else operation, wider, False, message)
