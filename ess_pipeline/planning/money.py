"""A stage's share of the study's present cost. A study without a horizon is one stage.

What is in service in a stage costs that stage a *rent*: what it costs to buy at the stage's start, less what it would
cost at the next one's. The rents from an asset's build year on add up to its cost, so the stages' costs add up to the
plan's.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.change import Project
from ess_pipeline.model.costs import RUNNING, net_eur
from ess_pipeline.model.operation import SIZES
from ess_pipeline.model.sizes import SizePrices
from ess_pipeline.study import Study


@dataclass(frozen=True)
class Stage:
    study: Study
    #: Its calendar years, and the study's first.
    years: range
    year_zero: int

    @property
    def may_build(self) -> bool:
        """Not before the first build year."""
        return self.years[0] >= min(self.study.horizon.build_years, default=0)

    @property
    def discount(self) -> pd.Series:
        """By year: the present value of a euro at its end."""
        return (1 + self.study.costs.discount_rate) ** (self.year_zero - 1.0 - pd.Series(self.years, self.years))

    @property
    def battery_price(self) -> float:
        """At its start, as a share of the study's."""
        return (1 + self.study.costs.battery_price_change) ** (self.years[0] - self.year_zero)

    @property
    def battery_rents(self) -> np.ndarray:
        """Of what costs a euro at the study's prices: for the investment, and for its upkeep."""
        costs, life_years = self.study.costs, self.study.storage.life_years
        now, later = (costs.of_a_battery(life_years, at - self.year_zero) for at in (self.years[0], self.years.stop))
        return np.subtract(now, later)

    @property
    def battery_rent(self) -> float:
        return float(self.battery_rents.sum())

    def rent(self, life_years: int) -> float:
        """Of a euro invested in wires."""
        return self._bought(life_years) - self.study.costs.of_an_asset(life_years, self.years.stop - self.year_zero)

    def building(self, project: Project) -> Project:
        """As built in this stage."""
        year = self.years[0] if self.study.years else None
        return replace(project, year=year, cost_eur=project.investment_eur * self._bought(project.life_years))

    def costs(self, sites: pd.DataFrame, projects: list[Project], running: pd.DataFrame) -> dict[str, float]:
        """By the summary's names. `running` has each of its years' `RUNNING` costs.

        Storage is investment, upkeep and wear. The total has the reinforcement too, and is net of the revenues.
        """
        paid = {str(name): float(eur) for name, eur in running[RUNNING].mul(self.discount, axis=0).sum().items()}
        paid["investment_eur"], paid["upkeep_cost_eur"] = price_eur(self.study, sites) * self.battery_rents
        paid["reinforcement_cost_eur"] = sum(
            (each.investment_eur * self.rent(each.life_years) for each in projects), 0.0
        )
        storage_eur = paid["investment_eur"] + paid["upkeep_cost_eur"] + paid["wear_cost_eur"]
        return paid | {"total_cost_eur": net_eur(paid), "storage_cost_eur": storage_eur}

    def _bought(self, life_years: int) -> float:
        return self.study.costs.of_an_asset(life_years, self.years[0] - self.year_zero)


def stages_of(study: Study) -> list[Stage]:
    spans = study.stages or [range(study.costs.years)]
    return [Stage(study, years, spans[0][0]) for years in spans]


def as_one_stage(study: Study) -> Stage:
    """For a year that stands for all."""
    return Stage(study, range(study.costs.years), 0)


def unit_prices(study: Study) -> np.ndarray:
    """What a usable MWh and an MVA cost to buy."""
    return 1000 * np.array(
        [study.costs.energy_eur_per_kwh / study.storage.usable_share, study.costs.converter_eur_per_kva]
    )


def price_eur(study: Study, sites: pd.DataFrame) -> float:
    """What those batteries cost to buy in year 0."""
    return float(
        sites[SIZES].sum().to_numpy(float) @ unit_prices(study) + study.costs.site_eur * (sites.converter_mva > 0).sum()
    )


def size_prices(stages: list[Stage]) -> SizePrices:
    study, rents = stages[0].study, np.array([stage.battery_rent for stage in stages])
    return SizePrices(np.outer(rents, unit_prices(study)), rents * study.costs.site_eur)
