"""The Estimate button, which finds the blur and puts it in the form."""

from collections.abc import Callable
from functools import partial

from qtpy.QtCore import QTimer

from ....core.jobs.messages import sentence
from ....core.psf.catalog import ESTIMATE, Blur
from ....core.psf.optics import MODES, mode_of
from ....io.request.estimate import Found, stated_kind
from ...running.estimate import Estimate
from ...running.state import PanelState, Question
from ..panel import BEAT_MILLISECONDS, RunPanel
from ..parts import alive
from ..status import Status
from .choice import BlurControls


class Estimator:
    """Runs under the panel's buttons, or beside a run on the panel's second line."""

    def __init__(
        self, panel: RunPanel, blur: BlurControls, state: Callable[[Blur], PanelState]
    ) -> None:
        self._panel, self._blur, self._state = panel, blur, state
        self.button = panel.action(
            "Estimate",
            "Find the blur from the image or region, and put it in the form to be adjusted.",
            lambda: self.stop() if self._running else self.start(),
        )
        self.button.max_width = 80
        blur.chooser.append(self.button)
        #: The estimate under way, and the line that it reports on.
        self._running: tuple[Estimate, Status] | None = None
        self._beat = QTimer(panel.native)
        self._beat.timeout.connect(self._show_progress)
        panel.source.changed.connect(self.stop)

    def start(self) -> None:
        """Begin an estimate of the chosen image's blur."""
        panel, line = self._panel, self._panel.free_line()
        try:
            task = Estimate(self._state(self._auto()), partial(self._adopt, line))
        except ValueError as error:
            if isinstance(error, Question) and self._blur.model.value not in MODES:
                self._blur.model.value = ESTIMATE  # That shows the boxes which it asks for.
            line.refuse(error)
            return
        self.stop()
        self._running = task, line
        task.start()
        panel.own(task) if line is panel.aside else panel.follow(task, "")
        task.finished.connect(lambda: self._on_finished(task, line))
        self.button.text = "Cancel"
        self._show_progress()
        self._beat.start(BEAT_MILLISECONDS)

    def _auto(self) -> Blur:
        """The blur auto, starting from any microscope that the form shows."""
        model = self._blur.model.value
        if model not in MODES:
            return self._blur.read_as(ESTIMATE)
        # The file's own word may say more, as Airyscan does beside confocal.
        is_stated = mode_of(stated_kind(self._panel.known()) or "") == model
        kind = {} if is_stated else {"microscope": model}
        return Blur(ESTIMATE, {**kind, **self._blur.read().parameters})

    def stop(self) -> None:
        """End the estimate, and leave the form as it is."""
        if self._running:
            self._running[0].stop()

    def _show_progress(self) -> None:
        if self._running:
            task, line = self._running
            if line is self._panel.aside:
                line.value = f"{task.phase}, {task.share:.0%}…"
            elif task is self._panel.task:
                self._panel.show_progress(
                    task.share, "Paused." if task.paused else f"{task.phase}…"
                )

    def _on_finished(self, task: Estimate, line: Status) -> None:
        if not alive(self._panel) or not self._running or self._running[0] is not task:
            return
        self._running, self.button.text = None, "Estimate"
        self._beat.stop()
        if line is self._panel.aside and task.error:
            line.fail(sentence(task.error))
        elif line is self._panel.aside and task.stopped:
            line.value = "The estimate was stopped."

    def _adopt(self, line: Status, found: Found) -> None:
        self._beat.stop()
        self._blur.write_estimate(found)
        line.tell(*found.notes)
        if line is self._panel.status:
            self._panel.progress.value = 100
