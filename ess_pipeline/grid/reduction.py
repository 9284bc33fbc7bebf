"""Kron reduction of a grid's linear equations, as far as they stay sparse."""

from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ess_pipeline.grid.circuit import Circuit

#: A node is eliminated if its voltage follows from at most so many others: kept nodes, and nodes' own controls.
MOST_NEIGHBOURS = 4


@lru_cache(maxsize=256)
def kept_states(circuit: Circuit, controlled: tuple[int, ...]) -> np.ndarray:
    """The free states that are left when the nodes with few neighbours go. The `controlled` nodes have controls."""
    neighbours: dict[int, set[int]] = {node: set() for node in range(circuit.nodes)}
    for start, end in circuit.ends.T.tolist():
        neighbours[start].add(end)
        neighbours[end].add(start)
    for node in controlled:
        neighbours[node].add(circuit.nodes + node)
    left = set(np.flatnonzero(~circuit.slack).tolist())
    for most in range(1, MOST_NEIGHBOURS + 1):
        waiting = sorted(left)
        while waiting:
            if (node := waiting.pop()) in left and len(around := neighbours[node] - {node}) <= most:
                left.remove(node)
                for other in sorted(around & left):
                    neighbours[other] = (neighbours[other] | around) - {node}
                    waiting.append(other)
    is_kept = circuit.slack | np.isin(np.arange(circuit.nodes), list(left))
    return np.flatnonzero(np.tile(is_kept, 2) & ~circuit.given[: 2 * circuit.nodes])


def solve_in_pieces(matrix: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """`matrix^-1 @ right`, where the matrix falls into many small pieces that each meet few columns of `right`.

    The pieces do not touch, so one dense column serves the first column of each, one the second, and so on.
    """
    if not right.nnz:
        return right
    pieces, piece = connected_components(abs(matrix), directed=False)
    entries, width = right.tocoo(), right.shape[1]
    pairs, pair = np.unique(piece[entries.row].astype(np.int64) * width + entries.col, return_inverse=True)
    counts = np.bincount(pairs // width, minlength=pieces)
    first = np.cumsum(counts) - counts
    packed = np.zeros((len(piece), counts.max()))
    packed[entries.row, pair - first[piece[entries.row]]] = entries.data
    solved = splu(matrix.tocsc(), "MMD_AT_PLUS_A", relax=1, panel_size=1).solve(packed)
    row, slot = np.nonzero(solved)
    return sp.csr_array((solved[row, slot], (row, pairs[first[piece[row]] + slot] % width)), shape=right.shape)
