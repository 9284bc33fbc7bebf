"""The files and figures of a study with a horizon, which cover all its stages."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ess_pipeline.analysis.first_violation import failure_in_words, first_violation
from ess_pipeline.files import write_table
from ess_pipeline.grid.change import Project
from ess_pipeline.model.costs import RUNNING
from ess_pipeline.model.operation import SIZES
from ess_pipeline.planning.expansion.projects import project_table
from ess_pipeline.planning.operation import EXTREMES
from ess_pipeline.planning.timeline import INTACT
from ess_pipeline.planning.verified import Plan
from ess_pipeline.processes import in_parallel, quietly
from ess_pipeline.results.doubts import doubts_on_growth
from ess_pipeline.results.export import Exported, copy_export, export_plan
from ess_pipeline.results.message import staged_message
from ess_pipeline.results.network_file import stage_network
from ess_pipeline.results.outcome import Outcome
from ess_pipeline.results.projects import write_projects

#: Those of the stage in which most outages fail.
OF_OUTAGES = (
    "outages",
    "failing_outages",
    "outages_failing_by_lost_load",
    "outages_failing_by_limit",
    "outages_losing_load",
)
OF_ALL_STAGES: dict[str, Callable[[list[Any]], Any]] = {
    **dict.fromkeys(("replayed_steps", "violating_steps", "hold_back_cost_eur", "envelope_cost_eur"), sum),
    "envelope_holds": all,
    "given_envelope_loose_hours": lambda counts: counts[-1],
}
COUNTS = ("sites", "failing_days", "failing_outages", "failing_days_with_nothing", "failing_outages_with_nothing")


def write_stages(
    folder: Path, outcome: Outcome, summary: dict[str, Any], details: dict[str, Any], last: Exported | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`folder` has the `last` stage's export. Returns its summary and details, made over for all stages."""
    study, plan = outcome.study, outcome.plan
    folders = [folder / "stages" / str(each.stage.years[0]) for each in plan.stages]
    if last:
        copy_export(folder, folders[-1])
    alone = replace(outcome, timeline=replace(outcome.timeline, threads=1))
    jobs = [(_export, own, replace(alone, stage=at)) for at, own in enumerate(folders[:-1])]
    exports = [*in_parallel(quietly, jobs, outcome.timeline.threads), last]
    for own, stage, exported in zip([*folders, folder], [*plan.stages, plan.last], [*exports, last], strict=True):
        if exported and outcome.catalogue:
            write_table(own / "projects.csv", _dated(stage.projects))
    write_table(folder / "stages.csv", table := _stage_table(outcome, exports))
    write_table(folder / "timeline.csv", timeline := _timeline(outcome))

    summary = summary | _verdict(exports)
    given = outcome.storage_only if plan.sizes_are_given else outcome.nothing
    if outcome.catalogue and outcome.catalogue.are_given:
        given = plan
    if found := first_violation(given.on(outcome.timeline), given):
        summary |= {"first_violation_year": found.year, "first_violation": found.reason}
    summary |= write_projects(folder, outcome, summary)
    wires = outcome.reinforced.wires_only if outcome.reinforced and outcome.reinforced.wires_only.rank.holds else None
    if outcome.catalogue:
        write_table(folder / "deferral.csv", _deferral(outcome.projects, wires.last.projects if wires else []))
    if summary["saving_against_wires_eur"] is not None and wires and wires.last.projects:
        saved_eur = wires.costs["reinforcement_cost_eur"] - summary["reinforcement_cost_eur"]
        summary["deferral_value_eur"] = saved_eur - summary["storage_cost_eur"]

    exported_in = {own.stage.years[-1]: each for own, each in zip(plan.stages, exports, strict=True) if each}
    details = details | {
        "findings": [f"In {year}: {said}" for year, each in exported_in.items() for said in each.verdict.findings]
    }
    earlier = plan.failures.query(f"outage == {INTACT}").groupby("year")
    details["findings"] += [
        f"In {year}: {failure_in_words(own, [])}." for year, own in earlier if year not in exported_in
    ]
    details["warnings"] += doubts_on_growth(study, outcome.case.network)
    uncovered = [
        each.uncovered.assign(name=each.uncovered.name + [f" (figures of {at})" for at in each.uncovered.failing_year])
        for each in exported_in.values()
        if each.uncovered is not None and len(each.uncovered) == summary["failing_outages"]
    ]
    said = staged_message(study, summary, table, timeline, details["findings"], uncovered[0] if uncovered else None)
    return summary | {"message": said}, details


