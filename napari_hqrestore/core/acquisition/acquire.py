"""The first step of a run: an image with its axes, mask and PSFs, checked against the request."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..numerics.arrays import Array, Box, Shape, lazy_array, real_array
from ..numerics.axes import SPATIAL, Layout
from ..numerics.notes import Note, info, naming
from ..psf.catalog import is_kernel_list
from ..psf.measured import prepare
from ..psf.shapes import check_core, check_frame
from ..settings.conflicts import check_initial
from ..settings.declaration import Settings, join_channels, split_channels
from .artefacts.record import Artefacts

Index = tuple[Any, ...]
#: The pixels whose colours are compared at a time. A colour picture shows itself in the first few.
BAND = 2**20


@dataclass(frozen=True, eq=False)
class Acquisition:
    """An image, or a box that was cut from one. Its pixels may still be on disk."""

    request: Settings
    image: Any
    mask: Array | None
    layout: Layout
    #: The distance between samples along the axes of a plane.
    spacing: tuple[float, ...] | None
    #: Each channel's PSF. With no blur, it is a single 1.
    kernels: tuple[Array, ...]
    #: The kernels in the form that they were given in: None, one, or one per channel.
    kernel: Any
    notes: tuple[Note, ...]
    #: The layout of the whole image, and where this box starts in it.
    whole: Layout
    origin: Shape
    #: Whether the colours are all equal, so that the first stands for them.
    is_grey: bool = False

    @property
    def plane_count(self) -> int:
        """How many problems there are to solve."""
        return math.prod(self.layout.shape[axis] for axis in self.layout.stacked)

    @property
    def planes_per_channel(self) -> int:
        """How many of those each channel has."""
        return self.plane_count // self.layout.channels

    @property
    def kernel_shape(self) -> Shape:
        """The shape that holds any channel's PSF."""
        return tuple(map(max, zip(*(kernel.shape for kernel in self.kernels), strict=True)))

    def to_deconvolve(self) -> list[tuple[int, Array]]:
        """The number and the PSF of each channel that the request does not pass through."""
        requests = split_channels(self.request, self.layout.channels)
        return [(n, k) for n, k in enumerate(self.kernels) if requests[n].pass_through is not True]

    def as_zyx(self, plane: Array) -> Array:
        """A view of a plane as (colour, z, y, x), which is the order that artefacts are kept in."""
        layout = self.layout
        view = plane.transpose(0, *(1 + layout.spatial.index(axis) for axis in layout.zyx))
        return view if view.ndim == 4 else view[:, None]

    def label(self, channel: int) -> int | None:
        """The number by which notes name a channel. An only channel is not named."""
        if self.whole.channels == 1:
            return None
        return self.origin[self.layout.axes.index("C")] + channel

    def as_grey(self) -> "Acquisition":
        """This image with one colour, if it is grey that is stored as RGB. That may read it all."""
        layout = self.layout
        if layout.colours == 1:
            return self
        rows = layout.plane_shape[0]
        step = max(BAND * rows // math.prod(layout.plane_shape), 1)
        planes = (index for number in range(layout.channels) for index in layout.indices(number))
        for index, top in product(planes, range(0, rows, step)):
            window = slice(top, top + step), *[slice(None)] * (len(layout.spatial) - 1)
            first, *others = self.read(layout.within(index, window))
            if not all(np.array_equal(first, each, equal_nan=True) for each in others):
                return self
        return replace(self, is_grey=True)

    def plane(self, array: Any, index: Index) -> Array:
        """The colours that count, of a plane of any array with the image's shape."""
        return self.layout.plane(array, index)[: 1 if self.is_grey else None]

    def read(self, index: Index, artefacts: Artefacts | None = None) -> Array:
        """A plane, or a window of one, with its colours first and NaN where it is unobserved."""
        data = self.plane(self.image, index)
        if artefacts:
            corrected = artefacts.corrected(self.as_zyx(data), *self._locate(index))
            data = np.empty(data.shape, corrected.dtype)
            self.as_zyx(data)[...] = corrected
        if self.mask is None:
            return data
        return np.where(self.plane(self.mask, index), np.float32(np.nan), data)

    def _locate(self, index: Index) -> tuple[int, Shape]:
        """The number of an index's stack in the whole series, and the z, y, x of its corner."""
        starts = ((item.start or 0) if isinstance(item, slice) else item for item in index)
        place = np.add(self.origin, list(starts)).tolist()
        stack = 0
        for axis in self.whole.stacked:
            if self.whole.axes[axis] != "C":
                stack = stack * self.whole.shape[axis] + place[axis]
        return stack, (0, *(place[axis] for axis in self.layout.zyx))[-3:]

    def put_back_fill(self, result: Array, index: Index, artefacts: Artefacts) -> None:
        """Copy the input's areas of fill to a plane's result, where a guess would pass for data."""
        if artefacts.fills or artefacts.untaken or artefacts.are_drawn:
            data = self.as_zyx(self.plane(self.image, index))
            for gap in artefacts.kept(data, *self._locate(index)):
                np.copyto(self.as_zyx(result), data, where=gap)

    def channels_in(self, box: Box) -> slice:
        """The channels that a box covers."""
        return box[self.layout.axes.index("C")] if "C" in self.layout.axes else slice(None)

    def part(self, box: Box) -> "Acquisition":
        """A box of this image."""
        image, channels, request = self.image[box], self.channels_in(box), self.request
        if not isinstance(request.initial, str):
            request = replace(request, initial=request.initial[box])
        return replace(
            self,
            request=join_channels(split_channels(request, self.layout.channels)[channels]),
            image=image,
            mask=None if self.mask is None else self.mask[box],
            layout=Layout(image.shape, self.layout.axes, len(self.layout.spatial)),
            kernels=self.kernels[channels],
            origin=tuple(at + (side.start or 0) for at, side in zip(self.origin, box, strict=True)),
        )


def kernel_list(kernel: Any, axes: str) -> list[Any]:
    """No kernel, one kernel, or one per channel, among which None is no blur."""
    if is_kernel_list(kernel) and "C" not in axes:
        raise ValueError(
            f"A list of {len(kernel)} kernels gives one to each channel, but no axis is named C. "
            "Name it with axes, as in axes='CYX'. For one 3-D PSF, pass a single array."
        )
    if kernel is None:
        return []
    # An array with one axis too many holds the channels' kernels along its first.
    space = sum(role in SPATIAL for role in axes)
    may_be_stacked = "C" in axes and (space > 2 or "Q" not in axes)
    several = is_kernel_list(kernel) or (may_be_stacked and np.ndim(kernel) == space + 1)
    return list(kernel) if several else [kernel]


def _checked_mask(mask: Any, layout: Layout) -> Array:
    """A view of the mask in the image's shape."""
    mask = real_array(mask, "mask")
    given = mask.shape
    if layout.axes.endswith("S") and given != layout.shape:
        mask = mask[..., None]
    try:
        view = np.broadcast_to(mask, layout.shape)
    except ValueError:
        raise ValueError(
            f"The mask has shape {given} but the image has {layout.shape}. "
            "Give it the image's shape, or that of its last spatial axes."
        ) from None
    if mask.all():
        raise ValueError("The mask covers the whole image. Mark only the pixels to fill in.")
    return view


def _voxel_ratios(spacing: tuple[float, ...] | None, psf_spacing: Any) -> Array | None:
    """The image's voxel over the PSF's."""
    if psf_spacing is None:
        return None
    if spacing is None or np.size(psf_spacing) not in (1, len(spacing)):
        raise ValueError(
            f"psf_spacing={psf_spacing} needs the image's spacing too, and one value for each axis "
            "of the PSF. Set both."
        )
    return np.divide(spacing, psf_spacing)


def acquire(
    image: Any, kernel: Any, request: Settings, mask: Any = None, notes: Sequence[Note] = ()
) -> Acquisition:
    """Check the input and prepare the PSFs. No pixel is read. `notes` are the caller's own."""
    image, notes = lazy_array(image, "image"), list(notes)
    listed = kernel_list(kernel, (request.axes or "").upper())
    given = {n: real_array(each, "kernel") for n, each in enumerate(listed) if each is not None}
    ndim = next((each.ndim for each in given.values()), None)
    layout = Layout(tuple(image.shape), request.axes, ndim)
    if len(listed) not in (0, 1, layout.channels) or any(k.ndim != ndim for k in given.values()):
        raise ValueError(
            f"There are {len(listed)} kernels for {layout.channels} channels. "
            "Give one kernel, or one per channel, all with the same number of axes."
        )
    request = replace(request, axes=layout.axes)
    split_channels(request, layout.channels)  # This refuses a wrong number of values.
    check_initial(request, layout.shape)
    spacing, kernels = layout.plane_spacing(request.spacing), listed if given else []
    for number, each in given.items():
        ratios = _voxel_ratios(spacing, request.psf_spacing)
        with naming(label := number if len(listed) > 1 else None):
            check_core(each, layout.plane_shape, ratios)
            each, own = prepare(each, request.prepare_psf, ratios)
            check_frame(each, layout.plane_shape)
        kernels[number] = each
        notes += (note.about(label) for note in own)
    if mask is not None:
        mask = _checked_mask(mask, layout)
        notes.append(info("masked", f"{np.count_nonzero(mask)} masked values were filled in."))
    kernel = tuple(kernels) if len(kernels) > 1 else next(iter(kernels), None)
    kernels = [np.ones((1,) * len(layout.spatial)) if k is None else k for k in kernels or [None]]
    kernels, origin = kernels * (layout.channels // len(kernels)), (0,) * len(layout.shape)
    return Acquisition(
        request, image, mask, layout, spacing, tuple(kernels), kernel, tuple(notes), layout, origin
    )
