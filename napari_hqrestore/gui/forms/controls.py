"""magicgui controls made from declared settings."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from magicgui.widgets import (
    CheckBox,
    ComboBox,
    LineEdit,
    Slider,
    Widget,
)
from psygnal import Signal

from ...core.numerics.arrays import Shape
from ...core.settings.declaration import DEFAULTS, SPECS, Settings
from ...core.settings.spec import Spec, as_text
from ...io.metadata import Metadata
from .parts import (
    Folds,
    Form,
    captioned,
    choice,
    column,
    tooltip,
)

#: Labels that say more than the name does.
LABELS = {
    "na": "NA",
    "angle": "angle (°)",
    **{name: f"{name} (rad)" for name in ("spherical", "secondary")},
    "pinhole": "pinhole (AU)",
    **{name: f"{name} (px)" for name in ("sigma", "width", "radius", "length")},
    **{name: f"{name} (nm)" for name in ("wavelength", "excitation", "laser")},
    **{name: f"{name} (µm)" for name in ("voxel", "depth", "sheet")},
}
#: The ends of each logarithmic slider. Any other value can be typed.
SPANS = {
    "strength": (0.1, 10),
    "sigma": (0.3, 20),
    "width": (1, 50),
    "radius": (0.5, 50),
    "length": (1, 150),
}
#: The fold of each setting. Those not listed belong to the solver.
SECTIONS = {
    "Optics": "axes spacing pass_through prepare_psf psf_spacing psf_scale boundary shared_margin",
    "Camera": "noise gain offset read_noise background saturation floor robust linear_light white "
    "hot_pixels fill_areas dead_lines dropped_planes flicker stripes smeared_clipping keep_flux",
    "Penalty": "potential strength lp_exponent penalty hue weight delta delta_growth nonnegative "
    "local_weight reference_weight match_channels",
    "Solver": "",
}


class Slid(Form):
    """A slider with a box for the exact value. It is logarithmic, except for an angle."""

    STEPS_PER_DECADE = 30

    def __init__(self, name: str, help: str, default: float) -> None:
        self._angular = name not in SPANS
        low, high = (0, 180) if self._angular else map(self._position, SPANS[name])
        self.slider = Slider(min=low, max=high, value=low, readout=False, tooltip=tooltip(help))
        self.box = LineEdit(value=f"{default:g}", tooltip=tooltip(help))
        self.box.max_width = 64
        super().__init__(
            [self.slider, self.box],
            labels=False,
            layout="horizontal",
            name=name,
            label=LABELS.get(name),
            tooltip=tooltip(help),
        )
        self._typed(self.value)
        self.slider.changed.connect(self._slid)
        self.box.changed.connect(self._typed)

    @property
    def value(self) -> str:
        """The number, as typed."""
        return str(self.box.value)

    @value.setter
    def value(self, value: Any) -> None:
        self.box.value = as_text(value)

    def _position(self, value: float) -> int:
        if self._angular:  # A streak is the same after half a turn.
            return round(value if value == 180 else value % 180)
        return round(math.log10(value) * self.STEPS_PER_DECADE)

    def _slid(self, position: int) -> None:
        value = position if self._angular else 10 ** (position / self.STEPS_PER_DECADE)
        self.box.value = f"{value:.3g}"

    def _typed(self, text: str) -> None:
        try:
            position = self._position(float(text))
        except (ValueError, OverflowError):
            return  # Run says what is wrong with it.
        with self.slider.changed.blocked():
            self.slider.value = int(min(max(position, self.slider.min), self.slider.max))


def control(name: str, spec: Spec, default: Any) -> Any:
    """A slider, a list for a choice, or a box that takes "auto", 1e-6 or several numbers."""
    if name in (*SPANS, "angle"):
        return Slid(name, spec.help, default)
    if spec.kind not in (int, float, str):
        # A recipe's list of one choice per channel is offered for as long as it is selected.
        def options(box: ComboBox) -> list[Any]:
            return list(dict.fromkeys([*spec.choices, box.value if len(box) else default]))

        return choice(name, options, spec.help, value=default)
    box = LineEdit(
        name=name, label=LABELS.get(name), value=as_text(default), tooltip=tooltip(spec.help)
    )
    box.native.setPlaceholderText("not set")
    return box


def read(widget: Any, spec: Spec) -> Any:
    """A control's checked value."""
    return spec.parse(widget.name, as_text(widget.value))


