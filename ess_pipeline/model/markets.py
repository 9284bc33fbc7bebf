"""The batteries in the markets: trades, offers of capacity, and the share that covers forecast errors.

Trades and offers are made the day before, and must not know the forecast's error. So where reserve has a price, each
battery has a *reserve share* with its own MWh and MVA, which only covers that error. All else that the battery does is
scheduled: it is traded, and the plants' schedule makes room for it.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from ess_pipeline.model.batteries import Batteries
from ess_pipeline.model.operation import RESERVE_SHARE, Operation
from ess_pipeline.model.prices import Markets
from ess_pipeline.model.problem import Operating
from ess_pipeline.model.sizes import spread

#: An offer costs this share of the typical price, so that none is made for nothing.
OFFER_TIE = 1e-3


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


def with_reserve_share(operation: Operation) -> Operation:
    """With the share of each battery that it has used."""
    used = np.array([np.ptp(operation.balancing_mwh, axis=0), np.abs(operation.balancing_mw).max(axis=0)])
    shares = dict(zip(RESERVE_SHARE, np.minimum(used, operation.sizes.T), strict=True))
    return replace(operation, sites=operation.sites.assign(**shares))


class MarketModel:
    """It adds its constraints and costs to the `batteries`. What follows is by their places with cells."""

    def __init__(self, batteries: Batteries, is_sized: bool) -> None:
        assert batteries.problem.prices.markets
        self.batteries, self.problem, self.markets = batteries, batteries.problem, batteries.problem.prices.markets
        self.step, self.site = batteries.step[batteries.at], batteries.site[batteries.at]
        self.weight = self.problem.weight[self.step]
        #: What the reserve share gives, and what it has stored at the step's start.
        self.balancing: cp.Expression = cp.Constant(np.zeros(len(self.step)))
        self.stored: cp.Expression = self.balancing
        batteries.cost -= trading_prices(self.problem)[0][batteries.step] @ batteries.p
        if batteries.offers:
            self._offers(*batteries.offers)
        if self.markets.covers_errors and len(self.step):
            self._reserve_share(is_sized)

    @property
    def covered_mw(self) -> cp.Expression:
        """[step]: of the forecast's error, by all sites."""
        return spread(self.step, self.problem.steps) @ self.balancing if len(self.step) else cp.Constant(0.0)

    def solved(self) -> list[np.ndarray]:
        """[step and site]: `balancing` and `stored`."""
        to_all = spread(self.batteries.at, self.batteries.p.size)
        return [to_all @ np.ravel(each.value) for each in (self.balancing, self.stored)]

    def _offers(self, up: cp.Expression, down: cp.Expression) -> None:
        batteries, at, hours = self.batteries, self.batteries.at, self.problem.study.markets.capacity_hours
        if len(without_cells := np.setdiff1d(np.arange(up.size), at)):
            batteries.others += [up[without_cells] == 0, down[without_cells] == 0]
        if not len(at):
            return
        up, down = up[at], down[at]
        batteries.others += [up >= 0, down >= 0]
        for called_mw in (batteries.p[at] + up, down - batteries.p[at]):
            if shortest := self.problem.study.storage.min_duration_hours:
                batteries.fit(shortest * called_mw)
            batteries.within_rating.append(
                cp.SOC(batteries.each_rating[at], cp.vstack([called_mw, batteries.q[at]]), 0)
            )
        for stored in (batteries.stored, batteries.after):
            batteries.others.append(stored >= hours * up)
            batteries.fit(stored + hours * down)
        symmetric, up_eur, down_eur = self.weight * self.markets.capacity[self.step].T
        tie_eur = OFFER_TIE * self.problem.typical_price * self.weight
        batteries.cost -= (up_eur - tie_eur) @ up + (down_eur - tie_eur) @ down
        if (both_eur := (symmetric - up_eur - down_eur).clip(0)).any():
            batteries.cost -= both_eur @ cp.minimum(up, down)

    def _reserve_share(self, is_sized: bool) -> None:
        """The limits come first: they may borrow it, at a price that no market pays."""
        batteries, problem, step, at = self.batteries, self.problem, self.step, self.batteries.at
        given = batteries.sites[RESERVE_SHARE].to_numpy().T
        energy, rating = cp.Variable(given.shape, nonneg=True) if is_sized or np.isnan(given).any() else given
        after, borrowed = cp.Variable(len(at)), cp.Variable(len(at), nonneg=True)
        self.stored = self._at_start(after, borrowed)
        batteries.courses.append(after)
        self.balancing = (self.stored - after) / problem.step_hours
        error_mw = problem.scheduled.error_mw
        covered = cp.multiply(np.where(error_mw < 0, -1, 1)[step], self.balancing)
        batteries.others += [after >= 0, after <= energy[self.site], covered >= 0, covered <= rating[self.site]]
        batteries.others.append(spread(step, problem.steps) @ covered <= np.abs(error_mw))

        traded, hours = batteries.p[at] - self.balancing, problem.study.markets.capacity_hours
        up, down = (each[at] for each in batteries.offers) if batteries.offers else (0.0, 0.0)
        for used in (traded + up, down - traded):
            batteries.within_rating.append(used + rating[self.site] - borrowed <= batteries.each_rating[at])
        ends = [(batteries.after - after), (batteries.stored - self.stored)]
        for stored in ends if batteries.offers else ends[:1]:
            batteries.others.append(stored + borrowed >= hours * up)
            batteries.fit(stored + hours * down + energy[self.site] - borrowed)
        batteries.cost += problem.prices.dearest(hours) * self.weight / problem.step_hours @ borrowed
        batteries.cost += self.weight * self.markets.energy[step] @ self.balancing
        if wear := problem.prices.throughput:
            # A trade that cancels the reserve share's power would else spare the cells both.
            fall_mw = (batteries.stored - batteries.after) / problem.step_hours
            batteries.wear = wear * self.weight @ (cp.pos(fall_mw - self.balancing) + cp.pos(self.balancing))

    def _at_start(self, after: cp.Variable, borrowed: cp.Variable) -> cp.Expression:
        """Each period closes its cycle, unless its levels are given."""
        batteries, levels, previous = self.batteries, self.problem.levels, self.batteries.previous
        if levels is None:
            return after[previous]
        share = (batteries.sites.reserve_mwh / batteries.sites.energy_mwh).to_numpy()
        own = levels.of_reserve or replace(
            levels, before_mwh=share * levels.before_mwh, after_mwh=share * levels.after_mwh
        )
        before_mwh, after_mwh = (each.ravel()[batteries.at] for each in (own.before_mwh, own.after_mwh))
        is_first = self.problem.is_first[self.step]
        if len(last := previous[is_first & np.isfinite(after_mwh[previous])]):
            batteries.others.append(cp.abs(after[last] - after_mwh[last]) <= borrowed[last])
        return cp.multiply(~is_first, after[previous]) + np.where(is_first, before_mwh, 0)
