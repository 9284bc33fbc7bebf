"""Time and peak memory of a call, in a process of its own."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context, set_start_method
from typing import Any, NamedTuple

import psutil

from ess_pipeline.processes import one_thread_per_library


class Measured(NamedTuple):
    result: Any
    seconds: float
    #: Of the process and its children together, with shared pages counted once.
    peak_gb: float


def measured(function: Callable[..., Any], *arguments: Any) -> Measured:
    """Imports are not timed: they happen when the new process unpickles `function`."""
    one_thread_per_library()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        child, peak, ended = psutil.Process(pool.submit(os.getpid).result()), [0], threading.Event()

        def watch() -> None:
            while not ended.wait(0.5):
                peak[0] = max(peak[0], _memory(child))

        threading.Thread(target=watch, daemon=True).start()
        try:
            result, seconds = pool.submit(_timed, function, arguments).result()
        finally:
            ended.set()
        return Measured(result, seconds, max(peak[0], _memory(child)) / 1e9)


def _timed(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    # A spawned process would spawn in turn. Users' jobs start their workers in the system's own way.
    set_start_method(None, force=True)
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def _memory(process: psutil.Process) -> int:
    try:
        return sum(each.memory_full_info().pss for each in [process, *process.children(recursive=True)])
    except psutil.Error:
        return 0
