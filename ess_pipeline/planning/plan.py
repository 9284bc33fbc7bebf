"""A study's plan on its scenarios, or the reason why there is none."""

import time
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.model.limits import all_limits
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.plant_limits import OUTPUT_KINDS
from ess_pipeline.model.problem import take
from ess_pipeline.model.surplus import whole_day_mwh
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import candidate_table, fixed_sites
from ess_pipeline.planning.diagnosis import diagnose, sentence
from ess_pipeline.planning.dispatch import dispatch
from ess_pipeline.planning.duals import Duals, duals_of
from ess_pipeline.planning.schedule import dated, with_dates
from ess_pipeline.planning.scheduled_sizing import size_with_schedule
from ess_pipeline.planning.why import price_fall, what_sets_sizes
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.sizing import least_violating
from ess_pipeline.solver.trial import record_of
from ess_pipeline.study import Study


@dataclass(frozen=True)
class Plan:
    #: optimal, infeasible or not_converged.
    status: str
    scenarios: Scenarios
    #: With no plan, the least-violating operation or the last iterate.
    operation: Operation
    #: The bus at each node that may have a battery.
    bus_of_node: pd.Series
    #: Why there is no plan, as a sentence and as `diagnosis.diagnose` gives it; and the dates that are the cause.
    reason: str = ""
    diagnosis: list[dict[str, object]] = field(default_factory=list)
    violations: pd.DataFrame | None = None
    history: pd.DataFrame | None = None
    seconds: float = 0.0
    lower_bound_eur: float | None = None
    why: pd.DataFrame | None = None
    price_fall: pd.Series | None = None
    #: The sizes are those of all measured days. See `fit.py`.
    is_fitted: bool = False
    #: Of its sizing, on the days that it then had.
    duals: Duals | None = None

    def with_operation(self, case: Case, operation: Operation) -> "Plan":
        """Another operation of its days that holds. The history ends with it, and the bound moves with the cost."""
        if self.history is None:
            return replace(self, operation=operation)
        problem = case.pose(self.scenarios.days)[0]
        record = record_of(problem, operation, all_limits(problem))
        history = pd.concat([self.history, pd.DataFrame([record])], ignore_index=True)
        lower_by_eur = min(history.total_cost_eur.diff().iloc[-1], 0)
        bound_eur = None if self.lower_bound_eur is None else self.lower_bound_eur + lower_by_eur
        return replace(self, operation=operation, history=history, lower_bound_eur=bound_eur)

    def is_operable(self, study: Study) -> bool:
        """Whether there are sizes to export and check. A user's own are, even if they break limits."""
        given = study.storage.fixed is not None and self.violations is not None
        return self.status == "optimal" or given


def make_plan(
    case: Case,
    scenarios: Scenarios,
    points: list[Linearisation] | None = None,
    start: Operation | None = None,
    threads: int = 1,
) -> Plan:
    """Size the batteries, or operate those of `storage.fixed`. `start` is an earlier plan's operation on these days."""
    began = time.perf_counter()
    plan = _unscheduled(case, scenarios)
    if plan is None and case.study.storage.fixed is not None:
        plan = _fixed(case, scenarios, threads)
    return replace(plan or _sized(case, scenarios, points, start, threads), seconds=time.perf_counter() - began)


def _unscheduled(case: Case, scenarios: Scenarios) -> Plan | None:
    """No plan can mend a schedule in which the plants cannot meet the forecast. A surplus is left to storage."""
    days = scenarios.days
    schedule, nothing = case.schedule.on(list(days.date)), pd.Series(dtype=int)
    if len(open_dates := schedule.hours.date[~schedule.hours.converged]):
        reason = f"The day-ahead schedule did not converge on {open_dates.iloc[0]}."
        return Plan("not_converged", scenarios, case.pose(days)[1], nothing, reason)
    broken = schedule.violations
    broken = broken[broken.kind.isin(OUTPUT_KINDS) & broken.date.isin(days.date[days.role == "typical"])]
    if broken.empty:
        return None
    diagnosis = diagnose(broken, case.network, case.study.limits)
    reason = f"There is no day-ahead schedule: {sentence(diagnosis, hours=True)}."
    return Plan("infeasible", scenarios, case.pose(days)[1], nothing, reason, diagnosis)


