"""Blur models by name, from which the widget's controls are made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..numerics.notes import Note, naming
from ..settings.spec import Spec
from . import optics, shapes

#: Each parameter's default and range. A name means the same in every model.
PARAMETERS: dict[str, tuple[Any, Spec]] = {
    "sigma": (2.0, shapes.SIGMA),
    "width": (5.0, shapes.WIDTH),
    "radius": (3.0, shapes.RADIUS),
    "length": (9.0, shapes.LENGTH),
    "angle": (0.0, shapes.ANGLE),
    "microscope": (
        None,
        Spec(
            "For an estimate, the microscope whose optics are fitted. Unset, it is the file's.",
            (None, *optics.KINDS),
        ),
    ),
    **optics.OPTICS,
}


@dataclass(frozen=True)
class BlurModel:
    """A function that makes a kernel and any warnings, and the parameters that it takes."""

    function: Callable[..., tuple[Array | None, list[Note]]]
    parameters: tuple[str, ...] = ()


def _shape(function: Callable[..., Array | None], *parameters: str) -> BlurModel:
    return BlurModel(lambda **values: (function(**values), []), parameters)


#: The parameters that no file states, and that a fit to the image gives.
FITTED = ("spherical", "secondary", "lateral_scale", "axial_scale")


def _microscope(mode: str, *extra: str) -> BlurModel:
    shared = ("na", "wavelength", "voxel", "immersion_index", "sample_index", "depth")
    return BlurModel(partial(optics.microscope, mode), (*shared, "z_direction", *extra, *FITTED))


MODELS = {
    "none": _shape(lambda: None),
    "gaussian": _shape(shapes.gaussian, "sigma"),
    "box": _shape(shapes.box, "width"),
    "disk": _shape(shapes.disk, "radius"),
    "motion": _shape(shapes.motion, "length", "angle"),
    "widefield": _microscope("widefield", "planes"),
    "confocal": _microscope("confocal", "excitation", "pinhole"),
    "spinning-disk": _microscope(
        "spinning-disk", "excitation", "pinhole", "pinhole_spacing", "planes"
    ),
    "two-photon": _microscope("two-photon"),
    "light-sheet": _microscope("light-sheet", "sheet"),
}


#: The model of a kernel that is given as an array.
MEASURED = "measured"
#: The model of a blur that is yet to be found, from each image anew.
ESTIMATE = "estimate"
#: The parameters that have no default, except as a starting value in the widget.
_NEEDED = ("sigma", "width", "radius", "length", "na", "wavelength", "voxel")


def parameters_of(model: str) -> tuple[str, ...]:
    """The names that a model takes. An estimate takes the optics to start from."""
    if model == ESTIMATE:
        return ("microscope", *optics.OPTICS)
    return MODELS[model].parameters if model in MODELS else ()


def one_or_each(values: Sequence[Any]) -> Any:
    """The channels' values, or the one that all share."""
    return values[0] if len(set(values)) == 1 else tuple(values)


def is_kernel_list(kernel: Any) -> bool:
    """Whether this is a list of kernels. Nested lists of numbers, or of rows, are one kernel."""
    is_list = isinstance(kernel, list | tuple) and len(kernel) > 0
    return is_list and all(k is None or len(getattr(k, "shape", ())) > 1 for k in kernel)


@dataclass(frozen=True, eq=False)
class Blur:
    """A model with its parameters."""

    model: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    #: The layer or file that a measured kernel came from.
    origin: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, kernel: Any, voxel: tuple[float, ...] | None = None) -> "Blur":
        """A kernel as it is, with its voxel's sides in µm if they are known."""
        return cls("none") if kernel is None else cls(MEASURED, {"kernel": kernel, "voxel": voxel})

    @classmethod
    def joined(cls, channels: Sequence["Blur"]) -> "Blur":
        """The blur of several channels, which is the inverse of `channels`."""
        used = [each for each in channels if each.model != "none"]
        if not used:
            return cls("none")
        first = used[0]
        if not first.is_optical or any(each.model != first.model for each in used):
            return cls.of([each.build()[0] for each in channels], first.parameters.get("voxel"))
        values = {name: value for each in used for name, value in each.parameters.items()}
        for name in values:
            own = [each.parameters.get(name) for each in channels]
            if PARAMETERS[name][1].per == "channel":
                values[name] = one_or_each(own)
            elif len(set(own) - {None}) > 1:
                raise ValueError(f"The channels differ in {name}. Give them the same.")
        return cls(first.model, values)

    @property
    def is_optical(self) -> bool:
        """Whether it is computed from a microscope's optics."""
        return self.model in optics.MODES

    def given(self, **known: Any) -> "Blur":
        """The same blur, with the parameters that it lacks taken from what is known of an image."""
        if not self.is_optical:
            return self
        own = {name: value for name, value in self.parameters.items() if value is not None}
        names = [name for name in MODELS[self.model].parameters if known.get(name)]
        return Blur(self.model, {name: known[name] for name in names} | own)

    def channels(self) -> list["Blur"]:
        """Each channel's blur if they have their own, and else an empty list.

        A channel whose kernel or wavelength is None among the others' has no blur.
        """
        if is_kernel_list(kernels := self.parameters.get("kernel", ())):
            return [Blur.of(kernel, self.parameters.get("voxel")) for kernel in kernels]
        several = {
            name: value
            for name, value in self.parameters.items()
            if self.is_optical and PARAMETERS[name][1].per == "channel" and np.ndim(value)
        }
        if len(set(map(len, several.values()))) > 1:
            raise ValueError(f"{' and '.join(several)} differ in length. Give one per channel.")
        rows = (dict(zip(several, row, strict=True)) for row in zip(*several.values(), strict=True))
        return [
            Blur(self.model, {**self.parameters, **own}).given()
            if own.get("wavelength", 1)
            else Blur("none")
            for own in rows
        ]

    def build(self) -> tuple[Any, list[Note]]:
        """None, a kernel or one per channel; and any warnings."""
        if self.model == MEASURED:
            return self.parameters["kernel"], []
        if self.model == ESTIMATE:
            raise ValueError("The blur has not been estimated yet. Estimate it from an image.")
        if channels := self.channels():
            kernels = []
            notes: list[Note] = []
            for number, channel in enumerate(channels):
                with naming(number):
                    kernel, own = channel.build()
                kernels.append(kernel)
                notes += (note.about(number) for note in own)
            return kernels, notes
        self.check_needed()
        return MODELS[self.model].function(**self.parameters)

    def check_needed(self) -> None:
        """Refuse a model that lacks a parameter with no default."""
        for name in MODELS[self.model].parameters:
            if name in _NEEDED and self.parameters.get(name) is None:
                light = "the laser's, in nm" if self.model == "two-photon" else "in nm"
                hint = {"voxel": ", in µm", "wavelength": f", {light}"}.get(name, "")
                raise ValueError(
                    f"The {self.model} blur needs a value that is not known. Set {name}{hint}."
                )
