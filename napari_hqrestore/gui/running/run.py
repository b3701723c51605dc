"""A job in the worker thread, shown live as a layer."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image
from psygnal import Signal

from ...core.jobs.job import Job, PlanJob
from ...core.jobs.messages import outcome
from ...core.jobs.result import Result
from ...core.numerics.arrays import Array, Box
from ...core.numerics.interrupt import Interrupted, checkpoint
from ...core.numerics.notes import info
from ...core.settings.declaration import Settings
from ...core.settings.spec import Spec, listed
from ...tiling.job import TiledJob
from ..layers import results
from ..layers.files.sources import files_read
from ..layers.iterations import add_iterations
from ..layers.limits import follow_peak
from .task import Action, Task

KEEP_EVERY = Spec(
    "Keep every nth estimate, in a layer with an iteration slider. 0 keeps none.", kind=int, low=0
)
KEPT_BYTES = 2**30
FRAME_SECONDS, TILED_FRAME_SECONDS = 0.05, 3.0
#: A solve under x ≥ 0 starts slowly. Before this iteration, it is softer than the first look.
FIRST_SHOWN = 8
FIRST_LOOK_ONLY = "Stopped before the first iteration. The layer holds only a rough first look."
#: Makes a run's job in the worker. A subclass with its own `work` needs none.
MakeJob = Callable[[], Job] | None


def brightens(used: Settings) -> bool:
    """Whether a restoration gathers light into peaks that are far brighter than the image's."""
    return True in listed(used.nonnegative)


class ViewerTask(Task):
    """A task that ends when its window closes or a layer that it needs is deleted."""

    def __init__(self, viewer: Viewer, source: Image) -> None:
        super().__init__()
        self._viewer, self.source = results.unwrap(viewer), results.unwrap(source)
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
        if event.value is self.layer or event.value is self.source:
            self.abandon()

    def _finish(self) -> None:
        self._viewer.layers.events.removed.disconnect(self._on_removed)
        if self._window is not None:
            with suppress(RuntimeError, TypeError):  # The window may have gone.
                self._window.destroyed.disconnect(self._on_closed)
        self._window = None
        super()._finish()


