"""Battery or cable: the best mix of projects and storage, beside storage only and wires only."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.grid.filed import Filed
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.choices import NO_STORAGE, candidate_table
from ess_pipeline.planning.finalists import Finalist, Finalists, rank_of, with_hard_days
from ess_pipeline.planning.near_misses import near_misses
from ess_pipeline.planning.projects import Catalogue
from ess_pipeline.planning.proven import Proven
from ess_pipeline.scenarios.weights import Scenarios

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reinforced:
    best: Proven
    #: A row each for `storage only` and `wires only`: see `alternative`.
    others: list[dict[str, Any]]
    #: See `near_misses`.
    near_misses: pd.DataFrame
    #: How many choices of projects were planned, and for how many no plan was found.
    tried: int
    unplanned: int
    #: The outages that fail with nothing built.
    unaided_outages: int | None


def reinforce(
    case: Case, filed: Filed, catalogue: Catalogue, scenarios: Scenarios, storage_only: Proven, threads: int = 1
) -> Reinforced:
    """`storage_only` is the study's plan on its network as it is."""
    study, nothing = case.study, (0,) * len(catalogue.projects)
    planner = Finalists(filed, catalogue, storage_only, threads)
    no_storage = case.changed(storage=NO_STORAGE)
    if catalogue.are_given:
        wires, mix = (planner.proven(each, (1,) * len(nothing), scenarios) for each in (no_storage, case))
        finalists = [mix]
    else:
        scenarios = with_hard_days(case, scenarios, storage_only)
        log.info("Searching for the best plan without storage")
        mixes = without = planner.searched(no_storage, scenarios, [])
        wires = without[0]
        if study.storage.fixed or len(candidate_table(study, case.network)):
            log.info("Searching for the best mix of storage and projects")
            mixes = planner.searched(case, scenarios, [wires.choice] * (wires.proven.plan.status == "optimal"))
        mix, finalists = mixes[0], [*mixes, Finalist(nothing, storage_only), *without * (not study.storage.fixed)]
    # The search knows the planned days alone, so the year has the last word.
    best = min(finalists, key=lambda each: rank_of(case, each.proven))
    # The search for the mix may find better wires than the search for wires did.
    unaided = (each.proven for each in finalists if not catalogue.are_given and each.proven.has_wires_alone)
    wires_only = min([wires.proven, *unaided], key=lambda each: rank_of(case, each))
    ranks = sorted(((rank_of(case, each.proven), each.choice) for each in finalists), reverse=True)
    extra_eur = {choice: rank[2] - ranks[-1][0][2] for rank, choice in ranks if rank[:2] == ranks[-1][0][:2]}
    seen = [each for search in {mix.search, wires.search} if search for each in search.seen.values()]
    return Reinforced(
        best=_explained(best.proven),
        others=[alternative("storage only", case, storage_only), alternative("wires only", case, wires_only)],
        near_misses=near_misses(mix.search, best.choice, extra_eur),
        tried=len(seen),
        unplanned=seen.count(None),
        unaided_outages=storage_only.cover.unaided if storage_only.cover else None,
    )


def alternative(name: str, case: Case, proven: Proven) -> dict[str, Any]:
    """A row of `alternatives.csv`. One that cannot keep the limits on the planned days has no costs or sizes."""
    plan, failing = proven.plan, proven.failing_days
    if proven.secured is None and proven.without and case.study.year.check and plan.bus_of_node.empty:
        failing = len(proven.without.failing)
    row = {"name": name, "feasible": plan.status == "optimal" and not failing, "year_failing_days": failing}
    if proven.cover:
        row |= {"feasible": row["feasible"] and not proven.cover.failing, "failing_outages": proven.cover.failing}
        names = some(proven.cover.table.query("not holds").name, 3)
        row["reason"] = f"It fails after the outage of {names}." if names else ""
    if plan.status != "optimal":
        return row | {"reason": plan.reason}
    sizes = dict(zip(("energy_mwh", "converter_mva"), plan.operation.sizes.sum(axis=0), strict=True))
    return row | proven.costs(case) | sizes | {"projects": len(proven.network.projects)}


def _explained(proven: Proven) -> Proven:
    plan = proven.plan
    if plan.status != "infeasible" or not proven.network.projects:
        return proven
    names = some(dict.fromkeys(each.name for each in proven.network.projects), 3)
    return replace(proven, plan=replace(plan, reason=f"Reinforcement is not enough ({names}). {plan.reason}"))
