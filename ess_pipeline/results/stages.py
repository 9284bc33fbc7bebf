"""The files and figures of a study with a horizon, which cover all its stages."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ess_pipeline.files import write_table
from ess_pipeline.grid.change import Project
from ess_pipeline.horizon.doubts import doubts_on_build_years, doubts_on_growth
from ess_pipeline.horizon.money import RUNNING, Money, price_eur
from ess_pipeline.horizon.staged import Staged, StagePlan, summed
from ess_pipeline.model.operation import SIZES
from ess_pipeline.planning.diagnosis import reasons
from ess_pipeline.planning.needed import worst_dates
from ess_pipeline.planning.projects import project_table
from ess_pipeline.results.export import Exported, copy_export, export_plan
from ess_pipeline.results.message import staged_message
from ess_pipeline.results.outcome import Horizon, Outcome, Survival
from ess_pipeline.results.projects import write_alternatives
from ess_pipeline.results.summary import LEAST_ADDED

#: The summary's figures that belong to one frozen year.
FROZEN = (
    "total_cost_eur", "storage_cost_eur", "reinforcement_cost_eur", "investment_eur", "upkeep_cost_eur", *RUNNING,
    "without_storage_cost_eur", "net_present_value_eur", "payback_years", "year_reserve_cost_eur",
    "year_total_cost_eur", "year_saving_eur", "year_net_saving_eur", "year_payback_years", "security_cost_eur",
    "lower_bound_eur", "site_search_gap", "outage_cost_eur", "hold_back_cost_eur", "total_investment_eur",
)  # fmt: skip
#: Those of the stage in which most outages fail.
OF_OUTAGES = (
    "outages",
    "failing_outages",
    "outages_failing_by_lost_load",
    "outages_failing_by_limit",
    "outages_losing_load",
)
COUNTS = ("sites", "failing_days", "failing_outages", "failing_days_with_nothing", "failing_outages_with_nothing")


def write_stages(
    folder: Path,
    outcome: Outcome,
    summary: dict[str, Any],
    details: dict[str, Any],
    last: Exported | None,
    threads: int,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`folder` has the `last` stage's export. Returns its summary and details, made over for all stages."""
    assert outcome.horizon
    horizon, staged = outcome.horizon, outcome.horizon.staged
    folders = [folder / "stages" / str(years[0]) for years in horizon.study.stages]
    if last:
        copy_export(folder, folders[-1])
    exports = [*(_export(own, outcome, horizon, at, threads) for at, own in enumerate(folders[:-1])), last]
    for own, stage, exported in zip([*folders, folder], [*staged.plan, staged.plan[-1]], [*exports, last], strict=True):
        if exported and outcome.catalogue:
            write_table(own / "projects.csv", _dated(stage.proven.network.projects))
    write_table(folder / "stages.csv", table := _stage_table(horizon, exports))
    write_table(folder / "timeline.csv", _timeline(horizon))

    summary = summary | dict.fromkeys(FROZEN) | _verdict(staged, exports) | _costs(horizon, exports)
    if summary["total_cost_eur"] is not None:
        summary["total_investment_eur"] = table.investment_eur.sum()
    summary["without_storage_feasible"] = summary["without_storage_feasible"] and not _breaks_with_nothing(staged)
    if found := staged.first_violation:
        summary |= {"first_violation_year": found.year, "first_violation": found.reason}
    if outcome.catalogue:
        rows = [*staged.alternatives, _nothing(horizon)]
        summary |= write_alternatives(folder, rows, summary, outcome.catalogue)
        write_table(folder / "deferral.csv", _deferral(outcome.projects, staged.wires_only))
        if summary["saving_against_wires_eur"] is not None and staged.wires_only:
            plan, _, wires_only = staged.alternatives
            saved_eur = wires_only["reinforcement_cost_eur"] - plan["reinforcement_cost_eur"]
            summary["deferral_value_eur"] = saved_eur - plan["storage_cost_eur"]

    years = [each[-1] for each in horizon.study.stages]
    exported_in = {year: each for year, each in zip(years, exports, strict=True) if each}
    details = details | {"alternatives": [], "choices_tried": staged.tried, "planned_costs": None}
    details["findings"] = [f"In {year}: {said}" for year, each in exported_in.items() for said in each.verdict.findings]
    details["findings"] += [
        f"In {year}: {reasons(found)[date := worst_dates(found)[0]]} of {date}."
        for stage in staged.plan
        for year, found in (stage.course.violations if stage.course else {}).items()
    ]
    details["warnings"] += doubts_on_growth(horizon.study, outcome.case.network)
    details["warnings"] += doubts_on_build_years(horizon.study, staged)
    if summary["year_total_cost_eur"] is not None:
        details["planned_costs"] = summed(stage.course.planned_costs for stage in staged.plan if stage.course)
    uncovered = [
        each.uncovered.assign(name=each.uncovered.name + f" in {year}")
        for year, each in exported_in.items()
        if each.uncovered is not None and len(each.uncovered) == summary["failing_outages"]
    ]
    said = staged_message(horizon, summary, table, details["findings"], uncovered[0] if uncovered else None)
    return summary | {"message": said}, details


