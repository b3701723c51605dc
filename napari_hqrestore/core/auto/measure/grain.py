"""The spectrum of the noise in a plane, told from that of the scene.

Two things part them. Noise is alike in calm tiles and in busy ones, and a scene is not. And
resampling, filters and detectors act along one axis at a time, so the noise's spectrum is nearly a
product of one for each axis. Detail that is too fine for the scene along one axis then shows the
noise at every frequency along the other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...numerics.arrays import Array
from .sample import MAX_SAMPLES
from .spectrum import PowerLaw

# These were set against the true spectra of the pictures that `benchmarks/processed.py` and
# `benchmarks/family.py` do not hold out.
#: The side of a tile, in pixels.
TILE = 32
#: The quantiles that divide the tiles into classes, from calm to busy. The busiest are left out.
CLASSES = (0.1, 0.3, 0.6, 0.9)
#: The precisions of the prior's terms. The errors change little if one is changed threefold.
LOOSE, MILD, FIRM = 3e-4, 4e-3, 0.02
#: A camera or a codec smooths calm tiles most, so busy ones may have this many times their noise.
UNEVEN = 4
#: The frequencies down and across a tile, in cycles a pixel, with their signs folded together.
FREQUENCIES = np.indices((TILE // 2 + 1,) * 2) / TILE


@dataclass(frozen=True)
class Grain:
    """The power of the noise, and of the scene in busy tiles, at each of the `FREQUENCIES`."""

    noise: Array
    scene: Array

    @property
    def passed(self) -> float:
        """The noise's mean power where the scene stands above it, as a restoration keeps it."""
        return float(np.average(self.noise, weights=self.scene / (self.scene + self.noise)))

    @property
    def finest(self) -> float:
        """Its mean power in the finest detail."""
        return float(self.noise[FREQUENCIES.min(axis=0) > 1 / 3].mean())


