"""Column generation: a candidate enters the cone program when its reduced cost is negative, and empty sites leave."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.model.blocks import nodes_of
from ess_pipeline.model.limits import peaks
from ess_pipeline.model.sizes import Sizing, may_store
from ess_pipeline.solver.admm import Admm, is_stub
from ess_pipeline.solver.reduced_costs import Pricing
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.trial import Progress
from ess_pipeline.solver.tuning import TUNING


class NextSites(NamedTuple):
    table: pd.DataFrame
    #: The plan is not final until it has been solved with these.
    need_a_solve: bool


class ColumnGeneration:
    """Arrays are [node]. A return is earnings per euro of cost, so above 1 the reduced cost is negative.

    There are two kinds of column: a site, and cells at a site that has only a converter.
    """

    def __init__(self, sizing: Sizing, goal: Goal, sites: pd.DataFrame, steps: int) -> None:
        """`sites` are the first in play, in problems of so many `steps` in all."""
        self.sizing, self.network, self.candidates = sizing, sizing.network, sizing.candidates
        self.cells_may_go = not (sizing.storage.min_duration_hours or sizing.storage.module)
        self.per_mva, nodes = sizing.prices.per_size[:, 1].sum(), sizing.network.circuit.nodes
        #: The share by which a site must return more than it costs; and under which it is a sliver.
        self.margin = self.sliver_share = sizing.entry_margin
        if goal is Goal.ROUGH:
            self.margin = TUNING.rough_entry_margin
        #: A solve's time, by the sites with cells. It counts only where the cost is an estimate.
        self.slowness_per_cell = steps / TUNING.slow_site_steps * (goal is Goal.FEASIBLE)
        #: The return from which a site enters, and cells. They are raised where a bound on it proved too hopeful.
        self.threshold, self.cell_threshold = np.full((2, nodes), 1 + self.margin)
        #: A margin on all entries. It grows whenever sites leave for being small, since their neighbours would be too.
        self.crowding = 0.0
        #: The cost of the site that was dropped there for being under the least size, else NaN.
        self.dropped_eur = np.full(nodes, np.nan)
        self.grid_of = np.zeros(nodes, int)
        for grid in range(len(self.network.parts)):
            self.grid_of[nodes_of(self.network, [grid])] = 0 if is_stub(self.network, grid) else grid
        #: A site there has once left for being a sliver. If it returns, it stays.
        self.thinned = np.zeros(nodes, bool)
        #: Likewise for its cells. Those that an earlier solve has kept stay too.
        self.cells_thinned = np.isin(np.arange(nodes), sites.node[self._has_few_cells(sites)])
        #: The sites of an earlier solve. With any, the duals count only once the cost has settled, and few more enter.
        self.inherited = np.isin(np.arange(nodes), sites.node[sites.converter_mva > 0])
        self.tailing_off = _TailingOff(sizing.entry_margin)

    def next_sites(self, sites: pd.DataFrame, duals: Pricing, progress: Progress, admm: Admm) -> NextSites:
        """`sites` have the last stage's sizes, and their `cost_eur` over all stages."""
        # A rejected move's duals are poor, but with no sites and a broken limit there is nothing else to try.
        if progress.is_rejected and not (progress.is_violated and sites.empty):
            return NextSites(sites, False)
        zero_mva = self._zero_mva(admm)
        least_mva = np.maximum(self.sizing.bounds.least_mva, zero_mva)
        empty = (sites.least_mva == 0) & (sites.converter_mva < zero_mva[sites.node])
        kept = built = sites[~empty]
        loses_cells = pd.Series(False, kept.index)
        if progress.is_nearly_settled or admm.closing_rounds:
            self.dropped_eur[sites.node[empty]] = sites.cost_eur[empty]
            kept = self._thinned(self._rounded(built, least_mva[built.node]), duals)
            loses_cells = self._has_few_cells(kept) & ~self.cells_thinned[kept.node]
            self.cells_thinned[kept.node[loses_cells]] = True
        if len(kept) < len(built):
            self.crowding = max(2 * self.crowding, TUNING.first_crowding_margin)

        returns, margin = self._returns(duals, kept), self._further_margin(sites, kept, progress, admm)
        tried = sites.node[empty].to_numpy()
        self.threshold[tried] = np.maximum(self.threshold[tried], returns[tried] + self.margin)
        new = self._entering(returns, margin, kept, zero_mva, least_mva, progress.is_violated)
        with_cells = self._with_cells(kept, duals, margin, zero_mva, loses_cells)
        table = pd.concat([with_cells.drop(columns="cost_eur"), self._first_cells(new, with_cells, duals)])
        resized = len(kept) < len(built) or loses_cells.any() or not kept.least_mva.equals(built.least_mva)
        self.tailing_off.follows_a_cut = bool(resized)
        more = len(new) > 0 or (with_cells.cells & ~may_store(self.sizing.storage, kept)).any()
        return NextSites(table.sort_values("node", ignore_index=True), bool(resized or more))

    def _zero_mva(self, admm: Admm) -> np.ndarray:
        """The rating that the cone solver cannot tell from none."""
        size_mva = np.array([part.size_mva for part in self.network.parts])
        return TUNING.empty_share * size_mva[np.where(np.isin(self.grid_of, admm.grids), self.grid_of, 0)]

    def _rounded(self, sites: pd.DataFrame, least_mva: np.ndarray) -> pd.DataFrame:
        """Of a grid's sites under the least size, the largest are raised to it, as many as their MVA fill."""
        share = (sites.converter_mva / least_mva)[(sites.least_mva == 0) & (sites.converter_mva < least_mva)]
        by_grid = share.groupby(self.grid_of[sites.node[share.index]])
        raised = by_grid.rank(method="first", ascending=False) <= by_grid.transform("sum")
        leaving = sites.loc[share.index[~raised]]
        self.dropped_eur[leaving.node] = leaving.cost_eur
        floors = np.where(sites.index.isin(share.index), least_mva, sites.least_mva)
        return sites.assign(least_mva=floors).drop(leaving.index)

    def _thinned(self, sites: pd.DataFrame, duals: Pricing) -> pd.DataFrame:
        """Without the slivers of a grid's storage: those that serve no limit, or are little even together."""
        cost_eur, grid = sites.cost_eur, pd.Series(self.grid_of[sites.node], sites.index)
        most_eur = self.sliver_share * cost_eur.groupby(grid).transform("sum")
        sliver, with_smaller_eur = cost_eur < most_eur, cost_eur.sort_values().groupby(grid).cumsum().sort_index()
        serves_limits = duals.relief[sites.bus].sum().to_numpy() > TUNING.sliver_relief * cost_eur
        serves_limits &= (with_smaller_eur > TUNING.slivers_together * most_eur) | self.inherited[sites.node]
        leaving = sliver & ~serves_limits & (sites.least_mva == 0) & ~self.thinned[sites.node]
        self.thinned[sites.node[leaving]] = True
        return sites[~leaving]

    def _has_few_cells(self, sites: pd.DataFrame) -> pd.Series:
        most_mwh = TUNING.few_cells_share * sites.energy_mwh.groupby(self.grid_of[sites.node]).transform("sum")
        return (sites.energy_mwh > 0) & (sites.energy_mwh < most_mwh) & self.cells_may_go

    def _returns(self, duals: Pricing, kept: pd.DataFrame) -> np.ndarray:
        """-inf where no site can enter."""
        returns = np.full(len(self.threshold), -np.inf)
        if len(outside := np.setdiff1d(self.candidates.index, kept.node)):
            returns[outside] = duals.return_bound(outside, 1 + self.margin)
        return returns

    def _further_margin(self, sites: pd.DataFrame, kept: pd.DataFrame, progress: Progress, admm: Admm) -> np.ndarray:
        """On the thresholds, in this iteration."""
        many = np.maximum(self._in_its_grid(kept.node) - TUNING.sites_at_least_margin, 0)
        margin = np.maximum(TUNING.margin_per_site * many, self.crowding)
        margin += (self.slowness_per_cell * kept.cells.sum()) ** 3 * (not progress.is_violated)
        margin[nodes_of(self.network, admm.grids)] += TUNING.outer_entry_margin
        if self.tailing_off.has_ended(progress, sites.cost_eur.sum(), self.per_mva * self._zero_mva(admm).min()):
            margin += np.inf
        if self.inherited.any() and not (progress.is_nearly_settled or progress.is_violated or admm.grids):
            margin += np.inf
        if admm.closing_rounds:
            # The prices now serve to close the residual, and say little about a site unless a limit needs it.
            margin += 1 if progress.is_violated else np.inf
        return margin

    def _entries(self, sites: pd.DataFrame) -> int:
        """So many may enter a grid at once while the limits hold: one, from half of `slow_site_steps` on."""
        return math.ceil(1 / max(2 * self.slowness_per_cell * sites.cells.sum(), 1 / TUNING.entries_per_grid))

    def _in_its_grid(self, nodes: pd.Series) -> np.ndarray:
        """How many of `nodes` each node's grid has."""
        return np.bincount(self.grid_of[nodes], minlength=len(self.network.parts))[self.grid_of]

    def _entering(
        self,
        returns: np.ndarray,
        margin: np.ndarray,
        kept: pd.DataFrame,
        zero_mva: np.ndarray,
        least_mva: np.ndarray,
        is_violated: bool,
    ) -> pd.DataFrame:
        """A site that was too small returns, rounded up, if a limit needs it or its gain would pay for the rounding."""
        per_mva = self.per_mva
        was_too_small = self.dropped_eur > per_mva * zero_mva
        pays_for_rounding = (returns.clip(0) - 1) * self.dropped_eur > per_mva * least_mva
        allowed = ~was_too_small | pays_for_rounding | is_violated
        may_double = is_violated or not self.inherited.any()
        least = TUNING.entries_per_grid if is_violated else self._entries(kept)
        room = np.maximum(least, self._in_its_grid(kept.node) * may_double)
        new = self._best_of_each_neighbourhood(returns - self.threshold - margin, allowed, room)
        rounded_up = was_too_small[new] | (is_violated & np.isfinite(self.dropped_eur[new]))
        return self.sizing.new_sites(new).assign(least_mva=least_mva[new] * rounded_up)

    def _best_of_each_neighbourhood(self, gain: np.ndarray, allowed: np.ndarray, room: np.ndarray) -> np.ndarray:
        """Neighbours earn nearly the same, so one of them enters at a time. The best of a grid fill its `room`."""
        is_peak = np.zeros(len(gain), bool)
        for part in self.network.parts:
            own = np.where(part.own_nodes, gain[part.nodes], -np.inf)
            is_peak[part.nodes] |= peaks(part, own) & (own > 0)
        best = np.flatnonzero(is_peak & allowed)
        rank = pd.Series(gain[best]).groupby(self.grid_of[best]).rank(method="first", ascending=False).to_numpy()
        fits = rank <= room[best]
        return best[fits][np.argsort(rank[fits], kind="stable")]

    def _with_cells(
        self, sites: pd.DataFrame, duals: Pricing, margin: np.ndarray, zero_mva: np.ndarray, leaving: pd.Series
    ) -> pd.DataFrame:
        """Cells go where they are `leaving` or stay empty, and enter at the few sites of a grid that return most."""
        nodes, had = sites.node.to_numpy(), may_store(self.sizing.storage, sites)
        empty = leaving | had & (sites.energy_mwh < TUNING.empty_cells_hours * zero_mva[nodes]) & self.cells_may_go
        self.cell_threshold[nodes[empty]] += TUNING.first_crowding_margin
        returns = duals.energy_return()[sites.index]
        many = np.maximum(self._in_its_grid(sites.node[had]) - TUNING.few_cells, 0)
        gain = pd.Series(returns - (self.cell_threshold + margin + TUNING.margin_per_cell * many)[nodes], sites.index)
        gain = gain.where(~had & (gain > 0) & (self.candidates.max_energy_mwh[nodes].to_numpy() > 0))
        entering = gain.groupby(self.grid_of[nodes]).rank(method="first", ascending=False) <= self._entries(sites)
        return sites.assign(cells=had & ~empty | entering, energy_mwh=sites.energy_mwh * ~empty)

    def _first_cells(self, new: pd.DataFrame, kept: pd.DataFrame, duals: Pricing) -> pd.DataFrame:
        """Once a grid has enough sites with cells, a new site has them only if it cannot pay without."""
        before = self._in_its_grid(kept.node[kept.cells])[new.node] + new.groupby(self.grid_of[new.node]).cumcount()
        pays_alone = duals.reactive_return(new.node.to_numpy()) > 1 + self.margin
        return new.assign(cells=(before < TUNING.few_cells) | ~pays_alone | bool(self.sizing.storage.module))


