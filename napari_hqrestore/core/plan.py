"""How an image will be restored: its planes, their kernels and their resolved settings."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .arrays import Array, Shape, check_real, real_array
from .auto import sample
from .auto.resolve import Evidence, resolve
from .axes import SPATIAL, Layout
from .operators.base import Operator
from .operators.convolution import convolution
from .psf.measured import prepare
from .settings import Settings, for_channel, join_channels

Index = tuple[Any, ...]


def lazy_array(value: Any, name: str) -> Any:
    """A checked array. One that lives on disk stays there."""
    if isinstance(value, np.ndarray) or not hasattr(value, "chunks") or hasattr(value, "dims"):
        return real_array(value, name)
    check_real(value.shape, np.dtype(value.dtype), name)
    return value


def _is_list(kernel: Any, axes: str) -> bool:
    """Whether `kernel` holds one kernel per channel."""
    if "C" not in axes:
        return False
    if isinstance(kernel, list | tuple) and kernel and all(hasattr(k, "shape") for k in kernel):
        return len(kernel[0].shape) > 1
    space = sum(role in SPATIAL for role in axes)
    return np.ndim(kernel) == space + 1 and (space > 2 or "Q" not in axes)


def kernel_ndim(kernel: Any, axes: str) -> int | None:
    """The number of axes that the blur acts along."""
    return None if kernel is None else np.ndim(kernel[0] if _is_list(kernel, axes) else kernel)


def kernel_list(kernel: Any, axes: str | None) -> list[Array]:
    """One kernel, or one per channel, or none."""
    if kernel is None:
        return []
    several = _is_list(kernel, (axes or "").upper())
    return [real_array(item, "kernel") for item in (kernel if several else [kernel])]


class Plan:
    """Checks the input when it is made, and reads no pixel until `resolve`."""

    def __init__(self, image: Any, kernel: Any, settings: Settings) -> None:
        self.image, self.settings = lazy_array(image, "image"), settings
        given = kernel_list(kernel, settings.axes)
        ndim = given[0].ndim if given else None
        self.layout = layout = Layout(tuple(self.image.shape), settings.axes, ndim)
        if len(given) not in (0, 1, layout.channels) or any(k.ndim != ndim for k in given):
            raise ValueError(
                f"There are {len(given)} kernels for {layout.channels} channels. "
                "Give one kernel, or one per channel, all with the same number of axes."
            )
        spacing = layout.plane_spacing(settings.spacing)
        prepared = [prepare(k, settings.prepare_psf, self._ratios(spacing)) for k in given]
        self.notes = [note for _, notes in prepared for note in notes]
        kernels = [kernel for kernel, _ in prepared]
        #: What a result reports: None, a kernel, or one per channel.
        self.kernel: Any = tuple(kernels) if len(kernels) > 1 else next(iter(kernels), None)
        kernels = kernels or [np.ones((1,) * len(layout.spatial))]
        self.kernels = kernels * (layout.channels // len(kernels))
        self.channels = [
            replace(for_channel(settings, number, layout.channels), spacing=spacing)
            for number in range(layout.channels)
        ]
        self.plane_count = math.prod(layout.shape[axis] for axis in layout.stacked)

    def _ratios(self, spacing: tuple[float, ...] | None) -> Array | None:
        own = self.settings.psf_spacing
        if own is None:
            return None
        if spacing is None or np.size(own) not in (1, len(spacing)):
            raise ValueError(
                f"psf_spacing={own} needs the image's spacing too, and one value for each axis "
                "of the PSF. Set both."
            )
        return np.divide(spacing, own)

    def read(self, index: Index) -> Array:
        """A plane, or a window of one, with its colours first."""
        return self.layout.plane(self.image, index)

    def operator(self, channel: int, shape: Shape) -> Operator:
        """A channel's blur, on a plane or a window of this shape."""
        settings = self.settings
        return convolution(self.kernels[channel], shape, settings.boundary, settings.dtype)

    def crops(self, channel: int) -> Array:
        """The parts of a channel that its automatic settings are chosen from."""
        indices = list(self.layout.indices(channel))
        return sample.crops(
            lambda number, window: self.read(self.layout.within(indices[number], window)),
            len(indices),
            self.layout.plane_shape,
            self.kernels[channel].shape,
        )

    def resolve(self) -> None:
        """Choose each "auto", once for all the planes of a channel."""
        evidence = [
            Evidence(partial(self.crops, number), partial(self.operator, number), kernel)
            for number, kernel in enumerate(self.kernels)
        ]
        self.channels = resolve(self.channels, evidence)
        self.settings = replace(
            join_channels(self.channels), axes=self.layout.axes, spacing=self.settings.spacing
        )
