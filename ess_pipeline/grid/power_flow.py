"""Newton's method on many hours at once."""

import numpy as np

from ess_pipeline.grid.circuit import Circuit
from ess_pipeline.grid.jacobian import Jacobian, pattern_of

TOLERANCE = 1e-10
#: A last step this short leaves an error far under any limit's tolerance.
NEAR = 1e-6
MOST_ITERATIONS = 25
#: A longer step, in radians or ln pu, is shortened, so that a hopeless hour cannot overflow.
LONGEST_STEP = 0.6


def power_flow(circuit: Circuit, injection_mva: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The state [hour, state] and whether each hour converged.

    `injection_mva` is [hour, node], generation positive. `start` is a guess that also holds the given states.
    """
    pattern, state = pattern_of(circuit), np.array(start, order="C")
    converged = np.zeros(len(state), bool)
    active = np.arange(len(state))
    # The mismatch over a node's admittance is about its voltage error, and is free of the power base.
    tolerance = 1e-3 * TOLERANCE * circuit.as_rows(circuit.stiffness_mva * (1 + 1j))
    for _ in range(MOST_ITERATIONS):
        own, mutual = circuit.terms(state[active])
        mismatch = circuit.as_rows(injection_mva[active] - (own + mutual) @ circuit.incidence.T) * ~circuit.given
        converged[active] = (np.abs(mismatch) <= tolerance).all(axis=1)
        going = ~converged[active] & (np.abs(state[active, : circuit.nodes]).max(axis=1) < 2)
        active = active[going]
        if not len(active):
            break
        step = Jacobian(pattern, own[going], mutual[going]).solve(mismatch[going])
        length = np.abs(step).max(axis=1)
        state[active] += step * (LONGEST_STEP / np.maximum(length, LONGEST_STEP))[:, None]
        converged[active] = length < TOLERANCE
        active = active[~converged[active]]
    return state, converged


def near_power_flow(circuit: Circuit, injection_mva: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same to `NEAR`, for many hours that start far from their solution.

    They share the Jacobian of their mean, which takes more iterations but one small factorisation. The hours in which
    that does not converge get Newton's method.
    """
    mean, is_solved = power_flow(circuit, injection_mva.mean(axis=0)[None], start.mean(axis=0)[None])
    state, active = np.where(circuit.given, start, mean), np.arange(len(start) * is_solved[0])
    converged = np.zeros(len(start), bool)
    jacobian = Jacobian(pattern_of(circuit), *circuit.terms(mean)) if len(active) else None
    for _ in range(MOST_ITERATIONS // 2):
        if jacobian is None or not len(active):
            break
        leaving_mva = circuit.evaluate(state[active]) @ circuit.incidence.T
        step = jacobian.solve((circuit.as_rows(injection_mva[active] - leaving_mva) * ~circuit.given).T[None])[0].T
        length = np.abs(step).max(axis=1)
        state[active] += step * (length < LONGEST_STEP)[:, None]
        converged[active] = length < NEAR
        active = active[(length >= NEAR) & (length < LONGEST_STEP)]
    if len(hard := np.flatnonzero(~converged)):
        state[hard], converged[hard] = power_flow(circuit, injection_mva[hard], start[hard])
    return state, converged
