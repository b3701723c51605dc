"""Pointwise work in cache-sized slabs, on all cores.

Every array in the solvers has a leading channel axis. A slab is a run of rows along
the next axis. The partition depends on the shape alone, so results do not depend on the
number of cores.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .arrays import Array, Shape
from .interrupt import checkpoint_hook, helper_hook, holding
from .limits import core_quota

T = TypeVar("T")
R = TypeVar("R")

# The samples in a slab. Smaller slabs lose more to GIL contention than they gain from the cache.
SLAB_SIZE = 200_000
#: The fewest samples that are worth threading. With fewer, waking a thread takes longer than its
#: part of the work.
MIN_THREADED_SIZE = 500_000
#: The most multiplications in one matrix product. OpenBLAS starts its own threads from 2**19 up.
MAX_SERIAL_PRODUCT = 500_000
#: The most threads in the pool. On a cluster, each tile under way has one that waits for it.
MOST_HELPERS = 1024
_limit: ContextVar[int | None] = ContextVar("threads", default=None)
#: Inside the block, use this many threads. It is for callers that are parallel themselves.
limit_threads = partial(holding, _limit)


def threads() -> int:
    """The number of threads that this call may use."""
    if limit := _limit.get():
        return limit
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, core_quota()))


def threads_for(size: int) -> int:
    """The number of threads for work on `size` samples."""
    return threads() if size >= MIN_THREADED_SIZE else 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One pool per process id: threads do not survive a fork. It starts none while one is idle.
    return ThreadPoolExecutor(MOST_HELPERS, "hqrestore")


@contextmanager
def helpers(count: int) -> Iterator[Callable[[Callable[[], Any]], Future[Any]]]:
    """A function that starts work in one of `count` other threads, which use one core each.

    The work follows this thread's Pause and Stop, and is interrupted when the block ends.
    """
    ended, room, futures = threading.Event(), threading.Semaphore(count), set[Future[Any]]()

    def run(work: Callable[[], R], hook: Callable[[], None]) -> R:
        with room, limit_threads(1), checkpoint_hook(hook):
            return work()

    def submit(work: Callable[[], R]) -> Future[R]:
        futures.add(future := _pool(os.getpid()).submit(run, work, helper_hook(ended)))
        future.add_done_callback(futures.discard)
        return future

    try:
        yield submit
    finally:
        ended.set()
        wait([future for future in futures.copy() if not future.cancel()])


def each(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map in order, sharing the items among the threads."""
    count = min(threads(), len(items))
    if count < 2:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    # A thread keeps to one run of the items, whose data are then in its cache in the next pass.
    ends = [len(items) * number // count for number in range(count + 1)]
    runs = [deque(range(low, high)) for low, high in pairwise(ends)]

    def drain(own: deque[int]) -> None:
        for take in (own.popleft, *(run.pop for run in runs)):
            while True:
                try:
                    index = take()
                except IndexError:
                    break
                results[index] = function(items[index])

    with helpers(count) as submit, limit_threads(1):
        workers = [submit(partial(drain, run)) for run in runs[1:]]
        try:
            drain(runs[0])
        finally:
            for run in runs:
                run.clear()  # After an error, this stops the workers.
        for worker in workers:
            if not worker.cancel():
                worker.result()
    return results


def reuse_slabs() -> None:
    """Let the allocator keep a slab's memory for the next one, before a solver starts.

    glibc keeps freed memory only up to twice the largest block that it has seen freed. New pages
    for each slab would make a small picture's run half as long again.
    """
    np.empty(2**22, np.uint8)


def slabs(shape: Shape) -> list[slice]:
    """Cut axis 1 into runs of at least two rows."""
    count = round(math.prod(shape) / SLAB_SIZE)
    if count < 2 or shape[1] < 4:
        return [slice(0, shape[1])]
    count = min(4 * math.ceil(count / 4), shape[1] // 2)  # Even and odd slabs then split evenly.
    edges = [shape[1] * index // count for index in range(count + 1)]
    return [slice(low, high) for low, high in pairwise(edges)]


def blockwise(function: Callable[..., Any], *arrays: Any) -> Any:
    """Call `function` on matching slabs, and sum what it returns. Scalars pass through."""

    def call(rows: slice) -> Any:
        parts = [array[:, rows] if isinstance(array, np.ndarray) else array for array in arrays]
        return function(*parts)

    results = each(call, slabs(arrays[0].shape))
    return None if results[0] is None else sum(results)


def dot(first: Array, second: Array) -> float:
    """An inner product that starts no BLAS threads, which would compete with ours."""
    if first.dtype == np.float32 and first.size <= 2 * SLAB_SIZE:
        return float(np.dot(first.ravel(), second.ravel()))
    if first.dtype == np.float32:  # One long float32 sum would lose digits.
        pairs = (np.array_split(a.ravel(), first.size // SLAB_SIZE) for a in (first, second))
        return sum(dot(*pair) for pair in zip(*pairs, strict=True))
    return float(np.einsum("i,i->", first.ravel(), second.ravel()))


def product(matrix: Array, columns: Array, out: Array | None = None) -> Array:
    """A small matrix times many columns, in blocks for which BLAS starts no threads."""
    if out is None:
        out = np.empty((len(matrix), columns.shape[1]), columns.dtype)
    matrix, width = matrix.astype(columns.dtype), max(MAX_SERIAL_PRODUCT // matrix.size, 1)
    count = columns.shape[1] // width
    source, target = (
        each[:, : count * width].reshape(len(each), count, width).swapaxes(0, 1)
        for each in (columns, out)
    )
    np.matmul(matrix, source, out=target)
    np.matmul(matrix, columns[:, count * width :], out=out[:, count * width :])
    return out


def norm(array: Array) -> float:
    """The Euclidean norm."""
    return math.sqrt(dot(array, array))
