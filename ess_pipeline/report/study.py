"""The report of one study."""

from pathlib import Path

from ess_pipeline.report import durations, grid_map, imbalance, need, sizes, year
from ess_pipeline.report.cash_flow import cash_flow_charts
from ess_pipeline.report.events import binding_events
from ess_pipeline.report.folder import Record, read_results, records
from ess_pipeline.report.inputs import input_charts
from ess_pipeline.report.page import render
from ess_pipeline.report.standing import standing
from ess_pipeline.report.timeline import need_charts
from ess_pipeline.results.need import DIRECTIONS, place, what_breaks, when
from ess_pipeline.results.summary import added_in_words, gaps_in_words, outages_in_words, step_word

#: For the templates.
WORDS = {each.__name__: each for each in (added_in_words, place, what_breaks, when)} | {"directions": DIRECTIONS}


def study_report(folder: Path, config: Path, case: str = "") -> str:
    """The HTML of the report on a case's files and its `config.yaml`, whatever its status."""
    results = read_results(folder, config)
    summary, details, limits = results.summary, results.details, results.limits
    extremes = results.year_extremes if len(results.year_extremes) else results.extremes
    pays_reserve = details["pays_reserve"] is not False
    extremes = extremes if pays_reserve else extremes.drop(columns=list(extremes.filter(like="reserve_mw")))
    tables = ("projects", "near_misses", "outages", "stages", "deferral", "scenarios", "need", "tender", "cash_flow")
    return render(
        "study.html",
        **WORDS,
        **{name: records(getattr(results, name)) for name in tables},
        case=case,
        summary=summary,
        details=details,
        config=results.config,
        limits=limits,
        config_text=results.config_text,
        shown_year=results.shown_year,
        standing=standing(summary, details),
        solved=summary["status"] == "optimal",
        pays_reserve=pays_reserve,
        sites=sorted(records(results.sizes), key=lambda site: -site["energy_mwh"]),
        options=details["options"] or [],
        outages_in_words=outages_in_words(summary),
        step=step_word(summary),
        gaps_in_words=gaps_in_words(summary),
        headline_needs=need.headlines(results.need),
        first_tender=need.first_tender(results.tender, results.config["costs"]["discount_rate"]),
        rules=need.rules(results),
        need_charts=need_charts(results),
        events=binding_events(results),
        cash_flow_charts=cash_flow_charts(results),
        saving_charts=sizes.saving_charts(results),
        maps=grid_map.grid_maps(results),
        candidates=grid_map.nearest_candidates(results),
        cover=imbalance.yearly_cover(results) if pays_reserve else [],
        plants=imbalance.plant_reserve(results),
        day_charts=imbalance.day_charts(results) if pays_reserve else [],
        worst=durations.worst_values(extremes, limits),
        duration_charts=durations.duration_charts(extremes, limits, results.step_hours),
        year_replay=details["year_replay"] or Record(),
        calendars=year.calendars(results.year_days),
        failing_days=year.failing_days(results.year_days),
        input_charts=input_charts(folder / "inputs", results.config),
        solves=records(results.convergence),
    )
