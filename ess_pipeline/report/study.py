"""The report of one study."""

from pathlib import Path

from ess_pipeline.report import durations, grid_map, imbalance, sizes, year
from ess_pipeline.report.convergence import convergence_charts
from ess_pipeline.report.folder import Record, read_results, records
from ess_pipeline.report.inputs import input_charts
from ess_pipeline.report.page import render
from ess_pipeline.report.standing import standing
from ess_pipeline.report.timeline import timeline_charts
from ess_pipeline.results.summary import added_in_words, curtailed_in_words, gaps_in_words, outages_in_words, step_word


def study_report(folder: Path, config: Path, case: str = "") -> str:
    """The HTML of the report on a case's files and its `config.yaml`, whatever its status."""
    results = read_results(folder, config)
    summary, details, limits = results.summary, results.details, results.limits
    return render(
        "study.html",
        case=case,
        summary=summary,
        details=details,
        config=results.config,
        limits=limits,
        config_text=results.config_text,
        standing=standing(summary, details),
        solved=summary["status"] == "optimal",
        sites=sorted(records(results.sizes), key=lambda site: -site["energy_mwh"]),
        projects=records(results.projects),
        near_misses=records(results.near_misses),
        choices={row["name"]: row for row in records(results.alternatives)},
        outages=records(results.outages),
        outages_in_words=outages_in_words(summary),
        step=step_word(summary),
        gaps_in_words=gaps_in_words(summary),
        stages=records(results.stages),
        added_in_words=added_in_words,
        curtailed_from=curtailed_in_words(
            *(results.timeline.get(c, []) for c in ("year", "curtailment_cost_eur_with_nothing"))
        ),
        deferral=records(results.deferral),
        timeline_charts=timeline_charts(results),
        saving_charts=sizes.saving_charts(results),
        site_charts=sizes.site_charts(results),
        maps=grid_map.grid_maps(results),
        price_fall_colour=grid_map.price_fall_colour,
        candidates=grid_map.nearest_candidates(results),
        cover=imbalance.yearly_cover(results),
        plants=imbalance.plant_reserve(results),
        day_charts=imbalance.day_charts(results),
        planned_hours=len(results.extremes),
        planned_worst=durations.worst_values(results.extremes, limits),
        planned_charts=durations.duration_charts(results.extremes, limits, results.step_hours),
        year_replay=details["year_replay"] or Record(),
        year_worst=durations.worst_values(results.year_extremes, limits),
        year_charts=durations.duration_charts(results.year_extremes, limits, results.step_hours),
        calendars=year.calendars(results.year_days),
        failing_days=year.failing_days(results.year_days),
        input_charts=input_charts(folder / "inputs", results.config),
        scenarios=records(results.scenarios),
        solves=records(results.convergence),
        solve_charts=convergence_charts(results.convergence),
    )
