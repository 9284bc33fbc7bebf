"""Making a plan true once its sizes have settled, without another solve of all its days together."""

import logging
from dataclasses import replace

import numpy as np

from ess_pipeline.planning.ac import in_ac, without_burning
from ess_pipeline.planning.costs import battery_losses_mw
from ess_pipeline.planning.days import operate
from ess_pipeline.planning.limits import all_limits, quantities, violations
from ess_pipeline.planning.loop import SETTLED, solve
from ess_pipeline.planning.problem import Operation, Problem, take, with_hours
from ess_pipeline.planning.solver import SolverFailure
from ess_pipeline.planning.trial import Trial, of_a_true_plan

log = logging.getLogger(__name__)


def mended(problem: Problem, threads: int, trial: Trial) -> Trial | None:
    """The days that are not yet true are solved again apart, and the sizes grow for those that then do not hold.

    None if that leaves a limit broken, or costs more than a last step may gain.
    """
    hours = _whole_days(problem, np.flatnonzero(trial.error > 1))
    log.info("The sizes have settled; days still to be made true in AC: %d", len(np.unique(problem.day_index[hours])))
    try:
        again, converged = operate(
            take(replace(problem, candidates=None), hours), take(trial.operation, hours), threads
        )
        true = _grown(problem, with_hours(trial.operation, hours, again)) if converged.all() else None
    except SolverFailure:
        return None
    if true is None or len(_broken_hours(problem, true)):
        return None
    result = of_a_true_plan(problem, true, trial)
    return result if result.merit_eur - trial.merit_eur <= SETTLED * abs(trial.merit_eur) else None


def _grown(problem: Problem, operation: Operation) -> Operation | None:
    """Sized again on the days that break a limit, with no size smaller than it is."""
    hours, sites = _whole_days(problem, _broken_hours(problem, operation)), operation.sites
    if not len(hours):
        return operation
    floors = sites.assign(least_mva=sites.converter_mva, least_mwh=sites.energy_mwh)
    grown = solve(take(problem, hours), take(operation, hours).with_sites(floors))
    if not grown.converged or len(grown.operation.sites) != len(sites):
        return None
    # A larger converter loses less, and the other days' stored energy must run as before.
    larger = operation.with_sites(grown.operation.sites.assign(least_mva=sites.least_mva, least_mwh=0.0))
    larger, _ = in_ac(problem, without_burning(problem, larger, battery_losses_mw(problem.study, operation)))
    return with_hours(larger, hours, grown.operation)


def _broken_hours(problem: Problem, operation: Operation) -> np.ndarray:
    return violations(all_limits(problem), quantities(problem, operation)).hour.to_numpy()


def _whole_days(problem: Problem, hours: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.isin(problem.day_index, problem.day_index[hours]))
