"""Export a plan, and replay the exported files in pandapower."""

import logging
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.files import replacing, write_table
from ess_pipeline.planning.case import Case
from ess_pipeline.results.network_file import planned_network
from ess_pipeline.results.operated import Operated, scheduled
from ess_pipeline.results.outages import write_outages
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.tables import setpoints, sizes, stored, tabulate, write_tables
from ess_pipeline.validation.check import validate
from ess_pipeline.validation.verdict import Verdict

log = logging.getLogger(__name__)

#: Of the year, pandapower replays this many of the worst hours by each extreme, and this many others.
WORST_HOURS, OTHER_HOURS = 24, 96
#: What `export_plan` may write.
EXPORTED = (
    "network.json", "sizes.csv", "scenarios.csv", "setpoints.parquet", "generation.parquet", "balance.parquet",
    "storage.parquet", "schedule.parquet", "outages.csv", "year", "outages",
)  # fmt: skip


@dataclass(frozen=True)
class Exported:
    #: On the planned days.
    verdict: Verdict
    #: For the summary, and for the details.
    figures: dict[str, Any]
    details: dict[str, Any]
    #: The rows of `outages.csv` that fail.
    uncovered: pd.DataFrame | None


def export_plan(folder: Path, outcome: Outcome, net: pp.pandapowerNet, threads: int) -> Exported:
    """Its planned days, its year and its outages."""
    case, plan, own = outcome.case, outcome.plan, outcome.planned.totals()
    log.info("Replaying %d hours in pandapower", len(plan.operation.state))
    year = outcome.year if outcome.secured else None
    planned, verdict = export_days(folder, case, net, outcome.planned, plan.bus_of_node, own, threads, year)
    write_table(folder / "schedule.parquet", setpoints(scheduled(case, outcome.planned), forecast=True))
    figures: dict[str, Any] = dict(verdict.figures)
    details: dict[str, Any] = {"findings": verdict.findings, "checks": verdict.checks.to_dict("records")}
    if outcome.secured:
        figures["year_failing_days"], details["year_replay"] = _write_year(folder / "year", outcome, planned, threads)
    of_outages, uncovered = write_outages(folder, outcome, planned, threads)
    figures |= of_outages
    faults = (
        figures.get("year_failing_days")
        or figures.get("failing_outages")
        or details.get("year_replay", {}).get("findings")
    )
    return Exported(verdict, figures | {"holds_in_ac": verdict.holds and not faults}, details, uncovered)


def copy_export(source: Path, target: Path) -> None:
    target.mkdir(parents=True, exist_ok=True)
    for name in EXPORTED:
        if (source / name).is_dir():
            shutil.copytree(source / name, target / name, dirs_exist_ok=True)
        elif (source / name).exists():
            shutil.copyfile(source / name, target / name)


def export_days(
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
        each.extremes().assign(reserve_mw=each.reserve_mw, losses_mw=each.losses_mw)
        for each in (outcome.year, outcome.year_with_nothing)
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
