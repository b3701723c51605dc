"""The boxes of a microscope's optics, which show the file's values until the user types others."""

from collections.abc import Collection, Mapping
from typing import Any

from magicgui.widgets import ComboBox
from napari import Viewer
from napari.utils.theme import get_theme
from psygnal import Signal

from ....core.numerics.arrays import Shape
from ....core.psf.catalog import ESTIMATE, PARAMETERS, one_or_each, parameters_of
from ....core.psf.optics import mode_of
from ....core.settings.spec import as_text
from ....io.metadata import Metadata
from ....io.optics import TRANSMITTED
from ....io.request.estimate import is_stack, stated_kind
from ....io.units import microns
from ..controls import control, write
from ..parts import Form, choice, tooltip

#: The two-photon laser has a box of its own, so that no emitted light passes for it.
LASER = "laser"
#: The boxes that stay in plain sight when the others are folded away.
MAIN = ("microscope", "na", "wavelength", LASER)
#: Pixels whose sides differ by a larger factor are surely a depth and a width.
SQUARE = 1.2
_SPECS = {name: PARAMETERS[name][1] for name in parameters_of(ESTIMATE)}
_SPECS[LASER] = _SPECS["wavelength"]


def _stated(known: Metadata) -> dict[str, Any]:
    """What an image's metadata puts in each box."""
    optics = known.optics_of(len(known.optics) or 1)
    names = ("na", "immersion_index", "pinhole", "pinhole_spacing", "excitation")
    values = {name: one_or_each([getattr(each, name) for each in optics]) for name in names}
    # A wavelength in the list would ask for the channel to be deconvolved.
    for name, field in (("wavelength", "wavelength"), (LASER, "excitation")):
        values[name] = one_or_each(
            [None if o.kind == TRANSMITTED else getattr(o, field) for o in optics]
        )
    values["voxel"] = known.with_spatial_axes(3).voxel() or known.voxel()
    values |= {"microscope": stated_kind(known), "z_direction": known.z_direction}
    return {name: _rounded(value) for name, value in values.items() if value is not None}


