"""Planes of a stack that were not exposed, and hold a constant or the camera's dark noise.

The blur spreads the light of each plane into the next, so a specimen cannot vanish in one step.
"""

import numpy as np

from ...numerics.arrays import Array

#: A plane is empty if it has less than this fraction of the light that the blur must spread into it
#: from its neighbour.
EMPTY_FRACTION = 0.3
#: The least drop in mean level at an empty plane: as a fraction of the range of the planes' means,
#: and in standard errors of the mean.
MIN_DROP, MIN_STANDARD_ERRORS = 0.1, 8


def find_untaken_planes(means: Array, noise: Array) -> range:
    """The planes of one value that end a stack of noisy ones, where an acquisition was stopped."""
    light = np.abs(means - np.fmax.reduce(means[-1]))
    is_blank = (noise == 0) & ~(light > 0).any(axis=1)
    taken = int(np.flatnonzero(np.r_[True, ~is_blank])[-1])
    before, last = light[max(taken - 2, 0)], light[taken - 1]
    # A specimen can fade into planes of zeros too, but not everywhere in one step.
    is_abrupt = not (last == 0).any() and np.nansum(last) > np.nansum(before) / 2
    return range(taken if is_abrupt and noise[taken - 1] > 0 else len(means), len(means))


def find_dropped_planes(means: Array, noise: Array, size: int, profile: Array) -> tuple[int, ...]:
    """The indices of the dropped planes.

    The arguments are each plane's block means and noise level, the number of pixels in a plane, and
    the kernel's axial profile.
    """
    planes = np.flatnonzero(np.isfinite(means).any(axis=1))
    if len(planes) < 4:
        return ()
    means, noise = means[planes], noise[planes]
    level, contrast = np.nanmean(means, axis=1), np.nanstd(means, axis=1)
    error = noise / np.sqrt(size * np.isfinite(means).mean(axis=1))
    constant = (noise == 0) & (contrast <= 1e-9 * np.abs(level))
    peak = int(profile.argmax()) + 1
    padded = np.pad(profile, 1)
    crosstalk = max(min(padded[peak - 1], padded[peak + 1]) / padded[peak], 0)

    def is_empty(plane: int, exposed: int) -> bool:
        drop = level[exposed] - level[plane]
        threshold = max(MIN_DROP * np.ptp(level), MIN_STANDARD_ERRORS * error[exposed])
        if constant[plane]:
            return bool(abs(drop) > threshold and noise[exposed] > 0)
        faded = contrast[plane] < EMPTY_FRACTION * crosstalk * contrast[exposed]
        dark = 0 <= level[plane] < EMPTY_FRACTION * crosstalk * level[exposed]
        return bool(drop > threshold and (faded or dark))

    def is_abrupt(plane: int, exposed: int) -> bool:
        """Whether the level jumps. A specimen that fades out is steepest before its last step."""
        behind = min(max(2 * exposed - plane, 0), len(level) - 1)
        return bool(abs(level[exposed] - level[plane]) > 2 * (level[behind] - level[exposed]))

    dropped: set[int] = set()
    for direction in (1, -1):
        order = list(range(len(level)))[::direction]
        for place, exposed in enumerate(order[:-1]):
            run, rest = [], order[place + 1 :]
            while rest and is_empty(rest[0], exposed):
                run.append(rest.pop(0))
            if not run or not is_abrupt(run[0], exposed):
                continue
            # A long run, or one at the end, may be the dark background around a thin specimen.
            closed = bool(rest) and is_abrupt(run[-1], rest[0]) and is_empty(run[-1], rest[0])
            if (closed or (not rest and crosstalk > 0.25)) and len(run) <= len(level) // 3:
                dropped.update(run)
    return tuple(planes[sorted(dropped)].tolist())
