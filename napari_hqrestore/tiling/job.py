"""A restoration in overlapping tiles, which never holds the whole image."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np

from ..core.auto.check import Verdict
from ..core.jobs import regions
from ..core.jobs.job import GAPS, Job, check_gaps
from ..core.jobs.plan import Plan
from ..core.jobs.progress import reporter
from ..core.jobs.result import Record, Result
from ..core.numerics.arrays import Array, Box, Shape
from ..core.numerics.parallel import threads
from . import memory, tiles
from .scheduler import computed


@dataclass(frozen=True)
class Finished:
    """What is remembered of a tile whose pixels are in the output."""

    number: int
    converged: bool
    message: str
    counts: dict[str, int]
    contrast: float = 0.0
    warnings: tuple[str, ...] = ()


def solve_tile(
    number: int, part: Plan, pixels: Any, inside: Box, tell: Callable[[float], None] | None
) -> tuple[Finished, Array, list[Record]]:
    """The one task of a tile's graph."""
    job = regions.part_job(part, pixels)
    for _ in job.steps():
        if tell:
            tell(job.progress)
    result = job.result(copy=False)
    gaps = int(np.count_nonzero(~np.isfinite(job.plan.image[inside])))
    counts = dict(job.counts + Counter({GAPS: gaps}))
    contrast = max((each.contrast for each in job.verdicts.values()), default=0.0)
    finished = Finished(number, result.converged, result.message, counts, contrast, job.warnings)
    return finished, result.image[inside], job.history


class TiledJob(Job):
    """Writes into `output`, which is anything that takes a slice assignment. A step is a tile."""

    pieces = "tiles"
    counted = "Up to {}"  # overlaps are counted twice

    def __init__(self, plan: Plan, output: Any, tile: Shape, scheduler: str | None = None) -> None:
        super().__init__(plan.settings)
        shape, spatial = plan.layout.shape, plan.layout.spatial
        if plan.settings.boundary == "periodic" and any(tile[a] < shape[a] for a in spatial):
            raise ValueError("boundary='periodic' cannot work in tiles: use boundary='free'.")
        self.plan, self.output, self.kernel = plan, output, plan.kernel
        self.checked_initial()
        self._tile, self._halo, self._scheduler = tile, regions.halo(plan), scheduler
        self.plane_count = tiles.count(shape, tile)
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
        return max(min(slots, self.plane_count, memory.budget(self.plan) // held), 1)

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
        self.counts += Counter(tile.counts)
        if tile.contrast > self.verdicts.get(0, Verdict()).contrast:
            self.verdicts[0] = Verdict(tile.contrast, tuple(tile.warnings))
        self.count_done(tile.converged, tile.message)

    def _graph(self, number: int, box: Box) -> Any:
        outer = regions.grown(box, self._halo, self.plan.layout.shape)
        part = regions.cut_out(self.plan, outer)
        pixels, part.image = part.image, None  # a Dask array's graph joins the tile's
        tell = None if self._scheduler else partial(self._hear, number)
        return dask.delayed(solve_tile)(number, part, pixels, regions.relative(box, outer), tell)

    def steps(self) -> Iterator[Record]:
        shape, done = self.plan.layout.shape, {tile.number for tile in self.finished}
        waiting = {n: box for n, box in enumerate(tiles.boxes(shape, self._tile)) if n not in done}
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
        check_gaps(self.counts[GAPS], math.prod(shape))

    def result(self, *, copy: bool = True) -> Result:
        result = super().result(copy=False)
        if self.planes_done == self.plane_count:
            return result
        message = (
            f"Stopped after {self.planes_done} of {self.plane_count} tiles; the rest is empty."
        )
        return replace(result, message=message)
