"""The Restore widget."""

from contextlib import suppress
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from ...core.auto.blur import BlurEstimate
from ...core.criterion.penalty import LEARNED
from ...core.jobs.messages import sentence
from ...core.psf.catalog import Blur
from ...core.settings.declaration import SPECS, Settings
from ...io.estimate import adapt, blur_of, flat_axes
from ...io.metadata import Metadata
from ..forms.blur import BlurControls
from ..forms.controls import (
    Form,
    SettingsControls,
    alive,
    button,
    column,
    control,
    layer_choice,
    read,
    row,
    shortcut,
    text_label,
    tooltip,
    write,
)
from ..forms.panel import BEAT_MILLISECONDS, RunPanel, report
from ..forms.recipes import recipe_buttons
from ..forms.save import save_dialog
from ..forms.source import in_a_line
from ..forms.status import Status
from ..forms.sweep import SweepControls
from ..layers import results
from ..layers.before_after import BeforeAfter
from ..layers.describe import describe
from ..layers.rectangle import rectangle_box
from ..running.channels import Series, channels_of, describe_together, share
from ..running.estimate import Estimate
from ..running.order import Order
from ..running.preview import Preview
from ..running.run import KEEP_EVERY, Run, restore_layer
from ..running.script import script
from ..running.sweep import Sweep
from ..running.task import Task


def _let_go(before_after: BeforeAfter, *_: Any) -> None:
    """A closed panel must leave no line that nothing can take away."""
    if before_after.is_split:
        with suppress(RuntimeError):  # the window is closing too
            before_after.end()


