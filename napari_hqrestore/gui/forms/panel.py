"""What every widget shares: a scrolling form above Run, Pause, Stop and the status."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from magicgui.widgets import Container, ProgressBar, PushButton, Widget
from napari import Viewer
from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QSizePolicy

from ...core.jobs.result import Result
from ...core.numerics.arrays import Shape
from ...io.metadata import Metadata
from ..layers import results
from ..layers.channels import channels_of, describe_together, likeliest_input, restored_channels
from ..layers.describe import remember
from ..running.run import Run
from ..running.sweep import Sweep
from ..running.task import Task
from .memory import Memory
from .parts import Folds, alive, button, column, holding, layer_choice, row
from .plot import HistoryPlot
from .save import save_dialog
from .scrolling import Scrolling
from .status import Status

BEAT_MILLISECONDS = 200


def _abandon(tasks: set[Task], *_: Any) -> None:
    for task in list(tasks):
        task.abandon()


class _Undocking(QObject):
    """napari closes a panel by taking it out of its dock, and has no event for that."""

    def __init__(self, panel: "Panel") -> None:
        super().__init__(panel.native)
        self._closed = panel.closed
        panel.native.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange and watched.parent() is None:
            self._closed.emit()
        return False


class Panel(Container[Any]):
    """A dock widget that runs one task at a time."""

    closed = Signal()
    #: The height of the status, which scrolls so that Run never moves.
    STATUS_HEIGHT = 48

    def __init__(self, viewer: Viewer, source: str = "image", help: str = "") -> None:
        super().__init__(labels=False)
        self.viewer = results.unwrap(viewer)
        self.task: Task | None = None
        self._tasks: set[Task] = set()
        self._is_closed = False
        self._listeners: Sequence[Callable[[Shape, Metadata], None]] = ()
        self._memory: Memory | None = None
        self.source = layer_choice(viewer, source, help, optional=True)
        self.source.value = likeliest_input(self.viewer)
        self.run_button = button("Run", "Start, or start again.", self.run)
        self.pause_button = button("Pause", "Hold the run.", self._toggle_pause)
        self.stop_button = button("Stop", "Keep the current estimate.", self.stop)
        self.progress = ProgressBar(name="progress", min=0, max=100)
        self.status = Status(self.viewer)
        self.buttons = row(self.run_button, self.pause_button, self.stop_button)
        self._show_buttons()
        for layer in self.viewer.layers:
            remember(layer)
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.moved, events.renamed):
            event.connect(self._on_layers)
        # Not a bound method, which would keep a closed panel alive.
        self.native.destroyed.connect(partial(_abandon, self._tasks))
        self.closed.connect(self._on_closed)
        _Undocking(self)

    def arrange(self, *widgets: Widget, fixed: Sequence[Widget] = ()) -> None:
        """Lay out the form. It scrolls, so what is `fixed` and the buttons stay in view."""
        form, lines = column(*widgets), column(*self.status_lines())
        self.extend([form, *fixed, self.buttons, self.progress, lines])
        self._scrolling, below = Scrolling(form), Scrolling(lines)
        self._scrolling.setMinimumSize(340, 100)
        below.setFixedHeight(self.STATUS_HEIGHT)
        self.native.layout().insertWidget(0, self._scrolling, 1)
        self.native.layout().addWidget(below)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.native.layout().setSpacing(4)
        self.margins = (6, 2, 6, 2)

    def status_lines(self) -> list[Status]:
        """What stands below the bar."""
        return [self.status]

    def bring_into_view(self, widget: Widget) -> None:
        """Scroll to a part of the form, once it has been laid out."""
        QTimer.singleShot(
            50, lambda: alive(self) and self._scrolling.ensureWidgetVisible(widget.native, 0, 0)
        )

    def follow_source(
        self, *listeners: Callable[[Shape, Metadata], None], controls: Sequence[Any] = ()
    ) -> None:
        """Keep the listeners told of the chosen image, which has its own values in `controls`."""
        self._listeners, self._memory = (
            listeners,
            Memory(type(self).__name__, self.viewer, controls),
        )
        self.source.changed.connect(self._on_source)
        self._on_source()

    def channels(self) -> list[Image]:
        """The layers that were split from one image with the chosen one."""
        layer = self.source.value
        return channels_of(self.viewer, layer) if layer in self.viewer.layers else []

    def known(self) -> Metadata:
        """What is known of the chosen layer, with the optics of all its channels."""
        return describe_together(self.source.value, self.channels())

    def describe(self) -> None:
        """Tell the listeners what is known of the chosen image."""
        shape = tuple(results.full_resolution(self.source.value).shape) if self.channels() else ()
        known = self.known() if shape and self._listeners else Metadata(())
        for listener in self._listeners:
            listener(shape, known)

    def _on_source(self) -> None:
        if self._memory and not self._is_closed:
            self._memory.switch(self.channels(), self.describe)
            source = getattr(self.task, "source", None)
            if (self.task is None or self.task.done) and source not in self.channels():
                self.show_progress(0, "")  # What was said was about another image.

    def _on_closed(self) -> None:
        if self._memory and not self._is_closed:
            self._memory.save()
        self._is_closed = True
        _abandon(self._tasks)

    def begin(self) -> Task:
        """Start the work that the form describes."""
        raise NotImplementedError

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error in the block as a sentence."""
        try:
            yield
        except Exception as error:
            self.status.refuse(error)

    def action(self, text: str, help: str, function: Callable[[], None]) -> PushButton:
        """A button whose errors are shown as a sentence."""

        def act() -> None:
            with self.reporting():
                function()

        return button(text, help, act)

    def run(self) -> None:
        """What the Run button does."""
        self.progress.value = 0
        with self.reporting():
            self.follow(self.begin(), "Running…")

    def own(self, task: Task) -> None:
        """End a task when the panel closes."""
        self._tasks.add(task)
        task.finished.connect(lambda: self._tasks.discard(task))

    def show_progress(self, share: float, text: str) -> None:
        """Show how far the task is."""
        self.progress.value, self.status.value = int(100 * share), text

    def follow(self, task: Task, status: str) -> None:
        """Put a started task under the buttons, in place of the one before."""
        if self.task is not None:
            self.task.stop()
        self.task = task
        self.own(task)
        task.finished.connect(lambda: self._on_finished(task))
        self.show_progress(0, status)
        self._show_buttons()

    def stop(self) -> None:
        """What the Stop button does."""
        if self.task is not None:
            self.task.stop()

    def summary(self, task: Task) -> list[str]:
        """The status after a task that did not fail, or nothing to leave it as it is."""
        return ["Stopped."] if task.stopped else []

    def _toggle_pause(self) -> None:
        if self.task is not None:
            (self.task.resume if self.task.paused else self.task.pause)()
            self._show_buttons()

    def _show_buttons(self) -> None:
        busy = self.task is not None and not self.task.done
        self.pause_button.enabled = self.stop_button.enabled = busy
        self.pause_button.text = "Resume" if busy and self.task and self.task.paused else "Pause"

    def _on_finished(self, task: Task) -> None:
        if task is self.task and alive(self):
            if task.error:
                self.status.refuse(task.error)
            elif parts := self.summary(task):
                self.status.tell(*parts)
            self._show_buttons()

    def _on_layers(self) -> None:
        if alive(self) and not self._is_closed:
            for layer in self.viewer.layers:
                remember(layer)
            self.reset_choices()
            if self.source.value is None and self.source.parent:
                self.source.value = likeliest_input(self.viewer)
            self.describe()  # napari adds split channels one by one, and each brings its optics.


