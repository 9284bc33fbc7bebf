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
    """The constraints and costs of batteries whose power, flattened from [hour, site], is `p` and `q`.

    `use >= (P^2 + Q^2) / S` is one rotated cone, convex in the rating S too. The loss is `rho * use`, and
    `use <= S` is the converter's circle.
    """

    def __init__(self, problem: Problem, sites: pd.DataFrame, p: cp.Expression, q: cp.Expression) -> None:
        storage, count = problem.study.storage, len(sites)
        self.hour, self.site = np.divmod(np.arange(problem.hours * count), count)
        self.p, self.q, self.rho = p, q, loss_factor(problem.study)
        self.constraints: list[cp.Constraint] = []
        self.cost: cp.Expression = cp.Constant(0.0)
        self.energy, self.rating = self._sizes(problem, sites)
        energy, self.each_rating = self.energy[self.site], self.rating[self.site]

        self.use, stored = cp.Variable(p.size), cp.Variable(p.size)
        self.loss = self.rho * self.use
        if isinstance(problem, HourByHour):
            before = problem.carried.stored_mwh.ravel()
        else:
            before = stored[problem.previous[self.hour] * count + self.site]
        self.storing = stored - before + p + self.loss == 0
        self.rated = self.use <= self.each_rating
        self.cone = cp.SOC(self.each_rating + self.use, cp.vstack([2 * p, 2 * q, self.each_rating - self.use]), axis=0)
        #: The limits that a MWh more would ease in each hour by as much.
        self.within_energy = [stored <= energy]
        if storage.min_duration_hours:
            self.within_energy += [storage.min_duration_hours * p <= energy, -storage.min_duration_hours * p <= energy]
        self.constraints += [self.storing, *self.within_energy, stored >= 0, self.rated, self.cone]
        #: The limit on each day's cycles, and how a MWh more in each hour would ease it.
        self.cycling: tuple[cp.Constraint, sp.csr_array] | None = None
        self._ageing(problem, before - stored)
        if isinstance(problem, HourByHour):
            carried = problem.carried
            outside = cp.pos(stored - carried.highest_mwh.ravel()) + cp.pos(carried.lowest_mwh.ravel() - stored)
            self.cost += ROOM_PRICE * problem.typical_price * problem.weight[self.hour] @ outside

    def _sizes(self, problem: Problem, sites: pd.DataFrame) -> tuple[cp.Expression, cp.Expression]:
        if not isinstance(problem, Sizing):
            return cp.Constant(sites.energy_mwh.to_numpy()), cp.Constant(sites.converter_mva.to_numpy())
        energy, rating = cp.Variable(len(sites)), cp.Variable(len(sites))
        per_mwh, per_mva, _ = unit_prices(problem.study)
        self.investment = per_mwh * cp.sum(energy) + per_mva * cp.sum(rating)
        self.cost += self.investment
        most = problem.candidates.loc[sites.node]
        for size, cap in ((energy, most.max_energy_mwh.to_numpy()), (rating, most.max_converter_mva.to_numpy())):
            if len(capped := np.flatnonzero(np.isfinite(cap))):
                self.constraints.append(size[capped] <= cap[capped])
        for size, floor in ((energy, sites.least_mwh.to_numpy()), (rating, sites.least_mva.to_numpy())):
            if len(floored := np.flatnonzero(floor > 0)):
                self.constraints.append(size[floored] >= floor[floored])
        if longest := problem.study.storage.max_duration_hours:
            self.constraints.append(energy <= longest * rating)
        return energy, rating

    def _ageing(self, problem: Problem, fall_mwh: cp.Expression) -> None:
        cycles, price = problem.study.storage.max_cycles_per_day, problem.study.costs.throughput_eur_per_mwh
        if not cycles and not price:
            return
        drawn = cp.Variable(fall_mwh.size, nonneg=True)
        self.constraints.append(drawn >= fall_mwh)
        self.cost += price * problem.weight[self.hour] @ drawn
        if cycles and isinstance(problem, HourByHour):
            self.constraints.append(drawn <= problem.carried.drawable_mwh.ravel())
        elif cycles:
            count = self.energy.size
            group = problem.day_index[self.hour] * count + self.site
            daily = sp.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
            self.constraints.append(daily @ drawn <= cycles * self.energy[np.arange(daily.shape[0]) % count])
            self.cycling = self.constraints[-1], sp.diags_array(cycles / daily.sum(axis=1)) @ daily

    def size_values(self) -> np.ndarray:
        """[hour and site, 2], once solved: the duals of a MWh and an MVA more."""
        energy = sum(limit.dual_value for limit in self.within_energy)
        if self.cycling:
            energy = energy + self.cycling[0].dual_value @ self.cycling[1]
        on_sum, on_vector = self.cone.dual_value
        return np.column_stack([energy, self.rated.dual_value + on_sum + np.reshape(on_vector, (3, -1))[2]])

    def above_tangent(self, share: np.ndarray) -> cp.Expression:
        """The loss above its tangent at `share`, the power per unit of rating. Energy that is burnt is part of it."""
        tangent = cp.multiply(2 * share.real, self.p) + cp.multiply(2 * share.imag, self.q)
        return self.loss - self.rho * (tangent - cp.multiply(np.abs(share) ** 2, self.each_rating))
