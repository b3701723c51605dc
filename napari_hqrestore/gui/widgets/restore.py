"""The Restore widget. It lays out the forms, and gives their `PanelState` to each kind of work."""

from contextlib import suppress
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Labels
from qtpy.QtWidgets import QApplication

from ...core.criterion.penalty import LEARNED
from ...core.jobs.result import Result
from ...core.numerics.notes import is_warning
from ...core.psf.catalog import ESTIMATE, Blur
from ...core.settings.declaration import SPECS, as_dict
from ...io.extras import KEEP_GPS
from ...io.metadata import Metadata
from ...io.recipes.recipe import Recipe
from ...io.request.complete import with_axes
from ...io.request.estimate import Found, adapt, on_automatic_weight
from ..forms.blur.choice import FROM_LAYER, BlurControls
from ..forms.blur.estimate import Estimator
from ..forms.buttons.before_after import BeforeAfterButtons
from ..forms.buttons.profile import Profile
from ..forms.buttons.recipes import recipe_buttons
from ..forms.buttons.sweep import SweepControls
from ..forms.controls import SettingsControls, shortcut, write
from ..forms.panel import RunPanel
from ..forms.parts import Form, alive, layer_choice, row, tooltip
from ..forms.source import SourceControls
from ..layers import results
from ..layers.channels import is_side_channel
from ..layers.describe import is_input
from ..running.preview import Preview
from ..running.restoration import extras
from ..running.run import Run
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
        #: The run whose first estimate has arrived.
        self._under_way: Task | None = None
        self.blur = BlurControls(self.viewer, ESTIMATE, optics_apart=True)
        self._add_settings()
        self.image = SourceControls(self.viewer, self.source, self.settings)
        self.estimator = Estimator(self, self.blur, self.state)
        self._add_preview()
        self.profile = Profile(self, self.before_after.pair)
        comparing = row(self.before_after.split, self.before_after.flip, self.profile.button)
        fixed = row(self.live, self.keep), comparing
        self.arrange(self.image, self.blur, self.settings, self.profile, fixed=fixed)
        self.blur.fitted, self.blur.channel = self._fitted, self._channel
        own = (
            self.blur,
            self.mask,
            self.image.region,
            self.image.all_channels,
            self.residual,
            self.weight_map,
            self.keep,
        )
        listeners = self.image.suggest, self.blur.suggest, self.settings.suggest
        self.follow_source(*listeners, controls=[*self.settings.controls.values(), *own])
        self.source.changed.connect(self._on_inputs)
        self.viewer.layers.events.inserted.connect(self._on_opened, position="last")
        self.settings.controls["axes"].changed.connect(self.describe)
        self.image.region.changed.connect(self._on_inputs)
        self.blur.model.changed.connect(self.sweep.offer)
        self.sweep.offer(self.blur.model.value)

    def _add_settings(self) -> None:
        self.mask = layer_choice(
            self.viewer, "mask", "A labels layer, painted where to fill in.", Labels, optional=True
        )
        self.keep = CheckBox(
            text="keep iterations",
            tooltip=tooltip("Add a layer of the estimates, with a slider to step through them."),
        )
        self.residual = CheckBox(
            text="add a residual layer",
            tooltip=tooltip("What the result does not explain. It should look like plain noise."),
        )
        self.weight_map = CheckBox(
            text="add a layer of the weight",
            tooltip=tooltip("How much each place was smoothed. It is low at spots and edges."),
        )
        self.sweep = SweepControls(self.viewer, self.start_sweep, self.adopt)
        self.recipes = recipe_buttons(self, self._recipe, self._show_recipe)
        self.copy_button = self.action(
            "Copy as Python", "A script that makes the result again.", self.copy
        )
        self.load_button = self.action(
            "From layer", "Load the selected result's settings.", self.load
        )
        self.keep_gps = CheckBox(text="keep GPS when saving", tooltip=tooltip(KEEP_GPS.help))
        self.settings = SettingsControls(
            ("strength", "potential", "algorithm", "truncation"),
            apart=("axes",),
            more={
                "Optics": [self.blur.optics.more],
                "Camera": [Form([self.mask])],
                "Penalty": [self.weight_map],
                "Solver": [self.residual],
                "Sweep": [self.sweep],
                "Reuse": [self.recipes, row(self.copy_button, self.load_button), self.keep_gps],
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
        self.settings.edited.connect(self.preview.refresh)
        for signal in (self.live.changed, self.blur.edited, self.mask.changed):
            signal.connect(self._on_inputs)
        self.preview.said.connect(self._on_preview)
        self.preview.failed.connect(self.status.refuse)
        self.preview.closed.connect(self._end_preview)
        self.closed.connect(self._end_preview)
        self.native.destroyed.connect(self.preview.let_go)

    def state(self, blur: Blur | None = None) -> PanelState:
        """What the forms hold. Raises ValueError if there is no image, or a value is not valid."""
        results.full_resolution(self.source.value)
        recipe = self._recipe() if blur is None else Recipe(blur, self.settings.read())
        found = self.blur.estimate
        return PanelState(
            self.source.value,
            self.channels(),
            recipe.blur,
            recipe.settings,
            self.blur.optics.typed_voxel(),
            self.mask.value,
            self.image.region.value,
            self.image.all_channels.value,
            extras(self.residual.value, self.weight_map.value),
            int(self.keep.value),
            tuple(filter(is_warning, found.notes if found else ())),
        )

    def _recipe(self) -> Recipe:
        """The blur, and the settings as an estimate in the form needs them."""
        settings, found = self.settings.read(), self.blur.estimate
        return Recipe(self.blur.read(), adapt(settings, found)[0] if found else settings)

    def known(self) -> Metadata:
        known, shape = super().known(), results.full_resolution(self.source.value).shape
        with suppress(ValueError):  # Run says what is wrong with the axes.
            known = with_axes(shape, known, self.settings.controls["axes"].value.strip())
        return known

    def _channel(self) -> int:
        channels = self.channels()
        return channels.index(self.source.value) if channels else 0

    def _fitted(self) -> Found | None:
        with suppress(ValueError):
            fit = self.state().order().fit
            return fit.found if fit else None
        return None

    def _on_opened(self, event: Any) -> None:
        layer = event.value
        if alive(self) and is_input(layer) and layer.visible and layer in self.source.choices:
            is_awaited = self.blur.model.value == FROM_LAYER and self.blur.layer.value is None
            if not is_awaited and not is_side_channel(self.viewer, layer):
                self.source.value = layer

    def _on_preview(self, parts: list[str]) -> None:
        self.status.tell(*parts)
        self.blur.show_fit()
        self.profile.refresh()

    def _on_progress(self, result: Result) -> None:
        super()._on_progress(result)
        # A run's fit is made before its first estimate, and to ask for it reads the whole form.
        if self.task is not self._under_way:
            self._under_way = self.task
            self.blur.show_fit()
        self.profile.refresh()

    def _end_preview(self) -> None:
        self.live.value = False

    def _on_inputs(self) -> None:
        self.blur.show_fit()
        self.preview.switch(self.live.value)
        if self.live.value:
            used = [self.source.value, self.blur.layer.value, self.mask.value]
            self.preview.watch(*(layer for layer in used if layer is not None))
            self.preview.refresh(afresh=True)

    def begin(self) -> Run:
        self._series = Series(self.viewer, self.state())
        self._end_preview()
        return self._series.current

    def stop(self) -> None:
        super().stop()
        self.estimator.stop()

    def _series_of(self, task: Task | None) -> Series | None:
        """The series of several channels whose turn a task has, if any."""
        series = self._series
        return series if series and len(series.runs) > 1 and task is series.current else None

    def turn(self) -> tuple[int, int]:
        series = self._series_of(self.task)
        return (series.number, len(series.runs)) if series else super().turn()

    def _on_finished(self, task: Task) -> None:
        super()._on_finished(task)
        if not alive(self):
            return
        if self.aside.error.value:
            self.aside.tell()
        self.blur.show_fit()
        if task is self.task and (series := self._series_of(task)):
            with self.reporting():
                if run := series.advance():
                    self.follow(run, "Running…")

    def summary(self, task: Task) -> list[str]:
        own, series = super().summary(task), self._series_of(task)
        return series.report() if series else own

    def save(self) -> None:
        self.save_result(self.keep_gps.value)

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
        self._show(recipe.blur, as_dict(recipe.settings))

    def _show(self, blur: Blur, settings: dict[str, Any]) -> None:
        self.blur.write(blur)
        if found := self.blur.estimate:  # The form leaves out the estimate's factor.
            settings = settings | on_automatic_weight(settings, 1 / found.strength)
        self.settings.write({k: v for k, v in settings.items() if not hasattr(v, "shape")})

    def copy(self) -> None:
        """Put a script for the selected result, or the topmost, on the clipboard."""
        QApplication.clipboard().setText(
            script(results.last_record(self.viewer), self.viewer.layers)
        )
        self.status.value = "The script is on the clipboard."

    def load(self) -> None:
        """Fill the form as it was for the selected result, or the topmost."""
        record = results.last_record(self.viewer)
        self._show(Blur(**record["asked"]["blur"]), record["asked"]["settings"])
        name = (record["mask"] or {}).get("name")
        self.mask.value = next((m for m in self.mask.choices if m and m.name == name), None)
        self.status.value = "The result's settings are loaded."
