"""The one check before a plan is exported. What it finds is a fault of ours, and no answer."""

from itertools import pairwise
from typing import Any

import numpy as np

from ess_pipeline.errors import RunError
from ess_pipeline.model.costs import REVENUES, net_eur
from ess_pipeline.model.operation import SIZES
from ess_pipeline.planning.dispatch import ENERGY_TOLERANCE_MWH
from ess_pipeline.planning.verified import Plan

PARTS = (
    "storage_cost_eur",
    "reinforcement_cost_eur",
    "reserve_cost_eur",
    "loss_cost_eur",
    "curtailment_cost_eur",
    "redispatch_cost_eur",
    *REVENUES,
)
STORAGE_PARTS = ("investment_eur", "upkeep_cost_eur", "wear_cost_eur")


def check_plan(plan: Plan, totals: dict[str, Any] | None) -> None:
    """Raises a RunError if a size shrinks, a day that is said to hold misses its reservation, or the parts of the
    `totals` do not add up."""
    stages = [each for at, each in enumerate(plan.stages) if plan.is_operable(at)]
    for earlier, later in pairwise(stages):
        before, after = (each.sites.set_index("bus")[SIZES] for each in (earlier, later))
        if (shrinks := (after.reindex(before.index, fill_value=0.0) < before - 1e-9).any(axis=1)).any():
            _refuse(f"the battery at bus {shrinks.idxmax()} shrinks in {later.stage.years[0]}")
    for year in (each.operated.last for each in stages if each.operated):
        if kept := year.reservation:
            operation, dates = year.intact.operation, year.year.case.profiles.steps.date
            missed_mwh = np.maximum(
                kept.energy_mwh - operation.stored_mwh, operation.stored_mwh + kept.headroom_mwh - operation.sizes[:, 0]
            )
            if len(
                missed := dates[
                    (missed_mwh > ENERGY_TOLERANCE_MWH).any(axis=1) & ~dates.isin(year.intact.violations.date)
                ]
            ):
                _refuse(f"on {missed.iloc[0]} a battery lacks what it must keep ready for an outage")
    for whole, parts in (("total_cost_eur", PARTS), ("storage_cost_eur", STORAGE_PARTS)) if totals else ():
        if totals and not abs(totals[whole] - net_eur({name: totals[name] for name in parts})) <= 1:
            _refuse(f"the parts of {whole} do not add up to it")


def _refuse(fault: str) -> None:
    raise RunError(f"the plan is not exported, since {fault}")
