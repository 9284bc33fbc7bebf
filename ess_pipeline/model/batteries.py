"""The batteries: converter, losses, stored energy, what they keep ready for an outage, and ageing."""

from dataclasses import astuple

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ess_pipeline.model.losses import loss_model
from ess_pipeline.model.operation import Operation
from ess_pipeline.model.problem import Operating, Reservation, Rules, Standby
from ess_pipeline.model.sizes import SizeModel, may_store, spread

#: What a MWh outside the rules costs, in the most that it could earn: of the stored energy, and of the power. So a
#: battery that a limit has taken out of its range returns as fast as the grid allows. The first also outweighs what
#: plants and taps cost when they spare a battery its last kWh, and is far under the escalated price of a limit.
RANGE_PRICE, POWER_PRICE = 100, 2
#: What a MWh that is kept ready for an outage costs an hour, beside the prices of merit. So the least is kept.
STANDBY_MERIT = 1.0
#: What is still needed at a period's start would have to be kept since the event before. It counts as so many hours.
BEFORE_HOURS = 100
#: In sizing, it costs this share of a MWh of cells too. That is too little to buy anything, but enough to charge for.
BEFORE_IN_CELLS = 0.001
#: A site with under this share of the MW or Mvar of a step's busiest is idle.
IDLE_SHARE = 0.01


def dearest_standby(problem: Operating) -> float:
    """The most that a MWh costs which is kept ready from a period's start to its end. The start counts up to thrice."""
    return STANDBY_MERIT * (3 * BEFORE_HOURS + problem.step_hours * np.bincount(problem.period_index).max())


def _is_idle(power: np.ndarray) -> np.ndarray:
    return np.abs(power) <= IDLE_SHARE * np.abs(power).max(axis=1, keepdims=True)


def _sides(power: np.ndarray) -> np.ndarray:
    """[step, site]: whether it gives or takes. One that is idle would do as the others do. With no side, its Mvar would
    seem to lose nothing, and each new site would take over all their work."""
    return np.sign(np.where(_is_idle(power), power.sum(axis=1, keepdims=True), power).round(6))


