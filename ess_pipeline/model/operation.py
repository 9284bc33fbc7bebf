"""What the planning model decides. Every array's first axis is the hour."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ess_pipeline.model.problem import Operating, Problem, Sizing, take

SIZES = ["energy_mwh", "converter_mva"]
#: The arrays of an `Operation`.
HOURLY = ("state", "plant_mva", "battery_mva", "curtailed_mw", "pv_mvar")


def site_table(
    node: Any = (), energy_mwh: Any = 0.0, converter_mva: Any = 0.0, least_mva: Any = 0.0, cells: Any = True
) -> pd.DataFrame:
    """Batteries by node. Sizing may not take one under `least_mva` or `least_mwh`, nor give it MWh without `cells`."""
    sizes = {"energy_mwh": energy_mwh, "converter_mva": converter_mva, "least_mva": least_mva, "least_mwh": 0.0}
    table = pd.DataFrame({"node": np.asarray(node, int), **sizes, "cells": cells})
    return table.astype(dict.fromkeys(sizes, float) | {"cells": bool})


def has_cells(energy_mwh: Any, converter_mva: Any) -> Any:
    """A site that stores under a minute of its rating is a reactive-power unit."""
    return energy_mwh >= converter_mva / 60


@dataclass(frozen=True)
class Operation:
    #: [hour, state]
    state: np.ndarray
    #: [hour, plant]
    plant_mva: np.ndarray
    #: [hour, site], discharge positive.
    battery_mva: np.ndarray
    #: [hour, curtailable node]
    curtailed_mw: np.ndarray
    #: [hour, inverter node], given positive.
    pv_mvar: np.ndarray
    sites: pd.DataFrame = field(default_factory=site_table)
    #: Its own schedule, on the forecasts. None where it has the problem's, which knows no storage.
    day_ahead: "Operation | None" = None

    @property
    def sizes(self) -> np.ndarray:
        """[site, 2]: MWh and MVA."""
        return self.sites[SIZES].to_numpy()

    def scheduled_mw(self, problem: Operating) -> np.ndarray:
        """[hour, plant]: what its reserve is counted from."""
        return self.day_ahead.plant_mva.real if self.day_ahead else problem.reserve.scheduled_mw

    def with_sites(self, sites: pd.DataFrame) -> "Operation":
        """Batteries at other nodes: those that stay keep their power, and new ones are idle."""
        power = pd.DataFrame(self.battery_mva, columns=self.sites.node).reindex(columns=sites.node, fill_value=0)
        kept = power.to_numpy(complex) * (sites.converter_mva.to_numpy() > 0)
        ahead = self.day_ahead and self.day_ahead.with_sites(sites)
        return replace(self, sites=sites.reset_index(drop=True), battery_mva=kept, day_ahead=ahead)

    def injection_mva(self, problem: Problem) -> np.ndarray:
        """[hour, node]: all but the plants'."""
        injection = problem.injection_mva.copy()
        injection[:, problem.curtailable_nodes] -= self.curtailed_mw
        injection[:, problem.inverter_nodes] += 1j * self.pv_mvar
        injection[:, self.sites.node] += self.battery_mva
        return injection

    def grid_losses_mw(self, problem: Problem) -> np.ndarray:
        return self.plant_mva.real.sum(axis=1) + self.injection_mva(problem).real.sum(axis=1)


def idle(problem: Problem, state: np.ndarray, plant_mva: np.ndarray) -> Operation:
    """An operation with no storage, and no curtailment."""
    curtailed, pv_mvar = (
        np.zeros((problem.hours, len(nodes))) for nodes in (problem.curtailable_nodes, problem.inverter_nodes)
    )
    return Operation(state, plant_mva.astype(complex), np.zeros((problem.hours, 0), complex), curtailed, pv_mvar)


def with_held_sites(problem: Problem, operation: Operation) -> Operation:
    """In sizing, with every battery that the problem must have, and no smaller than that."""
    if not (isinstance(problem, Sizing) and problem.held):
        return operation
    least = problem.held.sites.set_index("node")
    sites = pd.concat([operation.sites, site_table(least.index.difference(operation.sites.node))]).sort_values("node")
    for size, floor in (("energy_mwh", "least_mwh"), ("converter_mva", "least_mva")):
        sites[floor] = np.maximum(sites[floor], sites.node.map(least[size]).fillna(0))
        sites[size] = np.maximum(sites[size], sites[floor])
    return operation.with_sites(sites.assign(cells=sites.cells | (sites.least_mwh > 0)))


def join(operations: list[Operation]) -> Operation:
    """One after the other. All have the same sites. What one of them lacks, the result lacks."""

    def joined(name: str, how: Callable[[list], Any] = np.concatenate) -> Any:
        parts = [getattr(operation, name) for operation in operations]
        return None if any(part is None for part in parts) else how(parts)

    arrays = {name: joined(name) for name in HOURLY}
    return Operation(**arrays, sites=operations[0].sites, day_ahead=joined("day_ahead", join))


def with_hours(whole: Operation, hours: np.ndarray, part: Operation) -> Operation:
    """`part` in the place of those hours."""
    order = np.arange(len(whole.state))
    order[hours] = len(order) + np.arange(len(hours))
    return take(join([whole, part]), order)
