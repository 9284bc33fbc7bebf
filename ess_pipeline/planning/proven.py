"""A plan on its network, taken through the year check."""

from dataclasses import dataclass
from functools import partial

from ess_pipeline.grid.network import Network
from ess_pipeline.model.costs import lifetime_costs
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.cover import Cover
from ess_pipeline.planning.fit import fit_to_year
from ess_pipeline.planning.plan import Plan, make_plan
from ess_pipeline.planning.schedule import Schedule
from ess_pipeline.planning.year import Checked, Secured, without_hopeless_days


@dataclass(frozen=True)
class Proven:
    network: Network
    schedule: Schedule
    plan: Plan
    #: On the same network without storage: every day with the year check, else the planned days, if they are at hand.
    without: Checked | None
    #: None without the year check, or without a plan to check.
    secured: Secured | None
    #: None without outages, or without a plan.
    cover: Cover | None = None

    @property
    def failing_days(self) -> int | None:
        return len(self.secured.year.failing) if self.secured else None

    @property
    def has_wires_alone(self) -> bool:
        """It is a plan, and has no battery."""
        return self.plan.status == "optimal" and self.plan.operation.sites.empty

    def on(self, case: Case) -> Case:
        """That case, on this network."""
        return Case(case.study, self.network, case.profiles, self.schedule, self.cover.held if self.cover else None)

    def costs(self, case: Case) -> dict[str, float]:
        """From every measured day, if they were checked. `case` may be on any network."""
        if self.secured:
            return self.secured.year.costs(self.on(case))
        return lifetime_costs(self.on(case).pose(self.plan.scenarios.days)[0], self.plan.operation)


def through_the_year(case: Case, plan: Plan, without: Checked, threads: int) -> tuple[Plan, Secured | None]:
    """`without` is the year without storage."""
    size = partial(make_plan, case, threads=threads)
    plan = without_hopeless_days(case, plan, size)
    if not plan.is_operable(case.study):
        return plan, None
    secured = fit_to_year(case, plan, without, size, threads)
    return secured.plan, secured


def proven_plan(case: Case, plan: Plan, without: Checked, threads: int) -> Proven:
    """Through the year check, if the study has one."""
    plan, secured = through_the_year(case, plan, without, threads) if case.study.year.check else (plan, None)
    return Proven(case.network, case.schedule, plan, without, secured)
