"""What each battery must keep ready, by month and hour, for an operator who does not know what comes.

Any day of a month may bring any of that month's events. So the battery keeps the most energy that one of them needs
from that hour on, and the most headroom. Where the two do not fit together, it has to grow.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import Operation
from ess_pipeline.model.prices import Prices
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.contingency.dispatch import RideThrough
from ess_pipeline.planning.contingency.screening import Screened
from ess_pipeline.planning.corrective import after_the_fault, flows
from ess_pipeline.planning.dispatch import SOLVES_WITHOUT_CELLS
from ess_pipeline.planning.free_power import free_power
from ess_pipeline.planning.slots import Readiness, by_slot, slots_of
from ess_pipeline.planning.spans import NEED_ENERGY
from ess_pipeline.planning.timeline import Year
from ess_pipeline.planning.violations import broken_limits
from ess_pipeline.processes import in_parallel
from ess_pipeline.solver.batches import operate
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.tuning import TUNING
from ess_pipeline.study import Study

#: Whether a step needs charging or discharging is tried with this share of the converters.
PROBE_SHARE = 0.01


class OnCall(Case):
    """The batteries only keep the limits, after all else that may act."""

    def prices(self, steps: pd.DataFrame) -> Prices:
        real = super().prices(steps)
        return replace(real.after_an_outage(real.curtailment is not None), redispatch=False)


def directions(year: Year, sites: pd.DataFrame) -> set[bool]:
    """Of its stressed steps: True if any has a surplus, and False if any has not."""
    if not len(steps := np.unique(year.without.violations.step)):
        return set()
    problem = take(year.case.without_markets().problem(year.days), steps)
    return set(_has_surplus(problem, take(year.without.operation, steps).with_sites(sites)))


def for_the_intact_grid(year: Year, sites: pd.DataFrame, failing: list[str], threads: int) -> Readiness:
    """It is found as for an outage, whose stress can also come at any time. `failing` dates are left out."""
    whole, broken = year.case.without_markets(), year.without.violations
    idle, broken = year.without.operation, broken[~broken.date.isin(failing)]
    free_mw = np.array(list(in_parallel(free_power, [(year, sites, way) for way in (-1, 1)], threads)))
    if broken.empty or not sites.energy_mwh.any():
        return replace(by_slot(whole, None, len(sites)), free_mw=free_mw)
    schedule = replace(whole.schedule, state=idle.state, plant_mva=idle.plant_mva)
    case, steps = OnCall(whole.study, whole.network, whole.profiles, schedule), np.unique(broken.step)
    problem, start = take(case.problem(year.days), steps), take(idle, steps).with_sites(sites.assign(energy_mwh=0.0))
    problem = replace(problem, period=problem.day_index)
    converters = operate(problem, start, threads, "", Goal.FEASIBLE, SOLVES_WITHOUT_CELLS).operation
    is_surplus = np.zeros(len(idle.state), bool)
    is_surplus[steps] = _has_surplus(problem, start.with_sites(sites))
    broken = broken[broken.step.isin(steps[broken_limits(problem, converters).step])]
    screened = Screened(0.0, [], broken, [], np.zeros(len(is_surplus)), is_surplus, is_surplus)
    ride = RideThrough(case, year.days, screened, sites, failing, as_stored(case.study, free_mw[:, slots_of(case)]))
    # With no lead, the free power alone gets a battery ready. That mostly does.
    ride.operate(partial(after_the_fault, threads=threads))
    ride.mend(partial(_to_the_end, threads=threads))
    found = ride.dispatch()
    return replace(
        by_slot(case, found.kept, len(sites), found.steps),
        free_mw=free_mw,
        unready=tuple(found.violations.date.unique()),
    )


def as_stored(study: Study, free_mw: np.ndarray) -> np.ndarray:
    """[2, ...]: the least that the cells gain by charging so, and lose by discharging so."""
    return np.array([study.storage.round_trip_efficiency**0.5 * free_mw[0], free_mw[1]])


def _to_the_end(problem: Operating, start: Operation, threads: int) -> Operation:
    """On a day that sets a converter's size, the last few kvar can take MWh."""
    return operate(replace(problem, penalty_factor=TUNING.escalation), start, threads, goal=Goal.FEASIBLE).operation


def _has_surplus(problem: Operating, idle: Operation) -> np.ndarray:
    """[step]: charging does more than discharging for its run of steps. Limits that need energy count first."""
    probe_mw = PROBE_SHARE * idle.sites.converter_mva.to_numpy() * (idle.sites.energy_mwh.to_numpy() > 0)
    gain_mw, run = np.zeros(problem.steps), np.cumsum(np.diff(problem.moment, prepend=-2) != 1)
    for way in (-1, 1):
        found = broken_limits(
            problem, flows(problem, replace(idle, battery_mva=idle.battery_mva + way * probe_mw)).operation
        )
        gain_mw += way * np.bincount(
            found.step, found.excess_mw * np.where(found.kind.isin(NEED_ENERGY), 1, 1e-3), problem.steps
        )
    return np.bincount(run, gain_mw)[run] > 0
