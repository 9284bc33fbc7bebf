"""The network as planning sees it: arrays and small tables, with no pandapower behind them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ess_pipeline.grid.circuit import Circuit
from ess_pipeline.grid.merit_order import MeritOrder
from ess_pipeline.grid.tap_changers import TapChangers
from ess_pipeline.study.model import Plant

#: Below this share of a substation's rating, P counts as that share in the power-factor limit.
DEAD_BAND = 0.1


@dataclass(frozen=True)
class Part:
    """A grid with a linear model of its own. It meets the rest in three numbers: P, Q and the voltage at its port."""

    circuit: Circuit
    #: The whole network's number of each of its nodes, branches and taps.
    nodes: np.ndarray
    branches: np.ndarray
    taps: np.ndarray
    #: Its states among the whole network's.
    states: np.ndarray
    #: The feeding node, which is also its node 0 and its slack; -1 in the top grid.
    port: int
    #: A rough measure of the power that it carries, to weigh its limits.
    size_mva: float

    @property
    def own_nodes(self) -> np.ndarray:
        """[local node]: False at the port, which belongs to the top grid."""
        return self.nodes != self.port


@dataclass(frozen=True)
class Network:
    circuit: Circuit
    #: The top grid, then each distribution grid that hangs from a single node.
    parts: list[Part]
    #: By pandapower's index, live buses only: `name`, PSS/E's `number`, `grid`, `vn_kv`, `node`, `distribution`, and
    #: the file's own `min_vm_pu` and `max_vm_pu`.
    buses: pd.DataFrame
    #: By branch: `element`, `index`, `label`, its parallel `circuits`, and each end's rating as MVA at 1 pu, `from_mva`
    #: and `to_mva`. A rating `by_current` goes with the voltage. The file's own `max_loading_percent`,
    #: `emergency_loading_percent`, `min_angle_degree` and `max_angle_degree` are NaN where it has none.
    branches: pd.DataFrame
    #: By substation: `name`, `rating_mva`.
    substations: pd.DataFrame
    #: By substation transformer: `element`, `index`, `branch` (whose from-end is the HV side), `substation`.
    transformers: pd.DataFrame
    #: By tap: the `name` and `group` of its tap changer; the ln `ratios` of its whole positions, if it has steps; the
    #: `lowest` and `highest` ln ratio; and any `setpoint_pu`, which it holds at a `bus` and `node`.
    taps: pd.DataFrame
    #: By transformer whose tap moves: `element`, `index`, `tap`, `tap_sign`, `tap_neutral`, `tap_step_percent`,
    #: `has_steps`, and its busbar's `node`.
    tap_units: pd.DataFrame
    #: Each `gen` and `ext_grid`: see `grid.plants`. Its Q is `q_offset_mvar + q_share * (its node's Q)`.
    plants: pd.DataFrame
    #: What follows a column: `element`, `index`, any gen that it `stands_for`, `name`, `profile`, `type`, `kind` (load,
    #: pv, other), `node`, `p_mw`, `q_mvar`, `peak_mw`, and `sign`, which is 1 where pandapower counts generation as
    #: positive. All generation is `curtailable`, but for a negative load. `growth` is the study's factor in its power,
    #: `untyped` PV was only taken for that, and `filed_p_mw` differs from `p_mw` for existing storage.
    devices: pd.DataFrame
    #: [node]: constant injections, of wards, motors and the like.
    constant_mva: np.ndarray
    #: [state]: a solved power flow with the file's voltages and taps.
    start: np.ndarray
    #: What was assumed, in sentences: the routine, and what can move the plan.
    notes: list[str]
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def tap_changers(self) -> TapChangers:
        return TapChangers(self.circuit, self.taps, self.start)

    @cached_property
    def merit_order(self) -> MeritOrder:
        return MeritOrder(self.plants, self.circuit)

    def with_peaks(self) -> "Network":
        """With each part's size from its devices' `peak_mw`."""
        power_mva = np.abs(self.constant_mva) + np.bincount(self.devices.node, self.devices.peak_mw, self.circuit.nodes)
        below = [power_mva[part.nodes[part.own_nodes]].sum() for part in self.parts[1:]]
        sizes = zip(self.parts, [power_mva.sum(), *below], strict=True)
        return replace(self, parts=[replace(part, size_mva=max(float(size), 1e-3)) for part, size in sizes])

    def is_laid_out_like(self, other: "Network") -> bool:
        """Whether a state means the same in both, as when they differ only in parallel circuits."""
        own, theirs = self.circuit, other.circuit
        return own.states == theirs.states and np.array_equal([own.ends, own.tap], [theirs.ends, theirs.tap])

    def loading(self, state: np.ndarray) -> np.ndarray:
        """[hour, branch]: as a share of the rating at the worse end, and 0 without a rating."""
        circuit, quantities = self.circuit, self.circuit.evaluate(state)
        power_mva = np.abs(quantities[:, circuit.end(np.array([[0], [1]]), np.arange(circuit.branches))])
        voltage_pu = np.where(self.branches.by_current.to_numpy(), quantities[:, circuit.ends].real, 1)
        return np.nan_to_num(power_mva / voltage_pu / self.branches[["from_mva", "to_mva"]].to_numpy().T).max(axis=1)

    def bus_at(self, node: np.ndarray) -> pd.DataFrame:
        """The first bus of each node, with its index as `bus`. Empty cells for the nodes that pandapower adds."""
        return self.buses.reset_index(names="bus").drop_duplicates("node").set_index("node").reindex(node)


def overrides(plants: pd.DataFrame, settings: dict[str, Plant], field: str) -> pd.Series:
    """What the study sets for `field` of each plant, else NaN. An index goes before a name, and a name before `all`."""

    def first_set(*keys: str) -> float:
        values = (getattr(settings[key], field) for key in keys if key in settings)
        return next((value for value in values if value is not None), np.nan)

    keys = zip(plants.element, plants["index"], plants.name, strict=True)
    return pd.Series([first_set(f"{element} {index}", name, "all") for element, index, name in keys], plants.index)
