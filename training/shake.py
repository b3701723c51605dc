"""Fits the coefficients of core/auto/shake/rating.py: python training/shake.py DATA

Kernels are found for shots that are not held out, among them many with no blur to remove. Each shot
is restored with those and with none, in grey, which is quicker and ranks them alike.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1")  # the shots run side by side

import argparse
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage, optimize, special

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

import everyday
from common import Array, capture
from handheld import Shot, defocused, hand_path, koehler, levin, sharp, simulated
from specimens import log_uniform

from napari_hqrestore import estimate_blur, psf, restore
from napari_hqrestore.core.auto.shake import path, rating
from napari_hqrestore.core.auto.shake.attempts import STARTS, Attempts
from napari_hqrestore.core.auto.shake.regions import Region

#: Scores change little with more of either.
OPTIONS = {"strength": 2, "max_iterations": 25}
#: In dB, about the margin over which a label goes from failure to success.
SOFTNESS = 0.3
#: Searches seldom end on a reversed kernel, so that is added, with this weight.
RARE = 0.5
#: A kernel counts by the dB that it gains or loses, within these bounds.
STAKES = (0.3, 4)
#: The precision of the prior on the coefficients of standardised measures.
RIDGE = 1.0


def plain(data: Path) -> Iterator[Shot]:
    """Grey, under each kind of blur in white noise, as in a paper's experiments."""
    for seed, (shot, _) in enumerate(product(sharp(data), range(2))):
        rng, size = (
            np.random.default_rng(seed),
            log_uniform(np.random.default_rng([seed, 1]), 4, 16),
        )
        streak, shake = psf.motion(2 * size, rng.uniform(0, 180)), hand_path(size, rng)
        kernel = (psf.gaussian(size / 4), streak, psf.disk(size / 2), streak, shake)[seed % 5]
        pair = capture(shot.image[:320, :320].mean(axis=2), kernel, log_uniform(rng, 0.5, 8), seed)
        yield Shot("plain", shot.name, shot.is_held_out, *pair, kernel)


def unshaken(data: Path) -> Iterator[Shot]:
    """Parts of real photos from a tripod, and of enlarged ones, whose lines can pass for trails."""
    rng = np.random.default_rng(0)

    def part(name: str, is_held_out: bool, *pair: Array) -> Shot:
        sides, turn = rng.integers(220, np.minimum(pair[0].shape[:2], 512) + 1), rng.integers(4)
        top, left = rng.integers(pair[0].shape[:2] - sides + 1)
        image, truth = (np.rot90(each[top:, left:][: sides[0], : sides[1]], turn) for each in pair)
        return Shot("unshaken", name, is_held_out, image, truth, path.point())

    for picture in everyday.tripod_photos(data):
        mean = iio.imread(data / "pairs" / "camera-noise" / f"{picture.name}_mean.jpg")
        # The scenes that have misled the search give most of the false kernels.
        for _ in range(8 if any(scene in picture.name for scene in everyday.SEEN) else 2):
            yield part(picture.name, picture.is_held_out, picture.image, mean)
    for shot in sharp(data):
        truth = ndimage.zoom(shot.image.mean(axis=2), rng.uniform(1, 2)).clip(0, 255)
        grain = ndimage.gaussian_filter(rng.normal(size=truth.shape), 0.8)
        image = truth + rng.uniform(1.5, 4) * grain / grain.std()
        yield part(shot.name, shot.is_held_out, image, truth)


def _score(shot: Shot, kernel: Array) -> float:
    image, truth = (np.atleast_3d(each).mean(axis=2) for each in (shot.image, shot.truth))
    result = restore(image.clip(0, 255).round().astype("u1"), kernel, **OPTIONS).image
    return replace(shot, truth=truth).score(result)


def _examples(shot: Shot) -> list[list[float]]:
    """For each kernel: its gain over denoising, a weight, and the measures."""
    colours = np.moveaxis(np.atleast_3d(shot.image), 2, 0).astype("f4")
    found, region = Attempts(colours).attempt(STARTS[0]), Region(colours, STARTS[0].gamma)
    kernels = [] if found.is_point else [(found.kernel, 1.0)]
    if shot.group in ("plain", "unshaken", "defocused") and not found.is_point:
        models = (estimate_blur(shot.image, name) for name in ("gaussian", "disk", "motion"))
        kernels += [(max(models, key=lambda each: each.confidence).kernel, 1.0)]
    elif kernels:
        kernels += [(np.flip(found.kernel), RARE)]
    alone = _score(shot, path.point())
    rows = [(_score(shot, own) - alone, weight, own) for own, weight in kernels if own.size > 1]
    return [[gain, weight, *rating.measures(region, own)] for gain, weight, own in rows]


def fitted(examples: Array) -> tuple[float, ...]:
    gains, weights, values = examples[:, 0], examples[:, 1], examples[:, 2:]
    labels, weights = special.expit(gains / SOFTNESS), weights * np.abs(gains).clip(*STAKES)
    mean, deviation = values.mean(axis=0), values.std(axis=0)

    def loss(terms: Array) -> float:
        odds = (values - mean) / deviation @ terms[:-1] + terms[-1]
        return (
            weights @ (np.logaddexp(0, odds) - labels * odds) + RIDGE * np.sum(terms[:-1] ** 2) / 2
        )

    terms = optimize.minimize(loss, np.zeros(len(mean) + 1)).x
    slopes = terms[:-1] / deviation
    return tuple(float(f"{each:.3g}") for each in (*slopes, terms[-1] - slopes @ mean))


def shots(data: Path) -> list[Shot]:
    held = (levin, koehler, defocused, plain, unshaken)
    every = [shot for source in held for shot in source(data)]
    every += [shot for number, shot in enumerate(simulated(data)) if (number + number // 8) % 2]
    return [shot for shot in every if not shot.is_held_out]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    with ProcessPoolExecutor() as pool:
        found = pool.map(_examples, shots(parser.parse_args().data))
        print("COEFFICIENTS =", fitted(np.array([row for rows in found for row in rows])))
