"""The iteration state: what the moves so far have learnt, to steer the next cone program."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
import pandas as pd

from ess_pipeline.model.batteries import dearest_standby
from ess_pipeline.model.limit import Limit
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, Problem, take
from ess_pipeline.model.sizes import Sizing
from ess_pipeline.solver.admm import Admm
from ess_pipeline.solver.curtailing import first_in_play
from ess_pipeline.solver.tuning import TUNING


class Method(StrEnum):
    #: Linearise again at each move's power flow, until the plan is true.
    AC = "ac"
    #: Keep the first linear model and take it at its word, as published.
    LINEAR = "linear"


@dataclass(frozen=True)
class IterationState:
    method: Method
    #: The price of the limits' slacks, in EUR per MW.
    penalty: float
    #: [step], in typical prices. It acts as a trust region: the larger, the shorter the move.
    proximal_weight: np.ndarray
    #: [step, node], in EUR per MW: the price of a battery's loss above its tangent.
    burn_price: np.ndarray
    #: [step, node], in EUR per MW: what an injection was worth in the last move.
    power_value: np.ndarray
    admm: Admm
    #: [step]: its multipliers are those of a violation that new sites are about to end, and are not used.
    unreliable_duals: np.ndarray
    #: [step], of the last move that was accepted. See `trial.Trial`.
    last_error: np.ndarray
    last_violation_mw: np.ndarray
    #: [step, tap]: the ln ratio at which it is pinned, or NaN. See `model/taps.py`.
    pinned: np.ndarray
    #: [step, curtailable node]: it is in play for that step's sake. See `curtailing.py`.
    curtailing: np.ndarray
    #: [step]: so many other branches have been tried, and whether the next move is on the last. See `branches.py`.
    other_branches: np.ndarray
    is_on_other_branch: np.ndarray
    #: The active set: by the limit's position, [step, item]. It only grows.
    active: dict[int, np.ndarray] = field(default_factory=dict)
    #: By part, [step, quantity]: the Lagrangian's weights, for its Hessian. Empty before the first move.
    multipliers: list[np.ndarray] = field(default_factory=list)
    #: A move against a violation was rejected, so the limit is too curved to be approached without its multipliers.
    keeps_multipliers: bool = False

    def activating(
        self, limits: list[Limit], values: list[np.ndarray], branch_at: list[np.ndarray] | None = None
    ) -> "IterationState":
        """Also the items that are near their limit at the quantities `values`."""
        near = (limit.near(limit.excess(values[limit.source], (branch_at or values)[limit.source])) for limit in limits)
        return replace(self, active={at: self.active.get(at, False) | new for at, new in enumerate(near)})

    def after_accepted(
        self, multipliers: list[np.ndarray], stuck: np.ndarray, unreliable_duals: np.ndarray
    ) -> "IterationState":
        """Shorter moves for the steps that are `stuck`, and longer ones for the rest."""
        first, least, factor = TUNING.first_proximal_weight, TUNING.least_proximal_weight, TUNING.proximal_factor
        before = self.proximal_weight if self.multipliers else np.full(len(stuck), least)
        weight = np.where(stuck, np.maximum(factor * before, first), np.maximum(before / factor, least))
        return replace(
            self,
            proximal_weight=np.where(unreliable_duals, first, weight),
            multipliers=self._larger(multipliers, 1 / factor) if self.keeps_multipliers else multipliers,
            unreliable_duals=unreliable_duals,
        )

    def after_rejected(self, multipliers: list[np.ndarray], rejected: np.ndarray, violated: bool) -> "IterationState":
        """Shorter moves in the `rejected` steps."""
        heavier = np.maximum(TUNING.proximal_factor * self.proximal_weight, TUNING.first_proximal_weight)
        state = replace(self, proximal_weight=np.where(rejected, heavier, self.proximal_weight))
        if not (self.keeps_multipliers or violated or self.unreliable_duals.any()):
            return state
        kept = self._larger(multipliers, 1)
        return replace(state, multipliers=kept, unreliable_duals=np.zeros_like(rejected), keeps_multipliers=True)

    def against_burning(
        self, nodes: np.ndarray, gain: np.ndarray, margin: np.ndarray, burning: np.ndarray
    ) -> "IterationState":
        """Make burning energy dearer than the `gain` [step, site] from it, and more so where it went on."""
        price = self.burn_price / 2
        above_gain = 1.5 * np.where(burning, gain.clip(0) + margin[:, None], gain)
        price[:, nodes] = np.maximum(above_gain, np.where(burning, 6, 1) * price[:, nodes])
        return replace(self, burn_price=price)

    def against_burning_throughout(self, period: np.ndarray, gain: np.ndarray) -> "IterationState":
        """At any site, and in all of a `period`, it becomes dearer than the highest `gain` [step] there."""
        highest = pd.Series(gain).groupby(period).transform("max").to_numpy()
        return replace(self, burn_price=np.maximum(self.burn_price, 3 * highest[:, None]))

    def resumed(self, penalty_factor: float = 1, keeps_taps: bool = False) -> "IterationState":
        """For a changed problem, with room to move again."""
        return replace(
            self,
            penalty=self.penalty * penalty_factor,
            proximal_weight=np.minimum(self.proximal_weight, 1.0),
            admm=Admm(self.admm.grids),
            last_error=np.full_like(self.last_error, np.inf),
            last_violation_mw=np.zeros_like(self.last_violation_mw),
            other_branches=np.zeros_like(self.other_branches),
            is_on_other_branch=np.zeros_like(self.is_on_other_branch),
            pinned=self.pinned if keeps_taps else np.nan * self.pinned,
        )

    def on(self, steps: np.ndarray) -> "IterationState":
        """For those steps alone."""
        active = {at: chosen[steps] for at, chosen in self.active.items()}
        return replace(take(self, steps), active=active, multipliers=[each[steps] for each in self.multipliers])

    def _larger(self, multipliers: list[np.ndarray], share: float) -> list[np.ndarray]:
        """In each step the new multipliers, or that share of the old ones if it is more."""
        if not self.multipliers:
            return multipliers
        old = [share * each for each in self.multipliers]
        new_is_larger = _size(multipliers) >= _size(old)
        return [np.where(new_is_larger, *pair) for pair in zip(multipliers, old, strict=True)]


def first_penalty(problems: Sequence[Problem], sizing: Sizing | None) -> float:
    """In EUR per MW and step."""
    penalties = []
    for problem in problems:
        relief_price = 0.0
        if isinstance(problem, Operating):
            relief_price = problem.prices.throughput + problem.prices.spread + problem.dearest_relief
        price = max(TUNING.penalty_in_reserve * problem.typical_price, TUNING.penalty_in_relief * relief_price)
        if isinstance(problem, Operating) and problem.standby:
            price = max(price, TUNING.penalty_in_standby * dearest_standby(problem))
        penalties.append(price * problem.penalty_factor * problem.weight.max())
    if sizing:
        per_mwh, per_mva = sizing.prices.per_size.sum(axis=0)
        penalties.append(TUNING.penalty_in_batteries * (6 * per_mwh + per_mva))
    return float(max(penalties))


def first_state(
    problem: Problem, start: Operation, method: Method, penalty: float, pinned: np.ndarray
) -> IterationState:
    return IterationState(
        method=method,
        penalty=penalty,
        proximal_weight=np.full(problem.steps, TUNING.first_proximal_weight),
        burn_price=np.zeros(problem.injection_mva.shape),
        power_value=np.zeros(problem.injection_mva.shape),
        admm=Admm([]),
        unreliable_duals=np.zeros(problem.steps, bool),
        last_error=np.full(problem.steps, np.inf),
        last_violation_mw=np.zeros(problem.steps),
        curtailing=first_in_play(problem, start),
        pinned=pinned,
        other_branches=np.zeros(problem.steps, int),
        is_on_other_branch=np.zeros(problem.steps, bool),
    )


def _size(multipliers: list[np.ndarray]) -> np.ndarray:
    """[step, 1]"""
    return np.sum([np.abs(each).sum(axis=1, keepdims=True) for each in multipliers], axis=0)
