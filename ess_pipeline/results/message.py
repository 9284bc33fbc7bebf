"""A study's answer in a few sentences: the summary's `message`."""

from typing import Any

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.model.operation import has_cells
from ess_pipeline.model.sizes import module_counts
from ess_pipeline.planning.expansion.projects import project_table
from ess_pipeline.results.need import headline_rows, what_breaks
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.summary import (
    curtailed_in_words,
    discounting_in_words,
    gaps_in_words,
    is_curtailment,
    money,
    outages_in_words,
    size,
    step_word,
    years_in_words,
)
from ess_pipeline.study import Study

OPENINGS = {"optimal": "", "infeasible": "Infeasible on the days planned on. ", "not_converged": "Not converged. "}
RIVALS = {"wires only": "wires alone", "storage only": "storage alone", "nothing": "building nothing"}


def message(outcome: Outcome, summary: dict[str, Any], findings: list[str], uncovered: pd.DataFrame | None) -> str:
    """`uncovered` are the rows of `outages.csv` that fail."""
    opening = OPENINGS[outcome.plan.status] + outcome.plan.reason
    if summary["total_cost_eur"] is None:
        return opening
    parts = [
        opening,
        outages_in_words(summary),
        _what_is_built(outcome, summary),
        _what_it_costs(outcome.study, summary),
    ]
    parts += _how_it_holds(summary, findings, uncovered)
    if len(need := headline_rows(outcome.need.need)):
        parts.append(f"With nothing built, {what_breaks(need.iloc[0])}.")
    if summary["size_is_rough"]:
        parts.append(f"The size is rough: it rests on {len(outcome.plan.scenarios.days)} days alone.")
    return " ".join(filter(None, parts))


def staged_message(
    study: Study,
    summary: dict[str, Any],
    stages: pd.DataFrame,
    timeline: pd.DataFrame,
    findings: list[str],
    uncovered: pd.DataFrame | None,
) -> str:
    """`stages` and `timeline` are the tables of those names."""
    year, is_given = summary["first_violation_year"], study.storage.fixed is not None
    means = "With the given storage alone" if is_given else "With nothing built"
    first = f"{means}, no limit breaks through {study.stages[-1][-1]}."
    if year is not None:
        first = f"{means}, a limit first breaks in {year}: {summary['first_violation']}."
    if not is_given and (cut := curtailed_in_words(timeline.year, timeline.curtailment_cost_eur_with_nothing)):
        if not year:
            first = f"{means}, curtailment keeps the limits."
        first += f" {cut}"
    if len(broken := stages[stages.status != "optimal"]):
        stage, earlier = broken.iloc[0], stages.loc[: broken.index[0] - 1]
        status = summary["status"].replace("_", " ").capitalize()
        opening, so_far = f"{status} in the stage from {stage.year} to {stage.last_year}.", ""
        if len(earlier) and not is_given:
            so_far = f"The years before it hold with {years_in_words(earlier)} built."
        return " ".join(filter(None, [first * is_given, opening, stage.reason, so_far, first * (not is_given)]))
    is_sound = summary["holds_in_ac"] and not is_given
    parts = [outages_in_words(summary), f"{'Build' if is_sound else 'The plan has'} {years_in_words(stages)}."]
    parts += [_what_it_costs(study, summary), *_how_it_holds(summary, findings, uncovered, len(stages))]
    return " ".join(filter(None, [*parts, first, "The sizes are rough." * bool(summary["size_is_rough"])]))


def saving_in_words(summary: dict[str, Any]) -> str:
    """Against the best other option that holds; "" if there is none, or `markets_in_words` names it."""
    saving_eur, rival = summary["saving_against_next_best_eur"], RIVALS.get(summary["next_best_option"])
    if not (saving_eur and rival):
        return ""
    return f"It costs {money(abs(saving_eur))} {'less' if saving_eur > 0 else 'more'} than {rival}."


