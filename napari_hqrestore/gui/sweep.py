"""One setting at several values, side by side on a slider."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit
from napari import Viewer
from napari.layers import Image

from ..core import regions
from ..core.arrays import Array, Box
from ..core.fields import Spec, as_text
from ..core.psf.catalog import MODELS, PARAMETERS
from ..core.settings import SPECS, Settings
from . import layers
from .controls import Form, alive, button, choice, row, text_label, tooltip
from .order import Order
from .run import ViewerTask
from .task import Action
from .view import capped, visible_box

SETTINGS = ("strength", "weight", "delta", "potential", "penalty")
MOST_VALUES = 32


def spec_of(name: str) -> Spec:
    """For a setting, or a parameter of the blur."""
    return SPECS[name] if name in SPECS else PARAMETERS[name][1]


def around(name: str, value: Any) -> list[Any]:
    """The values that are worth a look, near the present one."""
    spec = spec_of(name)
    if spec.kind is None:
        return [option for option in spec.choices if option != "auto"]
    if not isinstance(value, float) or not (value or name == "angle"):
        raise ValueError(f"{name} has no single value to vary. List the values to try.")
    steps = np.arange(-3, 4)
    ratio = 2.0 if name in SPECS else 1.12
    values = value + 4.0 * steps if name == "angle" else value * ratio**steps
    return [float(f"{v:.3g}") for v in values if spec.low <= v <= spec.high]


class Sweep(ViewerTask):
    """Restores the visible region once for each value."""

    def __init__(
        self,
        viewer: Viewer,
        source: Image,
        order: Order,
        name: str,
        values: list[Any],
        report: Callable[[int, str], None],
    ) -> None:
        super().__init__(viewer, source)
        self.name, self.values = name, values
        self._order, self._report = order, report
        self._box = visible_box(viewer, source)

    def _present(self, used: Settings) -> Any:
        if self.name not in SPECS:
            return self._order.blur.parameters[self.name]
        return getattr(self._order.settings if self.name == "strength" else used, self.name)

    def work(self) -> Iterator[Action]:
        order, name = self._order, self.name
        base = order.plan()
        box = capped(self._box, base)
        self.values = self.values or around(name, self._present(base.settings))
        frames: list[Array] = []
        for value in self.values:
            yield partial(self._report, 100 * len(frames) // len(self.values), f"{name} {value}…")
            if name == "strength":
                plan = base.stronger(value / order.settings.strength)
            elif name in SPECS:
                plan = replace(order, settings=replace(order.settings, **{name: value})).plan()
            else:
                blur = replace(order.blur, parameters={**order.blur.parameters, name: value})
                plan = replace(order, blur=blur).plan()
            job, outer = regions.rough_job(plan, box)
            frames.append(job.run().image[regions.relative(box, outer)])
        yield partial(self._show, np.stack(frames), box)

    def _show(self, stack: Array, box: Box) -> None:
        options = layers.over_box(self._source, box) | layers.appearance(self._source)
        self.layer = self._viewer.add_image(
            stack,
            name=f"{self._source.name} {self.name} sweep",
            metadata={layers.KEY: {"sweep": self.name, "values": self.values}},
            **layers.with_slider(options, self.name, 0, 1),
        )
        self._report(100, f"Move the {self.name} slider under the picture, then press Adopt.")


class SweepControls(Form):
    """Starts a sweep, shows the value under the slider, and adopts it."""

    def __init__(
        self, viewer: Viewer, start: Callable[[], None], adopt: Callable[[str, Any], None]
    ) -> None:
        self._viewer, self._adopt, self._model = viewer, adopt, "none"
        self.setting = choice("setting", self._choices, "What to vary.")
        self.values = LineEdit(
            name="values", tooltip=tooltip("The values to try, such as 0.5 1 2.")
        )
        self.values.native.setPlaceholderText("around the present one")
        self.sweep_button = button("Sweep", "Restore the visible region at each value.", start)
        self.adopt_button = button("Adopt", "Take the value under the slider.", self.adopt)
        self.caption = text_label("shown")
        buttons = row(self.sweep_button, self.adopt_button, label="")
        super().__init__([self.setting, self.values, self.caption, buttons])
        events = (
            viewer.dims.events.point,
            viewer.layers.events.inserted,
            viewer.layers.events.removed,
        )
        for event in events:
            event.connect(self._on_slider)
        self._on_slider()

    def _choices(self, _: Any) -> list[str]:
        own = MODELS[self._model].parameters if self._model in MODELS else ()
        return [*SETTINGS, *(name for name in own if name not in ("voxel", "planes"))]

    def offer(self, model: str) -> None:
        """List this blur model's parameters too."""
        self._model = model
        self.setting.reset_choices()

    def read(self) -> tuple[str, list[Any]]:
        """The setting, and the values that were typed."""
        name, words = self.setting.value, self.values.value.replace(",", " ").split()
        if len(words) > MOST_VALUES:
            raise ValueError(f"There are {len(words)} values. Give at most {MOST_VALUES}.")
        return name, [spec_of(name).parse(name, word) for word in words]

    def current(self) -> tuple[str, Any] | None:
        """The setting of the topmost sweep, and its value under the slider."""
        for layer in reversed(self._viewer.layers):
            if "sweep" in (record := layer.metadata.get(layers.KEY, {})):
                point = (*[0.0] * layer.ndim, *self._viewer.dims.point)
                place = round(layer.world_to_data(point[-layer.ndim :])[0])
                return record["sweep"], record["values"][min(max(place, 0), len(layer.data) - 1)]
        return None

    def adopt(self) -> None:
        """What the Adopt button does."""
        if current := self.current():
            self._adopt(*current)

    def _on_slider(self) -> None:
        if alive(self):
            current = self.current()
            self.adopt_button.enabled = current is not None
            self.caption.value = (
                f"{current[0]} = {as_text(current[1])}" if current else "no sweep yet"
            )
