"""Which sites are in the cone program: candidates enter when the duals say that they pay, and dust leaves."""

import numpy as np
import pandas as pd

from ess_pipeline.planning.blocks import nodes_of
from ess_pipeline.planning.costs import unit_prices
from ess_pipeline.planning.limits import peaks
from ess_pipeline.planning.pricing import payback_bound
from ess_pipeline.planning.problem import Problem, site_table
from ess_pipeline.planning.step import Step
from ess_pipeline.planning.trial import Trial

#: A candidate stays out unless it returns this much more than it costs. By duality, leaving all such out loses at
#: most this share of the storage cost.
MARGIN = 0.01
#: The same for a rough solve, which is only a start. A solve's time grows steeply with its sites, so it takes few.
ROUGH_MARGIN = 0.2
#: Added in an outer grid, whose prices are less exact.
OUTER_MARGIN = 0.04
#: A rating under this share of its block's size is the solver's zero.
EMPTY = 2e-5
ENTRIES_PER_GRID = 4
#: Where many buses are alike, the duals can call in one after another for ever. Candidates stop entering once this
#: many solves in a row (half as many while limits break) have each gained under these shares of the storage cost
#: and of the penalty for broken limits.
IDLE_SOLVES, IDLE_GAIN, IDLE_RELIEF = 4, 2e-4, 0.003


class Siting:
    def __init__(self, problem: Problem, nodes: np.ndarray, rough: bool) -> None:
        self.problem, self.nodes, self.margin = problem, nodes, ROUGH_MARGIN if rough else MARGIN
        self.rough, count = rough, problem.network.circuit.nodes
        #: [node]: the bound under which a candidate stays out. It is raised where the bound proved too hopeful.
        self.bar = np.full(count, 1 + self.margin)
        #: [node]: the cost of the site that was dropped there for being too small, else NaN.
        self.dropped_eur = np.full(count, np.nan)
        #: The last solve's merit, the idle solves in a row, and the penalty at which the entries were closed.
        self.merit_eur, self.idle_solves, self.closed_at_eur = np.inf, 0, -np.inf

    def next_sites(self, step: Step, trial: Trial, nearly_settled: bool) -> tuple[pd.DataFrame, bool]:
        """The sites for the next solve, and whether the plan must be solved again for them."""
        sites, (per_mwh, per_mva, _) = step.operation.sites, unit_prices(self.problem.study)
        network, exchange = self.problem.network, step.exchange
        empty_mva, bar = np.full(len(self.bar), EMPTY * network.parts[0].size_mva), np.zeros(len(self.bar))
        for grid in exchange.grids:
            own = nodes_of(network, [grid])
            empty_mva[own], bar[own] = EMPTY * network.parts[grid].size_mva, OUTER_MARGIN
        violated = bool(trial.violation_mw.any())
        if self._is_idle(trial, per_mwh * sites.energy_mwh.sum() + per_mva * sites.converter_mva.sum(), nearly_settled):
            bar += np.inf
        if exchange.closing:
            # The prices now serve to close the gap, and say little about a site unless a limit needs it.
            bar += 1 if violated else np.inf
        least_mva, free = np.maximum(self.problem.study.storage.min_converter_mva, empty_mva), sites.least_mva == 0
        empty = free & (sites.converter_mva < empty_mva[sites.node])
        dust = free & ~empty & (sites.converter_mva < least_mva[sites.node]) & (nearly_settled or exchange.closing > 0)
        kept = sites[~empty & ~dust]
        bound = np.full(len(self.bar), -np.inf)
        if len(outside := np.setdiff1d(self.nodes, kept.node)):
            bound[outside] = payback_bound(self.problem, step.values[:, outside], step.loss_price, 1 + self.margin)
        tried = sites.node[empty].to_numpy()
        self.bar[tried] = np.maximum(self.bar[tried], bound[tried] + self.margin)
        gone = sites[dust | (empty & nearly_settled)]
        self.dropped_eur[gone.node] = per_mwh * gone.energy_mwh + per_mva * gone.converter_mva
        was_dust = self.dropped_eur > per_mva * empty_mva

        # A dropped site returns, rounded up, if a limit needs it or if its gain would pay for the rounding.
        needed = violated | ((bound.clip(0) - 1) * self.dropped_eur > per_mva * least_mva)
        new = self._best_of_each_neighbourhood(bound - self.bar - bar, ~was_dust | needed, kept)
        rounded = was_dust[new] | (violated & np.isfinite(self.dropped_eur[new]))
        entering = site_table(new, least_mva=least_mva[new] * rounded)
        return pd.concat([kept, entering]).sort_values("node"), bool(
            len(new) or dust.any() or (empty.any() and not self.rough)
        )

    def _is_idle(self, trial: Trial, storage_eur: float, nearly_settled: bool) -> bool:
        """Whether new sites have stopped gaining anything. A limit that breaks anew opens the entries again."""
        penalty_eur = trial.merit_eur - trial.record["total_cost_eur"]
        gained_eur, self.merit_eur = self.merit_eur - trial.merit_eur, trial.merit_eur
        worthless = nearly_settled and abs(gained_eur) <= IDLE_GAIN * storage_eur + IDLE_RELIEF * penalty_eur
        self.idle_solves = self.idle_solves + (2 if penalty_eur else 1) if worthless else 0
        if self.idle_solves >= IDLE_SOLVES:
            self.closed_at_eur = max(penalty_eur, self.closed_at_eur)
        return penalty_eur <= 2 * self.closed_at_eur

    def _best_of_each_neighbourhood(self, gain: np.ndarray, allowed: np.ndarray, kept: pd.DataFrame) -> np.ndarray:
        """Neighbours earn nearly the same, so one of them enters at a time."""
        new = []
        for part in self.problem.network.parts:
            own = np.where(part.own_nodes, gain[part.nodes], -np.inf)
            best = np.flatnonzero(peaks(part, own) & (own > 0) & allowed[part.nodes])
            room = max(ENTRIES_PER_GRID, kept.node.isin(part.nodes).sum())
            new.append(part.nodes[best[np.argsort(-own[best], kind="stable")][:room]])
        return np.concatenate(new)
