"""A Gaussian, a defocus or a straight streak, from the image alone.

Scenes have spectra near a power law. Each candidate blur is scored by how well that law, seen
through it and in noise, explains the image's spectrum (Whittle 1953).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, optimize

from ..numerics.arrays import Array
from ..numerics.interrupt import checkpoint
from ..psf.catalog import MODELS, Blur
from .measure.spectrum import PowerLaw, Spectrum, Split, roughness

#: The side of the tiles that the spectrum is taken on.
SIDE = 160
#: In pixels, the Gaussian that the lens and the sensor give even a sharp picture.
NATIVE = 0.5


def kernel_of(model: str, values: tuple[float, ...]) -> Array:
    """The kernel of a model, from its parameters in order."""
    return Blur(model, dict(zip(MODELS[model].parameters, values, strict=True))).build()[0]


@dataclass(frozen=True)
class Candidate:
    """A blur, and the fit of the spectrum under it."""

    model: str
    values: tuple[float, ...]
    fit: Split

    @property
    def kernel(self) -> Array:
        """The blur itself."""
        return kernel_of(self.model, self.values)

    @property
    def spread(self) -> float:
        """The largest standard deviation along any direction."""
        return self.values[0] / {"gaussian": 1, "disk": 2, "motion": 12**0.5}[self.model]


class BlurFitter:
    """Fits each model of blur to the spectrum of some crops."""

    def __init__(self, crops: Array) -> None:
        side = min(SIDE, max(2 * min(crops.shape[2:]) // 3, 32))
        self.spectrum = spectrum = Spectrum(crops, (side, side))
        self.side = min(spectrum.grid)
        rough, angle = roughness(spectrum.frequencies), np.arctan2(*spectrum.frequencies)
        waves = [wave(n * angle) for n in (2, 4) for wave in (np.cos, np.sin)]
        ones = np.ones_like(rough)
        self._native = np.exp(-(NATIVE**2) * rough)
        terms = np.array([ones, np.log(rough), *waves]), np.array([ones, rough])
        mean = np.array([0, -1.25, 0, 0, 0, 0, 0, 0])
        precision = np.array([0, 0.1, 0.02, 0.02, 0.02, 0.02, 0, 0.1])
        self.model = PowerLaw(spectrum.power + 1e-14, rough**-0.35, *terms, mean, precision)

    def score(self, model: str, values: Iterable[float], start: Split | None = None) -> Candidate:
        checkpoint()
        values = tuple(values)
        transfer = self.spectrum.transfer(kernel_of(model, values)) * self._native
        return Candidate(model, values, self.model.fit(transfer, start, 3 if start else 10))

    @cached_property
    def sharp(self) -> Candidate:
        """No blur beyond the lens's own."""
        return self.score("gaussian", [0.3])

    def fit(self, kernel: Array) -> Split:
        """The fit under any kernel, which is taken to include the lens's own blur."""
        return self.model.fit(self.spectrum.transfer(kernel), None, 10)

    def _scan(self, model: str, sizes: Iterable[float]) -> list[Candidate]:
        found: list[Candidate] = []
        for size in sizes:
            found.append(self.score(model, [size], found[-1].fit if len(found) % 6 else None))
        return found

    def _refine(self, start: Candidate, steps: list[float]) -> Candidate:
        found = [start]

        def deviance(values: Array) -> float:
            if not 0.05 < values[0] < self.side / 2:
                return math.inf
            found.append(self.score(start.model, values.tolist(), start.fit))
            return found[-1].fit.deviance

        simplex = start.values + np.vstack([np.zeros(len(steps)), np.diag(steps)])
        options = {"initial_simplex": simplex, "maxfev": 14 * len(steps)}
        optimize.minimize(deviance, start.values, method="Nelder-Mead", options=options)
        return best_of(found)

    @cached_property
    def gaussian(self) -> Candidate:
        start = best_of(self._scan("gaussian", np.geomspace(0.3, self.side / 16, 14)))
        return self._refine(start, [0.1 * start.values[0]])

    @cached_property
    def disk(self) -> Candidate:
        start = best_of(self._scan("disk", np.geomspace(0.8, self.side / 7, 48)))
        return self._refine(start, [0.03 * start.values[0]])

    @cached_property
    def motion(self) -> Candidate:
        # A streak's zeros lie on evenly spaced lines, which make a dip in the cepstrum.
        fit = self.gaussian.fit
        total = fit.signal + fit.noise
        ripple = np.log(self.model.power / total) * (fit.signal / total) ** 0.25
        dips = self.spectrum.cepstrum(ripple)
        down, across = np.indices(dips.shape) - np.array(dips.shape)[:, None, None] // 2
        length = np.hypot(down, across)
        low = dips == ndimage.minimum_filter(dips, 3)
        low &= (down <= 0) & (length > 2.5) & (length < self.side / 2.2)
        order = np.argsort((dips * length**0.5)[low])[:8]
        angles = np.degrees(np.arctan2(-down, across))
        starts = list(zip(length[low][order], angles[low][order], strict=True))
        # In strong noise there is no dip, and the width of the spectrum is all there is to go by.
        guess = min(4 * max(self.gaussian.spread, 0.8), self.side / 4)
        starts += [(guess * factor, angle) for factor in (1, 1.7) for angle in range(0, 180, 15)]
        found = sorted((self.score("motion", values) for values in starts), key=_deviance)
        return best_of(self._refine(c, [0.7, 40 / c.values[0]]) for c in found[:2])

    def has_ripple(self, streak: Candidate) -> bool:
        """Whether the spectrum has a streak's zeros. Poles and horizons only have its outline."""
        length, angle = streak.values
        detuned = [self.score("motion", (length * factor, angle)) for factor in (0.72, 1.4)]
        ripple = _deviance(best_of(detuned)) - _deviance(streak)
        return ripple > 0.04 * (_deviance(self.gaussian) - _deviance(streak))


def _deviance(candidate: Candidate) -> float:
    return candidate.fit.deviance


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=_deviance)
