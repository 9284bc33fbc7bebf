"""A stage's share of the study's present cost.

What is in service in a stage costs that stage a *rent*: what it costs to buy at the stage's start, less what it would
cost at the next one's. The rents from an asset's build year on add up to its cost, so the stages' costs add up to the
plan's. Each stage is then a study of one frozen year with other prices.
"""

from dataclasses import dataclass, replace

import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.model.costs import sizes_eur, unit_prices, upkeep_factor
from ess_pipeline.planning.case import with_values
from ess_pipeline.study import Study

RUNNING = ["reserve_cost_eur", "loss_cost_eur", "curtailment_cost_eur", "wear_cost_eur"]
BATTERY_PRICES = ("energy_eur_per_kwh", "converter_eur_per_kva", "site_eur")


@dataclass(frozen=True)
class Money:
    study: Study
    #: The stage's calendar years, and the study's first.
    years: range
    year_zero: int

    @property
    def discount(self) -> pd.Series:
        """By year: the present value of a euro at its end."""
        return (1 + self.study.costs.discount_rate) ** (self.year_zero - 1.0 - pd.Series(self.years, self.years))

    def rent(self, life_years: int) -> float:
        """Of a euro invested."""
        costs, end = self.study.costs, self.years.stop - self.year_zero
        return self._bought(life_years) - (costs.of_an_asset(life_years, end) if end < costs.years else 0.0)

    def dated(self, project: Project) -> Project:
        """As built in this stage."""
        return replace(project, year=self.years[0], cost_eur=project.investment_eur * self._bought(project.life_years))

    def costs(self, sites: pd.DataFrame, projects: list[Project], running: pd.DataFrame) -> dict[str, float]:
        """As `lifetime_costs`, for this stage. `running` has each of its years' `RUNNING` costs."""
        study, invested_eur = self.study, price_eur(self.study, sites)
        paid = {str(name): float(eur) for name, eur in running[RUNNING].mul(self.discount, axis=0).sum().items()}
        paid["investment_eur"] = invested_eur * self.rent(study.costs.years)
        paid["upkeep_cost_eur"] = invested_eur * study.costs.upkeep_share_per_year * self.discount.sum()
        paid["reinforcement_cost_eur"] = sum(each.investment_eur * self.rent(each.life_years) for each in projects)
        storage_eur = paid["investment_eur"] + paid["upkeep_cost_eur"] + paid["wear_cost_eur"]
        return paid | {"total_cost_eur": sum(paid.values()), "storage_cost_eur": storage_eur}

    def frozen(self, projects: list[Project], mean_share: float) -> tuple[Study, list[Project]]:
        """With prices at which a study of the stage's last year alone weighs assets against running costs as it does.

        The running costs of the stage's mean year are `mean_share` of its last year's.
        """
        costs = self.study.costs
        per_rent = costs.annuity / (mean_share * self.discount.sum())
        of_a_battery = self.rent(costs.years) + costs.upkeep_share_per_year * self.discount.sum()
        factor = of_a_battery * per_rent / upkeep_factor(self.study)
        return (
            with_values(self.study, costs={name: factor * getattr(costs, name) for name in BATTERY_PRICES}),
            [replace(each, cost_eur=each.investment_eur * self.rent(each.life_years) * per_rent) for each in projects],
        )

    def _bought(self, life_years: int) -> float:
        return self.study.costs.of_an_asset(life_years, self.years[0] - self.year_zero)


def price_eur(study: Study, sites: pd.DataFrame) -> float:
    """What those batteries cost to buy."""
    return float(sizes_eur(study, sites).sum() + unit_prices(study)[2] * len(sites)) / upkeep_factor(study)
