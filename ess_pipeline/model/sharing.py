"""Groups of days on different networks, which share the batteries' sizes."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd

from ess_pipeline.model.batteries import Batteries
from ess_pipeline.model.costs import unit_prices
from ess_pipeline.model.operation import SIZES, site_table
from ess_pipeline.model.problem import Sizing


@dataclass(frozen=True)
class SiteMap:
    """Where the shared sites are in one group's network. There, some may be cut off and some at one node."""

    #: The shared sites, and the group's own, with the sizes of all that each stands for.
    shared: pd.DataFrame
    own: pd.DataFrame
    #: [own site, shared site]
    member: np.ndarray

    def spread(self, values: np.ndarray, size: str) -> np.ndarray:
        """From [..., own site] to [..., shared site], in proportion to that size."""
        weights = self.member * (self.shared[size].to_numpy() + 1e-12)
        return values @ (weights / weights.sum(axis=1, keepdims=True))


def site_map(shared: pd.DataFrame, node_of: pd.Series) -> SiteMap:
    """`node_of` has the group's node for each node of the shared network that is live in it."""
    there = shared.node.map(node_of).to_numpy(float)
    nodes = np.unique(there[np.isfinite(there)])
    member = 1.0 * (nodes[:, None] == there)
    return SiteMap(shared, site_table(nodes, *(member @ shared[SIZES].to_numpy(float)).T), member)


class SharedSizes:
    """Each group sizes batteries of its own, next to free. What is built must be at least as large for every group."""

    def __init__(self, problem: Sizing, nodes: pd.Series, groups: list[tuple[SiteMap, Batteries]]) -> None:
        """`problem` has the prices and the candidates, and as `held` what is built already."""
        self.sizes = cp.Variable((len(nodes), 2), nonneg=True)
        self.cost = cp.sum(self.sizes @ np.array(unit_prices(problem.study)[:2]))
        caps = problem.candidates.loc[nodes, [f"max_{size}" for size in SIZES]].to_numpy()
        self.constraints = [self.sizes[np.isfinite(caps)] <= caps[np.isfinite(caps)]] if np.isfinite(caps).any() else []
        if problem.held:
            least = problem.held.sites.set_index("node")[SIZES].reindex(nodes, fill_value=0.0).to_numpy()
            self.constraints.append(self.sizes >= np.minimum(least, caps))
        for sites, batteries in groups:
            built = sites.member @ self.sizes
            self.constraints += [batteries.energy <= built[:, 0], batteries.rating <= built[:, 1]]
