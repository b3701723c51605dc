"""Hooks to follow, pause or cancel work, which keep threading out of the numerical code."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

_hook: ContextVar[Callable[[], None] | None] = ContextVar("hook", default=None)
_listener: ContextVar[Callable[[str, float], None] | None] = ContextVar("listener", default=None)


class Interrupted(Exception):
    """Raised by a hook to cancel the current work."""


def checkpoint() -> None:
    """Call the hook. Use this only where the current estimate is in a consistent state."""
    if hook := _hook.get():
        hook()


def helper_hook(ended: threading.Event) -> Callable[[], None]:
    """A hook that acts as this thread's does, and also interrupts once `ended` is set."""
    hook = _hook.get()

    def check() -> None:
        if ended.is_set():
            raise Interrupted
        if hook:
            hook()

    return check


def announce(phase: str, share: float = 0.0) -> None:
    """Report the current phase, such as "Choosing the weight", to the progress listener.

    `share` is the fraction of the automatic choice of settings that is done, from 0 to 1.
    """
    if listener := _listener.get():
        listener(phase, share)


@contextmanager
def holding(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Give a context variable this value inside the block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


#: Inside the block, this thread's checkpoints call the hook. It may block or raise `Interrupted`,
#: and the threads that help this one call it too.
checkpoint_hook = partial(holding, _hook)
#: Inside the block, this thread's announcements go to the listener.
progress_listener = partial(holding, _listener)
