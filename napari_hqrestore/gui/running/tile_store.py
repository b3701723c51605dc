"""Where the tiles of a large layer's result go."""

import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from ...core.jobs.plan import Plan
from ...core.numerics.arrays import Shape
from ...io.ome_zarr import scratch_array
from ...tiling import memory
from ...tiling.tiles import choose_tile


def tile_store(plan: Plan, side: int | None) -> tuple[Any, Shape]:
    """An array in memory if it fits, and else on disk; and the shape of a tile."""
    layout, dtype, tile = plan.layout, plan.settings.dtype, choose_tile(plan, side)
    if memory.output_bytes(plan) <= memory.available() / 3:
        return np.zeros(layout.shape, dtype), tile
    folder = Path(tempfile.mkdtemp(prefix="hqrestore-"))
    array = scratch_array(folder / "result.zarr", layout.shape, tile, layout.axes, dtype)
    weakref.finalize(array, shutil.rmtree, folder, ignore_errors=True)
    plan.notes.append(
        f"The result is too large for memory, and lies in {folder} until it is closed."
    )
    return array, tile
