"""The blur of a picture, with no optics to go by: the choice among no blur, a model and a shake."""

from typing import Any

import numpy as np

from ..numerics.arrays import Array, Box
from ..numerics.axes import Layout
from ..numerics.interrupt import announce
from ..numerics.notes import Note, info, warning
from ..psf.catalog import MODELS
from .estimate import BlurEstimate, checked_region
from .measure import sample
from .measure.camera import block_means
from .shake import path
from .shake.attempts import Shake, find_shake
from .shake.regions import Region, informative_regions
from .simple_blur import SIDE, BlurFitter, Candidate, best_of, kernel_of

SIMPLE = ("gaussian", "disk", "motion")
#: A blur whose standard deviation is below this along every direction is none.
SHARP = 0.7
# The thresholds below were set on real captures, and on sharp and simulated photos.
#: A model is rejected below the first confidence, and called doubtful below the second.
REJECTED, DOUBTFUL = 0.22, 0.5
#: A free-form kernel has far more freedom than a model. To win, its misfit must be below a share of
#: the model's, and its correlation with the model's kernel below a bound. If it wins by the wider
#: margins, the models need no full search.
Margins = tuple[float, float]
BETTER, FAR_BETTER = (0.95, 0.975), (0.85, 0.94)
#: Sharp photos give paths with a deviation of up to 1.7 pixels, but their edges are crisp.
SHORT_PATH, LONG_PATH = 0.8, 1.8
#: Blurred photos had a crispness of up to 0.37, and nearly all sharp ones more than 0.3.
CRISP, SOFT = 0.4, 0.3
#: If a tiny blur takes the misfit below this share, the picture is not simply sharp.
UNEXPLAINED = 0.76
#: The `strength` for a convincing estimate of a shake, and for any other.
STRENGTH, WARY_STRENGTH = 2.0, 3.0
RETRY = "Try a region with strong edges in all directions, and no clipped lights."
IS_FLAT = info("no-blur", "The image is flat, so it shows no blur.")
IS_SHARP = info("no-blur", "The image looks sharp, so no blur is needed.")
IS_DOUBTFUL = info("blur-doubtful", "The fit is doubtful, so check the result by eye.")
UNCONFIRMED = warning("blur-doubtful", f"no second try confirmed it, so it may be wrong. {RETRY}")
NO_PATH = warning("blur-not-found", f"the image may be shaken, but no path explains it. {RETRY}")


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


def _is_blur(kernel: Array, trusted: bool, region: Region) -> bool:
    """Whether a kernel is more than the softness that a sharp photo has too."""
    spread = path.spread(kernel)
    return spread > LONG_PATH or (trusted and spread > SHORT_PATH and region.crispness < CRISP)


def _looks_sharp(region: Region, misfit: float) -> bool:
    """`misfit` is that of the best model, over that of no blur."""
    crisp = region.crispness > (CRISP if misfit < UNEXPLAINED else SOFT)
    return crisp and not region.is_night


def _beats(shake: Shake, rival: Candidate, fitter: BlurFitter, margins: Margins) -> bool:
    share, likeness = margins
    better = shake.misfit * fitter.sharp.fit.deviance < share * rival.fit.deviance
    return better and path.likeness(shake.kernel, rival.kernel) < likeness


def _beats_its_lookalikes(shake: Shake, fitter: BlurFitter) -> bool:
    rivals = fitter.lookalikes(shake.kernel) if shake.is_convincing else []
    return bool(rivals) and all(_beats(shake, rival, fitter, FAR_BETTER) for rival in rivals)


def _shaken(shake: Shake, trusted: bool, fitter: BlurFitter) -> BlurEstimate:
    confidence = _confidence(fitter, shake.misfit * fitter.sharp.fit.deviance)
    confidence = max(confidence, DOUBTFUL) if trusted else min(confidence, 0.9 * DOUBTFUL)
    size = " × ".join(map(str, shake.kernel.shape))
    found = info("blur-found", f"The blur looks like a shake of {size} pixels.")
    notes = (found,) if trusted else (found, UNCONFIRMED)
    strength = STRENGTH if shake.is_convincing else WARY_STRENGTH
    return BlurEstimate(shake.kernel, "shake", {}, confidence, notes, strength)


def picture_blur(image: Any, model: str, axes: str | None, region: Any) -> BlurEstimate:
    """See `estimate_blur`."""
    picture = _Picture(image, axes, region)
    announce("Measuring the spectrum")
    if not (crops := picture.crops(1)).any():
        return _none(0.0, IS_FLAT)
    fitter = BlurFitter(crops)
    if model in SIMPLE:
        return _simple(picture, fitter, model)[0]
    unblurred = fitter.sharp.fit.deviance
    regions = informative_regions(picture.read, picture.shape, 2)
    shake, trusted = find_shake(regions, lambda kernel: fitter.deviance(kernel) / unblurred)
    usable = shake.is_plausible and _is_blur(shake.kernel, trusted, regions[0])
    if usable and (model == "shake" or _beats_its_lookalikes(shake, fitter)):
        return _shaken(shake, trusted, fitter)
    simple, fit = _simple(picture, fitter, "auto")
    if usable and (simple.model == "none" or _beats(shake, fit, fitter, BETTER)):
        return _shaken(shake, trusted, fitter)
    if simple.model == "none" and _looks_sharp(regions[0], fit.fit.deviance / unblurred):
        return simple
    if simple.model == "none" or model == "shake":
        return _none(0.0, NO_PATH)
    return simple
