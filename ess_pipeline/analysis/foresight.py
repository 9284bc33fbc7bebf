"""The year without foresight: each step is decided alone, inside the envelope unless a limit calls."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.analysis.envelope import rules_in
from ess_pipeline.model.costs import drawn_mw
from ess_pipeline.model.operation import BY_STEP, Operation
from ess_pipeline.model.problem import OPEN, Carried, Levels, Operating, take
from ess_pipeline.planning.money import price_eur
from ess_pipeline.planning.operated import OperatedYear
from ess_pipeline.solver.batches import operate
from ess_pipeline.solver.tuning import TUNING

log = logging.getLogger(__name__)

#: A step is decided again if what it inherits has moved by more than this, in MWh or MW.
AGREEMENT = 0.001


def without_foresight(operated: OperatedYear, envelope: pd.DataFrame, threads: int = 1) -> tuple[Operation, np.ndarray]:
    """Every day's operation, against the same schedule, and whether each step converged. Batteries start in the middle
    of their envelope.

    A step depends on the past only through what the one before leaves. So all days are stepped through at once from a
    guess of that, and steps are decided again until each starts from what its predecessor really left.
    """
    year, planned = operated.year, operated.intact.operation
    case, sites = year.case, planned.sites
    problem = replace(case.problem(year.days), assets_eur=price_eur(case.study, sites))
    start = case.as_scheduled(problem).with_sites(sites)
    operation = replace(take(start, np.arange(problem.steps)), day_ahead=planned.day_ahead)
    problem = problem.against(operation.scheduled_mw(problem))
    if not case.pays_reserve:
        problem = replace(problem, prices=problem.prices.without_reserve())
    problem = replace(problem, rules=(rules := rules_in(case, envelope, sites)), penalty_factor=TUNING.escalation)
    step, energy = case.profiles.steps.step.to_numpy(), sites.energy_mwh.to_numpy()
    daily_mwh = energy * (case.study.storage.max_cycles_per_day or 0)
    ramped = case.network.plants.ramp_mw_per_hour.notna().to_numpy()
    fresh = np.concatenate(
        [(rules.lowest_mwh[-1] + rules.highest_mwh[-1]) / 2, daily_mwh, np.full(len(ramped), np.nan)]
    )
    #: [step, ...]: the stored energy, what may still be drawn today, and the plants' output.
    left, inherited = np.tile(fresh, (problem.steps, 1)), np.full((problem.steps, len(fresh)), np.inf)
    converged, count = np.zeros(problem.steps, bool), len(sites)
    while True:
        decided = 0
        for now in range(step.max() + 1):
            steps = np.flatnonzero(step == now)
            given = np.vstack([fresh, left])[steps]
            if now == 0:
                given[:, count:] = fresh[count:]
            stale = (np.abs(np.nan_to_num(given) - inherited[steps]) > AGREEMENT).any(axis=1)
            steps, given = steps[stale], given[stale]
            if not len(steps):
                continue
            stored, drawable, plant_mw = np.hsplit(given, [count, 2 * count])
            own = _step_by_step(take(problem, steps), stored, Carried(drawable, plant_mw))
            result, converged[steps], *_ = operate(own, take(start, steps), threads)
            for name in BY_STEP:
                getattr(operation, name)[steps] = getattr(result, name)
            drawn = problem.step_hours * drawn_mw(case.study, result)
            after = [
                (stored - drawn).clip(0, energy),
                (drawable - drawn.clip(0)).clip(0),
                result.plant_mva.real * ramped,
            ]
            inherited[steps], left[steps] = np.nan_to_num(given), np.hstack(after)
            decided += len(steps)
        if not decided:
            return operation, converged
        log.info("Without foresight: decided %d steps", decided)


def _step_by_step(problem: Operating, stored_mwh: np.ndarray, carried: Carried) -> Operating:
    alone, levels = np.arange(problem.steps), Levels(stored_mwh, np.nan * stored_mwh)
    return replace(
        problem, day=alone, period=alone, closing_eur=np.full(problem.steps, OPEN), levels=levels, carried=carried
    )
