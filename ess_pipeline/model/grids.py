"""The grids' linear models, joined at the substations, as functions of one vector of controls a step."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ess_pipeline.grid.linearisation import Linearisation, Sensitivities, every_step, loss_metric, pick
from ess_pipeline.grid.reduction import solve_in_pieces
from ess_pipeline.model.controls import Controls
from ess_pipeline.model.limit import plant_quantities
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Problem

#: A voltage or an angle that is a decision counts in this many pu or radians.
STATE_UNIT = 0.01


@dataclass(frozen=True)
class Affine:
    """`constant + matrix @ move`, where `move` is the change of every step's controls, flattened."""

    constant: np.ndarray
    matrix: sp.csr_array


class GridModel:
    """One grid's quantities as affine functions of the controls."""

    def __init__(self, problem: Problem, index: int, point: Linearisation, controls: Controls) -> None:
        self.part = part = problem.network.parts[index]
        self.controls, circuit = controls, part.circuit
        self.derivatives = Sensitivities(circuit, point)
        injects = controls.injects[part.nodes] * part.own_nodes[:, None]
        sets = np.zeros((circuit.states, controls.width))
        local = dict(zip(part.nodes[part.own_nodes], np.flatnonzero(part.own_nodes), strict=True))
        for node, column in zip(controls.voltage_nodes, controls.columns["voltage"], strict=True):
            if node in local:
                sets[local[node], column] = 1
        taps = np.searchsorted(controls.taps, part.taps)
        sets[2 * circuit.nodes + np.arange(circuit.taps), controls.columns["tap"][taps]] = 1
        port_mw, port_mvar, port_voltage = controls.port_columns.T
        self._ports = np.array([local[port] for port in controls.ports] if index == 0 else [], int)
        if index == 0:
            injects[self._ports, port_mw], injects[self._ports, port_mvar] = -1, -1j
        else:
            port = controls.below.index(index)
            injects[0, [port_mw[port], port_mvar[port]]] = 1, 1j
            sets[0, port_voltage[port]] = 1

        #: [equation, control]
        self._injects = circuit.as_rows(injects.T).T
        self._injection = problem.injection_mva[:, part.nodes] * part.own_nodes + controls.at_point @ injects.T
        #: With a zero move the injections may differ from those of the linearisation: by the forecast error at first.
        self._shift = self.derivatives.to_injection(self._injection)
        self.values = self._moved(self._shift)
        #: The equations that the power flow leaves to a slack or a plant, whose output is a control here.
        self.balanced = np.flatnonzero(circuit.as_rows(circuit.slack + 1j * circuit.held).astype(bool))
        self.balanced = self.balanced[self._injects[self.balanced].any(axis=1)]
        self._follow(index, sets)

    def _follow(self, index: int, sets: np.ndarray) -> None:
        """Settle how the state follows the move. `sets` [state, control] gives those states that are controls."""
        inputs = self._injects * ~self.part.circuit.given[:, None] + sets
        #: The controls that move this grid's state, and by how much: [step, state, input].
        self.inputs = np.flatnonzero(inputs.any(axis=0))
        self.response = self.derivatives.to_inputs(inputs[:, self.inputs])
        #: A factor on each of the `balanced` equations, which are in MW and Mvar.
        self.scaling = np.ones(len(self.balanced))

    def _moved(self, change: np.ndarray) -> np.ndarray:
        point = self.derivatives.point
        return point.own + point.mutual + (self.derivatives.slopes @ change.ravel()).reshape(point.own.shape)

    def _change(self, move: np.ndarray) -> np.ndarray:
        return self._shift + np.einsum("hsi,hi->hs", self.response, move[:, self.inputs])

    def state(self, move: np.ndarray) -> np.ndarray:
        return self.derivatives.point.state + self._change(move)

    def predict(self, move: np.ndarray) -> np.ndarray:
        return self._moved(self._change(move))

    def affine(self, rows: sp.csr_array, step: np.ndarray) -> Affine:
        """`Re(rows @ quantities)`, for `rows` over every step's quantities that each lie in one `step`."""
        return Affine((rows @ self.values.ravel()).real, self._in_controls((rows @ self.derivatives.slopes).real, step))

    def _in_controls(self, on_state: sp.csr_array, step: np.ndarray) -> sp.csr_array:
        dense = on_state @ self.response.reshape(on_state.shape[1], -1)
        row, column = np.nonzero(np.abs(dense) > 1e-11)
        places = self.controls.width * step[row] + self.inputs[column]
        return sp.csr_array((dense[row, column], (row, places)), shape=(len(step), self.controls.at_point.size))

    def _leaving(self) -> sp.csr_array:
        """[equation, quantity]: its real part sums the Q, and then the P, that leaves each node."""
        incidence = self.part.circuit.incidence
        return sp.vstack([-1j * incidence, incidence], format="csr")

    def _balance_rows(self) -> sp.csr_array:
        return every_step(sp.diags_array(self.scaling) @ self._leaving()[self.balanced], self.controls.steps)

    def _port_rows(self) -> sp.csr_array:
        return every_step(sp.eye_array(self.part.circuit.states, format="csr")[self._ports], self.controls.steps)

    def equations(self) -> list[Affine]:
        """Zero when each slack and plant makes what its node needs; zero when the ports' voltages are continuous."""
        controls, steps = self.controls, np.arange(self.controls.steps)
        leaving = self.affine(self._balance_rows(), np.repeat(steps, len(self.balanced)))
        injected = (self.part.circuit.as_rows(self._injection)[:, self.balanced] * self.scaling).ravel()
        made = every_step(sp.csr_array(self._injects[self.balanced] * self.scaling[:, None]), controls.steps)
        columns = controls.columns["port_voltage"][: len(self._ports)]
        below = every_step(sp.eye_array(controls.width, format="csr")[columns], controls.steps)
        above = self._in_controls(self._port_rows(), np.repeat(steps, len(self._ports)))
        return [
            Affine(leaving.constant - injected, leaving.matrix - made),
            Affine(self._shift[:, self._ports].ravel(), above - below),
        ]

    def multipliers(self, weights: np.ndarray, duals: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The value of an injection [step, node], and the Lagrangian's weights on the quantities [step, quantity].

        `weights` are those of the limits, and `duals` those of `equations()`.
        """
        circuit, steps = self.part.circuit, self.controls.steps
        weights = weights + (self._balance_rows().T @ duals[0]).reshape(weights.shape)
        gradient = (self.derivatives.slopes.T @ weights.ravel()).real + self._port_rows().T @ duals[1]
        free = self.derivatives.nodal_values(gradient.reshape(steps, -1))
        explicit = np.zeros((steps, circuit.states))
        explicit[:, self.balanced] = duals[0].reshape(steps, -1) * self.scaling
        return free + circuit.as_power(explicit), weights + free.conj() @ circuit.incidence

    def curvature(self, weights: np.ndarray | None, proximal_weight: np.ndarray) -> sp.csr_array:
        """In the move: the convex part of the Lagrangian's Hessian, plus that weight times the losses'."""
        metric = self._reduced(every_step(loss_metric(self.part.circuit, self.part.size_mva), self.controls.steps))
        hessian = proximal_weight[:, None, None] * metric
        if weights is not None and len(self.inputs):
            size = np.sqrt(np.einsum("hii->hi", metric))
            size = size[:, :, None] * size[:, None, :]
            values, vectors = np.linalg.eigh(self._reduced(self.derivatives.curvature(weights)) / size)
            hessian += size * ((vectors * np.maximum(values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1))
        places = self.controls.width * np.arange(self.controls.steps)[:, None] + self.inputs
        symmetric = (hessian + hessian.transpose(0, 2, 1)) / 2
        data, rows, columns = map(np.ravel, np.broadcast_arrays(symmetric, places[:, :, None], places[:, None]))
        return sp.csr_array((data, (rows, columns)), shape=2 * (self.controls.at_point.size,))

    def completed(self, moves: sp.csr_array) -> sp.csr_array:
        """`moves` [place, move] of the controls alone, with what else in this grid must move with them."""
        return moves

    def _reduced(self, hessian: sp.csr_array) -> np.ndarray:
        applied = hessian @ self.response.reshape(hessian.shape[1], -1)
        return self.response.transpose(0, 2, 1) @ applied.reshape(self.response.shape)


class SparseGridModel(GridModel):
    """The same model, with some nodes' voltages and angles as decisions and their power balances as constraints.

    Each other node follows from a few of those. Where many buses have a control, that is far less for the cone solver
    to factorise than dense sensitivities.
    """

    def _follow(self, index: int, sets: np.ndarray) -> None:
        circuit, steps = self.part.circuit, self.controls.steps
        self.kept, self.columns = self.controls.sparse[index], self.controls.columns[f"state {index}"]
        sets[self.kept, self.columns] = STATE_UNIT
        decided = every_step(sp.csr_array(sets), steps)
        others = np.setdiff1d(np.flatnonzero(~circuit.given), self.kept)
        spread = every_step(sp.eye_array(circuit.states, format="csr")[others], steps).T.tocsr()
        slopes = (every_step(self._leaving()[others], steps) @ self.derivatives.slopes).real
        injected = every_step(sp.csr_array(self._injects[others]), steps)
        #: [step * state, place]
        self.to_state = decided + spread @ solve_in_pieces(slopes @ spread, injected - slopes @ decided)
        self.balanced = np.union1d(self.balanced, self.kept)
        # Clarabel does not pivot, and loses all its digits on the equations of stiff nodes as they stand.
        stiffness = np.tile(self.part.circuit.stiffness_mva, 2)[self.balanced]
        self.scaling = 1 / np.maximum(STATE_UNIT * stiffness, 1)

    def _change(self, move: np.ndarray) -> np.ndarray:
        return self._shift + (self.to_state @ move.ravel()).reshape(self._shift.shape)

    def _in_controls(self, on_state: sp.csr_array, step: np.ndarray) -> sp.csr_array:
        return on_state @ self.to_state

    def curvature(self, weights: np.ndarray | None, proximal_weight: np.ndarray) -> sp.csr_array:
        hessian = sp.kron(sp.diags_array(proximal_weight), loss_metric(self.part.circuit, self.part.size_mva), "csr")
        if weights is not None:
            hessian += self.derivatives.convex_curvature(weights)
        hessian = self.to_state.T @ hessian @ self.to_state
        return ((hessian + hessian.T) / 2).tocsr()

    def completed(self, moves: sp.csr_array) -> sp.csr_array:
        controls, circuit = self.controls, self.part.circuit
        injected = every_step(sp.csr_array(self._injects * ~circuit.given[:, None]), controls.steps) @ moves
        own = np.unique(injected.tocoo().col)
        if not len(own):
            return moves
        change = self.derivatives.jacobian.solve(injected[:, own].toarray().reshape(controls.steps, circuit.states, -1))
        places = (controls.width * np.arange(controls.steps)[:, None] + self.columns)[..., None]
        data, rows, columns = map(np.ravel, np.broadcast_arrays(change[:, self.kept] / STATE_UNIT, places, own))
        return moves + sp.csr_array((data, (rows, columns)), shape=moves.shape)


class PlantModel:
    """The plants' quantities, which are linear in the controls."""

    def __init__(self, problem: Problem, operation: Operation, controls: Controls) -> None:
        plants, steps = problem.network.plants, problem.steps
        unit = sp.eye_array(controls.width, format="csr")
        p = unit[controls.columns["plant_mw"]]
        q = sp.diags_array(plants.q_share.to_numpy()) @ unit[controls.columns["node_mvar"][controls.node_of_plant]]
        none = sp.csr_array(p.shape)
        ramp, plant = (
            sp.vstack([none, p / problem.step_hours], format="csr"),
            np.tile(np.arange(2 * len(plants)), steps),
        )
        step, later = np.repeat(np.arange(steps), 2 * len(plants)), np.diff(problem.day_index, prepend=-1) == 0
        counts = np.isfinite(problem.carried.plant_mw[:, 0]) if problem.carried else later
        self.matrix = (
            every_step(sp.vstack([p + 1j * q, none], format="csr"), steps)
            + sp.diags_array(1.0 * counts[step]) @ every_step(ramp, steps)
            - sp.diags_array(1.0 * later[step]) @ pick(ramp, problem.previous[step], plant, steps)
        ).tocsr()
        summed = unit[controls.columns["station_mw"]] - sp.csr_array(controls.units_of) @ p
        #: Zero when each station makes what its units do.
        self.stations = Affine(np.zeros(steps * summed.shape[0]), every_step(summed, steps))
        reactive = controls.at_point @ q.T + plants.q_offset_mvar.to_numpy()
        self.values = plant_quantities(problem, operation.plant_mva.real + 1j * reactive)

    def predict(self, move: np.ndarray) -> np.ndarray:
        return self.values + (self.matrix @ move.ravel()).reshape(self.values.shape)

    def affine(self, rows: sp.csr_array, step: np.ndarray) -> Affine:
        return Affine((rows @ self.values.ravel()).real, (rows @ self.matrix).real.tocsr())
