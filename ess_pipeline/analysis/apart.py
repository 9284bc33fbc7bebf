"""Planning apart: the distribution operators first, each for its own limits, then the transmission operator.

Each is the one loop on a timeline of its own.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.analysis.planned_days import planned_days, with_day_ahead
from ess_pipeline.model.operation import BY_SITE, Operation
from ess_pipeline.model.prices import Prices
from ess_pipeline.model.problem import Operating
from ess_pipeline.model.sizes import SizeBounds
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.checkpoints import Checkpoints
from ess_pipeline.planning.dispatch import Dispatch, dispatch, judge, without_storage
from ess_pipeline.planning.operated import OperatedYear
from ess_pipeline.planning.plan import plan_timeline
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.planning.verified import INFEASIBLE, OPTIMAL, Plan
from ess_pipeline.planning.violations import dated
from ess_pipeline.solver.batches import unknown_values, unpriced

#: The transmission grid's limits still bound the voltage at the substations, but are too cheap to buy storage for.
TRANSMISSION_PRIORITY = 0.01


@dataclass(frozen=True)
class Apart:
    message: str
    #: On the timeline; and the joint plan's days, with their operation. None if there is no such plan.
    operated: OperatedYear | None = None
    days: pd.DataFrame | None = None
    operation: Operation | None = None


@dataclass(frozen=True)
class Distribution(Case):
    """Its operators pay for curtailment in their grids and for wear, but for neither reserve nor losses."""

    @property
    def pays_reserve(self) -> bool:
        return False

    def prices(self, steps: pd.DataFrame) -> Prices:
        real = super().prices(steps)
        return replace(real, up=0 * real.up, down=0 * real.down, losses=0 * real.losses)

    def problem(self, days: pd.DataFrame, forecast: bool = False) -> Operating:
        problem, below = super().problem(days, forecast), _is_below(self)
        own = replace(problem, curtailable_mw=problem.curtailable_mw * below, pv_mw=problem.pv_mw * below)
        return replace(own, transmission_priority=TRANSMISSION_PRIORITY)


@dataclass(frozen=True)
class Transmission(Case):
    """Its operator takes what the others do as given."""

    #: [step, node]: what they add to the injections, on the day and on the forecasts.
    given_mva: np.ndarray
    foreseen_mva: np.ndarray

    def problem(self, days: pd.DataFrame, forecast: bool = False) -> Operating:
        problem, above = super().problem(days, forecast), ~_is_below(self)
        injection_mva = problem.injection_mva + (self.foreseen_mva if forecast else self.given_mva)[problem.moment]
        return replace(
            problem,
            injection_mva=injection_mva,
            curtailable_mw=problem.curtailable_mw * above,
            pv_mw=problem.pv_mw * above,
        )


def compare_apart(joint: Timeline, bounds: SizeBounds, days: pd.DataFrame) -> Apart:
    """`joint` is the joint plan's timeline, and `days` are its planned days."""
    year, threads = joint.year(0, joint.stages[0].years[-1]), joint.threads
    case, buses = year.case, year.case.network.buses
    own = replace(
        joint,
        study=case.study,
        projects=[[]],
        case=Distribution(case.study, case.network, case.profiles, case.schedule),
    )
    first = plan_timeline(replace(own, checkpoints=Checkpoints()), bounds.among(buses.index[buses.distribution]))
    if first.status != OPTIMAL or first.last.operated is None:
        return _without_plan(first)
    below = with_day_ahead(first.last.operated.last, threads).intact.operation
    bounds = replace(bounds.among(buses.index[~buses.distribution]), most_sites=bounds.most_sites - len(below.sites))
    bounds = bounds if bounds.most_sites > 0 else bounds.without_storage()
    second = plan_timeline(replace(own, case=_handed_over(case, year.days, below), checkpoints=Checkpoints()), bounds)
    if second.status != OPTIMAL or second.last.operated is None:
        return _without_plan(second)

    def as_cycles(typical: pd.DataFrame) -> Dispatch:
        alone, lower = case.on(list(typical.date)), own.case.on(list(typical.date))
        start = without_storage(lower, typical, threads).operation.with_sites(below.sites)
        day = with_day_ahead(
            OperatedYear(replace(year, case=lower, days=typical), dispatch(lower, typical, start, threads), {}, None),
            threads,
        )
        upper = _handed_over(alone, typical, day.intact.operation)
        start = without_storage(upper, typical, threads).operation.with_sites(above.sites)
        return _together(alone, typical, day.intact.operation, dispatch(upper, typical, start, threads).operation)

    above = with_day_ahead(second.last.operated.last, threads).intact.operation
    operated = OperatedYear(year, _together(case, year.days, below, above), {}, None)
    message = (
        "Each distribution operator buys the least storage for its own limits; then the transmission operator buys."
    )
    return Apart(message, operated, *planned_days(operated, days, threads, as_cycles))


def _is_below(case: Case) -> np.ndarray:
    """[node]"""
    buses = case.network.buses
    return np.isin(np.arange(case.network.circuit.nodes), buses.node[buses.distribution])


def _handed_over(case: Case, days: pd.DataFrame, below: Operation) -> Transmission:
    """What the distribution operators foresee is in the schedule."""
    problem, ahead, schedule = case.problem(days), below.day_ahead, case.schedule
    given_mva = below.injection_mva(problem) - problem.injection_mva
    foreseen_mva = ahead.injection_mva(problem) - problem.injection_mva if ahead else 0 * given_mva
    schedule = replace(schedule, state=ahead.state, plant_mva=ahead.plant_mva) if ahead else schedule
    return Transmission(case.study, case.network, case.profiles, schedule, given_mva, foreseen_mva)


def _together(case: Case, days: pd.DataFrame, below: Operation, above: Operation) -> Dispatch:
    def both(first: Operation, second: Operation) -> Operation:
        by_site: dict[str, Any] = {name: np.hstack([getattr(first, name), getattr(second, name)]) for name in BY_SITE}
        return replace(
            second,
            **by_site,
            curtailed_mw=first.curtailed_mw + second.curtailed_mw,
            pv_mvar=first.pv_mvar + second.pv_mvar,
            sites=pd.concat([first.sites, second.sites], ignore_index=True),
            day_ahead=first.day_ahead and second.day_ahead and both(first.day_ahead, second.day_ahead),
        )

    problem, operation = case.problem(days), both(below, above)
    found = judge(problem, unpriced(operation, np.ones(problem.steps, bool)))
    return Dispatch(operation, dated(found, case.steps(days)), unknown_values(operation))


def _without_plan(plan: Plan) -> Apart:
    said = f"Planning apart: {plan.reason[0].lower()}{plan.reason[1:]}"
    return Apart(said if plan.status == INFEASIBLE else "Planning apart did not converge.")
