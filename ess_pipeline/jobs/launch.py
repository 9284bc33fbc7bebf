"""`python launch.py STAGE KEY THREADS`: what every rule runs. A script, so that it needs no setting from a shell."""

import gc
import os
import signal
import sys
from pathlib import Path

if __name__ == "__main__":
    if ((checkout := Path(__file__).parents[2]) / "Snakefile").exists():
        sys.path.insert(0, str(checkout))  # A checkout runs its own code, whatever else is installed.
    # Ctrl-C ends it without a traceback. No file is left half-written, as after any kill.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Imports make objects that all stay alive, so searching them for garbage only takes time.
    gc.set_threshold(100_000)

    from ess_pipeline.jobs import warm

    if sys.argv[1] == "warm":
        warm.serve(int(sys.argv[2]))
        sys.exit()
    if (code := warm.ask(sys.argv[1:])) is None:
        from ess_pipeline.jobs.run import supervise

        code = supervise(sys.argv[1], sys.argv[2], int(sys.argv[3]), os.getpid())
    sys.exit(code)
