"""Runs the study given by --configfile, or else the benchmark. See docs/workflow.md."""

import sys
from pathlib import Path

if (Path(workflow.basedir) / "ess_pipeline").is_dir():
    sys.path.insert(0, str(workflow.basedir))  # A checkout runs its own code, whatever else is installed.

from ess_pipeline.jobs.workflow import StudyJobs

STUDY = StudyJobs(workflow.config_settings.configfiles, workflow.config_settings.config_args, workflow.resource_settings.cores)


include: "workflow/stages.smk"


STUDY.list_jobs(workflow.rules)
if workflow.is_main_process:
    STUDY.open(workflow.output_settings.dryrun, workflow.output_settings.verbose)


include: "workflow/publish.smk"


rule all:
    default_target: True
    localrule: True
    input:
        publish=STUDY.published,
        track=STUDY.tracked,