def _tiles(planes: Array) -> Array:
    """Overlapping tiles, less those with gaps and those that are flat, as padding is."""
    views = sliding_window_view(planes, (TILE, TILE), (-2, -1))
    views = views[..., :: TILE // 4, :: TILE // 4, :, :]
    count, most = math.prod(views.shape[:-2]), MAX_SAMPLES[2] // TILE**2
    # A stride could fall in step with the rows of tiles.
    chosen = np.random.default_rng(0).choice(count, min(count, most), replace=False)
    tiles = views[np.unravel_index(np.sort(chosen), views.shape[:-2])]
    return tiles[np.ptp(tiles, axis=(1, 2)) > 0]


def _periodograms(tiles: Array) -> tuple[Array, Array]:
    """Each tile's level, and its power."""
    taper = np.sin(np.pi * (np.arange(TILE) + 0.5) / TILE) ** 2
    taper = np.outer(taper, taper) / np.sum(taper**2)
    levels = np.einsum("nij,ij->n", tiles, taper**2)
    power = np.abs(fft.rfft2(((tiles - levels[:, None, None]) * taper).astype(np.float32))) ** 2
    half = np.arange(TILE // 2 + 1)
    return levels, (power[:, half] + power[:, -half]) / 2


def _transfer(kernel: Array) -> Array:
    """The share of a scene's power that reaches a plane."""
    turns = (np.outer(FREQUENCIES[1, 0], np.arange(n)) for n in kernel.shape[-2:])
    down, across = (np.exp(2j * np.pi * each) for each in turns)
    power = (np.abs(down @ kernel.reshape(-1, *kernel.shape[-2:]) @ across.T) ** 2).sum(axis=0)
    return np.asarray(power / power.max() + np.finfo("f4").eps)


#: The shape of a term in a log-spectrum, and the mean and the precision of its factor.
Term = tuple[Array | float, float, float]


def _noise_terms(busy: Array) -> list[Term]:
    down, across = falls = np.sin(np.pi * FREQUENCIES) ** 2
    terms: list[Term] = [(1, 0, 0), (down * across, 0, FIRM), *((f, 0, LOOSE) for f in falls)]
    # A filter's zeros lie at high frequencies, so the spectrum may bend more freely there.
    for low, high in pairwise(np.linspace(0.1, 0.5, 6)):
        ramps = ((FREQUENCIES**2 - low**2) / (high**2 - low**2)).clip(0, 1)
        terms += [(ramp, 0, LOOSE * (0.3 / high) ** 4) for ramp in ramps]
    return [*terms, (busy, 0, FIRM)]


def _scene_terms(busy: Array) -> list[Term]:
    """A strength for each class, a power law that fades, and the directions of straight edges."""
    rough = np.sum((2 * np.pi * FREQUENCIES) ** 2, axis=0).clip(TILE**-2)
    waves = [np.cos(n * np.arctan2(*FREQUENCIES)) for n in (2, 4)]
    return [
        *((busy == own, 0, 0) for own in busy),
        (np.log(rough), -1.3, FIRM),
        (rough, -0.5, MILD),
        *((shape, 0, FIRM) for shape in (*waves, *(busy * s for s in (np.log(rough), *waves)))),
        *((np.exp(-((TILE * f) ** 2) / 3), 0, MILD) for f in FREQUENCIES),
    ]


def _fit(power: Array, rounding: Array, transfer: Array) -> Grain:
    """By Whittle's likelihood, from the mean power of each class."""
    radius, busy = np.hypot(*FREQUENCIES), np.linspace(-1, 1, len(power))[:, None, None]
    shapes, mean, precision = zip(*_scene_terms(busy), *_noise_terms(busy), strict=True)
    shapes = np.array([np.broadcast_to(shape, power.shape) for shape in shapes], float)
    scene, noise = np.split(shapes, [count := len(_scene_terms(busy))])
    # Noise that is weaker than a step is rounded away.
    rounding = np.minimum(rounding, power[:, radius > 0.5].mean(axis=1)[:, None, None])
    # The taper's leakage fills the zeros of a filter, so nothing so faint may count.
    faint = np.median(power[0, np.abs(radius - 0.25) < 1 / TILE]) / TILE
    # The taper also mixes the lowest bins with a tile's mean and slope.
    kept = np.broadcast_to(radius >= 3 / TILE, power.shape)

    def bins(values: Array) -> Array:
        return np.broadcast_to(values, power.shape)[kept]

    parts = (
        bins(radius) ** -0.5,
        scene[:, kept],
        noise[:, kept],
        np.array(mean),
        np.array(precision),
    )
    law = PowerLaw(bins(power) + faint, *parts, bins(rounding) + faint)
    start = law.guess(bins(transfer), bins(radius < 4 / TILE), bins((busy < 0) & (radius > 0.2)))
    terms = law.fit(bins(transfer), start, steps=24).terms
    calm = np.exp(np.tensordot(terms[count:], noise[:, 0], 1))
    rise = min(math.exp(2 * terms[-1]), UNEVEN)
    busiest = np.exp(np.tensordot(terms[:count], scene[:, -1], 1).clip(-99, 99))
    return Grain(rise * calm + rounding.mean(), transfer * busiest)


def grain(
    planes: Array, kernel: Array, variance: Callable[[Array], Array], step: float
) -> Grain | None:
    """The spectra, over the `variance` at each level. None if there are too few tiles.

    The values were rounded to `step`.
    """
    if min(planes.shape[-2:]) < TILE or len(tiles := _tiles(planes)) * CLASSES[0] < 2:
        return None
    unit = float(tiles.std())
    levels, power = _periodograms(tiles / unit)
    expected = variance(levels * unit)[:, None, None] / unit**2
    power = (power + np.finfo("f4").eps ** 2) / expected
    radius = np.hypot(*FREQUENCIES) * TILE
    coarse, fine = (
        power[:, band].mean(axis=1) for band in ((radius > 1) & (radius <= 4), radius > 4)
    )
    order = np.argsort(coarse * fine, kind="stable")
    classes = np.split(order, (len(order) * np.array(CLASSES)).astype(int))[:-1]
    rounding = (step / unit) ** 2 / 12 / expected
    power, rounding = (
        np.array([a[own].mean(axis=0) for own in classes]) for a in (power, rounding)
    )
    return _fit(power, rounding, _transfer(kernel))
