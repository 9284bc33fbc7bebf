"""All that the stages found for one case, and the figures that follow from it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.measurements.tables import Measurements
from ess_pipeline.planning.alternatives import NoStorage
from ess_pipeline.planning.apart import Apart
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.costs import lifetime_costs
from ess_pipeline.planning.limits import all_limits, quantities
from ess_pipeline.planning.plan import Plan
from ess_pipeline.planning.problem import Operation
from ess_pipeline.planning.schedule import dated
from ess_pipeline.planning.year import Checked, Secured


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
    apart: Apart | None = None
    #: The year's operation, and whether each hour converged.
    without_foresight: tuple[Operation, np.ndarray] | None = None


def totals(case: Case, days: pd.DataFrame, operation: Operation) -> dict[str, Any]:
    """An operation's costs, sizes and energies, by the summary's names."""
    problem, sites = case.pose(days)[0], operation.sites
    hours_per_year = problem.weight / case.study.costs.annuity
    return lifetime_costs(problem, operation) | {
        "energy_mwh": sites.energy_mwh.sum(),
        "converter_mva": sites.converter_mva.sum(),
        "sites": len(sites),
        "reserve_mwh_per_year": hours_per_year @ reserve_mw(case, days, operation),
        "curtailed_mwh_per_year": hours_per_year @ operation.curtailed_mw.sum(axis=1),
    }


def reserve_mw(case: Case, days: pd.DataFrame, operation: Operation) -> np.ndarray:
    return np.abs(operation.plant_mva.real - case.schedule.on(list(days.date)).plant_mva.real).sum(axis=1)


def extremes(case: Case, days: pd.DataFrame, operation: Operation) -> pd.DataFrame:
    """By hour: `min_voltage_pu`, `max_voltage_pu`, `max_loading_percent`."""
    problem = case.pose(days)[0]
    values, limits = quantities(problem, operation), all_limits(problem)

    def readings(kind: str) -> pd.DataFrame:
        own = [limit.reading(values[limit.source]) for limit in limits if limit.kind == kind and limit.reading]
        return pd.DataFrame(np.hstack([np.zeros((problem.hours, 0)), *own]))

    voltage, loading = readings("voltage"), readings("loading").max(axis=1)
    return pd.DataFrame(
        {"min_voltage_pu": voltage.min(axis=1), "max_voltage_pu": voltage.max(axis=1), "max_loading_percent": loading}
    )


def against_no_storage(outcome: Outcome, own: dict[str, Any] | None) -> dict[str, Any]:
    """`own` are the plan's totals, if there is a plan."""
    none, costs = outcome.no_storage, outcome.case.study.costs
    figures: dict[str, Any] = {"without_storage_feasible": none.feasible}
    if none.operation is None:
        return figures
    figures["without_storage_cost_eur"] = totals(outcome.case, outcome.plan.scenarios.days, none.operation)[
        "total_cost_eur"
    ]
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
    case, year, rounds = outcome.case.changed(method="ac"), outcome.secured.year, outcome.secured.rounds
    own, none = (totals(case, year.days, each.operation) for each in (year, outcome.year_without_storage))
    built_eur = own["investment_eur"] + own["upkeep_cost_eur"]
    saving_eur = none["total_cost_eur"] - (own["total_cost_eur"] - built_eur)
    figures = {
        "year_days": len(year.days),
        "year_failing_days": len(year.failing),
        "year_reserve_cost_eur": own["reserve_cost_eur"],
        "year_total_cost_eur": own["total_cost_eur"],
        "year_saving_eur": saving_eur,
        "year_max_voltage_violation_pu": max([0.0, *year.violations.excess[year.violations.kind == "voltage"]]),
        "year_max_loading_percent": extremes(case, year.days, year.operation).max_loading_percent.max(),
        "security_cost_eur": rounds[-1]["storage_cost_eur"] - rounds[0]["storage_cost_eur"],
    }
    if outcome.without_foresight is not None:
        operation, converged = outcome.without_foresight
        kept_eur = none["total_cost_eur"] - (totals(case, year.days, operation)["total_cost_eur"] - built_eur)
        hours = case.profiles.hours[["date", "step"]]
        broken = pd.concat([dated(case.pose(year.days)[0], operation, hours), hours[~converged]])
        figures["foresight_saving_eur"] = kept_eur
        figures["foresight_saving_share"] = kept_eur / saving_eur if len(operation.sites) and saving_eur > 1 else None
        figures["foresight_violating_steps"] = len(broken.drop_duplicates(["date", "step"]))
    return figures
