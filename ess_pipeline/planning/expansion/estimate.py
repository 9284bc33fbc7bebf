"""About what a plan with some projects would cost: one sizing on a sample of the timeline, which is not operated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.model.calls import CALLS, called, has_calls
from ess_pipeline.model.costs import REVENUES, RUNNING, net_eur
from ess_pipeline.model.problem import take
from ess_pipeline.model.sizes import SizeBounds
from ess_pipeline.planning.earnings import (
    FEW_DAYS,
    NO_WEIGHT,
    earning_years,
    fits,
    relief_by_date,
    with_relieved_days,
)
from ess_pipeline.planning.events import DAYS_INTACT, Events
from ess_pipeline.planning.expansion.duals import added_up, branch_worth
from ess_pipeline.planning.money import size_prices
from ess_pipeline.planning.operated import OperatedYear
from ess_pipeline.planning.operation import figures, in_every_year, running_eur
from ess_pipeline.planning.periods import Sized
from ess_pipeline.planning.sizing import Sizer
from ess_pipeline.planning.timeline import INTACT, Timeline
from ess_pipeline.planning.verified import Plan, Rank, rank_of
from ess_pipeline.planning.violations import together, worst_dates
from ess_pipeline.planning.why import what_sets_sizes
from ess_pipeline.solver.cone_solver import SolverFailure

#: How many of each project are built.
Portfolio = tuple[int, ...]
#: Where reserve has no price, a timeline of up to so many nodes times steps is its own sample.
SMALL_NODE_STEPS = 50_000


@dataclass(frozen=True)
class Estimate:
    portfolio: Portfolio
    rank: Rank
    #: The sum of the limits' excess in the intact network, and what the duals were charged for it.
    violation_mw: float
    penalty_eur: float
    #: See `relief_eur`. `lumps_eur` is hidden from the duals: the cost of whole sites or modules, and what calls earn.
    relief_eur: float
    lumps_eur: float
    #: See `duals.branch_worth`.
    branches: pd.DataFrame
    #: For each outage that needs storage or fails: the sets of elements that would each end that, if reinforced.
    remedies: list[list[list[str]]] = field(default_factory=list)
    #: By stage.
    sites: list[pd.DataFrame] = field(default_factory=list)

    @property
    def total_eur(self) -> float:
        return self.rank.cost_eur


def relief_eur(costs: Mapping[str, float] | pd.Series) -> float:
    """About the most that wires can gain by easing a plan's limits."""
    return sum(costs[name] for name in ("storage_cost_eur", "curtailment_cost_eur", "redispatch_cost_eur", *REVENUES))


def sample_of(timeline: Timeline, plans: list[Plan]) -> Timeline:
    """The planned days, those that stand for relief, the worst, and those that the `plans` needed or fail on."""
    found = [plan.events for plan in plans]
    events = Events(timeline)
    events.add(events.stress)
    found.append(events.events)
    failing = [date for plan in plans for date in failing_dates(plan)]
    known = tuple(dict.fromkeys(each for events in found for own in events.values() for each in own))
    year = timeline.year(len(timeline.stages) - 1, timeline.stages[-1].years[-1])
    is_small = (
        len(year.without.operation.state) * year.case.network.circuit.nodes <= SMALL_NODE_STEPS
        and not year.case.always_earns
    )
    if is_small or len(timeline.dates) <= FEW_DAYS or not timeline.is_chain:
        return timeline.sample(timeline.days, known)
    days = timeline.scenarios.days[["date", "days_per_year"]]
    days = with_relieved_days(days, year.days, relief_by_date(year)) if fits(timeline) else days
    others = sorted(
        {*timeline.scenarios.days.date, *failing, *(date for each in known for date in each.dates)} - set(days.date)
    )
    sample = timeline.sample(
        pd.concat([days, pd.DataFrame({"date": others, "days_per_year": NO_WEIGHT})] if others else [days]), known
    )
    # Where no limit needs anything built, the search only compares costs.
    return sample if known or failing or timeline.study.security.outages else replace(sample, case=sample.case.hourly())


def failing_dates(plan: Plan) -> list[str]:
    """The worst few."""
    failures = plan.failures
    return worst_dates(failures[failures.step >= 0])[:DAYS_INTACT] if len(failures) else []


