"""Time and peak memory of preparing a year of quarter-hours with 500 columns. Run: python -m benchmarks.reading"""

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

from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.study.sources import Data, Site, Source

COLUMNS = 500
TARGET_SECONDS = 30
TARGET_MB = 2000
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


def with_pandas(path: Path) -> None:
    pd.read_csv(path)


def with_prepare(path: Path) -> None:
    assert prepare(Data(load=Source(path=str(path))), SITE).load.shape == (8760, COLUMNS)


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


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "load.csv")
        cost_of(write_year, path)
        print(f"A year of quarter-hours, {COLUMNS} columns, {path.stat().st_size / 1e6:.0f} MB")
        results = {"pandas.read_csv": cost_of(with_pandas, path)}
        results["prepare"] = cost_of(with_prepare, path)
        cost_of(with_decimal_commas, path)
        results["prepare, decimal commas"] = cost_of(with_prepare, path)
    print(f"{'':<24}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}{'CPU / read_csv':>16}")
    for name, cost in results.items():
        ratio = cost.cpu_seconds / results["pandas.read_csv"].cpu_seconds
        print(f"{name:<24}{cost.seconds:8.1f}{cost.cpu_seconds:8.1f}{cost.peak_mb:9.0f}{ratio:16.1f}")
    met = all(cost.seconds < TARGET_SECONDS and cost.peak_mb < TARGET_MB for cost in results.values())
    print(f"Target, under {TARGET_SECONDS} s and {TARGET_MB} MB: {'met' if met else 'missed'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
