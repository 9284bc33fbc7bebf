"""The batteries: converter, losses, stored energy, the daily cycle, ageing and what they cost."""

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.model.costs import loss_factor, unit_prices
from ess_pipeline.model.problem import HourByHour, Problem, Sizing

#: What leaving the room kept for later hours costs per MWh, in reserve prices: more than reserve, less than a limit.
ROOM_PRICE = 10


class Batteries:
    """The constraints and costs of sites whose power, flattened from [hour, site], is `p` and `q`.

    `use >= (P^2 + Q^2) / S` is one rotated cone, convex in the rating S too. The loss is `rho * use`, and
    `use <= S` is the converter's circle. A site without cells draws its loss from the grid. It then ties no hours
    together, which makes it many times cheaper to solve for.
    """

    def __init__(self, problem: Problem, sites: pd.DataFrame, p: cp.Expression, q: cp.Expression) -> None:
        self.problem, self.p, self.q, self.rho = problem, p, q, loss_factor(problem.study)
        self.hour, self.site = np.divmod(np.arange(p.size), len(sites))
        #: [site]
        self.has_cells = may_store(problem, sites)
        self.constraints: list[cp.Constraint] = []
        self.cost: cp.Expression = cp.Constant(0.0)
        #: The MWh by which they fail to hold back what they must. It costs more than a broken limit.
        self.shortfall: cp.Expression = cp.Constant(0.0)
        self.nodes = sites.node.to_numpy()
        self.energy, self.rating = self._sizes(sites)
        self.use, self.each_rating = cp.Variable(p.size), self.rating[self.site]
        self.loss = self.rho * self.use
        self.rated = self.use <= self.each_rating
        self.cone = cp.SOC(self.each_rating + self.use, cp.vstack([2 * p, 2 * q, self.each_rating - self.use]), axis=0)
        #: The places of the sites with cells, among all hours and sites.
        self.at = np.flatnonzero(self.has_cells[self.site])
        #: The limits that a MWh more would ease in each of those places by as much.
        self.within_energy: list[cp.Constraint] = []
        #: The limit on each day's cycles, and how a MWh more in each place would ease it.
        self.cycling: tuple[cp.Constraint, sp.csr_array] | None = None
        self.storing = p + self.loss == (_spread(self.at, p.size) @ self._cells() if len(self.at) else 0)
        self.constraints += [self.storing, self.rated, self.cone]

    def _sizes(self, sites: pd.DataFrame) -> tuple[cp.Expression, cp.Expression]:
        problem, cells = self.problem, np.flatnonzero(self.has_cells)
        if not isinstance(problem, Sizing):
            return cp.Constant(sites.energy_mwh.to_numpy()), cp.Constant(sites.converter_mva.to_numpy())
        rating = cp.Variable(len(sites))
        energy: cp.Expression = cp.Constant(np.zeros(len(sites)))
        if len(cells):
            energy = _spread(cells, len(sites)) @ cp.Variable(len(cells))
        per_mwh, per_mva, _ = unit_prices(problem.study)
        self.investment = per_mwh * cp.sum(energy) + per_mva * cp.sum(rating)
        self.cost += self.investment
        most = problem.candidates.loc[sites.node]
        most_mwh = np.where(self.has_cells, most.max_energy_mwh, np.inf)
        bounds = ((energy, sites.least_mwh, most_mwh), (rating, sites.least_mva, most.max_converter_mva.to_numpy()))
        for size, _, cap in bounds:
            if len(capped := np.flatnonzero(np.isfinite(cap))):
                self.constraints.append(size[capped] <= cap[capped])
        for size, floor, cap in bounds:
            if len(floored := np.flatnonzero(floor > 0)):
                self.constraints.append(size[floored] >= np.minimum(floor.to_numpy(), cap)[floored])
        if longest := problem.study.storage.max_duration_hours:
            self.constraints.append(energy <= longest * rating)
        return energy, rating

    def _cells(self) -> cp.Expression:
        """States the limits of the stored energy, and returns its fall in each place."""
        problem, at, count = self.problem, self.at, self.has_cells.sum()
        hour, cell = np.divmod(np.arange(len(at)), count)
        stored, energy = cp.Variable(len(at)), self.energy[self.site[at]]
        self.within_energy.append(stored <= energy)
        if shortest := problem.study.storage.min_duration_hours:
            self.within_energy += [shortest * self.p[at] <= energy, -shortest * self.p[at] <= energy]
        self.constraints += [*self.within_energy, stored >= 0]
        if isinstance(problem, HourByHour):
            carried = problem.carried
            lowest, highest = carried.lowest_mwh.ravel()[at], carried.highest_mwh.ravel()[at]
            outside = cp.pos(stored - highest) + cp.pos(lowest - stored)
            self.cost += ROOM_PRICE * problem.typical_price * problem.weight[hour] @ outside
            fall_mwh = carried.stored_mwh.ravel()[at] - stored
        else:
            at_start = stored[problem.previous[hour] * count + cell]
            fall_mwh = at_start - stored
            self._hold_back(at_start, energy)
        if problem.holding_price:
            self.cost += problem.holding_price * problem.weight[hour] @ stored
        self._ageing(fall_mwh, hour, cell)
        return fall_mwh

    def _hold_back(self, stored: cp.Expression, energy: cp.Expression) -> None:
        if self.problem.held is None:
            return
        for there, needed in zip((stored, energy - stored), self.problem.held.at(self.nodes), strict=True):
            if len(places := np.flatnonzero((needed_mwh := needed.ravel()[self.at]) > 0)):
                self.shortfall += cp.sum(cp.pos(needed_mwh[places] - there[places]))

    def _ageing(self, fall_mwh: cp.Expression, hour: np.ndarray, cell: np.ndarray) -> None:
        problem, sites = self.problem, np.flatnonzero(self.has_cells)
        cycles, price = problem.study.storage.max_cycles_per_day, problem.study.costs.throughput_eur_per_mwh
        if not cycles and not price:
            return
        drawn = cp.Variable(fall_mwh.size, nonneg=True)
        self.constraints.append(drawn >= fall_mwh)
        self.cost += price * problem.weight[hour] @ drawn
        if cycles and isinstance(problem, HourByHour):
            self.constraints.append(drawn <= problem.carried.drawable_mwh.ravel()[self.at])
        elif cycles:
            daily = _spread(problem.day_index[hour] * len(sites) + cell, problem.days * len(sites))
            self.constraints.append(daily @ drawn <= cycles * self.energy[np.tile(sites, problem.days)])
            self.cycling = self.constraints[-1], sp.diags_array(cycles / daily.sum(axis=1)) @ daily

    def size_values(self) -> np.ndarray:
        """[hour and site, 2], once solved: what a MWh and an MVA more would earn.

        A site's first MWh would earn at most each rise in the worth of its energy.
        """
        worth = self.storing.dual_value.reshape(self.problem.hours, -1)
        energy = (worth - worth[self.problem.previous]).clip(0).ravel()
        energy[self.at] = sum(limit.dual_value for limit in self.within_energy)
        if self.cycling:
            energy[self.at] += self.cycling[0].dual_value @ self.cycling[1]
        on_sum, on_vector = self.cone.dual_value
        return np.column_stack([energy, self.rated.dual_value + on_sum + np.reshape(on_vector, (3, -1))[2]])

    def above_tangent(self, share: np.ndarray) -> cp.Expression:
        """The loss above its tangent at `share`, the power per unit of rating. Energy that is burnt is part of it."""
        tangent = cp.multiply(2 * share.real, self.p) + cp.multiply(2 * share.imag, self.q)
        return self.loss - self.rho * (tangent - cp.multiply(np.abs(share) ** 2, self.each_rating))


def may_store(problem: Problem, sites: pd.DataFrame) -> np.ndarray:
    """[site]: whether the program gives it cells. Under a shortest duration, even a converter's losses need some."""
    own = sites.cells if isinstance(problem, Sizing) else False
    return np.asarray(own | (sites.energy_mwh > 0) | bool(problem.study.storage.min_duration_hours))


def _spread(places: np.ndarray, size: int) -> sp.csr_array:
    """Adds each entry of a vector to its place in one of that size."""
    return sp.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(size, len(places)))
