"""An outage with given batteries: which days hold, and what the batteries must keep ready for it.

The fault can come in any step, and last. What a battery then needs is the most that it must give, net of what it can
charge, from that step on. Only the stressed steps force it to act. Likewise for the headroom to take energy in.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.model.ac import drawing
from ess_pipeline.model.costs import drawn_mw
from ess_pipeline.model.operation import Operation, by_bus, placed_on, with_steps
from ess_pipeline.model.problem import OPEN, Operating, Reservation, Standby, take
from ess_pipeline.model.sizes import may_store
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.contingency.screening import Screened, judged
from ess_pipeline.planning.corrective import corrected, flows, least_curtailed
from ess_pipeline.planning.dispatch import ENERGY_TOLERANCE_MWH
from ess_pipeline.planning.violations import STORED_ENERGY, dated, in_steps, together
from ess_pipeline.solver.batches import batch_length, operate
from ess_pipeline.solver.stopping import Goal

#: Less is the cone solver's rounding.
LEAST_MWH = 1e-4
#: Where a day cannot hold, one near voltage collapse would take many more to fail the least.
MOST_SOLVES = 10
#: The batteries may charge for so many hours before a stressed step; for the second number if that is too short.
LEAD_HOURS = (24, 24 * 15)
#: With more stressed days than this, each step first tries a share of what the batteries do in the hardest one. It is
#: found to within 1/2 to this power, on the safe side.
FEW_DAYS, HALVINGS = 12, 5


class Try(NamedTuple):
    """A way to operate the batteries. It gets the days that the one before leaves."""

    lead_hours: float
    action: Callable[[Operating, Operation], Operation]
    #: It leaves every day that fails, and not only those that a longer lead might help.
    is_rough: bool = False


@dataclass(frozen=True)
class OutageDispatch:
    """The arrays are by the intact case's step and site."""

    #: As `violations.dated` gives them. In one that `is_given_up`, the batteries are idle.
    violations: pd.DataFrame
    #: The highest, in percent.
    loading: np.ndarray
    #: The steps in which the batteries act or keep something ready; and in those, their power with the losses in it,
    #: the taps' ratios, and what they keep. Nothing is kept for a day that fails.
    steps: np.ndarray
    drawn_mva: np.ndarray
    taps: np.ndarray
    kept: Reservation
    #: [site]: the most that it must give or take.
    power_mw: np.ndarray


def with_standby(problem: Operating, screened: Screened, rows: np.ndarray) -> Operating:
    """`rows` are the problem's steps among the intact case's."""
    is_stressed = screened.is_stressed
    stressed = np.flatnonzero(is_stressed)
    following = stressed[np.searchsorted(stressed, rows) % len(stressed)] if len(stressed) else rows
    return replace(problem, moment=rows, standby=Standby(is_stressed[rows], screened.is_surplus[following]))


def ride_through(
    case: Case,
    days: pd.DataFrame,
    screened: Screened,
    sites: pd.DataFrame,
    hopeless: tuple[str, ...],
    tries: list[Try] | None = None,
    free_mw: np.ndarray | None = None,
) -> OutageDispatch:
    """`case` is the post-contingency case of all `days`. The batteries stay idle on the `hopeless` dates.

    `free_mw` [2, step, site] is what the cells are known to be able to gain, and to lose, in a step that is not solved.
    """
    steps, own_sites = case.profiles.steps, placed_on(case.network, sites)
    problem = with_standby(case.problem(days.assign(days_per_year=1.0)), screened, np.arange(len(steps)))
    start, is_stressed = case.as_scheduled(problem).with_sites(own_sites), screened.is_stressed
    is_given_up = steps.date.isin([*hopeless, *screened.hopeless]).to_numpy()
    is_given_up |= problem.whole_days(_beyond_reach(problem, start, is_stressed & ~is_given_up))
    operation, loading, is_solved = start, screened.loading.astype(float), np.zeros(len(steps), bool)
    broken = screened.violations[is_given_up[screened.violations.step]].assign(is_given_up=True)
    waiting = is_stressed & ~is_given_up
    found, free_mw = broken, np.zeros((2, *start.stored_mwh.shape)) if free_mw is None else free_mw
    for lead_hours, action, is_rough in (tries or _tries(problem, start, waiting)) if waiting.any() else ():
        own, rows = _periods(problem, start, waiting, is_given_up, lead_hours)
        result = flows(own, action(own, least_curtailed(own, take(start, rows))), power_flow)
        # A step that is not stressed holds with the batteries idle, as the screening has shown.
        is_idle = ~is_stressed[rows] & (result.excess_mw > 0) & ~result.operation.battery_mva.any(axis=1)
        operation, new = with_steps(operation, rows, result.operation), judged(own, result)
        is_solved[rows] = True
        loading[rows[~is_idle]] = np.where(result.flowed, result.loading, np.nan)[~is_idle]
        new = new[~is_idle[new.step]]
        broken = together(broken[~broken.step.isin(rows)], dated(new.assign(step=rows[new.step]), steps))
        kept = needs(problem, operation, problem.whole_days(broken.step.to_numpy()), free_mw * ~is_solved[:, None])
        needed_mwh = kept.energy_mwh + kept.headroom_mwh
        short_mwh = (needed_mwh - start.sizes[:, 0]).max(axis=1, initial=0)
        is_short = short_mwh > ENERGY_TOLERANCE_MWH / 2
        found = together(broken, dated(in_steps(is_short & is_stressed, STORED_ENERGY, "a battery", short_mwh), steps))
        # What a period still needs in its first step, a longer lead might have charged.
        spell = np.cumsum(~needed_mwh.any(axis=1))
        spell[spell == spell[-1]] = spell[0] if needed_mwh[0].any() else spell[-1]
        is_pinched = own.is_first & ~is_solved[problem.previous[rows]] & np.isin(spell[rows], spell[is_short])
        is_pinched &= needed_mwh[rows].any(axis=1)
        again = rows[np.isin(own.period, own.period[is_pinched])]
        again = np.append(again, found.step) if is_rough else again
        if not (waiting := problem.whole_days(again) & is_stressed & ~is_given_up).any():
            break
    is_failing = problem.whole_days(found.step.to_numpy())
    kept = needs(problem, operation, is_failing, free_mw * ~is_solved[:, None])
    return OutageDispatch(found, loading, *_reported(problem, operation, kept, is_failing, is_solved, sites))


