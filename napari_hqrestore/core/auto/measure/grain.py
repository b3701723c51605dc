"""The spectrum of the noise in a plane, told from that of the scene.

Two things part them. Noise is alike in calm tiles and in busy ones, and a scene is not. And
resampling, filters and detectors act along one axis at a time, so the noise's spectrum is nearly a
product of one for each axis. Detail that is too fine for the scene along one axis then shows the
noise at every frequency along the other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...numerics.arrays import Array
from .sample import MAX_SAMPLES
from .spectrum import PowerLaw, hann

# These were set against the true spectra of the pictures that `benchmarks/processed.py` and
# `benchmarks/family.py` do not hold out.
#: The side of a tile, in pixels.
TILE = 32
#: The quantiles that divide the tiles into classes, from calm to busy. The busiest are left out.
CLASSES = (0.1, 0.3, 0.6, 0.9)
#: The precisions of the prior's terms. The errors change little if one is changed threefold.
LOOSE, FIRM = 3e-4, 0.02
#: What a shaped spectrum must gain in deviance over a white one. Few tiles must gain more.
CLEAR = 0.004
#: The taper's leakage fills the zeros of a filter, so power below this share hardly counts.
FAINT = 5e-4
#: A camera or a codec smooths calm tiles most, so busy ones may have this many times their noise.
UNEVEN = 4
#: The frequencies down and across a tile, in cycles a pixel, with their signs folded together.
FREQUENCIES = np.indices((TILE // 2 + 1,) * 2) / TILE


@dataclass(frozen=True)
class Grain:
    """The power of the noise, and of the scene in busy tiles, at each of the `FREQUENCIES`."""

    noise: Array
    scene: Array
    is_white: bool
    #: How many times the middling tiles outweigh the calm ones, at a quarter of a cycle a pixel.
    unevenness: float
    #: How badly they fit.
    deviance: float
    #: Whether the fine detail is empty, so that means of 2 × 2 pixels would show more.
    is_coarse: bool = False

    @property
    def passed(self) -> float:
        """The noise's mean power where the scene stands above it, as a restoration keeps it."""
        # Where a filter has taken the noise away, it has taken the scene too.
        level = np.maximum(self.noise, self.noise[0, 0])
        return float(np.average(self.noise, weights=self.scene / (self.scene + level)))

    @property
    def fills_means(self) -> bool:
        """Whether the noise outweighs the scene in the finest detail of 2 × 2 means."""
        return _at(self.scene / self.noise, 0.25) < 1


def finest(power: Array) -> float:
    """A spectrum's mean in the finest detail."""
    return float(power[np.hypot(*FREQUENCIES) > 0.55].mean())


def _at(power: Array, radius: float) -> float:
    """A spectrum's median on a ring of frequencies."""
    return float(np.median(power[np.abs(np.hypot(*FREQUENCIES) - radius) < 1 / TILE]))


