"""Export a plan, replay the exported files in pandapower, and write what was found."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.files import replacing, write_json, write_table
from ess_pipeline.planning.case import Case
from ess_pipeline.results.details import details
from ess_pipeline.results.message import message
from ess_pipeline.results.network_file import planned_network
from ess_pipeline.results.operated import Operated, operated, scheduled
from ess_pipeline.results.outages import write_outages
from ess_pipeline.results.outcome import Outcome, against_no_storage, firmness_figures, year_figures
from ess_pipeline.results.projects import write_projects
from ess_pipeline.results.summary import blank_summary
from ess_pipeline.results.tables import scenario_table, setpoints, sizes, stored, tabulate, write_tables
from ess_pipeline.validation.check import validate
from ess_pipeline.validation.verdict import Verdict

log = logging.getLogger(__name__)

#: Of the year, pandapower replays this many of the worst hours by each extreme, and this many others.
WORST_HOURS, OTHER_HOURS = 24, 96


def write_results(folder: Path, outcome: Outcome, net: pp.pandapowerNet, threads: int = 1) -> None:
    """Every file of a results folder but `config.yaml` and the report."""
    case, plan, days = outcome.case, outcome.plan, outcome.plan.scenarios.days
    summary, more = blank_summary(plan.status, ""), details(outcome, net)
    summary["optimize_seconds"] = plan.seconds
    if plan.history is not None:
        summary["solves"] = len(plan.history)
        write_table(
            folder / "convergence.csv", plan.history.set_axis(plan.history.index + 1).reset_index(names="iteration")
        )
    own, uncovered, more["alternatives"] = None, None, []
    if plan.is_operable(case.study):
        own = outcome.planned.totals()
        log.info("Replaying %d hours in pandapower", len(plan.operation.state))
        year = outcome.year if outcome.secured else None
        planned, verdict = _export(folder, case, net, outcome.planned, plan.bus_of_node, own, threads, year)
        write_table(folder / "schedule.parquet", setpoints(scheduled(case, outcome.planned), forecast=True))
        before = outcome.planned_with_nothing.extremes().add_prefix("without_storage_")
        write_table(folder / "extremes.parquet", verdict.hours.join(before))
        summary |= own | verdict.figures | year_figures(outcome) | firmness_figures(outcome)
        summary["holds_in_ac"] = verdict.holds
        more |= {"findings": verdict.findings, "checks": verdict.checks.to_dict("records")}
        if outcome.secured:
            summary["year_failing_days"], more["year_replay"] = _write_year(folder / "year", outcome, planned, threads)
        figures, uncovered = write_outages(folder, outcome, planned, threads)
        summary |= figures
        if plan.lower_bound_eur is not None:
            summary["lower_bound_eur"] = plan.lower_bound_eur
            summary["site_search_gap"] = (
                1 - plan.lower_bound_eur / own["total_cost_eur"] if own["total_cost_eur"] > 0 else None
            )
        state = {
            "feasible": plan.status == "optimal",
            "holds_in_ac": verdict.holds,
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
    summary |= write_projects(folder, outcome, summary)
    write_json(folder / "details.json", more)
    write_json(
        folder / "summary.json", summary | {"message": message(outcome, summary, more.get("findings", []), uncovered)}
    )


def _export(
    folder: Path,
    case: Case,
    net: pp.pandapowerNet,
    plan: Operated,
    bus_of_node: pd.Series,
    costs: dict[str, Any],
    threads: int,
    year: Operated | None = None,
) -> tuple[pp.pandapowerNet, Verdict]:
    """The verdict is on the files as they were written."""
    built = sizes(plan, bus_of_node, year)
    write_table(folder / "sizes.csv", built)
    write_table(folder / "storage.parquet", held := stored(plan, bus_of_node))
    with replacing(folder / "network.json") as scratch:
        pp.to_json(planned_network(net, case, built), str(scratch))
    planned = pp.from_json(str(folder / "network.json"))
    tables = write_tables(folder, tabulate(plan))
    return planned, validate(planned, *tables, case.study, costs, threads=threads, held=held if case.held else None)


def _write_year(folder: Path, outcome: Outcome, planned: pp.pandapowerNet, threads: int) -> tuple[int, dict[str, Any]]:
    """The number of failing days, of our check and pandapower's together, and what the replay found."""
    assert outcome.secured and outcome.year_without_storage
    year, none = outcome.secured.year, outcome.year_without_storage
    days = year.days.assign(
        season=year.days.date.map(outcome.plan.scenarios.year.season), holds_without_storage=none.days.holds
    )
    tables = tabulate(replace(outcome.year, days=days))
    write_table(folder / "storage.parquet", held := stored(outcome.year, outcome.plan.bus_of_node))
    held = held if outcome.case.held else None
    own, before = (
        each.extremes().assign(reserve_mw=each.reserve_mw) for each in (outcome.year, outcome.year_with_nothing)
    )
    hours = tables.balance[["scenario", "step"]]
    write_table(folder / "extremes.parquet", pd.concat([hours, own, before.add_prefix("without_storage_")], axis=1))

    worst = [own.min_voltage_pu.nsmallest(WORST_HOURS), *(own[name].nlargest(WORST_HOURS) for name in own.columns[1:3])]
    others = hours.sample(min(OTHER_HOURS, len(hours)), random_state=0)
    sample = hours.loc[np.unique(np.concatenate([each.index for each in (*worst, others)]))]
    verdict = validate(planned, *tables, outcome.year.problem.study, hours=sample, threads=threads, held=held)
    listed = tables.scenarios
    refuted = listed.holds & listed.scenario.isin(verdict.failing_scenarios)
    listed = listed.assign(
        holds=listed.holds & ~refuted, reason=listed.reason.mask(refuted, "pandapower's replay finds a violation")
    )
    write_tables(folder, tables._replace(scenarios=listed))
    return int((~listed.holds).sum()), {"hours": len(sample), "findings": verdict.findings}


def _write_apart(folder: Path, outcome: Outcome, net: pp.pandapowerNet, threads: int) -> dict[str, Any]:
    assert outcome.apart
    apart, case = outcome.apart, outcome.case.in_ac()
    row = {"name": "Planning apart", "message": apart.message, "feasible": apart.operation is not None}
    if apart.operation is None:
        return row
    separate = operated(case, outcome.plan.scenarios.days, apart.operation)
    own = separate.totals()
    verdict = _export(folder, case, net, separate, apart.bus_of_node, own, threads)[1]
    return row | own | {"holds_in_ac": verdict.holds, "year_failing_days": apart.year_failing_days}


def _no_storage(outcome: Outcome) -> dict[str, Any]:
    none, year = outcome.no_storage, outcome.year_without_storage
    row = {
        "name": "With nothing built" if outcome.reinforced else "Without storage",
        "message": none.message,
        "feasible": none.feasible,
    }
    own = {} if none.operation is None else outcome.planned_with_nothing.instead(none.operation).totals()
    return row | own | {"year_failing_days": len(year.failing) if year else None}
