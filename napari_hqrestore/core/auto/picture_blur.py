"""The blur of a picture, with no optics to go by: the choice among no blur, a model and a shake."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.arrays import Array, Box, block_means
from ..numerics.axes import Layout
from ..numerics.interrupt import announce
from ..numerics.notes import Note, info, warning
from ..psf.catalog import MODELS
from .estimate import BlurEstimate, checked_region
from .measure import sample
from .shake import path
from .shake.attempts import CONVINCING, Attempts, Shake
from .shake.regions import informative_region
from .simple_blur import SIDE, BlurFitter, Candidate, best_of, kernel_of

SIMPLE = ("gaussian", "disk", "motion")
#: A blur whose standard deviation is below this along every direction is none.
SHARP = 0.7
# The thresholds below were set on real captures, and on sharp and simulated photos.
#: A model is rejected below the first confidence, and called doubtful below the second.
REJECTED, DOUBTFUL = 0.22, 0.5
#: A free-form kernel has far more freedom than a model. To win, it needs the higher chance of
#: success: by this margin, or else with a deviance below this share of the model's.
MARGIN, BETTER = 0.1, 0.95
#: A model and a free-form kernel with more likeness than this agree. They were found by
#: independent methods, so the model then has at least this chance.
ALIKE, AGREED_CHANCE = 0.975, 0.9
#: Every model is its own reverse, and is either thin or round. So the models are not fitted to a
#: kernel that is less like its reverse than this, if its roundness lies between these two.
SYMMETRIC, THIN, ROUND = 0.97, 0.18, 0.75
#: A kernel is used above the first chance of success, and without a warning above the second.
#: Sharp photos with regular patterns give kernels with a chance of up to 0.5.
USABLE, TRUSTED = 0.55, 0.8
#: The confidence in "no blur". Of the benchmark's shots that are called sharp, nearly all are.
SHARP_CHANCE = 0.95
#: The `strength` for an inexact kernel. Scores are level from 2 to 3, and photos ripple less at 3.
STRENGTH = 3.0
RETRY = "Try a region with strong edges in all directions, and no clipped lights."
IS_FLAT = info("no-blur", "The image is flat, so it shows no blur.")
IS_SHARP = info("no-blur", "The image looks sharp, so no blur is needed.")
IS_DOUBTFUL = info("blur-doubtful", "The fit is doubtful, so check the result by eye.")
UNCONFIRMED = warning(
    "blur-doubtful",
    f"this blur may be wrong or incomplete, so look for ripples and ghost edges. {RETRY}",
)
NO_PATH = warning("blur-not-found", f"the image may be blurred, but no kernel explains it. {RETRY}")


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


def _none(confidence: float, note: Note) -> BlurEstimate:
    return BlurEstimate(np.ones((1, 1)), "none", {}, confidence, (note,))


def _confidence(fitter: BlurFitter, deviance: float) -> float:
    """The share of the misfit that a blur explains, beyond what chance leaves."""
    gained = max(fitter.sharp.fit.deviance - deviance, 0)
    return gained / (gained + max(deviance - 0.5 / fitter.spectrum.tiles, 0) / 2 + 0.02)


def _simple(picture: _Picture, fitter: BlurFitter, model: str) -> tuple[BlurEstimate, Candidate]:
    """The best of the models, and its fit at full resolution."""
    announce("Fitting the blur", 0.8)
    bests = []
    for factor in (1, 3, 9):
        fitter = fitter if factor == 1 else BlurFitter(picture.crops(factor))
        found = [getattr(fitter, name) for name in (SIMPLE if model == "auto" else (model,))]
        best = best_of(found)
        if model == "auto" and best.model == "motion" and not fitter.has_ripple(best):
            best = best_of(found[:2])
        bests.append(best)
        # A blur near the end of the range is looked at again, in larger pixels.
        if best.spread < fitter.side / 24 or min(picture.shape) < 3 * factor * SIDE:
            break
    confidence = _confidence(fitter, best.fit.deviance)
    if best.spread * factor < SHARP or confidence < REJECTED:
        return _none(1 - confidence / 2, IS_SHARP), bests[0]
    values = [round(factor * best.values[0], 2), *(round(a % 180, 1) for a in best.values[1:])]
    parameters = dict(zip(MODELS[best.model].parameters, map(float, values), strict=True))
    words = ", ".join(f"{name} {value:g}" for name, value in parameters.items())
    note = info("blur-found", f"The blur looks like {best.model}, {words}.")
    notes = (note, IS_DOUBTFUL) if confidence < DOUBTFUL else (note,)
    kernel = kernel_of(best.model, tuple(parameters.values()))
    return BlurEstimate(kernel, best.model, parameters, confidence, notes), bests[0]


def _shaken(shake: Shake) -> BlurEstimate:
    size = " × ".join(map(str, shake.kernel.shape))
    found = info("blur-found", f"The blur looks like a shake of {size} pixels.")
    return _rated(BlurEstimate(shake.kernel, "shake", {}, 0.0, (found,), STRENGTH), shake.chance)


def _rated(found: BlurEstimate, chance: float) -> BlurEstimate:
    notes = found.notes[:1] if chance > TRUSTED else (found.notes[0], UNCONFIRMED)
    return replace(found, confidence=chance, notes=notes)


def _is_no_model(kernel: Array) -> bool:
    is_lopsided = path.likeness(kernel, np.flip(kernel)) < SYMMETRIC
    return is_lopsided and THIN < path.roundness(kernel) < ROUND


def _beats(shake: Shake, chance: float, rival: Candidate, fitter: BlurFitter) -> bool:
    fits_better = fitter.fit(shake.kernel).deviance < BETTER * rival.fit.deviance
    return shake.chance > chance + (0 if fits_better else MARGIN)


def picture_blur(image: Any, model: str, axes: str | None, region: Any) -> BlurEstimate:
    """See `estimate_blur`."""
    picture = _Picture(image, axes, region)
    announce("Measuring the spectrum")
    if not (crops := picture.crops(1)).any():
        return _none(0.0, IS_FLAT)
    if model in SIMPLE:
        return _simple(picture, BlurFitter(crops), model)[0]
    attempts = Attempts(informative_region(picture.read, picture.shape))
    if attempts.looks_sharp(shake := attempts.best()):
        return _none(SHARP_CHANCE, IS_SHARP)
    is_usable = shake.chance > USABLE and not shake.is_point
    free_form = _shaken(shake) if is_usable else _none(min(shake.chance, USABLE), NO_PATH)
    if model == "shake" or (shake.chance > CONVINCING and _is_no_model(shake.kernel)):
        return free_form
    simple, fit = _simple(picture, fitter := BlurFitter(crops), "auto")
    if simple.model == "none":
        return free_form
    chance = attempts.rated(simple.kernel).chance
    if path.likeness(shake.kernel, simple.kernel) > ALIKE:
        chance = max(chance, AGREED_CHANCE)
    if chance < USABLE or _beats(shake, chance, fit, fitter):
        return free_form
    strength = STRENGTH if simple.confidence < DOUBTFUL else 1.0
    return _rated(replace(simple, strength=strength), chance)
