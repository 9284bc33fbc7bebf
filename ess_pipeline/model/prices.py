"""What an operation is charged: the study's prices, or an order of merit where it only has to keep the limits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.grid.network import Network, overrides
from ess_pipeline.study import Study
from ess_pipeline.study.markets import PRODUCTS

#: The order of merit, per MWh and beside losses at 1: plants and taps act first, then the batteries, then curtailment.
#: Lower losses pay neither for moving output from one plant to another, nor for cycling a battery.
PLANT_MERIT, THROUGHPUT_MERIT, CURTAILMENT_MERIT = 0.5, 10.0, 30.0
#: After an outage, generation is curtailed before a battery acts.
EMERGENCY_CURTAILMENT_MERIT = 2.0
#: Beside real prices, a unit of merit is this many EUR, which only breaks ties.
TIE_EUR = 0.05


@dataclass(frozen=True)
class Markets:
    """What the batteries are paid. In a market that they take no part in, that is 0."""

    #: [step], in EUR/MWh; and [step, product], in EUR per MW and hour.
    energy: np.ndarray
    capacity: np.ndarray
    #: Reserve has a price, so a share of each battery covers the forecast's errors: see `markets.py`.
    covers_errors: bool


@dataclass(frozen=True)
class Prices:
    """An objective, in EUR/MWh."""

    #: [step, plant]: of leaving the schedule.
    up: np.ndarray
    down: np.ndarray
    #: [step]
    losses: np.ndarray
    #: Of what is drawn from the cells.
    throughput: float
    #: None: nothing may be curtailed.
    curtailment: float | None
    #: Whether what plants cost above their merit order is paid.
    redispatch: bool = False
    markets: Markets | None = None

    @property
    def spread(self) -> float:
        """The most that a MWh or a MW can earn in the markets in one step."""
        return float(np.ptp(self.markets.energy) + self.markets.capacity.sum(axis=1).max()) if self.markets else 0.0

    def dearest(self, capacity_hours: float) -> float:
        """More than a MWh of a battery can earn in one step, in the markets and as reserve."""
        return self.spread * (1 + 1 / max(capacity_hours, 0.25)) + float(self.up.max() + self.down.max())

    def by_merit(self) -> "Prices":
        """For keeping the limits without trading. What may be curtailed stays the same."""
        curtailment = None if self.curtailment is None else CURTAILMENT_MERIT
        free = self._with_free_reserve(np.ones(len(self.losses)))
        return replace(free, throughput=THROUGHPUT_MERIT, curtailment=curtailment, markets=None)

    def after_an_outage(self, may_curtail: bool) -> "Prices":
        return replace(self.by_merit(), curtailment=EMERGENCY_CURTAILMENT_MERIT if may_curtail else None)

    def without_reserve(self) -> "Prices":
        """All else has its real price, and merit breaks the ties."""
        curtailment = None if self.curtailment is None else self.curtailment + TIE_EUR * CURTAILMENT_MERIT
        free = self._with_free_reserve(np.maximum(self.losses, TIE_EUR))
        return replace(free, throughput=self.throughput + TIE_EUR * THROUGHPUT_MERIT, curtailment=curtailment)

    def _with_free_reserve(self, losses: np.ndarray) -> "Prices":
        # A lone plant has no choice, and a price on it would only blur the ties.
        plants = self.up.shape[1]
        moving = np.outer(losses, np.full(plants, PLANT_MERIT * (plants > 1)))
        return replace(self, up=moving, down=moving, losses=losses)


def common_price(study: Study, steps: pd.DataFrame, way: str) -> np.ndarray:
    """[step]: the price of reserve `up` or `down`, for plants without one of their own."""
    own = getattr(study.costs, f"reserve_{way}_eur_per_mwh")
    constant = study.costs.reserve_eur_per_mwh if own is None else own
    return steps[way].to_numpy() if way in steps else np.full(len(steps), constant)


def plant_price(study: Study, network: Network, way: str) -> pd.Series:
    """[plant]: its own price, from the study or else the network, or NaN."""
    field = f"reserve_{way}_eur_per_mwh"
    return overrides(network.plants, study.plants, field).fillna(network.plants[field])


def pays_reserve(study: Study, network: Network) -> bool:
    return study.prices_reserve or any((plant_price(study, network, way) > 0).any() for way in ("up", "down"))


def study_prices(study: Study, network: Network, steps: pd.DataFrame) -> Prices:
    own = {way: plant_price(study, network, way).to_numpy() for way in ("up", "down")}
    up, down = (np.where(np.isnan(own[way]), common_price(study, steps, way)[:, None], own[way]) for way in own)
    if (negative := (np.minimum(up, down) < 0).any(axis=1)).any():
        raise InputError(
            f"data.reserve_prices: a price is negative on {steps.date[negative].iloc[0]}; reserve is a cost"
        )
    costs, stated = study.costs, study.costs.losses_eur_per_mwh
    if stated is not None and study.method == "ac" and stated < down.max() and np.ptp([up, down]) > 0:
        raise InputError(
            f"costs.losses_eur_per_mwh is {stated:g}, under the downward reserve price of up to {down.max():g}, so "
            "wasting energy would pay. Raise it, or leave it null"
        )
    losses = down.max(axis=1) * (study.method == "ac") if stated is None else np.full(len(steps), stated)
    energy, capacity = market_prices(study, steps)
    markets = Markets(study.trades * energy, study.offers_capacity * capacity, pays_reserve(study, network))
    return Prices(
        up=up,
        down=down,
        losses=energy if study.losses_cost_energy_prices else losses,
        throughput=costs.throughput_eur_per_mwh,
        curtailment=costs.curtailment_eur_per_mwh,
        redispatch=study.method == "ac",
        markets=markets if study.in_markets else None,
    )


def market_prices(study: Study, steps: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """As `Markets` has them, and 0 where none is given. Nobody offers capacity at a negative price."""
    given = steps.reindex(columns=[f"{name}_price" for name in ("energy", *PRODUCTS)], fill_value=0.0).to_numpy(float)
    return study.markets.energy_price_factor * given[:, 0], study.markets.capacity_price_factor * given[:, 1:].clip(0)
