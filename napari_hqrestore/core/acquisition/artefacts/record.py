"""The record of what the instrument did to one channel, which corrects any box of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ...numerics.arrays import Array, Shape
from ...numerics.notes import Note, info
from .fill import Fill
from .flicker import Flicker
from .smeared_clipping import Ceiling
from .stripes import without_stripes

#: The kinds of artefact, by the names of the settings that turn their correction on.
KINDS = ("fill_areas", "dead_lines", "dropped_planes", "flicker", "stripes", "smeared_clipping")


def as_floats(data: Array) -> Array:
    """A copy in the smallest float type that keeps every value."""
    return data.astype(np.result_type(data.dtype, np.float32))


def _named(noun: str, numbers: Iterable[int]) -> str:
    """Such as "rows 3, 8"."""
    listed = sorted(set(numbers))
    more = f" and {len(listed) - 8} more" if len(listed) > 8 else ""
    return f"{noun}{'s' if len(listed) > 1 else ''} {', '.join(map(str, listed[:8]))}{more}"


@dataclass(frozen=True, eq=False)
class Artefacts:
    """Coordinates refer to the whole image. The dictionaries are keyed by the stack's number."""

    fills: tuple[Fill, ...] = ()
    rows: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()
    #: Whether those lines belong to the picture, as a montage's dividers do.
    are_drawn: bool = False
    ceiling: Ceiling | None = None
    #: The axes of (z, y, x) that stripes run along.
    stripes: tuple[int, ...] = ()
    dropped: dict[int, tuple[int, ...]] = field(default_factory=dict)
    #: The last planes of a stack that was stopped, if they are too many to be filled in.
    untaken: dict[int, range] = field(default_factory=dict)
    flicker: dict[int, Flicker] = field(default_factory=dict)

    @property
    def kinds(self) -> list[str]:
        """The names of the kinds that were found."""
        return list(self._described(1))

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def missing(self, stack: int) -> list[int]:
        """The planes of a stack that hold no exposure."""
        return [*self.dropped.get(stack, ()), *self.untaken.get(stack, ())]

    def kept(self, data: Array, stack: int, corner: Shape) -> Iterator[Array]:
        """Masks of the gaps in a (colour, z, y, x) box that are not to be filled in."""
        yield from (fill.covers(data) for fill in self.fills)
        if stack in self.untaken:
            yield np.isin(corner[0] + np.arange(data.shape[1]), self.untaken[stack])[:, None, None]
        if self.are_drawn:
            yield np.isin(corner[1] + np.arange(data.shape[2]), self.rows)[:, None]
            yield np.isin(corner[2] + np.arange(data.shape[3]), self.columns)

    def corrected(self, data: Array, stack: int, corner: Shape) -> Array:
        """A copy of a (colour, z, y, x) box, with NaN in its gaps and no stripes or flicker."""
        values = as_floats(data)
        for fill in self.fills:
            np.copyto(values, np.nan, where=fill.covers(data))
        if self.ceiling:
            np.copyto(values, np.nan, where=self.ceiling.covers(data, corner))
        for axis, lines in enumerate((self.missing(stack), self.rows, self.columns)):
            along = np.moveaxis(values, axis + 1, 0)
            along[np.isin(corner[axis] + np.arange(len(along)), lines)] = np.nan
        for axis in self.stripes:
            values[0] = without_stripes(values[0], axis)
        return self.flicker[stack].corrected(values, corner[0]) if stack in self.flicker else values

    def notes(self, stacks: int) -> list[Note]:
        """What was found and done in a series of so many stacks."""
        return [
            info(kind.replace("_", "-"), f"{text} ({kind}=False turns this off).")
            for kind, text in self._described(stacks).items()
        ]

    def _described(self, stacks: int) -> dict[str, str]:
        def among(found: int) -> str:
            return f" in {found} of {stacks} stacks" if stacks > 1 else ""

        texts = {}
        if self.fills:
            values = " or ".join("/".join(f"{v:g}" for v in fill.value) for fill in self.fills)
            texts["fill_areas"] = f"Areas of constant fill (value {values}) were left as they are"
        if self.rows or self.columns:
            kinds = (("row", self.rows), ("column", self.columns))
            lines = "; ".join(_named(noun, numbers) for noun, numbers in kinds if numbers)
            texts["dead_lines"] = (
                f"Lines that were drawn on the picture ({lines}) were left as they are"
                if self.are_drawn
                else f"Dead lines of the sensor ({lines}) were filled in"
            )
        gaps = [
            f"{kind} ({_named('plane', chain(*found.values()))}){among(len(found))} were {done}"
            for found, kind, done in (
                (self.dropped, "Dropped planes with no exposure", "filled in"),
                (self.untaken, "Planes that were never taken", "left as they are"),
            )
            if found
        ]
        if gaps:
            texts["dropped_planes"] = ". ".join(gaps)
        if self.flicker:
            size = np.mean([each.gains.std() for each in self.flicker.values()])
            texts["flicker"] = (
                f"Flicker of {size:.1%} between planes{among(len(self.flicker))} was corrected"
            )
        if self.stripes:
            lines = " and the ".join(("columns", "rows")[axis - 1] for axis in self.stripes)
            texts["stripes"] = f"Stripes or ripple along the {lines} were removed"
        if self.ceiling:
            texts["smeared_clipping"] = (
                "Clipped values, which a flat-field correction has smeared, "
                "were worked out from their surroundings"
            )
        return texts
