"""The restoration of a layer: its first look, its plan and its job."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Image

from ...core.acquisition.acquire import Acquisition
from ...core.jobs import regions
from ...core.jobs.first_look import around, first_look
from ...core.jobs.job import Extras, Job
from ...core.jobs.progress import expect
from ...core.jobs.result import Result
from ...core.numerics.arrays import Box
from ...core.numerics.interrupt import announce, checkpoint
from ...core.numerics.notes import info
from ...core.settings.declaration import Settings, combine
from ...tiling.job import TiledJob, job_for
from ...tiling.tiles import TILE
from ..layers import results
from ..layers.calibration import calibrated, release_with
from ..layers.view import capped, visible_box
from .names import result_name
from .order import Order
from .run import FIRST_LOOK_ONLY, KEEP_EVERY, Run
from .task import Action
from .tile_store import tile_store

NOTHING_KEPT = info(
    "not-kept", "A run in tiles keeps no residual, no weight and no earlier estimates."
)


def extras(residual: bool, weight_map: bool) -> Extras:
    """The names of the layers that are wanted beside the result."""
    return tuple(
        name for name, wanted in (("residual", residual), ("weight", weight_map)) if wanted
    )


class Restoration(Run):
    """A run that carries out an order. Most arguments are those of `restore_layer`.

    Runs that restore the channels of one image in turn share the name of their `series`.
    """

    def __init__(
        self,
        viewer: Viewer,
        order: Order,
        extras: Extras,
        keep_every: int,
        tile: int | None = None,
        series: str = "",
    ) -> None:
        layer, self._region = order.layer, order.region()
        self._order, self._extras, self._side = order, extras, TILE.check("tile", tile)
        self._view = visible_box(viewer, layer)
        super().__init__(viewer, layer, self._place(self._region) | results.appearance(layer))
        self._series = series
        self._keep_every = KEEP_EVERY.check("keep_every", keep_every)

    def _files(self) -> list[Path]:
        return self._order.files()

    def _place(self, box: Box | None) -> dict[str, Any]:
        layer, sides = self._order.layer, self._order.sides
        place = results.over_box(layer, box) if box else results.geometry(layer)
        return calibrated(place, sides) if sides else place

    def _add_result(self, image: Any, box: Box | None = None) -> Image:
        # A script may look for its result under the plain name.
        earlier = self._viewer.layers if self._series else ()
        name = result_name(earlier, self.source, self._order.request())
        place = self._place(box) if box else {}
        layer = self._add(image, name=name, **self._options | place)
        if self._order.sides:
            release_with(self._viewer, self.source, layer)
        return layer

    def work(self) -> Iterator[Action]:
        checkpoint()
        announce("Preparing the blur")
        if stated := self._order.before_fit():
            yield from self._first_look(stated.acquire())
        completed = self._order.complete()
        acquisition = self._order.acquire(completed, copy_mask=True)
        self._record = self._order.record(completed) | {"run": self._series}
        if not stated:
            yield from self._first_look(acquisition)
        yield from self._follow(self._job(acquisition))

    def _first_look(self, acquisition: Acquisition) -> Iterator[Action]:
        if acquisition.kernel is None or not acquisition.to_deconvolve():
            return
        announce("Taking a first look")
        box = around(acquisition.layout, self._view)
        if self._region:
            box = regions.overlap(box, self._region) or capped(self._region, acquisition)
        look = Result(first_look(acquisition, box), acquisition.request, False, FIRST_LOOK_ONLY, ())
        yield partial(self._show_first_look, look, box, len(acquisition.layout.spatial) > 2)

    def _job(self, acquisition: Acquisition) -> Job:
        region = self._region
        expect(acquisition.part(region) if region else acquisition)
        plan = self._order.plan(acquisition)
        if region:
            outer = regions.grown(region, regions.halo(plan), acquisition.layout.shape)
            plan, self._inside = regions.cut_out(plan, outer), regions.relative(region, outer)
        store = partial(tile_store, plan, self._side, self.notes)
        job, self.memory = job_for(plan, store, self._side, extras=self._extras)
        job.keeps_estimates = bool(self._keep_every)
        if isinstance(job, TiledJob) and (self._extras or self._keep_every):
            self.notes.append(NOTHING_KEPT)
        return job


def restore_layer(
    viewer: Viewer,
    layer: Image,
    kernel: Any = None,
    settings: Settings | None = None,
    *,
    mask: Any = None,
    residual: bool = False,
    weight_map: bool = False,
    keep_every: int = 0,
    tile: int | None = None,
    box: Box | None = None,
    **changes: Any,
) -> Run:
    """Restore an image layer in a worker thread, into a new layer that updates live.

    Parameters
    ----------
    viewer : napari.Viewer
        The window that gets the new layer.
    layer : napari.layers.Image
        It is read at full resolution, and never changed. It, or its file, gives `axes` and
        `spacing` unless they are set.
    kernel : array_like, napari.layers.Image or None
        As for `restore`.
    settings : Settings, optional
        As for `restore`.
    mask : array_like or layer, optional
        Non-zero at the pixels to fill in.
    residual : bool
        Also add a hidden layer of what the result does not explain: the image less the
        blurred result.
    weight_map : bool
        Also add a hidden layer of the weight at each pixel.
    keep_every : int
        Also keep every nth estimate, as a layer with an iteration slider.
    tile : int, optional
        Restore in tiles with this side. By default, only a large layer is tiled.
    box : tuple of slice, optional
        Restore only this part of the layer's data, and place it there. The data around it are
        used, and the settings are chosen from the whole image.
    **changes
        Single settings, as for `restore`.

    Returns
    -------
    Run
        It is returned at once, and has `pause`, `resume`, `stop` and `wait`.

    Examples
    --------
    In napari's console, `viewer` is the open window.

    >>> from skimage import data
    >>> from napari_hqrestore import psf, restore_layer
    >>> clock = viewer.add_image(data.clock(), name="clock")
    >>> restore_layer(viewer, clock, psf.motion(36)).wait().name
    'clock restored'
    """
    order = Order.of(results.unwrap(layer), kernel, combine(settings, changes), mask, box)
    run = Restoration(viewer, order, extras(residual, weight_map), keep_every, tile)
    run.start()
    return run
