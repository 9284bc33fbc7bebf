"""Operating the timeline with given sizes: first the outages, then the intact network, which keeps ready for them."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import pairwise
from operator import or_

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ess_pipeline.model.costs import RUNNING, step_costs
from ess_pipeline.model.operation import SIZES, Operation, faded
from ess_pipeline.model.problem import Operating, Reservation
from ess_pipeline.planning.between_years import holds_between
from ess_pipeline.planning.contingency.dispatch import OutageDispatch, SizedEvent, ride_through
from ess_pipeline.planning.dispatch import Dispatch, dispatch
from ess_pipeline.planning.operated import OperatedYear
from ess_pipeline.planning.slots import Readiness, by_slot
from ess_pipeline.planning.timeline import INTACT, Timeline, Year
from ess_pipeline.planning.violations import together
from ess_pipeline.processes import in_parallel, with_progress
from ess_pipeline.solver.batches import unknown_values

log = logging.getLogger(__name__)

EXTREMES = ["max_loading_percent", "min_voltage_pu", "max_voltage_pu", "max_outage_loading_percent"]
#: By year and outage: the dates that no storage makes hold.
Hopeless = dict[tuple[int, int], tuple[str, ...]]


@dataclass
class AsSized:
    """What the sizing has operated of a year. A day that holds there may fail from another start."""

    #: See `dispatch`.
    intact: Operation | None = None
    #: By outage.
    events: dict[int, list[SizedEvent]] = field(default_factory=dict)


@dataclass(frozen=True)
class OperatedStage:
    #: Its last year; or without growth, the one in which least is left of the batteries.
    last: OperatedYear
    #: By year: `figures`, and whether they are `interpolated`.
    yearly: pd.DataFrame
    #: Of all its years: `OperatedYear.failures`, with the `year`.
    failures: pd.DataFrame
    #: By operated year: its `daily_values`.
    values: dict[int, np.ndarray]
    #: [site]: the most that it gives or takes in any year or outage.
    power_mw: np.ndarray
    #: What its batteries keep for the outages of any year.
    for_outages: Readiness


def operate_stages(
    timeline: Timeline, sites: list[pd.DataFrame], stages: list[int], hopeless: Hopeless, sized: dict[int, AsSized]
) -> dict[int, OperatedStage]:
    """Those `stages`, with the `sites` of all. One that has been operated so before is not operated again.

    `sized` is by year.
    """
    keys = {stage: _key(timeline, stage, sites, hopeless) for stage in stages}

    def operate(stage: int, threads: int) -> OperatedStage:
        work = partial(_operate_stage, replace(timeline, threads=threads), stage, sites, hopeless, sized)
        return timeline.checkpoints.get(keys[stage], work)

    # Where there is little to solve in each, whole stages share the cores best. The last has the most.
    waiting = [stage for stage in reversed(stages) if not timeline.checkpoints.has(keys[stage])]
    if len(waiting) < 2 or timeline.case.always_earns:
        waiting = []
    done = dict(zip(waiting, in_parallel(operate, [(stage, 1) for stage in waiting], timeline.threads), strict=True))
    return {stage: done.get(stage) or operate(stage, timeline.threads) for stage in stages}


def values_ahead(
    timeline: Timeline,
    sites: list[pd.DataFrame],
    stage: int,
    year: int,
    hopeless: Hopeless,
    sized: dict[int, AsSized],
) -> np.ndarray:
    """The `daily_values` of one year, before its stage is operated. It is kept for that."""
    return _operate_in(timeline, stage, year, sites, hopeless, sized, keep=True).daily_values


def _operate_in(
    timeline: Timeline,
    stage: int,
    year: int,
    sites: list[pd.DataFrame],
    hopeless: Hopeless,
    sized: dict[int, AsSized],
    keep: bool = False,
) -> OperatedYear:
    own = {outage: dates for (each, outage), dates in hopeless.items() if each == year}
    left, key = faded(sites, timeline.left(stage, year)), (year, _key(timeline, stage, sites, hopeless))
    work = partial(operate_year, timeline.year(stage, year), left, own, timeline.threads, sized.get(year))
    return timeline.checkpoints.get(key, work) if keep or timeline.checkpoints.has(key) else work()


def _key(timeline: Timeline, stage: int, sites: list[pd.DataFrame], hopeless: Hopeless) -> object:
    years = timeline.stages[stage].years
    own = sorted((key, dates) for key, dates in hopeless.items() if key[0] in years)
    by_year = (faded(sites, timeline.left(stage, year)) for year in timeline.operated_years(stage))
    sizes = [each[["bus", *SIZES]].round(9).to_numpy().tolist() for each in by_year]
    study = timeline.study
    features = bool(study.security.outages), study.trades, study.offers_capacity
    return "checked", years, timeline.built(stage), sizes, own, features


def as_modelled(timeline: Timeline, operation: Operation) -> OperatedStage:
    """The planned days as the linear model has them, taken at its word."""
    years = timeline.stages[0].years
    year = timeline.year(0, years[-1])
    year = replace(year, case=replace(year.case, study=timeline.study))
    operated = OperatedYear(year, Dispatch(operation, year.without.violations[:0], unknown_values(operation)), {}, None)
    yearly = in_every_year({years[-1]: figures(year, operation)}, years)
    return OperatedStage(
        operated,
        yearly,
        operated.failures.assign(year=years[-1]),
        {},
        operated.power_mw,
        by_slot(year.case, None, len(operation.sites)),
    )


def operate_year(
    year: Year, sites: pd.DataFrame, hopeless: dict[int, tuple[str, ...]], threads: int, sized: AsSized | None = None
) -> OperatedYear:
    """`hopeless` is by outage."""
    if sites.empty:
        return OperatedYear(year, year.without, {}, None)
    sized, stressed = sized or AsSized(), [at for at, each in enumerate(year.outages) if len(each.violations)]
    jobs = [(year, at, sites, hopeless.get(at, ()), sized.events.get(at, [])) for at in stressed]
    results = in_parallel(_ride_through, jobs, threads)
    outages = dict(
        zip(stressed, with_progress(results, len(stressed), f"Operating {len(stressed)} outages"), strict=True)
    )
    energy_mwh, headroom_mwh = np.zeros((2, len(year.case.profiles.steps), len(sites)))
    for each in outages.values():
        np.maximum.at(energy_mwh, each.steps, each.kept.energy_mwh)
        np.maximum.at(headroom_mwh, each.steps, each.kept.headroom_mwh)
    reservation = Reservation(energy_mwh, headroom_mwh) if outages else None
    start = year.without.operation.with_sites(sites)
    intact = dispatch(
        year.case, year.days, start, threads, reservation, hopeless.get(INTACT, ()), "Year check", sized.intact
    )
    return OperatedYear(year, intact, outages, reservation)


def running_eur(problem: Operating, operation: Operation) -> pd.Series:
    """The `RUNNING` costs and revenues, with all the losses, so that networks can be compared."""
    costs = step_costs(problem, operation)[RUNNING].sum()
    costs["loss_cost_eur"] += problem.weight @ (problem.prices.losses * problem.scheduled.losses_mw)
    return costs


def figures(year: Year, operation: Operation, outages: dict[int, OutageDispatch] | None = None) -> dict[str, float]:
    """Of one year: its running costs, and its extremes. `outages` are those in which batteries act."""
    loadings = [((outages or {}).get(at) or each).loading for at, each in enumerate(year.outages)]
    case = year.case
    voltage = np.exp(operation.state[:, case.network.buses.node])
    batches = np.array_split(operation.state, 1 + operation.state.size // 200_000)
    return {
        **running_eur(case.problem(year.days), operation) / case.study.costs.annuity,
        "max_loading_percent": 100 * max(case.network.loading(state).max(initial=0) for state in batches),
        "min_voltage_pu": voltage.min(),
        "max_voltage_pu": voltage.max(),
        "max_outage_loading_percent": float(np.nan_to_num(loadings).max(initial=0)),
    }


def in_every_year(operated: dict[int, dict[str, float]], years: range) -> pd.DataFrame:
    """`figures` by year, from those of some years."""
    table = pd.DataFrame.from_dict(operated, orient="index").sort_index()
    if len(table) == 1:
        return table.iloc[[0] * len(years)].set_axis(years).assign(interpolated=False)
    within = np.clip(years, table.index[0], table.index[-1])
    every = pd.DataFrame(PchipInterpolator(table.index, table.to_numpy())(within), years, table.columns)
    return every.assign(interpolated=~every.index.isin(table.index))


def _operate_stage(
    timeline: Timeline, stage: int, sites: list[pd.DataFrame], hopeless: Hopeless, sized: dict[int, AsSized]
) -> OperatedStage:
    years, yearly, failures, values, power_mw = timeline.stages[stage].years, {}, [], {}, []
    #: Without growth, by what is left of the batteries.
    alike: dict[tuple[float, ...], OperatedYear] = {}
    grows, for_outages = timeline.grows_in(stage), list[Readiness]()
    if timeline.study.years and len(sites[stage]):
        log.info("Checking %s", " to ".join(map(str, sorted({years[0], years[-1]}))))

    def operate(year: int) -> OperatedYear:
        left, screened = timeline.left(stage, year), timeline.year(stage, year)
        operated = alike.get(left) or _operate_in(timeline, stage, year, sites, hopeless, sized)
        if not grows:
            alike[left] = operated
        yearly[year] = figures(screened, operated.intact.operation, operated.outages)
        values[year] = operated.daily_values
        failures.append(operated.failures.assign(year=year))
        power_mw.append(operated.power_mw)
        for_outages.append(by_slot(screened.case, operated.reservation, len(sites[stage])))
        return operated

    in_full = timeline.operated_years(stage)
    later = operate(in_full[0])
    for first, last in pairwise(in_full):
        earlier, later = later, operate(last)
        for year in range(first + 1, last) if grows else ():
            faded_share = timeline.fades * (year - first) / (last - first)
            if not holds_between(earlier, later, timeline.study.growth_in(year), faded_share, timeline.threads):
                operate(year)
    shown = alike[min(alike, key=sum)] if alike else later
    table, failed = in_every_year(yearly, years), together(*failures)
    if timeline.fades and len(sites[stage]) and (failed.outage == INTACT).any():
        # A limit holds until too little is left of the batteries, so other years say nothing of it.
        table.loc[table.interpolated, EXTREMES] = np.nan
    return OperatedStage(shown, table, failed, values, np.max(power_mw, axis=0), reduce(or_, for_outages))


def _ride_through(
    year: Year, outage: int, sites: pd.DataFrame, hopeless: tuple[str, ...], events: list[SizedEvent]
) -> OutageDispatch:
    return ride_through(year.after(outage), year.days, year.outages[outage], sites, hopeless, events)