class Run(ViewerTask):
    """A restoration under way, of the job that `make_job` makes in the worker."""

    progressed = Signal(object)

    def __init__(
        self, viewer: Viewer, source: Image, options: dict[str, Any], make_job: MakeJob = None
    ) -> None:
        super().__init__(viewer, source)
        self._make_job, self._options, self._keep_every = make_job, options, 0
        #: What the result layer remembers of the order.
        self._record: dict[str, Any] = {"type": np.dtype(source.dtype).name}
        #: The latest `Result`.
        self.result: Result | None = None
        #: The memory that the job is expected to take, in words, if that is known.
        self.memory = ""
        #: Whether the layer holds a first look, and no estimate yet.
        self._is_first_look = False
        #: The part of the job's output that is shown, if it has a margin around a box.
        self._inside: Box | None = None

    def start(self) -> None:
        self._inputs = self._files()
        super().start()

    def _files(self) -> list[Path]:
        """The files that the result is made from, which it must never be saved over."""
        return files_read(self.source)

    def wait(self) -> Image | None:
        """Keep the window alive until the run ends, and return the result layer.

        Raises the job's error, if it had one. A run that ends before its first
        picture has no layer.
        """
        self.join()
        return self.layer

    def report(self) -> list[str]:
        """How the run ended, and its notes."""
        if self.result is None or self._is_first_look:
            return ["Stopped." if self.result is None else FIRST_LOOK_ONLY]
        took = f"It took {self.seconds:.1f} s."
        return [outcome(self.result), took, *self.result.notes, self.memory_sentence]

    @property
    def memory_sentence(self) -> str:
        """The memory that the job is expected to take, if that is known."""
        return f"Memory: about {self.memory}." if self.memory else ""

    def work(self) -> Iterator[Action]:
        assert self._make_job
        checkpoint()
        yield from self._follow(self._make_job())

    def _follow(self, job: Job) -> Iterator[Action]:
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
                early = count < FIRST_SHOWN and not job.planes_done
                if self._is_first_look and early and listed(job.settings.nonnegative)[0]:
                    continue
                if self.wants_frame and (now := time.perf_counter()) >= due:
                    frame = job.result()
                    # Copying a large stack must not take the solver's time.
                    due = now + max(pause, 10 * (time.perf_counter() - now))
                    yield partial(self._show, frame)
        self.stopped = job.planes_done < job.plane_count
        if interval > self._keep_every:
            words = f"To save memory, one estimate in {interval} was kept."
            self.notes.append(info("thinned", words))
        if job.history or job.planes_done:
            # One plane may be stopped at any estimate. Of several, the later ones are untouched.
            is_whole = not self.stopped or job.plane_count == 1
            yield partial(self._show, job.result(copy=False), is_whole)
        for name, image in (
            job.extras.items() if isinstance(job, PlanJob) and not self.stopped else ()
        ):
            image = self._trimmed(image)
            yield partial(self._show_extra, name, image[..., :3] if self._options["rgb"] else image)
        if kept:
            yield partial(self._show_kept, np.stack(kept), interval)

    def _trimmed(self, image: Any) -> Any:
        if self._inside is None:
            return image
        # A result on disk stays there.
        return (image if isinstance(image, np.ndarray) else da.from_array(image))[self._inside]

    def _add(self, image: Any, **options: Any) -> Image:
        return results.add(self._viewer, self.source, image, **options)

    def _add_result(self, image: Any, box: Box | None = None) -> Image:
        """Make the result layer. At first it may hold only a `box` of the image."""
        return self._add(image, **self._options)

    def _show_first_look(self, look: Result, box: Box, deep: bool) -> None:
        """Put a box of the image, which may be a `deep` stack, in the result layer for now."""
        self.result, self._is_first_look = look, True
        self.layer = self._add_result(look.image, box)
        self.layer.metadata[results.KEY] = results.record(look) | {"unfinished": True}
        if deep:
            follow_peak(self.layer, look.image)

    def _finish(self) -> None:
        if self._is_first_look and self.layer is not None and not self._closed:
            # A first look must not pass for a result.
            if self.error is None:
                self.layer.name = f"{self.source.name} first look"
            else:
                layer, self.layer, self.result = self.layer, None, None
                results.remove(self._viewer, layer)
        super()._finish()

    def _show(self, result: Result, is_whole: bool = False) -> None:
        result = replace(result, image=self._trimmed(result.image))
        self.result = result = self.with_notes(result)
        if self.layer is None:
            self.layer = self._add_result(result.image)
        else:
            self.layer.data = result.image
            if self._is_first_look:
                self.layer.translate, self._is_first_look = self._options["translate"], False
            if "contrast_limits" not in self._options:  # The source's limits do not apply.
                self.layer.reset_contrast_limits()
        if self._inside is not None:
            results.outline(self.layer)
        if brightens(result.settings) and isinstance(result.image, np.ndarray):
            follow_peak(self.layer, result.image)
        own = {"inputs": self._inputs, "unfinished": not is_whole}
        self.layer.metadata[results.KEY] = results.record(result) | self._record | own
        self.progressed.emit(result)

    def _show_extra(self, name: str, image: Array) -> None:
        assert self.layer is not None
        limit = 4 * float(image.std()) or 1.0
        looks: dict[str, Any] = {"contrast_limits": (-limit, limit)}
        if name == "weight":  # It spans decades, so the gamma stands in for a logarithm.
            looks = {"contrast_limits": (0, float(image.max()) or 1.0), "gamma": 0.25}
        self._add(
            image,
            name=f"{self.source.name} {name}",
            rgb=self.source.rgb,
            **looks,
            visible=False,
            **results.geometry(self.layer),
        )

    def _show_kept(self, stack: Array, interval: int) -> None:
        assert self.layer is not None
        add_iterations(self._viewer, self.layer, self.source, stack, interval)
