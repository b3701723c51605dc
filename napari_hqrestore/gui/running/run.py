"""A job in the worker thread, shown live as a layer."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image
from psygnal import Signal

from ...core.jobs import regions
from ...core.jobs.first_look import around, first_look
from ...core.jobs.job import Job, PlanJob
from ...core.jobs.progress import expect
from ...core.jobs.result import Result
from ...core.numerics.arrays import Array, Box
from ...core.numerics.interrupt import Interrupted, announce, checkpoint
from ...core.settings.declaration import Settings, combine
from ...core.settings.spec import Spec
from ...tiling.choice import job_for
from ...tiling.job import TiledJob
from ...tiling.tiles import TILE
from ..layers import results
from ..layers.view import capped, visible_box
from .order import Order
from .task import Action, Task
from .tile_store import tile_store

KEEP_EVERY = Spec(
    "Keep every nth estimate, in a layer with an iteration slider. 0 keeps none.", kind=int, low=0
)
KEPT_BYTES = 2**30
FRAME_SECONDS, TILED_FRAME_SECONDS = 0.05, 3.0
#: A positive solve starts slowly. Before this iteration, it is softer than the first look.
OVERTAKES = 8
ROUGH = "Stopped before the first iteration. The layer holds only a rough first look."


class ViewerTask(Task):
    """A task that ends when its window closes or a layer that it needs is deleted."""

    def __init__(self, viewer: Viewer, source: Image) -> None:
        super().__init__()
        self._viewer, self._source = results.unwrap(viewer), results.unwrap(source)
        #: The result layer, once there is one.
        self.layer: Image | None = None
        self._closed = False

    def start(self) -> None:
        self._viewer.layers.events.removed.connect(self._on_removed)
        # napari has no public event for a window that closes.
        self._window = getattr(getattr(self._viewer, "window", None), "_qt_window", None)
        if self._window is not None:
            self._window.destroyed.connect(self._on_closed)
        super().start()

    def _on_closed(self) -> None:
        self._closed = True
        self.abandon()

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer or event.value is self._source:
            self.abandon()

    def _finish(self) -> None:
        self._viewer.layers.events.removed.disconnect(self._on_removed)
        if self._window is not None:
            with suppress(RuntimeError, TypeError):  # the window has gone
                self._window.destroyed.disconnect(self._on_closed)
        self._window = None
        super()._finish()


class Run(ViewerTask):
    """A restoration under way. `restore_layer` returns one."""

    progressed = Signal(object)

    def __init__(
        self,
        viewer: Viewer,
        source: Image,
        make_job: Callable[[], Job | Generator[Action, None, Job]],
        options: dict[str, Any],
        keep_every: int = 0,
        record: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(viewer, source)
        self._make_job, self._options = make_job, options
        self._keep_every = KEEP_EVERY.check("keep_every", keep_every)
        self._record = {} if record is None else record
        self._limits: list[float] | None = None
        #: The latest `Result`.
        self.result: Result | None = None
        #: The memory that the job is expected to take, in words, if that is known.
        self.memory = ""
        #: Whether the job ran to its end.
        self.complete = False
        #: Whether the layer holds a first look, and no estimate yet.
        self._rough = False
        #: The part of the job's output that is shown, if it has a margin around a box.
        self.inside: Box | None = None

    def wait(self) -> Image | None:
        """Keep the window alive until the run ends, and return the result layer.

        Raises the job's error, if it had one. A run that ends before its first
        picture has no layer.
        """
        self.join()
        return self.layer

    def work(self) -> Iterator[Action]:
        checkpoint()
        made = self._make_job()
        job = made if isinstance(made, Job) else (yield from made)
        kept: list[Array] = []
        tiled = isinstance(job, TiledJob)
        interval, due = 0 if tiled else self._keep_every, 0.0
        pause = TILED_FRAME_SECONDS if tiled else FRAME_SECONDS
        with suppress(Interrupted):
            for count, _ in enumerate(job.steps(), 1):
                if interval and count % interval == 0:
                    kept.append(self._trimmed(job.result().image))
                    if len(kept) > 3 and len(kept) * kept[0].nbytes > KEPT_BYTES:
                        kept, interval = kept[1::2], 2 * interval
                early = count < OVERTAKES and job.settings.nonnegative and not job.planes_done
                if self._rough and early:
                    continue
                if self.wants_frame and (now := time.perf_counter()) >= due:
                    frame = job.result()
                    # Copying a large stack must not take the solver's time.
                    due = now + max(pause, 10 * (time.perf_counter() - now))
                    yield partial(self._show, frame)
        self.complete = job.planes_done == job.plane_count
        if interval > self._keep_every:
            job.notes.append(f"To save memory, one estimate in {interval} was kept.")
        if job.history or job.planes_done:
            yield partial(self._show, job.result(copy=False))
        if isinstance(job, PlanJob) and job.residual is not None and self.complete:
            left = self._trimmed(job.residual)
            left = left[..., :3] if self._options["rgb"] else left
            yield partial(self._show_residual, left, 4 * float(left.std()) or 1.0)
        if kept:
            yield partial(self._show_kept, np.stack(kept), interval)

    def _trimmed(self, image: Any) -> Any:
        if self.inside is None:
            return image
        # A result on disk stays there.
        return (image if isinstance(image, np.ndarray) else da.from_array(image))[self.inside]

    def _add(self, image: Any, **options: Any) -> Image:
        return results.add(self._viewer, self._source, image, **options)

    def show_first_look(self, look: Result, box: Box, deep: bool) -> None:
        """Put a box of the image, which may be a `deep` stack, in the result layer for now."""
        options = self._options | results.over_box(self._source, box)
        self.result, self._rough = look, True
        metadata = {results.KEY: results.record(look)}
        self.layer = self._add(look.image, metadata=metadata, **options)
        if deep:
            self._follow_peak(look.image)

    def _finish(self) -> None:
        if self._rough and self.layer is not None and not self._closed:
            # A first look must not pass for a result.
            if self.error is None:
                self.layer.name = f"{self._source.name} first look"
            else:
                layer, self.layer, self.result = self.layer, None, None
                results.remove(self._viewer, layer)
        super()._finish()

    def _show(self, result: Result) -> None:
        result = replace(result, image=self._trimmed(result.image))
        self.result = result = self.with_warnings(result)
        if self.layer is None:
            self.layer = self._add(result.image, **self._options)
        else:
            self.layer.data = result.image
            if self._rough:
                self.layer.translate, self._rough = self._options["translate"], False
            if "contrast_limits" not in self._options:  # the source's say nothing of the result's
                self.layer.reset_contrast_limits()
        if self.inside is not None:
            results.outline(self.layer)
        if result.settings.noise == "poisson" and isinstance(result.image, np.ndarray):
            self._follow_peak(result.image)
        self.layer.metadata[results.KEY] = results.record(result) | self._record
        self.progressed.emit(result)

    def _follow_peak(self, image: Array) -> None:
        """Gathered light is far brighter than the source's limits. The user's own are kept."""
        assert self.layer is not None
        low, high = limits = list(self.layer.contrast_limits)
        if self._limits in (None, limits):
            peak = float(np.quantile(image.ravel()[:: image.size // 200_000 | 1], 0.9995))
            self.layer.contrast_limits = low, max(high, peak)
            self._limits = list(self.layer.contrast_limits)

    def _show_residual(self, residual: Array, limit: float) -> None:
        assert self.layer is not None
        self._add(
            residual,
            name=f"{self._source.name} residual",
            rgb=self._source.rgb,
            contrast_limits=(-limit, limit),
            visible=False,
            **results.geometry(self.layer),
        )

    def _show_kept(self, stack: Array, interval: int) -> None:
        assert self.layer is not None
        options = results.geometry(self.layer) | results.appearance(self.layer)
        self._add(
            stack,
            name=f"{self.layer.name} iterations",
            metadata=dict(self.layer.metadata),
            **results.with_slider(options, "iteration", interval, interval),
        )


def restore_layer(
    viewer: Viewer,
    layer: Image,
    kernel: Any = None,
    settings: Settings | None = None,
    *,
    mask: Any = None,
    residual: bool = False,
    keep_every: int = 0,
    tile: int | None = None,
    box: Box | None = None,
    **changes: Any,
) -> Run:
    """Restore an image layer in a worker thread, into a new layer that updates live.

    Parameters
    ----------
    viewer : napari.Viewer
    layer : napari.layers.Image
        It is read at full resolution, and never changed. It, or its file, gives `axes` and
        `spacing` unless they are set.
    kernel : array_like, napari.layers.Image or None
        As for `restore`.
    settings : Settings, optional
    mask : array_like or layer, optional
        Non-zero at the pixels to fill in.
    residual : bool
        Also add a hidden layer of what the result does not explain: the image less the
        blurred result.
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
        At once. It has `pause`, `resume`, `stop` and `wait`.
    """
    layer = results.unwrap(layer)
    order = Order.of(layer, kernel, combine(settings, changes), mask, box)
    side, region = TILE.check("tile", tile), order.region()
    record: dict[str, Any] = {}

    view = visible_box(viewer, layer)

    def make_job() -> Generator[Action, None, Job]:
        announce("Preparing the blur")
        request = order.request()
        # A copy of the mask, which the user may go on painting.
        marks = None if order.mask is None else np.array(order.mask)
        plan = replace(order, mask=marks).draft(request)
        if plan.kernel is not None:
            announce("Taking a first look")
            box = around(plan, view)
            if region:
                box = regions.overlap(box, region) or capped(region, plan)
            look = Result(first_look(plan, box), plan.settings, False, ROUGH, ())
            yield partial(run.show_first_look, look, box, len(plan.layout.spatial) > 2)
            del look
        expect(plan.part(region) if region else plan)
        plan.resolve()
        if region:
            outer = regions.grown(region, regions.halo(plan), plan.layout.shape)
            plan, run.inside = regions.cut_out(plan, outer), regions.relative(region, outer)
        job, run.memory = job_for(plan, lambda: tile_store(plan, side), side)
        if isinstance(job, PlanJob):
            job.residual = np.zeros_like(job.output) if residual else None
        elif residual or keep_every:
            job.notes.append("A run in tiles keeps no residual and no earlier estimates.")
        record.update(order.record(request))
        return job

    place = results.over_box(layer, region) if region else results.geometry(layer)
    options = place | results.appearance(layer) | {"name": f"{layer.name} restored"}
    run = Run(viewer, layer, make_job, options, keep_every, record)
    run.start()
    return run
