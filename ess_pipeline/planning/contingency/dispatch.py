"""An outage with given batteries: which days hold, and what the batteries must keep ready for it."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.grid.power_flow import power_flow
from ess_pipeline.model.costs import drawn_mw
from ess_pipeline.model.limit import POWER_TOLERANCE_MVA
from ess_pipeline.model.operation import Operation, by_bus, placed_on, with_steps
from ess_pipeline.model.problem import OPEN, Operating, Reservation, take
from ess_pipeline.model.sizes import may_store
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.contingency import cuts
from ess_pipeline.planning.contingency.borrowing import borrowed
from ess_pipeline.planning.contingency.needs import needed_mwh, used_mwh, with_standby
from ess_pipeline.planning.contingency.screening import Screened, judged
from ess_pipeline.planning.contingency.sweep import Sweep
from ess_pipeline.planning.corrective import after_the_fault, flows, least_curtailed
from ess_pipeline.planning.dispatch import ENERGY_TOLERANCE_MWH
from ess_pipeline.planning.violations import STORED_ENERGY, dated, in_steps, together
from ess_pipeline.solver.tuning import TUNING

#: With more stressed days than this, an outage is operated roughly first, and solved only where that fails.
FEW_DAYS = 12
#: A period has so many hours before a stressed step, to charge in. The gap before that is solved only where they are
#: too few. A rough operation is cheap, and has the second number.
LEAD_HOURS, ROUGH_LEAD_HOURS = 24, 72
#: Tried in turn, before a step is called beyond the batteries' reach.
PARTS_OF_RATING = (0, 1, -1, *(sign / 2**halvings for halvings in range(1, 5) for sign in (1, -1)))

#: From a problem and a start, its operation.
Action = Callable[[Operating, Operation], Operation]


class SizedEvent(NamedTuple):
    """Its steps among the intact case's, and their operation in the sizing."""

    rows: np.ndarray
    operation: Operation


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


