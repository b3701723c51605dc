"""Axis roles, and the division of an array into the parts that are restored one by one.

A "plane" here is one such part, with all the axes that the blur acts along. It may be a volume.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .arrays import Array, Shape

#: W is any spatial axis beyond the third.
SPATIAL = "WZYX"
ROLES = "QTCWZYXS"


def guess_axes(shape: Shape, spatial: int, colour: bool | None = None) -> str:
    """The last axes are spatial, unless the very last looks like RGB or RGBA."""
    if colour is None:
        colour = len(shape) > spatial >= 2 and shape[-1] in (3, 4)
    letters = ("W" * spatial + "ZYX")[-spatial:] + ("S" if colour else "")
    return letters.rjust(len(shape), "Q")


class Layout:
    """How an array divides into planes of shape (colours, *spatial)."""

    def __init__(self, shape: Shape, axes: str | None, kernel_ndim: int | None) -> None:
        if kernel_ndim is not None and kernel_ndim > len(shape):
            raise ValueError(
                f"The kernel has {kernel_ndim} axes but the image has {len(shape)}. "
                "Use a kernel with no more axes than the image."
            )
        if axes is None:
            axes = guess_axes(shape, kernel_ndim or min(len(shape), 2))
        self.shape, self.axes = shape, axes.upper()
        self._check()
        # A kernel's axes are in the array's order. If it has fewer, each z slice is restored alone.
        named = [axis for axis, role in enumerate(self.axes) if role in SPATIAL]
        if kernel_ndim is not None and kernel_ndim > len(named):
            raise ValueError(
                f"The kernel has {kernel_ndim} axes but axes={axes!r} names {len(named)} spatial "
                "ones. Use a kernel with fewer axes, or name the depth axis Z."
            )
        self._named = named
        by_role = sorted(named, key=lambda axis: SPATIAL.index(self.axes[axis]))
        #: The axes of a plane in the order z, y, x; and in the array's order.
        self.zyx = by_role[-kernel_ndim:] if kernel_ndim else by_role
        self.spatial = sorted(self.zyx)
        self.plane_shape = tuple(shape[axis] for axis in self.spatial)
        self.channels = shape[self.axes.index("C")] if "C" in self.axes else 1
        samples = shape[self.axes.index("S")] if "S" in self.axes else 1
        #: The number of colours. Of two or four samples, the last is alpha, which is left alone.
        self.colours = samples - 1 if samples in (2, 4) else samples
        self.stacked = [
            axis for axis, role in enumerate(self.axes) if axis not in self.spatial and role != "S"
        ]

    @property
    def plane_name(self) -> str:
        """What the user calls one of the parts that are restored apart."""
        roles = "".join(self.axes[axis] for axis in self.stacked if self.shape[axis] > 1)
        usual = "stack" if len(self.spatial) > 2 else "plane" if roles in "ZQ" else "image"
        return {"T": "time point", "C": "channel"}.get(roles, usual)

    def _check(self) -> None:
        axes = self.axes
        if len(axes) != len(self.shape):
            raise ValueError(
                f"axes={axes!r} names {len(axes)} axes but the image has shape {self.shape}. "
                "Give one letter per axis."
            )
        repeated = any(axes.count(role) > 1 for role in "TCZYXS")
        if set(axes) - set(ROLES) or repeated or not set(axes) & set(SPATIAL):
            raise ValueError(
                f"axes={axes!r} is not valid. Use Z, Y and X for space, T for time, C for "
                "channels and S for colour, each at most once, and Q for any other axis."
            )

    def plane_spacing(self, spacing: Any) -> tuple[float, ...] | None:
        """The spacing along a plane's axes."""
        if spacing is None:
            return None
        if not isinstance(spacing, tuple):
            return (spacing,) * len(self.spatial)
        if len(spacing) == len(self._named):
            return tuple(spacing[self._named.index(axis)] for axis in self.spatial)
        if len(spacing) != len(self.spatial):
            raise ValueError(
                f"spacing={spacing} has {len(spacing)} values but the image has "
                f"{len(self.spatial)} spatial axes ({self.axes}). Give one for each, or set axes."
            )
        return spacing

    def within(self, index: tuple[Any, ...], window: tuple[slice, ...]) -> tuple[Any, ...]:
        """The index of a window of one plane."""
        parts = dict(zip(self.spatial, window, strict=True))
        return tuple(parts.get(axis, item) for axis, item in enumerate(index))

    def indices(self, channel: int) -> Iterator[tuple[Any, ...]]:
        """An index into the array for each plane of a channel."""
        others = [axis for axis in self.stacked if self.axes[axis] != "C"]
        for position in np.ndindex(*(self.shape[axis] for axis in others)):
            index: list[Any] = [
                {"C": channel, "S": slice(self.colours)}.get(role, slice(None))
                for role in self.axes
            ]
            for axis, value in zip(others, position, strict=True):
                index[axis] = value
            yield tuple(index)

    def plane(self, array: Any, index: tuple[Any, ...]) -> Array:
        """One plane with its colours first: a view, if `array` is in memory."""
        part = np.asarray(array[index])
        if "S" not in self.axes:
            return part[None]
        before = sum(axis < self.axes.index("S") for axis in self.spatial)
        return np.moveaxis(part, before, 0)
