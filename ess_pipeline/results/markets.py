"""Who gets what: each site's revenue and what the limits cost it, and the best plan without the markets."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ess_pipeline.model.markets import offered_mw, revenues_eur
from ess_pipeline.model.operation import RESERVE_SHARE, SIZES
from ess_pipeline.planning.price_taker import unhindered
from ess_pipeline.planning.verified import OPTIMAL
from ess_pipeline.processes import in_parallel
from ess_pipeline.results.operated import Operated
from ess_pipeline.results.summary import money
from ess_pipeline.study.markets import PRODUCTS

if TYPE_CHECKING:
    from ess_pipeline.results.outcome import Outcome

PRICE_TAKER = "The revenue is that of past prices, known in advance, on which the batteries have no effect."


def price_columns(operated: Operated) -> dict[str, np.ndarray]:
    """For `balance.parquet`."""
    if not (markets := operated.problem.prices.markets):
        return {}
    capacity = {f"{name}_eur_per_mw": price for name, price in zip(PRODUCTS, markets.capacity.T, strict=True)}
    return {"energy_eur_per_mwh": markets.energy, **capacity}


def bid_columns(operated: Operated) -> dict[str, np.ndarray]:
    """For `storage.parquet`."""
    if not (markets := operated.problem.prices.markets):
        return {}
    offers = offered_mw(markets, operated.operation).swapaxes(0, 1)
    by_product = {f"{name}_mw": mw.ravel() for name, mw in zip(PRODUCTS, offers, strict=True)}
    return {"traded_mw": operated.operation.traded_mw.ravel(), **by_product}


def site_revenues(year: Operated, threads: int) -> pd.DataFrame:
    """For `sizes.csv`. What is lost is against the same battery, less its reserve share, with no grid in its way."""
    problem, sites = year.problem, year.operation.sites
    if not problem.prices.markets:
        return sites[[]]
    kept = sites[SIZES] * sites[RESERVE_SHARE].fillna(0).to_numpy()
    trading = sites.assign(**(sites[SIZES] - kept))
    with_cells = np.flatnonzero(trading.energy_mwh > 1e-3)
    free = in_parallel(unhindered, [(problem, trading.iloc[[at]]) for at in with_cells], threads)
    trading_eur, capacity_eur = year.hours_per_year @ revenues_eur(problem, year.operation)
    free_eur = np.zeros(len(sites))
    free_eur[with_cells] = [(year.hours_per_year @ revenues_eur(problem, each)).sum() for each in free]
    return kept.set_axis(["reserve_mwh", "reserve_mva"], axis=1).assign(
        trading_revenue_eur_per_year=trading_eur,
        capacity_revenue_eur_per_year=capacity_eur,
        revenue_lost_to_limits_eur_per_year=(free_eur - trading_eur - capacity_eur).clip(0),
    )


def without_markets(outcome: "Outcome") -> dict[str, Any] | None:
    """The best plan that earns nothing in them: `holds`, and where it has sizes, those and its costs."""
    if (plan := outcome.without_markets) is None:
        return None
    if plan.status != OPTIMAL:
        return {"holds": False}
    built = dict(plan.last.sites[SIZES].sum()) | {"projects": len(plan.last.projects)}
    return {"holds": plan.rank.holds} | built | outcome.reported(plan.costs)


def markets_in_words(summary: dict[str, Any], other: dict[str, Any] | None) -> str:
    """`other` is `without_markets`."""
    if other is None or summary["total_cost_eur"] is None:
        return ""
    revenues = {"trading": summary["trading_revenue_eur"], "capacity": summary["capacity_revenue_eur"]}
    if not any(revenues.values()):
        return "No better plan was found in the markets, so this one takes no part in them."
    earned = " and ".join(f"{money(eur)} for {market}" for market, eur in revenues.items() if eur)
    said = "Without the markets, no plan was found."
    if "total_cost_eur" in other:
        said = f"Without the markets, the best plan costs {money(other['total_cost_eur'])}"
        said += "." if other["holds"] else ", and does not hold."
    total_eur = summary["total_cost_eur"]
    left = f"a {'cost' if total_eur >= 0 else 'gain'} of {money(abs(total_eur))}"
    return f"It earns {earned}, which leaves {left}. {said} {PRICE_TAKER}"
