"""The envelope: by month and hour, the stored energy and the power within which a battery is free."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import net_eur
from ess_pipeline.model.operation import has_cells
from ess_pipeline.model.problem import Rules, take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.dispatch import ENERGY_TOLERANCE_MWH
from ess_pipeline.planning.earnings import earning_days
from ess_pipeline.planning.given import BOUNDS, KEYS
from ess_pipeline.planning.operated import OperatedYear
from ess_pipeline.planning.operation import running_eur
from ess_pipeline.planning.readiness import as_stored
from ess_pipeline.planning.room import least_left_mwh, readiness_of
from ess_pipeline.planning.slots import slots_of
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.planning.verified import Plan
from ess_pipeline.processes import in_parallel
from ess_pipeline.solver.batches import operate
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.tuning import TUNING

#: The cost of the rules is an estimate, which more solves would hardly change.
MOST_SOLVES = 5
#: What is needed is the least that an optimal operation takes. Where there is room, this share of the battery is kept
#: besides. Two envelopes that differ by less are alike.
MARGIN = 0.02


@dataclass(frozen=True)
class Envelope:
    #: `envelope.csv`
    table: pd.DataFrame
    #: [site]: the MWh that it lacks to keep both its energy and its headroom.
    lacking_mwh: np.ndarray
    #: See `Readiness`.
    unready: tuple[str, ...]

    @property
    def holds(self) -> bool:
        return not (self.unready or self.lacking_mwh.any())


def envelope_of(timeline: Timeline, plan: Plan, stage: int) -> Envelope:
    """For all years of that stage, of a plan on its own timeline. Months that were not measured have no rows."""
    sites, energy_mwh = plan.stages[stage].sites, least_left_mwh(timeline, plan, stage)
    ready = plan.stages[stage].ready or readiness_of(timeline, plan, stage)
    needed_mwh = ready.kept_mwh.sum(axis=0) + 1e-12
    kept_mwh = np.minimum(needed_mwh + MARGIN * energy_mwh * (needed_mwh > ENERGY_TOLERANCE_MWH), energy_mwh)
    # Energy and headroom each get their share, also of a battery that is too small for both.
    low, room = ready.kept_mwh * kept_mwh / needed_mwh
    gained_mwh, lost_mwh = as_stored(timeline.study, ready.free_mw)
    low = _in_reach(low, gained_mwh, energy_mwh - room)
    room = _in_reach(room, lost_mwh, energy_mwh - low)
    slots = np.unique(slots_of(timeline.case))
    bounds = (each[slots].T.ravel().clip(0) for each in (low, energy_mwh - room, *ready.free_mw))
    index = pd.MultiIndex.from_product([sites.bus, slots], names=["bus", "slot"]).to_frame(index=False)
    table = index.assign(month=index.slot // 24 + 1, hour=index.slot % 24, **dict(zip(BOUNDS, bounds, strict=True)))
    lacking_mwh = ready.needed_mwh - energy_mwh
    return Envelope(
        table.drop(columns="slot"), np.where(lacking_mwh > ENERGY_TOLERANCE_MWH, lacking_mwh, 0), ready.unready
    )


def _in_reach(kept_mwh: np.ndarray, gained_mwh: np.ndarray, most_mwh: np.ndarray) -> np.ndarray:
    """[slot, site]: kept so early that the next hour's is reached at the free power, as far as there is room."""
    kept, gained, most = (each.reshape(12, 24, -1) for each in (kept_mwh.copy(), gained_mwh, most_mwh))
    for hour in 2 * list(range(23, -1, -1)):
        kept[:, hour] = np.maximum(kept[:, hour], np.minimum(kept[:, (hour + 1) % 24] - gained[:, hour], most[:, hour]))
    return kept.reshape(kept_mwh.shape)


def loose_hours(given: pd.DataFrame, needed: pd.DataFrame) -> int:
    """In how many months' hours the `given` rules, or the lack of any, allow more than those that are `needed`."""
    own = needed.set_index(KEYS)[BOUNDS]
    largest = own.groupby("bus").transform("max")
    size = largest.assign(min_stored_mwh=largest.max_stored_mwh)
    theirs = given.set_index(KEYS)[BOUNDS].reindex(own.index).fillna(size.assign(min_stored_mwh=0.0))
    is_loose = ((theirs - own) * [-1, 1, 1, 1] > MARGIN * size + ENERGY_TOLERANCE_MWH).any(axis=1)
    return int(is_loose.groupby(["month", "hour"]).any().sum())


def rules_in(case: Case, table: pd.DataFrame, sites: pd.DataFrame) -> Rules:
    """For each of the case's steps, from `envelope.csv`. A battery is free where that has no row."""
    slots, free = slots_of(case), [0 * sites.energy_mwh, sites.energy_mwh, sites.converter_mva, sites.converter_mva]
    table = table.set_axis(pd.MultiIndex.from_arrays([24 * (table.month - 1) + table.hour, table.bus]))
    # The bounds on energy are those of a step's end.
    ends, found = np.roll(slots, -1), []
    for name, default, own in zip(BOUNDS, free, (ends, ends, slots, slots), strict=True):
        given = table[name].reindex(pd.MultiIndex.from_product([own, sites.bus])).to_numpy(float).reshape(len(own), -1)
        found.append(np.where(np.isnan(given), default, given))
    return Rules(*found)


def cost_of_rules_eur(timeline: Timeline, operated: OperatedYear, table: pd.DataFrame) -> float:
    """What the earning days earn less inside the envelope, if that year stood for all."""
    year, whole = operated.year, operated.intact.operation
    if not has_cells(*whole.sizes.T).any() or (days := earning_days(timeline, year)).empty:
        return 0.0
    case, problem = year.case, year.case.problem(days)
    start, rows = take(whole, problem.moment), problem.moment
    problem = problem if case.study.in_markets else problem.against(start.scheduled_mw(problem))
    prices = problem.prices if case.pays_reserve else problem.prices.without_reserve()
    free = replace(problem, prices=prices, reservation=operated.reservation and take(operated.reservation, rows))
    ruled = replace(free, rules=take(rules_in(case, table, whole.sites), rows), penalty_factor=TUNING.escalation)
    jobs = [(each, start, 1, "", Goal.ROUGH, MOST_SOLVES) for each in (free, ruled)]
    free_eur, ruled_eur = (
        net_eur(running_eur(problem, each.operation)) for each in in_parallel(operate, jobs, timeline.threads)
    )
    return max(ruled_eur - free_eur, 0.0)
