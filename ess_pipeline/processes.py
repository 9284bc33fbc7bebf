"""Parallel work runs in joblib's processes, which start by `fork` on Linux, and anew elsewhere."""

import logging
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from operator import call
from typing import Any, TypeVar

import psutil

log = logging.getLogger(__name__)

Result = TypeVar("Result")
SECONDS_BETWEEN_NEWS = 8

#: In a forked worker, every job. It inherits them, so the inputs that they share are never copied.
_jobs: list[Callable[[], Any]] = []
#: By their number. Workers that start anew take seconds to import the libraries, so they are kept.
_kept_workers: dict[int, Executor] = {}


def one_thread_per_library() -> None:
    """The matrices are small, so threads only get in each other's way. The libraries read this on import."""
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))


def in_parallel(function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], threads: int) -> Iterator[Result]:
    """The results in the jobs' order."""
    calls: list[Callable[[], Any]] = [partial(function, *job) for job in jobs]
    if threads < 2 or len(jobs) < 2:
        yield from map(call, calls)
    elif multiprocessing.get_start_method() == "fork":
        with _pool(min(threads, len(jobs)), multiprocessing.get_context("fork"), calls) as pool:
            yield from pool.map(_run, range(len(jobs)))
    else:
        yield from _workers(threads).map(call, calls)


def with_progress(results: Iterable[Result], count: int, task: str) -> list[Result]:
    """Says now and then how many of that `count` are done, if the `task` has a name."""
    done, told = [], time.monotonic()
    for result in results:
        done.append(result)
        if task and time.monotonic() - told > SECONDS_BETWEEN_NEWS:
            told = time.monotonic()
            log.info("%s: %d %%", task, 100 * len(done) // count)
    return done


def quietly(function: Callable[..., Result], *arguments: Any) -> Result:
    """Without its lines of progress, for one of many small jobs."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.INFO))
    try:
        return function(*arguments)
    finally:
        logging.disable(before)


def release_workers() -> None:
    """For a process that `multiprocessing` started, which would otherwise wait for them at its end."""
    while _kept_workers:
        _kept_workers.popitem()[1].shutdown()


def end_with(parent: int) -> None:
    """A child would otherwise work on, or wait for ever, when the process that started it is killed."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _workers(count: int) -> Executor:
    if count not in _kept_workers:
        _kept_workers[count] = _pool(count, None, [])
    return _kept_workers[count]


def _pool(count: int, context: Any, calls: list[Callable[[], Any]]) -> Executor:
    # `joblib.Parallel` would start each job's workers anew, and copy the inputs for every task.
    from joblib.externals.loky import ProcessPoolExecutor

    return ProcessPoolExecutor(count, context=context, initializer=_receive, initargs=(calls, os.getpid()))


def _receive(calls: list[Callable[[], Any]], parent: int) -> None:
    _jobs[:] = calls
    end_with(parent)


def _run(number: int) -> Any:
    return _jobs[number]()
