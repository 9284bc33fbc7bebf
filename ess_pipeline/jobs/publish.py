"""The last jobs: a case's results folder and report, the campaign's table and report, and the MLflow runs."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from ess_pipeline.errors import RunError, printable, some
from ess_pipeline.files import read_json, replacing, write_json, write_table, write_text
from ess_pipeline.jobs.folders import DONE, STAMP
from ess_pipeline.jobs.graph import Job
from ess_pipeline.results.summary import blank_summary, headline_cost_eur, money, size
from ess_pipeline.study import Study
from ess_pipeline.study.sweep import in_cases, value_at
from ess_pipeline.study.validate import input_files

#: Lists the files that this package wrote in a results folder, so that the next study there removes those alone.
WRITTEN = ".written.json"
UNFINISHED = ("failed", "not_converged")


def report(job: Job, stamp: Path) -> None:
    from ess_pipeline.report.study import study_report

    folder, source = Path(job.folder), Path(job.needs["validate"])
    failure = read_json(source / DONE)["failure"]
    made = [] if failure else sorted(path.relative_to(source / "files") for path in (source / "files").rglob("[!.]*.*"))
    names = sorted({"summary.json", "config.yaml", "report.html", *(name.as_posix() for name in made)})
    _make_room(folder, names)
    if not job.case:
        _remove_other_cases(folder, {"": job.study})
    for name in made:
        with replacing(folder / name) as scratch:
            shutil.copyfile(source / "files" / name, scratch)
    if failure:
        write_json(folder / "summary.json", blank_summary("failed", failure))
    write_text(folder / "config.yaml", yaml.safe_dump(job.study, sort_keys=False, allow_unicode=True))
    write_text(folder / "report.html", study_report(folder))
    write_json(stamp, {"files": names, "failure": failure})


def campaign(told: dict[str, Any], stamp: Path) -> None:
    from ess_pipeline.report.campaign import campaign_report

    folder, names = Path(told["folder"]), ["campaign.csv", "report.html"]
    _make_room(folder, names)
    _remove_other_cases(folder, {case["name"]: case["study"] for case in told["cases"]})
    _write_campaign_table(told)
    write_text(folder / "report.html", campaign_report(folder, told["name"], told["swept"]))
    write_json(stamp, {"files": names, "failure": None})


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
    answer = "\n".join([*warnings, _answer(summaries, single), f"Report: {folder / 'report.html'}"])
    for earlier in done.parent.glob("done-*"):
        earlier.unlink()
    try:
        run_ids = runs.track(told["name"], cases, None if single else folder, told["swept"])
    except runs.TrackingError as error:
        raise RunError(answer, f"The results are kept, and the next run logs them to MLflow. {error}") from None
    for case in cases:
        write_json(case.folder / "summary.json", summaries[case.name] | {"mlflow_run_id": run_ids[case.name]})
    if not single:
        _write_campaign_table(told)
    if unfinished := [name for name, summary in summaries.items() if summary["status"] in UNFINISHED]:
        raise RunError(answer, *([] if single else [f"These cases have no answer: {some(unfinished)}"]))
    write_json(done, {"answer": answer})


def _make_room(folder: Path, names: list[str]) -> None:
    for stamp in folder.glob(f"{STAMP}*"):
        stamp.unlink()
    for name in set(read_json(folder / WRITTEN) if (folder / WRITTEN).exists() else []) - set(names):
        if (folder / name).resolve().is_relative_to(folder.resolve()):
            (folder / name).unlink(missing_ok=True)
    own = ("year", "inputs", "outages", "stages/*/year", "stages/*/outages", "stages/*", "stages")
    for inner in (path for pattern in own for path in folder.glob(pattern)):
        with suppress(OSError):
            inner.rmdir()
    write_json(folder / WRITTEN, names)


def _remove_other_cases(folder: Path, studies: dict[str, dict[str, Any]]) -> None:
    """Those of an earlier sweep would pass for current results. The cache keeps them, and users' own files stay."""
    inputs = {path.resolve().parent for study in studies.values() for path in input_files(study).values()}
    # By the file system's own idea of the same folder, which may ignore case.
    kept = {path.stat().st_ino for path in (*inputs, *(folder / name for name in studies)) if path.exists()}
    for listing in list(folder.glob(f"*/{WRITTEN}")):
        if listing.parent.stat().st_ino not in kept:
            _make_room(listing.parent, [])
            listing.unlink()
            with suppress(OSError):
                listing.parent.rmdir()


def _write_campaign_table(told: dict[str, Any]) -> None:
    import pandas as pd

    rows = [
        {"case": case["name"]}
        | {key: value_at(Study(**case["study"]), key) for key in told["swept"]}
        | read_json(Path(case["folder"]) / "summary.json")
        for case in told["cases"]
    ]
    write_table(Path(told["folder"]) / "campaign.csv", pd.DataFrame(rows, dtype=object))


def _warnings(folders: dict[str, Path]) -> list[str]:
    """Each once, with the cases that it is true of."""
    cases: dict[str, list[str]] = {}
    for name, folder in folders.items():
        for warning in read_json(folder / "details.json")["warnings"]:
            cases.setdefault(warning, []).append(name)
    return [printable(f"Warning: {warning}{in_cases(names, len(folders))}") for warning, names in cases.items()]


def _answer(summaries: dict[str, dict[str, Any]], single: bool) -> str:
    if single:
        return next(iter(summaries.values()))["message"]
    lines = [
        f"{name}: {size(each['energy_mwh'], 'MWh')}, {size(each['converter_mva'], 'MVA')}, "
        + f"{each['projects']} project{'s' * (each['projects'] != 1)}, " * bool(each["projects"])
        + money(headline_cost_eur(each))
        + "; the size is rough" * bool(each["size_is_rough"])
        + "; does NOT hold in AC" * (not each["holds_in_ac"])
        + f"; FAILS on {each['year_failing_days']} measured days" * bool(each["year_failing_days"])
        + f"; {each['failing_outages']} of {each['outages']} outages FAIL" * bool(each["failing_outages"])
        if each["status"] == "optimal"
        else f"{name}: {each['message']}"
        for name, each in summaries.items()
    ]
    return "\n".join([*lines[:40], *[f"... and {len(lines) - 40} more cases"] * (len(lines) > 40)])
