"""Why here: one sentence a site."""

from typing import Any

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.model.costs import REVENUES
from ess_pipeline.model.operation import SIZES, has_cells
from ess_pipeline.model.sizes import CAPS
from ess_pipeline.planning.binding_event import BindingEvent
from ess_pipeline.planning.choices import candidate_table
from ess_pipeline.planning.money import as_one_stage, size_prices
from ess_pipeline.planning.timeline import INTACT
from ess_pipeline.planning.verified import StagePlan
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.summary import size

#: A part of a site under this share of its cost is not worth a word.
SMALL_PART = 0.05


def reasons(outcome: Outcome) -> list[dict[str, Any]]:
    """By site: `bus`, `label`, `sentence`, and the `event` that sets its size, if a limit does."""
    case, plan = outcome.case, outcome.plan
    assert plan.why is not None
    sites, prices = plan.last.sites, size_prices([as_one_stage(case.study)]).per_size[0]
    buses = case.network.buses.loc[sites.bus]
    grids = (buses.grid + ": ") * (len(case.network.parts) > 2)
    labels = [grid + (name or f"bus {index}") for grid, (index, name) in zip(grids, buses.name.items(), strict=True)]
    why = plan.why.loc[sites.bus].reset_index(drop=True)
    table = why.assign(bus=buses.index, label=labels, cells=has_cells(sites.energy_mwh, sites.converter_mva))
    table["share"] = float("nan") if outcome.timeline.has_earnings else 1.0
    if outcome.sensitivity:
        needed = outcome.sensitivity.needed.reset_index(drop=True)
        share = needed[SIZES] @ prices / (sites[SIZES] @ prices + 1e-9)
        table = table.assign(share=share, needed_mwh=needed.energy_mwh, needed_mva=needed.converter_mva)
        for column in ("limit", "date", "event"):
            table[column] = needed[column].where(needed[column].notna() & (needed[column] != ""), table[column])
    table["outages"] = [_any_of([_outage(plan.stages[stage], at) for stage, at in own]) for own in table.outages]
    caps = candidate_table(case.study, case.network).set_index("bus")[CAPS].reindex(sites.bus).to_numpy()
    table["is_capped"] = (sites[SIZES].to_numpy() >= 0.999 * caps).any(axis=1)
    earns = {with_cells: _earns(outcome, with_cells) for with_cells in (True, False)}
    return [
        {
            "bus": site.bus,
            "label": site.label,
            "sentence": _sentence(site, earns[site.cells]) + " It is as large as its cap allows." * site.is_capped,
            "event": None if site.share < SMALL_PART else _event(outcome, site.event),
        }
        for _, site in table.iterrows()
    ]


def _earns(outcome: Outcome, with_cells: bool) -> str:
    """What the plan really saves or earns, the most first; "" if nothing."""
    own = outcome.headline
    gains = {
        f"saves {name}": outcome.saved_eur(f"{name}_cost_eur") for name in ("reserve", "curtailment", "redispatch")
    }
    gains |= {"earns in the markets": sum(own[name] for name in REVENUES), "cuts losses": -own["loss_cost_eur"]}
    if not with_cells:
        del gains["saves reserve"], gains["earns in the markets"]
    least_eur = max(SMALL_PART * min(own["storage_cost_eur"], max(gains.values())), 1)
    return " and ".join(
        sorted((words for words, eur in gains.items() if eur > least_eur), key=lambda words: -gains[words])[:2]
    )


def _event(outcome: Outcome, event: BindingEvent | None) -> dict[str, Any] | None:
    if event is None:
        return None
    _, year, outage = event.condition
    stage = next(each for each in outcome.plan.stages if year in each.stage.years)
    named = stage.operated.last.year.contingencies[outage].name if stage.operated and outage != INTACT else ""
    own = {name: getattr(event, name) for name in ("date", "kind", "element", "bound")}
    return own | {"year": year if outcome.study.years else None, "outage": named, "steps": event.steps.to_dict("list")}


def _any_of(names: list[str]) -> str:
    return " or ".join(dict.fromkeys(names)) if len(set(names)) < 3 else some(dict.fromkeys(names), 3)


def _outage(stage: StagePlan, outage: int) -> str:
    assert stage.operated
    partly = " (on some days only)" * (outage in stage.failing_outages)
    return stage.operated.last.year.contingencies[outage].name + partly


def _sentence(site: pd.Series, earns: str) -> str:
    it = "This battery" if site.cells else "This reactive-power unit"
    earns = earns if site.share <= 1 - SMALL_PART or pd.isna(site.share) else ""
    rest = f", and the rest {earns}" * bool(earns and pd.notna(site.share))
    if site.outages:
        return f"{it} carries the outage of {site.outages}" + f", keeps {site.limit}" * bool(site.limit) + f"{rest}."
    limit = site.limit or "the grid's limits"
    if pd.isna(site.share):
        return f"{it} relieves {limit}." if site.limit or not earns else f"{it} {earns}."
    if site.share < SMALL_PART:
        return f"{it} {earns}, and no limit needs it." if earns else f"No limit needs {it.lower()}."
    if site.share > 1 - SMALL_PART:
        return f"{it} keeps {limit}, and {site.date} sets its size."
    energy = f"{size(site.needed_mwh, 'MWh')} and " * has_cells(site.needed_mwh, site.needed_mva)
    return f"{it} keeps {limit} on {site.date} with {energy}{size(site.needed_mva, 'MVA')}{rest}."
