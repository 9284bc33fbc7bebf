"""A case's results folder: the exported plan, what it is compared with, and the summary."""

from pathlib import Path
from typing import Any

import pandapower as pp

from ess_pipeline.files import write_json, write_table
from ess_pipeline.planning.verified import OPTIMAL
from ess_pipeline.results.cash_flow import cash_flow_table
from ess_pipeline.results.details import details
from ess_pipeline.results.envelope import doubts_on_rules
from ess_pipeline.results.export import export_days, export_plan
from ess_pipeline.results.integrity import check_plan
from ess_pipeline.results.markets import markets_in_words
from ess_pipeline.results.message import message, saving_in_words
from ess_pipeline.results.operated import operated
from ess_pipeline.results.options import against_the_next_best, options, turning_points
from ess_pipeline.results.outcome import (
    Outcome,
    against_no_storage,
    no_storage_totals,
    sensitivity_figures,
    year_figures,
)
from ess_pipeline.results.projects import write_projects
from ess_pipeline.results.stages import write_stages
from ess_pipeline.results.summary import blank_summary
from ess_pipeline.results.tables import scenario_table
from ess_pipeline.results.tender import write_need


def write_results(folder: Path, outcome: Outcome, net: pp.pandapowerNet) -> None:
    """Every file of a results folder but `config.yaml` and the report. `net` has the last stage's projects."""
    plan, counts, exported = outcome.plan, outcome.measurements.counts, None
    check_plan(plan, outcome.headline if outcome.is_whole else None)
    summary, more = blank_summary(plan.status, ""), details(outcome, net)
    more["alternatives"] = []
    summary |= {
        "optimize_seconds": plan.seconds,
        "steps_filled": counts["steps_filled"],
        "days_missing": counts["days_left_out"],
        "step_minutes": round(60 * outcome.measurements.step_hours),
    }
    if len(plan.history):
        summary["solves"] = len(plan.history)
        write_table(
            folder / "convergence.csv",
            plan.history.set_axis(range(1, len(plan.history) + 1)).reset_index(names="iteration"),
        )
    if plan.is_operable():
        exported, nothing = export_plan(folder, outcome, net), outcome.planned_with_nothing
        before = nothing.extremes().assign(losses_mw=nothing.losses_mw).add_prefix("without_storage_")
        write_table(
            folder / "extremes.parquet", exported.verdict.hours.assign(losses_mw=outcome.planned.losses_mw).join(before)
        )
        summary |= {
            name: each for name, each in outcome.headline.items() if outcome.is_whole or not name.endswith("_eur")
        }
        summary |= year_figures(outcome) | sensitivity_figures(outcome) | exported.figures
        more |= exported.details
    else:
        write_table(folder / "scenarios.csv", scenario_table(plan.scenarios.days))
    summary |= against_no_storage(outcome) | (_of_the_whole(outcome) if outcome.is_whole else {})
    summary |= write_need(folder, outcome)
    costed = {name: each for name, each in outcome.options.items() if each.status == OPTIMAL}
    write_table(
        folder / "cash_flow.csv", cash_flow_table(outcome, ({"plan": plan} if outcome.is_whole else {}) | costed)
    )
    if outcome.study.stages:
        summary, more = write_stages(folder, outcome, summary, more, exported)
    else:
        more["alternatives"] = _alternatives(folder, outcome, net, summary)
        summary |= write_projects(folder, outcome, summary)
        summary["message"] = message(
            outcome, summary, more.get("findings", []), exported.uncovered if exported else None
        )
    more["options"] = options(outcome, summary)
    more["turning_points"] = list(turning_points(more["options"]))
    summary |= against_the_next_best(more["options"])
    more["warnings"] += doubts_on_rules(summary)
    summary["cost_without_markets_eur"] = (more["without_markets"] or {}).get("total_cost_eur")
    of_markets = markets_in_words(summary, more["without_markets"])
    said = [summary["message"], saving_in_words(summary), of_markets, *more["better_set_points"][:2]]
    summary["message"] = " ".join(filter(None, said))
    write_json(folder / "details.json", more)
    write_json(folder / "summary.json", summary)


def _of_the_whole(outcome: Outcome) -> dict[str, Any]:
    plan, other, total_eur = outcome.plan, outcome.without_outages, outcome.headline["total_cost_eur"]
    figures: dict[str, Any] = {"total_investment_eur": outcome.invested_eur, "energy_for_rules_mwh": plan.mwh_for_rules}
    # The bound is of the plans with these projects, so it holds for all only where there is no choice of them.
    if plan.gap_eur is not None and not outcome.reinforced:
        figures["lower_bound_eur"] = total_eur - plan.gap_eur
        figures["site_search_gap"] = plan.gap_eur / total_eur if total_eur > 0 else None
    if other and other.status == plan.status == OPTIMAL:
        figures["outage_cost_eur"] = plan.rank.cost_eur - other.rank.cost_eur
    return figures


def _alternatives(
    folder: Path, outcome: Outcome, net: pp.pandapowerNet, summary: dict[str, Any]
) -> list[dict[str, Any]]:
    """For the report. The summary gets what planning apart costs."""
    rows, none, is_chain = [], outcome.no_storage, outcome.timeline.is_chain
    if outcome.is_whole:
        state = {"feasible": outcome.plan.status == OPTIMAL} | {
            key: summary[key] for key in ("holds_in_ac", "year_failing_days")
        }
        rows.append({"name": "This plan", "message": "", **outcome.headline, **state})
    if outcome.is_whole and outcome.apart:
        rows.append(apart := _write_apart(folder / "apart", outcome, net))
        if apart["feasible"]:
            summary["apart_cost_eur"] = apart["total_cost_eur"]
            summary["joint_saving_eur"] = apart["total_cost_eur"] - summary["total_cost_eur"]
    failing = outcome.unchanged.without.violations.date.nunique() if is_chain else None
    row = {"name": "With nothing built" if outcome.reinforced else "Without storage", "message": none.message}
    if none.feasible and failing:
        row["message"] = "Without storage, every limit can be kept on the days planned on, but not on all."
    return [*rows, row | no_storage_totals(outcome) | {"year_failing_days": failing}]


def _write_apart(folder: Path, outcome: Outcome, net: pp.pandapowerNet) -> dict[str, Any]:
    assert outcome.apart
    apart = outcome.apart
    row = {"name": "Planning apart", "message": apart.message, "feasible": apart.operated is not None}
    if apart.operated is None or apart.operation is None:
        return row
    case, year, failing = (
        outcome.checked.year.case.in_ac(),
        apart.operated.year,
        apart.operated.intact.violations.date.nunique(),
    )
    whole = operated(case, year.days, apart.operated.intact.operation)
    verdict = export_days(
        folder,
        case,
        net,
        operated(case, apart.days, apart.operation),
        whole,
        apart.operated.power_mw,
        outcome.timeline.threads,
    )[1]
    row |= outcome.reported(outcome.like_the_plan(whole)) | {"holds_in_ac": verdict.holds and not failing}
    return row | {"year_failing_days": failing} if outcome.timeline.is_chain else row
