"""A plan: what is built and when, how it fared on the timeline, what it costs, and the one rule that ranks plans."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.model.operation import Operation, when_new
from ess_pipeline.planning.events import Condition
from ess_pipeline.planning.money import Stage, price_eur
from ess_pipeline.planning.operated import LOST_LOAD
from ess_pipeline.planning.operation import OperatedStage
from ess_pipeline.planning.slots import Readiness
from ess_pipeline.planning.spans import Event
from ess_pipeline.planning.timeline import INTACT, Timeline
from ess_pipeline.scenarios.weights import Scenarios

OPTIMAL, INFEASIBLE, NOT_CONVERGED = "optimal", "infeasible", "not_converged"


class Rank(NamedTuple):
    """Lower is better. The counts are over all stages."""

    stages_without_plan: int
    failing_days: int
    blackouts: int
    failing_outages: int
    days_of_failing_outages: int
    cost_eur: float

    @property
    def holds(self) -> bool:
        return not any(self[:-1])


def rank_of(stages_without_plan: int, failures: pd.DataFrame, cost_eur: float) -> Rank:
    """`failures` have a `stage`, an `outage`, a `date` and a `kind`."""
    days, is_intact = failures.drop_duplicates(["stage", "outage", "date"]), failures.outage == INTACT
    outages = (
        failures[chosen].drop_duplicates(["stage", "outage"]) for chosen in (failures.kind == LOST_LOAD, ~is_intact)
    )
    intact_days = int((days.outage == INTACT).sum())
    return Rank(stages_without_plan, intact_days, *map(len, outages), len(days) - intact_days, cost_eur)  # type: ignore[call-arg]


@dataclass(frozen=True)
class StagePlan:
    stage: Stage
    #: All that is in service.
    projects: list[Project]
    sites: pd.DataFrame
    #: None if it was found to have no plan before that.
    operated: OperatedStage | None
    status: str = OPTIMAL
    #: Why it has no plan, as a sentence and as `diagnosis.diagnose` gives it.
    reason: str = ""
    diagnosis: list[dict[str, object]] = field(default_factory=list)
    #: What its batteries keep ready without foresight, if the planning had to know.
    ready: Readiness | None = None

    @property
    def costs(self) -> dict[str, float]:
        """Its share of the present costs, with all the losses."""
        assert self.operated
        return self.stage.costs(self.sites, self.projects, self.operated.yearly)

    @property
    def failing_dates(self) -> list[str]:
        """Of the intact network, in any of its years."""
        return sorted(self.operated.failures.query(f"outage == {INTACT}").date.unique()) if self.operated else []

    @property
    def failing_outages(self) -> list[int]:
        return sorted(self.operated.failures.query(f"outage != {INTACT}").outage.unique()) if self.operated else []


@dataclass(frozen=True)
class Plan:
    stages: list[StagePlan]
    #: With the days that joined.
    scenarios: Scenarios
    #: The last year's, or with `method: linear` that of the planned days as its model has it. Without a plan, the least
    #: violating.
    as_operated: Operation
    sizes_are_given: bool = False
    #: The sizes are those of all measured days.
    is_fitted: bool = False
    #: What it was sized on, and the days that were given up. See `Events`.
    events: dict[Condition, list[Event]] = field(default_factory=dict)
    hopeless: dict[Condition, set[str]] = field(default_factory=dict)
    spells: dict[Condition, dict[str, list[str]]] = field(default_factory=dict)
    #: What the best storage left broken on those of them that were sized on, with the columns of `Condition`.
    unmended: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: A row for each solve, and one for each round.
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    rounds: list[dict[str, float]] = field(default_factory=list)
    seconds: float = 0.0
    #: Where sites were searched: no choice of them costs less than this much less.
    gap_eur: float | None = None
    #: What its last stage has only so that it can be operated without foresight.
    mwh_for_rules: float = 0.0
    #: See `why.py`.
    why: pd.DataFrame | None = None
    price_fall: pd.Series | None = None

    @property
    def last(self) -> StagePlan:
        return self.stages[-1]

    @property
    def operation(self) -> Operation:
        """That operation, with its sites' sizes when new."""
        return replace(self.as_operated, sites=when_new(self.as_operated.sites))

    @property
    def bus_of_node(self) -> pd.Series:
        """Of the sites of `operation`."""
        return self.operation.sites.set_index("node").bus

    @property
    def status(self) -> str:
        return self._first_without_plan.status

    @property
    def reason(self) -> str:
        return self._first_without_plan.reason

    @property
    def diagnosis(self) -> list[dict[str, object]]:
        return self._first_without_plan.diagnosis

    def on(self, timeline: Timeline) -> Timeline:
        """That one, with its stages and its projects."""
        return replace(
            timeline, stages=[each.stage for each in self.stages], projects=[each.projects for each in self.stages]
        )

    def values_in(self, stage: int, year: int) -> np.ndarray:
        operated = self.stages[stage].operated
        assert operated
        return operated.values[year]

    def is_operable(self, stage: int = -1) -> bool:
        """Whether it has sizes to export. A user's own are, even if they break limits."""
        own = self.stages[stage]
        return own.operated is not None and (
            own.status == OPTIMAL or (self.sizes_are_given and own.status == INFEASIBLE)
        )

    @property
    def costs(self) -> dict[str, float]:
        """Of all stages, with all the losses."""
        return pd.DataFrame(each.costs for each in self.stages).sum().to_dict()

    @property
    def bought_eur(self) -> np.ndarray:
        """By stage: what is paid for the batteries that it adds, at its own prices."""
        owned_eur = [price_eur(each.stage.study, each.sites) for each in self.stages]
        return np.diff(owned_eur, prepend=0) * [each.stage.battery_price for each in self.stages]

    @property
    def failures(self) -> pd.DataFrame:
        """`OperatedStage.failures`, with the `stage`."""
        tables = [each.operated.failures.assign(stage=at) for at, each in enumerate(self.stages) if each.operated]
        return pd.concat(
            [each for each in tables if len(each)]
            or [pd.DataFrame(columns=["stage", "year", "outage", "date", "kind", "step"])],
            ignore_index=True,
        )

    @property
    def rank(self) -> Rank:
        if not all(each.operated for each in self.stages):
            return Rank(sum(each.status != OPTIMAL for each in self.stages), 10**9, 0, 0, 0, np.inf)
        return rank_of(sum(each.status != OPTIMAL for each in self.stages), self.failures, self.costs["total_cost_eur"])

    @property
    def _first_without_plan(self) -> StagePlan:
        return next((each for each in self.stages if each.status != OPTIMAL), self.last)
