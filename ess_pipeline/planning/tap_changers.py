"""What a central controller does first: each free tap moves no further than brings its voltages within their limits."""

import numpy as np

from ess_pipeline.grid.network import Network
from ess_pipeline.grid.tap_changers import FOLLOWS, TapChanger
from ess_pipeline.model.in_force import voltage_range
from ess_pipeline.study.model import Limits


def with_taps_moved(network: Network, limits: Limits, state: np.ndarray, margin_pu: float) -> np.ndarray:
    """The state [step, state] that is then expected. Voltages that cannot all fit are centred."""
    changers = network.tap_changers
    state = changers.answered(state)
    for each in changers.free:
        ratio, (least, most) = (
            changers.ratio(state, each),
            ratios_within_limits(network, limits, state, each, margin_pu),
        )
        if len(steps := np.flatnonzero((ratio < least) | (ratio > most))):
            # Half a step further in, the nearest position is within the limits too.
            low, high = least[steps] + each.step / 2, most[steps] - each.step / 2
            ratio = ratio.copy()
            ratio[steps] = np.where(low < high, np.clip(ratio[steps], low, high), (low + high) / 2)
        state = changers.moved(state, each, each.nearest(ratio))
    return state


def ratios_within_limits(
    network: Network, limits: Limits, state: np.ndarray, changer: TapChanger, margin_pu: float
) -> tuple[np.ndarray, np.ndarray]:
    """[step]: about the least and the most ratio at which the voltages that it sets keep that margin."""
    effect, ratio = network.tap_changers.effect(changer), network.tap_changers.ratio(state, changer)
    buses = network.buses[np.abs(effect[network.buses.node]) > FOLLOWS]
    band = np.log(voltage_range(buses, limits).to_numpy() + np.array([margin_pu, -margin_pu])).T
    changes = [(limit - state[:, buses.node]) / effect[buses.node] for limit in band]
    least, most = np.minimum(*changes).max(axis=1, initial=-np.inf), np.maximum(*changes).min(axis=1, initial=np.inf)
    return ratio + least, ratio + most
