"""Whether a plan's batteries have room for what they must keep ready without foresight, and the sizes that do."""

import numpy as np
import pandas as pd

from ess_pipeline.model.operation import by_bus, faded
from ess_pipeline.model.sizes import CAPS, SizeBounds
from ess_pipeline.planning.dispatch import ENERGY_TOLERANCE_MWH
from ess_pipeline.planning.readiness import directions, for_the_intact_grid
from ess_pipeline.planning.slots import Readiness
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.planning.verified import Plan


def readiness_of(timeline: Timeline, plan: Plan, stage: int) -> Readiness:
    """In any year of that stage, intact or after an outage."""
    own, sites = plan.stages[stage], [each.sites for each in plan.stages]
    assert own.operated
    found = own.operated.for_outages
    for year in timeline.operated_years(stage):
        left = faded(sites, timeline.left(stage, year))
        found |= for_the_intact_grid(timeline.year(stage, year), left, own.failing_dates, timeline.threads)
    return found


def may_lack_room(timeline: Timeline, plan: Plan, stage: int) -> bool:
    """Only batteries that must keep both energy and headroom can."""
    own = plan.stages[stage]
    if not (own.operated and own.sites.energy_mwh.any()):
        return False
    ways = {bool(is_surplus) for is_surplus, kept in enumerate(own.operated.for_outages.kept_mwh) if kept.any()}
    return (
        len(ways.union(*(directions(timeline.year(stage, year), own.sites) for year in timeline.operated_years(stage))))
        > 1
    )


def least_left_mwh(timeline: Timeline, plan: Plan, stage: int) -> np.ndarray:
    """[site], in any year of that stage."""
    sites = [each.sites for each in plan.stages]
    return np.min(
        [faded(sites, timeline.left(stage, year)).energy_mwh for year in timeline.stages[stage].years], axis=0
    )


def with_room(timeline: Timeline, plan: Plan, bounds: SizeBounds) -> list[pd.DataFrame] | None:
    """By stage: its sites, with the MWh that they lack for what they keep `ready`, up to their caps. None if none."""
    storage, found = timeline.study.storage, list[pd.DataFrame]()
    for stage, own in enumerate(plan.stages):
        sites = own.sites
        energy_mwh, converter_mva = sites.energy_mwh.to_numpy(), sites.converter_mva.to_numpy()
        if own.ready:
            lacking_mwh = own.ready.needed_mwh - least_left_mwh(timeline, plan, stage)
            least_left = min(min(timeline.left(stage, year)) for year in own.stage.years)
            energy_mwh = energy_mwh + lacking_mwh / least_left * (lacking_mwh > ENERGY_TOLERANCE_MWH)
        if found:
            energy_mwh = np.maximum(energy_mwh, by_bus(found[-1].energy_mwh.to_numpy(), found[-1], sites))
        caps = bounds.candidates.loc[sites.bus, CAPS].to_numpy()
        if module := storage.module:
            size = np.array([module.energy_mwh, module.converter_mva])
            count = np.minimum(np.ceil(energy_mwh / size[0] - 1e-6), np.floor(caps / size + 1e-6).min(axis=1))
            energy_mwh, converter_mva = np.outer(size, count)
        elif hours := storage.max_duration_hours:
            converter_mva = np.maximum(converter_mva, np.minimum(energy_mwh / hours, caps[:, 1]))
            energy_mwh = np.maximum(np.minimum(energy_mwh, hours * converter_mva), sites.energy_mwh)
        found.append(sites.assign(energy_mwh=np.minimum(energy_mwh, caps[:, 0]), converter_mva=converter_mva))
    pairs = zip(found, plan.stages, strict=True)
    return found if any((new.energy_mwh > old.sites.energy_mwh + 1e-6).any() for new, old in pairs) else None
