"""Separates a bead's image from a background that may slope, be vignetted or fade with depth.

The background's lateral shape is fitted near the focus, where the bead's light is compact. So the
faint defocus cone of a widefield PSF, which fills the other planes, is not taken for background.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from ..numerics.arrays import Array, rms

#: The radius around the bead that the fit excludes, in full widths at half maximum. It lies past
#: the second ring of an Airy pattern.
CLEARANCE = 3.0
#: The most intensity that the PSF's wings may have at the excluded radius, as a fraction of the
#: peak. An Airy pattern has 0.001.
MAX_WINGS = 0.01
#: For each polynomial degree, the least ratio of the frame's width to the excluded diameter. In a
#: smaller frame, the polynomial would bend to follow the PSF's wings.
DEGREES = {0: 0.0, 1: 0.0, 2: 0.5, 4: 1.1, 6: 2.3}
#: The detection threshold, in standard deviations. Noise exceeds it in one voxel of 700.
SIGNIFICANT = 3.0
#: The defocus cone has reached the frame's outer part once that part holds this fraction of a
#: plane's light.
MAX_OUTER_LIGHT = 0.05
#: The σ, in pixels, of the Gaussians that average successively fainter light.
SCALES = (0, 1, 4)
#: The most pixels that are fitted. More add nothing to a fit of a few dozen terms.
MAX_SAMPLES = 20_000


@dataclass(frozen=True)
class Background:
    """A frame's background. A 2-D frame is held as a stack of one plane."""

    frame: Array
    #: The background of each pixel near the focus, and the offset that each plane adds to it.
    surface: Array
    offsets: Array
    #: The brightest voxel, the planes in focus, and their pixels that hold only background.
    peak: tuple[int, ...]
    focus: slice
    empty: Array
    #: Whether the frame is wide enough to show a background beyond the spot's wings.
    is_wide: bool

    @property
    def residual(self) -> Array:
        """The frame minus its background."""
        return self.frame - self.surface - self.offsets[:, None, None]

    def scatter(self, values: Array) -> float:
        """The root mean square of a stack, where the frame holds only background."""
        return rms(values[self.focus, self.empty])

    def in_words(self) -> str:
        """A description for a note, such as "a background of 100"."""
        low, high = (end(self.surface) + end(self.offsets) for end in (np.min, np.max))
        if high - low <= max(self.scatter(self.residual), 1e-3 * abs(high)):
            return f"a background of {np.median(self.frame[self.focus, self.empty]):.4g}"
        return f"an uneven background of {low:.4g} to {high:.4g}"


