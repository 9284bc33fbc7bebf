"""Which steps of an outage need a battery, and on which days it cuts off more load than is allowed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from ess_pipeline.model.in_force import allowed_loading, widened_by
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.networks.names import element_keys
from ess_pipeline.planning.case import Case, as_days
from ess_pipeline.planning.contingency.case import Contingency
from ess_pipeline.planning.corrective import MOVES, Flows, corrected, flows, with_exact_action
from ess_pipeline.planning.spans import LONGEST_DAYS
from ess_pipeline.planning.violations import COLLAPSE, broken_limits, dated, in_steps, together
from ess_pipeline.study import Study

ROUNDING_MW = 1e-9
#: A step is stressed by generation if it fares better with this share of that.
LESS_GENERATION = 0.95
#: What the converters' reactive power might make up for, at most: in pu, and in % of a rating in MVA.
REACH_PU, REACH_PERCENT = 0.2, 10.0


@dataclass(frozen=True)
class Screened:
    """An outage in one year, without storage. The arrays are by the intact case's step."""

    #: The most load that it cuts off, and the dates on which that is too much, the worst first.
    unsupplied_mw: float
    blackouts: list[str]
    #: What no corrective action mends, as `violations.dated` gives it; and the elements that are then overloaded.
    violations: pd.DataFrame
    overloaded: list[str]
    #: The highest loading in percent, whether it is near a limit, and whether it has too much generation.
    loading: np.ndarray
    is_near: np.ndarray
    is_surplus: np.ndarray
    #: The dates around which the grid cannot even carry the mean power, so that no battery could recharge.
    hopeless: tuple[str, ...] = ()
    #: Of the stressed steps alone, after corrective action.
    stressed: Operation | None = None

    @property
    def is_stressed(self) -> np.ndarray:
        return np.isin(np.arange(len(self.loading)), self.violations.step)


def is_blackout(study: Study, lost_mw: Any) -> Any:
    return lost_mw > study.security.allowed_lost_mw + ROUNDING_MW


def screen(contingency: Contingency, intact: Case, before: Operation) -> Screened:
    """`before` is the intact operation of every step, without storage."""
    steps, lost_mw = intact.profiles.steps, contingency.lost_mw(intact)
    daily_mw = pd.Series(lost_mw).groupby(steps.date).max().sort_values(ascending=False, kind="stable")
    blackouts = list(daily_mw.index[is_blackout(intact.study, daily_mw)])
    never = np.zeros(len(steps), bool)
    found = Screened(
        lost_mw.max(), blackouts, intact.schedule.violations[:0], [], np.full(len(steps), np.nan), never, never
    )
    if contingency.network is None:
        return found
    case = contingency.case(intact, before)
    problem, scheduled = case.pose(as_days(case.profiles.dates))
    best = with_exact_action(problem, corrected(problem, scheduled, MOVES))
    found = replace(found, loading=np.where(best.flowed, best.loading, np.nan).astype("float32"), is_near=best.is_near)
    if not len(stressed := np.flatnonzero(best.excess_mw > 0)):
        return found
    own, operation = take(problem, stressed), take(best.operation, stressed)
    broken = judged(own, replace(take(best, stressed), operation=operation))
    branches = case.network.branches
    over = branches[case.network.loading(operation.state).max(axis=0) > allowed_loading(branches, case.study.limits)]
    return replace(
        found,
        violations=dated(broken.assign(step=stressed[broken.step]), steps),
        overloaded=list(element_keys(over).unique()),
        is_surplus=np.isin(np.arange(len(steps)), stressed[_is_surplus(own, operation, best.excess_mw[stressed])]),
        hopeless=tuple(steps.date[_beyond_storage(problem, scheduled, stressed)]),
        stressed=operation,
    )


def judged(problem: Operating, result: Flows) -> pd.DataFrame:
    """The limits that it breaks, and the steps that have no power flow."""
    broken = broken_limits(problem, result.operation)
    return together(
        broken[result.flowed[broken.step]], in_steps(~result.flowed, COLLAPSE, "the voltage", result.excess_mw)
    )


def _beyond_storage(problem: Operating, start: Operation, stressed: np.ndarray) -> np.ndarray:
    """The first step of each day that is far beyond its limits at its mean active power, and at its neighbours'.

    Storage only moves energy in time, so it cannot mend that.
    """
    network, wider = widened_by(problem.network, problem.study.limits, REACH_PU, REACH_PERCENT)
    network = replace(network, branches=network.branches.assign(by_current=False))
    lenient = replace(problem, network=network, study=problem.study.model_copy(update={"limits": wider}))
    days, first = np.unique(problem.day_index[stressed]), np.searchsorted(problem.day_index, range(problem.days))
    powers = {name: getattr(problem, name) for name in ("injection_mva", "curtailable_mw", "pv_mw")}
    daily = {
        name: pd.DataFrame(each.real).groupby(problem.day_index).mean().to_numpy() for name, each in powers.items()
    }
    for count in (1, min(LONGEST_DAYS, problem.days) if problem.study.year.check else 1):
        if not len(days):
            break
        means: dict[str, Any] = {
            name: uniform_filter1d(each, count, axis=0, mode="wrap")[days].astype(powers[name].dtype)
            for name, each in daily.items()
        }
        tried = corrected(replace(take(lenient, first[days]), **means), take(start, first[days]), MOVES)
        days = days[tried.excess_mw > 0]
    return first[days]


def _is_surplus(problem: Operating, operation: Operation, excess_mw: np.ndarray) -> np.ndarray:
    """[step]"""
    if len(problem.curtailable_nodes) or not problem.curtailable_mw.any():
        return np.zeros(problem.steps, bool)
    less = replace(problem, injection_mva=problem.injection_mva - (1 - LESS_GENERATION) * problem.curtailable_mw)
    return flows(less, operation).excess_mw < excess_mw
