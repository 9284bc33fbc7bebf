"""Column generation: a candidate enters the cone program when its reduced cost is negative, and empty sites leave."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.model.batteries import may_store
from ess_pipeline.model.blocks import nodes_of
from ess_pipeline.model.costs import sizes_eur, unit_prices
from ess_pipeline.model.limits import peaks
from ess_pipeline.model.operation import site_table
from ess_pipeline.model.problem import Sizing
from ess_pipeline.solver.admm import Admm, is_stub
from ess_pipeline.solver.reduced_costs import reactive_return, return_bound
from ess_pipeline.solver.step import Step
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.trial import Trial
from ess_pipeline.solver.tuning import TUNING


class NextSites(NamedTuple):
    table: pd.DataFrame
    #: The plan is not final until it has been solved with these.
    need_a_solve: bool
    #: They are the step's own, but for some that were empty.
    are_fewer: bool = False


def same_sites(step: Step, trial: Trial) -> NextSites:
    return NextSites(trial.operation.sites, False)


class ColumnGeneration:
    """Arrays are [node]. A return is earnings per euro of cost, so above 1 the reduced cost is negative.

    There are two kinds of column: a site, and cells at a site that has only a converter.
    """

    def __init__(self, problem: Sizing, goal: Goal) -> None:
        self.problem, self.goal, nodes = problem, goal, problem.network.circuit.nodes
        self.margin = TUNING.rough_entry_margin if goal is Goal.ROUGH else TUNING.entry_margin
        #: The return from which a site enters, and cells. They are raised where a bound on it proved too hopeful.
        self.threshold, self.cell_threshold = np.full((2, nodes), 1 + self.margin)
        #: A margin on all entries. It grows whenever sites leave for being small, since their neighbours would be too.
        self.crowding = 0.0
        #: The cost of the site that was dropped there for being under the least size, else NaN.
        self.dropped_eur = np.full(nodes, np.nan)
        #: A site there has once left for being worth next to nothing. If it returns, it stays.
        self.thinned = np.zeros(nodes, bool)
        self.grid_of = np.zeros(nodes, int)
        for grid in range(len(problem.network.parts)):
            self.grid_of[nodes_of(problem.network, [grid])] = 0 if is_stub(problem.network, grid) else grid
        self.progress = _Progress()

    def next_sites(self, step: Step, trial: Trial) -> NextSites:
        sites = step.operation.sites
        # A rejected step's duals are poor, but with no sites and a broken limit there is nothing else to try.
        if trial.rejected.any() and not (trial.is_violated and sites.empty):
            return same_sites(step, trial)
        zero_mva = self._zero_mva(step.admm)
        least_mva = np.maximum(self.problem.study.storage.min_converter_mva, zero_mva)
        empty = (sites.least_mva == 0) & (sites.converter_mva < zero_mva[sites.node])
        kept = built = sites[~empty]
        if trial.is_nearly_settled or step.admm.closing_rounds:
            self.dropped_eur[sites.node[empty]] = sizes_eur(self.problem.study, sites[empty])
            kept = self._thinned(self._rounded(built, least_mva[built.node]), step)
        if len(kept) < len(built):
            self.crowding = max(2 * self.crowding, TUNING.first_crowding_margin)

        returns, margin = self._returns(step, kept), self._further_margin(step, trial, kept)
        tried = sites.node[empty].to_numpy()
        self.threshold[tried] = np.maximum(self.threshold[tried], returns[tried] + self.margin)
        new = self._entering(returns, margin, kept, zero_mva, least_mva, trial)
        with_cells = self._with_cells(kept, step, margin, zero_mva)
        table = pd.concat([with_cells, self._first_cells(new, with_cells, step)])

        resized = len(kept) < len(built) or not kept.least_mva.equals(built.least_mva)
        more = len(new) > 0 or (with_cells.cells & ~may_store(self.problem, kept)).any()
        return NextSites(table.sort_values("node"), bool(resized or more), empty.any() and self.goal is Goal.EXACT)

    def _zero_mva(self, admm: Admm) -> np.ndarray:
        """The rating that the cone solver cannot tell from none."""
        size_mva = np.array([part.size_mva for part in self.problem.network.parts])
        return TUNING.empty_share * size_mva[np.where(np.isin(self.grid_of, admm.grids), self.grid_of, 0)]

    def _rounded(self, sites: pd.DataFrame, least_mva: np.ndarray) -> pd.DataFrame:
        """Of a grid's sites under the least size, the largest are raised to it, as many as their MVA fill."""
        share = (sites.converter_mva / least_mva)[(sites.least_mva == 0) & (sites.converter_mva < least_mva)]
        by_grid = share.groupby(self.grid_of[sites.node[share.index]])
        raised = by_grid.rank(method="first", ascending=False) <= by_grid.transform("sum")
        leaving = sites.loc[share.index[~raised]]
        self.dropped_eur[leaving.node] = sizes_eur(self.problem.study, leaving)
        floors = np.where(sites.index.isin(share.index), least_mva, sites.least_mva)
        return sites.assign(least_mva=floors).drop(leaving.index)

    def _thinned(self, sites: pd.DataFrame, step: Step) -> pd.DataFrame:
        """Without those that are a sliver of their grid's storage and serve no limit."""
        cost_eur = sizes_eur(self.problem.study, sites)
        sliver = cost_eur < TUNING.sliver_share * cost_eur.groupby(self.grid_of[sites.node]).transform("sum")
        serves_limits = step.relief[sites.node].sum().to_numpy() > TUNING.sliver_relief * cost_eur
        leaving = sliver & ~serves_limits & (sites.least_mva == 0) & ~self.thinned[sites.node]
        self.thinned[sites.node[leaving]] = True
        return sites[~leaving]

    def _returns(self, step: Step, kept: pd.DataFrame) -> np.ndarray:
        """-inf where no site can enter."""
        returns = np.full(len(self.threshold), -np.inf)
        if len(outside := np.setdiff1d(self.problem.candidates.index, kept.node)):
            returns[outside] = return_bound(self.problem, step.values[:, outside], step.loss_price, 1 + self.margin)
        return returns

    def _further_margin(self, step: Step, trial: Trial, kept: pd.DataFrame) -> np.ndarray:
        """On the thresholds, in this iteration."""
        many = np.maximum(self._in_its_grid(kept.node) - TUNING.sites_at_least_margin, 0)
        margin = np.maximum(TUNING.margin_per_site * many, self.crowding)
        margin[nodes_of(self.problem.network, step.admm.grids)] += TUNING.outer_entry_margin
        study = self.problem.study
        empty_site_eur = unit_prices(study)[1] * self._zero_mva(step.admm).min()
        if self.progress.has_ended(trial, sizes_eur(study, step.operation.sites).sum(), empty_site_eur):
            margin += np.inf
        if step.admm.closing_rounds:
            # The prices now serve to close the residual, and say little about a site unless a limit needs it.
            margin += 1 if trial.is_violated else np.inf
        return margin

    def _in_its_grid(self, nodes: pd.Series) -> np.ndarray:
        """How many of `nodes` each node's grid has."""
        return np.bincount(self.grid_of[nodes], minlength=len(self.problem.network.parts))[self.grid_of]

    def _entering(
        self,
        returns: np.ndarray,
        margin: np.ndarray,
        kept: pd.DataFrame,
        zero_mva: np.ndarray,
        least_mva: np.ndarray,
        trial: Trial,
    ) -> pd.DataFrame:
        """A site that was too small returns, rounded up, if a limit needs it or its gain would pay for the rounding."""
        per_mva = unit_prices(self.problem.study)[1]
        was_too_small = self.dropped_eur > per_mva * zero_mva
        pays_for_rounding = (returns.clip(0) - 1) * self.dropped_eur > per_mva * least_mva
        allowed = ~was_too_small | pays_for_rounding | trial.is_violated
        new = self._best_of_each_neighbourhood(returns - self.threshold - margin, allowed, kept)
        rounded_up = was_too_small[new] | (trial.is_violated & np.isfinite(self.dropped_eur[new]))
        return site_table(new, least_mva=least_mva[new] * rounded_up)

    def _best_of_each_neighbourhood(self, gain: np.ndarray, allowed: np.ndarray, kept: pd.DataFrame) -> np.ndarray:
        """Neighbours earn nearly the same, so one of them enters at a time. The best of a grid come first."""
        is_peak = np.zeros(len(gain), bool)
        for part in self.problem.network.parts:
            own = np.where(part.own_nodes, gain[part.nodes], -np.inf)
            is_peak[part.nodes] |= peaks(part, own) & (own > 0)
        best = np.flatnonzero(is_peak & allowed)
        rank = pd.Series(gain[best]).groupby(self.grid_of[best]).rank(method="first", ascending=False).to_numpy()
        room = np.maximum(TUNING.entries_per_grid, self._in_its_grid(kept.node)[best])
        return best[rank <= room][np.argsort(rank[rank <= room], kind="stable")]

    def _with_cells(self, sites: pd.DataFrame, step: Step, margin: np.ndarray, zero_mva: np.ndarray) -> pd.DataFrame:
        """Cells leave where they stay empty, and enter at those few sites of a grid where they return most."""
        problem, nodes, had = self.problem, sites.node.to_numpy(), may_store(self.problem, sites)
        empty = had & (sites.energy_mwh < TUNING.empty_cells_hours * zero_mva[nodes]) & (sites.least_mwh == 0)
        empty &= not problem.study.storage.min_duration_hours
        self.cell_threshold[nodes[empty]] += TUNING.first_crowding_margin
        returns = step.batteries.energy_value[:, sites.index].sum(axis=0) / max(unit_prices(problem.study)[0], 1e-9)
        many = np.maximum(self._in_its_grid(sites.node[had]) - TUNING.few_cells, 0)
        gain = pd.Series(returns - (self.cell_threshold + margin + TUNING.margin_per_cell * many)[nodes], sites.index)
        gain = gain.where(~had & (gain > 0) & (problem.candidates.max_energy_mwh[nodes].to_numpy() > 0))
        entering = gain.groupby(self.grid_of[nodes]).rank(method="first", ascending=False) <= TUNING.entries_per_grid
        return sites.assign(cells=had & ~empty | entering, energy_mwh=sites.energy_mwh * ~empty)

    def _first_cells(self, new: pd.DataFrame, kept: pd.DataFrame, step: Step) -> pd.DataFrame:
        """Once a grid has enough sites with cells, a new site has them only if it cannot pay without."""
        before = self._in_its_grid(kept.node[kept.cells])[new.node] + new.groupby(self.grid_of[new.node]).cumcount()
        pays_alone = reactive_return(self.problem, step.values[:, new.node], step.loss_price) > 1 + self.margin
        return new.assign(cells=(before < TUNING.few_cells) | ~pays_alone)


class _Progress:
    """Whether new sites still gain anything. Column generation is known to tail off."""

    def __init__(self) -> None:
        self.merit_eur, self.idle_solves = np.inf, 0
        #: The penalty that was being paid when the entries ended. A limit that breaks anew opens them again.
        self.ended_at_eur = -np.inf

    def has_ended(self, trial: Trial, storage_eur: float, empty_site_eur: float) -> bool:
        """To be called once for each trial."""
        penalty_eur = trial.merit_eur - trial.record["total_cost_eur"]
        gained_eur, self.merit_eur = self.merit_eur - trial.merit_eur, trial.merit_eur
        noise_eur = max(TUNING.idle_noise * trial.scale_eur, empty_site_eur)
        worthless = abs(gained_eur) <= TUNING.idle_gain * storage_eur + TUNING.idle_relief * penalty_eur + noise_eur
        self.idle_solves = self.idle_solves + 1 if worthless and trial.is_nearly_settled else 0
        if self.idle_solves >= (TUNING.idle_solves if trial.is_violated else 1):
            self.ended_at_eur = max(penalty_eur, self.ended_at_eur)
        return penalty_eur <= 2 * self.ended_at_eur
