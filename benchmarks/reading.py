"""`python -m benchmarks.reading`: time and peak memory of preparing a year of quarter-hours, against release 0.1.0."""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.release import printed_by, unpacked
from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.study.sources import Data, Site, Source

COLUMNS = 500
#: In a row per meter and time, this many fill a file of about the same size, and nearly the most rows that it may have.
LONG_METERS = 85
SITE = Site(latitude=46.52, longitude=6.57, timezone="Europe/Zurich")


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float


def write_year(path: Path) -> None:
    """Wall-clock stamps through both clock changes, and two days missing in every tenth column."""
    stamps = pd.date_range("2023", "2024", freq="15min", tz=SITE.timezone, inclusive="left").tz_localize(None)
    values = np.random.default_rng(0).uniform(100, 2000, (len(stamps), COLUMNS)).round(2)
    values[10_000:10_192, ::10] = np.nan
    pd.DataFrame(values, stamps.rename("time"), [f"feeder {n}" for n in range(COLUMNS)]).to_csv(path)


def with_decimal_commas(path: Path) -> None:
    path.write_bytes(path.read_bytes().replace(b",", b";").replace(b".", b","))


def write_long(path: Path) -> None:
    wide = pd.read_csv(path, usecols=range(LONG_METERS + 1))
    wide.set_index("time").rename_axis(columns="meter").stack().rename("kW").to_csv(path.with_name("long.csv"))


def with_pandas(path: Path) -> None:
    pd.read_csv(path)


def with_prepare(path: Path) -> None:
    assert prepare(Data(load=Source(path=str(path))), SITE).load.shape in ((35040, COLUMNS), (35040, LONG_METERS))


def _timed(job: Callable[[Path], None], path: Path) -> Cost:
    start, cpu_start = time.perf_counter(), time.process_time()
    job(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(time.perf_counter() - start, time.process_time() - cpu_start, peak_mb)


def cost_of(job: Callable[[Path], None], path: Path) -> Cost:
    """Each job gets a new process, so that the peak is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, job, path).result()


def cost_in_release(release: Path, path: Path) -> Cost:
    """That release's own copy of this benchmark."""
    code = "import sys; from benchmarks.reading import *; print(*cost_of(with_prepare, Path(sys.argv[1])))"
    return Cost(*map(float, printed_by(release, code, path).split()))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, unpacked() as release:
        path = Path(folder, "load.csv")
        cost_of(write_year, path)
        cost_of(write_long, path)
        before, long = cost_in_release(release, path), path.with_name("long.csv")
        rows = [("pandas.read_csv", path, cost_of(with_pandas, path), before)]
        rows += [(f"{COLUMNS} columns", path, cost_of(with_prepare, path), before)]
        rows += [(f"A row per meter and time, {LONG_METERS} meters", long, cost_of(with_prepare, long), before)]
        cost_of(with_decimal_commas, path)
        rows += [("Decimal commas", path, cost_of(with_prepare, path), cost_in_release(release, path))]
        print("| File | MB | CPU, s | Against the release | Peak, MB | Against the release |\n" + "|---" * 6 + "|")
        for name, file, cost, old in rows:
            print(
                f"| {name} | {file.stat().st_size / 1e6:.0f} | {cost.cpu_seconds:.1f} | "
                f"{cost.cpu_seconds / old.cpu_seconds:.2f} | {cost.peak_mb:.0f} | {cost.peak_mb / old.peak_mb:.2f} |"
            )


if __name__ == "__main__":
    main()