class RideThrough:
    """An outage as it is operated so far. At first the batteries are idle."""

    def __init__(
        self,
        case: Case,
        days: pd.DataFrame,
        screened: Screened,
        sites: pd.DataFrame,
        hopeless: Sequence[str],
        free_mw: np.ndarray | float = 0.0,
    ) -> None:
        """`case` is the post-contingency case of all `days`. The batteries stay idle on the `hopeless` dates.

        `free_mw` [2, step, site] is what the cells are known to be able to gain, and to lose, in a step not operated.
        """
        self.steps, self.sites, self.screened = case.profiles.steps, sites, screened
        self.is_stressed = screened.is_stressed
        problem = case.problem(days.assign(days_per_year=1.0))
        self.problem = problem = with_standby(problem, screened, np.arange(problem.steps))
        self.operation = self.idle = case.as_scheduled(problem).with_sites(placed_on(case.network, sites))
        self.is_given_up = self.steps.date.isin([*hopeless, *screened.hopeless]).to_numpy()
        self.is_given_up |= problem.whole_days(_beyond_reach(problem, self.idle, self.is_stressed & ~self.is_given_up))
        self.to_mend = self.is_stressed & ~self.is_given_up
        self.broken = screened.violations.assign(is_given_up=self.is_given_up[screened.violations.step])
        self.loading, self.is_operated = screened.loading.astype(float), np.zeros(problem.steps, bool)
        #: See `needs.used_mwh`.
        self.used_mwh = np.zeros((2, *self.idle.stored_mwh.shape)) - free_mw * problem.step_hours

    @property
    def has_cells(self) -> bool:
        return bool(may_store(self.problem.study.storage, self.idle.sites).any())

    @property
    def has_many_days(self) -> bool:
        return len(np.unique(self.problem.day_index[self.to_mend])) > FEW_DAYS

    def operate(self, action: Action, lead_hours: float = 0) -> None:
        """All stressed steps, with that lead, and no period for the next one's sake."""
        if self.to_mend.any():
            self._operate(self._periods(lead_hours, False), action)

    def roughly(self) -> None:
        self.operate(borrowed, ROUGH_LEAD_HOURS)

    def adopt(self, rows: np.ndarray, wanted: Operation) -> None:
        """In those steps, as its power flow shows it."""
        own = take(self.problem, rows)
        result = flows(own, wanted, power_flow)
        # A step that is not stressed holds with the batteries idle, as the screening has shown.
        is_idle = ~self.is_stressed[rows] & (result.excess_mw > 0) & ~result.operation.battery_mva.any(axis=1)
        self.operation, self.is_operated[rows] = with_steps(self.operation, rows, result.operation), True
        self.used_mwh[:, rows] = used_mwh(own, result.operation)
        self.loading[rows[~is_idle]] = np.where(result.flowed, result.loading, np.nan)[~is_idle]
        new = judged(own, result)
        new = dated(new[~is_idle[new.step]].assign(step=lambda kept: rows[kept.step]), self.steps)
        self.broken = together(self.broken[~self.broken.step.isin(rows)], new.assign(is_given_up=False))

    def mend(self, action: Action, adopted: Sequence[SizedEvent] = ()) -> None:
        """Solves the periods that fail, and those that they must keep energy for. Events that are `adopted` stay in
        one piece, and as they are while they hold."""
        if not self.to_mend.any():
            return
        periods = self._periods(LEAD_HOURS, True, adopted)
        first, after = np.array([(rows[0], rows[-1] + 1) for rows in periods]).T % self.problem.steps
        is_gap = np.array([not self.to_mend[rows].any() for rows in periods])
        sweep = Sweep(np.isin(first, [each.rows[0] for each in adopted]), len(self.idle.sites))
        is_solved = self.is_given_up.copy()
        while True:
            is_broken = np.isin(np.arange(self.problem.steps), self.broken.step)
            needed, short_mwh = self._needed_and_short_mwh(is_broken & is_solved)
            is_broken |= short_mwh > 0
            # What a gap does not charge is kept all the way back to the stress before.
            is_broken[first] |= is_gap & ~self.is_operated[first] & needed[:, first].any(axis=(0, 2))
            fails = np.array([is_broken[rows].any() for rows in periods])
            ready, later_mwh = sweep.next(fails, needed[:, after] * (not self._close(periods)))
            if not len(ready):
                return
            self._operate(own := [periods[at] for at in ready], action, later_mwh)
            is_solved[np.concatenate(own)] = True

    def dispatch(self) -> OutageDispatch:
        problem, operation = self.problem, self.operation
        short_mwh = self._needed_and_short_mwh(self.broken.step.to_numpy())[1] * self.is_stressed
        short = dated(in_steps(short_mwh > 0, STORED_ENERGY, "a battery", short_mwh), self.steps)
        is_idle, screened = self._is_better_idle(), self.screened
        idle = screened.violations[is_idle[screened.violations.step]].assign(is_given_up=True)
        found = together(self.broken[~is_idle[self.broken.step]], idle, short.assign(is_given_up=False))
        needed, holds = self._needed_mwh(found.step.to_numpy()), ~problem.whole_days(found.step.to_numpy())
        rows = np.flatnonzero(self.is_operated | needed.any(axis=(0, 2)))
        power_mw = np.abs(operation.battery_mva.real[self.is_stressed & holds]).max(axis=0, initial=0)
        drawn_mva = drawn_mw(problem.study, operation) + 1j * operation.battery_mva.imag
        arrays = drawn_mva[rows], *np.minimum(needed[:, rows], operation.sizes[:, 0]), power_mw
        drawn_mva, energy_mwh, headroom_mwh, power_mw = (by_bus(each, operation.sites, self.sites) for each in arrays)
        taps = operation.state[rows, 2 * problem.network.circuit.nodes :]
        loading = np.where(is_idle, screened.loading, self.loading)
        return OutageDispatch(found, loading, rows, drawn_mva, taps, Reservation(energy_mwh, headroom_mwh), power_mw)

    def _is_better_idle(self) -> np.ndarray:
        """[step]: on its stressed day, the batteries add to a violation, as when they recharge for other days."""
        own_mw, idle_mw = (
            np.bincount(each.step, each.excess_mw, self.problem.steps)
            for each in (self.broken, self.screened.violations)
        )
        return self.problem.whole_days(own_mw > idle_mw + POWER_TOLERANCE_MVA) & self.problem.whole_days(idle_mw > 0)

    def _close(self, periods: list[np.ndarray]) -> bool:
        """Whether each closes its own cycle: it is a day of no chain, or all of the timeline."""
        return bool(self.problem.period_index[-1] > 0 or len(periods[0]) == self.problem.steps)

    def _needed_mwh(self, failing: np.ndarray) -> np.ndarray:
        """A need ends on the days of the `failing` steps."""
        return needed_mwh(self.used_mwh, self.problem.period_index, self.problem.whole_days(failing))

    def _needed_and_short_mwh(self, failing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The second is [step]: what the battery that lacks most does, beyond the tolerance. One that ends a cycle with
        less than it began with lacks that, however large it is."""
        period, needed = self.problem.period_index, self._needed_mwh(failing)
        lost_mwh = np.add.reduceat(self.used_mwh, np.flatnonzero(self.problem.is_first), axis=1).max(axis=0)[period]
        lost_mwh[np.isin(period, period[failing])] = 0
        short_mwh = np.maximum(needed.sum(axis=0) - self.idle.sizes[:, 0], lost_mwh).max(axis=1, initial=0)
        return needed, short_mwh * (short_mwh > ENERGY_TOLERANCE_MWH / 2)

    def _periods(self, lead_hours: float, has_gaps: bool, whole: Sequence[SizedEvent] = ()) -> list[np.ndarray]:
        """The steps of each. It begins so many hours before a stressed step. Any gaps between are periods too."""
        problem, to_mend = self.problem, self.to_mend
        if not self.has_cells:
            steps = np.flatnonzero(to_mend)
            return np.split(steps, 1 + np.flatnonzero(np.diff(problem.day_index[steps])))
        is_short = problem.steps <= cuts.longest_steps(problem) and not self.is_given_up.any()
        if problem.period_index[-1] > 0 or (is_short and lead_hours):
            return [np.flatnonzero(problem.period_index == each) for each in np.unique(problem.period_index[to_mend])]
        hours = cuts.hours_to_stress(problem, to_mend)
        part = np.select([self.is_given_up, hours <= lead_hours, has_gaps], [cuts.NOTHING, cuts.STRESS, cuts.GAP])
        for at, each in enumerate(whole):
            part[each.rows] = cuts.STRESS + 1 + at
        # Before any step is operated, nothing is known to be a good place for a cut.
        need_mwh = self._needed_mwh(self.is_given_up).sum(axis=(0, 2)) + (not self.is_operated.any())
        shortest = max(TUNING.node_steps_per_batch[0] // problem.network.circuit.nodes, 1)
        lengths = range(shortest, shortest + cuts.longest_steps(problem))
        return cuts.cut(part, np.roll(to_mend, 1) & ~to_mend, need_mwh, lengths)

    def _operate(self, periods: list[np.ndarray], action: Action, later_mwh: np.ndarray | None = None) -> None:
        """`later_mwh` [2, period, site] is what each must leave."""
        rows, period = np.concatenate(periods), np.repeat(np.arange(len(periods)), list(map(len, periods)))
        own = replace(take(self.problem, rows), period=period)
        own = own if self._close(periods) else replace(own, closing_eur=np.full(len(rows), OPEN))
        if own.standby and later_mwh is not None:
            # A battery can leave no more than it has room for.
            later_mwh = later_mwh * np.minimum(self.idle.sizes[:, 0] / later_mwh.sum(axis=0).clip(1e-9), 1)
            own = replace(own, standby=replace(own.standby, later=Reservation(*later_mwh[:, period])))
        self.adopt(rows, action(own, least_curtailed(own, take(self.idle, rows))))


def ride_through(
    case: Case,
    days: pd.DataFrame,
    screened: Screened,
    sites: pd.DataFrame,
    hopeless: Sequence[str],
    events: Sequence[SizedEvent] = (),
) -> OutageDispatch:
    """See `RideThrough`. An event that set the sizes may just miss them when it is solved again, so the sizing's own
    operation of it is taken: at once where the days are many, and else only then."""
    ride = RideThrough(case, days, screened, sites, hopeless)
    events = [each for each in events if not ride.is_given_up[each.rows].any()]
    if ride.has_cells and ride.has_many_days:
        ride.roughly()
        for each in events:
            ride.adopt(each.rows, each.operation.with_sites(ride.idle.sites))
        ride.mend(after_the_fault, events)
    else:
        ride.mend(after_the_fault)
        for each in (each for each in events if ride.broken.step.isin(each.rows).any()):
            ride.adopt(each.rows, each.operation.with_sites(ride.idle.sites))
    return ride.dispatch()


def daily_drain(
    case: Case, days: pd.DataFrame, screened: Screened, sites: pd.DataFrame, hopeless: Sequence[str]
) -> np.ndarray:
    """[day]: about the MWh that the batteries lose if they recharge all they can; or the headroom, if that is more.

    It is -inf on a day that is given up, and on all where the stressed days are few.
    """
    ride = RideThrough(case, days, screened, sites, hopeless)
    if not (ride.has_cells and ride.has_many_days):
        return np.full(len(days), -np.inf)
    ride.roughly()
    used = ride.used_mwh.sum(axis=2)
    most = np.where(ride.is_given_up, -np.inf, used[used.clip(0).sum(axis=1).argmax()])
    return np.bincount(ride.problem.day_index, most)


def _beyond_reach(problem: Operating, start: Operation, is_stressed: np.ndarray) -> np.ndarray:
    """The stressed steps that stay hopeless with each battery giving or taking its rating as both P and Q.

    Large ones would overshoot, so parts of it are tried too.
    """
    steps, rating_mva = np.flatnonzero(is_stressed), start.sites.converter_mva.to_numpy() * (1 + 1j)
    if not len(rating_mva):
        return steps
    available_mw = problem.curtailable_mw[:, problem.curtailable_nodes]
    for part, share in itertools.product(PARTS_OF_RATING, (0, 1) if available_mw.any() else (0,)):
        if len(steps):
            tried = replace(
                take(start, steps),
                curtailed_mw=share * available_mw[steps],
                battery_mva=np.tile(part * rating_mva, (len(steps), 1)),
            )
            steps = steps[flows(take(problem, steps), tried).is_hopeless(problem.network)]
    return steps
