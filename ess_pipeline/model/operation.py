"""What the planning model decides. Every array's first axis is the step."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.grid.network import Network
from ess_pipeline.model.problem import Operating, Problem, join, take

SIZES = ["energy_mwh", "converter_mva"]
#: In markets: the share of each of those that covers forecast errors.
RESERVE_SHARE = ["reserve_of_mwh", "reserve_of_mva"]
#: The arrays of an `Operation`: those by site, and all.
BY_SITE = ("battery_mva", "stored_mwh", "up_mw", "down_mw", "balancing_mw", "balancing_mwh")
BY_STEP = ("state", "plant_mva", "curtailed_mw", "pv_mvar", *BY_SITE)


def site_table(bus: Any = (), node: Any = (), energy_mwh: Any = 0.0, converter_mva: Any = 0.0) -> pd.DataFrame:
    """Batteries by bus. In sizing, one with `cells` may get MWh, and none goes under its `least_mva`.

    In a year that is operated, `energy_mwh` is what is left, and `faded_mwh` what is gone. In markets, a
    `RESERVE_SHARE` that is NaN is still to be chosen.
    """
    sizes = {"energy_mwh": energy_mwh, "converter_mva": converter_mva, "least_mva": 0.0, "faded_mwh": 0.0}
    sizes |= dict.fromkeys(RESERVE_SHARE, np.nan)
    table = pd.DataFrame({"bus": np.asarray(bus, int), "node": np.asarray(node, int), **sizes, "cells": False})
    return table.astype(dict.fromkeys(sizes, float) | {"cells": bool})


def placed_on(network: Network, sites: pd.DataFrame) -> pd.DataFrame:
    """Those that are live in that network, at its nodes."""
    live = sites[sites.bus.isin(network.buses.index)]
    return live.assign(node=network.buses.node[live.bus].to_numpy(int)).reset_index(drop=True)


def by_bus(values: np.ndarray, sites: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """From [..., site] of `sites` to [..., site] of `others`, which have 0 unless they are among those."""
    return values @ (sites.bus.to_numpy()[:, None] == others.bus.to_numpy())


def faded(by_stage: list[pd.DataFrame], left: tuple[float, ...]) -> pd.DataFrame:
    """A stage's sites in one of its years. `left` is the share of what each stage up to that one has added."""
    sites = by_stage[len(left) - 1]
    new_mwh = [by_bus(each.energy_mwh.to_numpy(), each, sites) for each in by_stage[: len(left)]]
    faded_mwh = (1 - np.array(left)) @ np.diff(new_mwh, axis=0, prepend=0)
    return sites.assign(energy_mwh=sites.energy_mwh - faded_mwh, faded_mwh=faded_mwh)


def when_new(sites: pd.DataFrame) -> pd.DataFrame:
    return sites.assign(energy_mwh=sites.energy_mwh + sites.faded_mwh, faded_mwh=0.0)


def has_at_least(sites: pd.DataFrame, others: pd.DataFrame, share: float = 1.0) -> bool:
    """Whether `sites` have that share of each of the `others`' sizes."""
    return bool((by_bus(sites[SIZES].to_numpy().T, sites, others) >= share * others[SIZES].to_numpy().T).all())


def has_cells(energy_mwh: Any, converter_mva: Any) -> Any:
    """A site that stores under a minute of its rating is a reactive-power unit."""
    return energy_mwh >= converter_mva / 60


@dataclass(frozen=True)
class Operation:
    #: [step, state]
    state: np.ndarray
    #: [step, plant]
    plant_mva: np.ndarray
    #: [step, site]: discharge is positive, and the stored energy is that at the step's start.
    battery_mva: np.ndarray
    stored_mwh: np.ndarray
    #: [step, curtailable node]
    curtailed_mw: np.ndarray
    #: [step, inverter node], given positive.
    pv_mvar: np.ndarray
    #: [step, site], in markets: the capacity offered; and of `battery_mva` and `stored_mwh`, the reserve share's.
    up_mw: np.ndarray
    down_mw: np.ndarray
    balancing_mw: np.ndarray
    balancing_mwh: np.ndarray
    sites: pd.DataFrame = field(default_factory=site_table)
    #: Its own schedule, on the forecasts. None where it has the problem's, with any trades added.
    day_ahead: "Operation | None" = None

    @property
    def sizes(self) -> np.ndarray:
        """[site, 2]: MWh and MVA."""
        return self.sites[SIZES].to_numpy()

    def scheduled_mw(self, problem: Operating) -> np.ndarray:
        """[step, plant]: what its reserve is counted from."""
        if self.day_ahead or not problem.prices.markets:
            return self.day_ahead.plant_mva.real if self.day_ahead else problem.scheduled.plant_mw
        # The plants' schedule takes up all but the error that the batteries leave.
        moved_mw = (self.plant_mva.real - problem.scheduled.plant_mw) * ~problem.is_redispatched
        foreseen_mw = moved_mw.sum(axis=1) - problem.scheduled.error_mw + self.balancing_mw.sum(axis=1)
        return self.plant_mva.real - moved_mw + problem.takers * foreseen_mw[:, None]

    @property
    def traded_mw(self) -> np.ndarray:
        """[step, site], in markets: what is scheduled. Sales are positive."""
        return self.battery_mva.real - self.balancing_mw

    def with_sites(self, sites: pd.DataFrame) -> "Operation":
        """Other batteries: those that stay keep their power and their energy, and new ones are idle."""
        own: dict[str, Any] = {name: by_bus(getattr(self, name), self.sites, sites) for name in BY_SITE}
        own["battery_mva"] *= sites.converter_mva.to_numpy() > 0
        day_ahead = self.day_ahead and self.day_ahead.with_sites(sites)
        return replace(self, sites=sites.reset_index(drop=True), day_ahead=day_ahead, **own)

    def injection_mva(self, problem: Problem) -> np.ndarray:
        """[step, node]: all but the plants'."""
        injection = problem.injection_mva.copy()
        injection[:, problem.curtailable_nodes] -= self.curtailed_mw
        injection[:, problem.inverter_nodes] += 1j * self.pv_mvar
        # A closed coupler can put two sites at one node.
        np.add.at(injection.T, self.sites.node.to_numpy(), self.battery_mva.T)
        return injection

    def grid_losses_mw(self, problem: Problem) -> np.ndarray:
        return self.plant_mva.real.sum(axis=1) + self.injection_mva(problem).real.sum(axis=1)


def idle(problem: Problem, state: np.ndarray, plant_mva: np.ndarray) -> Operation:
    """An operation with no storage, and no curtailment."""
    none, curtailed, pv_mvar = (
        np.zeros((problem.steps, len(nodes))) for nodes in ((), problem.curtailable_nodes, problem.inverter_nodes)
    )
    return Operation(
        state, plant_mva.astype(complex), none.astype(complex), none, curtailed, pv_mvar, none, none, none, none
    )


def with_steps(whole: Operation, steps: np.ndarray, part: Operation) -> Operation:
    """`part` in the place of those steps."""
    order = np.arange(len(whole.state))
    order[steps] = len(order) + np.arange(len(steps))
    return take(join([whole, part]), order)
