"""From earning days and events to the problems that share the sizes: one for each year and outage."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.model.ac import in_ac
from ess_pipeline.model.costs import unclosed_mwh
from ess_pipeline.model.limit import quantities
from ess_pipeline.model.operation import SIZES, Operation, faded, placed_on, site_table, with_steps
from ess_pipeline.model.prices import TIE_EUR
from ess_pipeline.model.problem import CLOSED, OPEN, Operating, take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.contingency.dispatch import SizedEvent
from ess_pipeline.planning.contingency.needs import with_standby
from ess_pipeline.planning.corrective import least_curtailed
from ess_pipeline.planning.dispatch import ENERGY_TOLERANCE_MWH
from ess_pipeline.planning.earnings import fits, is_sized_whole
from ess_pipeline.planning.events import Condition
from ess_pipeline.planning.spans import Event, without_days
from ess_pipeline.planning.timeline import INTACT, Timeline
from ess_pipeline.planning.violations import dated
from ess_pipeline.solver.loop import Attempt
from ess_pipeline.solver.sizing import Solution

#: A typical day need not close its cycle where no day could, but it pays this much more than that could earn it.
CLOSING_FACTOR = 1.1
#: Between the moments of one year and the next.
MOMENTS_PER_YEAR = 10**8


@dataclass(frozen=True)
class Periods:
    """Of one condition."""

    condition: Condition
    case: Case
    #: The earning days come first. An event's days `earn` nothing.
    days: pd.DataFrame
    problem: Operating
    start: Operation

    @property
    def earning(self) -> np.ndarray:
        """The steps of the earning days."""
        return np.flatnonzero(self.days.earns.to_numpy()[self.problem.day_index])

    @property
    def earning_days(self) -> pd.DataFrame:
        return self.days[self.days.earns]

    def dated(self, found: pd.DataFrame) -> pd.DataFrame:
        """Violations in its steps, with their dates and the columns of `Condition`."""
        return dated(found, self.case.steps(self.days)).assign(**self.condition._asdict())

    def unmended(self, attempt: Attempt) -> pd.DataFrame:
        """What that solution of it leaves broken, `dated`. Each row names an element that no battery relieves."""
        problem, operation, idle = attempt.start.problem, attempt.operation, None
        if attempt.trial.violation_mw.any() and len(operation.sites):
            idle = quantities(problem, in_ac(problem, operation.with_sites(site_table()), as_given=True)[0])
        return self.dated(attempt.violations(idle))

    def open_events(self) -> list[SizedEvent]:
        problem = self.problem
        periods = np.split(np.arange(problem.steps), np.flatnonzero(problem.is_first)[1:])
        periods = [steps for steps in periods if problem.closing_eur[steps[0]] == OPEN]
        return [SizedEvent(problem.moment[steps] % MOMENTS_PER_YEAR, take(self.start, steps)) for steps in periods]

    def with_cycles_at(self, closing_eur: float) -> "Periods":
        """An outage's event may miss its cycle at that price. One that cannot close it then still keeps its limits,
        which the solver finds far more surely than the least violation of a grid near collapse."""
        if self.condition.outage == INTACT:
            return self
        return replace(self, problem=replace(self.problem, closing_eur=self.problem.closing_eur.clip(max=closing_eur)))

    def unclosed(self, stress: pd.DataFrame) -> pd.DataFrame:
        """The `stress` of the worst day of each event that misses its cycle."""
        misses = unclosed_mwh(self.problem, self.start) > ENERGY_TOLERANCE_MWH
        period = self.days.period.to_numpy()[self.problem.day_index]
        days = self.days[self.days.period.isin(period[misses])]
        daily_mw = days.date.map(stress.groupby("date").excess_mw.sum()).fillna(0)
        return stress[stress.date.isin(days.date[daily_mw.groupby(days.period).idxmax()])]

    def resuming(self, before: "Periods | None", sites: list[pd.DataFrame]) -> "Periods":
        """With those sites by stage, and the operation of `before` in the steps that it has too."""
        start = self.start.with_sites(placed_on(self.problem.network, faded(sites, self.problem.left)))
        if before is not None:
            known = pd.Series(range(before.problem.steps), before.problem.moment).groupby(level=0).first()
            steps = np.flatnonzero(np.isin(self.problem.moment, known.index))
            start = with_steps(
                start, steps, take(before.start.with_sites(start.sites), known[self.problem.moment[steps]].to_numpy())
            )
        return replace(self, start=start)


@dataclass(frozen=True)
class Sized:
    #: By stage.
    sites: list[pd.DataFrame]
    #: Each with its solution as its `start`. There are none where nothing has to be decided.
    periods: list[Periods]
    solution: Solution | None
    #: What breaks whatever is built, with the columns of `Condition`.
    violations: pd.DataFrame

    @property
    def totals(self) -> np.ndarray:
        """[stage, 2]: MWh and MVA."""
        return np.array([sites[SIZES].sum() for sites in self.sites], float)

    def operation(self, periods: Periods) -> Operation:
        """Of some of its periods, with the sites that are built."""
        return periods.start.with_sites(faded(self.sites, periods.problem.left))

    @property
    def converged(self) -> bool:
        return self.solution is None or self.solution.iterate.converged


def build_periods(
    timeline: Timeline, condition: Condition, earning: pd.DataFrame, events: list[Event], hopeless: set[str]
) -> Periods | None:
    """`earning` days have their weights for this stage. None if no day is left."""
    stage, number, outage = condition
    year = timeline.year(stage, number)
    tables = [earning.assign(earns=True, closing_eur=CLOSED)] if len(earning) else []
    for at, event in enumerate(without_days(events, hopeless)):
        own = pd.DataFrame({"date": event.dates, "days_per_year": TIE_EUR, "period": -1 - at})
        tables.append(own.assign(earns=False, closing_eur=CLOSED if event.closes else OPEN))
    days = pd.concat(tables, ignore_index=True) if tables else year.days[:0]
    if (days := days[days.date.isin(year.days.date) & ~days.date.isin(hopeless)].reset_index(drop=True)).empty:
        return None
    rows = year.case.rows(days)
    if outage == INTACT:
        case = replace(year.case, study=timeline.study) if timeline.study.method == "linear" else year.case
        problem = _intact(case, days, closes=not fits(timeline) or is_sized_whole(timeline))
        start = replace(take(year.without.operation, rows), day_ahead=None)
    else:
        case = year.after(outage, list(days.date.unique()))
        problem, scheduled = case.pose(days)
        start = least_curtailed(problem, scheduled)
        problem = with_standby(problem, year.outages[outage], rows)
    problem = replace(problem, left=timeline.left(stage, number), moment=number * MOMENTS_PER_YEAR + rows)
    return Periods(condition, case, days, problem, start)


def _intact(case: Case, days: pd.DataFrame, closes: bool) -> Operating:
    """With `closes`, each earning period must close its cycle."""
    problem = case.problem(days)
    prices = problem.prices
    if not days.earns.any():
        return replace(problem, prices=prices.by_merit())
    if not (case.pays_reserve or case.study.method == "linear"):
        problem = replace(problem, prices=(prices := prices.without_reserve()))
    earns = days.earns.to_numpy()[problem.day_index]
    if markets := prices.markets:
        markets = replace(markets, energy=markets.energy * earns, capacity=markets.capacity * earns[:, None])
        problem = replace(problem, prices=replace(prices, markets=markets))
    if closes:
        return problem
    highest = max(prices.up.max(), prices.down.max(), 1.0) + problem.dearest_relief
    highest += np.abs(markets.energy).max() if markets else 0
    soft_eur = CLOSING_FACTOR * highest * problem.weight / problem.step_hours
    return replace(problem, closing_eur=np.where(earns, soft_eur, problem.closing_eur))
