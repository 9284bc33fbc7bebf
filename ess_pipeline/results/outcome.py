"""All that the stages found for one case, and the figures that follow from it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.grid.filed import Filed
from ess_pipeline.horizon.staged import Staged
from ess_pipeline.measurements.tables import Measurements
from ess_pipeline.model.costs import against_nothing, sizes_eur, unit_prices, upkeep_factor
from ess_pipeline.model.operation import Operation
from ess_pipeline.planning.alternatives import NoStorage
from ess_pipeline.planning.apart import Apart
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.firmness import Firmness
from ess_pipeline.planning.plan import Plan
from ess_pipeline.planning.projects import Catalogue
from ess_pipeline.planning.proven import Proven
from ess_pipeline.planning.reinforce import Reinforced
from ess_pipeline.planning.schedule import dated
from ess_pipeline.planning.year import Checked, Secured
from ess_pipeline.results.operated import Operated, operated
from ess_pipeline.study import Study


@dataclass(frozen=True)
class Survival:
    """For a study with outages."""

    #: With the plan's projects.
    filed: Filed
    #: The plan, and that of the same study without outages, unless it has a horizon.
    proven: Proven
    unsecured: Proven | None


@dataclass(frozen=True)
class Horizon:
    """For a study with build years. The rest of its `Outcome` is the last stage's."""

    study: Study
    filed: Filed
    #: The plan, and that of the same study without outages, if it has any.
    staged: Staged
    unsecured: Staged | None
    #: By stage, on the network of the file: its case, and its year without storage.
    cases: list[Case]
    without: list[Checked | None]


@dataclass(frozen=True)
class Outcome:
    #: On the plan's own network, and on that of the file. `no_storage` and `year_without_storage` are on the latter.
    case: Case
    unchanged: Case
    plan: Plan
    no_storage: NoStorage
    measurements: Measurements
    forecast_quality: pd.DataFrame
    forecast_notes: list[str]
    secured: Secured | None = None
    year_without_storage: Checked | None = None
    firmness: Firmness | None = None
    apart: Apart | None = None
    #: The year's operation, and whether each hour converged.
    without_foresight: tuple[Operation, np.ndarray] | None = None
    catalogue: Catalogue | None = None
    reinforced: Reinforced | None = None
    survival: Survival | None = None
    horizon: Horizon | None = None

    @cached_property
    def planned(self) -> Operated:
        """The plan on its own days."""
        return operated(self.case, self.plan.scenarios.days, self.plan.operation)

    @cached_property
    def year(self) -> Operated:
        """The plan on every measured day, which is always in AC. Only where it was `secured`."""
        assert self.secured
        return operated(self.case.in_ac(), self.secured.year.days, self.secured.year.operation)

    @cached_property
    def planned_with_nothing(self) -> Operated:
        """The plan's days with nothing built, breaking the limits as little as they can."""
        return operated(self.unchanged, self.plan.scenarios.days, self.no_storage.least_violating)

    @cached_property
    def year_with_nothing(self) -> Operated:
        assert self.year_without_storage
        return operated(self.unchanged.in_ac(), self.year_without_storage.days, self.year_without_storage.operation)

    @cached_property
    def headline(self) -> dict[str, Any]:
        """The plan's totals as they are reported: from every measured day, where those were checked."""
        if self.secured:
            return self.reported(self.year.totals())
        return self.on_planned_days

    @cached_property
    def on_planned_days(self) -> dict[str, Any]:
        is_built = len(self.plan.operation.sites) or self.projects
        return against_nothing(
            self.planned.totals(), (self.planned_with_nothing if is_built else self.planned).totals()
        )

    @cached_property
    def with_nothing(self) -> dict[str, Any]:
        """The totals with nothing built, on the days of the headline, with losses still against the schedule."""
        return (self.year_with_nothing if self.year_without_storage else self.planned_with_nothing).totals()

    def reported(self, costs: dict[str, Any]) -> dict[str, Any]:
        """Any plan's costs on the days of the headline, with its losses against building nothing."""
        return against_nothing(costs, self.with_nothing)

    @property
    def projects(self) -> list[Project]:
        return self.case.network.projects

    @property
    def plans_every_day(self) -> bool:
        return len(self.plan.scenarios.days) == len(self.plan.scenarios.year)

    def saved_eur(self, cost: str) -> float:
        """On the planned days, in one of the summary's costs, against building nothing."""
        return self.planned_with_nothing.totals()[cost] - self.planned.totals()[cost]

    def invested_eur(self, own: dict[str, Any]) -> float:
        """In storage and projects, with no residual value taken off. `own` are the plan's totals."""
        return float(own["investment_eur"] + sum(project.investment_eur for project in self.projects))

    def payback_years(self, own: dict[str, Any], saving_eur: float) -> float | None:
        """Of the investment in storage and projects, by that saving in running costs. `own` are the plan's totals."""
        costs, investment_eur = self.case.study.costs, self.invested_eur(own)
        yearly_eur = (saving_eur - own["upkeep_cost_eur"]) / costs.annuity
        return payback_years(investment_eur, yearly_eur, costs.discount_rate)


