"""Splitting a circuit at its substations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_pipeline.grid.circuit import Circuit
from ess_pipeline.grid.network import Part


def split(circuit: Circuit, grid_of: np.ndarray) -> list[Part]:
    """The top grid, then each distribution grid that hangs from one node and has no slack of its own.

    `grid_of` names each node's distribution grid. `Network.with_peaks` gives the parts their sizes.
    """
    top, top_branches = np.ones(circuit.nodes, bool), np.ones(circuit.branches, bool)
    below = []
    for grid in pd.unique(grid_of[grid_of != ""]):
        inside = grid_of == grid
        branches = inside[circuit.ends].any(axis=0)
        ports = np.setdiff1d(circuit.ends[:, branches], np.flatnonzero(inside))
        if len(ports) == 1 and not circuit.slack[inside].any():
            nodes = np.concatenate([ports, np.flatnonzero(inside)])
            below.append(_part(circuit, nodes, np.flatnonzero(branches), int(ports[0])))
            top, top_branches = top & ~inside, top_branches & ~branches
    return [_part(circuit, np.flatnonzero(top), np.flatnonzero(top_branches), -1), *below]


def _part(whole: Circuit, nodes: np.ndarray, branches: np.ndarray, port: int) -> Part:
    local = np.zeros(whole.nodes, int)
    local[nodes] = np.arange(len(nodes))
    tap = whole.tap[:, branches]
    taps = np.unique(tap[tap >= 0])
    circuit = replace(
        whole,
        ends=local[whole.ends[:, branches]],
        own_mva=whole.own_mva[:, branches],
        mutual_mva=whole.mutual_mva[:, branches],
        tap=np.where(tap < 0, -1, np.searchsorted(taps, tap)),
        tap_sign=whole.tap_sign[:, branches],
        shunt_mva=whole.shunt_mva[nodes] * (nodes != port),
        slack=whole.slack[nodes] | (nodes == port),
        held=whole.held[nodes] | (nodes == port),
        taps=len(taps),
        has_angle=whole.has_angle[branches],
        dependence=whole.dependence[:, nodes],
    )
    states = np.concatenate([nodes, whole.nodes + nodes, 2 * whole.nodes + taps])
    return Part(circuit, nodes, branches, taps, states, port, size_mva=0.0)