def _fixed(case: Case, scenarios: Scenarios, threads: int) -> Plan:
    sites, bus_of_node = fixed_sites(case.study, case.network)
    problem, start = case.pose(scenarios.days)
    start, task = start.with_sites(sites), "Operating the given batteries"
    if case.study.schedules_storage:
        operation, converged = dispatch(case, scenarios.days, start, threads, task)
    else:
        operation, converged = operate(problem, start, threads, task)
    plan = Plan("optimal", scenarios, operation, bus_of_node)
    if not converged.all():
        return replace(
            plan, status="not_converged", reason=f"The operation of {problem.day[~converged][0]} did not converge."
        )
    found = dated(problem, operation, case.hours(scenarios.days))
    if found.empty:
        return plan
    levelled, _ = operate(replace(problem, least_widening=True), operation, threads)
    return _infeasible(
        case, plan, "With the given batteries", found, dated(problem, levelled, case.hours(scenarios.days))
    )


def _sized(
    case: Case, scenarios: Scenarios, points: list[Linearisation] | None, start: Operation | None, threads: int
) -> Plan:
    candidates, hours = candidate_table(case.study, case.network), case.hours(scenarios.days)
    problem, scheduled = case.pose(scenarios.days)
    if (left_mwh := whole_day_mwh(problem, scheduled)).max() > 0:
        return _overfed(Plan("infeasible", scenarios, scheduled, candidates.bus), hours, left_mwh, case.study)
    found = size_with_schedule(case, scenarios.days, problem.sizing(candidates), start or scheduled, points, threads)
    problem, sized, solution = found.problem, found.sized, found.sized.solution
    plan = Plan("optimal", scenarios, found.operation, candidates.bus, history=pd.DataFrame(sized.history))
    plan = replace(plan, duals=duals_of(solution))
    if not solution.converged:
        reason = f"The plan had not settled after {len(sized.history)} solves, so its figures are no answer."
        return replace(plan, status="not_converged", reason=reason)
    if len(solution.violations):
        most = case.study.storage.max_sites
        means = (
            "Whatever storage is built at the candidates"
            if most is None
            else f"With the best {most} sites that the search found"
        )
        left, levelled = (with_dates(each, hours) for each in (solution.violations, least_violating(problem, solution)))
        return _infeasible(case, plan, means if len(candidates) else "Without storage", left, levelled)
    explained = {"why": what_sets_sizes(problem, solution.step), "price_fall": price_fall(problem, solution.step)}
    plan = replace(plan, lower_bound_eur=sized.lower_bound_eur, **explained)
    return plan.with_operation(case, found.operation) if case.study.schedules_storage else plan


def _overfed(plan: Plan, hours: pd.DataFrame, left_mwh: np.ndarray, study: Study) -> Plan:
    dates = hours.date[left_mwh > 0].unique()
    most_mwh = left_mwh.max()
    reason = (
        f"The plants' lowest output exceeds the whole day's demand on {some(dates)}, by up to {round(most_mwh, 2):,g} "
        f"MWh, and storage ends each day as it began. Lower the plants' min_p_mw by over {round(most_mwh / 23, 3):,g} "
        "MW in all"
    )
    may_cut = study.costs.curtailment_eur_per_mwh is not None
    return replace(
        plan,
        reason=reason + ("." if may_cut else ", or allow curtailment with costs.curtailment_eur_per_mwh."),
        violations=hours.loc[left_mwh > 0, ["date", "step"]],
    )


def _infeasible(case: Case, plan: Plan, means: str, found: pd.DataFrame, levelled: pd.DataFrame) -> Plan:
    diagnosis = diagnose(found, case.network, case.study.limits, levelled)
    reason = f"{means}, {sentence(diagnosis, hours=True)}."
    return replace(plan, status="infeasible", reason=reason, diagnosis=diagnosis, violations=found)


def on_days(case: Case, operation: Operation, its_days: pd.DataFrame, days: pd.DataFrame) -> Operation:
    """The part of an operation of `its_days` that lies on `days`."""
    own, wanted = (pd.Index(case.hours(each).time) for each in (its_days, days))
    return take(operation, own.get_indexer(wanted))
