"""Column generation: a candidate enters the cone program when its reduced cost is negative, and empty sites leave."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ess_pipeline.model.blocks import nodes_of
from ess_pipeline.model.costs import sizes_eur, unit_prices
from ess_pipeline.model.limits import peaks
from ess_pipeline.model.operation import site_table
from ess_pipeline.model.problem import Sizing
from ess_pipeline.solver.admm import Admm
from ess_pipeline.solver.reduced_costs import return_bound
from ess_pipeline.solver.step import Step
from ess_pipeline.solver.stopping import Goal
from ess_pipeline.solver.trial import Trial
from ess_pipeline.solver.tuning import TUNING


class NextSites(NamedTuple):
    table: pd.DataFrame
    #: The plan is not final until it has been solved with these.
    need_a_solve: bool


def same_sites(step: Step, trial: Trial) -> NextSites:
    return NextSites(trial.operation.sites, False)


class ColumnGeneration:
    """Arrays are [node]. A return is earnings per euro of cost, so above 1 the reduced cost is negative."""

    def __init__(self, problem: Sizing, goal: Goal) -> None:
        self.problem, self.goal, nodes = problem, goal, problem.network.circuit.nodes
        self.margin = TUNING.rough_entry_margin if goal is Goal.ROUGH else TUNING.entry_margin
        #: The return from which a candidate enters. It is raised where the bound on the return proved too hopeful.
        self.threshold = np.full(nodes, 1 + self.margin)
        #: The cost of the site that was dropped there for being too small, else NaN.
        self.dropped_eur = np.full(nodes, np.nan)
        self.progress = _Progress()

    def next_sites(self, step: Step, trial: Trial) -> NextSites:
        sites = step.operation.sites
        # A rejected step's duals are poor, but with no sites and a broken limit there is nothing else to try.
        if trial.rejected.any() and not (trial.is_violated and sites.empty):
            return same_sites(step, trial)
        zero_mva = self._zero_mva(step.admm)
        least_mva = np.maximum(self.problem.study.storage.min_converter_mva, zero_mva)
        free, may_drop = sites.least_mva == 0, trial.is_nearly_settled or step.admm.closing_rounds > 0
        empty = free & (sites.converter_mva < zero_mva[sites.node])
        too_small = free & ~empty & (sites.converter_mva < least_mva[sites.node]) & may_drop
        kept = sites[~empty & ~too_small]

        returns = self._returns(step, kept)
        tried = sites.node[empty].to_numpy()
        self.threshold[tried] = np.maximum(self.threshold[tried], returns[tried] + self.margin)
        dropped = sites[too_small | (empty & trial.is_nearly_settled)]
        self.dropped_eur[dropped.node] = sizes_eur(self.problem.study, dropped)

        entering = self._entering(returns, self._further_margin(step, trial), kept, zero_mva, least_mva, trial)
        need_a_solve = len(entering) > 0 or too_small.any() or (empty.any() and self.goal is Goal.EXACT)
        return NextSites(pd.concat([kept, entering]).sort_values("node"), bool(need_a_solve))

    def _zero_mva(self, admm: Admm) -> np.ndarray:
        """The rating that the cone solver cannot tell from none."""
        network = self.problem.network
        size_mva = np.full(network.circuit.nodes, network.parts[0].size_mva)
        for grid in admm.grids:
            size_mva[nodes_of(network, [grid])] = network.parts[grid].size_mva
        return TUNING.empty_share * size_mva

    def _returns(self, step: Step, kept: pd.DataFrame) -> np.ndarray:
        """-inf where no site can enter."""
        returns = np.full(len(self.threshold), -np.inf)
        if len(outside := np.setdiff1d(self.problem.candidates.index, kept.node)):
            returns[outside] = return_bound(self.problem, step.values[:, outside], step.loss_price, 1 + self.margin)
        return returns

    def _further_margin(self, step: Step, trial: Trial) -> np.ndarray:
        """On the thresholds, in this iteration."""
        margin = np.zeros(len(self.threshold))
        margin[nodes_of(self.problem.network, step.admm.grids)] = TUNING.outer_entry_margin
        if self.progress.has_ended(trial, sizes_eur(self.problem.study, step.operation.sites).sum()):
            margin += np.inf
        if step.admm.closing_rounds:
            # The prices now serve to close the residual, and say little about a site unless a limit needs it.
            margin += 1 if trial.is_violated else np.inf
        return margin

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
        """Neighbours earn nearly the same, so one of them enters at a time."""
        new = []
        for part in self.problem.network.parts:
            own = np.where(part.own_nodes, gain[part.nodes], -np.inf)
            best = np.flatnonzero(peaks(part, own) & (own > 0) & allowed[part.nodes])
            room = max(TUNING.entries_per_grid, kept.node.isin(part.nodes).sum())
            new.append(part.nodes[best[np.argsort(-own[best], kind="stable")][:room]])
        return np.concatenate(new)


class _Progress:
    """Whether new sites still gain anything. Column generation is known to tail off."""

    def __init__(self) -> None:
        self.merit_eur, self.idle_solves = np.inf, 0
        #: The penalty that was being paid when the entries ended. A limit that breaks anew opens them again.
        self.ended_at_eur = -np.inf

    def has_ended(self, trial: Trial, storage_eur: float) -> bool:
        """To be called once for each trial."""
        penalty_eur = trial.merit_eur - trial.record["total_cost_eur"]
        gained_eur, self.merit_eur = self.merit_eur - trial.merit_eur, trial.merit_eur
        noise_eur = TUNING.idle_noise * trial.scale_eur
        worthless = abs(gained_eur) <= TUNING.idle_gain * storage_eur + TUNING.idle_relief * penalty_eur + noise_eur
        if worthless and trial.is_nearly_settled:
            self.idle_solves += 2 if penalty_eur else 1
        else:
            self.idle_solves = 0
        if self.idle_solves >= TUNING.idle_solves:
            self.ended_at_eur = max(penalty_eur, self.ended_at_eur)
        return penalty_eur <= 2 * self.ended_at_eur
