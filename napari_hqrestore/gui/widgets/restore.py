"""The Restore widget. It lays out the forms, and gives their `PanelState` to each kind of work."""

from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Labels
from qtpy.QtWidgets import QApplication

from ...core.criterion.penalty import LEARNED
from ...core.psf.catalog import ESTIMATE, Blur
from ...core.settings.declaration import SPECS, as_dict
from ...io.estimate import starting_blur
from ...io.metadata import Metadata
from ...io.recipes.recipe import Recipe
from ..forms.before_after import BeforeAfterButtons
from ..forms.blur import BlurControls
from ..forms.controls import SettingsControls, control, read, shortcut, write
from ..forms.estimate import Estimator
from ..forms.panel import RunPanel
from ..forms.parts import Form, alive, layer_choice, row, tooltip
from ..forms.recipes import recipe_buttons
from ..forms.save import save_dialog
from ..forms.source import SourceControls
from ..forms.sweep import SweepControls
from ..layers import results
from ..running.preview import Preview
from ..running.run import KEEP_EVERY, Run
from ..running.script import script
from ..running.series import Series
from ..running.state import PanelState
from ..running.sweep import Sweep
from ..running.task import Task


class Restore(RunPanel):
    """Deblur or denoise an image layer."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "image", "The layer to restore. It is never changed.")
        self._series: Series | None = None
        self.blur = BlurControls(self.viewer, "gaussian", optics_apart=True)
        self._add_settings()
        self.image = SourceControls(self.viewer, self.source, self.settings)
        self.estimator = Estimator(self, self.blur, self.settings, self.state)
        self.arrange(self.image, self.blur, self.settings)
        self._add_preview()
        self.save_button = self.action("Save…", "Write the selected result to a file.", self.save)
        self.buttons.append(self.save_button)
        self.follow_source(self.blur.suggest, self.settings.suggest)
        self.image.channels_changed.connect(self.blur.suggest)
        self.image.refresh()
        self.blur.model.changed.connect(self.sweep.offer)
        self.sweep.offer(self.blur.model.value)

    def _add_settings(self) -> None:
        self.mask = layer_choice(
            self.viewer, "mask", "A labels layer, painted where to fill in.", Labels, optional=True
        )
        self.keep_every = control("keep_every", KEEP_EVERY, 0)
        self.residual = CheckBox(
            text="add a residual layer",
            tooltip=tooltip("What the result does not explain. It should look like plain noise."),
        )
        self.sweep = SweepControls(self.viewer, self.start_sweep, self.adopt)
        self.recipes = recipe_buttons(
            self, lambda: Recipe(self.blur.read(), self.settings.read()), self._show_recipe
        )
        self.copy_button = self.action(
            "Copy as Python", "A script that makes the result again.", self.copy
        )
        self.load_button = self.action(
            "From layer", "Load the selected result's settings.", self.load
        )
        self.settings = SettingsControls(
            ("strength", "potential", "algorithm", "truncation"),
            apart=("axes", "spacing"),
            more={
                "Optics": [self.blur.optics],
                "Camera": [Form([self.mask])],
                "Solver": [self.residual, Form([self.keep_every])],
                "Sweep": [self.sweep],
                "Reuse": [self.recipes, row(self.copy_button, self.load_button)],
            },
        )
        self.learned = shortcut(
            self.settings.controls["penalty"],
            LEARNED,
            "learned penalty (slow)",
            "Filters that were trained on photos. They are not for micrographs.",
        )
        self.settings.insert(1, self.learned)

    def _add_preview(self) -> None:
        self.preview = Preview(self.viewer, lambda: self.state().order())
        self.live = CheckBox(
            text="live preview", tooltip=tooltip("Restore the visible region at every change.")
        )
        self.before_after = BeforeAfterButtons(self, self.preview)
        self.insert(1, row(self.live, self.before_after.split, self.before_after.flip))
        self.settings.edited.connect(self.preview.refresh)
        for signal in (self.live.changed, self.blur.edited, self.source.changed, self.mask.changed):
            signal.connect(self._on_inputs)
        self.preview.said.connect(self._on_preview)
        self.preview.failed.connect(self.status.fail)
        self.preview.closed.connect(self._end_preview)
        self.native.destroyed.connect(self.preview.let_go)

    def state(self, blur: Blur | None = None) -> PanelState:
        """What the forms hold. Raises ValueError if there is no image, or a value is not valid."""
        results.full_resolution(self.source.value)
        return PanelState(
            self.source.value,
            self.image.channels(),
            blur or self.blur.read(),
            self.settings.read(),
            self.mask.value,
            self.image.region.value,
            self.image.all_channels.value,
            self.residual.value,
            read(self.keep_every, KEEP_EVERY),
        )

    def known(self) -> Metadata:
        return self.image.known()

    def _on_layers(self) -> None:
        super()._on_layers()
        if alive(self):
            self.image.refresh()

    def _on_preview(self, parts: list[str]) -> None:
        self.status.tell(*parts, *self.estimator.warnings)

    def _end_preview(self) -> None:
        self.live.value = False

    def _on_inputs(self) -> None:
        self.preview.switch(self.live.value)
        if self.live.value:
            used = [self.source.value, self.blur.layer.value, self.mask.value]
            events = [layer.events.data for layer in used if layer is not None]
            painted = [] if self.mask.value is None else [self.mask.value.events.paint]
            self.preview.watch(*events, *painted)
            self.preview.refresh(afresh=True)

    def begin(self) -> Run:
        self._series = Series(self.viewer, self.state())
        self.aside.tell(*self.estimator.warnings)
        self._end_preview()
        return self._series.current

    def stop(self) -> None:
        super().stop()
        self.estimator.stop()

    def _series_of(self, task: Task | None) -> Series | None:
        """The series of several channels whose turn a task has, if any."""
        series = self._series
        return series if series and len(series.runs) > 1 and task is series.current else None

    def heading(self) -> str:
        series = self._series_of(self.task)
        return f"Channel {series.number + 1} of {len(series.runs)}. " if series else ""

    def _on_finished(self, task: Task) -> None:
        super()._on_finished(task)
        if alive(self) and self.aside.error.value:
            self.aside.tell()
        if task is self.task and alive(self) and (series := self._series_of(task)):
            with self.reporting():
                if run := series.advance():
                    self.follow(run, "Running…")

    def summary(self, task: Task) -> list[str]:
        own, series = super().summary(task), self._series_of(task)
        return series.report() if series else own

    def save(self) -> None:
        """Write the selected result, or the topmost, to a file."""
        if not (found := results.restored(self.viewer)):
            raise ValueError("There is no restored layer. Press Run first.")
        if isinstance(run := self.task, Run) and not run.done and found[0] == run.layer:
            self.aside.fail(f"{found[0].name} is not finished. Wait for it, or press Stop.")
        else:
            save_dialog(self.native, found[0], self.free_line())

    def start_sweep(self) -> None:
        """Restore the visible region at several values of one setting."""
        with self.reporting():
            task = Sweep(self.viewer, self.state().order(), *self.sweep.read(), self.show_progress)
            self._end_preview()
            task.start()
            self.follow(task, "Sweeping…")

    def adopt(self, name: str, value: Any) -> None:
        """Put a sweep's value in the form."""
        write((self.settings.controls if name in SPECS else self.blur.parameters)[name], value)
        self.status.value = f"Adopted {name} = {value}. Press Run for the whole image."

    def _show_recipe(self, recipe: Recipe) -> None:
        self.settings.write(as_dict(recipe.settings))
        if recipe.blur.model == ESTIMATE:
            self.blur.strength = 1.0
            if recipe.blur.parameters:
                shape = results.full_resolution(self.source.value).shape
                start = starting_blur(shape, self.known(), recipe.blur, recipe.settings.axes)
                self.blur.write(start or Blur("none"))
            self.estimator.start()
        else:
            self.blur.write(recipe.blur)

    def copy(self) -> None:
        """Put a script for the selected result, or the topmost, on the clipboard."""
        QApplication.clipboard().setText(script(results.last_record(self.viewer)))
        self.status.value = "The script is on the clipboard."

    def load(self) -> None:
        """Fill the form as it was for the selected result, or the topmost."""
        record = results.last_record(self.viewer)
        self.blur.write(Blur(**record["asked"]["blur"]))
        settings = record["asked"]["settings"]
        self.settings.write({k: v for k, v in settings.items() if not hasattr(v, "shape")})
        name = (record["mask"] or {}).get("name")
        self.mask.value = next((m for m in self.mask.choices if m and m.name == name), None)
        self.status.value = "The result's settings are loaded."
