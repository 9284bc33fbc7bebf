"""The year without foresight: each hour is decided from the forecast and the past, and stored energy carries over."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import drawn_mwh
from ess_pipeline.model.operation import HOURLY, Operation
from ess_pipeline.model.problem import Carried, take
from ess_pipeline.planning.case import Case
from ess_pipeline.solver.days import operate

log = logging.getLogger(__name__)

#: The operator keeps room for PV as strong as the strongest of this many past days.
CAUTIOUS_DAYS = 14
#: An hour is decided again if what it inherits has moved by more than this, in MWh or MW.
AGREEMENT = 0.001


def without_foresight(
    case: Case, sites: pd.DataFrame, day_ahead: Operation | None = None, threads: int = 1
) -> tuple[Operation, np.ndarray]:
    """The operation of every day, against that schedule, and whether each hour converged. Batteries start half full.

    An hour depends on the past only through what the hour before leaves. So all days are stepped through at once from
    a guess of that, and hours are decided again until each starts from what its predecessor really left.
    """
    case = case.in_ac()
    problem, start = case.pose(case.every_day())
    operation = replace(take(start.with_sites(sites), np.arange(problem.hours)), day_ahead=day_ahead)
    problem = problem.against(operation.scheduled_mw(problem))
    lowest, highest = _room_to_keep(case, operation, threads)
    step, energy = case.profiles.hours.step.to_numpy(), sites.energy_mwh.to_numpy()
    if case.held:
        held_mwh, room_mwh = (np.roll(each, -1, axis=0) for each in case.held.at(sites.node))
        lowest, highest = np.maximum(lowest, held_mwh), np.minimum(highest, energy - room_mwh)
    daily_mwh = energy * (case.study.storage.max_cycles_per_day or 0)
    ramped = case.network.plants.ramp_mw_per_hour.notna().to_numpy()
    fresh = np.concatenate([energy / 2, daily_mwh, np.full(len(ramped), np.nan)])
    #: [hour, ...]: the stored energy, what may still be drawn today, and the plants' output.
    left, inherited = np.tile(fresh, (problem.hours, 1)), np.full((problem.hours, len(fresh)), np.inf)
    converged, count = np.zeros(problem.hours, bool), len(sites)
    while True:
        decided = 0
        for now in range(step.max() + 1):
            hours = np.flatnonzero(step == now)
            given = np.vstack([fresh, left])[hours]
            if now == 0:
                given[:, count:] = fresh[count:]
            stale = (np.abs(np.nan_to_num(given) - inherited[hours]) > AGREEMENT).any(axis=1)
            hours, given = hours[stale], given[stale]
            if not len(hours):
                continue
            stored, drawable, plant_mw = np.hsplit(given, [count, 2 * count])
            carried = Carried(stored, lowest[hours], highest[hours], drawable, plant_mw)
            guess = take(start.with_sites(sites), hours)
            result, converged[hours] = operate(take(problem, hours).hour_by_hour(carried), guess, threads)
            for name in HOURLY:
                getattr(operation, name)[hours] = getattr(result, name)
            drawn = drawn_mwh(case.study, result)
            after = [
                (stored - drawn).clip(0, energy),
                (drawable - drawn.clip(0)).clip(0),
                result.plant_mva.real * ramped,
            ]
            inherited[hours], left[hours] = np.nan_to_num(given), np.hstack(after)
            decided += len(hours)
        if not decided:
            return operation, converged
        log.info("Without foresight: decided %d hours", decided)


def _room_to_keep(case: Case, start: Operation, threads: int) -> tuple[np.ndarray, np.ndarray]:
    """[hour, site]: the range to end each hour in, so that the rest of the day's limits can be kept.

    That need is the least power that holds the limits on the day-ahead forecast, with cautious PV. A grid's batteries
    share it in proportion to their energy.
    """
    problem, network, hours = case.pose(case.every_day(), forecast=True)[0], case.network, case.profiles.hours
    measured = pd.DataFrame(case.profiles.nodal_mva(network, kind="pv").real).groupby(hours.step)
    strongest = measured.transform(lambda pv: pv.shift().rolling(CAUTIOUS_DAYS, min_periods=1).max()).fillna(0)
    more_mw = (strongest.to_numpy() - problem.pv_mw).clip(0)
    sites, energy = start.sites, start.sites.energy_mwh.to_numpy()
    middle = np.tile(2 * sites.converter_mva.to_numpy(), (problem.hours, 1))
    sunny = replace(
        problem,
        injection_mva=problem.injection_mva + more_mw,
        curtailable_mw=problem.curtailable_mw + more_mw,
        pv_mw=problem.pv_mw + more_mw,
    )
    cautious = sunny.hour_by_hour(Carried(middle, middle, middle, middle, np.full(start.plant_mva.shape, np.nan)))
    roomy = start.with_sites(sites.assign(energy_mwh=4 * sites.converter_mva))
    needed = drawn_mwh(case.study, operate(cautious, roomy, threads, "Without foresight, the day ahead")[0])
    grid = network.bus_at(sites.node.to_numpy()).grid.to_numpy()
    same_grid = (grid[:, None] == grid) * (energy + 1e-12)
    course = pd.DataFrame(needed @ (same_grid / same_grid.sum(axis=1, keepdims=True))).groupby(hours.date).cumsum()
    ahead = course[::-1].groupby(hours.date)
    to_give, to_take = (ahead.cummax()[::-1] - course).to_numpy(), (course - ahead.cummin()[::-1]).to_numpy()
    highest = (energy - to_take).clip(0)
    return np.minimum(to_give, highest), highest
