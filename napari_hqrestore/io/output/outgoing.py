"""An image that is being written, with its axes and data type converted to the format's."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from ...core.numerics.arrays import Array, Box, Shape
from ...core.numerics.interrupt import checkpoint
from ...core.numerics.notes import Note
from ..extras import Extra
from ..metadata import Metadata
from ..source import Refusal

#: The most samples that are converted and written at a time.
BLOCK_SAMPLES = 2**24
#: The display colours of red, green, blue and alpha when they are stored as channels.
_RGBA = ((255, 0, 0), (0, 255, 0), (0, 0, 255), None)


def arrange(shape: Shape, axes: str, roles: str) -> dict[int, str] | None:
    """Map the image's axes to the axis letters of a format, in the order of `roles`.

    An axis that the format lacks is dropped if its length is 1, and otherwise takes an unused
    letter. The result is None if the format cannot hold the image.
    """
    kept = {axis: role for axis, role in enumerate(axes) if role in roles}
    for axis, role in reversed(list(enumerate(axes))):
        if axis not in kept and shape[axis] > 1:
            options = {"S": "C", "Q": "ZTC", "W": "TC"}.get(role, "")
            free = [other for other in options if other in roles and other not in kept.values()]
            if not free:
                return None
            kept[axis] = free[0]
    if not {"Y", "X"} <= set(kept.values()):
        return None
    return dict(sorted(kept.items(), key=lambda item: roles.index(item[1])))


class Outgoing:
    """Hands a writer the pixels a block at a time, and counts those that had to be clipped."""

    def __init__(
        self,
        pixels: Any,
        known: Metadata,
        order: dict[int, str],
        dtype: str,
        record: str,
    ) -> None:
        self.pixels, self.order, self.dtype = pixels, tuple(order), np.dtype(dtype)
        #: The record of the run, and the EXIF as it will be written.
        self.record: dict[str, Any] = json.loads(record)
        self.exif: Any = None
        self.shape = tuple(pixels.shape[axis] for axis in order)
        dimensions = (replace(known.dimensions[axis], role=role) for axis, role in order.items())
        self.known = replace(known, dimensions=tuple(dimensions))
        #: An integer is stored as `factor` times the value plus `offset`. Alpha has its own factor.
        self.factor, self.offset, self.alpha_factor = 1.0, 0.0, 1.0
        #: Whether premultiplied colours are divided by their alpha.
        self.straightens, self.clipped = False, 0
        #: For an integer type, the sum of the magnitudes before clipping, and the part cut off.
        self.light = self.light_clipped = 0.0
        #: Notes that the format's writer adds for the user.
        self.notes: list[Note] = []
        # A crop may still carry the per-channel and per-frame lists of the whole image. Those of
        # the wrong length are dropped, so writers need not check them.
        for field, role in (("channels", "C"), ("colours", "C"), ("luts", "C"), ("times", "T")):
            if len(getattr(known, field)) != self.size(role):
                empty: dict[str, Any] = {field: ()}
                self.known = replace(self.known, **empty)
        if "S" in known.axes and order.get(known.axes.index("S")) == "C" and 2 < self.size("C") < 5:
            self.known = replace(self.known, colours=_RGBA[: self.size("C")])

    def size(self, role: str) -> int:
        """The length of an axis, or 1 if there is none."""
        return dict(zip(self.known.axes, self.shape, strict=True)).get(role, 1)

    def has_alpha(self) -> bool:
        """Whether the last sample of the last axis is the transparency."""
        return self.known.axes.endswith("S") and self.size("S") in (2, 4)

    def of_kind(self, home: str) -> list[Extra]:
        """The extra metadata that belong in one kind of place."""
        return [extra for extra in self.known.extras if extra.home == home]

    def read(self, box: Box) -> Array:
        """A region of the output array, before any scaling or rounding."""
        parts = dict(zip(self.order, box, strict=True))
        block = self.pixels[tuple(parts.get(axis, 0) for axis in range(len(self.pixels.shape)))]
        return np.asarray(block).transpose(np.argsort(np.argsort(self.order)))

    def changes_values(self) -> bool:
        """Whether the values are scaled or rounded on their way."""
        is_same = self.pixels.dtype == self.dtype and self.factor == 1 and not self.straightens
        return self.dtype.kind != "f" and not is_same

    def _converted(self, block: Array) -> Array:
        if self.changes_values():
            limits, values = np.iinfo(self.dtype), np.nan_to_num(block)
            block = values * self.factor + self.offset
            if self.has_alpha():
                block[..., -1] = values[..., -1] * self.alpha_factor
            if self.straightens:
                block[..., :-1] *= limits.max / block[..., -1:].clip(1)
            block = np.rint(block)
            kept = block.clip(limits.min, limits.max)
            self.clipped += int(np.count_nonzero(block != kept))
            self.light += float(np.abs(block).sum(dtype=float))
            self.light_clipped += float(np.abs(block - kept).sum(dtype=float))
            block = kept
        try:
            with np.errstate(over="raise"):
                return block.astype(self.dtype, order="C")
        except FloatingPointError:
            raise Refusal(f"The result is too large for {self.dtype}: write float64.") from None

    def _boxes(self) -> Iterator[Box]:
        shape = self.shape
        cut = next(a for a in range(len(shape)) if math.prod(shape[a + 1 :]) <= BLOCK_SAMPLES)
        step = 2 ** int(math.log2(BLOCK_SAMPLES // math.prod(shape[cut + 1 :])))
        rest = [slice(0, n) for n in shape[cut + 1 :]]
        for index in np.ndindex(*shape[:cut]):
            for low in range(0, shape[cut], step):
                checkpoint()
                run = slice(low, min(low + step, shape[cut]))
                yield (*(slice(i, i + 1) for i in index), run, *rest)

    def blocks(self) -> Iterator[tuple[Box, Array]]:
        """Consecutive blocks of the output array in C order, converted to its data type."""
        return ((box, self._converted(self.read(box))) for box in self._boxes())

    def peak(self) -> float:
        """The largest value, or for a signed type the largest magnitude. Alpha does not count."""
        colours = slice(-1 if self.has_alpha() else None)
        blocks = (np.nan_to_num(self.read(box), posinf=0, neginf=0) for box in self._boxes())
        signed = self.dtype.kind == "i"
        return max(float((np.abs(b) if signed else b)[..., colours].max()) for b in blocks)

    def write_raw(self, stream: IO[bytes]) -> None:
        """Write all the pixels as raw bytes, in C order."""
        for _, block in self.blocks():
            stream.write(block.data)
