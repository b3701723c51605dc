"""Fits the coefficients of core/auto/shake/rating.py: python training/shake.py DATA

A kernel is found for each blurred shot of `benchmarks/handheld.py` that is not held out. The shot
is restored with it and with the given kernel, in grey, which is quicker and ranks them alike.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1")  # the shots run side by side

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import optimize, special

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

from common import Array
from handheld import Shot, defocused, koehler, levin, margin, simulated

from napari_hqrestore import restore
from napari_hqrestore.core.auto.shake import path, rating
from napari_hqrestore.core.auto.shake.attempts import STARTS, Attempts
from napari_hqrestore.core.auto.shake.regions import Region

#: Scores change little with more of either.
OPTIONS = {"strength": 2, "max_iterations": 25}
#: In dB, about the margin over which a label goes from failure to success.
SOFTNESS = 0.3
#: Searches seldom end on a reversed kernel or on no blur, so both are added, with this weight.
RARE = 0.2
#: The precision of the prior on the coefficients of standardised measures.
RIDGE = 1.0


def _score(shot: Shot, kernel: Array | None) -> float:
    image, truth = (np.atleast_3d(each).mean(axis=2) for each in (shot.image, shot.truth))
    image = image.round().astype("u1")
    result = image if kernel is None else restore(image, kernel, **OPTIONS).image
    return replace(shot, truth=truth).score(result)


def _examples(shot: Shot) -> list[list[float]]:
    """For our kernel, its reverse and no blur: the margin of success, a weight, the measures."""
    colours = np.moveaxis(np.atleast_3d(shot.image), 2, 0).astype("f4")
    kernel, region = Attempts(colours).attempt(STARTS[0]).kernel, Region(colours, STARTS[0].gamma)
    before, given = _score(shot, None), _score(shot, shot.kernel)
    cases = [(k, _score(shot, k), weight) for k, weight in ((kernel, 1), (np.flip(kernel), RARE))]
    return [
        [margin(before, score, given), weight, *rating.measures(region, own)]
        for own, score, weight in (*cases, (path.point(), before, RARE))
    ]


def _logistic(values: Array, labels: Array, weights: Array) -> tuple[float, ...]:
    mean, deviation = values.mean(axis=0), values.std(axis=0)

    def loss(terms: Array) -> float:
        odds = (values - mean) / deviation @ terms[:-1] + terms[-1]
        return (
            weights @ (np.logaddexp(0, odds) - labels * odds) + RIDGE * np.sum(terms[:-1] ** 2) / 2
        )

    terms = optimize.minimize(loss, np.zeros(len(mean) + 1)).x
    slopes = terms[:-1] / deviation
    return tuple(float(f"{each:.3g}") for each in (*slopes, terms[-1] - slopes @ mean))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data, sources = parser.parse_args().data, (levin, koehler, simulated, defocused)
    shots = [shot for source in sources for shot in source(data) if not shot.is_held_out]
    with ProcessPoolExecutor() as pool:
        table = np.concatenate(list(pool.map(_examples, shots)))
    labels = special.expit(table[:, 0] / SOFTNESS)
    print("COEFFICIENTS =", _logistic(table[:, 2:], labels, table[:, 1]))
