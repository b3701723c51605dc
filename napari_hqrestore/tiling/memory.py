"""How much memory a restoration needs, and how much there is."""

import math

import numpy as np
import psutil

from ..core.criterion.learned import bank
from ..core.criterion.penalty import LEARNED
from ..core.jobs.plan import Plan
from ..core.numerics.arrays import Shape
from ..core.numerics.limits import memory_left
from ..core.operators.convolution import free_grid
from ..core.solvers.memory_gradient import is_lean

#: At a solver's peak, the copies of its grid that all colours share, and those for each colour.
COPIES: dict[str, tuple[float, float]] = {
    "memory-gradient": (8, 8.5),
    "quasi-newton": (2, 11),
    "scaled-gradient": (2, 8),
    "geman-reynolds": (7, 15),
    "geman-yang": (8, 13),
    "newton": (25, 20),
    "newton-additive": (50, 130),
    "newton-multiplicative": (50, 63),
}
#: The same for memory-gradient when it takes the colours in turn.
LEAN_COPIES = (9, 4.2)
#: Beyond this, tiles are as quick as the whole. Not so in 3-D, where their overlaps are large.
MOST_BYTES = 2**32


def available() -> int:
    """Free memory in bytes, within a container's or a cluster job's limit."""
    left = memory_left(psutil.Process().memory_info().rss)
    return int(max(min(psutil.virtual_memory().available, left), 0))


def budget(plan: Plan) -> int:
    """What one restoration may take."""
    half = available() // 2
    return half if len(plan.layout.spatial) > 2 else min(half, MOST_BYTES)


def solver_bytes(plan: Plan, shape: Shape) -> int:
    """The peak for one plane of this shape, under a resolved plan."""
    kernel = np.max([kernel.shape for kernel in plan.kernels], axis=0)
    narrow = plan.settings.shared_margin is True and plan.settings.boundary == "free"
    grid = max((free_grid(shape, each, narrow) for each in plan.kernels), key=math.prod)
    scene = math.prod(int(n + k - 1) for n, k in zip(shape, kernel, strict=True))
    shared, each = COPIES[plan.settings.algorithm]
    if plan.settings.algorithm == "memory-gradient" and is_lean(plan.layout.colours, scene):
        shared, each = LEAN_COPIES
    clipped = plan.settings.saturation is not None and plan.settings.noise != "poisson"
    mended = plan.instrument is not None and any(plan.instrument.channels)
    weighted = clipped or mended or plan.settings.robust or plan.mask is not None
    shared += len(bank().filters) * (plan.settings.penalty == LEARNED)  # a weight for each filter
    copies = shared + (each + 3 * weighted) * plan.layout.colours
    return int(copies * math.prod(grid) * np.dtype(plan.settings.dtype).itemsize)


def output_bytes(plan: Plan) -> int:
    """The size of the result."""
    return math.prod(plan.layout.shape) * np.dtype(plan.settings.dtype).itemsize


def whole_bytes(plan: Plan) -> int:
    """The peak without tiles, beyond the image itself."""
    return solver_bytes(plan, plan.layout.plane_shape) + output_bytes(plan)


def in_words(size: float) -> str:
    """Such as "350 MB"."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{math.ceil(size / 1e6)} MB"
