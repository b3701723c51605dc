"""A generator in a worker thread, which can be paused, stopped and waited for."""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from napari.qt.threading import GeneratorWorker
from napari.utils.notifications import show_warning
from psygnal import Signal
from qtpy.QtCore import QEventLoop, QThreadPool

from ...core.jobs.progress import Clock
from ...core.jobs.result import Result
from ...core.numerics.interrupt import Interrupted, checkpoint, checkpoint_hook
from ...core.numerics.notes import Note, warning

#: Work yields actions, which the main thread then carries out.
Action = Callable[[], None]

#: Keeps unfinished tasks alive when their owner lets go of them.
ACTIVE: set["Task"] = set()

#: Warnings that speak to programmers, and say nothing of the picture.
UNSHOWN = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


class Stopwatch:
    """Seconds that do not count pauses."""

    def __init__(self) -> None:
        #: When the pause in force began, and how long the earlier ones took.
        self._pauses: tuple[float | None, float] = None, 0.0

    def read(self) -> float:
        """The time, from an arbitrary origin."""
        since, lost = self._pauses
        return (since or time.perf_counter()) - lost

    def hold(self) -> None:
        """Begin a pause."""
        self._pauses = self._pauses[0] or time.perf_counter(), self._pauses[1]

    def release(self) -> None:
        """End the pause, if there is one."""
        self._pauses = None, time.perf_counter() - self.read()


class Task:
    """Runs `work` off the main thread. Subclasses say what the work is."""

    finished = Signal()

    def __init__(self) -> None:
        self.error: Exception | None = None
        #: Whether the work has ended, and whether it was stopped before its end.
        self.done = self.stopped = False
        self._stopping = threading.Event()
        self._running = threading.Event()
        self._running.set()
        self._delivered = threading.Event()
        self._delivered.set()
        self._abandoned = False
        self._worker: Any = None
        #: The work's Python warnings, and whether each has been shown.
        self._warnings: dict[str, bool] = {}
        #: What the task itself has to say, besides its job.
        self.notes: list[Note] = []
        self._watch = Stopwatch()
        self.clock = Clock(self._watch.read)
        #: When the work began, and once it has ended, how long it took without its pauses.
        self._began = self.seconds = 0.0

    @property
    def complete(self) -> bool:
        """Whether the work ran to its end."""
        return self.done and not (self.stopped or self.error)

    def work(self) -> Iterator[Action]:
        """The generator that runs in the worker thread."""
        raise NotImplementedError

    def start(self) -> None:
        """Begin, and return at once."""
        ACTIVE.add(self)
        self._began = self._watch.read()
        self.clock.restart()
        self._worker = GeneratorWorker(self._guarded)
        self._worker.yielded.connect(self._deliver)
        self._worker.warned.connect(self._on_warning)
        self._worker.finished.connect(self._finish)
        # Paused tasks hold their threads, and must not make this one queue.
        pool = QThreadPool.globalInstance()
        assert pool is not None
        pool.setMaxThreadCount(max(pool.maxThreadCount(), len(ACTIVE) + 1))
        self._worker.start()

    @property
    def paused(self) -> bool:
        """Whether `pause` is in force."""
        return not self._running.is_set()

    @property
    def wants_frame(self) -> bool:
        """Whether the main thread has caught up. Images that queue would fill the memory."""
        return self._delivered.is_set()

    def pause(self) -> None:
        """Hold the work where it is."""
        self._watch.hold()
        self._running.clear()

    def resume(self) -> None:
        """Go on after `pause`."""
        self._watch.release()
        self._running.set()

    def stop(self) -> None:
        """End early, and keep what has been done."""
        self._stopping.set()
        self.resume()

    def abandon(self) -> None:
        """End early, and touch the viewer no more."""
        self._abandoned = True
        self.stop()

    def join(self) -> None:
        """Turn the event loop until the work ends, then raise its error if it had one."""
        if not self.done:
            loop = QEventLoop()

            def leave() -> None:
                loop.quit()

            self.finished.connect(leave)
            loop.exec()
            self.finished.disconnect(leave)
        if self.error is not None:
            raise self.error

    def with_notes(self, result: Result) -> Result:
        """A result for the user to read, with the task's notes and the work's Python warnings."""
        self._warnings = dict.fromkeys(self._warnings, True)
        new = [warning("python", text) for text in self._warnings if text not in result.notes]
        return replace(result, notes=(*result.notes, *self.notes, *new))

    def _on_warning(self, details: tuple[Any, ...]) -> None:
        message, category, *_ = details
        if not issubclass(category, UNSHOWN):
            self._warnings.setdefault(str(message).rstrip(".") + ".", False)

    def _check(self) -> None:
        # napari asks its workers to quit when the application closes.
        while not self._running.wait(0.05) and not self._worker.abort_requested:
            pass
        if self._stopping.is_set() or self._worker.abort_requested:
            raise Interrupted

    def _guarded(self) -> Iterator[Action]:
        try:
            work = self.work()
            while True:
                with checkpoint_hook(self._check), self.clock.following():
                    action = next(work, None)
                if action is None:
                    return
                self._delivered.clear()
                yield action
        except Interrupted:
            self.stopped = True
        except Exception as error:  # The worker itself would lose a RuntimeError.
            self.error = error

    def _deliver(self, action: Action) -> None:
        try:
            if not self._abandoned:
                action()
        except Exception as error:
            self.error = error
            self.abandon()
        self._delivered.set()

    def _finish(self) -> None:
        for text, shown in self._warnings.items():
            if not shown and not self._abandoned:  # No result has carried it.
                show_warning(text)
        self.done, self.seconds = True, self._watch.read() - self._began
        self._worker = None
        ACTIVE.discard(self)
        self.finished.emit()


class Call(Task):
    """One function in the worker, whose value is handed to `then` on the main thread."""

    def __init__(self, function: Callable[[], Any], then: Callable[[Any], None]) -> None:
        super().__init__()
        self._function, self._then = function, then

    def work(self) -> Iterator[Action]:
        checkpoint()
        yield partial(self._then, self._function())
