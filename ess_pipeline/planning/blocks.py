"""Which grids share a cone program.

Stored energy ties a site's hours together, and the grid above ties an hour's sites together, so one program's time
grows with the cube of its sites. The core is therefore only the top grid and a few distribution grids. Each other
grid is a block of its own, and trades with the core at its port.
"""

from dataclasses import dataclass

import numpy as np

from ess_pipeline.grid.linearisation import Linearisation
from ess_pipeline.grid.network import Network

#: Up to this many distribution grids always share the core's program.
FEW_GRIDS = 3
#: With more, the core takes the largest ones that may have batteries, if they have this share of the network's size.
#: Where distribution grids hold most of the storage, those batteries steady the prices.
MOST_IN_CORE, CORE_SHARE = 2, 0.02


@dataclass(frozen=True)
class Border:
    """A block's stand-in for the other side: `price * (v - centre) + stiffness * (v - centre)^2 / 2`, in EUR.

    `v` is the P and Q that a port draws, and its ln voltage. The arrays are [hour, port, 3].
    """

    nodes: np.ndarray
    price: np.ndarray
    centre: np.ndarray
    stiffness: np.ndarray


@dataclass(frozen=True)
class Block:
    #: Among the network's parts.
    grids: list[int]
    border: Border

    @property
    def is_core(self) -> bool:
        return self.grids[0] == 0


def outer_grids(network: Network, storage_nodes: np.ndarray) -> list[int]:
    """The parts outside the core. One with a plant stays in, since plants share their limits and the reserve."""
    top, *below = network.parts
    size_mva = np.array([part.size_mva * np.isin(part.nodes[1:], storage_nodes).any() for part in below])
    largest = np.argsort(-size_mva, kind="stable")[:MOST_IN_CORE]
    return [
        at + 1
        for at in range(len(below))
        if len(below) > FEW_GRIDS
        and not (at in largest and size_mva[at] >= CORE_SHARE * top.size_mva)
        and not network.plants.node.isin(nodes_of(network, [at + 1])).any()
    ]


def nodes_of(network: Network, grids: list[int]) -> np.ndarray:
    parts = [network.parts[grid] for grid in grids]
    return np.concatenate([np.zeros(0, int), *(part.nodes[part.own_nodes] for part in parts)])


def port_values(network: Network, points: list[Linearisation], grids: list[int]) -> np.ndarray:
    """[hour, grid, 3]: what each of those grids draws at its linearisation, and at what ln voltage."""
    values = np.zeros((len(points[0].state), len(grids), 3))
    for at, grid in enumerate(grids):
        point = points[grid]
        drawn = (point.own + point.mutual) @ network.parts[grid].circuit.incidence[[0]].T
        values[:, at] = np.hstack([drawn.real, drawn.imag, point.state[:, :1]])
    return values
