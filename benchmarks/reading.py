"""Time and peak memory of preparing a year of quarter-hours with 500 columns. Run: python -m benchmarks.reading"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from ess_pipeline.measurements.prepare import prepare
from ess_pipeline.study.sources import Data, Site, Source

COLUMNS = 500
TARGET_SECONDS = 30
TARGET_MB = 2000
SITE = Site(latitude=46.52, longitude=6.57, timezone="Europe/Zurich")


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


def _timed(job: Callable[[Path], None], path: Path) -> tuple[float, float]:
    start = time.perf_counter()
    job(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def seconds_and_peak_mb(job: Callable[[Path], None], path: Path) -> tuple[float, float]:
    """Each job gets a new process, so that the peak is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, job, path).result()


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "load.csv")
        seconds_and_peak_mb(write_year, path)
        print(f"A year of quarter-hours, {COLUMNS} columns, {path.stat().st_size / 1e6:.0f} MB")
        results = {"pandas.read_csv": seconds_and_peak_mb(with_pandas, path)}
        results["prepare"] = seconds_and_peak_mb(with_prepare, path)
        seconds_and_peak_mb(with_decimal_commas, path)
        results["prepare, decimal commas"] = seconds_and_peak_mb(with_prepare, path)
    for name, (seconds, peak_mb) in results.items():
        print(f"{name:<24}{seconds:6.1f} s {peak_mb:6.0f} MB {seconds / results['pandas.read_csv'][0]:5.1f} x read_csv")
    met = all(seconds < TARGET_SECONDS and peak_mb < TARGET_MB for seconds, peak_mb in results.values())
    print(f"Target, under {TARGET_SECONDS} s and {TARGET_MB} MB: {'met' if met else 'missed'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
