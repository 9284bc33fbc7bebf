"""Planning apart: the distribution operators first, each for its own limits, then the transmission operator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import Operation, site_table
from ess_pipeline.model.problem import Operating
from ess_pipeline.planning.case import Case, with_values
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.diagnosis import diagnose, sentence
from ess_pipeline.planning.fit import fit_to_year
from ess_pipeline.planning.plan import Plan, on_days
from ess_pipeline.planning.schedule import dated
from ess_pipeline.planning.scheduled_sizing import first_schedule, rescheduled
from ess_pipeline.planning.year import Checked
from ess_pipeline.scenarios.weights import Scenarios
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.sizing import roughly_resized, size
from ess_pipeline.solver.stopping import Goal

#: A distribution operator's running costs are only a tie-break beside its investment: they count with this share,
#: at these prices in EUR/MWh. Throughput is dearer than losses, so that no battery cycles to save any.
RUNNING_SHARE, LOSS_PRICE, THROUGHPUT_PRICE = 0.1, 1.0, 5.0
#: The transmission grid's limits still bound the voltage at the substations, but are too cheap to buy storage for.
TRANSMISSION_PRIORITY = 0.01

Operator = Callable[[Operating, Operation, np.ndarray], tuple[Operation, np.ndarray]]


@dataclass(frozen=True)
class Apart:
    #: On the joint plan's days. None if there is no such plan.
    operation: Operation | None
    bus_of_node: pd.Series
    message: str
    year: Checked | None = None


def compare_apart(case: Case, scenarios: Scenarios, without: Checked | None, threads: int = 1) -> Apart:
    """The separate plan for the joint plan's days. Given the year `without` storage, it goes through the year check."""
    plan = plan_apart(case, scenarios, threads=threads)
    if plan.status != "optimal":
        return Apart(None, plan.bus_of_node, plan.reason)
    message = (
        "Each distribution operator buys the least storage for its own limits; then the transmission operator buys."
    )
    if without is None:
        return Apart(plan.operation, plan.bus_of_node, message)
    resize = partial(plan_apart, case, threads=threads)
    checked = fit_to_year(case, plan, without, resize, threads, operate_apart, _refined_apart).year
    return Apart(on_days(case, checked.operation, checked.days, scenarios.days), plan.bus_of_node, message, checked)


def plan_apart(case: Case, scenarios: Scenarios, start: Operation | None = None, threads: int = 1) -> Plan:
    candidates = candidate_table(case.study, case.network)

    def buy(problem: Operating, start: Operation, own: np.ndarray) -> tuple[Operation, np.ndarray]:
        solution = size(problem.sizing(candidates[own[candidates.index]]), start, None, threads).solution
        return solution.operation, np.full(problem.hours, solution.converged)

    problem, scheduled = case.pose(scenarios.days)
    if case.study.schedules_storage:
        ahead = (start and start.day_ahead) or first_schedule(case, scenarios.days, candidates, threads)
        problem = problem.against(ahead.plant_mva.real)
    operation, converged = _in_turn(problem, start or scheduled, buy)
    plan, found = (
        Plan("optimal", scenarios, operation, candidates.bus),
        dated(problem, operation, case.hours(scenarios.days)),
    )
    if not converged.all():
        return replace(plan, status="not_converged", reason="Planning apart did not converge.")
    if len(found):
        reason = f"Planning apart, {sentence(diagnose(found, case.network, case.study.limits))}."
        return replace(plan, status="infeasible", reason=reason, violations=found)
    if not case.study.schedules_storage:
        return plan
    return replace(plan, operation=rescheduled(case, scenarios.days, operation, threads, operate_apart))


def operate_apart(
    problem: Operating, start: Operation, threads: int = 1, task: str = ""
) -> tuple[Operation, np.ndarray]:
    return _in_turn(problem, start, lambda own_problem, own_start, _: operate(own_problem, own_start, threads, task))


def _refined_apart(problem: Operating, start: Operation, candidates: pd.DataFrame) -> tuple[Operation, np.ndarray]:
    """The distribution operators' sizes stay, since their limits alone set them."""
    buses = problem.network.buses

    def act(own_problem: Operating, own_start: Operation, _: np.ndarray) -> tuple[Operation, np.ndarray]:
        if own_start.sites.node.isin(buses.node[buses.distribution]).all():
            return operate(own_problem, own_start, goal=Goal.ROUGH)
        return roughly_resized(own_problem, own_start, candidates)

    return _in_turn(problem, start, act)


def _in_turn(problem: Operating, start: Operation, act: Operator) -> tuple[Operation, np.ndarray]:
    buses, study, reserve = problem.network.buses, problem.study, problem.reserve
    below = np.isin(np.arange(problem.network.circuit.nodes), buses.node[buses.distribution])
    curtailment, free = study.costs.curtailment_eur_per_mwh, np.zeros_like(reserve.up_price)
    own_costs = {
        "throughput_eur_per_mwh": max(THROUGHPUT_PRICE, study.costs.throughput_eur_per_mwh / RUNNING_SHARE),
        "curtailment_eur_per_mwh": None if curtailment is None else curtailment / RUNNING_SHARE,
    }
    distribution = replace(
        problem,
        study=with_values(study, costs=own_costs),
        weight=RUNNING_SHARE * problem.weight,
        curtailable_mw=problem.curtailable_mw * below,
        pv_mw=problem.pv_mw * below,
        reserve=replace(reserve, up_price=free, down_price=free, loss_price=np.full(problem.hours, LOSS_PRICE)),
        transmission_priority=TRANSMISSION_PRIORITY,
    )
    first, first_converged = act(distribution, start.with_sites(start.sites[below[start.sites.node]]), below)

    most = study.storage.max_sites
    transmission = replace(
        problem,
        study=with_values(study, storage={"max_sites": None if most is None else most - len(first.sites)}),
        injection_mva=first.injection_mva(problem),
        curtailable_mw=problem.curtailable_mw * ~below,
        pv_mw=problem.pv_mw * ~below,
    )
    handed_over = replace(
        first.with_sites(site_table()), curtailed_mw=0 * first.curtailed_mw, pv_mvar=0 * first.pv_mvar
    )
    second, second_converged = act(transmission, handed_over.with_sites(start.sites[~below[start.sites.node]]), ~below)
    both = replace(
        second,
        battery_mva=np.hstack([first.battery_mva, second.battery_mva]),
        curtailed_mw=first.curtailed_mw + second.curtailed_mw,
        pv_mvar=first.pv_mvar + second.pv_mvar,
        sites=pd.concat([first.sites, second.sites], ignore_index=True),
    )
    return both, first_converged & second_converged
