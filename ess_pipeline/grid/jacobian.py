"""The power-flow Jacobians of many steps, as one block-diagonal sparse factorisation."""

from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ess_pipeline.grid.circuit import Circuit


class Pattern:
    """Where a circuit's terms go in its Jacobian, in an order that factorises with little fill.

    An equation is a node's Q or P balance, or `state = given` where that state is an input.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.size = size = circuit.states
        a, b = circuit.exponents
        slopes = sp.vstack([2 * a, b], format="coo")
        node = np.full(circuit.quantities, -1)
        node[circuit.powers] = np.concatenate([*circuit.ends, np.arange(circuit.nodes)])
        node = np.tile(node, 2)
        # The Q row takes Im(term * slope) = Re(term * slope * -j), and the P row the real part.
        term, column = np.tile(slopes.row, 2), np.tile(slopes.col, 2)
        row = np.concatenate([node[slopes.row], node[slopes.row] + circuit.nodes])
        slope = np.concatenate([-1j * slopes.data, slopes.data])
        used = (node[term] >= 0) & ~circuit.given[row]
        term, slope = term[used], slope[used]
        row, column = (np.concatenate([index[used], np.arange(size)]) for index in (row, column))

        shape = sp.csc_array((np.ones(len(row)), (row, column)), shape=(size, size))
        self.position = splu(shape + sp.diags_array(shape.sum(0) + 1.0).tocsc(), "MMD_AT_PLUS_A").perm_c.astype(int)
        self.order = np.argsort(self.position)
        entries, slot = np.unique(self.position[column] * size + self.position[row], return_inverse=True)
        self.rows, self.per_column = entries % size, np.bincount(entries // size, minlength=size)
        self.gather = sp.csr_array((slope, (slot[: len(term)], term)), shape=(len(entries), 2 * circuit.quantities))
        self.constant = np.bincount(slot[len(term) :], circuit.given * 1.0, len(entries))


#: A network's circuits serve every solve of a job.
pattern_of = lru_cache(maxsize=256)(Pattern)


class Jacobian:
    """Factorised at the terms of `Circuit.terms`."""

    def __init__(self, pattern: Pattern, own: np.ndarray, mutual: np.ndarray) -> None:
        self.pattern, steps, size = pattern, len(own), pattern.size
        values = (np.hstack([own, mutual]) @ pattern.gather.T).real + pattern.constant
        rows = (pattern.rows + size * np.arange(steps)[:, None]).ravel()
        starts = np.concatenate([[0], np.cumsum(np.tile(pattern.per_column, steps))])
        matrix = sp.csc_array((values.ravel(), rows, starts), shape=(steps * size, steps * size))
        self.factors = splu(matrix, "NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1)

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve for `right` [step, state] or [step, state, column]."""
        stacked = right[:, self.pattern.order].reshape(right.shape[0] * right.shape[1], -1)
        return self.factors.solve(stacked, "T" if transposed else "N").reshape(right.shape)[:, self.pattern.position]
