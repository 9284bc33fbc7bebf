"""The options side by side, and what would make another one win."""

from collections.abc import Iterator
from typing import Any

from ess_pipeline.errors import some
from ess_pipeline.model.costs import REVENUES
from ess_pipeline.model.operation import SIZES, has_cells
from ess_pipeline.planning.merging import building_stages
from ess_pipeline.planning.verified import OPTIMAL, Plan
from ess_pipeline.results.operated import operated
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.summary import size

Option = dict[str, Any]
#: By whether it has storage, and projects.
KINDS = {
    (False, False): "nothing",
    (True, False): "storage only",
    (False, True): "wires only",
    (True, True): "storage and wires",
}
#: What each price scales, by the summary's names.
PRICED = {
    "batteries": ("investment_eur", "upkeep_cost_eur"),
    "wires": ("reinforcement_cost_eur",),
    "curtailment": ("curtailment_cost_eur",),
    "reserve": ("reserve_cost_eur",),
    "markets": tuple(REVENUES),
}
#: A price that would have to be over so many times as high changes nothing.
MOST_FACTOR = 5


def options(outcome: Outcome, summary: dict[str, Any]) -> list[Option]:
    """The plan first. One that is the same as an earlier one is left out."""
    plans = outcome.options | ({"without the markets": outcome.without_markets} if outcome.without_markets else {})
    found: list[Option] = []
    for name, plan in plans.items():
        option = _option(outcome, name, plan)
        is_nothing_misnamed = name in ("storage only", "wires only") and option.get("kind") == "nothing"
        if not is_nothing_misnamed and not any(_is_alike(option, each) for each in found):
            found.append(option)
    # pandapower has the last word on the plan.
    found[0]["holds"] = bool(summary["holds_in_ac"])
    return found


def _option(outcome: Outcome, name: str, plan: Plan) -> Option:
    """Its MWh a year are the last year's."""
    option: Option = {"name": name, "holds": plan.rank.holds}
    if not all(each.operated for each in plan.stages) or not plan.last.operated:
        return option
    last = plan.last.operated.last
    year = operated(last.year.case, last.year.days, last.intact.operation)
    return option | outcome.reported(plan.costs) | {
        "kind": KINDS[bool(len(plan.last.sites)), bool(plan.last.projects)],
        "built": _built(plan),
        "is_planned": plan.status == OPTIMAL,
        "failing_days": max(len(each.failing_dates) for each in plan.stages),
        "failing_outages": max(len(each.failing_outages) for each in plan.stages),
        "total_investment_eur": plan.bought_eur.sum() + sum(each.investment_eur for each in plan.last.projects),
        "curtailed_mwh_per_year": year.hours_per_year @ year.operation.curtailed_mw.sum(axis=1),
        "losses_mwh_per_year": year.hours_per_year @ year.losses_mw,
    }  # fmt: skip


def _built(plan: Plan) -> list[str]:
    """A line for its storage, and one for each year's projects."""
    lines, is_dated = [], bool(plan.last.stage.study.years)
    if len(plan.last.sites):
        energy_mwh, converter_mva = plan.last.sites[SIZES].sum()
        totals = {
            stage.stage.years[0]: stage.sites[SIZES].sum().sum()
            for stage in (plan.stages[at] for at in building_stages(plan))
        }
        first, last = (
            next(year for year, total in totals.items() if total > share * (energy_mwh + converter_mva))
            for share in (0, 0.999)
        )
        when = f" in {first}" if first == last else f", in steps from {first} to {last}"
        what = f"{size(energy_mwh, 'MWh')} and {size(converter_mva, 'MVA')} of storage"
        if not has_cells(plan.last.sites.energy_mwh, plan.last.sites.converter_mva).any():
            what = f"{size(converter_mva, 'MVA')} of reactive-power units"
        lines.append(what + when * is_dated)
    for year in dict.fromkeys(each.year for each in plan.last.projects):
        names = [each.name for each in plan.last.projects if each.year == year]
        lines.append((some(names) if len(names) <= 2 else f"{len(names)} projects") + f" in {year}" * is_dated)
    return lines


def _is_alike(one: Option, other: Option) -> bool:
    has_costs = "built" in one and "built" in other
    return (
        has_costs
        and one["built"] == other["built"]
        and abs(one["total_cost_eur"] - other["total_cost_eur"]) < 1 + 1e-4 * abs(one["total_cost_eur"])
    )


def against_the_next_best(found: list[Option]) -> dict[str, Any]:
    """The summary's figures. They need a plan that holds."""
    plan, others = found[0], [each for each in found[1:] if each["holds"]]
    figures = {"option": plan.get("kind")}
    if not (plan["holds"] and others):
        return figures
    best = min(others, key=lambda each: each["total_cost_eur"])
    return figures | {
        "next_best_option": best["name"],
        "saving_against_next_best_eur": best["total_cost_eur"] - plan["total_cost_eur"],
    }


def turning_points(found: list[Option]) -> Iterator[dict[str, Any]]:
    """For each price, the nearest `factor` on it at which the option `name` costs the same, both built as they are."""
    plan, others = found[0], [each for each in found[1:] if each["holds"] and found[0]["holds"]]
    for price, parts in PRICED.items():
        factors: dict[str, float] = {}
        for other in (each for each in others if each["total_cost_eur"] > plan["total_cost_eur"]):
            more_eur = sum(plan[name] - other[name] for name in parts) * (-1 if price == "markets" else 1)
            factor = 1 + (other["total_cost_eur"] - plan["total_cost_eur"]) / (more_eur or 1e-9)
            factors |= {other["name"]: factor} if 0 < factor < MOST_FACTOR else {}
        for is_dearer in (True, False):
            if own := {name: factor for name, factor in factors.items() if (factor > 1) == is_dearer}:
                name = min(own, key=lambda each: abs(own[each] - 1))
                yield {"price": price, "factor": own[name], "name": name}
