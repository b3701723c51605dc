"""The blur of an image, from the image alone.

Scenes have spectra near a power law. Each candidate blur is scored by how well that law, seen
through it and in noise, explains the image's spectrum (Whittle 1953).
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, optimize

from ..numerics.arrays import Array, Box, lazy_array
from ..numerics.axes import Layout
from ..numerics.interrupt import checkpoint
from ..psf.catalog import MODELS, Blur
from ..settings.spec import Spec
from .measure import sample
from .measure.camera import block_means
from .measure.spectrum import Model, Spectrum, Split, roughness

MODEL = Spec("", choices=("auto", "gaussian", "disk", "motion"))
SIDE = 160
#: In pixels, the Gaussian that the lens and the sensor give even a sharp picture.
NATIVE = 0.5
#: A blur whose standard deviation is below this along every direction is none.
SHARP = 0.7


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    """What `estimate_blur` found.

    Attributes
    ----------
    kernel : ndarray
        For `restore`. If the image looks sharp, it is a single 1.
    model : str
        "gaussian", "disk" or "motion", which name functions of `psf`; or "none".
    parameters : dict
        That function's arguments.
    confidence : float
        From 0 to 1. Below 0.5, the fit is doubtful.
    message : str
        The same in words.
    """

    kernel: Array = field(repr=False)
    model: str
    parameters: dict[str, float]
    confidence: float
    message: str


@dataclass(frozen=True)
class _Candidate:
    model: str
    values: tuple[float, ...]
    fit: Split

    @property
    def spread(self) -> float:
        """The largest standard deviation along any direction."""
        return self.values[0] / {"gaussian": 1, "disk": 2, "motion": 12**0.5}[self.model]


class _Search:
    def __init__(self, crops: Array) -> None:
        side = min(SIDE, max(2 * min(crops.shape[2:]) // 3, 32))
        self.spectrum = spectrum = Spectrum(crops, (side, side))
        self.side = min(spectrum.grid)
        rough, angle = roughness(spectrum.frequencies), np.arctan2(*spectrum.frequencies)
        waves = [wave(n * angle) for n in (2, 4) for wave in (np.cos, np.sin)]
        ones = np.ones_like(rough)
        self._native = np.exp(-(NATIVE**2) * rough)
        self.model = Model(
            spectrum.power + 1e-14,
            rough**-0.35,
            np.array([ones, np.log(rough), *waves]),
            np.array([ones, rough]),
            np.array([0, -1.25, 0, 0, 0, 0, 0, 0]),
            np.array([0, 0.1, 0.02, 0.02, 0.02, 0.02, 0, 0.1]),
        )

    def score(self, model: str, values: Iterable[float], start: Split | None = None) -> _Candidate:
        checkpoint()
        values = tuple(values)
        kernel = Blur(model, dict(zip(MODELS[model].parameters, values, strict=True))).build()[0]
        transfer = self.spectrum.transfer(kernel) * self._native
        return _Candidate(model, values, self.model.fit(transfer, start, 3 if start else 10))

    def _scan(self, model: str, sizes: Iterable[float]) -> list[_Candidate]:
        found: list[_Candidate] = []
        for size in sizes:
            found.append(self.score(model, [size], found[-1].fit if len(found) % 6 else None))
        return found

    def _refine(self, start: _Candidate, steps: list[float]) -> _Candidate:
        found = [start]

        def deviance(values: Array) -> float:
            if not 0.05 < values[0] < self.side / 2:
                return math.inf
            found.append(self.score(start.model, values.tolist(), start.fit))
            return found[-1].fit.deviance

        simplex = start.values + np.vstack([np.zeros(len(steps)), np.diag(steps)])
        options = {"initial_simplex": simplex, "maxfev": 14 * len(steps)}
        optimize.minimize(deviance, start.values, method="Nelder-Mead", options=options)
        return _best(found)

    @cached_property
    def gaussian(self) -> _Candidate:
        start = _best(self._scan("gaussian", np.geomspace(0.3, self.side / 16, 14)))
        return self._refine(start, [0.1 * start.values[0]])

    @cached_property
    def disk(self) -> _Candidate:
        start = _best(self._scan("disk", np.geomspace(0.8, self.side / 7, 48)))
        return self._refine(start, [0.03 * start.values[0]])

    @cached_property
    def motion(self) -> _Candidate:
        # A streak's zeros lie on evenly spaced lines, which make a dip in the cepstrum.
        fit = self.gaussian.fit
        total = fit.signal + fit.noise
        dips = self.spectrum.cepstrum(
            np.log(self.model.power / total) * (fit.signal / total) ** 0.25
        )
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
        return _best(self._refine(c, [0.7, 40 / c.values[0]]) for c in found[:2])

    def has_ripple(self, streak: _Candidate) -> bool:
        """Whether the spectrum has a streak's zeros. Poles and horizons only have its outline."""
        length, angle = streak.values
        detuned = [self.score("motion", (length * factor, angle)) for factor in (0.72, 1.4)]
        ripple = _deviance(_best(detuned)) - _deviance(streak)
        return ripple > 0.04 * (_deviance(self.gaussian) - _deviance(streak))


