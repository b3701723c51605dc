"""Rows and columns that hold one value, whatever the light: a sensor's faults, or dividers."""

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, Shape
from .patches import Patch, is_noisy

#: The most adjacent lines that count as dead. A wider constant band is padding (see `fill`).
MAX_WIDTH = 4
#: How often the neighbouring line must change value, so that a line is not constant by chance even
#: at low photon counts.
MIN_CHANGES = 24
#: The least ratio of the first neighbour to the second, both measured from the constant line. A
#: smooth minimum that was clipped gives 0.5.
STEP_RATIO = 0.65


def _borders_noisy_data(planes: list[Array], line: int, direction: int) -> bool:
    """Whether noisy data begin with a step on this side of a constant row."""
    last = planes[0].shape[1] - 1
    rows = [line, line + direction, min(max(line + 2 * direction, 0), last)]
    own, near, far = np.concatenate([plane[:, rows] for plane in planes], axis=2).swapaxes(0, 1)
    known = np.isfinite(own + near + far).all(axis=0)
    near, far = ((each - own)[:, known].mean(axis=0) for each in (near, far))
    if np.count_nonzero(np.diff(near)) < MIN_CHANGES or not is_noisy(near[1:], near[:-1]):
        return False
    steps = (np.abs(near) >= STEP_RATIO * np.abs(far))[(near != 0) | (far != 0)]
    return bool(steps.mean() > 0.4)


def _dead(patches: list[Patch], axis: int, count: int) -> set[int]:
    planes = [patch.values[:, 0].swapaxes(1, axis) for patch in patches]
    planes = [plane for plane in planes if plane.shape[1] == count]
    if not planes:
        return set()
    lines = np.arange(count)
    for plane in planes:
        values = plane if len(lines) == count else plane[:, lines]
        varies = np.fmax.reduce(values, axis=2) > np.fmin.reduce(values, axis=2)
        lines = lines[~varies.any(axis=0)]
    constant = np.isin(np.arange(count), lines)
    dead: list[int] = []
    for (band,) in ndimage.find_objects(ndimage.label(constant)[0]):
        ends = [(band.start, -1), (band.stop - 1, 1)]
        sides = [(line, direction) for line, direction in ends if 0 <= line + direction < count]
        narrow = band.stop - band.start <= MAX_WIDTH
        if narrow and sides and all(_borders_noisy_data(planes, *side) for side in sides):
            dead += range(band.start, band.stop)
    return set(dead)


def find_dead_lines(
    raw: list[Patch], cleared: list[Patch], axis: int, count: int
) -> tuple[int, ...]:
    """The dead lines among `count` rows (axis 1) or columns (axis 2).

    `cleared` holds the same patches as `raw`, with the fill masked.
    """
    dead = _dead(cleared, axis, count)
    if cleared is not raw:  # A dead line with the fill's value was masked along with the fill.
        dead |= {line for line in _dead(raw, axis, count) if MAX_WIDTH <= line < count - MAX_WIDTH}
    return tuple(sorted(dead))


def are_drawn(
    raw: list[Patch], rows: tuple[int, ...], columns: tuple[int, ...], shape: Shape
) -> bool:
    """Whether lines were added to a finished picture, or divide it into a montage's panels."""
    if not (rows or columns):
        return False
    # A camera has mended its sensor's lines by the time that it gives colour, or clips to 8 bits.
    lines = [p.values[:, :, rows] for p in raw if p.values.shape[2] == shape[0]]
    lines += [p.values[..., columns] for p in raw if p.values.shape[3] == shape[1]]
    if len(raw[0].values) > 1 or all(np.all(each == 255) for each in lines if each.size):
        return True
    panels = []
    for own, count in zip((rows, columns), shape, strict=True):
        sides = np.diff([-1, *own, count]) - 1
        panels += [sides[sides > 0]] if own else []
    # Dividers that are drawn over the panels take unequal parts of them. One line may be chance.
    slack = MAX_WIDTH if sum(map(len, panels)) > 2 else 0
    return all(len(sides) > 1 and np.ptp(sides) <= slack for sides in panels)
