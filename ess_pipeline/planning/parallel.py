"""Independent jobs on a rule's threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_all_start_methods, get_context
from typing import Any, TypeVar

Result = TypeVar("Result")

#: In a worker, every job. A forked worker inherits them, so the inputs that they share are never copied.
_jobs: list[Callable[[], Any]] = []


def in_parallel(function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], threads: int) -> Iterator[Result]:
    """The results in the jobs' order."""
    calls: list[Callable[[], Any]] = [partial(function, *job) for job in jobs]
    if threads < 2 or len(jobs) < 2:
        yield from (call() for call in calls)
        return
    context = get_context("fork" if "fork" in get_all_start_methods() else None)
    with ProcessPoolExecutor(min(threads, len(jobs)), context, _receive, (calls,)) as pool:
        yield from pool.map(_run, range(len(jobs)))


def _receive(calls: list[Callable[[], Any]]) -> None:
    _jobs[:] = calls


def _run(number: int) -> Any:
    return _jobs[number]()
