"""The Restore widget."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Labels
from qtpy.QtWidgets import QApplication

from ...core.auto.blur import BlurEstimate, estimate_blur
from ...core.psf.catalog import Blur
from ...core.settings.declaration import SPECS
from ..forms.blur import BlurControls
from ..forms.controls import (
    Form,
    SettingsControls,
    button,
    column,
    control,
    folded,
    layer_choice,
    read,
    row,
    tooltip,
    write,
)
from ..forms.panel import RunPanel
from ..forms.recipes import recipe_buttons
from ..forms.sweep import SweepControls
from ..layers import results
from ..layers.describe import describe
from ..running.order import Order
from ..running.preview import Preview
from ..running.run import KEEP_EVERY, Run, restore_layer
from ..running.script import script
from ..running.sweep import Sweep
from ..running.task import Call


class Restore(RunPanel):
    """Deblur or denoise an image layer."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "image", "The layer to restore. It is never changed.")
        self.estimate_button = self.action(
            "Estimate", "Fit the blur from the image.", self.estimate
        )
        self.blur = BlurControls(napari_viewer, "gaussian", self.estimate_button)
        self.settings = SettingsControls(
            ("strength", "potential", "algorithm", "truncation", "axes")
        )
        self.mask = layer_choice(
            napari_viewer,
            "mask",
            "A labels layer, painted where to fill in.",
            Labels,
            optional=True,
        )
        self.keep_every = control("keep_every", KEEP_EVERY, 0)
        self.residual = CheckBox(
            text="add a residual layer",
            tooltip=tooltip("What the result does not explain. It should look like plain noise."),
        )
        for widget in (self.residual, self.keep_every, self.mask):
            self.settings.expert.insert(0, widget)
        self.sweep = SweepControls(self.viewer, self.start_sweep, self.adopt)
        self.copy_button = self.action(
            "Copy as Python", "A script that makes the result again.", self.copy
        )
        self.load_button = self.action(
            "From layer", "Load the selected result's settings.", self.load
        )
        self.recipes = recipe_buttons(self, self.blur, self.settings)
        self.reuse = column(self.recipes, row(self.copy_button, self.load_button))
        self.arrange(
            Form([self.source]),
            self.blur,
            self.settings,
            folded("Sweep a setting", self.sweep),
            folded("Reuse settings", self.reuse),
        )
        self._add_preview()
        self.follow_source(self.blur.suggest, self.settings.suggest)
        self.blur.model.changed.connect(self.sweep.offer)
        self.sweep.offer(self.blur.model.value)

    def _add_preview(self) -> None:
        self.preview = Preview(self.viewer, self._order)
        self.live = CheckBox(
            text="live preview", tooltip=tooltip("Restore the visible region at every change.")
        )
        self.flip_button = button(
            "Flip", "Switch between the original and its restoration.", self.flip
        )
        self.insert(1, row(self.live, self.flip_button))
        self.live.changed.connect(self._on_inputs)
        self.settings.edited.connect(self.preview.refresh)
        for signal in (self.blur.edited, self.source.changed, self.mask.changed):
            signal.connect(self._on_inputs)
        self.preview.said.connect(self._say)
        self.preview.closed.connect(self._end_preview)
        self.native.destroyed.connect(self.preview.let_go)

    def _say(self, text: str) -> None:
        self.status.value = text

    def _end_preview(self) -> None:
        self.live.value = False

    def _on_inputs(self) -> None:
        self.preview.switch(self.live.value)
        if self.live.value:
            used = [self.source.value, self.blur.layer.value, self.mask.value]
            painted = [] if self.mask.value is None else [self.mask.value.events.paint]
            self.preview.watch(
                *(layer.events.data for layer in used if layer is not None), *painted
            )
            self.preview.refresh(afresh=True)

    def _order(self) -> tuple[Image, Order]:
        layer = self.source.value
        return layer, Order.of(layer, self.blur.read(), self.settings.read(), self.mask.value)

    def begin(self) -> Run:
        run = restore_layer(
            self.viewer,
            self.source.value,
            self.blur.read(),
            self.settings.read(),
            mask=self.mask.value,
            residual=self.residual.value,
            keep_every=read(self.keep_every, KEEP_EVERY),
        )
        self._end_preview()
        return run

    def flip(self) -> None:
        """Hide or show the preview, or else the latest result."""
        layer = self.preview.layer or getattr(self.task, "layer", None)
        if layer is not None:
            layer.visible = not layer.visible

    def estimate(self) -> None:
        """Fit the blur, and put it in the form."""
        data = results.full_resolution(self.source.value)
        axes = self.settings.read().axes or describe(self.source.value).axes
        task = Call(partial(estimate_blur, data, axes=axes), self._show_estimate)
        task.start()
        self.follow(task, "Estimating the blur…")

    def _show_estimate(self, found: BlurEstimate) -> None:
        self.blur.write(Blur(found.model, found.parameters))
        self.progress.value, self.status.value = 100, found.message

    def start_sweep(self) -> None:
        """Restore the visible region at several values of one setting."""
        with self.reporting():
            task = Sweep(self.viewer, *self._order(), *self.sweep.read(), self._report)
            self._end_preview()
            task.start()
            self.follow(task, "Sweeping…")

    def _report(self, percent: int, text: str) -> None:
        self.progress.value, self.status.value = percent, text

    def adopt(self, name: str, value: Any) -> None:
        """Put a sweep's value in the form."""
        write((self.settings.controls if name in SPECS else self.blur.parameters)[name], value)
        self.status.value = f"Adopted {name} = {value}. Press Run for the whole image."

    def _record(self) -> dict[str, Any]:
        for layer in (self.viewer.layers.selection.active, *reversed(self.viewer.layers)):
            if layer is not None and "asked" in (record := layer.metadata.get(results.KEY, {})):
                return record
        raise ValueError("There is no restored layer. Press Run first.")

    def copy(self) -> None:
        """Put a script for the selected result, or the topmost, on the clipboard."""
        QApplication.clipboard().setText(script(self._record()))
        self.status.value = "The script is on the clipboard."

    def load(self) -> None:
        """Fill the form as it was for the selected result, or the topmost."""
        record = self._record()
        self.blur.write(Blur(**record["asked"]["blur"]))
        settings = record["asked"]["settings"]
        self.settings.write({k: v for k, v in settings.items() if not hasattr(v, "shape")})
        name = (record["mask"] or {}).get("name")
        self.mask.value = next((m for m in self.mask.choices if m and m.name == name), None)
        self.status.value = "The result's settings are loaded."
