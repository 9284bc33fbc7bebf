"""The last jobs: each case's report, the results folder, and the MLflow runs."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from ess_pipeline.errors import RunError, printable, some
from ess_pipeline.files import read_json, write_json, write_table, write_text
from ess_pipeline.jobs.folders import DONE, FILES
from ess_pipeline.jobs.graph import Job
from ess_pipeline.jobs.results_folder import publishing
from ess_pipeline.results.summary import (
    blank_summary,
    discounting_in_words,
    failures_in_words,
    gaps_in_words,
    money,
    size,
)
from ess_pipeline.study import Study
from ess_pipeline.study.sweep import Campaign, in_cases, value_at

if TYPE_CHECKING:
    from ess_pipeline.tracking.record import Case

UNFINISHED = ("failed", "not_converged")
#: The terminal lists so many cases of a campaign.
MOST_LINES = 40


def report(job: Job) -> None:
    """Into the job's own folder: what a case has beside the files of `validate`, or in their place if that failed."""
    from ess_pipeline.report.study import study_report

    own, validated = Path(job.folder, FILES), Path(job.needs["validate"])
    shutil.rmtree(own, ignore_errors=True)
    if failure := read_json(validated / DONE)["failure"]:
        write_json(own / "summary.json", blank_summary("failed", failure))
    write_text(config := own / "config.yaml", yaml.safe_dump(job.study, sort_keys=False, allow_unicode=True))
    write_text(own / "report.html", study_report(own if failure else validated / FILES, config, job.case))
    write_json(Path(job.folder, DONE), {"failure": failure})


def publish(told: dict[str, Any], stamp: Path) -> None:
    """The whole study or campaign takes the place of the earlier results, or else nothing changes."""
    campaign = Campaign(told["name"], {case["name"]: Study(**case["study"]) for case in told["cases"]}, told["swept"])
    failures = [read_json(Path(case["report"], DONE))["failure"] for case in told["cases"]]
    with publishing(campaign) as folder:
        for case, failure in zip(told["cases"], failures, strict=True):
            for source in [case["report"]] if failure else [case["validated"], case["report"]]:
                _copy_files(Path(source, FILES), folder / case["name"])
        if not campaign.is_single:
            from ess_pipeline.report.campaign import campaign_report

            _write_campaign_table(folder, told)
            write_text(folder / "report.html", campaign_report(folder, told["name"], told["swept"]))
        names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    write_json(stamp, {"files": sorted(names), "failure": any(failures)})


def _copy_files(source: Path, target: Path) -> None:
    """Stops at the first fault, where `copytree` would go on and list them all."""
    for path in filter(Path.is_file, source.rglob("*")):
        (copy := target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)


def track(told: dict[str, Any], done: Path) -> None:
    """Log every case. Raises, once all else is done, if a case has no answer or the store cannot be reached."""
    from ess_pipeline.tracking import runs

    folder, single = Path(told["folder"]), told["cases"][0]["name"] == ""
    cases = [
        runs.Case(
            c["name"] or told["name"], Path(c["folder"]), c["fingerprint"], Study(**c["study"]).flat(), c["inputs"]
        )
        for c in told["cases"]
    ]
    summaries = {case.name: read_json(case.folder / "summary.json") for case in cases}
    warnings = _warnings({case.name: case.folder for case in cases if summaries[case.name]["status"] != "failed"})
    answer = "\n".join([*warnings, _answer(cases, summaries, single), f"Report: {folder / 'report.html'}"])
    for earlier in done.parent.glob("done-*"):
        earlier.unlink()
    try:
        run_ids = runs.track(told["name"], cases, None if single else folder, told["swept"])
    except runs.TrackingError as error:
        raise RunError(answer, f"The results are kept, and the next run logs them to MLflow. {error}") from None
    for case in cases:
        write_json(case.folder / "summary.json", summaries[case.name] | {"mlflow_run_id": run_ids[case.name]})
    if not single:
        _write_campaign_table(folder, told)
    if unfinished := [name for name, summary in summaries.items() if summary["status"] in UNFINISHED]:
        raise RunError(answer, *([] if single else [f"These cases have no answer: {some(unfinished)}"]))
    write_json(done, {"answer": answer})


def _write_campaign_table(folder: Path, told: dict[str, Any]) -> None:
    import pandas as pd

    rows = [
        {"case": case["name"]}
        | {key: value_at(Study(**case["study"]), key) for key in told["swept"]}
        | read_json(folder / case["name"] / "summary.json")
        for case in told["cases"]
    ]
    write_table(folder / "campaign.csv", pd.DataFrame(rows, dtype=object))


def _warnings(folders: dict[str, Path]) -> list[str]:
    """Each once, with the cases that it is true of."""
    cases: dict[str, list[str]] = {}
    for name, folder in folders.items():
        for warning in read_json(folder / "details.json")["warnings"]:
            cases.setdefault(warning, []).append(name)
    return [printable(f"Warning: {warning}{in_cases(names, len(folders))}") for warning, names in cases.items()]


def _answer(cases: list["Case"], summaries: dict[str, dict[str, Any]], single: bool) -> str:
    if single:
        return summaries[cases[0].name]["message"]
    lines = [
        f"{case.name}: {_one_line(summaries[case.name], case.parameters['costs.discount_rate'])}" for case in cases
    ]
    more = [f"... and {len(lines) - MOST_LINES} more cases"] * (len(lines) > MOST_LINES)
    gaps = dict.fromkeys(filter(None, map(gaps_in_words, summaries.values())))
    return "\n".join([*lines[:MOST_LINES], *more, *gaps])


def _one_line(summary: dict[str, Any], discount_rate: float) -> str:
    if summary["status"] != "optimal":
        return summary["message"]
    built = [size(summary["energy_mwh"], "MWh"), size(summary["converter_mva"], "MVA")]
    if projects := summary["projects"]:
        built.append(f"{projects} project{'s' * (projects != 1)}")
    parts = [f"{', '.join(built)}, {money(summary['total_cost_eur'])} {discounting_in_words(discount_rate)}"]
    if summary["total_investment_eur"]:
        parts.append(f"{money(summary['total_investment_eur'])} to invest")
    if summary["size_is_rough"]:
        parts.append("the size is rough")
    if not summary["holds_in_ac"]:
        parts.append("does NOT hold in AC")
    if days := summary["year_failing_days"]:
        parts.append(f"FAILS on {days} measured day{'s' * (days != 1)}")
    if outages := summary["failing_outages"]:
        parts.append(f"{outages} of {summary['outages']} outages FAIL, {failures_in_words(summary)}")
    return "; ".join(parts)
