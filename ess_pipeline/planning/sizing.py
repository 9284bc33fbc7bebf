"""Sizing on the earning days and the events so far. All stages, years and outages share one choice of sites."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.model.limit import POWER_TOLERANCE_MVA
from ess_pipeline.model.markets import with_reserve_shares
from ess_pipeline.model.operation import SIZES, faded, has_at_least, placed_on, site_table, with_steps
from ess_pipeline.model.problem import take
from ess_pipeline.model.sizes import CAPS, SizeBounds, SizePrices, Sizing
from ess_pipeline.planning.credit import Credit
from ess_pipeline.planning.earnings import earning_days, earning_years, fits, is_sized_whole
from ess_pipeline.planning.events import Condition, Events
from ess_pipeline.planning.money import size_prices
from ess_pipeline.planning.operation import AsSized
from ess_pipeline.planning.own_schedule import OwnSchedules, has_own_schedule, sized_as_foreseen
from ess_pipeline.planning.periods import Periods, Sized, build_periods
from ess_pipeline.planning.timeline import INTACT, Timeline
from ess_pipeline.planning.violations import together
from ess_pipeline.planning.why import price_fall
from ess_pipeline.solver.loop import Iterate, cold_start, solve
from ess_pipeline.solver.sizing import Solution, size
from ess_pipeline.solver.state import Method
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.tuning import TUNING

log = logging.getLogger(__name__)

#: The sizes get this share more, so that the days that set them leave the solver room when they are operated.
MARGIN = 2e-4
#: Where a few days stand for a timeline, they cannot tell buses apart more finely than this.
FITTED_ENTRY_MARGIN = 0.05
#: Sizing and scheduling take so many turns at most.
MOST_SCHEDULES = 3
#: A stage has no plan if more than this share of the year cannot hold.
MOST_GIVEN_UP = 0.5
#: An outage's event is given up if a MWh more of recharging would cost as much as so many batteries of one hour.
CLOSING_IN_BATTERIES = 3


class Sizer:
    """It keeps what the rounds of one plan learn."""

    def __init__(
        self,
        timeline: Timeline,
        bounds: SizeBounds,
        points: list[Linearisation] | None = None,
        start: pd.DataFrame | None = None,
        only_for: Events | None = None,
    ) -> None:
        """`points` is the linearisation of the planned days' schedule, and `start` the sites to begin at. With events
        that it is `only_for`, it finds the least storage that keeps the limits."""
        self.start = site_table() if start is None else start[start.bus.isin(bounds.candidates.index)]
        self.timeline, self.bounds, self.points, self.prices = timeline, bounds, points, size_prices(timeline.stages)
        self.earning = {} if only_for else _earning_days(timeline)
        self.events = only_for or Events(timeline, planned={key: set(days.date) for key, days in self.earning.items()})
        #: A few days stand for the timeline.
        self.is_partial = fits(timeline) and not is_sized_whole(timeline) and not timeline.is_sample
        self.goal = Goal.FEASIBLE if self.is_partial else Goal.EXACT
        is_credited = self.earning and self.is_partial and len(bounds.candidates) and not timeline.study.in_markets
        self.credit = Credit(timeline, bounds) if is_credited else None
        self.is_estimated = bool(self.credit) or (self.is_partial and timeline.study.in_markets)
        self.schedules = OwnSchedules(timeline)
        #: By stage that has no plan: the sizing in which its planned days broke a limit.
        self.infeasible: dict[int, Sized] = {}
        #: The first sizing, before any day was given up; and the latest.
        self.first: Sized | None = None
        self.last: Sized | None = None
        #: See `_seed`.
        self.seed: int | None = None
        self.history: list[dict[str, float]] = []
        stress = self.events.stress
        if self.earning and (timeline.case.always_earns or timeline.study.method == "linear"):
            # The planned days have the worst of their own years.
            stress = stress[(stress.outage != INTACT) | ~stress.year.isin([key.year for key in self.earning])]
        if not self.events.events:
            self.events.add(stress)

    def sizings(self) -> Iterator[Sized]:
        """Each holds on all that it is sized on, with its own day-ahead schedule, unless it did not converge."""
        turns = 1
        while True:
            sized = self.size()
            if not sized.converged:
                yield sized
                continue
            if len(sized.violations):
                self._give_up(sized)
                continue
            if self.credit:
                self.credit.follow(sized)
            if self._seed(sized):
                continue
            if self.bounds.given is None and not self.schedules.follow(sized) and turns < MOST_SCHEDULES:
                log.info("The schedule has changed with the sizes; sizing again")
                turns += 1
                continue
            yield sized

    def size(self) -> Sized:
        """Once, on the periods so far."""
        given, sites = self.bounds.given, self._first_sites()
        before = {each.condition: each for each in self.last.periods} if self.last else {}
        periods = [each.resuming(before.get(each.condition), sites) for each in self._periods()]
        scheduled_with = sites
        if self.last is None and any(map(has_own_schedule, periods)) and len(self.bounds.candidates):
            scheduled_with = self._built(sized_as_foreseen(periods, self._sizing(self.prices), self.timeline.threads))
        periods = [
            self.schedules.counted_from(each, faded(scheduled_with, each.problem.left))
            if has_own_schedule(each)
            else each
            for each in periods
        ]
        if self.credit and self.last is None:
            self.credit.expect(scheduled_with)
        none = [each if given is not None else each[:0] for each in sites]
        self.last = self._solved(periods, self.credit.prices() if self.credit else self.prices, none)
        self.first = self.first or self.last
        if self.last.solution:
            *earlier, final = self.last.solution.history
            self.history += [*earlier, final | self.last.sites[-1][SIZES].sum().to_dict()]
        return self.last

    def starts(self, sized: Sized) -> dict[int, AsSized]:
        """By year. Where the earning days are all of the timeline, that is their operation, with its own schedule."""
        found: dict[int, AsSized] = {}
        for each in sized.periods if self.timeline.study.method == "ac" else ():
            (stage, year, outage), own = each.condition, sized.operation(each)
            start = found.setdefault(year, AsSized())
            if outage != INTACT:
                start.events[outage] = each.open_events()
            elif each.days.earns.all() and list(each.days.date) == self.timeline.dates:
                ahead = self.schedules.latest.get(each.condition)
                start.intact = replace(own, day_ahead=ahead and ahead.with_sites(own.sites))
            elif each.case.pays_reserve and not self.timeline.study.in_markets:
                idle = self.timeline.year(stage, year).without.operation.with_sites(own.sites)
                start.intact = with_steps(idle, each.case.rows(each.days), own)
        return found

    def levelled(self, periods: list[Periods]) -> pd.DataFrame:
        """The violations where each day's worst is as small as can be."""
        own = [replace(each, problem=replace(each.problem, least_widening=True)) for each in periods]
        return self._solved(own, self.prices, []).violations

    def _first_sites(self) -> list[pd.DataFrame]:
        """By stage: those that a sizing begins with."""
        start = self.start if self.bounds.given is None else self.bounds.given
        sites = self.last.sites if self.last else [start] * len(self.timeline.stages)
        if self.credit and self.seed is not None and not sites[-1].energy_mwh.any():
            seeded = site_table([self.seed], [0], *self.credit.totals[-1])
            sites = [pd.concat([each[each.bus != self.seed], seeded]) for each in sites]
        return [placed_on(self.timeline.network(stage), each) for stage, each in enumerate(sites)]

    def _periods(self) -> Iterator[Periods]:
        timeline, events = self.timeline, self.events
        closing_eur = CLOSING_IN_BATTERIES * self.prices.per_size.sum() + 1
        for key in sorted({*self.earning, *events.events}):
            earning = self.earning.get(key, timeline.days[:0])
            own = [] if len(earning) and is_sized_whole(timeline) else events.events.get(key, [])
            if key.stage not in self.infeasible and (
                built := build_periods(timeline, key, earning, own, events.hopeless.get(key, set()))
            ):
                yield built.with_cycles_at(closing_eur) if len(self.bounds.candidates) else built

    def _sizing(self, prices: SizePrices) -> Sizing:
        timeline = self.timeline
        networks = [timeline.network(stage) for stage in range(len(timeline.stages))]
        live = set.intersection(*(set(each.buses.index) for each in networks))
        network = timeline.case.profiles.fitted(networks[-1])
        sizing = Sizing(network, timeline.study.storage, self.bounds.among(live), prices)
        return replace(sizing, entry_margin=FITTED_ENTRY_MARGIN) if self.is_partial else sizing

    def _solved(self, periods: list[Periods], prices: SizePrices, unsized: list[pd.DataFrame]) -> Sized:
        """`unsized` are each stage's sites where there is nothing to size."""
        if not periods:
            return Sized(unsized, [], None, self.events.no_stress)
        if self.bounds.given is None:
            solution = self._solution(periods, prices)
            sites = self._built(solution.iterate)
            sites = _as_before(sites, self.last.sites) if self.last else sites
        else:
            iterate = solve(cold_start([each.problem for each in periods], [each.start for each in periods]))
            solution, sites = Solution(iterate, iterate.history), unsized
        attempts = list(zip(periods, solution.iterate.attempts, strict=True))
        solved = [replace(each, start=attempt.operation) for each, attempt in attempts]
        for each in (each for each in solved if len(each.earning) and self.timeline.study.in_markets):
            stage = each.condition.stage
            sites = [
                *sites[:stage],
                with_reserve_shares(sites[stage], take(each.start, each.earning)),
                *sites[stage + 1 :],
            ]
        broken = [each.unmended(attempt) for each, attempt in attempts]
        unclosed = [each.unclosed(self.events.stress_of(each.condition)) for each in solved if each.problem.standby]
        return Sized(sites, solved, solution, together(self.events.no_stress, *broken, *unclosed))

    def _solution(self, periods: list[Periods], prices: SizePrices) -> Solution:
        timeline, first, starts, points = self.timeline, periods[0], [each.start for each in periods], None
        method = Method.LINEAR if timeline.study.method == "linear" else Method.AC
        is_planned = (
            len(periods) == 1
            and first.condition.outage == INTACT
            and list(first.days.date) == list(timeline.scenarios.days.date)
            and not (timeline.projects[0] or timeline.grows)
        )
        if method is Method.LINEAR or (self.points and is_planned and self.last is None):
            starts, points = [first.case.pose(first.days)[1]], self.points if is_planned else None
        # Earning days that the timeline will operate again need not be exact here.
        proven = [
            ~np.isin(np.arange(each.problem.steps), each.earning if self.is_estimated else []) for each in periods
        ]
        problems = [each.problem for each in periods]
        return size(problems, starts, self._sizing(prices), self.goal, proven, method, points, timeline.threads)

    def _built(self, iterate: Iterate) -> list[pd.DataFrame]:
        """By stage, with the `MARGIN`, and without the solver's rounding."""
        timeline, sites, least_mva, found = self.timeline, iterate.sites, self.bounds.least_mva, []
        caps, stress = self.bounds.candidates.loc[sites.bus, CAPS].to_numpy(), self.events.stress
        empty_mva = min(TUNING.empty_share * timeline.case.network.parts[0].size_mva, POWER_TOLERANCE_MVA / 3)
        for stage, sizes in enumerate(iterate.sizes):
            wanted = sizes * (1 + MARGIN * (timeline.study.method == "ac"))
            if module := timeline.study.storage.module:
                sizes = wanted = np.outer((sizes[:, 1] / module.converter_mva).round(), [*dict(module).values()])
            energy_mwh, converter_mva = np.minimum(np.maximum(wanted, [0, least_mva]), caps).T
            energy_mwh *= energy_mwh > empty_mva * TUNING.empty_cells_hours
            # A site that is too small waits for a later stage, unless a limit may need it.
            may_wait = stage < len(iterate.sizes) - 1 and not (stress.stage <= stage).any()
            is_built = sizes[:, 1] > max(empty_mva, least_mva * (1 - MARGIN) * may_wait)
            built = site_table(sites.bus, sites.node, energy_mwh, converter_mva)[is_built]
            found.append(placed_on(timeline.network(stage), built))
        return found

    def _seed(self, sized: Sized) -> bool:
        """Where cells pay on the copper plate, but no earning day calls for any, the best candidate gets some. Once."""
        is_missed = self.credit and self.credit.earning_mva[-1] > 0 and not sized.sites[-1].energy_mwh.any()
        if self.seed is not None or not is_missed or (fall := price_fall(sized)) is None:
            return False
        self.seed = int(fall.idxmin())
        return True

    def _give_up(self, sized: Sized) -> None:
        """A stage has no plan if those days stand for most of the year, or if no year check would show them."""
        days, broken, events = self.timeline.scenarios.days, sized.violations, self.events
        events.give_up(broken)
        for stage in map(int, broken.stage[broken.outage == INTACT].unique()):
            given_up = [dates for key, dates in events.hopeless.items() if (key.stage, key.outage) == (stage, INTACT)]
            share = np.average(days.date.isin(set().union(*given_up)), weights=days.days_per_year)
            if share > MOST_GIVEN_UP or not self.timeline.is_chain:
                self.infeasible[stage] = sized
                events.drop(stage)


def _earning_days(timeline: Timeline) -> dict[Condition, pd.DataFrame]:
    """Each year's, with the weight that they have for its stage."""
    found = {}
    for stage in (at for at, each in enumerate(timeline.stages) if each.may_build):
        for year, share in earning_years(timeline, stage).items():
            if len(days := earning_days(timeline, timeline.year(stage, year))):
                found[Condition(stage, year, INTACT)] = days.assign(days_per_year=share * days.days_per_year)
    return found


def _as_before(sites: list[pd.DataFrame], before: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """The first stages keep the sizes that they were checked with, where only rounding tells the new ones apart."""
    for count in range(len(sites) - 1, 0, -1):
        tried = [*before[:count], *sites[count:]]
        if all(map(_is_alike, before[:count], sites)) and has_at_least(tried[count], tried[count - 1]):
            return tried
    return sites


def _is_alike(before: pd.DataFrame, now: pd.DataFrame) -> bool:
    return has_at_least(before, now, 1 - MARGIN / 2) and has_at_least(now, before, 1 - 10 * MARGIN)