def _export(folder: Path, last: Outcome, horizon: Horizon, at: int, threads: int) -> Exported | None:
    proven, unchanged = horizon.staged.plan[at].proven, horizon.cases[at]
    if not proven.plan.is_operable(unchanged.study):
        return None
    filed = replace(horizon.filed, study=unchanged.study).with_projects(proven.network.projects)
    own = replace(last, case=proven.on(unchanged), unchanged=unchanged, plan=proven.plan, secured=proven.secured)
    survival = Survival(filed, proven, None) if proven.cover else None
    own = replace(own, year_without_storage=horizon.without[at], survival=survival)
    return export_plan(folder, own, filed.unchanged[0], threads)


def _dated(projects: list[Project]) -> pd.DataFrame:
    table = project_table(projects)
    return table if "year" in table else table.assign(year=pd.Series(dtype=int))


def _stage_table(horizon: Horizon, exports: list[Exported | None]) -> pd.DataFrame:
    staged, rows, before = horizon.staged, [], pd.Series(0.0, [*SIZES, "price_eur"])
    for at, (years, stage, exported) in enumerate(zip(horizon.study.stages, staged.plan, exports, strict=True)):
        plan, row = stage.proven.plan, dict[str, Any](year=years[0], last_year=years[-1])
        row |= {"status": plan.status, "reason": plan.reason}
        row["failing_days_with_nothing"] = staged.days_failing_with_nothing[at]
        row["failing_outages_with_nothing"] = staged.outages_failing_with_nothing[at]
        if exported and stage.course:
            sites, figures = plan.operation.sites, exported.figures
            now = pd.Series({**sites[SIZES].sum(), "price_eur": price_eur(horizon.study, sites)})
            added, before = (now - before) * ((now - before)[SIZES].max() >= LEAST_ADDED), now
            projects = _dated(stage.proven.network.projects).query(f"year == {years[0]}")
            row |= {**now[SIZES], **added[SIZES].clip(0).add_prefix("added_"), "sites": len(sites)}
            row |= {
                "projects": "; ".join(projects.name),
                "investment_eur": added.price_eur + projects.investment_eur.sum(),
            }
            row["failing_days"] = figures.get("year_failing_days", len(exported.verdict.failing_scenarios))
            row["holds_in_ac"], row["failing_outages"] = _holds(stage, exported), figures.get("failing_outages")
            row["cost_eur"] = stage.course.costs["total_cost_eur"]
        rows.append(row)
    columns = ["year", *SIZES, "investment_eur", "failing_days", "last_year", "status", "holds_in_ac", "sites"]
    columns += [*(f"added_{size}" for size in SIZES), "projects", "cost_eur", *COUNTS[2:], "reason"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(COUNTS, "Int64"))


def _timeline(horizon: Horizon) -> pd.DataFrame:
    """By year: the growth, and the running costs and extremes with the plan and with nothing built."""
    study, staged = horizon.study, horizon.staged
    nothing = pd.concat(each.yearly for each in staged.with_nothing)
    growth = pd.DataFrame([dict(study.in_year(year).growth) for year in nothing.index], nothing.index)
    own = pd.concat([nothing[:0], *(stage.course.yearly for stage in staged.plan if stage.course)])
    growth = growth.add_suffix("_factor").join(nothing.interpolated)
    nothing, own = (each.drop(columns="interpolated") for each in (nothing, own))
    return growth.join([own, nothing.add_suffix("_with_nothing")]).reset_index(names="year")


