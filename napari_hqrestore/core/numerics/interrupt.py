"""Lets the caller follow, pause or cancel work, without the mathematics knowing of threads."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_hook: ContextVar[Callable[[], None] | None] = ContextVar("hook", default=None)
_listener: ContextVar[Callable[[str, float], None] | None] = ContextVar("listener", default=None)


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


def announce(phase: str, share: float = 0.0) -> None:
    """Name the work in hand, such as "Choosing the weight", to whoever shows progress.

    `share` is how much of the choosing of settings is done, from 0 to 1.
    """
    if listener := _listener.get():
        listener(phase, share)


@contextmanager
def heard_by(listener: Callable[[str, float], None]) -> Iterator[None]:
    """Pass this thread's announcements to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
