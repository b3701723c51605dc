"""One mask file for all the images of a batch."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from ..core.numerics.arrays import Array, Shape, real_array
from ..core.psf.catalog import Blur
from ..core.settings.declaration import DEFAULTS
from ..io.orientation import upright
from ..io.read import open_image
from ..io.request.complete import complete


@dataclass(frozen=True, eq=False)
class Mask:
    """True at the pixels to fill in, with a letter for each axis."""

    path: Path
    marked: Array
    axes: str

    @classmethod
    def read(cls, path: Path, turned: bool = False) -> Self:
        """Read a mask, in which any colour but black marks a pixel, unless it is transparent."""
        opened = upright(open_image(path)) if turned else open_image(path)
        axes = complete(opened.shape, opened.metadata, Blur("none"), DEFAULTS).settings.axes or ""
        marked = real_array(opened.load(), "mask") != 0
        if "S" in axes:
            samples = np.moveaxis(marked, axes.index("S"), 0)
            has_alpha = len(samples) in (2, 4)
            marked = samples[:-1].any(axis=0) & samples[-1] if has_alpha else samples.any(axis=0)
        if marked.all():
            raise ValueError(
                f"{path.name} marks every pixel: make it zero or black where the image is good."
            )
        return cls(path, marked, axes.replace("S", ""))

    def over(self, shape: Shape, axes: str | None) -> Array:
        """The mask, broadcast along those of the image's axes that it lacks."""
        if axes and self.axes and "Q" not in self.axes and set(self.axes) <= set(axes.upper()):
            roles = axes.upper()
            order = np.argsort([roles.index(role) for role in self.axes])
            added = [axis for axis, role in enumerate(roles) if role not in self.axes]
            marked = np.expand_dims(self.marked.transpose(order), added)
            if all(own in (1, n) for own, n in zip(marked.shape, shape, strict=True)):
                return np.broadcast_to(marked, shape)
        return self.marked  # The axes do not match, so it is matched by its shape alone.
