"""Bringing candidates into the cone program when the duals say that they pay, and dropping those left empty."""

import numpy as np
import pandas as pd

from ess_pipeline.planning.convex import Step
from ess_pipeline.planning.limits import peaks
from ess_pipeline.planning.pricing import payback_bound
from ess_pipeline.planning.problem import Problem, site_table

#: A candidate stays out unless it returns this much more than it costs. By duality, leaving all such out loses at
#: most this share of the storage cost.
MARGIN = 0.005
#: A rating under this share of the largest is the solver's zero.
EMPTY = 1e-3
ENTRIES_PER_GRID = 4


class Siting:
    def __init__(self, problem: Problem, nodes: np.ndarray) -> None:
        self.problem, self.nodes = problem, nodes
        #: [node]: the bound under which a candidate stays out. It is raised where the bound proved too hopeful.
        self.bar = np.full(problem.network.circuit.nodes, 1 + MARGIN)

    def next_sites(self, step: Step) -> tuple[pd.DataFrame, bool]:
        """The sites for the next solve, and whether any is new."""
        sites, network = step.operation.sites, self.problem.network
        floor_mva = EMPTY * max(sites.converter_mva.to_numpy().max(initial=0), 0.01 * network.parts[0].size_mva)
        empty = (sites.converter_mva < min(floor_mva, 0.01)) & (sites.least_mva == 0)
        kept = sites[~empty]
        outside = np.setdiff1d(self.nodes, kept.node)
        bound = np.full(len(self.bar), -np.inf)
        if len(outside):
            bound[outside] = payback_bound(self.problem, step.values[:, outside], step.loss_price)
        tried = sites.node[empty].to_numpy()
        self.bar[tried] = np.maximum(self.bar[tried], bound[tried] + MARGIN)

        # Neighbours earn nearly the same, so only the best of each neighbourhood enters.
        gain, new = bound - self.bar, []
        for part in network.parts:
            own = np.where(part.own_nodes, gain[part.nodes], -np.inf)
            best = np.flatnonzero(peaks(part, own) & (own > 0))
            room = max(ENTRIES_PER_GRID, kept.node.isin(part.nodes).sum())
            new += part.nodes[best[np.argsort(-own[best], kind="stable")][:room]].tolist()
        return pd.concat([kept, site_table(new)]).sort_values("node"), bool(new)
