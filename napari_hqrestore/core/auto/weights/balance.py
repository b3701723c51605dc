"""The weight for Gaussian noise, from the image's spectrum.

The weight λ is chosen so that λ·⟨x, ∇R(x)⟩ is about twice the noise's variance for each effective
degree of freedom (MacKay 1992). A Wiener filter, fitted to the spectrum, stands in for the solver
on both sides of that balance, so no restoration is run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from ...numerics.arrays import Array
from ...numerics.parallel import dot
from ...operators.convolution import FreeBlur
from ...operators.wiener import Wiener
from ...settings.model import Model
from ..measure.findings import Findings
from ..measure.noise import FLOOR, intensity_range
from ..measure.sample import busiest, filled
from ..measure.spectrum import PowerLaw, Spectrum, Split, roughness

#: The weight is FACTOR·share**POWER times MacKay's, where share is the effective degrees of freedom
#: per sample. Noise that falls toward fine detail adds weight at COLOUR_RATE, up to a slope of
#: STEEPEST. `training/weights.py` fits all four.
FACTOR, POWER, COLOUR_RATE, STEEPEST = 6.09, 0.45, 10.2, 0.146
#: The most noise that the spectrum may show, in multiples of that in the finest detail. Real shaken
#: captures need this much, and more would hide an overstated blur. Filled gaps leave false detail
#: in the spectrum, so they allow less, unless they are clipped lights, whose fill joins their rims.
MOST_NOISE, MOST_NOISE_WITH_GAPS = 6, 1.5
#: The prior's precision for how fast the scene fades toward fine detail. The firm one keeps
#: coloured noise from passing for a smooth scene. But it credits a smooth scene with hidden detail,
#: which would cost it 2 dB, so the floor on the weight comes from the loose one.
FIRM_FADING, LOOSE_FADING = 1e-2, 1e-4
#: The measured noise overrules a fit that finds less than this share of it, if it is this even.
#: Filtered micrographs had an unevenness of up to 1.3, and real shaken captures of 2.1 and more.
MISSED, EVEN = 0.5, 1.5


def _power_law(spectrum: Spectrum, model: Model, noise: float | None, fading: float) -> PowerLaw:
    """A power law that may fade, in noise that may be coloured unless its variance is given."""
    rough = roughness(spectrum.frequencies, model.prior.spacing)
    ones, ndim = np.ones_like(rough), len(spectrum.grid)
    mean = [0, -ndim / 2 - 0.3, 0, math.log(noise or 1), 0]
    precision = [0, 0.05, fading, *((1e3, 1e3) if noise else (0, 0.003))]
    # High frequencies have many bins, so each counts for less.
    weights = rough ** (-ndim / 4)
    terms = np.array([ones, np.log(rough), rough]), np.array([ones, rough])
    return PowerLaw(spectrum.power + 1e-14, weights, *terms, np.array(mean), np.array(precision))


def _at_crossover(fit: Split) -> float:
    """The noise that matters, which is that where it is as strong as the scene."""
    crossover = fit.signal * fit.noise / (fit.signal + fit.noise) ** 2
    return max(float(np.average(fit.noise, weights=crossover + 1e-30)), (FLOOR / 3) ** 2)


def _inside(x: Array, blur: FreeBlur) -> Array:
    """The part of a scene that is away from the image's border."""
    cuts = [min(k // 2, n // 4) for k, n in zip(blur.kernel.shape, blur.output_shape, strict=True)]
    inside = (slice(w.start + cut, w.stop - cut) for w, cut in zip(blur.window, cuts, strict=True))
    return np.ascontiguousarray(x[(slice(None), *inside)])


def _linear_weight(transfer: Array, fit: Split, stiffness: Array) -> float:
    """The weight of least expected error, if the penalty were quadratic with this spectrum."""

    def error(log_weight: float) -> float:
        held = math.exp(log_weight) * stiffness
        parts = fit.signal / transfer * held**2 + fit.noise * transfer
        return float(np.sum(parts / (transfer + held) ** 2))

    return math.exp(optimize.minimize_scalar(error, bounds=(-25, 5), options={"xatol": 0.02}).x)


def _without_rims(crops: Array) -> Array:
    """Widen sparse gaps. The rim of a clipped light would pass for a very sharp scene."""
    gaps = np.isnan(crops)
    if not gaps.any():
        return crops
    wide = ndimage.maximum_filter(gaps, 9, axes=tuple(range(2, crops.ndim))[-2:])
    return np.where(wide, np.nan, crops) if wide.mean() < 0.2 else crops


@dataclass(frozen=True)
class Balance:
    """A weight, and what the spectrum says of the noise."""

    weight: float
    #: The deviation of the white noise that would do as much harm as the image's.
    noise: float
    #: From 0 for white noise to 1 for noise that falls steeply toward fine detail.
    colour: float


def balance(found: Findings, kernel: Array, crops: Array, model: Model) -> Balance | None:
    """The balance, or None if the image is too small or too flat to have a spectrum."""
    grain, is_only_clipped = found.noise, found.bulk.is_only_clipped
    span = intensity_range(crops)
    crops = busiest(crops, 8)
    limit = MOST_NOISE_WITH_GAPS if np.isnan(crops).any() and not is_only_clipped else MOST_NOISE
    most = (max(limit * grain.finest, grain.level) / span) ** 2
    crops = filled(_without_rims(crops))
    crops = ((crops - crops.mean()) / span).astype(np.float32)
    least_side = 96 if kernel.ndim < 3 else 48
    spectrum = Spectrum(crops, tuple(max(4 * k, least_side) for k in kernel.shape))
    if spectrum.power.size < 50 or not crops.std() > 1e-6:
        return None
    # With no blur, nothing in the spectrum tells noise from fine texture.
    known = max(model.data.read_noise / span, FLOOR) ** 2 if kernel.size == 1 else None
    transfer = spectrum.transfer(kernel)
    fit = _power_law(spectrum, model, known, FIRM_FADING).fit(transfer, steps=20)
    measured = (grain.level / span) ** 2
    is_sure = not found.is_colour and grain.spectrum is not None and grain.unevenness < EVEN
    if is_sure and not known and _at_crossover(fit) < MISSED * measured:
        # The fit has taken filtered noise for a blurred scene. So the noise is filled up to white.
        known = measured
        spectrum.power += known * (1 - grain.power(spectrum.frequencies)).clip(0)
        fit = _power_law(spectrum, model, known, FIRM_FADING).fit(transfer, steps=20)
    level, slope, fading, _, colour = fit.terms
    noise = min(_at_crossover(fit), most)
    blur = FreeBlur(kernel, crops.shape[2:], np.float32)
    rough = roughness(blur.transform.frequencies(), model.prior.spacing) + 1e-9
    ratio = noise * np.exp(np.clip(-level - slope * np.log(rough) - fading * rough, -40, 40))
    wiener = Wiener(blur, ratio)
    share = max(1 - float(np.mean(ratio * wiener.gain)), 1e-6)
    prior = replace(model.prior, delta_growth=0.0)
    # For each crop, ⟨x, ∇R⟩ per sample and the mean half-quadratic weight of each term.
    products, levels = [], []
    for crop in crops:
        x = _inside(wiener.estimate(crop), blur)
        gradient = np.zeros_like(x)
        weights = prior.build(1.0, x.shape[1:], 1, span).linearise(x, gradient)[1]
        levels.append(weights.reshape(len(weights), -1).mean(axis=1))
        products.append(dot(x, gradient) / x.size)
    penalty = prior.build(1.0, spectrum.grid, 1, span)
    stiffness = penalty.spectrum(np.mean(levels, 0) / 2, list(spectrum.frequencies))
    faded = _power_law(spectrum, model, known, LOOSE_FADING).fit(transfer, fit)
    linear = _linear_weight(transfer, faded, stiffness)
    # Coloured noise is the mark of a camera's processing, behind which no kernel is exact.
    fall = min(max(-colour, 0), STEEPEST)
    noise = min(noise * math.exp(COLOUR_RATE * share**0.5 * fall), most)
    weight = FACTOR * share ** (1 + POWER) * noise / max(float(np.mean(products)), 1e-12)
    # Edges make the balance the larger, except in a scene with no fine detail at all.
    return Balance(span * max(weight, linear), span * noise**0.5, fall / STEEPEST)
