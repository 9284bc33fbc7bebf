"""What the planning model is given. Every array's first axis is the hour.

There are four kinds of problem: `Scheduling`, `Operating`, and two that add to the latter, `Sizing` and `HourByHour`.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from ess_pipeline.grid.network import Network
from ess_pipeline.study import Study

Hourly = TypeVar("Hourly")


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
    #: [hour, plant]: a deviation up to this is free, since the schedule would follow it. Only in sizing.
    leeway_mw: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Carried:
    """What the hour before left, and the room to keep for the hours to come."""

    #: [hour, site]
    stored_mwh: np.ndarray
    lowest_mwh: np.ndarray
    highest_mwh: np.ndarray
    #: [hour, site]: what the day's cycle limit still allows to be drawn.
    drawable_mwh: np.ndarray
    #: [hour, plant]: NaN in a day's first hour.
    plant_mw: np.ndarray


@dataclass(frozen=True)
class Held:
    """Batteries that something other than this problem needs, and what they must hold back for it."""

    #: `node`, the least `energy_mwh` and `converter_mva`, and the `power_mw` that is asked of it.
    sites: pd.DataFrame
    #: [hour, site]: the stored energy, and the empty room, that each must have at the hour's start.
    energy_mwh: np.ndarray
    room_mwh: np.ndarray

    def at(self, nodes: Any) -> tuple[np.ndarray, np.ndarray]:
        """Those two for other sites, which have 0 unless they are among its own."""
        same = self.sites.node.to_numpy()[:, None] == np.asarray(nodes)
        return self.energy_mwh @ same, self.room_mwh @ same


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What all kinds share."""

    network: Network
    study: Study
    #: [hour]: a label that the hours of a day share.
    day: np.ndarray
    #: [hour]: how often it counts over the batteries' life, discounted.
    weight: np.ndarray
    #: [hour, node]: load and generation that is no decision, with all the generation that is available.
    injection_mva: np.ndarray
    #: [hour, node]: the generation that may be curtailed, and the PV in it, which may give reactive power. Each is only
    #: if the study allows that.
    curtailable_mw: np.ndarray
    pv_mw: np.ndarray
    #: What a violation costs in the transmission grid, against one in a distribution grid.
    transmission_priority: float = 1.0
    #: Minimise each day's worst violation, not each hour's.
    least_widening: bool = False
    held: Held | None = None
    #: In EUR per MWh and hour, on what is stored. It finds the emptiest way to run a day, or the fullest.
    holding_price: float = 0.0

    @property
    def hours(self) -> int:
        return len(self.day)

    @cached_property
    def day_index(self) -> np.ndarray:
        """[hour]: the days counted from 0."""
        return pd.factorize(self.day)[0]

    @property
    def days(self) -> int:
        return int(self.day_index.max()) + 1

    def whole_days(self, hours: np.ndarray) -> np.ndarray:
        """[hour]: whether its day has one of `hours`."""
        return np.isin(self.day_index, self.day_index[hours])

    @cached_property
    def previous(self) -> np.ndarray:
        """[hour]: the hour before; a day's first hour follows its last."""
        hour = pd.Series(np.arange(self.hours)).groupby(self.day_index)
        return hour.shift().fillna(hour.transform("last")).to_numpy(int)

    @cached_property
    def curtailable_nodes(self) -> np.ndarray:
        """Where generation may be curtailed."""
        return np.zeros(0, int)

    @cached_property
    def inverter_nodes(self) -> np.ndarray:
        """Where PV may give or take reactive power."""
        return np.zeros(0, int)

    @cached_property
    def typical_price(self) -> float:
        """In EUR/MWh: the scale of tie-breaks, proximal weights and penalties."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Scheduling(Problem):
    """The day ahead: plants follow their cost curves, with no storage, and nothing is curtailed."""

    @cached_property
    def typical_price(self) -> float:
        plants = self.network.plants
        share_mw = np.abs(self.injection_mva.real.sum(axis=1)).mean() / len(plants)
        slopes = plants.cost_slopes.map(lambda slopes: np.mean(slopes) if len(slopes) else 0.0)
        return max(float((plants.cost_eur_per_mwh + 2 * plants.cost_eur_per_mw2h * share_mw + slopes).mean()), 1.0)


@dataclass(frozen=True, kw_only=True)
class Operating(Problem):
    """The day itself: leaving the schedule costs reserve. Sizes are given, and each day's cycle closes."""

    reserve: Reserve

    @cached_property
    def curtailable_nodes(self) -> np.ndarray:
        return self._nodes_of(self.network.devices.curtailable & (self.study.costs.curtailment_eur_per_mwh is not None))

    @cached_property
    def inverter_nodes(self) -> np.ndarray:
        return self._nodes_of((self.network.devices.kind == "pv") & (self.study.pv.power_factor < 1))

    def _nodes_of(self, chosen: pd.Series) -> np.ndarray:
        devices = self.network.devices
        return np.unique(devices.node[chosen & (devices.p_mw > 0)])

    @cached_property
    def typical_price(self) -> float:
        return max(float(np.mean([self.reserve.up_price, self.reserve.down_price])), 1.0)

    def against(self, scheduled_mw: np.ndarray, leeway_mw: np.ndarray | float = 0.0) -> Self:
        """With another schedule for the plants. Losses still count against the first."""
        return replace(self, reserve=replace(self.reserve, scheduled_mw=scheduled_mw, leeway_mw=leeway_mw))

    def with_given_sizes(self) -> "Operating":
        return Operating(**self._shared())

    def sizing(self, candidates: pd.DataFrame) -> "Sizing":
        return Sizing(**self._shared(), candidates=candidates)

    def hour_by_hour(self, carried: Carried) -> "HourByHour":
        return replace(HourByHour(**self._shared(), carried=carried), day=np.arange(self.hours))

    def _shared(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(Operating)}


@dataclass(frozen=True, kw_only=True)
class Sizing(Operating):
    """The sites and their sizes are decisions too."""

    #: By node: `max_energy_mwh`, `max_converter_mva`.
    candidates: pd.DataFrame

    def among(self, nodes: Any) -> "Sizing":
        """With only these candidates, and those that must be built."""
        kept = [*nodes, *(self.held.sites.node if self.held else ())]
        return replace(self, candidates=self.candidates[self.candidates.index.isin(kept)])


@dataclass(frozen=True, kw_only=True)
class HourByHour(Operating):
    """Each hour is a day of its own, which starts from what the hour before left."""

    carried: Carried


def take(whole: Hourly, hours: np.ndarray) -> Hourly:
    """Those hours of a `Problem`, an `Operation` or the like."""
    values = {each.name: getattr(whole, each.name) for each in fields(whole)}  # type: ignore[arg-type]
    arrays = {name: value[hours] for name, value in values.items() if isinstance(value, np.ndarray)}
    by_hour = (Reserve, Carried, Held, type(whole))
    nested = {name: take(value, hours) for name, value in values.items() if isinstance(value, by_hour)}
    return replace(whole, **arrays, **nested)  # type: ignore[type-var]
