"""The blur of a picture, with no optics to go by: a model, a shake, or none if neither passes."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.arrays import Array, Box, block_means
from ..numerics.axes import Layout
from ..numerics.interrupt import announce, progress_listener
from ..numerics.notes import Note, info
from ..psf.catalog import MODELS
from .calm import calm_strength
from .estimate import BlurEstimate, checked_region
from .measure import sample
from .measure.findings import Findings
from .shake import path
from .shake.attempts import CONVINCING, Attempts, Shake
from .shake.regions import informative_region
from .simple_blur import SIDE, BlurFitter, best_of, kernel_of

SIMPLE = ("gaussian", "disk", "motion")
#: A blur whose standard deviation is below this along every direction is none.
SHARP = 0.7
# The thresholds below were set on real captures, and on sharp and simulated photos.
#: A model is rejected below the first confidence, and called doubtful below the second.
REJECTED, DOUBTFUL = 0.22, 0.5
#: A model and a free-form kernel with more likeness than this agree, so the simpler one is taken.
#: Paths found under a small Gaussian or defocus reach this, and gain 2 dB less than the model.
ALIKE = 0.96
#: Every model is its own reverse, and is either thin or round. So the models are not fitted to a
#: kernel that is less like its reverse than this, if its roundness lies between these two.
SYMMETRIC, THIN, ROUND = 0.97, 0.18, 0.75
#: A kernel is used above this chance of success. On the shots of training/shake.py, that drops
#: nearly all that would lose 2 dB, and a tenth of what the others would gain.
USABLE = 2 / 3
#: The confidence in "no blur". Of the benchmark's shots that are called sharp, nearly all are.
SHARP_CHANCE = 0.95
#: The `strength` for an inexact kernel. Scores are level from 2 to 3, and photos ripple less at 3.
STRENGTH = 3.0
IS_FLAT = info("no-blur", "The image is flat, so it shows no blur.")
NO_BLUR = info("no-blur", "No blur was found, so only the noise is removed.")
IS_DOUBTFUL = info("blur-doubtful", "The fit is doubtful, so check the result by eye.")
NO_PATH = info(
    "blur-not-found",
    "No blur explains the image clearly, so only the noise is removed. If it is blurred, try a "
    "region with strong edges in all directions, and no clipped lights.",
)
MAY_BE_MICROGRAPH = info(
    "optics-needed",
    "If this is a micrograph, choose its microscope, and give the NA, the wavelength and the pixel "
    "size. Its blur cannot be told from a smooth specimen without them.",
)


class _Picture:
    """The first channel of an image, within a region."""

    def __init__(self, image: Any, axes: str | None, region: Any) -> None:
        layout = Layout(image.shape, axes, min(len(image.shape), 2))
        self._image, self._box = image, checked_region(region, layout.plane_shape)
        self.shape = tuple(part.stop - part.start for part in self._box)
        self._layout, self._indices = layout, list(layout.indices(0))

    def read(self, window: Box, number: int = 0) -> Array:
        """A window of one plane, with its colours first."""
        pairs = zip(window, self._box, strict=True)
        window = tuple(slice(w.start + box.start, w.stop + box.start) for w, box in pairs)
        return self._layout.plane(self._image, self._layout.within(self._indices[number], window))

    def crops(self, factor: int) -> Array:
        """Grey crops, binned by a factor."""

        def grey(number: int, window: Box) -> Array:
            return self.read(window, number).mean(0, float)[None]

        crops = sample.crops(grey, len(self._indices), self.shape, (80 * factor,) * 2)
        crops = block_means(sample.filled(sample.busiest(crops, 12)), factor)
        return (crops - crops.mean()) / (np.ptp(crops) or 1)

    def findings(self) -> Findings:
        """The statistics of a sample. If its colours are all equal, it has one."""
        crops = sample.crops(
            lambda n, box: self.read(box, n), len(self._indices), self.shape, (1, 1)
        )
        is_grey = not np.nanmax(np.ptp(crops, axis=1), initial=0)
        return Findings(crops[:, :1] if is_grey else crops, path.point())


def _none(confidence: float, *notes: Note) -> BlurEstimate:
    return BlurEstimate(path.point(), "none", {}, confidence, notes)


def _confidence(fitter: BlurFitter, deviance: float) -> float:
    """The share of the misfit that a blur explains, beyond what chance leaves."""
    gained = max(fitter.sharp.fit.deviance - deviance, 0)
    return gained / (gained + max(deviance - 0.5 / fitter.spectrum.tiles, 0) / 2 + 0.02)


def _simple(picture: _Picture, model: str) -> BlurEstimate:
    """The best of the models."""
    announce("Fitting the blur", 0.8)
    for factor in (1, 3, 9):
        fitter = BlurFitter(picture.crops(factor))
        found = [getattr(fitter, name) for name in (SIMPLE if model == "auto" else (model,))]
        best = best_of(found)
        if model == "auto" and best.model == "motion" and not fitter.has_ripple(best):
            best = best_of(found[:2])
        # A blur near the end of the range is looked at again, in larger pixels.
        if best.spread < fitter.side / 24 or min(picture.shape) < 3 * factor * SIDE:
            break
    confidence = _confidence(fitter, best.fit.deviance)
    if best.spread * factor < SHARP or confidence < REJECTED:
        return _none(1 - confidence / 2, NO_BLUR)
    values = [round(factor * best.values[0], 2), *(round(a % 180, 1) for a in best.values[1:])]
    parameters = dict(zip(MODELS[best.model].parameters, map(float, values), strict=True))
    words = ", ".join(f"{name} {value:g}" for name, value in parameters.items())
    note = info("blur-found", f"The blur looks like {best.model}, {words}.")
    notes = (note, IS_DOUBTFUL) if confidence < DOUBTFUL else (note,)
    kernel = kernel_of(best.model, tuple(parameters.values()))
    return BlurEstimate(kernel, best.model, parameters, confidence, notes)


def _is_no_model(kernel: Array) -> bool:
    is_lopsided = path.likeness(kernel, np.flip(kernel)) < SYMMETRIC
    return is_lopsided and THIN < path.roundness(kernel) < ROUND


def _likeliest(picture: _Picture, attempts: Attempts, shake: Shake, model: str) -> BlurEstimate:
    """The free-form kernel or the best of the models, with its chance of success."""
    size = " × ".join(map(str, shake.kernel.shape))
    found = info("blur-found", f"The blur looks like a shake of {size} pixels.")
    chance = 0.0 if shake.is_point else shake.chance
    free_form = BlurEstimate(shake.kernel, "shake", {}, chance, (found,), STRENGTH)
    if model == "shake" or (chance > CONVINCING and _is_no_model(shake.kernel)):
        return free_form
    if (simple := _simple(picture, "auto")).model == "none":
        return free_form
    own = attempts.rated(simple.kernel).chance
    if own < chance and path.likeness(shake.kernel, simple.kernel) < ALIKE:
        return free_form
    strength = STRENGTH if simple.confidence < DOUBTFUL else 1.0
    return replace(simple, confidence=max(own, chance), notes=simple.notes[:1], strength=strength)


def picture_blur(image: Any, model: str, axes: str | None, region: Any) -> BlurEstimate:
    """See `estimate_blur`."""
    picture = _Picture(image, axes, region)
    announce("Measuring the spectrum")
    if not picture.crops(1).any():
        return _none(0.0, IS_FLAT)
    if model in SIMPLE:
        return _simple(picture, model)
    colours = informative_region(picture.read, picture.shape)
    found, attempts = picture.findings(), Attempts(colours)
    # No pixels prove that a picture is no micrograph, but nearly all of those are grey or dark.
    asks = [] if found.is_colour and not found.is_dark_field else [MAY_BE_MICROGRAPH]
    is_fluorescence = found.is_dark_field and not (found.is_colour or attempts.region.is_night)
    if model == "auto" and is_fluorescence:
        return _none(SHARP_CHANCE, NO_BLUR, *asks)
    if attempts.finds_nothing(shake := attempts.best()):
        return _none(SHARP_CHANCE, NO_BLUR, *asks)
    best = _likeliest(picture, attempts, shake, model)
    is_kept = best.confidence > USABLE
    # Things have sharp outlines, but a specimen that glows may be as smooth as any blur.
    if is_kept and (found.shot_noise or found.is_dark_field or attempts.region.is_dark):
        is_kept = best.model != "gaussian" and attempts.is_more_than_smoothness(best.kernel)
    if not is_kept:
        return _none(min(best.confidence, USABLE), NO_PATH, *asks)
    with progress_listener(lambda *_: None):  # The trial's phases are not those of the run.
        return replace(best, strength=calm_strength(found, colours, best.kernel, best.strength))
