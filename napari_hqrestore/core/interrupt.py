"""Lets the caller pause or cancel long work, without the mathematics knowing of threads."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_hook: ContextVar[Callable[[], None] | None] = ContextVar("hook", default=None)


class Interrupted(Exception):
    """Raised by a hook to abandon the work in hand."""


def checkpoint() -> None:
    """Call the hook. Used only where the current estimate is whole."""
    if hook := _hook.get():
        hook()


@contextmanager
def watched_by(hook: Callable[[], None]) -> Iterator[None]:
    """Call `hook` at every checkpoint of this thread. It may block or raise `Interrupted`."""
    token = _hook.set(hook)
    try:
        yield
    finally:
        _hook.reset(token)