def _verdict(staged: Staged, exports: list[Exported | None]) -> dict[str, Any]:
    statuses = [stage.proven.plan.status for stage in staged.plan]
    found: dict[str, Any] = {"status": next((each for each in statuses if each != "optimal"), "optimal")}
    if len(figures := [each.figures for each in exports if each]) < len(exports):
        return found | {"holds_in_ac": None}
    found["holds_in_ac"] = all(map(_holds, staged.plan, exports))
    found["replayed_steps"] = sum(each["replayed_steps"] for each in figures)
    found["violating_steps"] = sum(each["violating_steps"] for each in figures)
    found["year_failing_days"] = max(
        (each["year_failing_days"] for each in figures if "year_failing_days" in each), default=None
    )
    worst = max(reversed(figures), key=lambda each: each.get("failing_outages", 0))
    return found | {key: worst.get(key) for key in OF_OUTAGES}


def _holds(stage: StagePlan, exported: Exported | None) -> bool:
    """In its last year, and in the earlier ones that were operated."""
    return bool(exported and exported.figures["holds_in_ac"] and stage.course and not stage.course.violations)


def _costs(horizon: Horizon, exports: list[Exported | None]) -> dict[str, Any]:
    staged, study = horizon.staged, horizon.study
    if len(courses := [stage.course for stage in staged.plan if stage.course]) < len(exports):
        return {}
    whole, nothing_eur = (
        summed(each.costs for each in courses),
        sum(each.costs["total_cost_eur"] for each in staged.with_nothing),
    )
    found = dict(whole)
    if study.year.check or not _breaks_with_nothing(staged):
        found |= {
            "without_storage_cost_eur": nothing_eur,
            "net_present_value_eur": nothing_eur - whole["total_cost_eur"],
        }
    if study.year.check:
        found |= {f"year_{name}": whole[name] for name in ("total_cost_eur", "reserve_cost_eur")}
        found["year_saving_eur"] = nothing_eur - sum(whole[name] for name in RUNNING)
        found["year_net_saving_eur"] = nothing_eur - whole["total_cost_eur"]
    if horizon.unsecured and all(each.proven.plan.status == "optimal" for each in horizon.unsecured.plan):
        others = (stage.course.costs["total_cost_eur"] for stage in horizon.unsecured.plan if stage.course)
        found["outage_cost_eur"] = whole["total_cost_eur"] - sum(others)
    if study.security.outages:
        # Each stage's is of a whole study that is frozen in its last year.
        shares = (
            Money(study, years, study.stages[0][0]).discount.sum() / study.costs.annuity for years in study.stages
        )
        each_eur = (each.figures.get("hold_back_cost_eur", 0.0) for each in exports if each)
        found["hold_back_cost_eur"] = sum(share * eur for share, eur in zip(shares, each_eur, strict=True))
    return found


def _breaks_with_nothing(staged: Staged) -> bool:
    return any(staged.days_failing_with_nothing) or any(each.violations for each in staged.with_nothing)


def _nothing(horizon: Horizon) -> dict[str, Any]:
    staged = horizon.staged
    outages = max((each for each in staged.outages_failing_with_nothing if each is not None), default=None)
    row = {"name": "nothing", "feasible": not (_breaks_with_nothing(staged) or outages), "failing_outages": outages}
    row["year_failing_days"] = max(staged.days_failing_with_nothing) if horizon.study.year.check else None
    if _breaks_with_nothing(staged):
        return row | {"reason": "In ordinary operation, it breaks a limit."}
    return row | summed(each.costs for each in staged.with_nothing) | dict.fromkeys(["projects", *SIZES], 0)


def _deferral(projects: list[Project], wires_only: list[Project] | None) -> pd.DataFrame:
    keys = ["name", "investment_eur"]
    without, own = (_dated(each)[[*keys, "year", "cost_eur"]] for each in (wires_only or [], projects))
    table = without.merge(own, "outer", keys, suffixes=("_without_storage", "_with_storage"))
    years = ["year_without_storage", "year_with_storage"]
    return table.astype(dict.fromkeys(years, "Int64")).sort_values(years, kind="stable")
