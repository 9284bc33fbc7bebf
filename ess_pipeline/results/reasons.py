"""Why here: one sentence a site."""

from typing import Any

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.model.operation import SIZES, has_cells
from ess_pipeline.model.sizes import CAPS
from ess_pipeline.networks.names import bus_label
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.money import as_one_stage, size_prices
from ess_pipeline.planning.verified import StagePlan
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.summary import size

#: A part of a site under this share of its cost is not worth a word.
SMALL_PART = 0.05


def reasons(outcome: Outcome) -> list[dict[str, Any]]:
    """By site: `bus`, `label`, `sentence`, the `date` that sets its size, and what the limits need of it."""
    case, plan = outcome.case, outcome.plan
    assert plan.why is not None
    sites, prices = plan.last.sites, size_prices([as_one_stage(case.study)]).per_size[0]
    buses = case.network.buses.loc[sites.bus]
    grids = (buses.grid + ": ") * (len(case.network.parts) > 2)
    labels = [grid + bus_label(index, name) for grid, (index, name) in zip(grids, buses.name.items(), strict=True)]
    why = plan.why.loc[sites.bus].reset_index(drop=True)
    table = why.assign(bus=buses.index, label=labels, cells=has_cells(sites.energy_mwh, sites.converter_mva))
    if outcome.sensitivity is None:
        table["share"] = float("nan")
    else:
        needed = outcome.sensitivity.needed.reset_index(drop=True)
        share = needed[SIZES] @ prices / (sites[SIZES] @ prices + 1e-9)
        table = table.assign(share=share, needed_mwh=needed.energy_mwh, needed_mva=needed.converter_mva)
        table["limit"] = needed.limit.mask(needed.limit == "", table.limit)
        table["needed_on"] = needed.date.mask(needed.date == "", table.date)
        table["date"] = table.needed_on.where(share >= 0.5, table.date)
    table["outages"] = [
        some(dict.fromkeys(_outage(plan.stages[stage], at) for stage, at in own), 3) for own in table.outages
    ]
    least_eur = SMALL_PART * (sites[SIZES] @ prices).sum()
    kinds = ["curtailment", "redispatch", "reserve"]
    saved = [name for name in kinds if outcome.saved_eur(f"{name}_cost_eur") > least_eur]
    earns = f"saves {' and '.join(saved or ['reserve'])}"
    if case.study.in_markets:
        earns = "earns in the markets"
    caps = candidate_table(case.study, case.network).set_index("bus")[CAPS].reindex(sites.bus).to_numpy()
    table["is_capped"] = (sites[SIZES].to_numpy() >= 0.999 * caps).any(axis=1)
    return [
        {
            **site,
            "sentence": _sentence(pd.Series(site), earns) + " It is as large as its cap allows." * site["is_capped"],
        }
        for site in table.to_dict("records")
    ]


def _outage(stage: StagePlan, outage: int) -> str:
    assert stage.operated
    return stage.operated.last.year.contingencies[outage].name + " (on some days only)" * (
        outage in stage.failing_outages
    )


def _sentence(site: pd.Series, earns: str) -> str:
    it, earns = ("This battery", earns) if site.cells else ("This reactive-power unit", "cuts losses")
    if site.get("outages"):
        rest = "" if not site.share <= 1 - SMALL_PART else f", and the rest {earns}"
        return f"{it} carries the outage of {site.outages}" + f", keeps {site.limit}" * bool(site.limit) + f"{rest}."
    limit = site.limit or "the grid's limits"
    if pd.isna(site.share):
        return f"{it} relieves {site.limit}." if site.limit else f"{it} {earns}."
    if site.share < SMALL_PART:
        return f"{it} {earns}, and no limit needs it."
    if site.share > 1 - SMALL_PART:
        return f"{it} keeps {limit}, and {site.needed_on} sets its size."
    energy = f"{size(site.needed_mwh, 'MWh')} and " * has_cells(site.needed_mwh, site.needed_mva)
    return f"{it} keeps {limit} on {site.needed_on} with {energy}{size(site.needed_mva, 'MVA')}, and the rest {earns}."