class RunPanel(Panel):
    """A panel whose task is a `Run`, with its history plotted live."""

    STATUS_HEIGHT = 96

    def status_lines(self) -> list[Status]:
        #: The line for answers that come while a run holds the status line.
        self.aside = Status(self.viewer)
        return [self.aside, self.status]

    def arrange(self, *widgets: Widget, fixed: Sequence[Widget] = ()) -> None:
        self.plot = HistoryPlot()
        self.convergence = Folds({"Convergence": holding(self.plot)})
        self.convergence.open("Convergence")
        self.save_button = self.action("Save…", "Write the selected result to a file.", self.save)
        self.buttons.append(self.save_button)
        super().arrange(*widgets, self.convergence, fixed=fixed)
        self.convergence.visible = False
        # The work may be silent for seconds, so a timer moves the bar.
        self._beat = QTimer(self.native)
        self._beat.timeout.connect(self._show_clock)

    def follow(self, task: Task, status: str) -> None:
        before = self.task
        super().follow(task, status)
        if isinstance(task, Run):
            if isinstance(before, Run) and not before.done:
                # A restart replaces the half-done picture. Finished ones are kept.
                before.abandon()
                results.remove(self.viewer, before.layer)
            self.plot.draw(())
            self.convergence.visible = False
            task.progressed.connect(self._on_progress)
            self._beat.start(BEAT_MILLISECONDS)

    def _on_layers(self) -> None:
        super()._on_layers()
        if alive(self) and getattr(self.task, "layer", None) not in self.viewer.layers:
            self.convergence.visible = False

    def _show_clock(self) -> None:
        run = self.task
        if not isinstance(run, Run) or run.done:
            self._beat.stop()
            return
        reading = run.clock.read()
        text = f"Paused. {reading.phase}" if run.paused else str(reading)
        stop = "." if run.paused or reading.seconds_left is not None else ""
        share = min(reading.share, 0.99)
        number, count = self.turn()
        heading = f"Channel {number + 1} of {count}. " if count > 1 else ""
        self.show_progress((number + share) / count, f"{heading}{text}{stop} {run.memory_sentence}")

    def free_line(self) -> Status:
        """Where to answer a button without being overwritten by work in progress."""
        self.aside.tell()
        busy = isinstance(self.task, Run | Sweep) and not self.task.done
        return self.aside if busy else self.status

    def turn(self) -> tuple[int, int]:
        """The place of the run among those that take turns, and their number."""
        return 0, 1

    def save(self) -> None:
        """What the Save… button does."""
        self.save_result(keep_gps=False)

    def save_result(self, keep_gps: bool) -> None:
        """Write the selected result, or the topmost, to a file with its other channels."""
        if not (found := results.restored(self.viewer)):
            raise ValueError("There is no restored layer. Press Run first.")
        channels, run = restored_channels(self.viewer), self.task
        if (
            isinstance(run, Run)
            and not run.done
            and (found[0] is run.layer or run.source in channels)
        ):
            self.aside.fail(f"{run.source.name} is not finished. Wait for its run to end.")
        else:
            save_dialog(self.native, self.viewer, found[0], channels, self.free_line(), keep_gps)

    def _on_closed(self) -> None:
        # With the panel gone, nothing else would say that the picture is not finished.
        if isinstance(run := self.task, Run) and not run.done and run.layer is not None:
            run.layer.name = f"{run.source.name} unfinished"
        super()._on_closed()

    def _on_progress(self, result: Result) -> None:
        self.plot.draw(result.history)
        self.convergence.visible = len(result.history) > 1

    def summary(self, task: Task) -> list[str]:
        if isinstance(task, Run) and task.result is not None:
            if task.complete:
                self.progress.value = 100
            return task.report()
        return super().summary(task)