def _deviance(candidate: _Candidate) -> float:
    return candidate.fit.deviance


def _best(candidates: Iterable[_Candidate]) -> _Candidate:
    return min(candidates, key=_deviance)


def _reader(image: Any, axes: str | None) -> tuple[Callable[[int], Array], int]:
    """A function that gives grey crops, binned by a factor; and the image's shorter side."""
    image = lazy_array(image, "image")
    if len(image.shape) < 2 or min((layout := Layout(image.shape, axes, 2)).plane_shape) < 32:
        raise ValueError(
            f"An image of shape {image.shape} is too small to show its blur. "
            "Give one of at least 32 × 32 pixels."
        )
    indices = list(layout.indices(0))

    def grey(number: int, window: Box) -> Array:
        return layout.plane(image, layout.within(indices[number], window)).mean(0, float)[None]

    def read(factor: int) -> Array:
        crops = sample.crops(grey, len(indices), layout.plane_shape, (80 * factor,) * 2)
        crops = block_means(sample.filled(sample.busiest(crops, 12)), factor)
        return (crops - crops.mean()) / (np.ptp(crops) or 1)

    return read, min(layout.plane_shape)


def _none(confidence: float, message: str) -> BlurEstimate:
    return BlurEstimate(np.ones((1, 1)), "none", {}, confidence, message)


def estimate_blur(
    image: ArrayLike, model: str = "auto", *, axes: str | None = None
) -> BlurEstimate:
    """Fit a Gaussian width, a defocus radius, or a motion length and angle.

    Parameters
    ----------
    image : array_like
        A picture, or a stack of them, with the same blur all over.
    model : {"auto", "gaussian", "disk", "motion"}
        "auto" chooses among the three.
    axes : str, optional
        As in `Settings`. Of several channels, the first is used.

    Returns
    -------
    BlurEstimate
        With `kernel`, `model`, `parameters`, `confidence` and `message`.
    """
    names = MODEL.choices[1:] if MODEL.check("model", model) == "auto" else (model,)
    read, shorter = _reader(image, axes)
    for factor in (1, 3, 9):
        if not (crops := read(factor)).any():
            return _none(0.0, "The image is flat, so it shows no blur.")
        search = _Search(crops)
        found = [getattr(search, name) for name in names]
        best = _best(found)
        if model == "auto" and best.model == "motion" and not search.has_ripple(best):
            best = _best(found[:2])
        # A blur near the end of the range is looked at again, in larger pixels.
        if best.spread < search.side / 24 or shorter < 3 * factor * SIDE:
            break
    sharp = search.score("gaussian", [0.3])
    # The share of the misfit that the blur explains, beyond what chance leaves.
    chance = 0.5 / search.spectrum.tiles
    gained = max(_deviance(sharp) - _deviance(best), 0)
    confidence = gained / (gained + max(_deviance(best) - chance, 0) / 2 + 0.02)
    if best.spread * factor < SHARP or confidence < 0.22:
        return _none(1 - confidence / 2, "The image looks sharp, so no blur is needed.")
    values = [round(factor * best.values[0], 2), *(round(a % 180, 1) for a in best.values[1:])]
    parameters = dict(zip(MODELS[best.model].parameters, map(float, values), strict=True))
    words = ", ".join(f"{name} {value:g}" for name, value in parameters.items())
    message = f"The blur looks like {best.model}, {words}."
    if confidence < 0.5:
        message += " The fit is doubtful, so check the result by eye."
    kernel = Blur(best.model, parameters).build()[0]
    return BlurEstimate(kernel, best.model, parameters, confidence, message)
