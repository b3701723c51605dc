"""The Estimate button, which finds the blur and puts it in the form."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from qtpy.QtCore import QTimer

from ...core.jobs.messages import sentence
from ...core.numerics.notes import Note, is_warning
from ...core.psf.catalog import ESTIMATE, Blur
from ...core.psf.optics import MODES
from ...io.estimate import adapt, starting_blur
from ..layers.results import full_resolution
from ..running.estimate import Estimate
from ..running.state import PanelState
from .blur import BlurControls
from .controls import SettingsControls
from .panel import BEAT_MILLISECONDS, RunPanel
from .parts import alive
from .status import Status


class Estimator:
    """Runs under the panel's buttons, or beside a run on the panel's second line."""

    def __init__(
        self,
        panel: RunPanel,
        blur: BlurControls,
        settings: SettingsControls,
        state: Callable[[Blur], PanelState],
    ) -> None:
        self._panel, self._blur, self._settings, self._state = panel, blur, settings, state
        self.button = panel.action(
            "Estimate",
            "Find the blur or the shake, or fit a microscope's optics, from the image or region.",
            lambda: self.stop() if self._running else self.start(),
        )
        self.button.max_width = 80
        blur.thumbnails.append(self.button)
        #: The estimate under way, and the line that it reports on.
        self._running: tuple[Estimate, Status] | None = None
        self._beat = QTimer(panel.native)
        self._beat.timeout.connect(self._show_progress)
        #: The last estimate's warnings, which are repeated for as long as the form holds its blur.
        self.warnings: list[Note] = []
        blur.edited.connect(self._forget_warnings)
        panel.source.changed.connect(self.stop)

    def start(self) -> None:
        """Begin an estimate of the chosen image's blur."""
        panel, line = self._panel, self._panel.free_line()
        try:
            task = Estimate(self._starting_state(), partial(self._adopt, line))
        except ValueError as error:
            line.fail(str(error))
            return
        self.stop()
        self._running = task, line
        task.start()
        panel.own(task) if line is panel.aside else panel.follow(task, "")
        task.finished.connect(lambda: self._on_finished(task, line))
        self.button.text = "Cancel"
        self._show_progress()
        self._beat.start(BEAT_MILLISECONDS)

    def _starting_state(self) -> PanelState:
        """The form, with the microscope that it names, or else with that of the image's file."""
        model = self._blur.model.value
        state = self._state(self._blur.read() if model in MODES else Blur(ESTIMATE))
        shape, known = full_resolution(state.image).shape, self._panel.known()
        start = starting_blur(shape, known, state.blur, state.settings.axes)
        return replace(state, blur=self._blur.read_as(start.model)) if start else state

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

    def _adopt(self, line: Status, blur: Blur, strength: float, found: Sequence[Note]) -> None:
        self._beat.stop()
        # The numbers are rounded, since they are to be read in the form.
        factor = float(f"{strength:.3g}")
        changes, notes = adapt(self._settings.read(), factor / self._blur.strength)
        if "strength" in changes:
            changes["strength"] = float(f"{changes['strength']:.4g}")
        self._settings.write(changes)
        self._blur.write_estimate(blur, factor)
        self.warnings = [note for note in found if is_warning(note)]
        line.tell(*found, *notes)
        if line is self._panel.status:
            self._panel.progress.value = 100

    def _forget_warnings(self) -> None:
        if self._panel.aside.value == "\n".join(self.warnings):
            self._panel.aside.tell()
        self.warnings = []
