"""An operation with its grids' linear models: the point around which one move is taken."""

from dataclasses import dataclass

import numpy as np

from ess_pipeline.grid.linearisation import Linearisation, linearise
from ess_pipeline.grid.network import Network
from ess_pipeline.model.operation import Operation


@dataclass(frozen=True)
class Point:
    operation: Operation
    #: By part of the network.
    grids: list[Linearisation]
    #: [step, part, 3]: the P and Q that a distribution grid draws at its port, and the ln voltage there.
    ports: np.ndarray


def point_at(network: Network, operation: Operation, grids: list[Linearisation] | None = None) -> Point:
    """`grids` is the linearisation of the operation's state, if that is at hand."""
    grids = grids or linearise(network, operation.state)
    ports = np.zeros((len(operation.state), len(grids), 3))
    for at in range(1, len(grids)):
        drawn = (grids[at].own + grids[at].mutual) @ network.parts[at].circuit.incidence[[0]].T
        ports[:, at] = np.hstack([drawn.real, drawn.imag, grids[at].state[:, :1]])
    return Point(operation, grids, ports)