def _tries(problem: Operating, start: Operation, waiting: np.ndarray) -> list[Try]:
    if not may_store(problem.study.storage, start.sites).any():
        return [Try(0, after_the_fault)]
    exact = [Try(hours, after_the_fault) for hours in LEAD_HOURS]
    has_many_days = len(np.unique(problem.day_index[waiting])) > FEW_DAYS
    return [Try(LEAD_HOURS[0], _borrowed, is_rough=True), *exact] if has_many_days else exact


def _reported(
    problem: Operating,
    operation: Operation,
    kept: Reservation,
    is_failing: np.ndarray,
    is_solved: np.ndarray,
    sites: pd.DataFrame,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Reservation, np.ndarray]:
    """The last fields of an `OutageDispatch`."""
    assert problem.standby
    drawn = drawn_mw(problem.study, operation)
    rows = np.flatnonzero(is_solved | (kept.energy_mwh + kept.headroom_mwh).any(axis=1))
    within = (np.minimum(each[rows], operation.sizes[:, 0]) for each in (kept.energy_mwh, kept.headroom_mwh))
    power_mw = np.abs(operation.battery_mva.real[problem.standby.is_stressed & ~is_failing]).max(axis=0, initial=0)
    arrays = (drawn + 1j * operation.battery_mva.imag)[rows], *within, power_mw
    drawn_mva, energy_mwh, headroom_mwh, power_mw = (by_bus(each, operation.sites, sites) for each in arrays)
    return (
        rows,
        drawn_mva,
        operation.state[rows, 2 * problem.network.circuit.nodes :],
        Reservation(energy_mwh, headroom_mwh),
        power_mw,
    )


def after_the_fault(problem: Operating, start: Operation, threads: int = 1) -> Operation:
    operation, converged, *_ = operate(problem, start, threads, goal=Goal.FEASIBLE, most_solves=MOST_SOLVES)
    # A last move that went too far has no power flow.
    lost = np.flatnonzero(~converged & ~(np.abs(operation.state[:, : problem.network.circuit.nodes]) < 1).all(axis=1))
    return with_steps(operation, lost, take(start, lost))


def needs(problem: Operating, operation: Operation, is_failing: np.ndarray, free_mw: np.ndarray) -> Reservation:
    """At each step's start, where each period repeats. A need ends at a step that `is_failing`."""
    assert problem.standby
    found, used_mw = [], problem.standby.signs[..., None] * drawn_mw(problem.study, operation) - free_mw
    for used_mwh, is_forced in zip(used_mw * problem.step_hours, _is_forced(problem, operation), strict=True):
        used_mwh = np.where(is_forced[:, None], used_mwh, used_mwh.clip(max=0))
        used_mwh[is_failing] = -np.abs(used_mwh).sum(axis=0)
        # Backward through two laps: what is needed is the rise from the lowest point of the sum so far.
        laps = pd.concat(2 * [pd.DataFrame(used_mwh[::-1], problem.period_index[::-1])])
        total = laps.groupby(level=0).cumsum()
        needed = (total - total.clip(upper=0).groupby(level=0).cummin()).to_numpy()[problem.steps :][::-1]
        found.append(np.where(needed > LEAST_MWH, needed, 0.0))
    return Reservation(*found)


