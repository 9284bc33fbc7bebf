"""The files of a study with reinforcement: what is built, what nearly was, and the alternatives."""

from pathlib import Path
from typing import Any

import pandas as pd

from ess_pipeline.errors import some
from ess_pipeline.files import write_table
from ess_pipeline.model.operation import SIZES
from ess_pipeline.planning.expansion.projects import project_table
from ess_pipeline.planning.verified import OPTIMAL, Plan
from ess_pipeline.results.outcome import Outcome

COLUMNS = [
    "name", "feasible", "total_cost_eur", "year_failing_days", "reinforcement_cost_eur", "storage_cost_eur", "projects",
    "energy_mwh", "converter_mva", "reason", "failing_outages",
]  # fmt: skip
COUNTS = ("year_failing_days", "projects", "failing_outages")


def write_projects(folder: Path, outcome: Outcome, summary: dict[str, Any]) -> dict[str, Any]:
    """Returns the summary's figure that follows from them."""
    if not (outcome.reinforced and outcome.catalogue):
        return {}
    if outcome.plan.is_operable() and outcome.reinforced.near_misses is not None and not outcome.study.stages:
        write_table(folder / "projects.csv", project_table(outcome.projects))
        write_table(folder / "near_misses.csv", outcome.reinforced.near_misses)
    plan, _, wires_only, _ = rows = [_row(outcome, name, each) for name, each in outcome.options.items()]
    # pandapower has the last word on the plan.
    plan |= {key: summary[key] for key in ("year_failing_days", "failing_outages")}
    plan["feasible"] = bool(plan["feasible"] and summary["holds_in_ac"])
    write_table(folder / "alternatives.csv", pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COUNTS, "Int64")))
    if not (plan["feasible"] and wires_only["feasible"]) or outcome.catalogue.are_given:
        return {}
    return {"saving_against_wires_eur": wires_only["total_cost_eur"] - plan["total_cost_eur"]}


def _row(outcome: Outcome, name: str, plan: Plan) -> dict[str, Any]:
    """One that cannot keep the limits on the planned days has no costs or sizes. The counts are the worst stage's."""
    row: dict[str, Any] = {"name": name, "feasible": plan.rank.holds, "reason": plan.reason}
    if not all(each.operated for each in plan.stages):
        return row
    days, worst = (
        max(len(each.failing_dates) for each in plan.stages),
        max(plan.stages, key=lambda each: len(each.failing_outages)),
    )
    row["year_failing_days"] = days if outcome.timeline.is_chain else None
    row["failing_outages"] = len(worst.failing_outages) if outcome.study.security.outages else None
    if plan.status != OPTIMAL:
        return row
    if worst.failing_outages and worst.operated:
        names = some((worst.operated.last.year.contingencies[at].name for at in worst.failing_outages), 3)
        row["reason"] = f"It fails after the outage of {names}."
    elif days:
        row["reason"] = f"It breaks a limit on {days} of the measured days."
    return (
        row | outcome.reported(plan.costs) | dict(plan.last.sites[SIZES].sum()) | {"projects": len(plan.last.projects)}
    )
