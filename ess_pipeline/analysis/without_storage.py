"""The planned days with nothing built: at the study's limits, or else at limits that are just wide enough."""

from dataclasses import dataclass, replace

import pandas as pd

from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.diagnosis import diagnose, sentence, widened
from ess_pipeline.planning.dispatch import dispatch
from ess_pipeline.planning.timeline import Year
from ess_pipeline.planning.violations import UNSOLVED, dated
from ess_pipeline.solver.loop import cold_start, solve
from ess_pipeline.solver.state import Method
from ess_pipeline.study import Study


@dataclass(frozen=True)
class NoStorage:
    #: At the study's limits, violating them as little as it can.
    least_violating: Operation
    #: At the study's limits where it is `feasible`, else at wider ones. None where it did not converge.
    operation: Operation | None
    feasible: bool | None
    message: str


def compare_without_storage(study: Study, year: Year, days: pd.DataFrame, threads: int = 1) -> NoStorage:
    """By the study's own method."""
    case, days = replace(year.case, study=study), days[["date", "days_per_year"]]
    best = take(year.without.operation, case.rows(days))
    found = year.without.violations[year.without.violations.date.isin(days.date)]
    if study.method == "linear":
        best, found = _linear(case, days)
    if (found.kind == UNSOLVED).any():
        return NoStorage(best, None, None, "The operation without storage did not converge.")
    if found.empty:
        return NoStorage(best, best, True, "Without storage, every limit can be kept.")
    network, wider = widened(case.network, study.limits, found)
    case = replace(case, study=study.model_copy(update={"limits": wider}), network=network)
    if study.method == "linear":
        operation, left = _linear(case, days)
    else:
        operation, left = (result := dispatch(case, days, best, threads)).operation, result.violations
    message = f"Without storage, {sentence(diagnose(found, year.case.network, study.limits))}."
    return NoStorage(best, None if (left.kind == UNSOLVED).any() else operation, False, message)


def _linear(case: Case, days: pd.DataFrame) -> tuple[Operation, pd.DataFrame]:
    problem = case.problem(days)
    solution = solve(cold_start([problem], [case.as_scheduled(problem)], method=Method.LINEAR))
    (attempt,) = solution.attempts
    found = attempt.violations if solution.converged else pd.DataFrame({"step": [0], "kind": UNSOLVED})
    return attempt.operation, dated(found, case.steps(days))
