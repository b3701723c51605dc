"""How values are fitted to a type that nobody named, so that the picture survives."""

import math
from typing import Any

import numpy as np

from ...core.numerics.arrays import Array
from ..output.outgoing import Outgoing

#: The usual full scales: floats from 0 to 1, and cameras of 8 to 16 bits.
_FULL_SCALES = (1, 255, 1023, 4095, 16383, 65535)
#: The factor by which noise and ringing may exceed white, and the quantile that is compared with
#: it. The quantile ignores the few highlights that exceed white by far.
_OVERSHOOT, _QUANTILE = 1.25, 0.99
#: Roughly how many samples are examined.
_SAMPLES = 2**20
#: Floats that reach under this share of a full scale, or dip this far below zero, have none.
_FAINT = 1 / 8
#: A picture whose median is under this share of white has a dark ground. So had all 10 of
#: 29 micrographs whose restored peaks passed the overshoot. Of 94 photos, 3 had both.
_DARK = 1 / 8


def _sample(image: Outgoing) -> Array:
    step = math.ceil(math.sqrt(math.prod(image.shape) / _SAMPLES))
    some = image.read(tuple(slice(None, None, step if n > 4 else 1) for n in image.shape))
    return np.nan_to_num(some.astype(float), posinf=0, neginf=0)


def _range(image: Outgoing, some: Array, source: np.dtype[Any]) -> tuple[float, float]:
    """The values to show as black and as white.

    For a photo, white is the maximum of the data type. Floats and a grey camera's counts may use
    any part of their type's range, so for them it is estimated from the pixels.
    """
    if image.known.white:
        return 0.0, float(image.known.white)
    if source in (np.uint8, image.dtype) or (source == np.uint16 and image.size("S") > 1):
        return 0.0, float(np.iinfo(source).max)
    low, high = np.quantile(some, [1 - _QUANTILE, _QUANTILE]).tolist()
    # A few beads on a dark field are the picture, and must not count as highlights.
    level = max(high / _OVERSHOOT, float(some.max()) / 4)
    scales = _FULL_SCALES[source.kind in "iu" :]
    white = next((float(scale) for scale in scales if level <= scale), float(some.max()))
    if low < -_FAINT * high and np.ptp(some):
        return float(some.min()), float(some.max())
    is_faint = source.kind == "f" and 0 < some.max() < _FAINT * white
    return 0.0, float(some.max()) if is_faint else white


def fit_levels(
    image: Outgoing, source: np.dtype[Any], may_deepen: bool, keeps_peaks: bool, is_light: bool
) -> None:
    """Set the image's type and its factors. `source` is the input's type."""
    samples = _sample(image)
    some = samples[..., :-1] if image.has_alpha() else samples
    black, white = _range(image, some, source)
    opaque = 1.0 if source.kind == "f" and samples[..., -1].max() <= 1 else white
    # A specimen's peaks are no highlights to clip. It was restored as light, or has a dark ground.
    is_specimen = keeps_peaks and (is_light or np.median(some) < _DARK * white)
    if is_specimen and (peak := image.peak()) > (1 if is_light else _OVERSHOOT) * white:
        white = peak
    is_deep = may_deepen and (black, white) != (0, 255)
    image.dtype, top = (np.dtype("u2"), 65535) if is_deep else (np.dtype("u1"), 255)
    # Grey counts keep their values, whereas a photo has to keep its brightness.
    are_counts = is_deep and image.size("S") < 3 and not black and 255 < white <= top
    image.factor = 1.0 if are_counts else top / (white - black)
    image.offset, image.alpha_factor = -black * image.factor, top / opaque
