"""How a job's time divides between imports and work. Stages import as they go, so one clock cannot tell."""

import builtins
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ess_pipeline.files import write_json

TIMES = "times.json"


@contextmanager
def timed(folder: Path) -> Iterator[None]:
    plain, importing, began = builtins.__import__, 0.0, time.perf_counter()

    def timed_import(*arguments: Any, **options: Any) -> Any:
        nonlocal importing
        # Nested imports go straight through, so each second counts once.
        builtins.__import__, start = plain, time.perf_counter()
        try:
            return plain(*arguments, **options)
        finally:
            importing += time.perf_counter() - start
            builtins.__import__ = timed_import

    builtins.__import__ = timed_import
    try:
        yield
    finally:
        builtins.__import__ = plain
    write_json(folder / TIMES, {"import_seconds": importing, "work_seconds": time.perf_counter() - began - importing})
