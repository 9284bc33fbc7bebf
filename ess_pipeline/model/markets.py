"""The batteries in the markets: trades, offers of capacity, and the share that covers forecast errors.

Trades and offers are made the day before, and must not know the forecast's error. So where reserve has a price, each
battery has a *reserve share* with its own MWh and MVA, which only covers that error. All else that the battery does is
scheduled: it is traded, and the plants' schedule makes room for it.
"""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import pandas as pd

from ess_pipeline.model.batteries import Batteries
from ess_pipeline.model.operation import RESERVE_SHARE, SIZES, Operation, by_bus
from ess_pipeline.model.prices import Markets
from ess_pipeline.model.problem import Operating
from ess_pipeline.model.sizes import spread

#: A smaller reserve share is the cone solver's rounding.
LEAST_SHARE = 0.005


def offered_mw(markets: Markets, operation: Operation) -> np.ndarray:
    """[step, product, site]: the best way to sell what each battery holds upward and downward."""
    symmetric, up, down = markets.capacity.T[..., None]
    both_mw = np.minimum(operation.up_mw, operation.down_mw) * (symmetric > up + down)
    return np.stack([both_mw, (operation.up_mw - both_mw) * (up > 0), (operation.down_mw - both_mw) * (down > 0)], 1)


def revenues_eur(problem: Operating, operation: Operation) -> np.ndarray:
    """[market, step, site]: for an hour of trading, and of capacity."""
    if not (markets := problem.prices.markets):
        return np.zeros((2, *operation.up_mw.shape))
    capacity_eur = np.einsum("hp,hps->hs", markets.capacity, offered_mw(markets, operation))
    return np.array([markets.energy[:, None] * operation.traded_mw, capacity_eur])


def trading_prices(problem: Operating) -> tuple[np.ndarray, np.ndarray]:
    """[step], in EUR: what a MW from a battery earns in the program, and what a MW of its losses costs.

    A negative price is paid on what enters the cells. That is the same while they charge, and burning earns nothing.
    """
    price = problem.weight * problem.prices.markets.energy if problem.prices.markets else np.zeros(problem.steps)
    paid_to_take = (-price).clip(0) / problem.study.storage.round_trip_efficiency**0.5
    return price.clip(0) - paid_to_take, paid_to_take


def with_reserve_shares(sites: pd.DataFrame, operation: Operation) -> pd.DataFrame:
    """With those that the batteries of `operation` have used."""
    used = np.array([np.ptp(operation.balancing_mwh, axis=0), np.abs(operation.balancing_mw).max(axis=0)])
    shares = by_bus((used / (operation.sizes.T + 1e-9)).clip(max=1), operation.sites, sites)
    return sites.assign(**dict(zip(RESERVE_SHARE, shares * (shares.max(axis=0) > LEAST_SHARE), strict=True)))


def in_markets(batteries: Batteries, is_sized: bool) -> "ReserveShare | None":
    """Adds the markets' constraints and costs to the `batteries`."""
    problem, markets = batteries.problem, batteries.problem.prices.markets
    assert markets
    batteries.cost -= trading_prices(problem)[0][batteries.step] @ batteries.p
    if batteries.offers:
        _offers(batteries, markets)
    shares = batteries.sites[RESERVE_SHARE].to_numpy() + (np.nan if is_sized else 0)
    has_share = batteries.has_cells & (shares != 0).any(axis=1) & markets.covers_errors
    return ReserveShare(batteries, markets, has_share, shares) if has_share.any() else None


def _only_what_sells(batteries: Batteries, markets: Markets) -> Iterator[cp.Constraint]:
    """An offer that is not sold is never called, so it must not ease the others' call."""
    symmetric, *one_way = markets.capacity[batteries.step].T * batteries.has_cells[batteries.site]
    (up, down), is_symmetric = batteries.offers, symmetric > sum(one_way)
    for own, other, price in zip((up, down), (down, up), one_way, strict=True):
        is_offered = is_symmetric | (price > 0)
        yield from [own[is_offered] >= 0] if is_offered.any() else []
        yield from [own[~is_offered] == 0] if not is_offered.all() else []
        if (only_with_other := is_symmetric & (price == 0) & (sum(one_way) > 0)).any():
            yield own[only_with_other] <= other[only_with_other]
    if (only_both := is_symmetric & (sum(one_way) == 0)).any():
        yield up[only_both] == down[only_both]


def _offers(batteries: Batteries, markets: Markets) -> None:
    problem, at, hours = batteries.problem, batteries.at, batteries.problem.study.markets.capacity_hours
    batteries.others += _only_what_sells(batteries, markets)
    if not len(at):
        return
    (up, down), step = (each[at] for each in batteries.offers), batteries.step[at]
    for called_mw in (batteries.p[at] + up, down - batteries.p[at]):
        cone = cp.SOC(batteries.each_rating[at], cp.vstack([called_mw, batteries.q[at]]), 0)
        batteries.within_rating.append((cone, at))
        if shortest := problem.study.storage.min_duration_hours:
            batteries.fit(shortest * called_mw)
    for stored in (batteries.stored, batteries.after):
        batteries.others.append(stored >= hours * up)
        batteries.fit(stored + hours * down)
    symmetric_eur, up_eur, down_eur = problem.weight[step] * markets.capacity[step].T
    batteries.cost -= up_eur @ up + down_eur @ down
    if (both_eur := (symmetric_eur - up_eur - down_eur).clip(0)).any():
        batteries.cost -= both_eur @ cp.minimum(up, down)


