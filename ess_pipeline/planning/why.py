"""Why here? What the duals of the last cone program say about each site and each candidate."""

import numpy as np
import pandas as pd

from ess_pipeline.model.costs import sizes_eur
from ess_pipeline.model.operation import has_cells
from ess_pipeline.model.problem import Sizing
from ess_pipeline.solver.reduced_costs import return_bound
from ess_pipeline.solver.step import Step

#: A limit that earns this share binds. Where reserve nearly pays for a battery, that little can still set its size.
BINDING = 2e-4


def price_fall(problem: Sizing, step: Step) -> pd.Series:
    """By candidate node: the share by which the battery prices there must fall before one pays."""
    nodes = problem.candidates.index
    if nodes.empty:
        return pd.Series(dtype=float)
    fall = pd.Series(1 - return_bound(problem, step.values[:, nodes], step.loss_price), nodes).clip(0, 1)
    return fall.mask(nodes.isin(step.operation.sites.node), 0.0)


def what_sets_sizes(problem: Sizing, step: Step) -> pd.DataFrame:
    """By site: its `node`; the `limit` that it relieves most, or ""; the `date` on which its size counts most; and
    a sentence each on what sets its `energy` and its `converter`.

    At the optimum a site earns its cost. The duals split those earnings by day, and by the limit that it relieves.
    """
    operation, relief, rows = step.operation, _relief(problem, step), []
    values = np.dstack([step.batteries.energy_value, step.batteries.converter_value]) / problem.weight[:, None, None]
    for at, site in enumerate(operation.sites.itertuples()):
        daily = pd.DataFrame(values[:, at]).groupby(problem.day).sum()
        (energy_day, converter_day), shares = daily.idxmax(), relief[site.node]
        limit = shares.idxmax() if shares.max() > BINDING else ""
        rows.append(
            {
                "node": site.node,
                "limit": limit,
                "date": energy_day if has_cells(site.energy_mwh, site.converter_mva) else converter_day,
                "energy": f"Its energy counts most on {energy_day}" + f", and it relieves {limit}" * bool(limit) + ".",
                "converter": f"Its converter counts most on {converter_day}.",
            }
        )
    return pd.DataFrame(rows, columns=["node", "limit", "date", "energy", "converter"])


def _relief(problem: Sizing, step: Step) -> pd.DataFrame:
    """[limit and element, node]: the share of its cost that a site earns by relieving it."""
    sites = step.operation.sites
    return step.relief[sites.node] / (sizes_eur(problem.study, sites) + 1e-9).to_numpy()
