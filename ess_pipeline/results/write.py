"""A case's results folder: the exported plan, what it is compared with, and the summary."""

from pathlib import Path
from typing import Any

import pandapower as pp

from ess_pipeline.files import write_json, write_table
from ess_pipeline.results.details import details
from ess_pipeline.results.export import export_days, export_plan
from ess_pipeline.results.message import message
from ess_pipeline.results.operated import operated
from ess_pipeline.results.outcome import Outcome, against_no_storage, firmness_figures, no_storage_totals, year_figures
from ess_pipeline.results.projects import write_projects
from ess_pipeline.results.stages import write_stages
from ess_pipeline.results.summary import blank_summary
from ess_pipeline.results.tables import scenario_table


def write_results(folder: Path, outcome: Outcome, net: pp.pandapowerNet, threads: int = 1) -> None:
    """Every file of a results folder but `config.yaml` and the report."""
    case, plan, days = outcome.case, outcome.plan, outcome.plan.scenarios.days
    summary, more = blank_summary(plan.status, ""), details(outcome, net)
    counts = outcome.measurements.counts
    summary |= {
        "optimize_seconds": plan.seconds,
        "steps_filled": counts["steps_filled"],
        "days_missing": counts["days_left_out"],
    }
    if plan.history is not None:
        summary["solves"] = len(plan.history)
        write_table(
            folder / "convergence.csv", plan.history.set_axis(plan.history.index + 1).reset_index(names="iteration")
        )
    own, exported, more["alternatives"] = None, None, []
    if plan.is_operable(case.study):
        own, exported = outcome.headline, export_plan(folder, outcome, net, threads)
        nothing, hours = (
            outcome.planned_with_nothing,
            exported.verdict.hours.assign(losses_mw=outcome.planned.losses_mw),
        )
        before = nothing.extremes().assign(losses_mw=nothing.losses_mw).add_prefix("without_storage_")
        write_table(folder / "extremes.parquet", hours.join(before))
        summary |= own | {"total_investment_eur": outcome.invested_eur(own)}
        summary |= year_figures(outcome) | firmness_figures(outcome) | exported.figures
        more |= exported.details | {"planned_costs": outcome.on_planned_days}
        if plan.lower_bound_eur is not None:
            gap_eur = outcome.planned.totals()["total_cost_eur"] - plan.lower_bound_eur
            summary["lower_bound_eur"] = own["total_cost_eur"] - gap_eur
            summary["site_search_gap"] = gap_eur / own["total_cost_eur"] if own["total_cost_eur"] > 0 else None
        state = {
            "feasible": plan.status == "optimal",
            "holds_in_ac": summary["holds_in_ac"],
            "year_failing_days": summary["year_failing_days"],
        }
        more["alternatives"].append({"name": "This plan", "message": "", **own, **state})
        if outcome.apart:
            more["alternatives"].append(apart := _write_apart(folder / "apart", outcome, net, threads))
            if apart["feasible"]:
                summary["apart_cost_eur"] = apart["total_cost_eur"]
                summary["joint_saving_eur"] = apart["total_cost_eur"] - own["total_cost_eur"]
    else:
        write_table(folder / "scenarios.csv", scenario_table(days))
    more["alternatives"].append(_no_storage(outcome))
    summary |= against_no_storage(outcome, own)
    if outcome.horizon:
        summary, more = write_stages(folder, outcome, summary, more, exported, threads)
    else:
        summary |= write_projects(folder, outcome, summary)
        summary["message"] = message(
            outcome, summary, more.get("findings", []), exported.uncovered if exported else None
        )
    write_json(folder / "details.json", more)
    write_json(folder / "summary.json", summary)


def _write_apart(folder: Path, outcome: Outcome, net: pp.pandapowerNet, threads: int) -> dict[str, Any]:
    assert outcome.apart
    apart, case = outcome.apart, outcome.case.in_ac()
    row = {"name": "Planning apart", "message": apart.message, "feasible": apart.operation is not None}
    if apart.operation is None:
        return row
    separate = operated(case, outcome.plan.scenarios.days, apart.operation)
    own = separate.totals()
    verdict = export_days(folder, case, net, separate, apart.bus_of_node, own, threads)[1]
    if apart.year is None:
        return row | outcome.reported(own) | {"holds_in_ac": verdict.holds}
    own, failing = operated(case, apart.year.days, apart.year.operation).totals(), len(apart.year.failing)
    return row | outcome.reported(own) | {"holds_in_ac": verdict.holds and not failing, "year_failing_days": failing}


def _no_storage(outcome: Outcome) -> dict[str, Any]:
    none, year = outcome.no_storage, outcome.year_without_storage
    row = {"name": "With nothing built" if outcome.reinforced else "Without storage", "message": none.message}
    if year and none.feasible and len(year.failing):
        row["message"] = "Without storage, every limit can be kept on the days planned on, but not on all."
    return row | no_storage_totals(outcome) | {"year_failing_days": len(year.failing) if year else None}
