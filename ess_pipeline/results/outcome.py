"""All that the stages found for one case, and the figures that follow from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.analysis.apart import Apart
from ess_pipeline.analysis.need.on_timeline import Stated
from ess_pipeline.analysis.planned_days import planned_days, with_day_ahead
from ess_pipeline.analysis.sensitivity import Sensitivity
from ess_pipeline.analysis.without_storage import NoStorage, compare_without_storage
from ess_pipeline.grid.change import Project
from ess_pipeline.measurements.tables import Measurements
from ess_pipeline.model.operation import Operation
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.expansion.projects import Catalogue
from ess_pipeline.planning.expansion.reinforce import Reinforced
from ess_pipeline.planning.merging import building_stages, merged
from ess_pipeline.planning.money import price_eur
from ess_pipeline.planning.operated import OperatedYear
from ess_pipeline.planning.timeline import Timeline, Year
from ess_pipeline.planning.verified import OPTIMAL, Plan, StagePlan
from ess_pipeline.planning.violations import broken_limits
from ess_pipeline.results.operated import Operated, less_losses, operated
from ess_pipeline.study import Study


@dataclass(frozen=True)
class Outcome:
    #: With nothing built.
    timeline: Timeline
    plan: Plan
    nothing: Plan
    storage_only: Plan
    measurements: Measurements
    forecast_quality: pd.DataFrame
    forecast_notes: list[str]
    #: What was said of the columns that the loads and generators follow: notes, and warnings.
    profile_notes: tuple[list[str], list[str]]
    need: Stated
    sensitivity: Sensitivity | None = None
    apart: Apart | None = None
    #: The year's operation, and whether each step converged.
    without_foresight: tuple[Operation, np.ndarray] | None = None
    catalogue: Catalogue | None = None
    reinforced: Reinforced | None = None
    #: The plans of the same study without its markets, and without its outages.
    without_markets: Plan | None = None
    without_outages: Plan | None = None
    #: The stage whose last year is described.
    stage: int = -1

    @property
    def study(self) -> Study:
        return self.timeline.study

    def by_build_years(self) -> "Outcome":
        """Where the study names none, its stages begin in the years in which the plan builds."""
        if self.study.horizon.build_years:
            return self
        plan, nothing = (merged(each, building_stages(self.plan)) for each in (self.plan, self.nothing))
        timeline = self.timeline.in_stages([each.stage for each in plan.stages])
        return replace(self, timeline=timeline, plan=plan, nothing=nothing)

    @property
    def own(self) -> StagePlan:
        return self.plan.stages[self.stage]

    @property
    def options(self) -> dict[str, Plan]:
        """By their names in `alternatives.csv`."""
        others = (
            {"storage only": self.storage_only, "wires only": self.reinforced.wires_only} if self.reinforced else {}
        )
        return {"plan": self.plan, **others, "nothing": self.nothing}

    @property
    def projects(self) -> list[Project]:
        return self.own.projects

    @cached_property
    def unchanged(self) -> Year:
        """That year with nothing built."""
        return self.timeline.taking_part().year(self.stage % len(self.plan.stages), self.own.stage.years[-1])

    @cached_property
    def case(self) -> Case:
        """In that year, on the plan's network, by the study's own method."""
        year = self.own.operated.last.year if self.own.operated else self.unchanged
        is_modelled = self.study.method == "linear" and not self.plan.sizes_are_given
        return replace(year.case, study=self.study if is_modelled else self.timeline.case.study)

    @cached_property
    def checked(self) -> OperatedYear:
        """The plan in that year. Only where it is operable."""
        assert self.own.operated
        last = self.own.operated.last
        if self.study.method == "ac" or self.timeline.is_chain:
            last = replace(last, year=replace(last.year, case=replace(last.year.case, study=self.timeline.case.study)))
        return with_day_ahead(last, self.timeline.threads)

    @cached_property
    def year(self) -> Operated:
        """The plan on the timeline."""
        checked = self.checked
        return operated(checked.year.case, checked.year.days, checked.intact.operation, checked.reservation)

    @cached_property
    def planned(self) -> Operated:
        """The plan on its own days."""
        days = self.plan.scenarios.days
        if self.case.study.method == "linear":
            return operated(self.case, days.assign(followed_by=range(len(days))), self.plan.as_operated)
        return operated(self.case, *planned_days(self.checked, days, self.timeline.threads), self.checked.reservation)

    @cached_property
    def no_storage(self) -> NoStorage:
        return compare_without_storage(self.case.study, self.unchanged, self.plan.scenarios.days, self.timeline.threads)

    @cached_property
    def planned_with_nothing(self) -> Operated:
        """The plan's days with nothing built, breaking the limits as little as they can."""
        return operated(
            replace(self.unchanged.case, study=self.case.study),
            self.plan.scenarios.days,
            self.no_storage.least_violating,
        )

    @cached_property
    def year_with_nothing(self) -> Operated:
        return operated(self.unchanged.case, self.unchanged.days, self.unchanged.without.operation)

    @cached_property
    def headline(self) -> dict[str, Any]:
        """The plan's totals as they are reported. The costs are of all stages, and the rest of the last year."""
        return self.reported(self.year.totals(self.projects) | (self.plan.costs if self.is_whole else {}))

    @cached_property
    def with_nothing(self) -> dict[str, Any]:
        """As the headline, but with all the losses."""
        if self.case.study.method == "linear" and not self.timeline.is_chain:
            return self.planned_with_nothing.totals()
        return self.year_with_nothing.totals() | (self.nothing.costs if self.nothing.last.operated else {})

    def reported(self, costs: dict[str, Any]) -> dict[str, Any]:
        """Any plan's costs on the timeline, with its losses against building nothing."""
        return less_losses(costs, self.with_nothing["loss_cost_eur"])

    def like_the_plan(self, other: Operated) -> dict[str, Any]:
        """The totals of another operation of that year. Its other years differ from it as the plan's do by fading."""
        totals, own, whole = other.totals(self.projects), self.year.totals(self.projects), self.plan.costs
        return totals | {name: totals[name] + whole[name] - own[name] for name in whole}

    @property
    def is_whole(self) -> bool:
        """Whether every stage has sizes."""
        return all(map(self.plan.is_operable, range(len(self.plan.stages))))

    @property
    def plans_every_day(self) -> bool:
        return len(self.plan.scenarios.days) == len(self.plan.scenarios.year)

    def saved_eur(self, cost: str) -> float:
        """In one of the running costs, against building nothing."""
        return self.with_nothing[cost] - self.headline[cost]

    @property
    def invested_eur(self) -> float:
        """In storage and projects, with no renewal and no residual value."""
        return self.plan.bought_eur.sum() + sum(project.investment_eur for project in self.projects)

    def payback_years(self, saving_eur: float) -> float | None:
        """Of the investment in storage and projects, by that saving in running costs. It needs years that are alike.

        Batteries that have not paid back by the end of their life are bought again.
        """
        costs, life_years, paid_eur = self.study.costs, self.study.storage.life_years, self.invested_eur
        yearly_eur = (saving_eur - self.headline["upkeep_cost_eur"]) / costs.annuity
        for renewal in range(life_years, costs.years, life_years):
            if (payback_years(paid_eur, yearly_eur, costs.discount_rate) or 0) <= renewal:
                break
            paid_eur += (
                self.plan.bought_eur.sum() * ((1 + costs.battery_price_change) / (1 + costs.discount_rate)) ** renewal
            )
        return None if self.study.stages else payback_years(paid_eur, yearly_eur, costs.discount_rate)


