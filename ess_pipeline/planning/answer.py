"""A study's answer under one set of rules: the plan without projects, and the search over them if it has any."""

from dataclasses import dataclass

from ess_pipeline.model.sizes import SizeBounds
from ess_pipeline.planning.expansion.projects import Catalogue
from ess_pipeline.planning.expansion.reinforce import Reinforced, reinforce
from ess_pipeline.planning.plan import plan_timeline
from ess_pipeline.planning.timeline import Timeline
from ess_pipeline.planning.verified import Plan
from ess_pipeline.study.markets import Market


@dataclass(frozen=True)
class Answer:
    storage_only: Plan
    reinforced: Reinforced | None

    @property
    def plan(self) -> Plan:
        return self.reinforced.best if self.reinforced else self.storage_only

    @property
    def markets(self) -> tuple[Market, ...]:
        return self.plan.last.stage.study.markets.take_part


def find_answer(timeline: Timeline, bounds: SizeBounds, catalogue: Catalogue | None) -> Answer:
    plan = plan_timeline(timeline, bounds)
    if catalogue is None:
        return Answer(plan, None)
    return Answer(plan, reinforce(timeline, bounds, catalogue, plan, plan_timeline(timeline, bounds.without_storage())))


def in_fewer_markets(timeline: Timeline, bounds: SizeBounds, catalogue: Catalogue | None, in_all: Plan) -> list[Answer]:
    """The first is in none. A battery that trades pays for what the limits make it do, so trading can also lose."""
    study, is_costed = timeline.study, all(each.operated for each in in_all.stages)
    loses = study.trades and study.offers_capacity and is_costed and in_all.costs["trading_revenue_eur"] < 0
    fewer = [timeline.taking_part(), *[timeline.taking_part("capacity")] * loses]
    return [find_answer(each, bounds, catalogue) for each in fewer]
