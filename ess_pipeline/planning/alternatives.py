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


@dataclass(frozen=True)
class NoStorage:
    #: At the study's limits, violating them as little as it can.
    least_violating: Operation
    violations: pd.DataFrame
    #: At the study's limits where it is `feasible`, else at wider ones. None where it did not converge.
    operation: Operation | None
    feasible: bool | None
    message: str


def compare_without_storage(
    case: Case, days: pd.DataFrame, start: Operation | None = None, threads: int = 1
) -> NoStorage:
    """By the study's own method. `start` is the operation of those days from the year without storage, if at hand."""
    (problem, scheduled), hours, limits = case.pose(days), case.hours(days), case.study.limits

    def operated(own: Case, begin: Operation) -> tuple[Operation, pd.DataFrame | None]:
        own_problem = replace(problem, study=own.study, network=own.network)
        if case.study.method == "linear":
            solution = solve(own_problem, cold_start(own_problem, scheduled, Method.LINEAR))
            return solution.operation, with_dates(solution.violations, hours) if solution.converged else None
        operation, converged = dispatch(own, days, begin, threads)
        return operation, dated(own_problem, operation, hours) if converged.all() else None

    best, found = operated(case, start or scheduled)
    if found is None:
        return NoStorage(
            best, dated(problem, best, hours), None, None, "The operation without storage did not converge."
        )
    if found.empty:
        return NoStorage(best, found, best, True, "Without storage, every limit can be kept.")
    network, wider = widened(case.network, limits, found)
    operation, left = operated(replace(case.changed(limits=wider), network=network), best)
    message = f"Without storage, {sentence(diagnose(found, case.network, limits))}."
    return NoStorage(best, found, None if left is None else operation, False, message)