def built_eur(totals: dict[str, Any]) -> float:
    """All but the running costs."""
    return totals["investment_eur"] + totals["upkeep_cost_eur"] + totals["reinforcement_cost_eur"]


def firmness_figures(outcome: Outcome) -> dict[str, Any]:
    study, plan = outcome.case.study, outcome.plan
    if plan.status != "optimal" or study.storage.fixed is not None:
        return {}
    on_a_sample = not outcome.plans_every_day and len(plan.operation.sites) > 0
    figures: dict[str, Any] = {"size_is_rough": on_a_sample and not outcome.plan.is_fitted}
    if outcome.firmness is None:
        return figures
    needed = outcome.firmness.needed.sites
    needed_eur = sizes_eur(study, needed).sum() + unit_prices(study)[2] * (needed.converter_mva > 0).sum()
    return figures | {
        "needed_energy_mwh": needed.energy_mwh.sum(),
        "needed_converter_mva": needed.converter_mva.sum(),
        "needed_investment_eur": needed_eur / upkeep_factor(study),
        "energy_low_mwh": outcome.firmness.energy_low_mwh,
        "energy_high_mwh": outcome.firmness.energy_high_mwh,
    }


def no_storage_totals(outcome: Outcome) -> dict[str, Any]:
    """With `feasible`. Without the year check, the costs are at limits as wide as the planned days need."""
    none, year = outcome.no_storage, outcome.year_without_storage
    if year:
        return outcome.reported(outcome.with_nothing) | {"feasible": year.failing.empty}
    if none.operation is None:
        return {"feasible": none.feasible}
    return outcome.reported(outcome.planned_with_nothing.instead(none.operation).totals()) | {"feasible": none.feasible}


def against_no_storage(outcome: Outcome, own: dict[str, Any] | None) -> dict[str, Any]:
    """`own` are the plan's totals, if there is a plan."""
    none = no_storage_totals(outcome)
    figures = {"without_storage_feasible": none["feasible"], "without_storage_cost_eur": none.get("total_cost_eur")}
    if own is not None and "total_cost_eur" in none:
        figures["net_present_value_eur"] = value = none["total_cost_eur"] - own["total_cost_eur"]
        figures["payback_years"] = outcome.payback_years(own, value + built_eur(own))
    return figures


def payback_years(investment_eur: float, yearly_eur: float, rate: float) -> float | None:
    """When the discounted savings reach the investment. None if they never do, or if nothing is invested."""
    if investment_eur <= 0 or yearly_eur <= rate * investment_eur:
        return None
    return -math.log1p(-rate * investment_eur / yearly_eur) / math.log1p(rate) if rate else investment_eur / yearly_eur


def year_figures(outcome: Outcome) -> dict[str, Any]:
    """The savings are in running costs, against the year with nothing built, which breaks limits where it must."""
    if outcome.secured is None or outcome.year_without_storage is None:
        return {}
    year, own, none = outcome.secured.year, outcome.headline, outcome.reported(outcome.with_nothing)
    saving_eur = none["total_cost_eur"] - (own["total_cost_eur"] - built_eur(own))
    figures = {
        "year_days": len(year.days),
        "year_failing_days": len(year.failing),
        "year_reserve_cost_eur": own["reserve_cost_eur"],
        "year_total_cost_eur": own["total_cost_eur"],
        "year_curtailed_mwh_per_year": own["curtailed_mwh_per_year"],
        "year_saving_eur": saving_eur,
        "year_net_saving_eur": saving_eur - built_eur(own),
        "year_payback_years": outcome.payback_years(own, saving_eur),
        "year_max_voltage_violation_pu": max([0.0, *year.violations.excess[year.violations.kind == "voltage"]]),
        "year_max_loading_percent": outcome.year.extremes().max_loading_percent.max(),
        "security_cost_eur": outcome.secured.security_cost_eur,
    }
    if outcome.without_foresight is not None:
        operation, converged = outcome.without_foresight
        kept_eur = (
            outcome.with_nothing["total_cost_eur"]
            - outcome.year.instead(operation).totals()["total_cost_eur"]
            + built_eur(own)
        )
        hours = outcome.year.profiles.hours[["date", "step"]]
        broken = pd.concat([dated(outcome.year.problem, operation, hours), hours[~converged]])
        figures["foresight_saving_eur"] = kept_eur
        figures["foresight_saving_share"] = kept_eur / saving_eur if len(operation.sites) and saving_eur > 1 else None
        figures["foresight_violating_steps"] = len(broken.drop_duplicates(["date", "step"]))
    return figures
