"""A grid's linear model in each step: sensitivities, their adjoint, and the curvature that they leave out."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from ess_pipeline.grid.circuit import Circuit
from ess_pipeline.grid.jacobian import Jacobian, pattern_of
from ess_pipeline.grid.network import Network


@dataclass(frozen=True)
class Linearisation:
    """One grid at one operating point a step. The two terms of its quantities fix every derivative."""

    #: [step, state]
    state: np.ndarray
    #: [step, quantity]
    own: np.ndarray
    mutual: np.ndarray


def linearise(network: Network, state: np.ndarray) -> list[Linearisation]:
    """The linear model of each of the network's grids, at the whole network's `state` [step, state]."""
    return [Linearisation(state[:, part.states], *part.circuit.terms(state[:, part.states])) for part in network.parts]


def every_step(matrix: sp.csr_array, steps: int) -> sp.csr_array:
    """The block-diagonal matrix that applies `matrix` to each step."""
    return pick(matrix, np.repeat(np.arange(steps), matrix.shape[0]), np.tile(np.arange(matrix.shape[0]), steps), steps)


def pick(matrix: sp.csr_array, step: np.ndarray, row: np.ndarray, steps: int) -> sp.csr_array:
    """The rows `(step, row)` of `every_step(matrix, steps)`."""
    rows, width = matrix[row], matrix.shape[1]
    columns = rows.indices + np.repeat(step * width, np.diff(rows.indptr))
    return sp.csr_array((rows.data, columns, rows.indptr), shape=(len(row), steps * width))


class Sensitivities:
    """Derivatives at a `Linearisation`. Its Jacobian is factorised once, and solved for the inputs that are in play."""

    def __init__(self, circuit: Circuit, point: Linearisation) -> None:
        self.circuit, self.point, self.steps = circuit, point, len(point.state)
        self.jacobian = Jacobian(pattern_of(circuit), point.own, point.mutual)
        self._a, self._b = (every_step(exponent, self.steps) for exponent in circuit.exponents)
        #: [step * quantity, step * state]: the change of each quantity with the state.
        self.slopes = _scaled(2 * point.own, self._a) + _scaled(point.mutual, self._b)

    def to_inputs(self, inputs: np.ndarray) -> np.ndarray:
        """The change of the state [step, state, input] per unit of each input.

        `inputs` is [state, input], in the order of the equations: nodal Q and P, or a change of a given state
        (a slack's or a plant's voltage, a tap).
        """
        return self.jacobian.solve(np.broadcast_to(inputs, (self.steps, *inputs.shape)))

    def to_injection(self, injection_mva: np.ndarray) -> np.ndarray:
        """The change of the state [step, state] on moving to the nodal `injection_mva` [step, node]."""
        mismatch = injection_mva - (self.point.own + self.point.mutual) @ self.circuit.incidence.T
        return self.jacobian.solve(self.circuit.as_rows(mismatch) * ~self.circuit.given)

    def nodal_values(self, gradient: np.ndarray) -> np.ndarray:
        """How much a cost with `gradient` [step, state] falls per MW (real) and Mvar (imaginary) injected."""
        return self.circuit.as_power(-self.jacobian.solve(gradient, transposed=True) * ~self.circuit.given)

    def curvature(self, weights: np.ndarray) -> sp.csr_array:
        """The Hessian of `sum(Re(weights * quantities))` in the state. `weights` is [step, quantity]."""
        own, mutual = 4 * weights * self.point.own, weights * self.point.mutual
        return (self._a.T @ _scaled(own, self._a) + self._b.T @ _scaled(mutual, self._b)).real.tocsr()

    def convex_curvature(self, weights: np.ndarray) -> sp.csr_array:
        """Near `curvature`, and as sparse, but convex: each branch's and each node's share is made so by itself."""
        circuit, nodes = self.circuit, self.circuit.nodes
        own, mutual = 4 * (weights * self.point.own).real, weights * self.point.mutual
        start, end = (circuit.end(side, np.arange(circuit.branches)) for side in (0, 1))
        # [step, branch, 3, 3], in the voltages at its two ends and the angle across it.
        forth, back = np.array([1, 1, 1j]), np.array([1, 1, -1j])
        blocks = (mutual[:, start, None, None] * np.outer(forth, forth)).real
        blocks += (mutual[:, end, None, None] * np.outer(back, back)).real
        blocks[..., 0, 0] += own[:, start]
        blocks[..., 1, 1] += own[:, end]
        values, vectors = np.linalg.eigh(blocks)
        convex = ((vectors * values.clip(0)[..., None, :]) @ vectors.swapaxes(-1, -2)).reshape(-1, 3, 3)
        a, b = circuit.exponents
        by_branch = np.arange(3 * circuit.branches).reshape(3, -1).T.ravel()
        three = every_step(sp.vstack([a[start], a[end], b[start].imag], format="csr")[by_branch], self.steps)
        diagonal = sp.bsr_array((convex, np.arange(len(convex)), np.arange(len(convex) + 1))).tocsr()
        of_branches = three.T @ diagonal @ three
        of_nodes = np.zeros((self.steps, circuit.states))
        of_nodes[:, :nodes] = (mutual[:, :nodes].real + own[:, circuit.shunts]).clip(0)
        return (of_branches + sp.diags_array(of_nodes.ravel())).tocsr()


def _scaled(factors: np.ndarray, matrix: sp.csr_array) -> sp.csr_array:
    data = matrix.data * np.repeat(factors.ravel(), np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


@lru_cache(maxsize=256)
def loss_metric(circuit: Circuit, size_mva: float) -> sp.csr_array:
    """[state, state]: the Hessian of the grid's losses in MW, made positive definite, to measure a move's length.

    Each branch counts with its conductance times the squared change of the voltage across it. A lossless branch
    counts with a share of its susceptance, and the voltage level with the grid's size.
    """
    a, b = circuit.exponents
    across = (2 * a - b.conj())[circuit.end(0, np.arange(2 * circuit.branches))]
    admittance = np.abs(circuit.mutual_mva)
    conductance = np.abs(circuit.own_mva.real)
    weight = np.maximum(conductance, 0.02 * admittance).ravel()
    level = np.concatenate([np.full(circuit.nodes, 1 / circuit.nodes), np.zeros(circuit.nodes), np.ones(circuit.taps)])
    return ((across.conj().T @ _scaled(weight, across)).real + sp.diags_array(0.05 * size_mva * level)).tocsr()
