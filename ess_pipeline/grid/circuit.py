"""The AC equations of a grid, for many steps at once.

A grid's *state* is one real vector a step: `[ln |V| of each node, angle of each node, ln ratio of each tap]`.
In those coordinates the power that flows into a branch end, in MVA, is

    S = own * exp(2 a . state) + mutual * exp(b . state)

with constant rows `a` and `b`, so its derivatives of every order are the same two terms times `a` and `b`.
A node's voltage magnitude and its shunt's power have that form too. Together these are the circuit's *quantities*:
`[|V| of each node, from-ends, to-ends, shunts, exp(j angle) across the branches that have a limit on it]`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


def by_parts(operation: np.ufunc, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """On P and on Q apart."""
    return operation(first.real, second.real) + 1j * operation(first.imag, second.imag)


def components(nodes: int, ends: np.ndarray) -> np.ndarray:
    """The connected component of each node, under the branches `ends` [2, branch]."""
    return connected_components(sp.coo_array((np.ones(ends.shape[1]), tuple(ends)), (nodes, nodes)), directed=False)[1]


@dataclass(frozen=True, eq=False)
class Circuit:
    #: [2, branch]: the node at the from-end and at the to-end.
    ends: np.ndarray
    #: [2, branch]: each end's own and mutual admittance, in MVA at 1 pu, with controlled taps at neutral.
    own_mva: np.ndarray
    mutual_mva: np.ndarray
    #: [2, branch]: the tap whose ideal ratio sits at that end (or -1), and the sign of its logarithm there.
    tap: np.ndarray
    tap_sign: np.ndarray
    #: [node]
    shunt_mva: np.ndarray
    #: [node]: the angle is given; the voltage magnitude is given.
    slack: np.ndarray
    held: np.ndarray
    taps: int
    #: [branch]: the angle across it is a quantity.
    has_angle: np.ndarray
    #: [2, node]: the shares of its P (real) and Q (imaginary) that go with the voltage, and with its square. Such a
    #: node has only loads. Its injection is their power at 1 pu, and what they draw beyond that is its shunt's.
    dependence: np.ndarray

    @property
    def nodes(self) -> int:
        return len(self.slack)

    @property
    def branches(self) -> int:
        return self.ends.shape[1]

    @property
    def states(self) -> int:
        return 2 * self.nodes + self.taps

    @property
    def quantities(self) -> int:
        return self.shunts.stop + int(self.has_angle.sum())

    @property
    def shunts(self) -> slice:
        """Their places among the quantities, as are the next two."""
        return slice(self.nodes + 2 * self.branches, 2 * self.nodes + 2 * self.branches)

    @property
    def powers(self) -> slice:
        """The branch ends and the shunts, which add up to the losses."""
        return slice(self.nodes, self.shunts.stop)

    @property
    def angles(self) -> np.ndarray:
        return np.arange(self.shunts.stop, self.quantities)

    def end(self, side: np.ndarray | int, branch: np.ndarray) -> np.ndarray:
        """The place of branch ends among the quantities; side 0 is the from-end."""
        return self.nodes + side * self.branches + branch

    @cached_property
    def given(self) -> np.ndarray:
        """[state]: an input of the power flow, not a result."""
        return np.concatenate([self.held, self.slack, np.ones(self.taps, bool)])

    @cached_property
    def dependent(self) -> np.ndarray:
        return np.flatnonzero(self.dependence.any(axis=0))

    def load_factors(self, state: np.ndarray) -> np.ndarray:
        """[step, dependent node]: the P (real) and Q (imaginary) drawn, as shares of those at 1 pu."""
        voltage, (linear, square) = np.exp(state[:, self.dependent]), self.dependence[:, self.dependent]
        return 1 + 1j + linear * (voltage - 1) + square * (voltage**2 - 1)

    @cached_property
    def incidence(self) -> sp.csr_array:
        """[node, quantity]: sums the power that leaves each node."""
        node = np.concatenate([self.ends.ravel(), np.arange(self.nodes)])
        column = np.arange(self.quantities)[self.powers]
        return sp.csr_array((np.ones(len(node)), (node, column)), shape=(self.nodes, self.quantities))

    @cached_property
    def stiffness_mva(self) -> np.ndarray:
        """[node]: the admittances of its branches together."""
        return np.bincount(self.ends.ravel(), np.abs(self.mutual_mva).ravel(), self.nodes) + 1e-9

    @cached_property
    def exponents(self) -> tuple[sp.csr_array, sp.csr_array]:
        """`a` and `b`, each [quantity, state]."""
        unit = sp.eye_array(self.states, format="csr")
        magnitude, angle = unit[: self.nodes], unit[self.nodes : 2 * self.nodes]
        ratio = [
            sp.diags_array(sign * 1.0) @ unit[np.where(tap < 0, 0, 2 * self.nodes + tap)]
            for tap, sign in zip(self.tap, self.tap_sign, strict=True)
        ]
        near, far = (magnitude[self.ends[side]] - ratio[side] for side in (0, 1))
        across = 1j * (angle[self.ends[0]] - angle[self.ends[1]])
        none, watched = sp.csr_array(magnitude.shape), across.tocsr()[np.flatnonzero(self.has_angle)]
        loads = sp.csr_array((np.ones(len(self.dependent)), (self.dependent, self.dependent)), magnitude.shape)
        return (
            sp.vstack([none, near, far, magnitude, sp.csr_array(watched.shape)], format="csr"),
            sp.vstack([magnitude, near + far + across, near + far - across, loads, watched], format="csr"),
        )

    def terms(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The own and the mutual term of every quantity, each [step, quantity], from `state` [step, state]."""
        # A node's phasor serves all its branches, which takes far fewer exponentials than `exponents` would.
        nodes, (side, branch) = self.nodes, np.nonzero(self.tap >= 0)
        magnitude = np.exp(state[:, :nodes])
        turn = np.exp(1j * state[:, nodes : 2 * nodes])
        at_ends = magnitude[:, self.ends]
        at_ends[:, side, branch] *= np.exp(-self.tap_sign[side, branch] * state[:, 2 * nodes + self.tap[side, branch]])
        across = at_ends[:, 0] * at_ends[:, 1] * turn[:, self.ends[0]] * turn[:, self.ends[1]].conj()
        own, mutual = np.zeros((2, len(state), self.quantities), complex)
        shunts, (start, end) = self.shunts, self.ends[:, self.has_angle]
        own[:, nodes : shunts.start] = self.own_mva.ravel().conj() * at_ends.reshape(len(state), 2 * self.branches) ** 2
        own[:, shunts] = self.shunt_mva.conj() * magnitude**2
        mutual[:, :nodes] = magnitude
        mutual[:, nodes : nodes + self.branches] = self.mutual_mva[0].conj() * across
        mutual[:, nodes + self.branches : shunts.start] = (self.mutual_mva[1] * across).conj()
        mutual[:, shunts.stop :] = turn[:, start] * turn[:, end].conj()
        if len(at := self.dependent):
            # Two terms that have the value and the slope of what the loads draw beyond their power at 1 pu.
            drawn_mva, (linear, square) = -(own + mutual) @ self.incidence[at].T, self.dependence[:, at]
            nominal_mva = by_parts(np.divide, drawn_mva, self.load_factors(state))
            beyond_mva = drawn_mva - nominal_mva
            slope_mva = by_parts(
                np.multiply, nominal_mva, linear * magnitude[:, at] + 2 * square * magnitude[:, at] ** 2
            )
            own[:, shunts.start + at] += slope_mva - beyond_mva
            mutual[:, shunts.start + at] = 2 * beyond_mva - slope_mva
        return own, mutual

    def evaluate(self, state: np.ndarray) -> np.ndarray:
        """Every quantity, [step, quantity]."""
        own, mutual = self.terms(state)
        return own + mutual

    def leaving_mva(self, state: np.ndarray) -> np.ndarray:
        """[step, node]: the power into its branches and shunt. It is `evaluate` summed by node, but quicker."""
        ratios, admittance, at_node = self._admittances
        voltage = np.exp(ratios @ state.T)
        leaving_mva = (at_node @ (voltage * (admittance @ voltage).conj())).T
        leaving_mva[:, self.dependent] = by_parts(np.divide, leaving_mva[:, self.dependent], self.load_factors(state))
        return leaving_mva

    @cached_property
    def _admittances(self) -> tuple[sp.csr_array, sp.csr_array, sp.csr_array]:
        """With a point for each node, and for each branch end behind a tap.

        They are ln V [point, state], the admittance matrix [point, point], and [node, point].
        """
        nodes, (side, branch) = self.nodes, np.nonzero(self.tap >= 0)
        node, point = np.concatenate([np.arange(nodes), self.ends[side, branch]]), self.ends.copy()
        point[side, branch] = behind = np.arange(nodes, len(node))
        unit = sp.eye_array(self.states, format="csr")
        tap = sp.csr_array(
            (self.tap_sign[side, branch], (behind, 2 * nodes + self.tap[side, branch])), unit[node].shape
        )
        values = np.concatenate([*self.own_mva, *self.mutual_mva, self.shunt_mva])
        rows, columns = (np.concatenate([*point, *others, np.arange(nodes)]) for others in (point, point[::-1]))
        admittance = sp.csr_array((values, (rows, columns)), (len(node), len(node)))
        return unit[node] + 1j * unit[nodes + node] - tap, admittance, sp.eye_array(nodes, format="csr")[node].T.tocsr()

    def as_rows(self, power: np.ndarray) -> np.ndarray:
        """Complex nodal power [..., node] in the order of the equations: `[Q, P, 0]`, to match the state."""
        return np.concatenate([power.imag, power.real, np.zeros((*power.shape[:-1], self.taps))], axis=-1)

    def as_power(self, rows: np.ndarray) -> np.ndarray:
        """The reverse of `as_rows`."""
        return rows[..., self.nodes : 2 * self.nodes] + 1j * rows[..., : self.nodes]
