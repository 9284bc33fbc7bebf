# Snakemake reads this by itself.
# Each job's folder is named by a hash of its inputs and the code, so Snakemake needs no records of its own.
rerun-triggers: [mtime]
drop-metadata: true
rerun-incomplete: true
# The workflow holds a lock that ends with its process, so a killed run needs no unlocking.
nolock: true
scheduler: greedy
