"""The sizes that suit every measured day, from a few shares of the year that are sized apart.

All days in one program would take minutes and gigabytes. So they are dealt into shares that are alike, and the shares'
sizes are averaged. To first order that mean is the optimum of all days. The days that are hard on the limits are in
every share, so the mean keeps their limits too. Where the first shares agree, the others are left out.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import SIZES, Operation, with_hours
from ess_pipeline.model.problem import Operating, take
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.copper_plate import copper_plate
from ess_pipeline.planning.dispatch import day_ahead
from ess_pipeline.planning.scheduled_sizing import leeway_mw
from ess_pipeline.processes import in_parallel
from ess_pipeline.solver.cone_solver import SolverFailure
from ess_pipeline.solver.stopping import Goal

#: With fewer days a share's sizes scatter more, and with more it is slower for each day.
DAYS_PER_SHARE = 46
#: On a large network the shares are shorter, down to so many days, so that one takes about 2 GB.
NODE_DAYS_PER_SHARE, FEWEST_DAYS = 11_000, 12
#: Up to this much is sized in one share, which is exact. A site is as much work as so many nodes.
NODE_DAYS_AT_ONCE, NODES_PER_SITE = 7_000, 6
#: So many shares are sized first. If their sizes differ by under this share, as where limits set them, that is enough.
FIRST_SHARES, AGREEMENT = 4, 0.02

#: Takes a problem, a start whose sites are to get other sizes, and the candidates. See `sizing.roughly_resized`.
Refine = Callable[[Operating, Operation, pd.DataFrame], tuple[Operation, np.ndarray]]


def sized_for_the_year(case: Case, year: Operation, hard: pd.Series, refine: Refine, threads: int) -> Operation | None:
    """The sites of `year` with the mean sizes, and each day as its share operated it. None if a share has no sizes.

    `year` is any operation of every day. `hard` are the dates for every share.
    """
    shares, sizes = _dealt(case, year, hard), []
    size = partial(_sized, case, candidate_table(case.study, case.network), refine)
    for turn in (shares[:FIRST_SHARES], shares[FIRST_SHARES:]):
        try:
            sized = list(in_parallel(size, [(days, take(year, case.rows(days))) for days in turn], threads))
        except SolverFailure:
            return None
        for days, operation in zip(turn, sized, strict=True):
            if operation is None:
                return None
            year = with_hours(year, case.rows(days), operation)
            sizes.append(operation.sizes)
        if _agree(np.sum(sizes, axis=1)):
            break
    return year.with_sites(_buildable(case, year.sites, np.mean(sizes, axis=0)))


def _agree(totals: np.ndarray) -> bool:
    """`totals` are [share, 2], in MWh and MVA. Next to no MWh are measured against the MVA."""
    mean = totals.mean(axis=0)
    return bool((np.ptp(totals, axis=0) <= AGREEMENT * np.maximum(mean, 0.1 * mean[1])).all())


def _dealt(case: Case, year: Operation, hard: pd.Series) -> list[pd.DataFrame]:
    """Each share stands for the year. The days go to and fro, in the order of what more storage earns on them."""
    days = case.every_day()
    per_mwh, per_mva = copper_plate(case.pose(days)[0], year).earnings_eur(year.sizes.sum(axis=0)).T
    ordered = days.iloc[np.lexsort([per_mva, per_mwh.round()])]
    others = ordered[~ordered.date.isin(hard)]
    count = _share_count(len(others), case.network.circuit.nodes, len(year.sites))
    turn = np.arange(len(others)) % (2 * count)
    dealt = [others[np.minimum(turn, 2 * count - 1 - turn) == share] for share in range(count)]
    weighted = (each.assign(days_per_year=others.days_per_year.sum() / len(each)) for each in dealt)
    return [pd.concat([each, days[days.date.isin(hard)]]).sort_values("date") for each in weighted]


def _share_count(days: int, nodes: int, sites: int) -> int:
    if days * (nodes + NODES_PER_SITE * sites) <= NODE_DAYS_AT_ONCE:
        return 1
    return math.ceil(days / min(DAYS_PER_SHARE, max(NODE_DAYS_PER_SHARE // nodes, FEWEST_DAYS)))


def _sized(
    case: Case, candidates: pd.DataFrame, refine: Refine, days: pd.DataFrame, start: Operation
) -> Operation | None:
    """With all the start's sites, though some may be empty."""
    problem = case.pose(days)[0]
    if case.study.schedules_storage:
        start = replace(start, day_ahead=(ahead := day_ahead(case, days, start, goal=Goal.STEP)))
        problem = problem.against(ahead.plant_mva.real, leeway_mw(problem, ahead))
    sized, holds = refine(problem, start, candidates)
    if not holds.any():
        return None
    if not holds.all():
        # These days need another site, or no storage helps. The year check takes them up.
        hours = np.flatnonzero(holds)
        weight = problem.weight * problem.weight.sum() / problem.weight[hours].sum()
        sized, holds = refine(take(replace(problem, weight=weight), hours), take(start, hours), candidates)
        if not holds.all():
            return None
        sized = with_hours(start.with_sites(sized.sites), hours, sized)
    sizes = sized.sites.set_index("node")[SIZES].reindex(start.sites.node, fill_value=0).set_axis(start.sites.index)
    return replace(sized.with_sites(start.sites.assign(**sizes)), day_ahead=start.day_ahead)


def _buildable(case: Case, sites: pd.DataFrame, sizes: np.ndarray) -> pd.DataFrame:
    """A converter under the least size is rounded, to that or to none."""
    least_mva = max(case.study.storage.min_converter_mva, 1e-4)
    sites = sites.assign(energy_mwh=sizes[:, 0], converter_mva=np.maximum(sizes[:, 1], least_mva))
    return sites[sizes[:, 1] >= least_mva / 2]
