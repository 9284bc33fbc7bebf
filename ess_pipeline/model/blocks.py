"""The grids that share one cone program, and the border at which they meet the others."""

from dataclasses import dataclass

import numpy as np

from ess_pipeline.grid.network import Network


@dataclass(frozen=True)
class Border:
    """A block's stand-in for the other side: `price * (v - centre) + penalty * (v - centre)^2 / 2`, in EUR.

    `v` is the P and Q that a port draws, and its ln voltage. The arrays are [step, port, 3].
    """

    nodes: np.ndarray
    price: np.ndarray
    centre: np.ndarray
    penalty: np.ndarray


@dataclass(frozen=True)
class Block:
    #: Among the network's parts.
    grids: list[int]
    border: Border

    @property
    def is_core(self) -> bool:
        """Whether it has the top grid, and with it the plants."""
        return self.grids[0] == 0


def whole_network(network: Network, steps: int) -> Block:
    return Block(list(range(len(network.parts))), Border(np.zeros(0, int), *np.zeros((3, steps, 0, 3))))


def nodes_of(network: Network, grids: list[int]) -> np.ndarray:
    parts = [network.parts[grid] for grid in grids]
    return np.concatenate([np.zeros(0, int), *(part.nodes[part.own_nodes] for part in parts)])