class _TailingOff:
    """Whether new sites still gain anything. Column generation is known to tail off."""

    def __init__(self, dear_share: float) -> None:
        """A move that costs that share of the storage more, as pinning the taps can, opens the entries again."""
        self.dear_share = dear_share
        self.merit_eur, self.idle_solves = np.inf, 0
        #: The penalty that was being paid when the entries ended. A limit that breaks anew opens them again.
        self.ended_at_eur = -np.inf
        #: Sites or cells have just been cut. If that costs anything, the entries open again too.
        self.follows_a_cut = False

    def has_ended(self, progress: Progress, storage_eur: float, empty_site_eur: float) -> bool:
        """To be called once for each move."""
        penalty_eur = progress.penalty_eur
        gained_eur, self.merit_eur = self.merit_eur - progress.merit_eur, progress.merit_eur
        noise_eur = max(TUNING.idle_noise * progress.scale_eur, empty_site_eur)
        worthless = abs(gained_eur) <= TUNING.idle_gain * storage_eur + TUNING.idle_relief * penalty_eur + noise_eur
        self.idle_solves = (
            self.idle_solves + 1 if worthless and progress.is_nearly_settled else min(self.idle_solves, 0)
        )
        is_dear = self.ended_at_eur >= 0 and -gained_eur > self.dear_share * storage_eur
        if (is_dear or self.follows_a_cut) and gained_eur < 0 and not worthless:
            # They stay open for the first move whose duals count.
            self.ended_at_eur, self.idle_solves = -np.inf, -1
        if self.idle_solves >= (TUNING.idle_solves if progress.is_violated else 1):
            self.ended_at_eur = max(penalty_eur, self.ended_at_eur)
        return penalty_eur <= 2 * self.ended_at_eur