def _export(folder: Path, outcome: Outcome) -> Exported | None:
    return (
        export_plan(folder, outcome, stage_network(outcome.study, outcome.own))
        if outcome.plan.is_operable(outcome.stage)
        else None
    )


def _dated(projects: list[Project]) -> pd.DataFrame:
    table = project_table(projects)
    return table if "year" in table else table.assign(year=pd.Series(dtype=int))


def _stage_table(outcome: Outcome, exports: list[Exported | None]) -> pd.DataFrame:
    rows, before = [], pd.Series(0.0, SIZES)
    by_stage = outcome.plan.stages, outcome.nothing.stages, exports, outcome.plan.bought_eur
    for stage, nothing, exported, bought_eur in zip(*by_stage, strict=True):
        years = stage.stage.years
        row = dict[str, Any](year=years[0], last_year=years[-1], status=stage.status, reason=stage.reason)
        row["failing_days_with_nothing"] = len(nothing.failing_dates)
        row["failing_outages_with_nothing"] = len(nothing.failing_outages) if outcome.study.security.outages else None
        if exported:
            now = stage.sites[SIZES].sum()
            added, before, projects = (now - before).round(4), now, _dated(stage.projects).query(f"year == {years[0]}")
            row |= {**now, **added.add_prefix("added_"), "sites": len(stage.sites)}
            row |= {
                "projects": "; ".join(projects.name),
                "investment_eur": bought_eur + projects.investment_eur.sum(),
            }
            row["failing_days"] = exported.figures.get(
                "year_failing_days", max(len(exported.verdict.failing_scenarios), len(stage.failing_dates))
            )
            row |= {key: exported.figures.get(key) for key in ("holds_in_ac", "failing_outages")}
            row["cost_eur"] = stage.costs["total_cost_eur"] - nothing.costs["loss_cost_eur"]
        rows.append(row)
    columns = ["year", *SIZES, "investment_eur", "failing_days", "last_year", "status", "holds_in_ac", "sites"]
    columns += [*(f"added_{size}" for size in SIZES), "projects", "cost_eur", *COUNTS[2:], "reason"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(COUNTS, "Int64"))


def _timeline(outcome: Outcome) -> pd.DataFrame:
    """By year: the growth, and the running costs and extremes with the plan and with nothing built."""
    years = list(outcome.study.years)
    columns = [*RUNNING, *EXTREMES]

    def yearly(plan: Plan, is_shown: list[bool]) -> pd.DataFrame:
        tables = [
            each.operated.yearly for each, shown in zip(plan.stages, is_shown, strict=True) if each.operated and shown
        ]
        return (pd.concat(tables) if tables else pd.DataFrame()).reindex(years, columns=[*columns, "interpolated"])

    stages = range(len(outcome.plan.stages))
    own, nothing = (
        yearly(outcome.plan, list(map(outcome.plan.is_operable, stages))),
        yearly(outcome.nothing, [True for _ in stages]),
    )
    growth = pd.DataFrame(map(dict, map(outcome.study.growth_in, years)), years)[["demand", "pv"]].add_suffix("_factor")
    own, before = (
        each[columns].assign(loss_cost_eur=each.loss_cost_eur - nothing.loss_cost_eur) for each in (own, nothing)
    )
    table = growth.join([nothing.interpolated, own, before.add_suffix("_with_nothing")]).reset_index(names="year")
    return table if outcome.study.security.outages else table.drop(columns=list(table.filter(like="outage")))


def _verdict(exports: list[Exported | None]) -> dict[str, Any]:
    if len(figures := [each.figures for each in exports if each]) < len(exports):
        return {"holds_in_ac": None}
    found: dict[str, Any] = {"holds_in_ac": all(each["holds_in_ac"] for each in figures)}
    for key, combine in OF_ALL_STAGES.items():
        if own := [each[key] for each in figures if key in each]:
            found[key] = combine(own)
    found["year_failing_days"] = max(
        (each["year_failing_days"] for each in figures if "year_failing_days" in each), default=None
    )
    worst = max(reversed(figures), key=lambda each: each.get("failing_outages", 0))
    return found | {key: worst.get(key) for key in OF_OUTAGES}


def _deferral(projects: list[Project], wires_only: list[Project]) -> pd.DataFrame:
    keys = ["name", "investment_eur"]
    without, own = (_dated(each)[[*keys, "year", "cost_eur"]] for each in (wires_only, projects))
    table = without.merge(own, "outer", keys, suffixes=("_without_storage", "_with_storage"))
    years = ["year_without_storage", "year_with_storage"]
    return table.astype(dict.fromkeys(years, "Int64")).sort_values(years, kind="stable")
