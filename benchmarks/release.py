"""`python -m benchmarks.release MODULE [WORDS ...]`: a benchmark as release 0.1.0 had it, on that release's code."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ess_pipeline import HOME

COMMIT = "fced454"


@contextmanager
def unpacked() -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=HOME)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        yield Path(folder)


def printed_by(release: Path, code: str, *words: str | Path) -> str:
    settings = os.environ | {"PYTHONPATH": str(release)}
    return subprocess.check_output([sys.executable, "-c", code, *words], cwd=release, env=settings, text=True)


def yardstick_seconds() -> float:
    """Its sizing of the benchmark's 20 published days, on 2 cores."""
    code = (
        "from benchmarks.speed import *; _, case, days = build_case(Study(**PUBLISHED), threads=CORES); "
        "print(measured(sized, case, days).seconds)"
    )
    with unpacked() as release:
        return float(printed_by(release, code))


if __name__ == "__main__":
    with unpacked() as folder:
        command = [sys.executable, "-m", f"benchmarks.{sys.argv[1]}", *sys.argv[2:]]
        sys.exit(subprocess.call(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}))