class Batteries:
    """The constraints and costs of sites whose power, flattened from [step, site], is `p` and `q`.

    A site without cells draws its loss from the grid. It then ties no steps together, which makes it many times
    cheaper to solve for.
    """

    def __init__(
        self,
        problem: Operating,
        start: Operation,
        sizes: SizeModel | None,
        p: cp.Expression,
        q: cp.Expression,
        offers: list[cp.Expression],
    ) -> None:
        """`offers` are the MW that are offered upward and downward, if any are: see `markets.py`."""
        sites = start.sites
        self.problem, self.sites, self.p, self.q, self.offers = problem, sites, p, q, offers
        self.step, self.site = np.divmod(np.arange(p.size), len(sites))
        #: [site]
        self.has_cells = may_store(problem.study.storage, sites)
        self.cost: cp.Expression = cp.Constant(0.0)
        self.wear: cp.Expression = cp.Constant(0.0)
        #: The MWh by which they miss their reservation. It costs more than a broken limit.
        self.shortfall: cp.Expression = cp.Constant(0.0)
        given = cp.Constant(sites.energy_mwh.to_numpy()), cp.Constant(sites.converter_mva.to_numpy())
        self.cells_eur = sizes.unit_eur[0] if sizes else 0.0
        self.energy, self.rating = sizes.of(problem.left, sites) if sizes else given

        self.losses, self.each_rating = loss_model(problem.study.storage), self.rating[self.site]
        self.start_mva = start.battery_mva.ravel()
        sides = np.where(self.has_cells, np.nan, _sides(start.battery_mva.imag)).ravel()
        self.converters = converters = self.losses.in_program(p, q, self.each_rating, sides)
        self.loss = converters.loss
        #: The places of the sites with cells, among all steps and sites. What follows is by those places.
        self.at = np.flatnonzero(self.has_cells[self.site])
        #: Each limit that a MWh more would ease, and by how much in each place, as [row, place].
        self.within_energy: list[tuple[cp.Constraint, sp.csr_array]] = []
        #: Besides the converter's own, those that an MVA more would ease, with their places; and all others.
        self.within_rating: list[tuple[cp.Constraint, np.ndarray]] = []
        self.others: list[cp.Constraint] = []
        #: At the step's start: the stored energy; after an outage, the least of it and of headroom that will do.
        self.stored: cp.Expression = cp.Constant(np.zeros(len(self.at)))
        self.headroom: cp.Expression | None = None
        #: The stored energy at the step's end.
        self.after = self.stored
        #: The variables that tie one step to the next.
        self.courses: list[cp.Variable] = []
        drawn_mw = spread(self.at, p.size) @ self._cells() / problem.step_hours if len(self.at) else 0
        self.storing = p + self.loss == drawn_mw
        self.others += [self.storing, converters.rated, converters.cone, *converters.others]

    @property
    def constraints(self) -> list[cp.Constraint]:
        return [*self.others, *(limit for limit, _ in (*self.within_energy, *self.within_rating))]

    @property
    def spare(self) -> tuple[cp.Expression, cp.Expression]:
        """At the step's start: the stored energy and the headroom that no offer holds."""
        hours, (up, down) = self.problem.study.markets.capacity_hours, [each[self.at] for each in self.offers] or (0, 0)
        return self.stored - hours * up, self.each_energy - self.stored - hours * down

    def _cells(self) -> cp.Expression:
        """States the limits of the stored energy, and returns its fall in each place."""
        problem, at, count = self.problem, self.at, self.has_cells.sum()
        step, cell = np.divmod(np.arange(len(at)), count)
        previous = problem.previous[step] * count + cell
        self.each_energy = self.energy[self.site[at]]
        fall_mwh = self._standby(problem.standby, step, previous) if problem.standby else self._course(step, previous)
        if shortest := problem.study.storage.min_duration_hours:
            self.fit(shortest * self.p[at])
            self.fit(-shortest * self.p[at])
        if problem.reservation:
            self._reserve(problem.reservation)
        self._ageing(fall_mwh, step, cell)
        return fall_mwh

    def fit(self, needed_mwh: cp.Expression, places: np.ndarray | None = None) -> None:
        """Within the battery's MWh: in those places, or in all."""
        places = np.arange(len(self.at)) if places is None else places
        if len(places):
            self.within_energy.append((needed_mwh <= self.each_energy[places], spread(places, len(self.at)).T))

    def _course(self, step: np.ndarray, previous: np.ndarray) -> cp.Expression:
        """Each step starts with what the one before left. A period's first does as the problem says."""
        problem, after, is_first = self.problem, cp.Variable(len(step)), self.problem.is_first[step]
        self.after, is_free = after, np.ones(len(step), bool)
        self.courses.append(after)
        if levels := problem.levels:
            before_mwh, after_mwh = (each.ravel()[self.at] for each in (levels.before_mwh, levels.after_mwh))
            self.stored = cp.multiply(~is_first, after[previous]) + np.where(is_first, before_mwh, 0)
            if len(last := previous[is_first & np.isfinite(after_mwh[previous])]):
                self.others.append(after[last] == after_mwh[last])
                is_free[last] = False
        elif len(first := np.flatnonzero(is_first & np.isfinite(problem.closing_eur[step]))):
            brought = cp.Variable(len(first))
            self.stored = after[previous] + spread(first, len(step)) @ brought
            self.others.append(self.stored[first] >= 0)
            self.fit(self.stored[first], first)
            if (closing_eur := problem.closing_eur[step[first]]).any():
                self.cost += closing_eur[closing_eur > 0] @ cp.abs(brought[closing_eur > 0])
        else:
            self.stored = after[previous]
        if is_free.any():
            self.others.append(after[is_free] >= 0)
            self.fit(after[is_free], np.flatnonzero(is_free))
        if problem.rules:
            self._follow(problem.rules, step)
        return self.stored - after

    def _follow(self, rules: Rules, step: np.ndarray) -> None:
        problem, power = self.problem, self.p[self.at]
        lowest, highest, charge, discharge = (each.ravel()[self.at] for each in astuple(rules))
        # Burning must make no room, or it would seem cheaper than what the grid can do with Mvar and taps.
        unburnt_mwh = self.after + problem.step_hours * self.above_tangent()[self.at]
        self.fit(unburnt_mwh)
        outside_mwh = cp.pos(unburnt_mwh - highest) + cp.pos(lowest - self.after)
        beyond_mw = cp.pos(power - discharge) + cp.pos(-power - charge)
        most_eur = problem.typical_price + problem.prices.throughput + problem.prices.spread + problem.dearest_relief
        self.cost += (
            most_eur * problem.weight[step] @ (RANGE_PRICE * outside_mwh / problem.step_hours + POWER_PRICE * beyond_mw)
        )

    def _standby(self, standby: Standby, step: np.ndarray, previous: np.ndarray) -> cp.Expression:
        """What a step needs is what it draws, and what the next step needs. Likewise for headroom."""
        problem, fall_mwh, following = self.problem, cp.Variable(len(step)), np.argsort(previous)
        is_last, closing_eur = problem.is_first[step[following]], problem.closing_eur[step]
        goes_on = ~is_last | (closing_eur > 0)
        priced = np.flatnonzero(is_last & goes_on & np.isfinite(closing_eur))
        self.stored, self.headroom = cp.Variable(len(step), nonneg=True), cp.Variable(len(step), nonneg=True)
        later_mwh = [each.ravel()[self.at] * ~goes_on for each in astuple(standby.later)] if standby.later else (0, 0)
        for needed, signs, later in zip((self.stored, self.headroom), standby.signs, later_mwh, strict=True):
            least = cp.multiply(signs[step], fall_mwh) + cp.multiply(goes_on, needed[following]) + later
            if len(priced):
                brought = cp.Variable(len(priced), nonneg=True)
                least -= spread(priced, len(step)) @ brought
                self.cost += closing_eur[priced] @ brought
            self.others.append(needed >= least)
        self.fit(self.stored + self.headroom)
        # With no course to close, charging too must cost something.
        charged_mwh = cp.pos(-fall_mwh) / problem.step_hours
        is_start = problem.is_first[step] & (closing_eur == 0)
        hours = 1 + BEFORE_HOURS / problem.step_hours * is_start
        self.cost += BEFORE_IN_CELLS * self.cells_eur * is_start @ (self.stored + self.headroom)
        self.cost += problem.weight[step] @ (
            cp.multiply(STANDBY_MERIT * hours, self.stored + self.headroom) + problem.prices.throughput * charged_mwh
        )
        if standby.later and len(first := np.flatnonzero(is_start)):
            # The period before has to work with what this leaves, so each site should leave the same share.
            per_mwh2 = (STANDBY_MERIT * hours * problem.weight[step] / self.each_energy.value.clip(1e-3))[first]
            self.cost += per_mwh2 @ cp.square((self.stored + self.headroom)[first])
        return fall_mwh

    def _reserve(self, reservation: Reservation) -> None:
        for there, needed in zip(self.spare, (reservation.energy_mwh, reservation.headroom_mwh), strict=True):
            if len(places := np.flatnonzero((needed_mwh := needed.ravel()[self.at]) > 0)):
                self.shortfall += cp.sum(cp.pos(needed_mwh[places] - there[places]))

    def _ageing(self, fall_mwh: cp.Expression, step: np.ndarray, cell: np.ndarray) -> None:
        problem, sites = self.problem, np.flatnonzero(self.has_cells)
        cycles, price = problem.study.storage.max_cycles_per_day, problem.prices.throughput
        if not cycles and not price:
            return
        drawn = cp.Variable(fall_mwh.size, nonneg=True)
        self.others.append(drawn >= fall_mwh)
        self.wear = price * problem.weight[step] / problem.step_hours @ drawn
        if cycles and problem.carried:
            self.others.append(drawn <= problem.carried.drawable_mwh.ravel()[self.at])
        elif cycles:
            daily = spread(problem.day_index[step] * len(sites) + cell, problem.days * len(sites))
            limit = daily @ drawn <= cycles * self.energy[np.tile(sites, problem.days)]
            self.within_energy.append((limit, sp.diags_array(cycles / daily.sum(axis=1)) @ daily))

    def ready_for(self, outage: "Batteries") -> list[cp.Constraint]:
        """In the moments that both have, these intact batteries hold what that outage's need."""
        own, theirs = (
            pd.DataFrame({"moment": each.problem.moment[each.step], "bus": each.sites.bus.to_numpy()[each.site]})
            .iloc[each.at]
            .reset_index(drop=True)
            .reset_index()
            for each in (self, outage)
        )
        both = own.merge(theirs, on=["moment", "bus"])
        if both.empty or outage.headroom is None:
            return []
        here, there = both.index_x.to_numpy(), both.index_y.to_numpy()
        energy, room = self.spare
        headroom = outage.headroom[there] <= room[here]
        self.within_energy.append((headroom, spread(here, len(self.at)).T))
        return [energy[here] >= outage.stored[there], headroom]

    def stored_mwh(self) -> np.ndarray:
        """[step and site], once solved."""
        return spread(self.at, self.p.size) @ self.stored.value if len(self.at) else np.zeros(self.p.size)

    def size_values(self) -> np.ndarray:
        """[step and site, 2], once solved: what a MWh and an MVA more would earn.

        A site's first MWh would earn at most each rise in the worth of its energy, which is none before an open period.
        """
        problem = self.problem
        worth = self.storing.dual_value.reshape(problem.steps, -1) / problem.step_hours
        is_open = (problem.is_first & (problem.closing_eur == 0))[:, None]
        before = worth[problem.previous]
        energy = np.where(is_open, worth.clip(0) + (-before).clip(0), (worth - before).clip(0)).ravel()
        energy[self.at] = sum(np.ravel(limit.dual_value) @ eased for limit, eased in self.within_energy)
        rating = self.losses.rating_value(self.converters)
        for limit, places in self.within_rating:
            rating[places] += limit.dual_value[0] if isinstance(limit, cp.SOC) else limit.dual_value
        return np.column_stack([energy, rating])

    def above_tangent(self) -> cp.Expression:
        """How much further the loss is above its tangent than at the start. What is burnt is part of that."""
        # An idle site goes the others' way, or it would take what they give, to lose it.
        start_mw = self.start_mva.real.reshape(self.problem.steps, -1)
        power_mva = self.start_mva + np.where(_is_idle(start_mw), 1e-7 * _sides(start_mw) - start_mw, 0).ravel()
        rating_mva = np.maximum(self.sites.converter_mva.to_numpy()[self.site] + 1e-9, np.abs(power_mva))
        tangent, at_start = self.losses.tangent(power_mva / rating_mva), (power_mva.real, power_mva.imag, rating_mva)
        moves = (now - before for now, before in zip((self.p, self.q, self.each_rating), at_start, strict=True))
        expected = sum(cp.multiply(slope, move) for slope, move in zip(tangent, moves, strict=True) if slope.any())
        return self.converters.priced - self.losses.mw(power_mva, rating_mva) - expected
