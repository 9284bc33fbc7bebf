"""All that the stages found for one case, and the figures that follow from it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.measurements.tables import Measurements
from ess_pipeline.model.costs import sizes_eur, unit_prices, upkeep_factor
from ess_pipeline.model.operation import Operation
from ess_pipeline.planning.alternatives import NoStorage
from ess_pipeline.planning.apart import Apart
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.firmness import Firmness
from ess_pipeline.planning.plan import Plan
from ess_pipeline.planning.schedule import dated
from ess_pipeline.planning.year import Checked, Secured
from ess_pipeline.results.operated import Operated, operated


@dataclass(frozen=True)
class Outcome:
    case: Case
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

    @cached_property
    def planned(self) -> Operated:
        """The plan on its own days."""
        return operated(self.case, self.plan.scenarios.days, self.plan.operation)

    @cached_property
    def year(self) -> Operated:
        """The plan on every measured day, which is always in AC. Only where it was `secured`."""
        assert self.secured
        return operated(self.case.in_ac(), self.secured.year.days, self.secured.year.operation)

    def saved_eur(self, cost: str) -> float:
        """On the planned days, in one of the summary's costs, against the least-violating operation without storage."""
        return self.planned.instead(self.no_storage.least_violating).totals()[cost] - self.planned.totals()[cost]


def firmness_figures(outcome: Outcome) -> dict[str, Any]:
    study, plan = outcome.case.study, outcome.plan
    if plan.status != "optimal" or study.storage.fixed is not None:
        return {}
    on_a_sample = len(plan.scenarios.days) < len(plan.scenarios.year) and len(plan.operation.sites) > 0
    figures: dict[str, Any] = {"size_is_rough": on_a_sample and not outcome.plan.is_fitted}
    if outcome.firmness is None:
        return figures
    needed = outcome.firmness.needed.sites
    built_eur = sizes_eur(study, needed).sum() + unit_prices(study)[2] * (needed.converter_mva > 0).sum()
    return figures | {
        "needed_energy_mwh": needed.energy_mwh.sum(),
        "needed_converter_mva": needed.converter_mva.sum(),
        "needed_investment_eur": built_eur / upkeep_factor(study),
        "energy_low_mwh": outcome.firmness.energy_low_mwh,
        "energy_high_mwh": outcome.firmness.energy_high_mwh,
    }


def against_no_storage(outcome: Outcome, own: dict[str, Any] | None) -> dict[str, Any]:
    """`own` are the plan's totals, if there is a plan."""
    none, costs = outcome.no_storage, outcome.case.study.costs
    figures: dict[str, Any] = {"without_storage_feasible": none.feasible}
    if none.operation is None:
        return figures
    figures["without_storage_cost_eur"] = outcome.planned.instead(none.operation).totals()["total_cost_eur"]
    if own is not None:
        figures["net_present_value_eur"] = value = figures["without_storage_cost_eur"] - own["total_cost_eur"]
        yearly_eur = (value + own["investment_eur"]) / costs.annuity
        figures["payback_years"] = payback_years(own["investment_eur"], yearly_eur, costs.discount_rate)
    return figures


def payback_years(investment_eur: float, yearly_eur: float, rate: float) -> float | None:
    """When the discounted savings reach the investment. None if they never do, or if nothing is invested."""
    if investment_eur <= 0 or yearly_eur <= rate * investment_eur:
        return None
    return -math.log1p(-rate * investment_eur / yearly_eur) / math.log1p(rate) if rate else investment_eur / yearly_eur


def year_figures(outcome: Outcome) -> dict[str, Any]:
    """The savings are in running costs, against the year without storage, which breaks limits where it must."""
    if outcome.secured is None or outcome.year_without_storage is None:
        return {}
    year, costs = outcome.secured.year, outcome.case.study.costs
    own, none = outcome.year.totals(), outcome.year.instead(outcome.year_without_storage.operation).totals()
    built_eur = own["investment_eur"] + own["upkeep_cost_eur"]
    saving_eur = none["total_cost_eur"] - (own["total_cost_eur"] - built_eur)
    yearly_eur = (saving_eur - own["upkeep_cost_eur"]) / costs.annuity
    figures = {
        "year_days": len(year.days),
        "year_failing_days": len(year.failing),
        "year_reserve_cost_eur": own["reserve_cost_eur"],
        "year_total_cost_eur": own["total_cost_eur"],
        "year_curtailed_mwh_per_year": own["curtailed_mwh_per_year"],
        "year_saving_eur": saving_eur,
        "year_net_saving_eur": saving_eur - built_eur,
        "year_payback_years": payback_years(own["investment_eur"], yearly_eur, costs.discount_rate),
        "year_max_voltage_violation_pu": max([0.0, *year.violations.excess[year.violations.kind == "voltage"]]),
        "year_max_loading_percent": outcome.year.extremes().max_loading_percent.max(),
        "security_cost_eur": outcome.secured.security_cost_eur,
    }
    if outcome.without_foresight is not None:
        operation, converged = outcome.without_foresight
        kept_eur = none["total_cost_eur"] - (outcome.year.instead(operation).totals()["total_cost_eur"] - built_eur)
        hours = outcome.year.profiles.hours[["date", "step"]]
        broken = pd.concat([dated(outcome.year.problem, operation, hours), hours[~converged]])
        figures["foresight_saving_eur"] = kept_eur
        figures["foresight_saving_share"] = kept_eur / saving_eur if len(operation.sites) and saving_eur > 1 else None
        figures["foresight_violating_steps"] = len(broken.drop_duplicates(["date", "step"]))
    return figures
