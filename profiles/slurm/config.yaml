# snakemake --profile profiles/slurm --configfile study.yaml
# Needs the `slurm` extra, and this folder and the Python environment on a file system that the nodes share.
executor: slurm
jobs: 100
latency-wait: 60
# A job that SLURM ends at its time limit must not stop the other cases.
keep-going: true
# Reports are drawn where Snakemake runs, which is often a shared login node.
local-cores: 2
# Each job that can use several CPUs gets two. To change that for a stage:
# set-threads:
#   year: 8
# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
