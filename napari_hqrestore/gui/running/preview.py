"""The live preview: the visible part of a layer, restored again at every change."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...core.acquisition.acquire import Acquisition
from ...core.jobs import regions
from ...core.jobs.first_look import first_look
from ...core.jobs.messages import outcome
from ...core.jobs.plan import Plan
from ...core.jobs.result import Result
from ...core.numerics.arrays import Array, Box
from ..layers import results
from ..layers.limits import follow_peak
from ..layers.pixels import glance
from ..layers.view import capped, spreading, visible_box, widest
from .order import Order
from .run import brightens
from .task import Action, Task

FRAME_SECONDS = 0.5
CHOOSING = ": a rough first look, while the blur and the settings are worked out…"
SPREADING = " of the outlined part, which is spreading over the view…"
PARTIAL = " of the outlined part only"


@dataclass
class Cache:
    """What one preview keeps for the next. Only one worker at a time touches it."""

    #: The plan at strength 1, and the count of changes that it was made after.
    plan: Plan | None = None
    version: int = -1
    estimate: tuple[Array, Box] | None = None


class PreviewTask(Task):
    """One preview."""

    def __init__(
        self, order: Order, version: int, box: Box, cache: Cache, show: Callable[..., None]
    ) -> None:
        super().__init__()
        self.order, self.version, self.box = order, version, box
        self._cache, self._show = cache, show
        self._stale = False
        #: What the preview covers, once it is finished.
        self.covered: Box | None = None

    def supersede(self, order: Order, version: int) -> None:
        """Make way, but finish a fit or a choice of settings that the next preview needs too."""
        self._stale = True
        is_fitting = order.fit and order.fit is self.order.fit and not order.fit.found
        if not is_fitting and (version != self.version or self._cache.version == version):
            self.stop()

    def _first_look(self, data: Acquisition) -> Iterator[Action]:
        is_deep = len(data.layout.spatial) > 2
        # For a photo, the last preview is better to look at than a first look.
        if data.kernel is not None and (not self._cache.estimate or is_deep):
            box = capped(self.box, data)
            yield partial(self._show, is_deep, first_look(data, box), box, CHOOSING)

    def work(self) -> Iterator[Action]:
        order, cache = self.order, self._cache
        if order.fit and not order.fit.found:
            if stated := order.before_fit():
                yield from self._first_look(stated.acquire())
            order.fit.get()
            if self._stale:
                return
        if cache.plan is None or cache.version != self.version:
            data = replace(order, settings=replace(order.settings, strength=1)).acquire()
            yield from self._first_look(data)
            cache.plan, cache.version = order.plan(data), self.version
            if self._stale:
                return
        plan = cache.plan.stronger(order.settings.strength)
        box = capped(self.box, plan.acquisition)
        job, outer = regions.rough_job(plan, box, cache.estimate)
        inside, due = regions.relative(box, outer), 0.0
        show = partial(self._show, brightens(plan.settings))
        try:
            for _ in job.steps():
                if self.wants_frame and time.perf_counter() >= due and job.progress < 1:
                    yield partial(show, job.result(copy=False).image[inside].copy(), box, "…")
                    due = time.perf_counter() + FRAME_SECONDS
        finally:
            if job.history:
                cache.estimate = job.result(copy=False).image, outer
        result = replace(job.result(copy=False), settings=plan.settings)
        goal = widest(self.box, plan.acquisition)
        picture = np.empty(regions.extent(goal), result.image.dtype)
        picture[regions.relative(box, goal)] = result.image[inside]
        for strip, wider in spreading(box, goal):
            # No copy is needed, since what is shown is never written again.
            yield partial(show, picture[regions.relative(box, goal)], box, SPREADING)
            job, outer = regions.rough_job(plan, strip)
            part = job.run()
            picture[regions.relative(strip, goal)] = part.image[regions.relative(strip, outer)]
            if not part.converged:
                result = replace(part, settings=plan.settings)
            box = wider
        yield partial(self._conclude, replace(result, image=picture), goal)

    def _conclude(self, result: Result, box: Box) -> None:
        self.covered = box
        partly = "" if regions.overlap(box, self.box) == self.box else PARTIAL
        words = f"{partly}.", outcome(result), *self.with_notes(result).notes
        self._show(brightens(result.settings), result.image, box, *words)


class Preview:
    """Keeps one overlay layer up to date, with at most one worker."""

    #: The parts of a status line, and an error.
    said, failed = Signal(list), Signal(object)
    #: The user deleted the overlay.
    closed = Signal()

    def __init__(self, viewer: Viewer, read: Callable[[], Order]) -> None:
        self._viewer, self._read = viewer, read
        self.layer: Image | None = None
        self.task: PreviewTask | None = None
        self.on = False
        self._cache, self._version = Cache(), 0
        self._source: Image | None = None
        self._last: tuple[Order, Box] | None = None
        self._covered: Box | None = None
        #: The layers that the preview reads, each with a glance at its pixels.
        self._watched: dict[Any, object] = {}
        # Changes that come together start one job.
        self._timer = QTimer()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._start)

    @property
    def busy(self) -> bool:
        """Whether the overlay is still to change."""
        return self.task is not None or self._timer.isActive()

    def switch(self, on: bool) -> None:
        """Start, or stop and take the overlay away."""
        if on:
            self._listen(True)
            self.refresh()
        else:
            self.let_go()
            self._forget()

    def _listen(self, on: bool) -> None:
        viewer = self._viewer
        if on != self.on:
            camera, dims = viewer.scene.camera.events, viewer.dims.events
            views = camera.center, camera.zoom, dims.point, dims.order, viewer.canvas.events.size
            for event in (*views, dims.ndisplay):
                (event.connect if on else event.disconnect)(self._on_view)
            removed = viewer.layers.events.removed
            (removed.connect if on else removed.disconnect)(self._on_removed)
        self.on = on

    def let_go(self, *_: Any) -> None:
        """End all work without touching the layers, which may be closing."""
        self._listen(False)
        with suppress(RuntimeError):  # At exit, Qt may have deleted it first.
            self._timer.stop()
        self.watch()
        if self.task is not None:
            self.task.abandon()

    def watch(self, *layers: Any) -> None:
        """Start afresh when these layers' pixels change, and no longer for those given before."""
        for layer in self._watched:
            self._follow(layer, "disconnect")
        self._watched = {layer: glance(results.mask_data(layer)) for layer in layers}
        for layer in self._watched:
            self._follow(layer, "connect")

    def _follow(self, layer: Any, verb: str) -> None:
        slots = {"data": self._on_data, "paint": self._on_data, "set_data": self._on_redraw}
        for name in slots.keys() & set(layer.events):
            getattr(layer.events[name], verb)(slots[name])

    def _on_redraw(self, event: Any) -> None:
        if (now := glance(results.mask_data(event.source))) != self._watched[event.source]:
            self._watched[event.source] = now
            self._on_data()

    def refresh(self, *, afresh: bool = False) -> None:
        """Follow a change. `afresh` is for one that the settings do not show."""
        self._version += afresh
        if self.on:
            self._last = self._last and (self._last[0], ())
            self._timer.start(0)

    def _on_data(self) -> None:
        self.refresh(afresh=True)

    def _on_view(self) -> None:
        if self.on and not self._timer.isActive():
            self._timer.start(30)

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer = None
            self.closed.emit()
        elif event.value is self._source:
            self.refresh(afresh=True)

    def _forget(self) -> None:
        layer, self.layer = self.layer, None
        self._cache, self._source, self._last = Cache(), None, None
        results.remove(self._viewer, layer)

    def _start(self) -> None:
        try:
            order = self._read()
            source = order.layer
            box = visible_box(self._viewer, source)
        except Exception as error:
            self.failed.emit(error)
            if self.task is not None:
                self.task.abandon()
            if self._source is not None and self._source not in self._viewer.layers:
                self._forget()
            return
        if source is not self._source:
            self._forget()
            self._source = source
        if self._last and self._last[1]:  # Only the view can have changed.
            within = self._covered and regions.overlap(box, self._covered) == box
            if within or box == self._last[1]:
                return
        earlier = self._last and replace(self._last[0].settings, strength=order.settings.strength)
        if earlier != order.settings:
            self._version += 1
        if self.task is not None:  # Its end starts the next.
            self._last = order, ()
            self.task.supersede(order, self._version)
            return
        self._last, self._covered = (order, box), None
        self.task = PreviewTask(order, self._version, box, self._cache, partial(self._show, source))
        self.task.finished.connect(self._on_finished)
        self.task.start()
        if self._cache.version != self._version:
            work = (
                "finding the blur" if order.fit and not order.fit.found else "choosing the settings"
            )
            self.said.emit([f"Preview: {work}…"])

    def _on_finished(self) -> None:
        task, self.task = self.task, None
        if self.on and task is not None:
            self._covered = task.covered
            if task.error is not None:
                self.failed.emit(task.error)
            self._timer.start(0)

    def _show(
        self, source: Image, is_bright: bool, image: Array, box: Box, words: str, *more: str
    ) -> None:
        if self._source is None or source is not self._source:
            return
        options = results.patch(source, box)
        if self.layer is None:
            selected = self._viewer.layers.selection.active
            self.layer = results.add(
                self._viewer,
                source,
                image,
                name=f"{source.name} preview",
                metadata={results.KEY: {"preview": True}},
                **options,
            )
            results.outline(self.layer)
            if selected is not None:  # Otherwise the brush would leave the mask.
                self._viewer.layers.selection.active = selected
        else:
            self.layer.data = image
            if (self.layer.translate != options["translate"]).any():
                self.layer.translate = options["translate"]
        if is_bright:
            follow_peak(self.layer, image)
        self.said.emit([f"Preview{words}", *more])