def built_eur(totals: dict[str, Any]) -> float:
    """All but the running costs."""
    return totals["investment_eur"] + totals["upkeep_cost_eur"] + totals["reinforcement_cost_eur"]


def sensitivity_figures(outcome: Outcome) -> dict[str, Any]:
    plan, found = outcome.plan, outcome.sensitivity
    if plan.status != OPTIMAL or plan.sizes_are_given:
        return {}
    figures: dict[str, Any] = {
        "size_is_rough": not (outcome.plans_every_day or plan.is_fitted or plan.last.sites.empty)
    }
    if found is None:
        return figures
    return figures | {
        "needed_energy_mwh": found.needed.energy_mwh.sum(),
        "needed_converter_mva": found.needed.converter_mva.sum(),
        "needed_investment_eur": plan.last.stage.battery_rents[0] * price_eur(outcome.study, found.needed),
        "energy_low_mwh": found.energy_low_mwh,
        "energy_high_mwh": found.energy_high_mwh,
    }


def no_storage_totals(outcome: Outcome) -> dict[str, Any]:
    """With `feasible`. Without the year check, the costs are at limits as wide as the planned days need."""
    none, nothing = outcome.no_storage, outcome.nothing
    feasible = all(each.operated for each in nothing.stages) and not nothing.rank.failing_days
    if outcome.timeline.is_chain or (outcome.study.stages and feasible):
        return outcome.reported(outcome.with_nothing) | {"feasible": feasible}
    if none.operation is None or outcome.study.stages:
        return {"feasible": none.feasible and feasible}
    return outcome.reported(outcome.planned_with_nothing.instead(none.operation).totals()) | {"feasible": none.feasible}