def _is_forced(problem: Operating, operation: Operation) -> np.ndarray:
    """[2, step]: it needs its discharging; its charging. A step that the converters mend may also recharge."""
    assert problem.standby
    found, power_mva = np.tile(problem.standby.is_stressed, (2, 1)), operation.battery_mva
    acts = [(way * power_mva.real > LEAST_MWH).any(axis=1) & found[0] for way in (1, -1)]
    for own, way, is_acting in zip(found, (1, -1), acts, strict=True) if all(map(np.any, acts)) else ():
        steps = np.flatnonzero(is_acting)
        without = replace(take(operation, steps), battery_mva=(power_mva - way * (way * power_mva.real).clip(0))[steps])
        own[steps] = flows(take(problem, steps), without, power_flow).excess_mw > 0
    return found


def _periods(
    problem: Operating, start: Operation, waiting: np.ndarray, is_given_up: np.ndarray, lead_hours: float
) -> tuple[Operating, np.ndarray]:
    """The `waiting` steps, each with the lead before it, in periods that end with a stressed step; and those steps."""
    stressed = np.flatnonzero(waiting)
    if not lead_hours:
        return replace(take(problem, stressed), period=problem.day_index[stressed]), stressed
    if problem.period_index[-1] > 0:
        return take(problem, rows := np.flatnonzero(problem.whole_days(stressed))), rows
    every = np.arange(problem.steps)
    ahead = (stressed[np.searchsorted(stressed, every) % len(stressed)] - every) % problem.steps
    is_in = (ahead * problem.step_hours <= lead_hours) & ~is_given_up
    if is_in.all() and problem.steps <= batch_length(problem, start):
        return problem, every
    # Begin after a stressed step that a quiet one follows.
    rows = np.roll(every, -1 - stressed[np.argmax(np.diff(stressed, append=stressed[0] + problem.steps))])
    rows = rows[is_in[rows]]
    follows_stress = np.roll(waiting[rows], 1) & ~waiting[rows]
    is_far = (rows - np.roll(rows, 1)) % problem.steps != 1
    run = np.cumsum(follows_stress | is_far)
    block = np.searchsorted(run, run) // max(batch_length(problem, start), round(7 * 24 / problem.step_hours))
    period = np.cumsum(is_far | (np.diff(block, prepend=-1) > 0))
    return replace(take(problem, rows), period=period, closing_eur=np.full(len(rows), OPEN)), rows


def _beyond_reach(problem: Operating, start: Operation, is_stressed: np.ndarray) -> np.ndarray:
    """The stressed steps that stay hopeless with each battery giving or taking its rating as both P and Q."""
    steps, rating_mva = np.flatnonzero(is_stressed), start.sites.converter_mva.to_numpy() * (1 + 1j)
    if not len(rating_mva):
        return steps
    available_mw = problem.curtailable_mw[:, problem.curtailable_nodes]
    for share, sign in itertools.product((0, 1) if available_mw.any() else (0,), (0, 1, -1)):
        if len(steps):
            tried = replace(
                take(start, steps),
                curtailed_mw=share * available_mw[steps],
                battery_mva=np.tile(sign * rating_mva, (len(steps), 1)),
            )
            steps = steps[flows(take(problem, steps), tried).is_hopeless(problem.network)]
    return steps


def _borrowed(problem: Operating, start: Operation) -> Operation:
    """Each stressed step with the least share of the hardest one's battery power that holds, and each quiet step with
    the most of its opposite. That takes a few power flows, where the best operation takes cone programs."""
    assert problem.standby
    is_stressed, hardest = problem.standby.is_stressed, flows(problem, start).excess_mw.argmax()
    day = np.flatnonzero(problem.day_index == problem.day_index[hardest])
    lender = after_the_fault(replace(take(problem, day), closing_eur=np.full(len(day), OPEN)), take(start, day))
    # The taps too, where the lender has set them better than their own rule does.
    taps, start = slice(2 * problem.network.circuit.nodes, None), take(start, np.arange(problem.steps))
    start.state[is_stressed, taps] = lender.state[hardest - day[0], taps]
    lent_mw, lent_mvar = drawn_mw(problem.study, lender)[hardest - day[0]], lender.battery_mva.imag[hardest - day[0]]
    # From 0 to 1, a stressed step goes from none of it to all, and a quiet one from all of its opposite to none.
    best, (low, high) = start, np.array([np.zeros(problem.steps), np.ones(problem.steps)])
    steps = np.arange(problem.steps)
    for halving in range(HALVINGS + 1):
        share = (1.0 * is_stressed if not halving else (low + high) / 2)[steps]
        wanted_mva = np.outer(share - ~is_stressed[steps], lent_mw) + 1j * np.outer(is_stressed[steps], lent_mvar)
        tried = corrected(take(problem, steps), drawing(problem, take(start, steps), wanted_mva))
        holds = (tried.excess_mw == 0) & (np.abs(tried.operation.battery_mva) <= start.sizes[:, 1] * 1.0001).all(axis=1)
        best = with_steps(best, steps[holds], take(tried.operation, np.flatnonzero(holds)))
        high[steps[holds]], low[steps[~holds]] = share[holds], share[~holds]
        if not len(steps := np.flatnonzero(low < high)):
            break
    return best
