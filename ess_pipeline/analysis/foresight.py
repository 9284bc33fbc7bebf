"""The year without foresight: each step is decided from the forecast and the past."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import drawn_mw
from ess_pipeline.model.operation import BY_STEP, Operation
from ess_pipeline.model.problem import OPEN, Carried, Levels, Operating, take
from ess_pipeline.planning.money import price_eur
from ess_pipeline.planning.operated import OperatedYear
from ess_pipeline.planning.timeline import Year
from ess_pipeline.solver.batches import operate

log = logging.getLogger(__name__)

#: The operator keeps headroom for PV as strong as the strongest of this many past days.
CAUTIOUS_DAYS = 14
#: A step is decided again if what it inherits has moved by more than this, in MWh or MW.
AGREEMENT = 0.001


def without_foresight(operated: OperatedYear, threads: int = 1) -> tuple[Operation, np.ndarray]:
    """Every day's operation, against the same schedule, and whether each step converged. Batteries start half full.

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
    lowest, highest = _range_to_keep(year, start, threads)
    step, energy = case.profiles.steps.step.to_numpy(), sites.energy_mwh.to_numpy()
    if kept := operated.reservation:
        lowest = np.maximum(lowest, np.roll(kept.energy_mwh, -1, axis=0))
        highest = np.minimum(highest, energy - np.roll(kept.headroom_mwh, -1, axis=0))
    daily_mwh = energy * (case.study.storage.max_cycles_per_day or 0)
    ramped = case.network.plants.ramp_mw_per_hour.notna().to_numpy()
    fresh = np.concatenate([energy / 2, daily_mwh, np.full(len(ramped), np.nan)])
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
            own = _step_by_step(
                take(problem, steps), stored, Carried(lowest[steps], highest[steps], drawable, plant_mw)
            )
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


def _range_to_keep(year: Year, start: Operation, threads: int) -> tuple[np.ndarray, np.ndarray]:
    """[step, site]: the range to end each step in, so that the rest of the day's limits can be kept.

    That need is the least power that holds the limits on the day-ahead forecast, with cautious PV. A grid's batteries
    share it in proportion to their energy.
    """
    case = year.case
    problem, network, steps = case.problem(year.days, forecast=True), case.network, case.profiles.steps
    measured = pd.DataFrame(case.profiles.nodal_mva(network, kind="pv").real).groupby(steps.step)
    strongest = measured.transform(lambda pv: pv.shift().rolling(CAUTIOUS_DAYS, min_periods=1).max()).fillna(0)
    more_mw = (strongest.to_numpy() - problem.pv_mw).clip(0)
    sites, energy = start.sites, start.sites.energy_mwh.to_numpy()
    middle = np.tile(2 * sites.converter_mva.to_numpy(), (problem.steps, 1))
    sunny = replace(
        problem,
        prices=problem.prices if case.pays_reserve else problem.prices.without_reserve(),
        assets_eur=price_eur(case.study, sites),
        injection_mva=problem.injection_mva + more_mw,
        curtailable_mw=problem.curtailable_mw + more_mw,
        pv_mw=problem.pv_mw + more_mw,
    )
    cautious = _step_by_step(sunny, middle, Carried(middle, middle, middle, np.full(start.plant_mva.shape, np.nan)))
    roomy = start.with_sites(sites.assign(energy_mwh=4 * sites.converter_mva))
    needed = problem.step_hours * drawn_mw(
        case.study, operate(cautious, roomy, threads, "Without foresight, the day ahead").operation
    )
    grid = network.buses.grid[sites.bus].to_numpy()
    same_grid = (grid[:, None] == grid) * (energy + 1e-12)
    course = pd.DataFrame(needed @ (same_grid / same_grid.sum(axis=1, keepdims=True))).groupby(steps.date).cumsum()
    ahead = course[::-1].groupby(steps.date)
    to_give, to_take = (ahead.cummax()[::-1] - course).to_numpy(), (course - ahead.cummin()[::-1]).to_numpy()
    highest = (energy - to_take).clip(0)
    return np.minimum(to_give, highest), highest
