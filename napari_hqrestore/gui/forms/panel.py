"""What every widget shares: a scrolling form above Run, Pause, Stop and the status."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from magicgui.widgets import Container, ProgressBar, PushButton, Widget
from napari import Viewer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QFrame, QScrollArea, QSizePolicy

from ...core.jobs.messages import outcome, sentence
from ...core.jobs.result import Result
from ...io.metadata import Metadata
from ..layers.describe import describe
from ..layers.results import unwrap
from ..running.run import ROUGH, Run
from ..running.task import Task
from .controls import alive, button, column, layer_choice, row, text_label
from .plot import HistoryPlot

BEAT_MILLISECONDS = 200


def _abandon(tasks: set[Task], *_: Any) -> None:
    for task in list(tasks):
        task.abandon()


class Panel(Container[Any]):
    """A dock widget that runs one task at a time."""

    def __init__(self, viewer: Viewer, source: str = "image", help: str = "") -> None:
        super().__init__(labels=False)
        self.viewer = unwrap(viewer)
        self.task: Task | None = None
        self._tasks: set[Task] = set()
        self.source = layer_choice(viewer, source, help)
        if self.viewer.layers.selection.active in self.source.choices:
            self.source.value = self.viewer.layers.selection.active
        self.run_button = PushButton(name="run", text="Run", tooltip="Start, or start again.")
        self.pause_button = PushButton(name="pause", text="Pause", tooltip="Hold the run.")
        self.stop_button = PushButton(
            name="stop", text="Stop", tooltip="Keep the current estimate."
        )
        self.progress = ProgressBar(name="progress", min=0, max=100)
        self.status = text_label("status")
        self.run_button.clicked.connect(self.run)
        self.pause_button.clicked.connect(self._toggle_pause)
        self.stop_button.clicked.connect(self.stop)
        self._show_buttons()
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.moved, events.renamed):
            event.connect(self._on_layers)
        # Not a bound method, which would keep a closed panel alive.
        self.native.destroyed.connect(partial(_abandon, self._tasks))

    def arrange(self, *widgets: Widget) -> None:
        """Lay out the form. It scrolls, so the buttons stay in view on a small screen."""
        form = column(*widgets)
        form.native.layout().addStretch()
        buttons = row(self.run_button, self.pause_button, self.stop_button)
        self.extend([form, buttons, self.progress, self.status])
        scroll = QScrollArea()
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setMinimumSize(320, 100)
        scroll.setWidget(form.native)
        self.native.layout().insertWidget(0, scroll, 1)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.margins = (6, 2, 6, 2)

    def follow_source(self, *listeners: Callable[[Metadata], None]) -> None:
        """Tell the listeners what is known of the chosen layer, now and at each new choice."""

        def tell() -> None:
            if self.source.value is not None:
                for listener in listeners:
                    listener(describe(self.source.value))

        self.source.changed.connect(tell)
        tell()

    def begin(self) -> Task:
        """Start the work that the form describes."""
        raise NotImplementedError

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error in the block as a sentence."""
        try:
            yield
        except Exception as error:
            self.status.value = sentence(error)

    def action(self, text: str, help: str, function: Callable[[], None]) -> PushButton:
        """A button whose errors are shown as a sentence."""

        def act() -> None:
            with self.reporting():
                function()

        return button(text, help, act)

    def run(self) -> None:
        """What the Run button does."""
        with self.reporting():
            self.follow(self.begin(), "Running…")

    def follow(self, task: Task, status: str) -> None:
        """Put a started task under the buttons, in place of the one before."""
        if self.task is not None:
            self.task.stop()
        self.task = task
        self._tasks.add(task)
        task.finished.connect(lambda: self._on_finished(task))
        self.progress.value, self.status.value = 0, status
        self._waiting = status
        self._show_buttons()

    def stop(self) -> None:
        """What the Stop button does."""
        if self.task is not None:
            self.task.stop()

    def summary(self, task: Task) -> str | None:
        """The status after a task that did not fail, unless the task has set it."""
        return "Stopped." if self.status.value == self._waiting else None

    def _toggle_pause(self) -> None:
        if self.task is not None:
            (self.task.resume if self.task.paused else self.task.pause)()
            self._show_buttons()

    def _show_buttons(self) -> None:
        busy = self.task is not None and not self.task.done
        self.pause_button.enabled = self.stop_button.enabled = busy
        self.pause_button.text = "Resume" if busy and self.task and self.task.paused else "Pause"

    def _on_finished(self, task: Task) -> None:
        self._tasks.discard(task)
        if task is self.task and alive(self):
            if text := sentence(task.error) if task.error else self.summary(task):
                self.status.value = text
            self._show_buttons()

    def _on_layers(self) -> None:
        if alive(self):
            self.reset_choices()


def _memory(run: Run) -> str:
    return f" Memory: about {run.memory}." if run.memory else ""


class RunPanel(Panel):
    """A panel whose task is a `Run`, with its history plotted live."""

    def arrange(self, *widgets: Widget) -> None:
        super().arrange(*widgets)
        self.plot = HistoryPlot()
        self.native.layout().addWidget(self.plot)
        # The work may be silent for seconds, so the bar has a beat of its own.
        self._beat = QTimer(self.native)
        self._beat.timeout.connect(self._show_clock)

    def follow(self, task: Task, status: str) -> None:
        before = self.task
        super().follow(task, status)
        if isinstance(task, Run):
            if isinstance(before, Run) and not before.done:
                # A restart replaces the half-done picture. Finished ones are kept.
                before.abandon()
                if before.layer is not None and before.layer in self.viewer.layers:
                    self.viewer.layers.remove(before.layer)
            self.plot.draw(())
            task.progressed.connect(self._on_progress)
            self._beat.start(BEAT_MILLISECONDS)

    def _show_clock(self) -> None:
        run = self.task
        if not isinstance(run, Run) or run.done:
            self._beat.stop()
            return
        reading = run.clock.read()
        self.progress.value = min(round(100 * reading.share), 99)
        text = f"Paused. {reading.phase}" if run.paused else str(reading)
        self.status.value = self._waiting = text + "." * (text[-1] != "…") + _memory(run)

    def _on_progress(self, result: Result) -> None:
        self.plot.draw(result.history)

    def summary(self, task: Task) -> str | None:
        if isinstance(task, Run) and task.result is not None:
            if task.complete:
                self.progress.value = 100
            if task.result.message == ROUGH:
                return ROUGH
            # Each warning gets a paragraph of its own.
            first, *warnings = outcome(task.result).split(" Warning:")
            return "\n\nWarning:".join([first + _memory(task), *warnings])
        return super().summary(task)