class ReserveShare:
    """Of the sites that have one. Its variables are by step and such site.

    The limits come first: they may borrow it, at a price that no market pays.
    """

    def __init__(self, batteries: Batteries, markets: Markets, has_share: np.ndarray, shares: np.ndarray) -> None:
        """`shares` are [site, 2], and chosen here if any is NaN."""
        problem, count = batteries.problem, has_share.sum()
        self.batteries, self.problem, self.shares = batteries, problem, shares
        #: Its places among all steps and sites, and among those with cells.
        self.at = np.flatnonzero(has_share[batteries.site])
        self.in_cells = np.searchsorted(batteries.at, self.at)
        self.step, own = np.divmod(np.arange(len(self.at)), count)
        given = (shares * batteries.sites[SIZES].to_numpy())[has_share].T
        sizes = cp.Variable(given.shape, nonneg=True) if np.isnan(given).any() else given
        self.energy, self.rating = sizes[0][own], sizes[1][own]
        self.after, self.borrowed = cp.Variable(len(self.at)), cp.Variable(len(self.at), nonneg=True)
        batteries.courses.append(self.after)
        #: What it has stored at the step's start, and what it gives. It loses nothing, since the losses are bought.
        self.stored = self._at_start(problem.previous[self.step] * count + own)
        self.power = (self.stored - self.after) / problem.step_hours
        self._covers_errors()
        self._leaves_the_rest()
        weight, hours = problem.weight[self.step], problem.study.markets.capacity_hours
        batteries.cost += weight * markets.energy[self.step] @ self.power
        batteries.cost += problem.prices.dearest(hours) * weight / problem.step_hours @ self.borrowed
        if wear := problem.prices.throughput:
            # A trade that cancels its power would else spare the cells both.
            fall_mw = (batteries.stored - batteries.after) / problem.step_hours
            rest_mw = fall_mw - spread(self.in_cells, len(batteries.at)) @ self.power
            batteries.wear = wear * (
                problem.weight[batteries.step[batteries.at]] @ cp.pos(rest_mw) + weight @ cp.pos(self.power)
            )

    @property
    def covered_mw(self) -> cp.Expression:
        """[step]: of the forecast's error, by all sites."""
        return spread(self.step, self.problem.steps) @ self.power

    def solved(self) -> list[np.ndarray]:
        """[step and site]: `power` and `stored`."""
        return [spread(self.at, self.batteries.p.size) @ np.ravel(each.value) for each in (self.power, self.stored)]

    def _at_start(self, previous: np.ndarray) -> cp.Expression:
        """Each period closes its cycle, unless its levels are given."""
        if (levels := self.problem.levels) is None:
            return self.after[previous]
        own, share = (levels.of_reserve, 1.0) if levels.of_reserve else (levels, self.shares[:, 0])
        before_mwh, after_mwh = ((share * each).ravel()[self.at] for each in (own.before_mwh, own.after_mwh))
        is_first = self.problem.is_first[self.step]
        if len(last := previous[is_first & np.isfinite(after_mwh[previous])]):
            self.batteries.others.append(cp.abs(self.after[last] - after_mwh[last]) <= self.borrowed[last])
        return cp.multiply(~is_first, self.after[previous]) + np.where(is_first, before_mwh, 0)

    def _covers_errors(self) -> None:
        """And does nothing else, or it would undo trades that the grid cannot carry."""
        error_mw = self.problem.scheduled.error_mw
        covered = cp.multiply(np.where(error_mw < 0, -1, 1)[self.step], self.power)
        self.batteries.others += [self.after >= 0, self.after <= self.energy, covered >= 0, covered <= self.rating]
        self.batteries.others.append(spread(self.step, self.problem.steps) @ covered <= np.abs(error_mw))

    def _leaves_the_rest(self) -> None:
        """The trades and the offers stay within that."""
        batteries, at, cells, hours = self.batteries, self.at, self.in_cells, self.problem.study.markets.capacity_hours
        traded, (up, down) = batteries.p[at] - self.power, [each[at] for each in batteries.offers] or (0.0, 0.0)
        for used in (traded + up, down - traded):
            batteries.within_rating.append((used + self.rating - self.borrowed <= batteries.each_rating[at], at))
        ends = [batteries.after[cells] - self.after, batteries.stored[cells] - self.stored]
        for stored in ends if batteries.offers else ends[:1]:
            batteries.others.append(stored + self.borrowed >= hours * up)
            batteries.fit(stored + hours * down + self.energy - self.borrowed, cells)
