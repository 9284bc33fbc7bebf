"""Tap changers in the power flow: whole positions, and the step that is nearest to a set-point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ess_pipeline.grid.circuit import Circuit
from ess_pipeline.grid.jacobian import Jacobian, pattern_of
from ess_pipeline.grid.power_flow import power_flow

PowerFlow = Callable[[Circuit, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

#: A tap watches the nodes whose voltage follows it by at least this share.
FOLLOWS = 0.5
#: One that moves its own busbar by less, as where a plant holds that, stays where it is.
LEAST_EFFECT = 0.01
#: A tap moves only to come this much nearer to its set-point, in pu, so that it does not hunt at a tie.
HYSTERESIS_PU = 2e-5
#: Within this share of a step of its set-point, no other step can be nearer.
SURELY_NEAREST = 0.4
#: Tap changers in a row or in a mesh answer each other so many times at most.
MOST_TURNS = 20


@dataclass(frozen=True)
class TapChanger:
    """The taps that move together. The first leads, and each other takes its position nearest to that one's ratio."""

    name: str
    taps: np.ndarray
    #: [position, tap]: their ln ratios, rising. Without steps: the lowest and the highest.
    ratios: np.ndarray
    has_steps: bool
    #: NaN where it is free; and the node that it watches.
    setpoint_pu: float
    node: int

    @property
    def is_free(self) -> bool:
        return bool(np.isnan(self.setpoint_pu))

    @property
    def step(self) -> float:
        """The smallest, in ln ratio."""
        return float(np.diff(self.ratios[:, 0]).min()) if self.has_steps and len(self.ratios) > 1 else 0.0

    def position(self, ratio: np.ndarray) -> np.ndarray:
        """[step]: the one that is nearest to the leader's `ratio`."""
        return np.abs(ratio[:, None] - self.ratios[:, 0]).argmin(axis=1)

    def nearest(self, ratio: np.ndarray) -> np.ndarray:
        """[step, tap], for the leader's `ratio` [step]."""
        if not self.has_steps:
            return np.repeat(ratio.clip(*self.ratios[:, 0])[:, None], len(self.taps), axis=1)
        return self.ratios[self.position(ratio)]

    def either_side(self, ratio: np.ndarray) -> np.ndarray:
        """[2, step, tap]: the positions below and above."""
        above = np.searchsorted(self.ratios[:, 0], ratio)
        return self.ratios[np.array([above - 1, above]).clip(0, len(self.ratios) - 1)]


