"""What a user asks for, gathered on the main thread so that a worker can carry it out."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ...core.acquisition.acquire import Acquisition, acquire
from ...core.jobs.plan import Plan, make_plan
from ...core.numerics.arrays import Box
from ...core.numerics.notes import Note
from ...core.psf.catalog import Blur
from ...core.settings.declaration import Settings, as_dict
from ...io.metadata import Metadata
from ...io.recipes.kernel import files_of
from ...io.request.complete import Completed, complete, with_axes
from ...io.request.estimate import adapt
from ..layers import results
from ..layers.describe import as_blur, describe, place_in_file
from ..layers.files.sources import files_read
from ..layers.pixels import checksum, is_read_whole
from .fit import Fit


def as_typed(layer: Image, axes: str | None, voxel: tuple[float, ...] | None) -> Metadata:
    """What is known of a layer, with the axes and the voxel size that the user has typed."""
    known = with_axes(results.full_resolution(layer).shape, describe(layer), axes)
    return known.with_spatial_axes(len(voxel)).with_voxel(voxel) if voxel else known


@dataclass(frozen=True, eq=False)
class Order:
    """An image layer's data, and how to restore them."""

    #: The worker must not touch the layer, so what it needs of it follows.
    layer: Image
    data: Any
    known: Metadata
    blur: Blur
    settings: Settings
    mask: Any
    #: Where the image and the mask came from.
    origins: dict[str, Any]
    #: The only part that a run restores. Settings are still chosen from the whole image.
    box: Box | None = None
    #: The data of the other channels that are restored with this one, and why it is not, if so.
    others: tuple[Any, ...] = ()
    notes: tuple[Note, ...] = ()
    #: Their orders, for `match_channels`.
    peers: tuple["Order", ...] = ()
    #: What finds the blur, if that is auto.
    fit: Fit | None = None
    #: By axis, the voxel's sides in µm that the user has typed.
    sides: dict[int, float] | None = None

    @classmethod
    def of(
        cls,
        layer: Image,
        kernel: Any,
        settings: Settings,
        mask: Any = None,
        box: Box | None = None,
        voxel: tuple[float, ...] | None = None,
    ) -> "Order":
        """From layers or arrays. No pixel is read."""
        data = results.full_resolution(layer)
        source = (results.origin(layer) or {}) | place_in_file(layer)
        origins: dict[str, Any] = {"source": source, "mask": results.origin(mask)}
        origins |= results.provenance(layer)
        if mask is not None and origins["mask"] is None:
            origins["mask"] = {"array": mask}
        marks, known, sides = results.mask_data(mask), describe(layer), None
        if voxel:
            known = as_typed(layer, settings.axes, voxel)
            sides = {n: a.microns for n, a in enumerate(known.dimensions) if a.microns}
            origins["typed_voxel"] = True
        return cls(layer, data, known, as_blur(kernel), settings, marks, origins, box, sides=sides)

    def region(self) -> Box | None:
        """The box, with a start and a stop inside the image for every axis."""
        if self.box is None:
            return None
        shape = self.data.shape
        given = self.box if isinstance(self.box, tuple | list) else (self.box,)
        if len(given) <= len(shape) and all(isinstance(part, slice) for part in given):
            spans = [
                range(n)[given[axis] if axis < len(given) else slice(n)]
                for axis, n in enumerate(shape)
            ]
            if all(span and span.step == 1 for span in spans):
                return tuple(slice(span.start, span.stop) for span in spans)
        raise ValueError(
            f"box={self.box} is no part of an image of shape {shape}. "
            "Give a slice for each axis, with no step and at least one pixel."
        )

    def complete(self) -> Completed:
        """Find the blur if it is auto, and build the kernel. Both may take a while."""
        if self.fit is None:
            return complete(self.data.shape, self.known, self.blur, self.settings)
        settings, notes = adapt(self.settings, found := self.fit.get())
        given = complete(self.data.shape, self.known, found.blur, settings)
        return replace(given, notes=[*notes, *given.notes])

    def before_fit(self) -> "Order | None":
        """The order with the stated optics, for a first look while they have yet to be fitted."""
        if self.fit and self.fit.start and not self.fit.found:
            return replace(self, blur=self.fit.start, fit=None)
        return None

    def acquire(self, completed: Completed | None = None, copy_mask: bool = False) -> Acquisition:
        """The first step of a run. With a copy of the mask, the user may go on painting it."""
        given = completed or self.complete()
        mask = np.array(self.mask) if copy_mask and self.mask is not None else self.mask
        return acquire(self.data, given.kernel, given.settings, mask, [*self.notes, *given.notes])

    def plan(self, acquisition: Acquisition | None = None) -> Plan:
        """The second step, from the first if that has been taken."""
        peers = (each.acquire() for each in self.peers)
        return make_plan(acquisition or self.acquire(), self.others, peers)

    def request(self) -> dict[str, Any]:
        """What a result layer remembers of what was asked for."""
        box = self.region()
        where = {"box": [[part.start, part.stop] for part in box]} if box else {}
        asked = {"settings": as_dict(self.settings), "blur": _plain(self.blur)}
        return {"asked": asked, **self.origins, **where}

    def files(self) -> list[Path]:
        """All the files that the result is made from. Only the main thread may ask."""
        origins = self.origins["mask"], self.blur.parameters.get("kernel"), self.mask
        return [*files_read(self.layer, *origins), *files_of(self.blur)]

    def record(self, completed: Completed) -> dict[str, Any]:
        """The request, what it was completed with, and what tells its pixels from later ones."""
        whole = is_read_whole(self.data, "file" in self.origins["source"])
        marks = {"shape": tuple(self.data.shape), "is_whole": whole}
        marks |= {"checksum": checksum(self.data, whole)}
        if self.mask is not None:
            marks["mask_checksum"] = checksum(np.asarray(self.mask) != 0)
        return self.request() | marks | {"blur": _plain(completed.blur), "known": completed.known}


def _plain(blur: Blur) -> dict[str, Any]:
    return {"model": blur.model, "parameters": dict(blur.parameters), "origin": blur.origin}
