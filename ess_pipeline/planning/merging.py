"""Where any year may be a build year, each is planned as a stage. Those in which nothing is built then join the one
before, so that the results have a stage for each year in which something is."""

from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import or_

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import SIZES
from ess_pipeline.planning.operation import OperatedStage
from ess_pipeline.planning.verified import OPTIMAL, Plan, StagePlan
from ess_pipeline.planning.violations import together
from ess_pipeline.study.horizon import LEAST_ADDED


def building_stages(plan: Plan) -> list[int]:
    """The first, and those that build something or are the first without a plan."""
    found = [0]
    for at, stage in enumerate(plan.stages):
        before = plan.stages[found[-1]]
        is_alike = (stage.status, stage.projects, [*stage.sites.bus]) == (
            before.status,
            before.projects,
            [*before.sites.bus],
        )
        if not (is_alike and (stage.sites[SIZES].to_numpy() < before.sites[SIZES].to_numpy() + LEAST_ADDED).all()):
            found.append(at)
    return found


def merged(plan: Plan, firsts: list[int]) -> Plan:
    """With stages that begin at those `firsts`."""

    def place(stage: int) -> int:
        return int(np.searchsorted(firsts, stage, "right")) - 1

    why = plan.why
    if why is not None:
        why = why.assign(outages=[sorted({(place(stage), outage) for stage, outage in own}) for own in why.outages])
    return replace(
        plan,
        stages=[_as_one(plan.stages[first:stop]) for first, stop in pairwise([*firsts, len(plan.stages)])],
        events={key._replace(stage=place(key.stage)): each for key, each in plan.events.items()},
        hopeless={key._replace(stage=place(key.stage)): each for key, each in plan.hopeless.items()},
        why=why,
    )


def _as_one(stages: list[StagePlan]) -> StagePlan:
    first, last = stages[0], stages[-1]
    worst = max(reversed(stages), key=_excess_mw) if first.status != OPTIMAL else last
    operated, ready = [each.operated for each in stages if each.operated], [each.ready for each in stages if each.ready]
    return replace(
        worst,
        stage=replace(first.stage, years=range(first.stage.years[0], last.stage.years.stop)),
        sites=last.sites,
        operated=_one_after_the_other(operated) if len(operated) == len(stages) else None,
        ready=reduce(or_, ready) if len(ready) == len(stages) else None,
    )


def _excess_mw(stage: StagePlan) -> float:
    return float(np.nan_to_num(stage.operated.failures.excess_mw.max())) if stage.operated else 0.0


def _one_after_the_other(stages: list[OperatedStage]) -> OperatedStage:
    return OperatedStage(
        last=stages[-1].last,
        yearly=pd.concat([each.yearly for each in stages]),
        failures=together(*(each.failures for each in stages)),
        values={year: own for each in stages for year, own in each.values.items()},
        power_mw=np.max([each.power_mw for each in stages], axis=0),
        for_outages=reduce(or_, (each.for_outages for each in stages)),
    )