def _how_it_holds(
    summary: dict[str, Any], findings: list[str], uncovered: pd.DataFrame | None, stages: int = 1
) -> list[str]:
    measured, failing = summary["year_days"], summary["year_failing_days"]
    if summary["holds_in_ac"]:
        parts = [f"It holds in AC in all {summary['replayed_steps']} planned {step_word(summary)}s."]
        parts += [f"All {measured} measured days hold{f' in each year of the {stages} stages' * (stages > 1)}."] * bool(
            measured
        )
    else:
        parts = [refutation(summary, findings)]
        parts += [f"It FAILS on {failing} of {measured} measured days{' in a stage' * (stages > 1)}."] * bool(failing)
    if more_mwh := summary["energy_for_rules_mwh"]:
        parts.append(f"{size(more_mwh, 'MWh')} of it is needed only because an operator has no foresight.")
    parts.append(gaps_in_words(summary))
    if is_curtailment(curtailed_mwh := summary["curtailed_mwh_per_year"]):
        parts.append(f"It curtails {size(curtailed_mwh, 'MWh')} {'in its last' if stages > 1 else 'a'} year.")
    if uncovered is not None:
        parts += [f"NOT covered: {row.name}, after which {row.reason}." for row in uncovered[:2].itertuples()]
        parts.append(f"See outages.csv for {len(uncovered) - 2} more." * (len(uncovered) > 2))
    return parts


def _what_is_built(outcome: Outcome, summary: dict[str, Any]) -> str:
    sound = summary["holds_in_ac"] and outcome.study.storage.fixed is None
    verb, count = "Build" if sound else "The plan has", summary["sites"]
    if outcome.projects:
        names = some(project_table(outcome.projects).name, 3)
        verb += f" {summary['projects']} project{'s' * (summary['projects'] != 1)} ({names}), and"
    if not count:
        return f"{verb} no storage{' and no project' * bool(outcome.reinforced and not outcome.projects)}."
    sites, mva = f"at {count} site{'s' * (count != 1)}", size(summary["converter_mva"], "MVA")
    if (modules := module_counts(outcome.study.storage, outcome.own.sites)).notna().all():
        sites = f"in {modules.sum()} module{'s' * bool(modules.sum() != 1)} {sites}"
    if not has_cells(*outcome.plan.operation.sizes.T).any():
        return f"{verb} {mva} of reactive-power units {sites}, and no battery."
    return f"{verb} {size(summary['energy_mwh'], 'MWh')} and {mva} {sites}."


def _what_it_costs(study: Study, summary: dict[str, Any]) -> str:
    costs = study.costs
    total_eur, storage_eur, wires_eur = (summary[f"{name}_cost_eur"] for name in ("total", "storage", "reinforcement"))
    # `markets_in_words` goes on from there.
    revenue_eur = summary["trading_revenue_eur"] + summary["capacity_revenue_eur"]
    total_eur += revenue_eur
    said = f"It costs {money(total_eur)}{' before revenue' * bool(revenue_eur)} over {costs.years} years"
    said += f" {discounting_in_words(costs.discount_rate)}"
    is_forced = summary["redispatch_cost_eur"] > 0.001 * abs(total_eur)
    if summary["projects"]:
        running_eur = total_eur - storage_eur - wires_eur
        rest = f"{money(running_eur)} for reserve, curtailment{', redispatch' * is_forced} and the change in losses"
        said += f": {money(storage_eur)} for storage, {money(wires_eur)} for reinforcement, and {rest}."
    else:
        parts = [f"{money(storage_eur)} of it for storage"] * bool(summary["sites"])
        parts += [f"{money(summary['redispatch_cost_eur'])} of it for redispatch"] * is_forced
        said += ", " * bool(parts) + " and ".join(parts) + "."
    if abs(summary["total_investment_eur"] - summary["investment_eur"] - wires_eur) >= 1:
        is_renewed = summary["sites"] and study.storage.life_years < costs.years
        cost = "has the batteries' renewal in it, and is" if is_renewed else "is"
        said += (
            f" The investment is {money(summary['total_investment_eur'])}; the cost {cost} after its residual value."
        )
    return said


def refutation(summary: dict[str, Any], findings: list[str]) -> str:
    """Names the checks that failed. That of the costs belongs to no step."""
    hours = f": {summary['violating_steps']} of {summary['replayed_steps']} planned {step_word(summary)}s fail" * bool(
        summary["violating_steps"]
    )
    more = f" {len(findings) - 2} more checks fail." * (len(findings) > 2)
    return f"It does NOT hold in AC{hours}. {' '.join(findings[:2])}{more}".rstrip()
