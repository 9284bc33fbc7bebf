"""The plan's costs over its life, recomputed from the replay."""

import pandas as pd

from ess_pipeline.study.model import Study
from ess_pipeline.validation.batteries import Operation
from ess_pipeline.validation.markets import Bids
from ess_pipeline.validation.plan import PLANTS, Plan, Tables
from ess_pipeline.validation.records import curtailed_mw, demand_mw, generation_mw

KILO_PER_MEGA = 1000


def replayed_costs(
    plan: Plan,
    batteries: Operation,
    bids: Bids | None,
    scenarios: pd.DataFrame,
    study: Study,
    given_eur: float,
    results: Tables,
) -> dict[str, float]:
    """By the summary's names. Needs every hour's power flow. What projects and redispatch cost is `given_eur`."""
    prices, balance = study.costs, plan.balance
    days_per_year = scenarios.set_index("scenario")["days_per_year"].reindex(plan.hours.get_level_values("scenario"))

    def over_life(eur_per_hour: pd.Series) -> float:
        return float(eur_per_hour.to_numpy(float) @ days_per_year.to_numpy(float) * plan.step_hours * prices.annuity)

    output_mw = plan.gather(results, PLANTS, "p_mw")
    grid_losses_mw = (
        output_mw.sum(axis=1) + generation_mw(plan) - batteries.charge_mw.sum(axis=1) - demand_mw(plan, results)
    )
    extra_losses_mw = (
        grid_losses_mw
        + batteries.losses_mw.sum(axis=1) * (not (bids and study.trades))
        - balance["scheduled_losses_mw"]
    )
    wear_eur = over_life(prices.throughput_eur_per_mwh * batteries.drawn_mwh.sum(axis=1) / plan.step_hours)
    costs = {
        "storage_cost_eur": _investment_eur(plan.net.storage, study) * _cost_of_a_euro(study) + wear_eur,
        "reserve_cost_eur": over_life(_reserve_eur(plan, output_mw)),
        "loss_cost_eur": over_life(balance["losses_eur_per_mwh"] * extra_losses_mw),
        "curtailment_cost_eur": over_life((prices.curtailment_eur_per_mwh or 0) * curtailed_mw(plan)),
    }
    revenues = {name: over_life(eur) for name, eur in bids.revenues_eur.items()} if bids else {}
    return {"total_cost_eur": sum(costs.values()) + given_eur - sum(revenues.values()), **costs, **revenues}


def _investment_eur(sites: pd.DataFrame, study: Study) -> float:
    prices = study.costs
    energy_eur = (
        prices.energy_eur_per_kwh
        * KILO_PER_MEGA
        * sites.get("new_e_mwh", sites["max_e_mwh"]).sum()
        / study.storage.usable_share
    )
    converter_eur = prices.converter_eur_per_kva * KILO_PER_MEGA * sites["sn_mva"].sum()
    return float(energy_eur + converter_eur + prices.site_eur * len(sites))


def _cost_of_a_euro(study: Study) -> float:
    """Of batteries that are bought in year 0: with their renewals and upkeep, less what is left of them at the end."""
    prices, life_years, total = study.costs, study.storage.life_years, 0.0
    for year in range(prices.years):
        paid, age = (1 + prices.battery_price_change) ** (year - year % life_years), year % life_years + 1
        at_its_end = prices.upkeep_share_per_year - (year == prices.years - 1) * (1 - age / life_years)
        total += paid * ((age == 1) + at_its_end / (1 + prices.discount_rate)) / (1 + prices.discount_rate) ** year
    return total


def _reserve_eur(plan: Plan, output_mw: pd.DataFrame) -> pd.Series:
    """Each plant's deviation from its schedule at its own price, or else at the hour's."""
    deviation_mw = output_mw - plan.gather(plan.generation, PLANTS, "scheduled_mw")
    cost_eur = pd.Series(0.0, index=plan.hours)
    for name, sign in (("reserve_up_eur_per_mwh", 1), ("reserve_down_eur_per_mwh", -1)):
        for plant, price in plan.rating(PLANTS, name, output_mw).items():
            cost_eur += (sign * deviation_mw[plant]).clip(lower=0) * (plan.balance[name] if pd.isna(price) else price)
    return cost_eur
