"""The job for a layer: whole if memory allows, and else in tiles."""

import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Shape
from ..core.job import Job, whole_job
from ..core.plan import Plan
from ..io.ome_zarr import scratch_array
from ..tiling import memory
from ..tiling.job import TiledJob
from ..tiling.tiles import choose_tile, needs_tiles


def _output(plan: Plan, tile: Shape) -> Any:
    layout, dtype = plan.layout, plan.settings.dtype
    if memory.output_bytes(plan) <= memory.available() / 3:
        return np.zeros(layout.shape, dtype)
    folder = Path(tempfile.mkdtemp(prefix="hqrestore-"))
    array = scratch_array(folder / "result.zarr", layout.shape, tile, layout.axes, dtype)
    weakref.finalize(array, shutil.rmtree, folder, ignore_errors=True)
    plan.notes.append(
        f"The result is too large for memory, and lies in {folder} until it is closed."
    )
    return array


def job_for(plan: Plan, side: int | None) -> tuple[Job, str]:
    """The job for a resolved plan, and the memory that it will take in words."""
    if not side and not needs_tiles(plan):
        return whole_job(plan), memory.in_words(memory.whole_bytes(plan))
    tile = choose_tile(plan, side)
    job = TiledJob(plan, _output(plan, tile), tile)
    held = job.output.nbytes if isinstance(job.output, np.ndarray) else 0
    return job, memory.in_words(job.peak_bytes + held)
