"""What a block decides in each step, as one vector."""

from itertools import accumulate

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ess_pipeline.grid.network import Part
from ess_pipeline.grid.reduction import kept_states
from ess_pipeline.model.blocks import Block, nodes_of
from ess_pipeline.model.calls import CALLS, has_calls
from ess_pipeline.model.point import Point
from ess_pipeline.model.problem import Problem

#: A grid's equations are kept sparse once it has more controls than this, and their square is so many times its nodes.
FEW_CONTROLS, SQUARE_PER_NODE = 28, 12


class Controls:
    """The columns of the controls, and their values at the operating point.

    Voltages and taps are logarithms. A port's P and Q are what its distribution grid draws: where both grids are in
    the block they use the same column, which is their continuity. The core has one more port at each node of its
    border, for all the outer grids there.
    """

    def __init__(self, problem: Problem, point: Point, block: Block, curtailing: np.ndarray) -> None:
        """`curtailing` [curtailable node] are those in play. The others are not curtailed."""
        network, operation = problem.network, point.operation
        plants = network.plants[np.full(len(network.plants), block.is_core)]
        plant_mva = operation.plant_mva[:, : len(plants)]
        self.plant_nodes, self.node_of_plant = np.unique(plants.node, return_inverse=True)
        alone = ~plants.node.duplicated(keep=False).to_numpy()
        stations = np.unique(plants.node[~alone])
        #: [station, plant]. The grid sees only the sum of the units at a node, which keeps its dense block small.
        self.units_of = 1.0 * (stations[:, None] == plants.node.to_numpy())
        self.voltage_nodes = np.setdiff1d(plants.node, plants.node[plants.stiff])
        self.taps = np.unique(np.concatenate([network.parts[grid].taps for grid in block.grids]))
        own_nodes = nodes_of(network, block.grids)
        own_curtailable = np.isin(problem.curtailable_nodes, own_nodes) & curtailing
        own_inverters = np.isin(problem.inverter_nodes, own_nodes)
        self.curtailable_nodes = problem.curtailable_nodes[own_curtailable]
        self.inverter_nodes = problem.inverter_nodes[own_inverters]
        #: The block's distribution grids, in the order of their ports.
        self.below = [grid for grid in block.grids if grid]
        self.ports, at_ports = _ports(problem, point, block, self.below)
        values = {
            "plant_mw": plant_mva.real,
            "station_mw": plant_mva.real @ self.units_of.T,
            "node_mvar": plant_mva.imag @ np.eye(len(self.plant_nodes))[self.node_of_plant],
            "voltage": operation.state[:, self.voltage_nodes],
            "tap": operation.state[:, 2 * network.circuit.nodes + self.taps],
            "port_mw": at_ports[..., 0],
            "port_mvar": at_ports[..., 1],
            "port_voltage": operation.state[:, self.ports],
            "curtailed_mw": operation.curtailed_mw[:, own_curtailable],
            "pv_mvar": operation.pv_mvar[:, own_inverters],
            "battery_mw": operation.battery_mva.real,
            "battery_mvar": operation.battery_mva.imag,
        }
        values |= {offer: getattr(operation, offer) for offer in CALLS if has_calls(problem)}
        with_p_and_q = [self.plant_nodes, operation.sites.node, self.ports]
        acting = np.concatenate([*2 * with_p_and_q, self.curtailable_nodes, self.inverter_nodes])
        #: By grid, those voltages and angles that are decisions too. See `grids.SparseGridModel`.
        self.sparse: dict[int, np.ndarray] = {}
        for grid in block.grids:
            if _has_many_controls(part := network.parts[grid], acting):
                controlled = np.flatnonzero(np.isin(part.nodes, acting))
                self.sparse[grid] = kept_states(part.circuit, tuple(controlled.tolist()))
                values[f"state {grid}"] = np.zeros((problem.steps, len(self.sparse[grid])))
        widths = [value.shape[1] for value in values.values()]
        self.columns = {
            name: np.arange(end - width, end)
            for name, width, end in zip(values, widths, accumulate(widths), strict=True)
        }
        #: [port, 3]: the columns of each port's P, Q and voltage; and of the ports on the border, which come last.
        self.port_columns = np.column_stack([self.columns[f"port_{name}"] for name in ("mw", "mvar", "voltage")])
        self.border = self.port_columns[len(self.ports) - len(block.border.nodes) :]
        #: [step, control]
        self.at_point = np.hstack(list(values.values()))
        self.steps, self.width = self.at_point.shape
        #: [node, control]: what each control injects, ports aside.
        self.injects = np.zeros((network.circuit.nodes, self.width), complex)
        for name, nodes, unit in (
            ("plant_mw", plants.node, alone),
            ("station_mw", stations, 1),
            ("node_mvar", self.plant_nodes, 1j),
            ("curtailed_mw", self.curtailable_nodes, -1),
            ("pv_mvar", self.inverter_nodes, 1j),
            ("battery_mw", operation.sites.node, 1),
            ("battery_mvar", operation.sites.node, 1j),
        ):
            self.injects[nodes, self.columns[name]] = unit

    def places(self, name: str) -> np.ndarray:
        """Where a control of every step is in the flattened move."""
        return (self.width * np.arange(self.steps)[:, None] + self.columns[name]).ravel()

    def value(self, move: cp.Variable, name: str) -> cp.Expression:
        places = self.places(name)
        return move[places] + self.at_point.ravel()[places]

    def by_site(self, power_mva: np.ndarray) -> sp.csr_array:
        """[place, site]: each battery's `power_mva` [step, site] as a move of its own."""
        places = np.concatenate([self.places("battery_mw"), self.places("battery_mvar")])
        site = np.tile(np.arange(power_mva.shape[1]), 2 * self.steps)
        data = np.concatenate([power_mva.real.ravel(), power_mva.imag.ravel()])
        return sp.csr_array((data, (places, site)), shape=(self.at_point.size, power_mva.shape[1]))


def _has_many_controls(part: Part, acting: np.ndarray) -> bool:
    """`acting` has each one's node. Sensitivities take time with the cube of their number, equations with the nodes."""
    controls = np.isin(acting, part.nodes[part.own_nodes]).sum() + len(part.taps)
    return bool(controls > FEW_CONTROLS and controls**2 > SQUARE_PER_NODE * part.circuit.nodes)


def _ports(problem: Problem, point: Point, block: Block, below: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Their nodes, and their values [step, port, 3]."""
    parts = problem.network.parts
    nodes, values = np.array([parts[grid].port for grid in below], int), point.ports[:, below]
    if not block.is_core:
        return nodes, values
    outer = [grid for grid in range(len(parts)) if grid not in block.grids]
    member = block.border.nodes[:, None] == [parts[grid].port for grid in outer]
    together = member @ point.ports[:, outer]
    return np.concatenate([nodes, block.border.nodes]), np.concatenate([values, together], axis=1)
