"""Logging a study or a campaign. Each call brings the store up to date, whatever an earlier one left undone."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param, Run

from ess_pipeline.files import read_json
from ess_pipeline.tracking import IDENTITY, TrackingError, record, view
from ess_pipeline.tracking.experiment import Experiment
from ess_pipeline.tracking.record import Case
from ess_pipeline.tracking.store import open_store

__all__ = ["Case", "TrackingError", "track"]

CASE_ARTIFACTS = (
    "report.html",
    "sizes.csv",
    "config.yaml",
    "projects.csv",
    "alternatives.csv",
    "outages.csv",
    "stages.csv",
    "deferral.csv",
    "need.csv",
    "tender.csv",
    "envelope.csv",
    "cash_flow.csv",
)
CAMPAIGN_ARTIFACTS = ("report.html", "campaign.csv")
FAILURES = ("failed", "not_converged")
ENDED = ("FINISHED", "FAILED")
PARENT = "mlflow.parentRunId"
DIGEST = "ess_pipeline.artifacts_sha256"


def track(
    experiment: str, cases: Sequence[Case], campaign: Path | None = None, swept: Sequence[str] = ()
) -> dict[str, str]:
    """Log the cases that the store lacks, and return every case's run id by its name.

    With `campaign`, its folder, `cases` are all of its cases and become the children of one parent run.
    `swept` are the study keys that the UI's table and charts show.
    """
    summaries = [_summary(case) for case in cases]
    with open_store() as store:
        log = Experiment(store, experiment)
        parent = _log_campaign(log, experiment, campaign) if campaign else None
        family = {PARENT: parent, view.CAMPAIGN: view.CURRENT} if parent else {}
        run_ids = {
            case.name: _log_case(log, case, record.run_name(case, cases, swept), summary, family)
            for case, summary in zip(cases, summaries, strict=True)
        }
        _tidy(log, cases, run_ids, parent)
        view.save(log, cases, swept, is_campaign=parent is not None)
    return run_ids


def _summary(case: Case) -> dict[str, Any]:
    path = case.folder / "summary.json"
    try:
        return read_json(path)
    except (OSError, ValueError) as error:
        raise TrackingError(f"{path} cannot be read, so nothing was logged to MLflow: {error}") from error


def _identity(case: Case) -> str:
    return f"{case.fingerprint} {case.name}"


def _log_campaign(log: Experiment, name: str, folder: Path) -> str:
    tags = {view.CAMPAIGN: view.CURRENT}
    earlier = log.runs("campaign")
    run = log.resume(earlier[0], tags) if earlier else log.start(name, "campaign", tags)
    paths = [folder / file for file in CAMPAIGN_ARTIFACTS if (folder / file).exists()]
    digest = hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()
    if run.data.tags.get(DIGEST) != digest or run.info.status not in ENDED:
        log.store.attach(run.info.artifact_uri, paths)
        log.client.set_tag(run.info.run_id, DIGEST, digest)
        log.client.set_terminated(run.info.run_id)
    return run.info.run_id


def _log_case(log: Experiment, case: Case, name: str, summary: dict[str, Any], family: dict[str, str]) -> str:
    outcome = record.outcome(summary)
    earlier = [run for run in log.runs(_identity(case)) if _tells(run, outcome)]
    if earlier:
        run = log.resume(earlier[0], family)
    else:
        run = log.start(name, _identity(case), {"case": case.name} | outcome | record.provenance(case) | family)
    if run.info.status not in ENDED:
        # Stamped with the run's start, a metric that a killed process had already logged is not stored twice.
        metrics = [Metric(key, value, run.info.start_time, step) for key, value, step in record.metrics(case, summary)]
        log.client.log_batch(run.info.run_id, metrics, [Param(*item) for item in record.parameters(case).items()])
        log.store.attach(run.info.artifact_uri, (case.folder / file for file in CASE_ARTIFACTS))
        # Last, so that a run that has ended is whole.
        log.client.set_terminated(run.info.run_id, "FAILED" if outcome["status"] in FAILURES else "FINISHED")
    return run.info.run_id


def _tells(run: Run, outcome: dict[str, str]) -> bool:
    """Whether the run has this outcome. A retry may succeed, or fail for another reason."""
    keys = ("status", "message") if outcome["status"] in FAILURES else ("status",)
    return all(run.data.tags.get(key, "") == outcome[key] for key in keys)


def _tidy(log: Experiment, cases: Sequence[Case], run_ids: dict[str, str], parent: str | None) -> None:
    """Discard stale and half-logged runs. Cases that have left the campaign stay, as runs of their own."""
    identities = {_identity(case) for case in cases}
    for run in log.others({*run_ids.values(), parent or ""}):
        if run.data.tags[IDENTITY] in identities or log.is_abandoned(run):
            log.discard(run)
        elif parent and run.data.tags.get(PARENT) == parent:
            log.client.set_tag(run.info.run_id, view.CAMPAIGN, view.EARLIER)
            log.client.delete_tag(run.info.run_id, PARENT)
