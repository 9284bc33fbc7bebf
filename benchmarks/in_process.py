"""The workflow's jobs in turn, in this process and without the tracking. That saves each job's imports."""

from contextlib import chdir
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from snakemake.api import SnakemakeApi
from snakemake.settings.types import OutputSettings, ResourceSettings

from ess_pipeline import HOME, store
from ess_pipeline.files import read_json, write_json
from ess_pipeline.jobs import publish, stages
from ess_pipeline.jobs.declare import Stage, declared_stages
from ess_pipeline.jobs.folders import DONE, STAMP
from ess_pipeline.jobs.graph import Graph
from ess_pipeline.study import Study
from ess_pipeline.study.sweep import expand


@cache
def workflow_rules() -> list:
    with TemporaryDirectory() as folder, chdir(folder), SnakemakeApi(OutputSettings(dryrun=True)) as api:
        return list(api.workflow(ResourceSettings(cores=1), snakefile=HOME / "Snakefile")._workflow.rules)


def workflow_stages() -> dict[str, Stage]:
    return declared_stages(workflow_rules())


def run_here(tree: dict) -> dict:
    """Returns the summary."""
    graph = Graph(expand(tree), workflow_stages())
    for job in graph.jobs.values():
        folder = Path(job.folder)
        if job.stage == "report":
            publish.report(job)
        else:
            store.save(
                folder / store.RESULT, getattr(stages, job.stage)(stages.Task(Study(**job.study), folder, job.needs, 1))
            )
            write_json(folder / DONE, {"failure": None})
    publish.publish(graph.summary(), graph.folder / f"{STAMP}{graph.fingerprint}")
    return read_json(graph.folder / "summary.json")


def stage_results(tree: dict) -> dict:
    """Of a whole run, by stage."""
    run_here(tree)
    jobs = Graph(expand(tree), workflow_stages()).jobs.values()
    return {job.stage: store.load(Path(job.folder, store.RESULT)) for job in jobs if job.stage != "report"}
