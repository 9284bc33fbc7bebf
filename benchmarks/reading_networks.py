"""`python -m benchmarks.reading_networks FILE[,BOUNDARY] ...`: the time and memory of reading, beside release 0.1.0.

Neither counts loading the libraries. Ours includes the comparison with the solved state.
"""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.release import unpacked
from ess_pipeline import HOME

SCRIPT = """
import resource, sys, time
import pandapower.converter.cim.cim2pp.from_cim, powerio, pypowsybl
pypowsybl.network.create_empty()
from ess_pipeline.grid.build import read_grids
from ess_pipeline.study import Study
study, began = Study(grid=dict(zip(("network", "boundary"), sys.argv[1].split(",")))), time.process_time()
read_grids(study)
print(time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def measured(files: str, package: Path) -> list[float]:
    """CPU seconds, and the peak in GB."""
    settings = os.environ | {"PYTHONPATH": str(package)}
    done = subprocess.run([sys.executable, "-P", "-c", SCRIPT, files], env=settings, check=True, capture_output=True)
    return [float(word) for word in done.stdout.split()]


def main() -> None:
    print("| File | CPU, s | Ratio | Peak, GB | Ratio |\n" + "|---" * 5 + "|")
    with unpacked() as release:
        for files in sys.argv[1:]:
            pairs = zip(measured(files, HOME), measured(files, release), strict=True)
            cells = (f"{now:.2f} | {now / before:.2f}" for now, before in pairs)
            print(f"| {Path(files.split(',')[0]).name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
