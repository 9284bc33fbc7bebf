"""Why here? What the duals of the last cone program say about each site and each candidate."""

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.model.costs import loss_factor, sizes_eur
from ess_pipeline.model.problem import Sizing
from ess_pipeline.solver.reduced_costs import best_hour, return_bound
from ess_pipeline.solver.step import Step

#: Days and limits that earn less than this share are not named.
WORTH_NAMING = 0.05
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
    """By site: a sentence each on its `energy` and its `converter`.

    At the optimum a site earns its cost. The duals split those earnings by day, and by the limit that it relieves.
    """
    sites, batteries = step.operation.sites, step.batteries
    if sites.empty:
        return pd.DataFrame(columns=["energy", "converter"])
    values, relief = step.values[:, sites.node], _relief(problem, step)
    friction = loss_factor(problem.study) * (step.loss_price[:, None] + batteries.stored_value)
    on_converter = best_hour(values.real - batteries.stored_value, values.imag, friction)[0]
    rows = []
    for at, site in enumerate(sites.itertuples()):
        paid = _paid_by(relief[site.node].clip(0, 1))
        energy, converter = (
            _days(pd.Series(each[:, at]).groupby(problem.day).sum())
            for each in (batteries.capacity_value, on_converter)
        )
        rounded = site.least_mva > 0 and site.converter_mva < 1.01 * site.least_mva
        rows.append(
            {
                "energy": f"The energy is set by {energy}. {paid}"
                if site.energy_mwh > 1e-3
                else f"It stores next to nothing. {paid}",
                "converter": "The converter is rounded up to the minimum size."
                if rounded
                else f"The converter is set by {converter}.",
            }
        )
    return pd.DataFrame(rows)


def binding_limits(problem: Sizing, step: Step) -> list[str]:
    """The kinds of limit that set the size of some site."""
    relief = _relief(problem, step)
    return sorted(
        {name.removeprefix("the ").partition(" limit of ")[0] for name in relief.index[(relief > BINDING).any(axis=1)]}
    )


def _relief(problem: Sizing, step: Step) -> pd.DataFrame:
    """[limit and element, node]: the share of its cost that a site earns by relieving it."""
    sites = step.operation.sites
    return step.relief[sites.node] / (sizes_eur(problem.study, sites) + 1e-9).to_numpy()


def _paid_by(relief: pd.Series) -> str:
    if limits := _largest(relief, 1.0):
        return f"Of its cost, it earns this share by relieving {limits}."
    if len(binding := relief[relief > BINDING].sort_values(ascending=False)):
        return f"It also relieves {some(binding.index, 3)}, though reserve and losses pay for nearly all of it."
    return "No limit of its grid sets it: it pays through reserve, losses, the plants' limits or the grid above."


def _largest(earnings: pd.Series, total: float) -> str:
    shares = (earnings / total).sort_values(ascending=False)
    return some((f"{name} ({100 * share:.0f} %)" for name, share in shares[shares >= WORTH_NAMING].items()), 4)


def _days(earnings: pd.Series) -> str:
    return _largest(earnings, max(earnings.sum(), 1e-9)) or "many days alike"
