"""What the planning model is given, and what it decides. Every array's first axis is the hour."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ess_pipeline.grid.network import Network
from ess_pipeline.study import Study

Hourly = TypeVar("Hourly")


def site_table(node: Any = (), energy_mwh: Any = 0.0, converter_mva: Any = 0.0, least_mva: Any = 0.0) -> pd.DataFrame:
    """Batteries by node. Sizing may not take one under `least_mva` or `least_mwh`."""
    sizes = {"energy_mwh": energy_mwh, "converter_mva": converter_mva, "least_mva": least_mva, "least_mwh": 0.0}
    return pd.DataFrame({"node": np.asarray(node, int), **sizes}).astype(dict.fromkeys(sizes, float))


@dataclass(frozen=True)
class Reserve:
    """The schedule that plants deviate from, and the prices of doing so, in EUR/MWh."""

    #: [hour, plant]
    scheduled_mw: np.ndarray
    up_price: np.ndarray
    down_price: np.ndarray
    #: [hour]
    scheduled_losses_mw: np.ndarray
    loss_price: np.ndarray


@dataclass(frozen=True)
class Carried:
    """For hours decided one at a time: what the hour before left, and the room to keep for the hours to come."""

    #: [hour, site]
    stored_mwh: np.ndarray
    lowest_mwh: np.ndarray
    highest_mwh: np.ndarray
    #: [hour, site]: what the day's cycle limit still allows to be drawn.
    drawable_mwh: np.ndarray
    #: [hour, plant]: NaN in a day's first hour.
    plant_mw: np.ndarray


@dataclass(frozen=True)
class Problem:
    network: Network
    study: Study
    #: [hour]: a label that the hours of a day share.
    day: np.ndarray
    #: [hour]: how often it counts over the batteries' life, discounted.
    weight: np.ndarray
    #: [hour, node]: load and generation that is no decision, with all the PV that is available.
    injection_mva: np.ndarray
    #: [hour, node]: the PV that may be curtailed.
    curtailable_mw: np.ndarray
    #: None for the day-ahead schedule, which follows the plants' cost curves.
    reserve: Reserve | None
    #: By node, where sizes are decisions: `max_energy_mwh`, `max_converter_mva`. None where they are fixed.
    candidates: pd.DataFrame | None = None
    #: None where each day's cycle closes.
    carried: Carried | None = None
    #: What a violation costs in the transmission grid, against one in a distribution grid.
    transmission_priority: float = 1.0
    #: Minimise each day's worst violation, not each hour's.
    least_widening: bool = False

    @property
    def hours(self) -> int:
        return len(self.day)

    @cached_property
    def day_index(self) -> np.ndarray:
        """[hour]: the days counted from 0."""
        return pd.factorize(self.day)[0]

    @cached_property
    def previous(self) -> np.ndarray:
        """[hour]: the hour before; a day's first hour follows its last."""
        hour = pd.Series(np.arange(self.hours)).groupby(self.day_index)
        return hour.shift().fillna(hour.transform("last")).to_numpy(int)

    @cached_property
    def pv_nodes(self) -> np.ndarray:
        """Where PV may be curtailed."""
        devices = self.network.devices
        allowed = self.reserve is not None and self.study.costs.curtailment_eur_per_mwh is not None
        return np.unique(devices.node[(devices.kind == "pv") & (devices.p_mw > 0) & allowed])

    @cached_property
    def typical_price(self) -> float:
        """In EUR/MWh: the scale of tie-breaks, damping and penalties."""
        if self.reserve is not None:
            return max(float(np.mean([self.reserve.up_price, self.reserve.down_price])), 1.0)
        plants = self.network.plants
        share_mw = np.abs(self.injection_mva.real.sum(axis=1)).mean() / len(plants)
        slopes = plants.cost_slopes.map(lambda slopes: np.mean(slopes) if len(slopes) else 0.0)
        return max(float((plants.cost_eur_per_mwh + 2 * plants.cost_eur_per_mw2h * share_mw + slopes).mean()), 1.0)


@dataclass(frozen=True)
class Operation:
    #: [hour, state]
    state: np.ndarray
    #: [hour, plant]
    plant_mva: np.ndarray
    #: [hour, site], discharge positive.
    battery_mva: np.ndarray
    #: [hour, PV node]
    curtailed_mw: np.ndarray
    sites: pd.DataFrame = field(default_factory=site_table)

    def with_sites(self, sites: pd.DataFrame) -> "Operation":
        """Batteries at other nodes: those that stay keep their power, and new ones are idle."""
        power = pd.DataFrame(self.battery_mva, columns=self.sites.node).reindex(columns=sites.node, fill_value=0)
        kept = power.to_numpy(complex) * (sites.converter_mva.to_numpy() > 0)
        return replace(self, sites=sites.reset_index(drop=True), battery_mva=kept)

    def injection_mva(self, problem: Problem) -> np.ndarray:
        """[hour, node]: all but the plants'."""
        injection = problem.injection_mva.copy()
        injection[:, problem.pv_nodes] -= self.curtailed_mw
        injection[:, self.sites.node] += self.battery_mva
        return injection

    def grid_losses_mw(self, problem: Problem) -> np.ndarray:
        return self.plant_mva.real.sum(axis=1) + self.injection_mva(problem).real.sum(axis=1)


def idle(problem: Problem, state: np.ndarray, plant_mva: np.ndarray) -> Operation:
    """An operation with no storage and no curtailment."""
    none = np.zeros((problem.hours, 0), complex)
    return Operation(state, plant_mva.astype(complex), none, np.zeros((problem.hours, len(problem.pv_nodes))))


def take(whole: Hourly, hours: np.ndarray) -> Hourly:
    """Those hours of a `Problem`, an `Operation` or the like."""
    values = {each.name: getattr(whole, each.name) for each in fields(whole)}  # type: ignore[arg-type]
    arrays = {name: value[hours] for name, value in values.items() if isinstance(value, np.ndarray)}
    nested = {name: take(value, hours) for name, value in values.items() if isinstance(value, Reserve | Carried)}
    return replace(whole, **arrays, **nested)  # type: ignore[type-var]


def join(operations: list[Operation]) -> Operation:
    """One after the other. All have the same sites."""
    names = [each.name for each in fields(Operation) if each.name != "sites"]
    arrays = {name: np.concatenate([getattr(operation, name) for operation in operations]) for name in names}
    return Operation(**arrays, sites=operations[0].sites)


def with_hours(whole: Operation, hours: np.ndarray, part: Operation) -> Operation:
    """`part` in the place of those hours."""
    order = np.arange(len(whole.state))
    order[hours] = len(order) + np.arange(len(hours))
    return take(join([whole, part]), order)
