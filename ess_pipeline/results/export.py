"""Export a plan, and replay the exported files in pandapower."""

import logging
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ess_pipeline.files import write_table
from ess_pipeline.networks.written import read_written, write_network
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.diagnosis import reasons
from ess_pipeline.results.envelope import write_envelope
from ess_pipeline.results.markets import site_revenues
from ess_pipeline.results.network_file import planned_network, with_own_growth
from ess_pipeline.results.operated import Operated, less_losses, scheduled
from ess_pipeline.results.outages import write_outages
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.tables import setpoints, sizes, stored, tabulate, write_tables
from ess_pipeline.validation.check import validate
from ess_pipeline.validation.verdict import Verdict

log = logging.getLogger(__name__)

#: Of the year, pandapower replays this many of the worst steps by each extreme, and this many others.
WORST_STEPS, OTHER_STEPS = 24, 96
#: What `export_plan` may write.
EXPORTED = (
    "network.json", "sizes.csv", "scenarios.csv", "setpoints.parquet", "generation.parquet", "balance.parquet",
    "storage.parquet", "schedule.parquet", "outages.csv", "envelope.csv", "year", "outages",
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


def export_plan(folder: Path, outcome: Outcome, net: pp.pandapowerNet) -> Exported:
    """The planned days, the year and the outages of the stage's last year. What fails in its other years counts too."""
    assert outcome.own.operated
    case, threads = outcome.case, outcome.timeline.threads
    net = with_own_growth(net, case.network, outcome.study.growth_in(outcome.own.stage.years[-1]))
    log.info("Replaying %d steps in pandapower", outcome.planned.problem.steps)
    planned, verdict = export_days(
        folder, case, net, outcome.planned, outcome.year, outcome.own.operated.power_mw, threads
    )
    write_table(folder / "schedule.parquet", setpoints(scheduled(case, outcome.planned), forecast=True))
    figures: dict[str, Any] = dict(verdict.figures)
    details: dict[str, Any] = {"findings": verdict.findings, "checks": verdict.checks.to_dict("records")}
    failing = set(outcome.own.failing_dates)
    if outcome.timeline.is_chain:
        refuted, details["year_replay"] = _write_year(folder / "year", outcome, planned)
        failing |= set(refuted)
        figures |= {"year_days": len(outcome.year.days), "year_failing_days": len(failing)}
    if outcome.timeline.is_chain and outcome.study.method == "ac" and len(outcome.own.sites):
        figures |= write_envelope(folder, outcome)
    of_outages, uncovered = write_outages(folder, outcome, planned)
    faults = failing or of_outages.get("failing_outages") or details.get("year_replay", {}).get("findings")
    return Exported(verdict, figures | of_outages | {"holds_in_ac": verdict.holds and not faults}, details, uncovered)


def copy_export(source: Path, target: Path) -> None:
    target.mkdir(parents=True, exist_ok=True)
    for name in EXPORTED:
        if (source / name).is_dir():
            shutil.copytree(source / name, target / name, dirs_exist_ok=True)
        elif (source / name).exists():
            shutil.copyfile(source / name, target / name)


def export_days(
    folder: Path, case: Case, net: pp.pandapowerNet, plan: Operated, year: Operated, power_mw: np.ndarray, threads: int
) -> tuple[pp.pandapowerNet, Verdict]:
    """The verdict is on the files as they were written. `power_mw` [site] is the most on the timeline."""
    built, problem = sizes(plan, year, power_mw), plan.problem
    write_table(folder / "sizes.csv", built.join(site_revenues(year, threads)))
    write_table(folder / "storage.parquet", storage := stored(plan))
    write_network(folder / "network.json", planned_network(net, case, built))
    planned = read_written(folder / "network.json")
    tables = write_tables(folder, tabulate(plan))
    costs = less_losses(plan.totals(), problem.weight @ (problem.prices.losses * problem.scheduled.losses_mw))
    return planned, validate(
        planned, *tables, case.study, costs, threads=threads, storage=storage, step_hours=problem.step_hours
    )


def _write_year(folder: Path, outcome: Outcome, planned: pp.pandapowerNet) -> tuple[list[str], dict[str, Any]]:
    """The dates that fail, by our check or pandapower's, and what the replay found."""
    year, days = outcome.year, outcome.year.days
    reason = days.date.map(reasons(outcome.checked.intact.violations)).astype(object)
    days = days.assign(
        holds=reason.isna(),
        reason=reason.where(reason.notna(), ""),
        season=days.date.map(outcome.plan.scenarios.year.season),
        holds_without_storage=~days.date.isin(outcome.unchanged.without.violations.date),
        followed_by=np.roll(np.arange(len(days)), -1),
    )
    tables = tabulate(replace(year, days=days))
    write_table(folder / "storage.parquet", storage := stored(year))
    own, before = (
        each.extremes().assign(reserve_mw=each.reserve_mw, losses_mw=each.losses_mw)
        for each in (year, outcome.year_with_nothing)
    )
    steps = tables.balance[["scenario", "step"]]
    write_table(folder / "extremes.parquet", pd.concat([steps, own, before.add_prefix("without_storage_")], axis=1))

    worst = [own.min_voltage_pu.nsmallest(WORST_STEPS), *(own[name].nlargest(WORST_STEPS) for name in own.columns[1:3])]
    others = steps.sample(min(OTHER_STEPS, len(steps)), random_state=0)
    sample = steps.loc[np.unique(np.concatenate([each.index for each in (*worst, others)]))]
    how = {"threads": outcome.timeline.threads, "storage": storage, "step_hours": year.problem.step_hours}
    verdict = validate(planned, *tables, year.problem.study, hours=sample, **how)
    listed = tables.scenarios
    refuted = listed.holds & listed.scenario.isin(verdict.failing_scenarios)
    listed = listed.assign(
        holds=listed.holds & ~refuted, reason=listed.reason.mask(refuted, "pandapower's replay finds a violation")
    )
    write_tables(folder, tables._replace(scenarios=listed))
    return list(listed.date[~listed.holds]), {"hours": len(sample), "findings": verdict.findings}
