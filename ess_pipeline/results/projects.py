"""The files of a study with reinforcement: what is built, what nearly was, and the alternatives."""

from pathlib import Path
from typing import Any

import pandas as pd

from ess_pipeline.files import write_table
from ess_pipeline.planning.projects import Catalogue, project_table
from ess_pipeline.planning.reinforce import alternative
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
    if outcome.plan.is_operable(outcome.case.study):
        write_table(folder / "projects.csv", project_table(outcome.projects))
        write_table(folder / "near_misses.csv", outcome.reinforced.near_misses)
    plan = alternative("plan", outcome.case, outcome.reinforced.best)
    rows = [plan, *outcome.reinforced.others, _nothing(outcome)]
    rows = [outcome.reported(row) if "total_cost_eur" in row else row for row in rows]
    return write_alternatives(folder, rows, summary, outcome.catalogue)


def write_alternatives(
    folder: Path, rows: list[dict[str, Any]], summary: dict[str, Any], catalogue: Catalogue
) -> dict[str, Any]:
    """Returns the summary's figure that follows from them."""
    # pandapower has the last word on the plan.
    plan, wires_only = rows[0] | {key: summary[key] for key in ("year_failing_days", "failing_outages")}, rows[2]
    plan["feasible"] = bool(plan["feasible"] and summary["holds_in_ac"])
    plan |= {key: summary[key] for key in plan.keys() & {"total_cost_eur"}}
    table = pd.DataFrame([plan, *rows[1:]], columns=COLUMNS).astype(dict.fromkeys(COUNTS, "Int64"))
    write_table(folder / "alternatives.csv", table)
    if not (plan["feasible"] and wires_only["feasible"]) or catalogue.are_given:
        return {}
    return {"saving_against_wires_eur": wires_only["total_cost_eur"] - plan["total_cost_eur"]}


def _nothing(outcome: Outcome) -> dict[str, Any]:
    none, year = outcome.no_storage, outcome.year_without_storage
    failing = len(year.failing) if year else None
    row = {"name": "nothing", "feasible": bool(none.feasible and not failing), "year_failing_days": failing}
    if outcome.reinforced and (failing_outages := outcome.reinforced.unaided_outages) is not None:
        row |= {"feasible": row["feasible"] and not failing_outages, "failing_outages": failing_outages}
    if not none.feasible:
        return row | {"reason": none.message}
    return row | outcome.with_nothing
