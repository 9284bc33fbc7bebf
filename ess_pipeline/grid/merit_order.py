"""The plants' merit order: how they would share their total output if the grid had no limits and no losses."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.grid.circuit import Circuit, components

#: A curved cost is taken as so many straight pieces.
PIECES = 400
#: A plant whose last MWh costs within this share of the merit order's price is in merit. With a curved cost, losses
#: alone move it by up to so many times their own share of the demand.
IN_MERIT, BY_LOSSES = 0.02, 4
#: The range of a plant without limits, either way.
UNLIMITED_MW = 1e6


class Curve(NamedTuple):
    """A plant's cost, in straight pieces: their ends, and the EUR/MWh of each."""

    mw: np.ndarray
    slopes: np.ndarray


def fuel_eur(plants: pd.DataFrame, output_mw: np.ndarray) -> np.ndarray:
    """[..., plant]: what an hour at that output costs."""
    fuel = output_mw * plants.cost_eur_per_mwh.to_numpy() + output_mw**2 * plants.cost_eur_per_mw2h.to_numpy()
    for plant, (slopes, offsets) in enumerate(zip(plants.cost_slopes, plants.cost_offsets, strict=True)):
        if len(slopes):
            fuel[..., plant] += (output_mw[..., plant, None] * slopes + offsets).max(axis=-1)
    return fuel


class MeritOrder:
    """Each island has its own. Arrays are [step, plant].

    A stiff grid's limits are those of a connection, so here it has none. Like any plant without limits, it sets the
    price and is never redispatched. Of several such, the cheapest counts.
    """

    def __init__(self, plants: pd.DataFrame, circuit: Circuit) -> None:
        self.plants, self.island = plants, components(circuit.nodes, circuit.ends)[plants.node]
        self.is_unlimited = (plants.stiff | plants.min_p_mw.isna() | plants.max_p_mw.isna()).to_numpy()
        self.has_choice = ~self.is_unlimited & (plants.min_p_mw < plants.max_p_mw).to_numpy()
        self.curves = [_curve(plants.iloc[[at]], each) for at, each in enumerate(self.is_unlimited)]

    def price(self, output_mw: np.ndarray) -> np.ndarray:
        """What the last MWh of its island's total would cost."""
        found = np.zeros(output_mw.shape)
        for island in np.unique(self.island[self.has_choice]):
            own = self.island == island
            unlimited = sorted(
                np.flatnonzero(own & self.is_unlimited), key=lambda at: np.median(self.curves[at].slopes)
            )
            curves = [self.curves[at] for at in (*np.flatnonzero(own & ~self.is_unlimited), *unlimited[:1])]
            widths, slopes = np.hstack([[np.diff(each.mw), each.slopes] for each in curves])
            order, above_mw = np.argsort(slopes), output_mw[:, own].sum(axis=1) - sum(each.mw[0] for each in curves)
            last = np.searchsorted(widths[order].cumsum(), above_mw).clip(max=len(order) - 1)
            found[:, own] = slopes[order][last, None]
        return found

    def is_out_of_merit(self, output_mw: np.ndarray, loss_share: np.ndarray) -> np.ndarray:
        """The plant is dearer or cheaper than that price: it waits at one of its limits, or is forced off that.

        `loss_share` is [step].
        """
        found, price = np.zeros(output_mw.shape, bool), self.price(output_mw)
        for at in np.flatnonzero(self.has_choice):
            mw, slopes = self.curves[at]
            slope = slopes[np.searchsorted(mw[1:-1], output_mw[:, at])]
            band = IN_MERIT + BY_LOSSES * loss_share * bool(self.plants.cost_eur_per_mw2h.iloc[at])
            found[:, at] = np.abs(slope - price[:, at]) > band * np.abs(price[:, at])
        return found

    def redispatch(self, output_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The MW by which the plant is from its place in the merit order, and what an hour of that costs."""
        price, in_order_mw = self.price(output_mw), output_mw.copy()
        for at in np.flatnonzero(self.has_choice):
            mw, slopes = self.curves[at]
            low, high = (mw[np.searchsorted(slopes, price[:, at] + margin)] for margin in (-1e-6, 1e-6))
            # A plant outside its range is so for a surplus, and not for a limit of the grid.
            in_order_mw[:, at] += (within := output_mw[:, at].clip(mw[0], mw[-1])).clip(low, high) - within
        moved_mw = output_mw - in_order_mw
        cost_eur = fuel_eur(self.plants, output_mw) - fuel_eur(self.plants, in_order_mw) - price * moved_mw
        return np.abs(moved_mw), cost_eur.clip(0)

    @property
    def dearest(self) -> float:
        """In EUR/MWh: the most that moving output from one plant to another can cost."""
        ends = [
            each.slopes[[0, -1]] if own else np.median(each.slopes)
            for each, own in zip(self.curves, self.has_choice, strict=True)
        ]
        return float(np.ptp(np.hstack(ends))) * bool(self.has_choice.any())


def _curve(plant: pd.DataFrame, is_unlimited: bool) -> Curve:
    """Of a table with one plant."""
    (own,) = plant.itertuples()
    mw = np.linspace(own.min_p_mw, own.max_p_mw + 1e-6, 1 + PIECES if own.cost_eur_per_mw2h else 2)
    if is_unlimited:
        away_mw = np.geomspace(0.01, UNLIMITED_MW, PIECES)
        mw = np.concatenate([-away_mw[::-1], away_mw])
    with np.errstate(divide="ignore", invalid="ignore"):
        kinks = -np.diff(own.cost_offsets) / np.diff(own.cost_slopes)
    mw = np.union1d(mw, kinks[(kinks > mw[0] + 1e-3) & (kinks < mw[-1] - 1e-3)])
    return Curve(mw, np.maximum.accumulate(np.diff(fuel_eur(plant, mw[:, None])[:, 0]) / np.diff(mw)))