class TapChangers:
    """Of a network, from `Network.taps` and a solved state. The arrays' first axis is the step."""

    def __init__(self, circuit: Circuit, taps: pd.DataFrame, start: np.ndarray) -> None:
        self.circuit, self.start, self.first = circuit, start, 2 * circuit.nodes
        self.each = found = [_tap_changer(own) for _, own in taps.groupby("group")]
        # Those that reach the most nodes are highest in the grid, and go first.
        found.sort(key=lambda each: -(np.abs(self.effect(each)[: circuit.nodes]) > FOLLOWS).sum())
        self.free = [each for each in found if each.is_free]
        self.regulating = [each for each in found if not each.is_free]
        self.stepping = [each for each in found if each.has_steps]

    @cached_property
    def slopes(self) -> np.ndarray:
        """[1, state, tap]: about how the state follows each tap."""
        return self._slopes(self.start[None])

    def effect(self, changer: TapChanger) -> np.ndarray:
        """[state]: of all its taps together."""
        return self.slopes[0][:, changer.taps].sum(axis=1)

    def ratio(self, state: np.ndarray, changer: TapChanger) -> np.ndarray:
        return state[:, self.first + changer.taps[0]]

    def moved(self, state: np.ndarray, changer: TapChanger, ratios: np.ndarray) -> np.ndarray:
        """The state that is expected with those `ratios` [step, tap]."""
        return self._moved(state, changer, ratios, self.slopes)

    def at_nearest(self, state: np.ndarray, changers: list[TapChanger]) -> np.ndarray:
        """With each of those at its nearest position."""
        for each in changers:
            state = self.moved(state, each, each.nearest(self.ratio(state, each)))
        return state

    def is_idle(self, changer: TapChanger) -> bool:
        """Whether it cannot move its own busbar."""
        return bool(abs(self.effect(changer)[changer.node]) < LEAST_EFFECT)

    def holding(self, state: np.ndarray, changer: TapChanger, setpoint_pu: float) -> np.ndarray:
        """About the leader's ratio that would hold that voltage, with no regard to steps or range."""
        off = np.log(setpoint_pu) - state[:, changer.node]
        return self.ratio(state, changer) + off / self.effect(changer)[changer.node]

    def is_at_its_end(self, state: np.ndarray, changer: TapChanger) -> np.ndarray:
        """Whether it would move further towards its set-point, if it could."""
        if self.is_idle(changer):
            return np.ones(len(state), bool)
        wanted = self.holding(state, changer, changer.setpoint_pu)
        return np.abs(wanted - wanted.clip(*changer.ratios[[0, -1], 0])) > 1e-6

    def dead_band_pu(self, state: np.ndarray, changer: TapChanger) -> np.ndarray:
        """[step, 2]: about how far above and below its set-point the voltage must be for it to move."""
        half_steps = np.abs(np.diff(changer.ratios @ self.slopes[0, changer.node, changer.taps])) / 2
        position, edges = changer.position(self.ratio(state, changer)), np.pad(half_steps, 1, constant_values=np.inf)
        return changer.setpoint_pu * edges[position[:, None] + [1, 0]]

    def answered(self, state: np.ndarray, slopes: np.ndarray | None = None) -> np.ndarray:
        """The state that is expected once each with a set-point has answered the voltage that it has there."""
        for each in self.regulating:
            slopes = self.slopes if slopes is None else slopes
            now, own = state[:, self.first + each.taps], slopes[:, each.node, each.taps]
            if each.has_steps:
                changes = each.ratios - now[:, None]
                voltage_pu = np.exp(state[:, [each.node]] + (changes * own[:, None]).sum(axis=2))
                off_pu = np.abs(voltage_pu - each.setpoint_pu) + HYSTERESIS_PU * np.abs(changes[..., 0]) / (
                    each.step or 1
                )
                ratios = each.ratios[off_pu.argmin(axis=1)]
            else:
                effect = np.where(np.abs(own.sum(axis=1)) < LEAST_EFFECT, np.inf, own.sum(axis=1))
                ratios = each.nearest(now[:, 0] + (np.log(each.setpoint_pu) - state[:, each.node]) / effect)
            state = self._moved(state, each, ratios, slopes)
        return state

    def power_flow(
        self, solve: PowerFlow, injection_mva: np.ndarray, start: np.ndarray, as_given: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `solve`, with each tap at a whole position: with a set-point, at the one that comes nearest to it.

        In the steps that are `as_given`, the taps stay as they are in `start`.
        """
        start = np.where(np.reshape(as_given, (-1, 1)), start, self.at_nearest(start, self.each))
        state, converged = solve(self.circuit, injection_mva, start)
        active = np.flatnonzero(converged & np.logical_not(as_given))
        for _ in range(MOST_TURNS):
            if not len(active := active[self._may_move(state[active])]):
                break
            answered = self.answered(state[active], self._slopes(state[active]))
            moves = (np.abs(answered - state[active])[:, self.first :] > 1e-9).any(axis=1)
            if not moves.any():
                break
            tried, flowed = power_flow(self.circuit, injection_mva[active[moves]], answered[moves])
            converged[active[moves]], active = flowed, active[moves][flowed]
            state[active] = tried[flowed]
        return state, converged

    def _may_move(self, state: np.ndarray) -> np.ndarray:
        found = np.zeros(len(state), bool)
        for each in self.regulating:
            near = SURELY_NEAREST * each.step * abs(self.effect(each)[each.node]) + 1e-7
            found |= np.abs(state[:, each.node] - np.log(each.setpoint_pu)) > near
        return found

    def _slopes(self, state: np.ndarray) -> np.ndarray:
        circuit = self.circuit
        units = np.eye(circuit.states, circuit.taps, -self.first)
        return Jacobian(pattern_of(circuit), *circuit.terms(state)).solve(np.tile(units, (len(state), 1, 1)))

    def _moved(self, state: np.ndarray, changer: TapChanger, ratios: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        change = ratios - state[:, self.first + changer.taps]
        state = state + (slopes[:, :, changer.taps] * change[:, None]).sum(axis=2) * ~self.circuit.given
        state[:, self.first + changer.taps] = ratios
        return state


def _tap_changer(taps: pd.DataFrame) -> TapChanger:
    leader = taps.iloc[0]
    led = np.array(leader.ratios if len(leader.ratios) else [leader.lowest, leader.highest])
    columns = [np.array(own)[np.abs(led[:, None] - own).argmin(axis=1)] if len(own) else led for own in taps.ratios]
    ratios, has_steps = np.column_stack(columns), bool(len(leader.ratios))
    return TapChanger(leader["name"], taps.index.to_numpy(), ratios, has_steps, leader.setpoint_pu, int(leader.node))
