"""What a study with a horizon found."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.model.operation import SIZES
from ess_pipeline.planning.plan import Plan
from ess_pipeline.planning.proven import Proven
from ess_pipeline.study import Study


@dataclass(frozen=True)
class Course:
    """How something fares through one stage."""

    #: By year: `years.figures`.
    yearly: pd.DataFrame
    #: The stage's share of the present costs: from the planned days, and from every day if those were checked.
    planned_costs: dict[str, float]
    costs: dict[str, float]
    #: By year, for those before the last that were operated and broke a limit: the violations.
    violations: dict[str, pd.DataFrame]


@dataclass(frozen=True)
class StagePlan:
    #: Its network has the projects of all stages so far.
    proven: Proven
    #: None without a plan.
    course: Course | None


@dataclass(frozen=True)
class FirstViolation:
    year: int
    #: The limit, in words.
    reason: str


@dataclass(frozen=True)
class Staged:
    #: Each by stage.
    plan: list[StagePlan]
    with_nothing: list[Course]
    days_failing_with_nothing: list[int]
    outages_failing_with_nothing: list[int | None]
    first_violation: FirstViolation | None
    #: With reinforcement: the first three rows of `alternatives.csv`, and the projects of `wires only` if it holds.
    alternatives: list[dict[str, Any]]
    wires_only: list[Project] | None
    #: How many plans of a stage with some projects were made, and how many could not be.
    tried: int = 0
    unplanned: int = 0


def summed(costs: Iterable[dict[str, float]]) -> dict[str, float]:
    return pd.DataFrame(costs).sum().to_dict()


def standing(study: Study, plan: Plan, before: pd.DataFrame | None) -> pd.DataFrame | None:
    """The batteries after a stage, as `Case.built`. One that has no plan adds none, and given ones are no floors."""
    sites = plan.operation.sites
    if plan.status != "optimal" or sites.empty or study.storage.fixed is not None:
        return before
    return sites[SIZES].set_axis(plan.bus_of_node[sites.node].to_numpy(int))
