"""An image's power spectrum, and its split into a blurred scene and noise."""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from scipy import fft

from ...numerics.arrays import Array, Shape
from ...numerics.transforms import Fourier, wrap
from ...operators.base import autocorrelation
from .sample import boxes, spread


def hann(count: int) -> Array:
    """The taper that keeps a tile's border out of its spectrum."""
    return np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2


class Spectrum:
    """The mean periodogram of overlapping, tapered tiles (Welch 1967), less its lowest bins."""

    def __init__(self, crops: Array, side: Shape, most: int = 2**21) -> None:
        self.grid = grid = tuple(map(min, side, crops.shape[2:]))
        tapers = [hann(n) for n in grid]
        taper = reduce(np.multiply.outer, tapers).astype(np.float32)
        self._lags = [np.correlate(t, t, "full") / (t @ t) for t in tapers]
        places = boxes(
            crops.shape[2:], grid, lambda n, side: math.ceil(2.5 * (n - side) / side) + 1
        )
        windows = list(product(crops, places))
        total: Array = np.zeros(1)
        taken = spread(len(windows), max(most // taper.size, 1))
        for crop, window in (windows[index] for index in taken):
            for tile in crop[:, *window]:
                tile = (tile - np.sum(tile * taper) / taper.sum()) * taper
                total = total + np.abs(fft.rfftn(tile)) ** 2
        self.tiles = len(taken)
        frequencies = np.broadcast_arrays(*Fourier(grid).frequencies())
        # Taking the mean away disturbs the bins that the taper mixes with it.
        self._kept: Array = np.asarray(
            sum((f * n) ** 2 for f, n in zip(frequencies, grid, strict=True)) > 180
        )
        self.frequencies = np.array([f[self._kept] for f in frequencies])
        self.power = total[self._kept] / (len(taken) * crops.shape[1] * np.sum(taper**2))

    def cepstrum(self, values: Array) -> Array:
        """The inverse transform of one value per bin, with lag zero in the middle."""
        whole = np.zeros(self._kept.shape)
        whole[self._kept] = values
        return fft.fftshift(fft.irfftn(whole, self.grid))

    def transfer(self, kernel: Array) -> Array:
        """|H|² as the taper smears it, which fills in its zeros."""
        stencil = autocorrelation(kernel)
        for axis, lags in enumerate(self._lags):
            lags = np.pad(lags, stencil.shape[axis])
            start = len(lags) // 2 - stencil.shape[axis] // 2
            rows = np.moveaxis(stencil, axis, -1)
            rows *= lags[start : start + stencil.shape[axis]]
        origin = tuple(n // 2 for n in stencil.shape)
        return np.maximum(fft.rfftn(wrap(stencil, self.grid, origin)).real[self._kept], 1e-12)


def roughness(frequencies: Array | list[Array], spacing: tuple[float, ...] | None = None) -> Array:
    """The Laplacian's eigenvalues: about the squared frequency."""
    steps = np.divide(spacing, min(spacing)) if spacing else np.ones(len(frequencies))
    pairs = zip(frequencies, steps, strict=True)
    return np.asarray(sum((2 * np.sin(f / 2) / step) ** 2 for f, step in pairs))


@dataclass(frozen=True)
class Split:
    """The power of the blurred scene and of the noise in each bin, and the terms behind them."""

    terms: Array
    signal: Array
    noise: Array
    #: Whittle's negative log-likelihood per bin, with the prior's.
    deviance: float


@dataclass(frozen=True)
class PowerLaw:
    """power ≈ |H|² · exp(terms · scene) + exp(terms · noise) + floor.

    The first row of `scene` and of `noise` is constant. `mean` and `precision` are the prior of
    the scene's terms and then the noise's.
    """

    power: Array
    weights: Array
    scene: Array
    noise: Array
    mean: Array
    precision: Array
    floor: Array | float = 0.0

    def guess(self, of_scene: Array, of_noise: Array) -> Split:
        """A start for `fit`, by least squares on the bins that are taken for each part."""
        terms, count = self.mean.copy(), len(self.scene)
        logs = np.log(np.maximum(self.power - self.floor, self.power / 10))
        # The noise's terms are all fitted, and the scene's only where they have no prior.
        for own, design, bins, values, firmness in (
            (np.s_[:count], self.scene, of_scene, logs - math.log(2), 1e6),
            (np.s_[count:], self.noise, of_noise, logs, 1),
        ):
            weighted = design * self.weights * bins / self.weights.sum()
            gram = np.einsum("in,jn->ij", weighted, design) + np.diag(
                firmness * self.precision[own]
            )
            terms[own] += np.linalg.solve(gram, weighted @ (values - terms[own] @ design))
        return Split(terms, self.power, self.power, math.inf)

    def fit(
        self, transfer: Array, start: Split | None = None, steps: int = 12, tolerance: float = 0
    ) -> Split:
        """By Fisher scoring, until no term moves by more than the `tolerance`."""
        power, weights, count = self.power, self.weights / self.weights.sum(), len(self.scene)
        terms = (self.mean if start is None else start.terms).copy()
        if start is None:
            strong = transfer > 0.2 * transfer.max()
            level = np.log(power / transfer) - terms[:count] @ self.scene
            terms[0] = np.average(level[strong], weights=weights[strong])
            terms[count] = math.log(np.quantile(power, 0.2))
        move = np.ones(1)
        for remaining in range(steps, -1, -1):
            signal = transfer * np.exp(terms[:count] @ self.scene)
            noise = np.exp(terms[count:] @ self.noise)
            total, pull = signal + noise + self.floor, self.precision * (terms - self.mean)
            ratio = power / total
            if not remaining or np.abs(move).max() < tolerance:
                break
            slopes = np.vstack([self.scene * signal, self.noise * noise]) / total
            weighted = slopes * weights
            fisher = np.einsum("in,jn->ij", weighted, slopes) + np.diag(self.precision + 1e-5)
            move = np.linalg.solve(fisher, np.einsum("in,n->i", weighted, ratio - 1) - pull)
            terms += move / max(np.abs(move).max(), 1.0)
        deviance = np.sum(weights * (ratio - np.log(ratio) - 1)) + pull @ (terms - self.mean) / 2
        return Split(terms, signal, noise, float(deviance))
