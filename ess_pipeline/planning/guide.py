"""What the iterations so far have learnt, to steer the next cone program."""

from dataclasses import dataclass, replace

import numpy as np

from ess_pipeline.planning.blocks import outer_grids
from ess_pipeline.planning.costs import unit_prices
from ess_pipeline.planning.exchange import Exchange
from ess_pipeline.planning.limits import Limit
from ess_pipeline.planning.problem import Problem

#: In typical prices. A solve with no duals to go by takes the weight that losses have in an hour of upward reserve.
FIRST_DAMPING, LEAST_DAMPING = 2.0, 0.1
#: A MW of violation costs as much as this many MWh of reserve, or batteries of this many MW and six hours.
PENALTY_IN_RESERVE, PENALTY_IN_BATTERIES = 300, 3


@dataclass(frozen=True)
class Guide:
    #: By limit, [hour, item]: in the model.
    watched: list[np.ndarray]
    #: EUR per MW of violation.
    penalty: float
    #: [hour], in typical prices: the weight on the curvature of the losses. None keeps the model linear.
    damping: np.ndarray | None
    #: By part, [hour, quantity]: the Lagrangian's weights, for its Hessian.
    weights: list[np.ndarray] | None
    #: [hour, node], in EUR per MW: the price of a battery's loss above its tangent.
    burn_price: np.ndarray
    #: What the core and the outer grids have agreed so far.
    exchange: Exchange
    #: [hour]: its `weights` are those of a violation that new sites are about to end, and are not used.
    blind: np.ndarray
    #: [hour], in EUR per MW: what losses cost besides, where they would lessen a surplus. See `surplus`.
    waste_price: np.ndarray | float = 0.0
    #: A step against a violation has gone wild, so the limit is too curved to be approached without its weights.
    wary: bool = False

    def watching(
        self, limits: list[Limit], values: list[np.ndarray], branch_at: list[np.ndarray] | None = None
    ) -> "Guide":
        """Also the items that are near their limit at the quantities `values`."""
        near = (limit.near(limit.excess(values[limit.source], (branch_at or values)[limit.source])) for limit in limits)
        return replace(self, watched=[old | new for old, new in zip(self.watched, near, strict=True)])

    def damped(self, weights: list[np.ndarray], stuck: np.ndarray, blind: np.ndarray) -> "Guide":
        """Shorter steps for the hours that are `stuck`, longer ones for the rest."""
        assert self.damping is not None
        before = np.full(len(stuck), LEAST_DAMPING) if self.weights is None else self.damping
        damping = np.where(stuck, np.maximum(4 * before, FIRST_DAMPING), np.maximum(before / 4, LEAST_DAMPING))
        weights = self._fading(weights, 0.25) if self.wary else weights
        return replace(self, damping=np.where(blind, FIRST_DAMPING, damping), weights=weights, blind=blind)

    def held_back(self, weights: list[np.ndarray], wild: np.ndarray, violated: bool) -> "Guide":
        """Shorter steps in the `wild` hours."""
        assert self.damping is not None
        damping = np.where(wild, np.maximum(4 * self.damping, FIRST_DAMPING), self.damping)
        if not (self.wary or violated or self.blind.any()):
            return replace(self, damping=damping)
        return replace(self, damping=damping, weights=self._fading(weights, 1), blind=np.zeros_like(wild), wary=True)

    def _fading(self, weights: list[np.ndarray], share: float) -> list[np.ndarray]:
        """In each hour the new weights, or that share of the old ones if it is more."""
        if self.weights is None:
            return weights
        old = [share * each for each in self.weights]
        new_size, old_size = (sum(np.abs(each).sum(axis=1, keepdims=True) for each in own) for own in (weights, old))
        return [np.where(new_size >= old_size, *pair) for pair in zip(weights, old, strict=True)]

    def against_burning(self, nodes: np.ndarray, gain: np.ndarray, margin: np.ndarray, burning: np.ndarray) -> "Guide":
        """Make burning energy dearer than the `gain` [hour, site] from it, and more so where it went on."""
        price = self.burn_price / 2
        price[:, nodes] = np.maximum(
            1.5 * (gain + margin[:, None] * burning), np.where(burning, 6, 1) * price[:, nodes]
        )
        return replace(self, burn_price=price)


def first_guide(problem: Problem, limits: list[Limit], linear: bool, storage_nodes: np.ndarray) -> Guide:
    """Blocks pay where stored energy ties the hours together. They agree over a loop that linearises again."""
    apart = len(storage_nodes) and problem.carried is None and not linear
    penalty = PENALTY_IN_RESERVE * problem.typical_price * problem.weight.max()
    if problem.candidates is not None:
        per_mwh, per_mva, _ = unit_prices(problem.study)
        penalty = max(penalty, PENALTY_IN_BATTERIES * (6 * per_mwh + per_mva))
    return Guide(
        watched=[np.zeros((problem.hours, len(limit.labels)), bool) for limit in limits],
        penalty=penalty,
        damping=None if linear else np.full(problem.hours, FIRST_DAMPING),
        weights=None,
        burn_price=np.zeros(problem.injection_mva.shape),
        blind=np.zeros(problem.hours, bool),
        exchange=Exchange(outer_grids(problem.network, storage_nodes) if apart else []),
    )
