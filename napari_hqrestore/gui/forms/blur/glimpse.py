"""A blur as the panel shows it: one kernel, and a line on what it is and where it came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.auto.optics.report import size_in_words
from ....core.numerics.arrays import Array
from ....core.psf.catalog import MEASURED, Blur
from ....core.psf.frame import full_widths
from ....core.psf.optics import microscope

#: The reach of a microscope's PSF that a thumbnail can show, in voxels along Z, Y and X.
REACH = (24, 32, 32)
#: A kernel with more samples is not drawn.
MOST_SAMPLES = 2**22
FOUND = "found in the picture"


@dataclass(frozen=True, eq=False)
class Glimpse:
    """The kernel of a channel, or of the next that has one."""

    kernel: Array | None
    caption: str
    voxel: Any = None


def glimpse(blur: Blur, origin: str = "", channel: int = 0) -> Glimpse:
    """Raises ValueError if the kernel cannot be made. A microscope's needs a worker thread."""
    channels = blur.channels()
    blur = next((each for each in channels[channel:] + channels if each.model != "none"), blur)
    voxel, where = blur.parameters.get("voxel"), f", {origin}" if origin else ""
    if blur.is_optical:
        blur.check_needed()
        kernel, notes = microscope(blur.model, REACH[-np.size(voxel or ()) :], **blur.parameters)
        size = size_in_words(blur) + (", undersampled" if notes else "")
        light = f" at {blur.parameters['wavelength']:.0f} nm" if channels else ""
        return Glimpse(kernel, f"{blur.model}{light}{where}: {size}", voxel)
    if (kernel := blur.build()[0]) is None:
        return Glimpse(None, "")
    is_small = isinstance(kernel, np.ndarray) and kernel.size < MOST_SAMPLES
    size = " × ".join(map(str, kernel.shape)) + " pixels"
    if blur.model != MEASURED:
        size = ", ".join(
            f"{name} {value:g}" if np.ndim(value) == 0 else name
            for name, value in blur.parameters.items()
        )
    elif is_small and np.size(voxel or ()) == kernel.ndim and np.isfinite(kernel).all():
        size = " × ".join(f"{1000 * width:.0f}" for width in full_widths(kernel) * voxel) + " nm"
    name = blur.model if blur.model != MEASURED else "shake" if origin == FOUND else "PSF"
    return Glimpse(kernel if is_small else None, f"{name}{where}: {size}", voxel)
