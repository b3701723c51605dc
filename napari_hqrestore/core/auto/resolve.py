"""Turns each "auto" into a value, once. Each choice is a short function of the facts."""

from dataclasses import replace

import numpy as np

from ..acquisition.hot_pixels import can_tell, without_outliers
from ..acquisition.srgb import to_light, trust
from ..criterion.penalty import LEARNED, LEARNED_POTENTIAL
from ..numerics.interrupt import announce
from ..settings.conflicts import (
    BLOCK_PRECONDITIONERS,
    check_learned,
    check_method,
    check_noise,
    check_scale,
)
from ..settings.declaration import CONSTRAINED, DEFAULTS, Settings, as_recorded, fill
from .light import gaussian_background, with_camera
from .measure import camera
from .measure.facts import Facts
from .measure.levels import quantiles
from .measure.noise import noise_level
from .measure.sample import filled
from .weights.choice import choose_weight
from .weights.learned import learned_levels

#: δ, as a share of the range of the specimen's bulk. Results change little from 0.003 to 0.03.
DELTA = 0.01
#: In an image of light, δ starts from the range up to this quantile, and grows with the light by
#: GROWTH. On the benchmark's specimens, 0.5 gained 1 dB on solid ones and lost 1.5 on filaments.
LIT, GROWTH = 0.99, 3.0
#: The tolerance of a small picture. It settles even the last pixels of sharp edges.
FINE_TOLERANCE = 5e-4
#: That of a small stack. On the benchmark's, a run ten times longer gains about 0.1 dB.
STACK_TOLERANCE = 3e-3
#: A stack of no more samples than this takes a moment, and gets the first.
TINY = 2**16
#: That of the learned penalty. Against the first, it lost 0.01 dB in the mean of ten photos.
LEARNED_TOLERANCE = 5e-3
#: That of a plane of over LARGE samples, where each iteration is felt. Against the two above, it
#: lost 0.01 dB in the mean of 33 photos, 0.1 at worst, and nothing on two stacks of filaments.
LARGE_TOLERANCE, LARGE = 1.5e-2, 2**21
#: With a cost of hue, the first moves under a Gaussian blur are so short that a run would end on
#: them, 0.2 dB short.
LARGE_HUE_TOLERANCE = 7e-3
#: The most that the tolerance is tightened by. Bright points, too, settle in their own time.
LEAST_SHARE = 0.25
#: The penalty takes about half a photon for each sample that the data determine. From this many
#: photons a sample up, that is under 2% of the light.
FEW_PHOTONS = 1.0
FLUX = "There are so few photons that the result was scaled to the data's total light (keep_flux)."
#: `hue` is this factor on how much more detail the brightness has, up to a bound. Both were set on
#: ten photos, eight of them among those that training keeps aside.
HUE_FACTOR, MOST_HUE = 1.15, 5.0
#: Up to this ratio the colours are as good as unrelated, as in an overlay of fluorescence channels.
SEPARATE_DYES = 1.3
SIGNED = "These data go well below zero, so the result was allowed to as well."


def _saturation(settings: Settings, facts: Facts) -> Settings:
    # With no blur, nothing of a clipped value is to be found in its neighbours.
    blurred = facts.kernel is not None and facts.is_blurred
    unseen = facts.full_scale if facts.sampled else None
    return fill(
        settings, saturation=lambda: (camera.ceiling(facts.crops) or unseen) if blurred else None
    )


def _may_be_light(settings: Settings, facts: Facts) -> bool:
    """Whether the values can be amounts of light. A colour picture has been through a curve."""
    if settings.robust or settings.linear_light or facts.kernel is None:
        return False
    return not (facts.is_colour or facts.has_lobes)


def _counts_photons(settings: Settings, facts: Facts) -> bool:
    if not _may_be_light(settings, facts):
        return False
    return settings.gain != "auto" or (facts.is_photon_limited and not facts.is_signed)


