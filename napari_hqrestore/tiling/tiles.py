"""Whether to tile an image, and where to cut it. A tile's shape has an entry for every axis."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from ..core.jobs import regions
from ..core.jobs.plan import Plan
from ..core.numerics.arrays import Box, Shape
from ..core.settings.spec import Spec
from . import memory

TILE = Spec(
    "Restore in tiles with this side, in pixels. Unset, tiles are used when memory calls for them.",
    choices=(None,), kind=int, low=1,
)  # fmt: skip
#: An image on disk with no more samples than this is read in one piece.
SMALL = 2**22
#: The usual side of a tile, by the number of spatial axes.
SIDES = {1: 2**20, 2: 1024, 3: 512}


def needs_tiles(plan: Plan) -> bool:
    """Whether a plan is too large to run whole, or is to be streamed from disk."""
    if plan.acquisition.request.boundary == "periodic":
        return memory.whole_bytes(plan) > memory.available()
    lazy = not isinstance(plan.acquisition.image, np.ndarray)
    if lazy and math.prod(plan.layout.shape) > SMALL:
        return True
    return memory.whole_bytes(plan) > memory.budget(plan)


def tile_bytes(plan: Plan, tile: Shape) -> int:
    """The peak for one tile with its halo."""
    halo, shape = regions.halo(plan), plan.layout.shape
    sides = tuple(min(tile[axis] + 2 * halo[axis], shape[axis]) for axis in plan.layout.spatial)
    return memory.solver_bytes(plan, sides)


def choose_tile(plan: Plan, side: int | None = None) -> Shape:
    """Tiles with this side, or else of a size that does not grow with the image."""
    layout, halo = plan.layout, regions.halo(plan)
    tile = [1 if axis in layout.stacked else n for axis, n in enumerate(layout.shape)]
    if side or math.prod(layout.plane_shape) > SMALL:
        usual = SIDES[min(len(layout.spatial), 3)]
        for axis in layout.spatial:
            tile[axis] = min(tile[axis], side or max(usual, 4 * halo[axis]))
    while not side and tile_bytes(plan, tuple(tile)) > memory.tile_budget(plan):
        axis = max(layout.spatial, key=lambda axis: tile[axis] / halo[axis])
        if tile[axis] <= halo[axis]:  # The halo is most of the tile already.
            break
        tile[axis] = math.ceil(tile[axis] / 2)
    return tuple(tile)


def boxes(shape: Shape, tile: Shape) -> Iterator[Box]:
    """The tiles, without their halos, in C order."""
    runs = (
        [slice(low, min(low + side, n)) for low in range(0, n, side)]
        for n, side in zip(shape, tile, strict=True)
    )
    return product(*runs)
