"""Where Dask computes the tiles: in this process, or on a `dask.distributed` cluster."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

import dask

from ..core.numerics.interrupt import checkpoint
from ..core.numerics.parallel import MOST_HELPERS, helpers, limit_threads, threads

CONNECT_SECONDS = 10


@contextmanager
def connected(address: str | None) -> Iterator[tuple[Any, int]]:
    """Dask's scheduler, and how many tiles keep it busy."""
    if address is None:
        yield "synchronous", threads()
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "A scheduler needs dask.distributed: install napari-hqrestore[distributed]."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address}: check the address, and that it is running."
        ) from error
    # Pixels travel in the graph, so that workers need no shared disk and may die at any time.
    with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        try:
            yield client, max(2 * sum(client.nthreads().values()), 4)
        except Exception as error:
            if type(error).__module__.startswith(("distributed", "concurrent", "asyncio")):
                raise ConnectionError(
                    f"The cluster at {address} gave up ({type(error).__name__}): "
                    "check that its workers are alive and have enough memory, then run again."
                ) from error
            raise


def computed(
    builders: Iterator[Callable[[], Any]], address: str | None, most: Callable[[int], int]
) -> Generator[Any, None, None]:
    """The values of the Dask graphs that `builders` make, as they finish.

    Given how many graphs could run at once, `most` says how many may.
    """

    def compute(build: Callable[[], Any]) -> Any:
        with limit_threads(1 if address else max(cores // slots, 1)):
            return build().compute(scheduler=scheduler)

    cores = threads()
    running: set[Future[Any]] = set()
    # The client closes first, which frees the threads that wait on it.
    with helpers(MOST_HELPERS) as submit, connected(address) as (scheduler, slots):
        slots = most(slots)
        while True:
            running |= {submit(partial(compute, b)) for b in islice(builders, slots - len(running))}
            if not running:
                return
            done, running = wait(running, 0.1, FIRST_COMPLETED)
            yield from (future.result() for future in done)
            checkpoint()
