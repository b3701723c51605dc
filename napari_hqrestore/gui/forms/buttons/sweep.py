"""The controls that start a sweep, and adopt one of its values."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import LineEdit
from napari import Viewer

from ....core.psf.catalog import MODELS
from ....core.settings.spec import as_text, words_of
from ...layers import results
from ...running.sweep import spec_of
from ..parts import Form, alive, button, choice, row, text_label, tooltip

SETTINGS = ("strength", "weight", "delta", "potential", "penalty")
MOST_VALUES = 32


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
        layers = viewer.layers.events
        for event in (viewer.dims.events.point, layers.inserted, layers.removed):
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
        name, words = self.setting.value, words_of("values", self.values.value)
        if len(words) > MOST_VALUES:
            raise ValueError(f"There are {len(words)} values. Give at most {MOST_VALUES}.")
        return name, [spec_of(name).parse(name, word) for word in words]

    def current(self) -> tuple[str, Any] | None:
        """The setting of the topmost sweep, and its value under the slider."""
        for layer in reversed(self._viewer.layers):
            if "sweep" in (record := layer.metadata.get(results.KEY, {})):
                place = results.slider_place(self._viewer, layer)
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
            text = f"{current[0]} = {as_text(current[1])}" if current else "no sweep yet"
            self.caption.value = text