def _tiles(planes: Array) -> tuple[Array, float]:
    """Overlapping tiles with no gaps, less those that are flat, and the share that are."""
    views = sliding_window_view(planes, (TILE, TILE), (-2, -1))
    views = views[..., :: TILE // 4, :: TILE // 4, :, :]
    count, most = math.prod(views.shape[:-2]), MAX_SAMPLES[2] // TILE**2
    # A stride could fall in step with the rows of tiles.
    chosen = np.random.default_rng(0).choice(count, min(count, most), replace=False)
    tiles = views[np.unravel_index(np.sort(chosen), views.shape[:-2])]
    spans = np.ptp(tiles, axis=(1, 2))
    return tiles[spans > 0], float(np.mean(spans == 0))


def _skewness(tiles: Array) -> float:
    """That of the values in a tile, which three quarters of the tiles exceed."""
    scaled = (tiles - tiles.mean(axis=(1, 2), keepdims=True)) / np.ptp(tiles)
    second, third = (np.mean(scaled**power, axis=(1, 2)) for power in (2, 3))
    return float(np.quantile(third / second**1.5, 0.25))


def _taper() -> Array:
    """Hann's window, with unit energy."""
    line = hann(TILE)
    return np.outer(line, line) / np.sum(line**2)


def _periodograms(tiles: Array) -> tuple[Array, Array, float]:
    """Each tile's level, and its power in a unit that suits float32. The tiles are overwritten."""
    taper = _taper()
    levels, unit = np.einsum("nij,ij->n", tiles, taper**2), float(np.ptp(tiles))
    tiles -= levels[:, None, None]
    tiles *= taper / unit
    power = np.abs(fft.rfft2(tiles.astype(np.float32))) ** 2
    half = np.arange(TILE // 2 + 1)
    return levels, (power[:, half] + power[:, -half]) / 2, unit


#: The shape of a term in a log-spectrum, and the mean and the precision of its factor.
Term = tuple[Array | float, float, float]


def _noise_terms(busy: Array, is_white: bool) -> list[Term]:
    """A level, its rise toward the busy classes, and how it falls along each axis."""
    terms: list[Term] = [(1, 0, 0), (busy, 0, FIRM)]
    if is_white:
        return terms
    down, across = np.sin(np.pi * FREQUENCIES) ** 2
    terms += [(down, 0, LOOSE), (across, 0, LOOSE), (down * across, 0, FIRM)]
    # A filter's zeros lie at high frequencies, so the spectrum may bend more freely there.
    for low, high in pairwise(np.linspace(0.1, 0.5, 6)):
        ramps = ((FREQUENCIES**2 - low**2) / (high**2 - low**2)).clip(0, 1)
        terms += [(ramp, 0, LOOSE * (0.3 / high) ** 4) for ramp in ramps]
    return terms


def _scene_terms(busy: Array, is_white: bool) -> list[Term]:
    """A strength for each class, a power law that fades, and the directions of straight edges."""
    rough = (2 * np.pi * np.hypot(*FREQUENCIES).clip(1 / TILE)) ** 2
    waves = [np.cos(n * np.arctan2(*FREQUENCIES)) for n in (2, 4)]
    # Only a usual scene can be told from noise that may have any shape.
    firmness = LOOSE if is_white else FIRM
    return [
        *((busy == own, 0, 0) for own in busy),
        (np.log(rough), -1.3, firmness),
        (rough, -0.5, firmness / 5),
        *((shape, 0, FIRM) for shape in (*waves, *(busy * s for s in (np.log(rough), *waves)))),
        *((np.exp(-((TILE * f) ** 2) / 3), 0, FIRM) for f in FREQUENCIES),
    ]


def _fit(power: Array, rounding: Array, is_white: bool) -> Grain:
    """By Whittle's likelihood, from the mean power of each class."""
    radius, busy = np.hypot(*FREQUENCIES), np.linspace(-1, 1, len(power))[:, None, None]
    of_scene = _scene_terms(busy, is_white)
    terms = [*of_scene, *_noise_terms(busy, is_white)]
    shapes = np.array([np.broadcast_to(term[0], power.shape) for term in terms], float)
    scene, noise = np.split(shapes, [len(of_scene)])
    mean, precision = np.transpose([term[1:] for term in terms])
    corners, faint = np.array(list(map(finest, power))), FAINT * _at(power[0], 0.25)
    # Noise that is weaker than a step is rounded away.
    rounding = np.minimum(rounding, corners[:, None, None])
    # The taper mixes the lowest bins with a tile's mean and slope.
    kept = np.broadcast_to(radius >= 3 / TILE, power.shape)

    def bins(values: Array | float) -> Array:
        return np.broadcast_to(values, power.shape)[kept]

    parts = bins(radius) ** -0.5, scene[:, kept], noise[:, kept], mean, precision
    law = PowerLaw(bins(power) + faint, *parts, bins(rounding) + faint)
    fine = (busy < 0) & (radius > (0.5 if is_white else 0.2))
    fit = law.fit(bins(1), law.guess(bins(radius < 4 / TILE), bins(fine)), steps=24, tolerance=0.03)
    on_scene, on_noise = np.split(fit.terms, [len(scene)])
    calm = np.exp(np.tensordot(on_noise, noise[:, 0], 1))
    # Twice the rise from calm to middling tiles gave the best pictures from real cameras.
    rise = min(math.exp(on_noise[1] * (1 if is_white else 2)), UNEVEN)
    return Grain(
        # The finest detail of the calmest tiles is mostly noise, whatever else could explain it.
        np.maximum(rise * calm + rounding.mean(), corners[0] / 1.5),
        np.exp(np.tensordot(on_scene, scene[:, -1], 1).clip(-99, 99)),
        is_white,
        _at(power[2] / power[0], 0.25),
        # Every picture has noise, so a fit that finds none has taken it for the scene.
        fit.deviance if calm.max() > max(corners[0] / 2, faint) else math.inf,
    )


def grain(planes: Array, variance: Callable[[Array], Array], step: float) -> Grain | None:
    """The spectra, over the `variance` at each level. None if there are too few tiles.

    The values were rounded to `step`.
    """
    if min(planes.shape[-2:]) < TILE:
        return None
    tiles, flat = _tiles(planes)
    if len(tiles) * CLASSES[0] < 2:
        return None
    skewness = _skewness(tiles[:: len(tiles) // TILE + 1])
    levels, power, unit = _periodograms(tiles)
    expected = variance(levels)[:, None, None] / unit**2
    power = (power + np.finfo("f4").eps ** 2) / expected
    radius = np.hypot(*FREQUENCIES) * TILE
    coarse, fine = power[:, (radius > 1) & (radius <= 4)], power[:, radius > 4]
    order = np.argsort(coarse.mean(axis=1) * fine.mean(axis=1), kind="stable")
    classes = np.split(order, (len(order) * np.array(CLASSES)).astype(int))[:-1]
    arrays = power, (step / unit) ** 2 / 12 / expected
    power, rounding = (np.array([a[own].mean(axis=0) for own in classes]) for a in arrays)
    white, shaped = (_fit(power, rounding, is_white) for is_white in (True, False))
    # An even field of small spots looks like filtered noise, but is skewed and holds nothing else.
    chance = shaped.noise[0, 0] * expected.mean() * np.sum(_taper() ** 4)
    is_spots = np.var(levels / unit) < 2 * UNEVEN * chance and skewness > 1
    is_better = white.deviance > shaped.deviance + CLEAR + 0.3 / len(tiles)
    # After an enlargement or a wide filter, the noise lies below the frequencies that were read.
    least = max(2 * rounding[1].mean(), FAINT * _at(power[1], 1 / 6))
    is_coarse = (
        (is_better or math.isinf(white.deviance)) and not flat and _at(power[1], 1 / 3) < least
    )
    return white if is_spots else replace(shaped if is_better else white, is_coarse=is_coarse)