def _shines(settings: Settings, facts: Facts) -> bool:
    """Whether this is a stack or a dark field, whose solver may be one that keeps it positive."""
    if settings.algorithm not in ("auto", *CONSTRAINED):
        return False
    if settings.preconditioner not in ("auto", "none") or not _may_be_light(settings, facts):
        return False
    untuned = settings.noise == settings.weight == "auto"
    return facts.is_blurred and (facts.is_stack or (untuned and facts.is_dark_field))


def _shared(channels: list[Settings], facts: list[Facts]) -> tuple[list[Settings], list[str]]:
    """Choose what all the channels have in common: the noise model and the constraint."""
    first, notes = channels[0], []
    if first.penalty == LEARNED:
        check_learned(first, facts[0].kernel)
        first = fill(first, noise="gaussian", nonnegative=False)
    first = fill(
        first, noise=lambda: "poisson" if any(map(_counts_photons, channels, facts)) else "gaussian"
    )
    poisson = first.noise == "poisson"
    if first.nonnegative == "auto" and not poisson and all(map(_shines, channels, facts)):
        signed = any(each.is_signed for each in facts)
        first = fill(first, nonnegative=not signed)
        notes += [SIGNED] * signed
    # A colour camera has mended its hot pixels, so lone bright ones are the scene's.
    hot = poisson or (first.weight == "auto" and not facts[0].is_colour)
    hot = hot and all(each.kernel is not None and can_tell(each.kernel) for each in facts)
    first = fill(first, nonnegative=poisson, hot_pixels=hot, shared_margin=facts[0].is_stack)
    names = ("noise", "nonnegative", "hot_pixels", "shared_margin")
    common = {name: getattr(first, name) for name in names}
    return [replace(each, **common) for each in channels], notes


def _white(facts: Facts) -> float:
    top = float(np.nanmax(facts.crops, initial=0))
    return facts.full_scale or next((w for w in (1, 255, 65535) if top < 1.5 * w), top)


def _as_solved(settings: Settings, facts: Facts) -> tuple[Facts, float]:
    """The facts of the data in the form that the data term heeds, and its mean weight."""
    if settings.robust:
        noise = noise_level(facts.crops)
        facts = facts.about(np.array([without_outliers(c, noise) for c in filled(facts.crops)]))
    if not settings.linear_light:
        return facts, 1.0
    light = to_light(facts.crops, settings.white)
    return facts.about(light), float(trust(filled(light), settings.white).mean())


def _noise(settings: Settings, facts: Facts, asked: Settings) -> Settings:
    if settings.noise == "poisson":
        return with_camera(settings, facts)
    # Whoever sets the constraint by hand means zero, unless they say otherwise.
    found = settings.nonnegative and asked.nonnegative == "auto"
    settings = fill(settings, background=lambda: gaussian_background(facts) if found else 0.0)
    return fill(settings, gain=1.0, offset=0.0, read_noise=lambda: facts.noise)


def _hue(facts: Facts) -> float:
    if not facts.is_colour:
        return 1.0
    ratio = facts.brightness_over_hue
    return round(min(HUE_FACTOR * ratio, MOST_HUE), 2) if ratio > SEPARATE_DYES else 1.0


def _penalty(settings: Settings, facts: Facts, asked: Settings) -> Settings:
    # A weight that was given for Gaussian noise keeps the penalty that it was chosen for.
    untuned = asked.weight == asked.nonnegative == "auto"
    # A flat picture that fills its frame is like a photo, whatever its noise.
    like_photo = untuned and not facts.is_stack and not facts.bulk.is_dark_field
    if (settings.noise == "poisson" or (settings.nonnegative and untuned)) and not like_photo:
        growth = GROWTH if settings.delta == "auto" else 0.0
        settings = fill(settings, penalty="hessian", delta_growth=growth)
    settings = fill(settings, penalty="mixed", delta_growth=0.0)
    settings = fill(settings, hue=lambda: _hue(facts) if asked.weight == "auto" else 1.0)

    def span() -> float:
        lit = quantiles(facts.bulk.crops, LIT)[0] - settings.background
        return lit if settings.delta_growth and lit > 0 else facts.bulk.span

    return fill(settings, delta=lambda: DELTA * span() / facts.gain)


