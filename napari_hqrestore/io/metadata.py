"""What a file or a layer says of an image."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..core.numerics.axes import SPATIAL
from ..core.numerics.notes import Note
from .extras import Extra
from .optics import TRANSMITTED, Optics, is_transmitted, shared
from .units import convert
from .units import unit_name as unit_name

_ROLES = {"time": "T", "frame": "T", "channel": "C", "ch": "C", "depth": "Z", "plane": "Z"}


def role_of(label: str) -> str:
    """The axis letter for a label such as "z" or "Time"."""
    label = label.strip().lower()
    return label.upper() if label in tuple("tczyxs") else _ROLES.get(label.removesuffix("s"), "Q")


@dataclass(frozen=True)
class Axis:
    """One axis of an array."""

    role: str
    #: The distance between samples, if it is known.
    step: float | None = None
    unit: str | None = None
    origin: float = 0.0

    @classmethod
    def stated(cls, role: str, step: Any = None, unit: Any = None, origin: float = 0.0) -> "Axis":
        """From a file's own words. A step of zero, or of 1 with no unit, is no calibration."""
        known = isinstance(step, int | float | np.number) and 0 < step < math.inf
        known = known and bool(step != 1 or unit_name(unit) or origin)
        return cls(role, float(step), unit_name(unit), origin) if known else cls(role)

    @property
    def microns(self) -> float | None:
        """The step in µm, if it is a known length."""
        return convert(self.step or None, self.unit, "micrometer")

    @property
    def seconds(self) -> float | None:
        """The step in seconds, if it is a known time."""
        return convert(self.step, self.unit, "second")

    def at_stage(self, stage: Mapping[str, float]) -> "Axis":
        """The axis with the stage position as its origin, if it is calibrated and has none."""
        if self.origin or not (self.step and self.microns):
            return self
        return replace(self, origin=stage.get(self.role, 0.0) * (self.step / self.microns))


@dataclass(frozen=True)
class Metadata:
    """All that is kept of an image besides its pixels."""

    dimensions: tuple[Axis, ...]
    channels: tuple[str, ...] = ()
    #: Each channel's optics, and whether the stack runs "away" from the objective or "towards" it.
    optics: tuple[Optics, ...] = ()
    z_direction: str | None = None
    profile: bytes | None = None
    #: A photo's print resolution along Y and X, which says nothing of the scene.
    dpi: tuple[float, float] | None = None
    #: How the pixels have yet to be turned for display, by EXIF's number.
    orientation: int = 1
    #: The image's own name.
    name: str = ""
    #: Each channel's display colour as 8-bit red, green and blue; or its ImageJ table, (3, 256).
    colours: tuple[tuple[int, int, int] | None, ...] = ()
    luts: tuple[Any, ...] = field(default=(), compare=False)
    #: Where the stage stood, in µm by axis role.
    stage: Mapping[str, float] = field(default_factory=dict)
    #: Whether the stage's Z falls from each plane to the next.
    descending: bool = False
    #: When each frame was taken, in seconds from the start.
    times: tuple[float, ...] = ()
    #: The OME image that this was read from and its instrument, for a new OME file to keep.
    ome: Any = field(default=None, compare=False, repr=False)
    instrument: Any = field(default=None, compare=False, repr=False)
    exif: bytes | None = None
    gamma: float | None = None
    #: Whether it is known to be a camera's photo, whose lights are meant to clip at white.
    is_photo: bool = False
    #: Whether the header says that a blur has been removed from it.
    is_deconvolved: bool = False
    #: When the image was taken.
    date: datetime | None = None
    #: The value of white in a colour picture with fewer bits than its type.
    white: int | None = None
    #: Whether the colours have been multiplied by the alpha.
    premultiplied: bool = False
    #: How far the stored values, which other readers give, lie above those that are loaded.
    stored_zero: int = 0
    #: All else that the file holds.
    extras: tuple[Extra, ...] = field(default=(), compare=False, repr=False)
    #: The file that this was read from.
    file: Path | None = field(default=None, compare=False)

    @property
    def axes(self) -> str:
        """One letter per axis."""
        return "".join(axis.role for axis in self.dimensions)

    def with_axes(self, axes: str) -> "Metadata":
        """The same, with the roles corrected."""
        pairs = zip(self.dimensions, axes.upper(), strict=True)
        return replace(self, dimensions=tuple(replace(axis, role=role) for axis, role in pairs))

    def with_spatial_axes(self, count: int) -> "Metadata":
        """With unnamed axes taken for space, last first, until there are `count` of those."""
        axes = self.axes
        while sum(map(axes.count, SPATIAL)) < count and "Q" in axes:
            role = next((role for role in "XYZ" if role not in axes), "W")
            axes = role.join(axes.rsplit("Q", 1))
        return self.with_axes(axes)

    def optics_of(self, count: int) -> tuple[Optics, ...]:
        """The optics of so many channels. If the file has another number, each gets the shared.

        A channel's name can mark it as transmitted light, in any format.
        """
        optics = self.optics if len(self.optics) == count else (shared(self.optics),) * count
        names = self.channels if len(self.channels) == count else ("",) * count
        pairs = zip(optics, names, strict=True)
        return tuple(replace(o, kind=TRANSMITTED) if is_transmitted(n) else o for o, n in pairs)

    def named(self, note: Note) -> Note:
        """The note, with the name of the channel that it is about."""
        has_name = note.channel in range(len(self.channels))
        return note.about(note.channel, self.channels[note.channel or 0]) if has_name else note

    def with_voxel(self, voxel: tuple[float, ...]) -> "Metadata":
        """With these sides, in µm, along the innermost spatial axes."""
        roles = sorted((axis.role for axis in self._space()), key=SPATIAL.index)[-len(voxel) :]
        sides = dict(zip((role for role in self.axes if role in roles), voxel, strict=False))

        def calibrated(axis: Axis) -> Axis:
            if sides.get(axis.role, axis.microns) == axis.microns:
                return axis
            origin = convert(axis.origin, axis.unit, "micrometer") or 0.0
            return Axis(axis.role, sides[axis.role], "micrometer", origin)

        return replace(self, dimensions=tuple(map(calibrated, self.dimensions)))

    def with_density(self, down: float, across: float) -> "Metadata":
        """With a file's pixels per inch: the specimen's scale, if finer than any print."""
        if min(down, across) <= 2400:
            return replace(self, dpi=(down, across)) if min(down, across) > 1 else self
        own = {r: Axis(r, 25400 / d, "micrometer") for r, d in (("Y", down), ("X", across))}
        return replace(self, dimensions=tuple(own.get(a.role, a) for a in self.dimensions))

    def density(self) -> tuple[float, ...] | None:
        """Pixels per inch along Y and X, if they are known and a file's tags can hold them."""
        sides = {axis.role: axis.microns for axis in self.dimensions}
        own = tuple(25400 / side for role in "YX" if (side := sides.get(role)))
        return own if len(own) == 2 and 1 < min(own) <= max(own) < 5e7 else self.dpi

    def _space(self) -> list[Axis]:
        return [axis for axis in self.dimensions if axis.role in SPATIAL]

    def voxel(self) -> tuple[float, ...] | None:
        """The spacing in µm, if all of it is known."""
        sides = tuple(axis.microns or 0.0 for axis in self._space())
        return sides if all(sides) else None

    def spacing(self) -> tuple[float, ...] | None:
        """The spacing in any one unit, if all of it is known."""
        space = self._space()
        steps = tuple(axis.step or 0.0 for axis in space)
        alike = all(steps) and len({axis.unit for axis in space}) == 1
        return self.voxel() or (steps if alike else None)
