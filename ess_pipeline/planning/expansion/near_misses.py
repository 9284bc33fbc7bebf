"""The projects that were not built, and the price at which each would be."""

import numpy as np
import pandas as pd

from ess_pipeline.planning.expansion.estimate import Portfolio
from ess_pipeline.planning.expansion.search import Search

#: A circuit or unit of the two prices is listed if it would be built at this share of its price. The planner's own
#: projects always are.
NEAR = 0.5
COLUMNS = ["name", "investment_eur", "chosen_below_eur", "along_with", "basis"]


def near_misses(
    search: Search | None, best: Portfolio, extra_eur: dict[Portfolio, float], wires_extra_eur: dict[Portfolio, float]
) -> pd.DataFrame:
    """By project, the nearest first. `extra_eur` is what some portfolios cost more than the best, over the year.
    Others were planned only without storage, so they cost at most `wires_extra_eur` more.

    A portfolio that builds more than the best wins once those additions are cheaper by what it costs more. Their prices
    are taken to fall by one share, and the others' to stay. Where no such portfolio was planned, the duals estimate it.
    """
    own = search and search.seen.get(best)
    if not (search and own) or own.rank.stages_without_plan:
        return pd.DataFrame(columns=COLUMNS)
    projects, price_eur = search.projects, np.maximum(search.cost_eur, 1e-9)
    share, is_planned = search.gains_eur(own, "impedance_eur") / price_eur * search.repeats, np.zeros(len(best), bool)
    partners = [""] * len(best)
    for tried in (each for each in search.tried if each.rank[:-1] <= own.rank[:-1]):
        more = (np.array(tried.portfolio) - best).clip(0)
        if not more.any():
            continue
        estimated_eur = min(tried.total_eur - own.total_eur, wires_extra_eur.get(tried.portfolio, np.inf))
        extra = extra_eur.get(tried.portfolio, estimated_eur)
        paid = 1 - max(extra, 0) / (more @ price_eur)
        for at in np.flatnonzero(more):
            is_alone = more.sum() == 1
            if paid > share[at] or (is_alone and not is_planned[at]):
                share[at], is_planned[at] = paid, True
                partners[at] = "; ".join(projects[other].name for other in np.flatnonzero(more) if other != at)
    for at in np.flatnonzero(~search.repeats & ~is_planned):
        # Where its own portfolio has a plan that breaks limits, no price would do. Without any plan, nothing is known.
        share[at] = 0 if search.seen.get(search.toggled(own, at)) else np.nan
    table = pd.DataFrame(
        {
            "name": [each.name for each in projects],
            "investment_eur": [each.investment_eur for each in projects],
            "share": share.clip(0, 1),
            "along_with": partners,
            "basis": np.where(is_planned | ~search.repeats, "planned", "estimated"),
        }
    )
    table = table[np.where(search.repeats, share >= NEAR, np.array(best) == 0)]
    table = table.assign(chosen_below_eur=table.share * table.investment_eur)
    return table.sort_values("share", ascending=False, kind="stable")[COLUMNS].reset_index(drop=True)