def _tolerance(settings: Settings, facts: Facts) -> float:
    if settings.algorithm in ("quasi-newton", "memory-gradient") and facts.size > LARGE:
        usual = LARGE_TOLERANCE if settings.hue == 1 else LARGE_HUE_TOLERANCE
    elif settings.algorithm == "quasi-newton" and facts.is_stack and facts.size > TINY:
        usual = STACK_TOLERANCE
    elif settings.algorithm == "memory-gradient" and settings.penalty == LEARNED:
        usual = LEARNED_TOLERANCE
    else:
        usual = FINE_TOLERANCE
    if settings.algorithm != "quasi-newton" and facts.bulk is facts:
        return usual
    # The tolerance is a share of the data's contrast, which noise and bright points inflate.
    return usual * max(facts.bulk_share, LEAST_SHARE)


def _method(settings: Settings, facts: Facts) -> Settings:
    settings = fill(
        settings, algorithm="quasi-newton" if settings.nonnegative else "memory-gradient"
    )
    own = BLOCK_PRECONDITIONERS | dict.fromkeys(CONSTRAINED, "none")
    settings = fill(
        settings,
        preconditioner=lambda: own.get(settings.algorithm) or facts.operator.preconditioner,
        tolerance=lambda: _tolerance(settings, facts),
        # The additive form needs a < δ strictly.
        gy_scale=(0.9 if settings.algorithm == "newton-additive" else 1.0) * settings.delta,
    )
    check_method(settings)
    return settings


def _learned(settings: Settings, facts: Facts, asked: Settings) -> tuple[Settings, list[str]]:
    """Put the learned penalty's potential, weight and δ in the place of the usual ones."""
    usual = _method(replace(settings, penalty="mixed", potential=DEFAULTS.potential), facts)
    settings = replace(settings, potential=LEARNED_POTENTIAL, delta=asked.delta)
    if "auto" not in (settings.weight, settings.delta):
        return settings, []
    weight, delta, notes = learned_levels(facts, usual)
    return fill(settings, weight=weight, delta=delta), notes * (asked.weight == "auto")


def _channel(settings: Settings, facts: Facts, asked: Settings) -> tuple[Settings, list[str]]:
    check_noise(settings)
    settings = fill(settings, white=lambda: _white(facts) if settings.linear_light else 1.0)
    facts, share = _as_solved(settings, facts)
    settings = _penalty(_noise(settings, facts, asked), facts, asked)
    settings, notes = (
        _learned(settings, facts, asked) if settings.penalty == LEARNED else (settings, [])
    )
    settings = _method(settings, facts)
    weight = settings.weight
    if weight == "auto":
        weight, notes = choose_weight(facts, settings)
    weight *= share if asked.weight == "auto" else 1
    settings = replace(settings, weight=weight * settings.strength, strength=1.0)
    check_scale(settings)
    return settings, notes


def _is_faint(settings: Settings, facts: Facts) -> bool:
    if settings.noise != "poisson" or settings.keep_flux != "auto":
        return False
    return bool(facts.mean - settings.offset < FEW_PHOTONS * settings.gain)


def resolve(asked: list[Settings], facts: list[Facts]) -> tuple[list[Settings], list[str]]:
    """Settle the settings of each channel, and say what the user should know of the choices."""
    announce("Measuring the noise")
    channels = list(map(_saturation, map(as_recorded, asked), facts))
    facts = [f.without_clipped(s.saturation) for f, s in zip(facts, channels, strict=True)]
    channels, notes = _shared(channels, facts)
    found = list(map(_channel, channels, facts, asked))
    notes += dict.fromkeys(note for _, own in found for note in own)
    channels = [settings for settings, _ in found]
    faint = asked[0].weight == "auto" and any(map(_is_faint, channels, facts))
    return [as_recorded(fill(each, keep_flux=faint)) for each in channels], notes + [FLUX] * faint
