"""The check of a changed PSF: whether the data are clearly better explained with it than without.

A fit of the optics, the narrowing of a PSF and the choice of the microscope all end here.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, Shape
from ...numerics.parallel import each
from ...psf.frame import full_widths
from ..measure.findings import Findings
from .evidence import CHANCE, Effort, Evidence, cost

#: The smoothness that a specimen is allowed: Gaussians whose σ are these shares of the PSF's width.
SMOOTHNESS = (0.3, 0.5, 0.75, 1.1, 1.6)
#: The advantage that is clear. In the part of `benchmarks/untouched.py` that is not held out,
#: nearly every fit with less did harm.
CLEAR = 0.1


def _layers(found: Findings, bins: Shape, effort: Effort) -> list[Findings]:
    """The top and the bottom of a thick sample. One crop would show the PSF of its own depth."""
    count, _, depth, *_ = found.crops.shape
    if not found.is_stack or depth < 2 * bins[0] * effort.reach[0] + 16:
        return [found]
    top, bottom = found.crops[: (count + 1) // 2], found.crops[count // 2 :]
    halves = top[:, :, : depth // 2], bottom[:, :, depth // 2 :]
    return [replace(found, crops=half) for half in halves]


def _gain(
    found: Findings, bins: Shape, effort: Effort, kernels: list[Array], smoothness: Sequence[float]
) -> tuple[float, float]:
    """The nats that the first kernel gains in one layer, and the degrees of freedom there."""
    changed, stated = kernels
    evidence = Evidence(replace(found, kernel=changed), bins, effort)
    evidence.settle(changed)
    trial = partial(evidence.trial, patience=effort.patience)
    reference, rival = each(trial, kernels)
    own, least = cost(reference, reference), cost(rival, reference)
    steps = np.multiply(found.spacing or 1.0, bins)
    width = full_widths(stated)[-1] * steps[-1] / steps
    # A smooth specimen under the stated PSF looks like a sharp one under a wider PSF.
    for share in smoothness:
        smoothed = ndimage.gaussian_filter(stated, share * width, mode="constant")
        if least < own or (smoother := cost(trial(smoothed / smoothed.sum()), reference)) > least:
            break
        least = smoother
    return least - own, reference.freedom


def advantage(
    found: Findings, bins: Shape, effort: Effort, kernels: list[Array], smoothness: Sequence[float]
) -> float:
    """That of a changed PSF over the stated one, in nats for each degree of freedom.

    The `kernels` are those two, on the binned voxels and in one shape. A wrong PSF is wrong at
    every depth, so a layer that clearly speaks against the change has the last word.
    """
    layers = _layers(found, bins, effort)
    gains, freedom = np.transpose([_gain(one, bins, effort, kernels, smoothness) for one in layers])
    worst = float(np.min(gains / (freedom + CHANCE)))
    return worst if worst < -CLEAR else float(gains.sum() / (freedom.sum() + CHANCE))