def estimate(sample: Timeline, bounds: SizeBounds, portfolio: Portfolio = ()) -> Estimate | None:
    """Of a sample with its projects. None if those cut off load together, or the sizing does not converge."""
    has_storage = bool(len(bounds.candidates) or (bounds.given is not None and len(bounds.given)))
    try:
        sizer = Sizer(sample, bounds)
        sized = next(sizer.sizings()) if has_storage else sizer.size()
    except (InputError, SolverFailure):
        return None
    if has_storage and not sized.converged:
        return None
    first, failures = sizer.first or sized, _failures(sizer, has_storage)
    is_planned = (failures.outage == INTACT) & failures.date.isin(sample.scenarios.days.date)
    without_plan = len(sizer.infeasible) if has_storage else failures.stage[is_planned].nunique()
    costs = pd.DataFrame(_costs(sample, stage, sized, has_storage) for stage in range(len(sample.stages))).sum()
    broken = first.violations if has_storage else sizer.events.stress
    why, sites, prices = what_sets_sizes(sized, with_events=False), sized.sites[-1], size_prices(sample.stages)
    serving = sites[sites.bus.isin(why.index[why.limit != ""])] if bounds.given is None else sites[:0]
    at_least = (serving.converter_mva <= 1.01 * bounds.least_mva).sum() * bounds.least_mva
    lumps_eur = prices.per_site.sum() * len(serving) + prices.per_size[:, 1].sum() * at_least
    year = sample.year(len(sample.stages) - 1, sample.stages[-1].years[-1])
    stressed = [
        (each, own)
        for each, own in zip(year.contingencies, year.outages, strict=True)
        if own.blackouts or len(own.violations)
    ]
    return Estimate(
        portfolio=portfolio,
        rank=rank_of(without_plan, failures, costs["total_cost_eur"]),
        violation_mw=float(broken.excess_mw[broken.outage == INTACT].sum()),
        penalty_eur=first.solution.iterate.progress.penalty_eur if first.solution else 0.0,
        relief_eur=relief_eur(costs),
        lumps_eur=costs["capacity_revenue_eur"]
        + (costs["storage_cost_eur"] if sample.study.storage.module else lumps_eur),
        branches=_branches(sample, first),
        # Only a twin keeps lost load supplied.
        remedies=[[each.out] if own.blackouts else [each.out, own.overloaded] for each, own in stressed],
        sites=sized.sites,
    )


def _failures(sizer: Sizer, has_storage: bool) -> pd.DataFrame:
    """With storage, only what no battery mends."""
    sample, hopeless, tables = sizer.timeline, sizer.events.hopeless_dates(), []
    for stage in range(len(sample.stages)):
        for year in sample.operated_years(stage):
            screened = sample.year(stage, year)
            found = OperatedYear(screened, screened.without, {}, None).failures.assign(stage=stage)
            if has_storage and stage not in sizer.infeasible:
                days = zip(found.outage, found.date, strict=True)
                is_given_up = np.array([date in hopeless.get((year, outage), ()) for outage, date in days], bool)
                found = found[(found.step < 0) | is_given_up]
            tables.append(found)
    return together(*tables)


def _costs(sample: Timeline, stage: int, sized: Sized, has_storage: bool) -> pd.Series:
    """Without storage on all the sample's days, and what the batteries change on the earning days."""
    own, years = sample.stages[stage], {year: sample.year(stage, year) for year in sample.operated_years(stage)}
    yearly = in_every_year({at: figures(year, year.without.operation) for at, year in years.items()}, own.years)
    costs = pd.Series(own.costs(sized.sites[stage], sample.projects[stage], yearly))
    for each in sized.periods if has_storage and len(sized.sites[stage]) else ():
        if each.condition.stage == stage and len(each.earning):
            problem = each.case.problem(each.earning_days)
            before = running_eur(problem, take(years[each.condition.year].without.operation, problem.moment))
            own_schedule = problem.against(each.problem.scheduled.plant_mw[each.earning])
            change = running_eur(own_schedule, take(each.start, each.earning)) - before
            costs[RUNNING] += change
            costs["total_cost_eur"] += net_eur(change)
    return costs


def _branches(sample: Timeline, sized: Sized) -> pd.DataFrame:
    last, tables = len(sample.stages) - 1, []
    attempts = sized.solution.priced.attempts if sized.solution else []
    for each, attempt in zip(sized.periods, attempts, strict=True):
        if each.condition.outage == INTACT and each.condition.stage == last:
            values = attempt.move.values + attempt.move.grid_loss_price[:, None]
            tables.append(branch_worth(each.problem, attempt.operation.state, values))
            for offer in CALLS if has_calls(each.problem) else ():
                state = called(each.problem, attempt.operation, offer).state
                tables.append(branch_worth(each.problem, state, 0 * values).assign(losses_eur=0.0))
    if tables and sample.case.always_earns:
        return added_up(tables)
    # The steps in which nothing is decided have no duals, but their losses have a price.
    shares = earning_years(sample, last)
    year = sample.year(last, max(shares, key=shares.__getitem__))
    problem = year.case.problem(year.days.assign(days_per_year=year.days.days_per_year * sum(shares.values())))
    quiet = branch_worth(problem, year.without.operation.state, 0 * problem.injection_mva)
    quiet = quiet.assign(impedance_eur=quiet.losses_eur, loading=quiet.loading.clip(upper=0.99))
    return added_up([quiet, *(each.assign(losses_eur=0.0) for each in tables)])
