"""What the tap changers do by themselves: each moves no further than brings its voltages back within their limits."""

import numpy as np

from ess_pipeline.grid.jacobian import Jacobian, pattern_of
from ess_pipeline.grid.network import Network
from ess_pipeline.model.in_force import voltage_range
from ess_pipeline.study.model import Limits

#: A tap watches the nodes whose voltage follows it by at least this share.
FOLLOWS = 0.5


def with_taps_moved(network: Network, limits: Limits, state: np.ndarray, margin_pu: float) -> np.ndarray:
    """The state [step, state] that is then expected. Voltages that cannot all fit are centred."""
    circuit, first_tap = network.circuit, 2 * network.circuit.nodes
    if not circuit.taps:
        return state
    jacobian = Jacobian(pattern_of(circuit), *circuit.terms(network.start[None]))
    slopes = jacobian.solve(np.eye(circuit.states, circuit.taps, -first_tap)[None])[0].T
    node = network.buses.node.to_numpy()
    lowest, highest = np.log(voltage_range(network.buses, limits).to_numpy() + np.array([margin_pu, -margin_pu])).T
    watched, state = np.abs(slopes[:, node]) > FOLLOWS, state.copy()
    # Those that reach the most buses are highest in the grid, and go first.
    for tap in np.argsort(-watched.sum(axis=1), kind="stable"):
        own, at = watched[tap], first_tap + tap
        to_limits = [(limit[own] - state[:, node[own]]) / slopes[tap, node[own]] for limit in (lowest, highest)]
        if own.any():
            least, most = np.min(to_limits, axis=0).max(axis=1), np.max(to_limits, axis=0).min(axis=1)
            move = np.where(least < most, np.clip(0, least, most), (least + most) / 2)
            ratio = (state[:, at] + move).clip(network.taps.lowest.iloc[tap], network.taps.highest.iloc[tap])
            state += np.outer(ratio - state[:, at], slopes[tap])
    return state