def _rounded(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_rounded, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class OpticsControls:
    """The caller places the forms `main`, `voxel` and `more`."""

    edited = Signal()

    def __init__(self, viewer: Viewer, unset: str = "") -> None:
        """`unset` is what an empty box says, if the value is to come from somewhere."""
        self._viewer, self._unset = viewer, unset
        self._stated: dict[str, str] = {}
        self._shape: Shape = ()
        self._known = Metadata(())
        self.boxes = {name: self._box(name) for name in _SPECS}
        self.boxes["voxel"].tooltip = tooltip(
            "The voxel's sides: Z, Y, X for a stack, or one number for square pixels. "
            "They are in µm unless you add a unit, as in 130 nm."
        )
        self.main, self.voxel = Form(self.boxes[name] for name in MAIN), Form([self.boxes["voxel"]])
        self.more = Form(box for name, box in self.boxes.items() if name not in (*MAIN, "voxel"))
        for box in self.boxes.values():
            box.changed.connect(lambda: self.edited.emit())
        self.mark(())

    def _box(self, name: str) -> Any:
        spec = _SPECS[name]
        if spec.kind:
            return control(name, spec, None)
        options = [(each or self._unset or "not known", each) for each in spec.choices]
        return choice(name, lambda _: options, spec.help)

    @property
    def value(self) -> dict[str, str]:
        """The text of each box that the user has changed."""
        texts = {name: as_text(box.value).strip() for name, box in self.boxes.items()}
        return {
            name: text for name, text in texts.items() if text not in ("", self._stated.get(name))
        }

    @value.setter
    def value(self, typed: Mapping[str, Any]) -> None:
        with self.edited.blocked():
            for name, box in self.boxes.items():
                write(box, typed.get(name, self._stated.get(name)))
        self.edited.emit()

    def suggest(self, shape: Shape, known: Metadata) -> None:
        """Show what an image states in the boxes that the user has left alone."""
        typed, self._stated = self.value, _stated(known)
        self._shape, self._known = shape, known
        self.value = typed

    def _names(self, model: str) -> dict[str, str]:
        """The box of each parameter that a model takes. Auto takes those of its microscope."""
        mode = (
            mode_of(self.boxes["microscope"].value or "widefield") if model == ESTIMATE else model
        )
        names = {name: name for name in parameters_of(mode) if name in _SPECS}
        names |= {"wavelength": LASER} if mode == "two-photon" else {}
        return names | ({"microscope": "microscope"} if model == ESTIMATE else {})

    def read(self, model: str, stated_too: bool = False) -> dict[str, Any]:
        """The parameters that the user has given. Raises ValueError for one that is not valid."""
        texts = (self._stated if stated_too else {}) | self.value
        names = {name: box for name, box in self._names(model).items() if box in texts}
        return {
            name: self._sides(texts[box])
            if name == "voxel"
            else _SPECS[box].parse(name, texts[box])
            for name, box in names.items()
        }

    def write(
        self, model: str, parameters: Mapping[str, Any], unless_stated: Collection[str] = ()
    ) -> None:
        """Show a blur's parameters. A typed voxel size stays, unless the blur has one."""
        typed = {name: value for name, value in parameters.items() if value is not None}
        if "two-photon" in (model, typed.get("microscope")) and "wavelength" in typed:
            typed[LASER] = typed.pop("wavelength")
        skipped = self._stated.keys() & unless_stated
        kept = {name: text for name, text in self.value.items() if name == "voxel"}
        self.value = kept | {name: value for name, value in typed.items() if name not in skipped}

    def typed_voxel(self) -> tuple[float, ...] | None:
        """The voxel's sides in µm, if the user has typed them."""
        return self._sides(text) if (text := self.value.get("voxel")) else None

    def _sides(self, text: str) -> tuple[float, ...]:
        sides = _SPECS["voxel"].check("voxel", microns("voxel", text))
        space = self._known.with_spatial_axes(3)
        depth = next((axis.microns for axis in space.dimensions if axis.role == "Z"), None)
        is_flat = bool(self._shape) and not is_stack(self._shape, self._known)
        if len(sides) == 1 and (is_flat or depth):
            return (depth, *sides * 2) if depth else sides * 2
        if len(sides) == 2 and (is_flat or max(sides) < SQUARE * min(sides)):
            return sides
        if len(sides) == 3 and ("Z" in space.axes or not self._shape):
            return sides
        remedy = (
            "Give one side, or Y and X" if is_flat else "Give Z, Y and X, as in 300, 130, 130 nm"
        )
        raise ValueError(f"voxel={text!r} does not fit this image. {remedy}.")

    def show(self, model: str, is_microscope: bool) -> None:
        """Show the boxes that a model takes. Auto first offers only the choice of microscope."""
        used = set(self._names(model).values())
        is_photo = "S" in self._known.axes and not is_microscope
        used = used if is_microscope else set() if is_photo else {"microscope"}
        used |= {"voxel"} if self._shape else set()  # It calibrates the result of any blur.
        for name, box in self.boxes.items():
            box.visible = name in used

    def mark(self, needed: Collection[str]) -> None:
        """Outline the boxes that must be filled in. Any other empty box says what it stands for."""
        colour = get_theme(self._viewer.theme).warning.as_hex()
        for name, box in self.boxes.items():
            is_needed = {LASER: "wavelength"}.get(name, name) in needed
            kind = "QComboBox" if isinstance(box, ComboBox) else "QLineEdit"
            outline = f"{kind} {{ border: 1px solid {colour}; }}"
            box.native.setStyleSheet(outline if is_needed else "")
            if kind == "QLineEdit":
                box.native.setPlaceholderText("needed" if is_needed else self._if_empty(name))

    def _if_empty(self, name: str) -> str:
        if name in self._stated:
            return f"{self._stated[name]}, from the file"
        if name in (*MAIN, "voxel"):
            return self._unset or "not known"
        default = PARAMETERS[name][0]
        return "not set" if default is None else f"{default:g} by default"
