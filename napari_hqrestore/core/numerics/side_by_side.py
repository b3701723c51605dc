"""Runs pieces of work side by side when each is too small to fill the cores.

The calling thread does its share of them itself, step by step, so that it can still be watched.
Other threads do the pieces in between, ahead of their turn.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from .parallel import MIN_THREADED_SIZE, helpers, threads

T = TypeVar("T")
R = TypeVar("R")

#: The samples that a piece needs for each thread. With fewer, the threads wait for Python's
#: interpreter lock: two of them gained 1.4 times on frames of 256², and lost as much on 128².
SAMPLES_PER_THREAD = 30_000


def at_once(size: int) -> int:
    """How many pieces of work on so many samples should run at once."""
    return max(min(threads(), size // SAMPLES_PER_THREAD), 1) if size < MIN_THREADED_SIZE else 1


def side_by_side(
    pieces: Iterable[T], steps: Callable[[T], Iterable[R]], size: Callable[[T], int]
) -> Generator[tuple[T, Iterable[R]], None, None]:
    """Each piece in order, with its steps. Those that were taken ahead of time come as a list.

    No piece is asked for while a large one is waiting or under way.
    """
    waiting: deque[tuple[T, Future[list[R]] | None]] = deque()
    helped = 0

    def run(piece: T) -> list[R]:
        return list(steps(piece))

    def take() -> tuple[T, Iterable[R]]:
        piece, future = waiting.popleft()
        return piece, future.result() if future else steps(piece)

    with helpers(threads() - 1) as submit:
        for piece in pieces:
            count = at_once(size(piece))
            helped = helped + 1 if waiting and helped + 1 < count else 0
            waiting.append((piece, submit(partial(run, piece)) if helped else None))
            del piece
            # A second round lets a helper go on when its piece was the quicker one.
            while len(waiting) >= (2 * count if count > 1 else 1):
                yield take()
        while waiting:
            yield take()
