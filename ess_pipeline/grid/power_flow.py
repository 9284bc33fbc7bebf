"""Newton's method on many hours at once."""

from collections.abc import Callable

import numpy as np

from ess_pipeline.grid.circuit import Circuit, by_parts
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
        mismatch_mva, at = injection_mva[active] - (own + mutual) @ circuit.incidence.T, circuit.dependent
        mismatch_mva[:, at] = by_parts(np.multiply, mismatch_mva[:, at], circuit.load_factors(state[active]))
        mismatch = circuit.as_rows(mismatch_mva) * ~circuit.given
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


def near_power_flow(
    circuit: Circuit,
    injection_mva: np.ndarray,
    start: np.ndarray,
    control: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> tuple[np.ndarray, np.ndarray]:
    """As `power_flow` but to `NEAR`, for many hours that start far from their solution.

    They share the Jacobian of their mean, which takes more iterations but one small factorisation. The hours in which
    that does not converge get Newton's method. `control` may move the given states, from the state that is expected.
    """
    mean_mva, nodes = injection_mva.mean(axis=0), circuit.nodes
    mean, is_solved = power_flow(circuit, mean_mva[None], start.mean(axis=0)[None])
    if not is_solved[0]:
        return power_flow(circuit, injection_mva, start)
    jacobian = Jacobian(pattern_of(circuit), *circuit.terms(mean))
    change = np.where(circuit.given, start - mean, circuit.as_rows(injection_mva - mean_mva))
    state = np.where(circuit.given, start, mean + jacobian.solve(change.T[None])[0].T)
    converged, active = np.zeros(len(start), bool), np.flatnonzero(np.abs(state - mean).max(axis=1) < 2)
    state[active] = control(state[active])
    for _ in range(MOST_ITERATIONS // 2):
        if not len(active):
            break
        mismatch_mva = injection_mva[active] - circuit.leaving_mva(state[active])
        # A node's rows of the Jacobian go with the square of its voltage.
        mismatch_mva *= np.exp(2 * (mean[:, :nodes] - state[active, :nodes]))
        step = jacobian.solve((circuit.as_rows(mismatch_mva) * ~circuit.given).T[None])[0].T
        length = np.abs(step).max(axis=1)
        state[active] += step * (length < LONGEST_STEP)[:, None]
        converged[active] = length < NEAR
        active = active[(length >= NEAR) & (length < LONGEST_STEP)]
    if len(hard := np.flatnonzero(~converged)):
        state[hard], converged[hard] = power_flow(circuit, injection_mva[hard], start[hard])
    return state, converged
