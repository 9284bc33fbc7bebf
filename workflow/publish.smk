"""The last rules, which call ess_pipeline/jobs/publish.py.

They run where Snakemake does. That takes less time than a queue would, and keeps users' names out of job scripts.
"""

from ess_pipeline.jobs.declare import command


rule report:
    """Copy a case's tables to results/<name>/, and draw its report."""
    input:
        validate=result_of("validate"),
    output: "results/{folder,[^.].*}/.done-{key}"
    localrule: True
    priority: 2
    shell: COMMAND


if STUDY.campaign_stamps:

    rule campaign:
        """Compare the cases of a sweep."""
        input:
            reports=STUDY.case_stamps,
        output: STUDY.campaign_stamps
        localrule: True
        shell: command(STUDY.graph.fingerprint)


rule track:
    """Log every case to MLflow. No other job opens the store."""
    input:
        reports=STUDY.case_stamps,
        campaign=STUDY.campaign_stamps,
    output: STUDY.tracked
    localrule: True
    shell: command(STUDY.graph.fingerprint)
