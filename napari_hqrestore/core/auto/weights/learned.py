"""The weight and δ of the learned penalty: its trained power laws, adjusted to the picture."""

import math

import numpy as np

from ...criterion.learned import bank
from ...numerics.arrays import Array
from ...numerics.interrupt import announce
from ...numerics.notes import Note
from ...settings.model import Model
from ..measure.findings import Findings
from .choice import OVERSTATED, tried_balance

#: The least noise that the penalty was trained for, as a share of the range.
LEAST_NOISE = 0.002
#: A shake passes more fine noise than a defocus of the same power. So the weight takes the factor
#: FACTOR · slopes**SLOPES / power**POWER of the kernel's sums of squares (`training/weights.py`).
FACTOR, SLOPES, POWER = 0.764, 0.0914, 0.24
#: The share of the laws' δ that a blurred picture takes. The training photos favour 0.7. Less lets
#: noise through as specks, so it was raised with scikit-image's grass, gravel and brick in view.
DELTA_SHARE = 0.8
#: Coloured noise marks a real camera, whose blur no kernel matches. That error counts as noise of
#: this share of the range. `training/weights.py` fits it.
MISMATCH = 0.00551


def _for_sharpness(kernel: Array) -> float:
    slopes = sum(np.sum(np.diff(np.pad(kernel, 1), axis=axis) ** 2) for axis in (0, 1))
    return float(FACTOR * slopes**SLOPES / np.sum(kernel**2) ** POWER)


def learned_levels(found: Findings, usual: Model) -> tuple[float, float, list[Note]]:
    """The weight, δ, and what the user should know of them.

    The noise and an overstated blur are judged under the model with the `usual` penalty.
    """
    announce("Choosing the weight", 0.25)
    assert found.kernel is not None
    kernel, crops, span = found.kernel, found.bulk.crops, found.bulk.span
    balanced, factor = tried_balance(found, usual) if found.is_blurred else (None, 1.0)
    noise = usual.data.read_noise
    if balanced:
        noise = math.hypot(balanced.noise, MISMATCH * span * balanced.colour)
    # Brightness is the colours' sum over the root of their number. Its noise is that of each.
    span *= math.sqrt(crops.shape[1])
    levels = bank().levels(max(noise / span, LEAST_NOISE), float(np.sum(kernel**2)))
    weight, delta = (span * level for level in levels)
    if balanced:
        weight *= _for_sharpness(kernel)
        delta *= DELTA_SHARE
    return weight * factor, delta, [OVERSTATED] if factor > 1 else []
