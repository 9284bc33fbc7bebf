"""The last rules, which call ess_pipeline/jobs/publish.py.

They run where Snakemake does. That takes less time than a queue would, and keeps users' names out of job scripts.
"""

from ess_pipeline.jobs.declare import command


rule report:
    """Draw a case's report."""
    input:
        validate=result_of("validate"),
    output: done_file("report")
    localrule: True
    priority: 2
    shell: COMMAND


rule publish:
    """Compare the cases of a sweep, and put the whole study in results/<name>/."""
    input:
        validate=STUDY.validated,
        report=STUDY.reports,
    output: STUDY.published
    localrule: True
    shell: command(STUDY.graph.fingerprint)


rule track:
    """Log every case to MLflow. No other job opens the store."""
    input:
        publish=STUDY.published,
    output: STUDY.tracked
    localrule: True
    shell: command(STUDY.graph.fingerprint)