class Restore(RunPanel):
    """Deblur or denoise an image layer."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "image", "The layer to restore. It is never changed.")
        self.estimate_button = self.action(
            "Estimate",
            "Find the blur, or the camera's shake, from the image or its region.",
            self._toggle_estimate,
        )
        self.blur = BlurControls(napari_viewer, "gaussian", self.estimate_button, optics_apart=True)
        #: Answers that come while a run holds the status line.
        self.aside = Status(self.viewer)
        self._series = Series(self.viewer, ())
        self._caution = ""
        #: The estimate under way, and the line that it speaks on.
        self._estimate: tuple[Estimate, Status] | None = None
        self._estimate_beat = QTimer(self.native)
        self._estimate_beat.timeout.connect(self._show_estimating)
        #: An estimate's warning, which is repeated for as long as the form holds its blur.
        self._doubt = ""
        self.blur.edited.connect(self._forget_doubt)
        self.source.changed.connect(self._stop_estimate)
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
        self.sweep = SweepControls(self.viewer, self.start_sweep, self.adopt)
        self.copy_button = self.action(
            "Copy as Python", "A script that makes the result again.", self.copy
        )
        self.load_button = self.action(
            "From layer", "Load the selected result's settings.", self.load
        )
        self.reuse = column(row(self.copy_button, self.load_button))
        self.settings = SettingsControls(
            ("strength", "potential", "algorithm", "truncation"),
            apart=("axes", "spacing"),
            more={
                "Optics": [self.blur.optics],
                "Camera": [Form([self.mask])],
                "Solver": [self.residual, Form([self.keep_every])],
                "Sweep": [self.sweep],
                "Reuse": [self.reuse],
            },
        )
        self.learned = shortcut(
            self.settings.controls["penalty"],
            LEARNED,
            "learned penalty (slow)",
            "Filters that were trained on photos. They are not for micrographs.",
        )
        self.settings.insert(1, self.learned)
        self.recipes = recipe_buttons(self, self.blur, self.settings, self.estimate)
        self.reuse.insert(0, self.recipes)
        self.arrange(self._source_form(), self.blur, self.settings)
        self.insert(self.index(self.status) + 1, self.aside)
        self._add_preview()
        self.save_button = self.action("Save…", "Write the selected result to a file.", self.save)
        self.buttons.append(self.save_button)
        self.follow_source(self.blur.suggest, self.settings.suggest)
        self._show_source()
        self.blur.model.changed.connect(self.sweep.offer)
        self.sweep.offer(self.blur.model.value)

    def _source_form(self) -> Form:
        self.facts = text_label("facts")
        self.layout_form = Form(self.settings.controls[name] for name in ("axes", "spacing"))
        self.change_button = button("Change", "Correct the axes or the spacing.", self._change)
        self.all_channels = CheckBox(value=True, text="all channels")
        self.region = layer_choice(
            self.viewer,
            "region",
            "A shapes layer. Run and Estimate use only its selected rectangle, or else its last.",
            Shapes,
            optional=True,
        )
        self._channel_names: list[str] = []
        form = column(
            Form([self.source, self.region]),
            row(self.facts, self.change_button),
            self.layout_form,
            self.all_channels,
        )
        self.layout_form.visible = False
        for button_ in (self.change_button, self.estimate_button):
            button_.max_width = 80
        self.source.changed.connect(self._show_source)
        self.layout_form.changed.connect(self._show_source)
        return form

    def _change(self) -> None:
        self.layout_form.visible = self.layout_form.native.isHidden()

    def _channels(self) -> list[Image]:
        layer = self.source.value
        return channels_of(self.viewer, layer) if layer in self.viewer.layers else [layer]

    def known(self) -> Metadata:
        return describe_together(self.source.value, self._channels())

    def _on_layers(self) -> None:
        super()._on_layers()
        if alive(self):
            self._show_source()

    def _show_source(self) -> None:
        layer, channels = self.source.value, self._channels()
        self.region.visible = len(self.region.choices) > 1
        self.all_channels.visible = len(channels) > 1
        if layer is None:
            self.facts.value = "Open an image."
            return
        names = [each.name for each in channels]
        self.all_channels.text = f"all {len(names)} channels"
        self.all_channels.tooltip = tooltip(f"In this order: {', '.join(names)}.")
        known = self.known()
        if len(names) != len(self._channel_names):  # split channels arrive one by one
            self.blur.suggest(known)
        self._channel_names = names
        axes, spacing = (box.value.strip() for box in self.layout_form)
        known = known.with_axes(axes) if len(axes) == len(known.axes) else known
        line = in_a_line(results.full_resolution(layer).shape, known)
        self.facts.value = line + f"; spacing set to {spacing}" * bool(spacing)

    def _add_preview(self) -> None:
        self.preview = Preview(self.viewer, self._order)
        self.live = CheckBox(
            text="live preview", tooltip=tooltip("Restore the visible region at every change.")
        )
        self.flip_button = self.action(
            "Flip", "Switch between the original and its restoration.", self.flip
        )
        self.split_button = self.action(
            "Split", "The original and its restoration, on either side of a line.", self.split
        )
        self.before_after = BeforeAfter(self.viewer)
        self.before_after.split_ended.connect(self._show_split)
        self.native.destroyed.connect(partial(_let_go, self.before_after))
        self.insert(1, row(self.live, self.split_button, self.flip_button))
        self.live.changed.connect(self._on_inputs)
        self.settings.edited.connect(self.preview.refresh)
        for signal in (self.blur.edited, self.source.changed, self.mask.changed):
            signal.connect(self._on_inputs)
        self.preview.said.connect(self._say)
        self.preview.closed.connect(self._end_preview)
        self.native.destroyed.connect(self.preview.let_go)

    def _say(self, text: str) -> None:
        if text.startswith("Preview"):
            self.status.value = f"{text}\n{self._doubt}".strip()
        else:
            self.status.fail(text)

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

    def _asked(self, layer: Image) -> tuple[Blur, Settings]:
        return share(layer, self._channels(), self.blur.read(), self.settings.read())

    def _order(self) -> tuple[Image, Order]:
        layer = self.source.value
        return layer, Order.of(layer, *self._asked(layer), self.mask.value)

    def begin(self) -> Run:
        layers = self._channels() if self.all_channels.value else [self.source.value]
        results.full_resolution(self.source.value)
        start = partial(
            restore_layer,
            self.viewer,
            mask=self.mask.value,
            residual=self.residual.value,
            keep_every=read(self.keep_every, KEEP_EVERY),
        )
        box = None
        if self.region.value is not None:
            box = rectangle_box(self.region.value, self.source.value)
        starts = [(layer, partial(start, layer, *self._asked(layer), box=box)) for layer in layers]
        series = Series(self.viewer, starts)
        run = series.advance()
        assert run is not None
        light = self.blur.read().parameters.get("wavelength")
        shared = (
            len(layers) > 1 and isinstance(light, float) and self.blur.model.value != "two-photon"
        )
        self._series, self._caution = series, ""
        if shared:
            self._caution = (
                f"Warning: every channel was given {light:g} nm. Type one wavelength for each."
            )
        self.aside.value = self._doubt
        self._end_preview()
        return run

    def _in_series(self, task: Task | None) -> bool:
        return len(self._series.sources) > 1 and task is self._series.runs[-1][1]

    def heading(self) -> str:
        series = self._series
        if not self._in_series(self.task):
            return ""
        return f"Channel {len(series.runs)} of {len(series.sources)}. "

    def _on_finished(self, task: Task) -> None:
        super()._on_finished(task)
        if alive(self) and self.aside.error.value:
            self.aside.value = ""
        if task is self.task and alive(self) and self._in_series(task):
            with self.reporting():
                if run := self._series.advance():
                    self.follow(run, "Running…")

    def summary(self, task: Task) -> str | None:
        text = super().summary(task)
        if not self._in_series(task):
            return text
        runs = dict(self._series.runs)
        lines = [
            f"{source.name}: {report(runs[source]) if source in runs else 'not restored.'}".replace(
                "Warning:", f"Warning: in {source.name},"
            )
            for source in self._series.sources
        ]
        return "\n".join([*lines, self._caution]).strip()

    def _results(self) -> list[Image]:
        """The selected result first, then the others from the top down."""
        layers = self.viewer.layers
        return [
            layer
            for layer in (layers.selection.active, *reversed(layers))
            if isinstance(layer, Image)
            and "settings" in layer.metadata.get(results.KEY, {})
            and (layer is layers.selection.active or layer.ndim == self._source_ndim(layer))
        ]

    def _source_ndim(self, layer: Image) -> int:
        return int((results.source_of(layer) or layer).ndim)

    def _pairs(self) -> list[tuple[Image, Image]]:
        """Originals with their restorations: the preview, or else a result for each channel."""
        if self.preview.layer is not None:
            return [(self.source.value, self.preview.layer)]
        found: dict[Image, Image] = {}
        for layer in self._results():
            if (source := results.source_of(layer)) in self.viewer.layers and source is not None:
                found.setdefault(source, layer)
        if not found:
            raise ValueError(
                "There is no result with its original. Press Run, or tick live preview."
            )
        return [(s, found[s]) for s in channels_of(self.viewer, next(iter(found))) if s in found]

    def flip(self) -> None:
        """Switch between the original and its restoration."""
        for pair in self._pairs():
            self.before_after.flip(*pair)

    def split(self) -> None:
        """Put the line between the original and its restoration, or take it away."""
        if self.before_after.is_split:
            self.before_after.end()
        else:
            for pair in self._pairs():
                self.before_after.split(*pair)
        self._show_split()

    def _show_split(self) -> None:
        if alive(self):
            self.split_button.text = "Unsplit" if self.before_after.is_split else "Split"

    def save(self) -> None:
        """Write the selected result, or the topmost, to a file."""
        if not (found := self._results()):
            raise ValueError("There is no restored layer. Press Run first.")
        layer: Image = found[0]
        if isinstance(run := self.task, Run) and not run.done and layer == run.layer:
            self.aside.fail(f"{layer.name} is not finished. Wait for it, or press Stop.")
            return
        line = self._free_line()
        if (said := save_dialog(self.native, layer)).startswith("Not saved"):
            line.fail(said)
        elif said:
            line.value = said

    def _free_line(self) -> Status:
        """Where to answer a button without being overwritten by work in progress."""
        self.aside.value = ""
        busy = isinstance(self.task, Run | Sweep) and not self.task.done
        return self.aside if busy else self.status

    def estimate(self) -> None:
        """Find the blur, and put it in the form."""
        layer = self.source.value
        data, line = results.full_resolution(layer), self._free_line()
        try:
            axes = flat_axes(data.shape, describe(layer), self.settings.read().axes, "press Change")
            box = None if self.region.value is None else rectangle_box(self.region.value, layer)
        except ValueError as error:
            line.fail(str(error))
            return
        self._stop_estimate()
        task = Estimate(data, axes, box, partial(self._show_estimate, line))
        self._estimate = task, line
        task.start()
        if line is self.aside:
            self._tasks.add(task)
        else:
            self.follow(task, "")
        task.finished.connect(lambda: self._on_estimated(task, line))
        self.estimate_button.text = "Cancel"
        self._show_estimating()
        self._estimate_beat.start(BEAT_MILLISECONDS)

    def _toggle_estimate(self) -> None:
        """Beside a run, this is the way to stop the estimate alone."""
        (self._stop_estimate if self._estimate else self.estimate)()

    def _stop_estimate(self) -> None:
        if self._estimate:
            self._estimate[0].stop()

    def stop(self) -> None:
        super().stop()
        self._stop_estimate()

    def _show_estimating(self) -> None:
        if self._estimate and not self._estimate[0].complete:
            task, line = self._estimate
            if line is self.aside:
                line.value = f"{task.phase}, {task.share:.0%}…"
            elif task is self.task:
                self.progress.value = min(round(100 * task.share), 99)
                line.value = self._waiting = "Paused." if task.paused else f"{task.phase}…"

    def _on_estimated(self, task: Estimate, line: Status) -> None:
        self._tasks.discard(task)
        if not alive(self) or not self._estimate or self._estimate[0] is not task:
            return
        self._estimate = None
        self._estimate_beat.stop()
        self.estimate_button.text = "Estimate"
        if line is self.aside and task.error:
            line.fail(sentence(task.error))
        elif line is self.aside and not task.complete:
            line.value = "The estimate was stopped."

    def _show_estimate(self, line: Status, found: BlurEstimate) -> None:
        factor = float(f"{found.strength:.3g}")  # a number to be read in the form
        changes, notes = adapt(self.settings.read(), factor / self.blur.strength)
        if "strength" in changes:
            changes["strength"] = float(f"{changes['strength']:.4g}")
        self.settings.write(changes)
        self.blur.write_estimate(blur_of(found), factor)
        self._doubt = "".join(found.message.partition("Warning:")[1:])
        line.value = "\n".join([found.message, *notes])
        if line is self.status:
            self.progress.value = 100

    def _forget_doubt(self) -> None:
        if self._doubt and self.aside.value == self._doubt:
            self.aside.value = ""
        self._doubt = ""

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
