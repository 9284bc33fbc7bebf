"""`cash_flow.csv`: what each alternative pays and earns in each year."""

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import REVENUES, RUNNING
from ess_pipeline.planning.money import price_eur
from ess_pipeline.planning.verified import Plan
from ess_pipeline.results.outcome import Outcome

COLUMNS = ["alternative", "year", "investment_eur", "running_eur", "revenue_eur", "residual_eur", "present_value_eur"]


def cash_flow(outcome: Outcome, plan: Plan) -> pd.DataFrame:
    """By year. Investments fall due at its start, renewals too, and all else at its end."""
    study, yearly = outcome.study, running_by_year(outcome, plan)
    costs, first = study.costs, yearly.index[0]
    investment, upkeep, residual = np.zeros((3, costs.years))

    def buy(price_eur: float, built: int, life_years: int, price_change: float = 0, upkeep_share: float = 0) -> None:
        for year in range(built - first, costs.years, life_years):
            investment[year] += (paid_eur := price_eur * (1 + price_change) ** year)
            upkeep[year : year + life_years] += upkeep_share * paid_eur
            residual[-1] += paid_eur * max(year + life_years - costs.years, 0) / life_years

    added_eur = np.diff([price_eur(study, each.sites) for each in plan.stages], prepend=0)
    for stage, eur in zip(plan.stages, added_eur, strict=True):
        buy(
            eur, stage.stage.years[0], study.storage.life_years, costs.battery_price_change, costs.upkeep_share_per_year
        )
    for project in plan.last.projects:
        buy(project.investment_eur, project.year or first, project.life_years)
    running, revenue = upkeep + yearly.drop(columns=REVENUES).sum(axis=1), yearly[REVENUES].sum(axis=1)
    at_the_end = (running - revenue - residual) / (1 + costs.discount_rate)
    present = (investment + at_the_end) / (1 + costs.discount_rate) ** np.arange(costs.years)
    columns = investment, running, revenue, residual, present
    return pd.DataFrame(dict(zip(COLUMNS[2:], columns, strict=True))).rename_axis("year")


def running_by_year(outcome: Outcome, plan: Plan) -> pd.DataFrame:
    """Its `RUNNING` costs and revenues, with the losses against building nothing."""

    def yearly(own: Plan) -> pd.DataFrame:
        return pd.concat([each.operated.yearly[RUNNING] for each in own.stages if each.operated])

    table = yearly(plan)
    if outcome.study.years:
        return table.assign(loss_cost_eur=table.loss_cost_eur - yearly(outcome.nothing).loss_cost_eur)
    return table.assign(
        loss_cost_eur=table.loss_cost_eur - outcome.with_nothing["loss_cost_eur"] / outcome.study.costs.annuity
    )


def cash_flow_table(outcome: Outcome, plans: dict[str, Plan]) -> pd.DataFrame:
    flows = {name: cash_flow(outcome, plan) for name, plan in plans.items()}
    return pd.concat(flows, names=COLUMNS[:1]).reset_index() if flows else pd.DataFrame(columns=COLUMNS)
