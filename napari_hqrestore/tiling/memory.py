"""How much memory a restoration needs, and how much there is."""

import math

import numpy as np
import psutil

from ..core.criterion.learned import bank
from ..core.criterion.penalty import LEARNED
from ..core.jobs.plan import ChannelPlan, Plan
from ..core.numerics.arrays import Shape
from ..core.numerics.limits import memory_left
from ..core.operators.convolution import free_grid
from ..core.settings.declaration import PRECONDITIONED

#: At a solver's peak, the copies of its grid that all colours share, and those for each colour.
COPIES: dict[str, tuple[float, float]] = {
    "memory-gradient": (8, 8.5),
    "block-memory-gradient": (15.5, 2),
    "quasi-newton": (2, 11),
    "geman-reynolds": (7, 15),
    "geman-yang": (8, 13),
    "newton": (25, 20),
    "newton-additive": (50, 130),
    "newton-multiplicative": (50, 63),
}
#: The further copies that the projected scheme takes, and data of unequal weights.
PROJECTION_COPIES, WEIGHT_COPIES = 14, 3
#: The copies of the image that the search for a local weight takes, traced on the finest cells.
PLANE_SEARCH_COPIES, STACK_SEARCH_COPIES = 12, 7
#: Beyond this size, 2-D tiles are as quick as a whole run. In 3-D their overlaps are too large.
MOST_BYTES = 2**32
#: The most that tiles take together. It allows two of a widefield stack's, and stays within 8 GB.
MOST_IN_TILES = 6 * 2**30


def available() -> int:
    """Free memory in bytes, within a container's or a cluster job's limit."""
    left = memory_left(psutil.Process().memory_info().rss)
    return int(max(min(psutil.virtual_memory().available, left), 0))


def budget(plan: Plan) -> int:
    """What one restoration may take."""
    half = available() // 2
    return half if len(plan.layout.spatial) > 2 else min(half, MOST_BYTES)


def tile_budget(plan: Plan) -> int:
    """What the tiles that are under way may take together."""
    return min(budget(plan), MOST_IN_TILES)


def _channel_bytes(channel: ChannelPlan, shape: Shape, colours: int, masked: bool) -> int:
    model, algorithm, kernel = channel.model, channel.method.algorithm, channel.model.kernel
    assert kernel is not None
    grid = free_grid(shape, kernel, model.shared_margin and model.boundary == "free")
    shared, each = COPIES[algorithm]
    clipped = model.data.saturation is not None and model.data.noise != "poisson"
    if clipped or model.data.floor is not None or channel.artefacts or model.data.robust or masked:
        each += WEIGHT_COPIES
    shared += model.local_weight
    if model.prior.penalty == LEARNED:  # It keeps a half-quadratic weight for each filter.
        shared += len(bank().filters)
    if model.nonnegative and algorithm in PRECONDITIONED:
        each += PROJECTION_COPIES
    samples = (shared + each * colours) * math.prod(grid)
    if model.local_weight:
        search = STACK_SEARCH_COPIES if len(shape) > 2 else PLANE_SEARCH_COPIES
        samples += search * math.prod(shape)
    return int(samples * np.dtype(model.dtype).itemsize)


def solver_bytes(plan: Plan, shape: Shape) -> int:
    """The peak for one plane of this shape."""
    colours, masked = plan.layout.colours, plan.acquisition.mask is not None
    return max(_channel_bytes(channel, shape, colours, masked) for channel in plan.channels)


def output_bytes(plan: Plan) -> int:
    """The size of the result."""
    return math.prod(plan.layout.shape) * np.dtype(plan.acquisition.request.dtype).itemsize


def whole_bytes(plan: Plan) -> int:
    """The peak without tiles, beyond the image itself."""
    return solver_bytes(plan, plan.layout.plane_shape) + output_bytes(plan)


def in_words(size: float) -> str:
    """Such as "350 MB"."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{math.ceil(size / 1e6)} MB"