def against_no_storage(outcome: Outcome) -> dict[str, Any]:
    none = no_storage_totals(outcome)
    figures = {"without_storage_feasible": none["feasible"], "without_storage_cost_eur": none.get("total_cost_eur")}
    if outcome.is_whole and "total_cost_eur" in none:
        figures["net_present_value_eur"] = value = none["total_cost_eur"] - outcome.headline["total_cost_eur"]
        figures["payback_years"] = outcome.payback_years(value + built_eur(outcome.headline))
    return figures


def payback_years(investment_eur: float, yearly_eur: float, rate: float) -> float | None:
    """When the discounted savings reach the investment. None if they never do, or if nothing is invested."""
    if investment_eur <= 0 or yearly_eur <= rate * investment_eur:
        return None
    return -math.log1p(-rate * investment_eur / yearly_eur) / math.log1p(rate) if rate else investment_eur / yearly_eur


def year_figures(outcome: Outcome) -> dict[str, Any]:
    """The savings are in running costs, against building nothing, which breaks limits where it must."""
    if not (outcome.timeline.is_chain and outcome.is_whole):
        return {}
    own, none, broken = outcome.headline, outcome.reported(outcome.with_nothing), outcome.checked.intact.violations
    saving_eur = none["total_cost_eur"] - (own["total_cost_eur"] - built_eur(own))
    rounds = pd.DataFrame(outcome.plan.rounds, columns=["failing_days", "storage_cost_eur"])
    figures = {
        "year_reserve_cost_eur": own["reserve_cost_eur"],
        "year_total_cost_eur": own["total_cost_eur"],
        "year_curtailed_mwh_per_year": own["curtailed_mwh_per_year"],
        "year_saving_eur": saving_eur,
        "year_net_saving_eur": saving_eur - built_eur(own),
        "year_payback_years": outcome.payback_years(saving_eur),
        "year_max_voltage_violation_pu": max([0.0, *broken.excess[broken.kind == "voltage"]]),
        "year_max_loading_percent": outcome.own.operated.yearly.max_loading_percent.max()
        if outcome.own.operated
        else None,
        "security_cost_eur": None
        if outcome.study.stages
        else max(rounds.storage_cost_eur.diff()[rounds.failing_days.shift() > 0].sum(), 0.0),
    }
    if outcome.without_foresight is not None:
        operation, converged = outcome.without_foresight
        kept_eur = (
            outcome.with_nothing["total_cost_eur"]
            - outcome.like_the_plan(outcome.year.instead(operation))["total_cost_eur"]
            + built_eur(own)
        )
        figures["foresight_saving_eur"] = kept_eur
        figures["foresight_saving_share"] = kept_eur / saving_eur if len(operation.sites) and saving_eur > 1 else None
        figures["foresight_violating_steps"] = len(
            np.union1d(broken_limits(outcome.year.problem, operation).step, np.flatnonzero(~converged))
        )
    return figures