def write(widget: Any, value: Any) -> None:
    """Show a value in its control."""
    if not isinstance(widget, ComboBox) or isinstance(value, tuple):
        value = as_text(value)
    if isinstance(widget, ComboBox) and value not in widget.choices:
        widget.set_choice(value)
    widget.value = value


def shortcut(box: ComboBox, value: str, text: str, help: str) -> CheckBox:
    """A tick that stands for one choice of a box that is folded away. Unticked, that is auto."""
    tick = CheckBox(text=text, tooltip=tooltip(help), value=box.value == value)

    def on_tick(ticked: bool) -> None:
        if ticked != (box.value == value):
            box.value = value if ticked else "auto"

    tick.changed.connect(on_tick)
    box.changed.connect(lambda chosen: setattr(tick, "value", chosen == value))
    return tick


class SettingsControls(Form):
    """The main settings, with the rest folded away. Only those that apply are shown.

    The caller places the controls that are `apart`, and may put `more` widgets in any fold.
    """

    edited = Signal()

    def __init__(
        self,
        main: tuple[str, ...] = ("potential", "strength", "algorithm", "truncation"),
        omit: tuple[str, ...] = (),
        defaults: Settings = DEFAULTS,
        apart: tuple[str, ...] = (),
        more: Mapping[str, Sequence[Widget]] | None = None,
    ) -> None:
        names = [name for name in SPECS if name not in omit]
        self.controls = {n: control(n, SPECS[n], getattr(defaults, n)) for n in names}
        self._main = main
        homes = {name: title for title, names in SECTIONS.items() for name in names.split()}
        sections = {}
        for title, extras in (dict.fromkeys(SECTIONS, ()) | dict(more or {})).items():
            own = [
                widget
                for name, widget in self.controls.items()
                if homes.get(name, "Solver") == title and name not in (*main, *apart)
            ]
            sections[title] = column(*extras, *([Form(own)] if own else []))
        self.folds = Folds(sections)
        trio = ("potential", "algorithm", "truncation")
        abreast = trio if set(trio) <= set(main) else ()
        parts = [Form(self.controls[name] for name in main if name not in abreast)]
        if abreast:
            self.controls["truncation"].max_width = 70
            parts.append(captioned(*(self.controls[name] for name in abreast)))
        super().__init__([*parts, self.folds], labels=False)
        for widget in self.controls.values():
            widget.changed.connect(self._on_edit)
        self._on_edit()

    def _applicable(self) -> set[str]:
        boxes = {name: box for name, box in self.controls.items() if isinstance(box, ComboBox)}
        values = {name: read(box, SPECS[name]) for name, box in boxes.items()}
        return {
            name
            for name in self.controls
            if SPECS[name].applies(values) or not SPECS[name].when.keys() & values.keys()
        }

    def _on_edit(self) -> None:
        applicable = self._applicable()
        for name, widget in self.controls.items():
            # A main control that vanished would make the panel jump.
            setattr(widget, "enabled" if name in self._main else "visible", name in applicable)
        # The voxel size has a box of its own, so `spacing` is shown only if a recipe has set it.
        if spacing := self.controls.get("spacing"):
            spacing.visible = bool(spacing.value) or spacing.native.hasFocus()
        self.edited.emit()

    def read(self) -> Settings:
        """The settings shown. Raises ValueError for a value that is not valid."""
        return Settings(**{n: read(self.controls[n], SPECS[n]) for n in self._applicable()})

    def suggest(self, _: Shape, known: Metadata) -> None:
        """Show what an empty box of the axes stands for."""
        self.controls["axes"].native.setPlaceholderText(known.axes or "not set")

    def write(self, values: dict[str, Any]) -> None:
        """Show these values."""
        for name, value in values.items():
            if name in self.controls:
                write(self.controls[name], value)
