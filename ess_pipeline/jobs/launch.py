"""`python launch.py STAGE KEY THREADS`: what every rule runs. A script, so that it needs no setting from a shell."""

import sys
from pathlib import Path

if __name__ == "__main__":
    if ((checkout := Path(__file__).parents[2]) / "Snakefile").exists():
        sys.path.insert(0, str(checkout))  # A checkout runs its own code, whatever else is installed.

    from ess_pipeline.jobs.run import supervise

    sys.exit(supervise(sys.argv[1], sys.argv[2], int(sys.argv[3])))
