"""Making a plan true once its sizes have settled, without another solve of all its days together."""

import logging
from dataclasses import replace

import numpy as np

from ess_pipeline.model.ac import in_ac, without_burning
from ess_pipeline.model.costs import battery_losses_mw
from ess_pipeline.model.limit import Limit, quantities, violations
from ess_pipeline.model.operation import Operation, with_hours
from ess_pipeline.model.problem import Sizing, take
from ess_pipeline.solver.cone_solver import SolverFailure
from ess_pipeline.solver.days import operate
from ess_pipeline.solver.loop import Iterate, cold_start, solve
from ess_pipeline.solver.trial import of_a_true_plan
from ess_pipeline.solver.tuning import TUNING

log = logging.getLogger(__name__)


def mended(problem: Sizing, settled: Iterate, threads: int) -> Iterate | None:
    """The days that are not yet true are solved again apart, and the sizes grow for those that then do not hold.

    None if that leaves a limit broken, or costs more than a last step may gain.
    """
    limits, operation, untrue = settled.limits, settled.operation, settled.trial.error > 1
    if settled.next_sites.are_fewer:
        operation, _ = in_ac(problem, operation.with_sites(settled.next_sites.table))
        untrue[_broken_hours(problem, operation, limits)] = True
    hours = np.flatnonzero(problem.whole_days(untrue))
    log.info("The sizes have settled; days still to be made true in AC: %d", len(np.unique(problem.day_index[hours])))
    try:
        true = _operated_again(problem, operation, hours, limits, threads) if len(hours) else operation
    except SolverFailure:
        return None
    if true is None or len(_broken_hours(problem, true, limits)):
        return None
    trial = of_a_true_plan(problem, true, limits, settled.trial)
    if trial.merit_eur - settled.merit_eur > TUNING.settled * abs(settled.merit_eur):
        return None
    return replace(settled, trial=trial, converged=True, history=[*settled.history, trial.record])


def _operated_again(
    problem: Sizing, operation: Operation, hours: np.ndarray, limits: list[Limit], threads: int
) -> Operation | None:
    again, converged = operate(take(problem.with_given_sizes(), hours), take(operation, hours), threads)
    return _grown(problem, with_hours(operation, hours, again), limits) if converged.all() else None


def _grown(problem: Sizing, operation: Operation, limits: list[Limit]) -> Operation | None:
    """Larger, for the days that break a limit."""
    hours = np.flatnonzero(problem.whole_days(_broken_hours(problem, operation, limits)))
    if not len(hours):
        return operation
    if (grown := grown_sites(take(problem, hours), take(operation, hours))) is None:
        return None
    # A larger converter loses less, and the other days' stored energy must run as before.
    larger = operation.with_sites(grown.sites)
    larger, _ = in_ac(problem, without_burning(problem, larger, battery_losses_mw(problem.study, operation)))
    return with_hours(larger, hours, grown)


def grown_sites(problem: Sizing, start: Operation) -> Operation | None:
    """The start's sites, sized again with no size smaller than it is. None if that leaves a limit broken."""
    sites, problem = start.sites, problem.among(start.sites.node)
    floors = sites.assign(least_mva=sites.converter_mva, least_mwh=sites.energy_mwh)
    grown = solve(problem, cold_start(problem, start.with_sites(floors)))
    if not grown.converged or len(grown.violations) or len(grown.operation.sites) != len(sites):
        return None
    return grown.operation.with_sites(grown.operation.sites.assign(least_mva=sites.least_mva, least_mwh=0.0))


def _broken_hours(problem: Sizing, operation: Operation, limits: list[Limit]) -> np.ndarray:
    return violations(limits, quantities(problem, operation)).hour.to_numpy()