def _surface(plane: Array, usable: Array, degrees: list[int], wings: Array) -> tuple[Array, Array]:
    """The polynomial chosen by the Bayesian information criterion (Schwarz 1978), and its inliers.

    A multiple of `wings` is fitted along with it, and counts as part of the PSF.
    """
    top = max(degrees)
    rows, columns = (legendre.legvander(np.linspace(-1, 1, n), top) for n in plane.shape)
    orders = np.add.outer(np.arange(top + 1), np.arange(top + 1))
    kept = usable
    for _ in range(4):  # Each round rejects more of any other bead or hot pixel.
        places = np.argwhere(kept)
        y, x = places[:: len(places) // MAX_SAMPLES | 1].T
        basis = (rows[y, :, None] * columns[x, None]).reshape(len(y), -1)
        design = np.column_stack([basis, wings[y, x]])
        fits = []
        for degree, with_wings in product(degrees, (True, False)):
            terms, used = np.zeros(design.shape[1]), np.append(orders <= degree, with_wings)
            terms[used] = np.linalg.lstsq(design[:, used], plane[y, x])[0]
            error = np.mean((design @ terms - plane[y, x]) ** 2)
            error += (1e-7 * np.abs(plane).max()) ** 2 + 1e-300  # Rounding must not decide.
            score = error * len(y) ** (used.sum() / len(y))
            # The wings must be non-negative, and faint compared with the peak.
            if 0 <= terms[-1] <= MAX_WINGS * np.ptp(plane):
                fits.append((score, math.sqrt(error), terms))
        best, _, terms = min(fits, key=lambda fit: fit[0])
        # Real wings follow r⁻³ only roughly, and a higher degree must not absorb the difference.
        best += np.mean((terms[-1] * wings[y, x]) ** 2) / 4
        _, noise, terms = next(fit for fit in fits if fit[0] <= best)
        surface = rows @ terms[:-1].reshape(orders.shape) @ columns.T
        before, kept = kept, usable & (np.abs(plane - surface - terms[-1] * wings) <= 4 * noise)
        if np.array_equal(before, kept):
            break
    return surface, kept


def _core(frame: Array) -> tuple[tuple[int, ...], tuple[slice, ...]]:
    """The brightest voxel, and the box in which the spot is above half of it."""
    mean = frame.mean(axis=0)
    smooth = ndimage.gaussian_filter(ndimage.median_filter(frame, (1, 1, 3)), (0, 0.7, 0.7))
    smooth -= _surface(mean, np.ones(mean.shape, bool), [1], np.zeros_like(mean))[0]
    smooth -= np.median(smooth, axis=(1, 2), keepdims=True)
    peak = tuple(map(int, np.unravel_index(np.argmax(smooth), smooth.shape)))
    labels, _ = ndimage.label(smooth >= smooth[peak] / 2)
    return peak, ndimage.find_objects(labels)[labels[peak] - 1]


def _offsets(left: Array, distance: Array, empty: Array, peak: int) -> Array:
    """Each plane's level far from the bead, extrapolated where the defocus cone gets that far."""
    levels = left[:, empty].mean(axis=1)
    inner, outer = np.quantile(distance, [0.3, 0.6])
    spill = left[:, (inner <= distance) & (distance <= outer)].mean(axis=1) - levels
    light = np.sum(left[peak, distance <= outer] - levels[peak])
    runs, _ = ndimage.label((spill - spill[peak]) * distance.size <= MAX_OUTER_LIGHT * abs(light))
    clear, depth = runs == runs[peak], np.arange(len(left))
    if np.count_nonzero(clear) < 3:
        return np.minimum(levels, 0)
    trend = np.polynomial.Polynomial.fit(depth[clear], levels[clear], 1)(depth)
    # A trend may rest on few planes, so it is not extrapolated below the lowest measured level.
    return np.where(clear, levels, np.clip(trend, levels.min(), levels))


def fit_background(image: Array) -> Background:
    """Fit the background of a 2-D or 3-D image of one bead. The image must not be constant."""
    frame = image.reshape(-1, *image.shape[-2:])
    peak, (focus, *sides) = _core(frame)
    radii = [CLEARANCE * (side.stop - side.start) for side in sides]
    pairs = zip(frame.shape[1:], peak[1:], radii, strict=True)
    distance = np.hypot(*np.ix_(*((np.arange(n) - at) / radius for n, at, radius in pairs)))
    relative_size = min(n / radius / 2 for n, radius in zip(frame.shape[1:], radii, strict=True))
    degrees = [degree for degree, least in DEGREES.items() if relative_size >= least]
    # The fit uses at least the farthest third of the pixels, and never the nearest tenth.
    outside = distance >= np.clip(1, *np.quantile(distance, [0.1, 0.67]))
    wings = np.maximum(distance, 0.2) ** -3  # The rings of any circular pupil decay like this.
    surface, empty = _surface(frame[focus].mean(axis=0), outside, degrees, wings)
    empty &= distance >= np.median(distance[empty])
    offsets = _offsets(frame - surface, distance, empty, peak[0])
    return Background(frame, surface, offsets, peak, focus, empty, relative_size >= 1)


def _has_mirror_image(lit: Array, peak: tuple[int, ...]) -> Array:
    """Where the mirror image about the axis or the peak is lit too, unlike that of stray light."""
    lit = ndimage.maximum_filter(lit, (1, 7, 7))
    found = np.zeros_like(lit)
    z, y, x = (
        np.clip(2 * at - np.arange(n), 0, n - 1) for at, n in zip(peak, lit.shape, strict=True)
    )
    for planes in (np.arange(len(lit)), z):
        found |= lit[np.ix_(planes, y, x)]
    # Nothing is known of what lies outside the frame.
    for axis in (1, 2):
        across = 2 * peak[axis] - np.arange(lit.shape[axis])
        np.moveaxis(found, axis, 0)[(across < 0) | (across >= lit.shape[axis])] = True
    return found


def spot_above(background: Background) -> Array:
    """The bead's image without its background. It is all zero if no spot stands out.

    Noise that is clipped at zero would add up to a false halo. So light that is not significant in
    one voxel is averaged at growing scales, and is dropped if it is significant at none.
    """
    residual = background.residual.astype(np.float32)
    spot, least = np.zeros_like(residual), 1e-6 * residual.max()
    for scale in SCALES:
        faint, widths = (spot == 0).astype(np.float32), (min(scale, 1), scale, scale)
        mean = ndimage.gaussian_filter(residual * faint, widths, truncate=3)
        mean /= np.maximum(ndimage.gaussian_filter(faint, widths, truncate=3), 1e-6)
        floor = max(SIGNIFICANT * background.scatter(mean), least)
        np.copyto(spot, mean, where=(spot == 0) & (mean > floor))
    spot[(spot < 0.02 * spot[background.peak]) & ~_has_mirror_image(spot > 0, background.peak)] = 0
    labels, _ = ndimage.label(spot)
    own = labels[background.peak]
    if not own or spot[labels == own].max() < 5 * background.scatter(residual):
        return np.zeros(spot.shape)
    return np.where(labels == own, spot, 0).astype(float)
