"""The edge between Snakemake and the stages: which jobs there are, and adapters that read, call and write."""
