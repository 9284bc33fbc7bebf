"""A rule per stage. What each reads and depends on is in ess_pipeline/jobs/graph.py, and what it does in stages.py."""

import ess_pipeline

PYTHON = sys.executable
PACKAGE_ROOT = str(Path(ess_pipeline.__file__).parent.parent)
# The second call records a process that was killed, so that the other cases go on.
JOB = "PYTHONPATH={PACKAGE_ROOT:q} {PYTHON:q} -P -m ess_pipeline.jobs {rule} {params.key} {output:q} {threads}"
RUN = f"{JOB} || {JOB} $?"

# By stage: whether it can use several cores, and its memory (MB) and run time (minutes) on a cluster.
STAGES = {
    "measurements": (False, 4000, 20),
    "pv": (False, 1000, 10),
    "demand": (False, 2000, 20),
    "network": (False, 2000, 20),
    "choices": (False, 1000, 10),
    "profiles": (False, 2000, 10),
    "scenarios": (False, 3000, 30),
    "schedule": (True, 4000, 240),
    "linearise": (False, 2000, 10),
    "optimise": (True, 8000, 240),
    "year_without_storage": (True, 4000, 240),
    "year": (True, 8000, 720),
    "without_storage": (True, 4000, 60),
    "apart": (True, 8000, 720),
    "without_foresight": (True, 4000, 720),
    "validate": (True, 6000, 120),
}


wildcard_constraints:
    key="[0-9a-f]{16}",
    folder="[^.].*",


for stage, (parallel, mem_mb, runtime) in STAGES.items():

    rule:
        name:
            stage
        input:
            unpack(lambda wildcards, stage=stage: STUDY.inputs(stage, wildcards.key)),
        output:
            f"results/.cache/{stage}/{{key}}/done.json",
        log:
            f"results/.cache/{stage}/{{key}}/log.txt",
        params:
            key="{key}",
        threads: STUDY.threads(stage, workflow.resource_settings.cores) if parallel else 1
        # Bad input shows before any long job starts.
        priority: int(stage in ("network", "choices", "scenarios"))
        resources:
            mem_mb=mem_mb,
            runtime=runtime,
        shell:
            RUN


# Local: it takes less time than a queue would, and users' names stay out of a cluster's job scripts.
rule report:
    localrule: True
    input:
        unpack(lambda wildcards: STUDY.inputs("report", wildcards.key)),
    output:
        "results/{folder}/.done-{key}",
    params:
        key="{key}",
    priority: 2
    shell:
        RUN


if STUDY.campaign_stamps:

    rule campaign:
        localrule: True
        input:
            STUDY.case_stamps,
        output:
            STUDY.campaign_stamps,
        params:
            key=STUDY.graph.fingerprint,
        shell:
            RUN


# The only job that opens the MLflow store, on the machine that runs Snakemake.
rule track:
    localrule: True
    input:
        STUDY.case_stamps,
        STUDY.campaign_stamps,
    output:
        STUDY.tracked,
    params:
        key=STUDY.graph.fingerprint,
    shell:
        RUN
