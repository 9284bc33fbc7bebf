"""What a battery loses. Power is P + jQ at the grid, with discharge positive, and `P + loss` leaves the cells.

In the cone program the loss may exceed the exact one. The convex loop prices that *burning* out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ess_pipeline.study.model import Storage


class Converters(NamedTuple):
    """In the cone program, by step and site."""

    #: As it is taken from the cells or the grid, and as it is paid for.
    loss: cp.Expression
    priced: cp.Expression
    #: The loss's upper bound, which is `most_use` times the rating; the converter's circle; and any others.
    rated: cp.Constraint
    most_use: float
    cone: cp.SOC
    others: list[cp.Constraint]


class BestStep(NamedTuple):
    """What an MVA earns in a step at best. Near the given worth `m`, that is about `weight m^2 / 2 - pull m`."""

    earnings: np.ndarray
    weight: np.ndarray
    pull: np.ndarray


@dataclass(frozen=True)
class ConstantLosses:
    """As on a data sheet: one efficiency each way, at any power. A share of the Mvar is drawn from the grid."""

    one_way: float
    per_mvar: float

    def mw(self, power_mva: np.ndarray, rating_mva: np.ndarray) -> np.ndarray:
        given_mw = power_mva.real + self.per_mvar * np.abs(power_mva.imag)
        return np.maximum(given_mw / self.one_way, given_mw * self.one_way) - power_mva.real

    def power_mw(self, drawn_mw: np.ndarray, q_mvar: np.ndarray, rating_mva: np.ndarray) -> np.ndarray:
        """At which that much leaves the cells."""
        return np.minimum(drawn_mw * self.one_way, drawn_mw / self.one_way) - self.per_mvar * np.abs(q_mvar)

    def in_program(self, p: cp.Expression, q: cp.Expression, rating: cp.Expression, sides: np.ndarray) -> Converters:
        """`use` is charge plus discharge, with the Mvar that lose as much.

        `sides` is NaN where there are cells. Elsewhere `use` is the Mvar alone, and the loss is linear, on that side of
        0 on which they now are. So a site without cells cannot burn anything.
        """
        use, eta, cells = cp.Variable(p.size), self.one_way, np.isnan(sides)
        mean, half = (1 / eta + eta) / 2 - 1, (1 / eta - eta) / 2
        giving, taking = self.per_mvar / (half or 1) * np.array([1 / eta, eta])
        least = [use[~cells] >= q[~cells], use[~cells] >= -q[~cells]] if not cells.all() else []
        for on_p, on_q in ((1, giving), (1, -giving), (-1, taking), (-1, -taking)) if cells.any() else ():
            least.append(use[cells] >= on_p * p[cells] + on_q * q[cells])
        loss = cp.multiply(mean * cells, p) + cp.multiply(half * cells, use)
        priced = loss + cp.multiply(self.per_mvar * ~cells, use)
        loss += cp.multiply(self.per_mvar * np.nan_to_num(sides), q)
        most = math.hypot(1, giving)
        return Converters(loss, priced, use <= most * rating, most, cp.SOC(rating, cp.vstack([p, q]), 0), least)

    def rating_value(self, converters: Converters) -> np.ndarray:
        """Once solved: what an MVA more would earn."""
        return converters.most_use * converters.rated.dual_value + converters.cone.dual_value[0]

    def tangent(self, share: np.ndarray) -> np.ndarray:
        """[3, ...]: the loss per MW, Mvar and MVA near that power per unit of rating.

        It is flat in the Mvar, so that none is ever made for the sake of its loss.
        """
        is_giving = share.real + self.per_mvar * np.abs(share.imag) > 0
        return np.multiply.outer([1, 0, 0], np.where(is_giving, 1 / self.one_way, self.one_way) - 1)

    def best_step(self, values: np.ndarray, worth: np.ndarray, loss_price: np.ndarray, smooth: np.ndarray) -> BestStep:
        """`values` are those of a MW and a Mvar at the node, and `worth` that of a stored MW. No gain under `smooth`
        bends the quadratic."""
        eta, at_grid, in_cells = self.one_way, values.real + loss_price, worth + loss_price
        active = np.maximum(at_grid - in_cells / eta, in_cells * eta - at_grid).clip(0)
        reactive = (np.abs(values.imag) - self.per_mvar * eta * in_cells.clip(0)).clip(0)
        # It gives below the first worth, takes above the second, and is idle between.
        edges = np.array([at_grid * eta, at_grid / eta]) - loss_price
        weights = np.array([0.5 / eta, 0.5 * eta])[:, None, None] / np.hypot(edges - worth, reactive).clip(smooth)
        pull = (weights * edges).sum(axis=0) + (1 / eta - eta) / 2
        return BestStep(np.hypot(active, reactive), weights.sum(axis=0), pull)

    def reactive_earnings(self, values: np.ndarray, loss_price: np.ndarray) -> np.ndarray:
        """Of an MVA without cells."""
        return (np.abs(values.imag) - self.per_mvar * (values.real + loss_price).clip(0)).clip(0)


@dataclass(frozen=True)
class ResistiveLosses:
    """The paper's resistor: a battery of rating S loses `rho (P^2 + Q^2) / S`. The methods are as above."""

    rho: float

    def mw(self, power_mva: np.ndarray, rating_mva: np.ndarray) -> np.ndarray:
        return self.rho * np.abs(power_mva) ** 2 / np.maximum(rating_mva, 1e-9)

    def power_mw(self, drawn_mw: np.ndarray, q_mvar: np.ndarray, rating_mva: np.ndarray) -> np.ndarray:
        per_mva2 = self.rho / np.maximum(rating_mva, 1e-9)
        left_mw = drawn_mw - per_mva2 * q_mvar**2
        return 2 * left_mw / (1 + np.sqrt((1 + 4 * per_mva2 * left_mw).clip(0)))

    def in_program(self, p: cp.Expression, q: cp.Expression, rating: cp.Expression, sides: np.ndarray) -> Converters:
        """`use >= (P^2 + Q^2) / S` is one rotated cone, convex in the rating too. With `use <= S` it is the circle."""
        use = cp.Variable(p.size)
        cone = cp.SOC(rating + use, cp.vstack([2 * p, 2 * q, rating - use]), axis=0)
        return Converters(self.rho * use, self.rho * use, use <= rating, 1.0, cone, [])

    def rating_value(self, converters: Converters) -> np.ndarray:
        on_sum, on_vector = converters.cone.dual_value
        return converters.rated.dual_value + on_sum + np.reshape(on_vector, (3, -1))[2]

    def tangent(self, share: np.ndarray) -> np.ndarray:
        return self.rho * np.array([2 * share.real, 2 * share.imag, -(np.abs(share) ** 2)])

    def best_step(self, values: np.ndarray, worth: np.ndarray, loss_price: np.ndarray, smooth: np.ndarray) -> BestStep:
        earnings, share, reach = _against_friction(np.abs(values - worth), self.rho * (loss_price + worth))
        weight = 1 / np.maximum(reach, smooth)
        return BestStep(earnings, weight, weight * values.real + self.rho * share**2)

    def reactive_earnings(self, values: np.ndarray, loss_price: np.ndarray) -> np.ndarray:
        return _against_friction(np.abs(values.imag), self.rho * (loss_price + values.real))[0]


Losses = ConstantLosses | ResistiveLosses


def loss_model(storage: Storage) -> Losses:
    round_trip = storage.round_trip_efficiency
    if storage.loss_model == "resistive":
        return ResistiveLosses((1 - round_trip) / (1 + round_trip))
    return ConstantLosses(math.sqrt(round_trip), min(storage.reactive_loss_percent / 100, 1 - math.sqrt(round_trip)))


def _against_friction(price: np.ndarray, friction: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What an MVA earns at that price, less `friction` times its squared power; at what power; and the price at which
    it would run at its rating."""
    reach = np.maximum(price, 2 * friction)
    share = np.divide(price, reach, out=np.ones_like(price), where=reach > 0)
    return share * price - friction * share**2, share, reach
