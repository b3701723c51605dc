"""A restoration in overlapping tiles, which never holds the whole image."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np

from ..core.auto.check import Verdict
from ..core.jobs import regions
from ..core.jobs.job import Extras, Job, PlanJob, check_gaps, whole_job
from ..core.jobs.plan import Plan
from ..core.jobs.progress import reporter
from ..core.jobs.result import Result
from ..core.numerics.arrays import Array, Box, Shape
from ..core.numerics.parallel import threads
from ..core.solvers.state import Record
from . import memory, tiles
from .scheduler import computed


@dataclass(frozen=True)
class Finished:
    """What is remembered of a tile whose pixels are in the output."""

    number: int
    converged: bool
    message: str
    gaps: int
    #: A tile lies in one channel. These are its label, and the job's records under that label.
    channel: int | None
    counts: dict[str, int]
    contrast: float
    faults: tuple[str, ...]


def solve_tile(
    number: int, part: Plan, inside: Box, tell: Callable[[float], None] | None, pixels: Any
) -> tuple[Finished, Array, list[Record]]:
    """The one task of a tile's graph."""
    pixels = np.asarray(pixels)
    job = PlanJob(part.with_data(image=pixels))
    for _ in job.steps():
        if tell:
            tell(job.progress)
    result = job.result(copy=False)
    gaps, channel = int(np.count_nonzero(~np.isfinite(pixels[inside]))), part.acquisition.label(0)
    counts, verdict = dict(job.counts[channel]), job.verdicts[channel]
    finished = Finished(
        number, result.converged, result.message, gaps, channel, counts, **vars(verdict)
    )
    return finished, result.image[inside], job.history


class TiledJob(Job):
    """Writes into `output`, which is any array that takes a slice assignment. A step is a tile."""

    piece = "tile"
    counted = "Up to {}"  # The overlaps are counted twice.

    def __init__(self, plan: Plan, output: Any, tile: Shape, scheduler: str | None = None) -> None:
        super().__init__(plan.settings)
        shape, spatial = plan.layout.shape, plan.layout.spatial
        if self.settings.boundary == "periodic" and any(tile[a] < shape[a] for a in spatial):
            raise ValueError("boundary='periodic' cannot work in tiles: use boundary='free'.")
        self.plan, self.output, self.kernel = plan, output, plan.acquisition.kernel
        self._boxes = list(tiles.boxes(shape, tile))
        self.plane_count = len(self._boxes)
        self._halo, self._scheduler = regions.halo(plan), scheduler
        self.notes += plan.notes
        self.finished: list[Finished] = []
        #: The share that is done of each tile under way in this process.
        self._under_way: dict[int, float] = {}
        self._tell = reporter()
        self._tile_bytes = tiles.tile_bytes(plan, tile)
        #: The memory that the tiles under way take together.
        self.peak_bytes = self._at_once(threads()) * self._tile_bytes

    def _at_once(self, slots: int) -> int:
        # For a cluster, this process holds only each tile's pixels.
        held = self._tile_bytes // 4 if self._scheduler else self._tile_bytes
        return max(min(slots, self.plane_count, memory.tile_budget(self.plan) // held), 1)

    @property
    def progress(self) -> float:
        return (self.planes_done + sum(self._under_way.copy().values())) / self.plane_count

    def _report(self) -> None:
        number = min(self.planes_done + 1, self.plane_count)
        self._tell(f"Tile {number} of {self.plane_count}", self.progress)

    def _hear(self, number: int, share: float) -> None:
        self._under_way[number] = share
        self._report()

    def take_as_done(self, tile: Finished) -> None:
        """Count a tile, from this run or from an earlier one into the same output."""
        self.finished.append(tile)
        self._under_way.pop(tile.number, None)
        self.counts[None]["gaps"] += tile.gaps
        self.counts[tile.channel].update(tile.counts)
        if tile.contrast > self.verdicts[tile.channel].contrast:
            self.verdicts[tile.channel] = Verdict(tile.contrast, tuple(tile.faults))
        self.count_done(tile.converged, tile.message)

    def _graph(self, number: int, box: Box) -> Any:
        outer = regions.grown(box, self._halo, self.output.shape)
        part = regions.cut_out(self.plan, outer)
        # As the task's one argument, a Dask array's graph joins the tile's.
        pixels, part = part.acquisition.image, part.with_data(image=None)
        tell = None if self._scheduler else partial(self._hear, number)
        solve = partial(solve_tile, number, part, regions.relative(box, outer), tell)
        return dask.delayed(solve)(pixels)

    def steps(self) -> Iterator[Record]:
        shape, done = self.output.shape, {tile.number for tile in self.finished}
        waiting = {n: box for n, box in enumerate(self._boxes) if n not in done}
        builders = (partial(self._graph, *item) for item in waiting.items())
        self._tell = reporter()
        self._report()
        with closing(computed(builders, self._scheduler, self._at_once)) as results:
            for tile, pixels, history in results:
                self.output[waiting[tile.number]] = pixels
                self.take_as_done(tile)
                self._report()
                start = self.history[-1].seconds if self.history else 0.0
                self.history += [replace(each, seconds=start + each.seconds) for each in history]
                yield self.history[-1] if history else Record(0.0, 0.0, 0, 0.0, start)
        check_gaps(self.counts[None]["gaps"], math.prod(shape))

    def result(self, *, copy: bool = True) -> Result:
        result = super().result(copy=False)
        if self.planes_done == self.plane_count:
            return result
        message = (
            f"Stopped after {self.planes_done} of {self.plane_count} tiles; the rest is empty."
        )
        return replace(result, message=message)


def job_for(
    plan: Plan,
    store: Callable[[], tuple[Any, Shape]],
    side: int | None = None,
    scheduler: str | None = None,
    extras: Extras = (),
) -> tuple[Job, str]:
    """The job for a plan, and the memory that it will take in words.

    It is whole if memory allows and no tiles were asked for. Otherwise `store` is called for the
    array that the tiles go to, and their shape.
    """
    if not (side or scheduler or tiles.needs_tiles(plan)):
        return whole_job(plan, extras), memory.in_words(memory.whole_bytes(plan))
    output, tile = store()
    job = TiledJob(plan, output, tile, scheduler)
    held = output.nbytes if isinstance(output, np.ndarray) else 0
    return job, memory.in_words(job.peak_bytes + held)
