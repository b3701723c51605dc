"""Fits the constants of the rules for the weight: python training/weights.py DATA CURVES

Each case of `benchmarks/family.py` is restored at a range of weights, and the scores are kept in
the folder CURVES. A rule is then scored by reading its weights off those curves. The constants are
fitted on the cases that are not held out, and printed.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1")  # the cases run side by side

import argparse
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from unittest import mock

import numpy as np
from scipy import interpolate, optimize

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

from common import Array, table
from family import Case, cases, peak_psnr
from microscopy import DECONWOLF, specimens

from napari_hqrestore.core.auto.weights import balance, learned, local

#: A curve ends where it is this many dB below its top, or at this many doublings from its start.
DEPTH, REACH = 1.0, 5
#: The factor by which a constant is moved to find its effect, and the most that a round moves it.
PROBE, MOST_MOVE = 1.15, 1.5
#: The fit ends after this many rounds, or at one that would gain less than this many dB.
ROUNDS, LEAST_GAIN = 6, 0.005


@dataclass(frozen=True)
class Rule:
    module: ModuleType
    constants: tuple[str, ...]
    groups: tuple[str, ...]


PHOTOS = ("blurred photos", "real shake")
RULES = {
    "local": Rule(
        local,
        ("STACK_FACTOR", "SIGNAL", "FREEDOM"),
        ("stacks", "benchmark stacks"),
    ),
    "balance": Rule(balance, ("FACTOR", "POWER", "COLOUR_RATE", "STEEPEST"), PHOTOS),
    "learned": Rule(
        learned,
        ("FACTOR", "SLOPES", "POWER", "MISMATCH"),
        tuple(f"{group}, learned" for group in PHOTOS),
    ),
}


def benchmark_stacks(data: Path) -> Iterator[Case]:
    """Those of `benchmarks/microscopy.py`, which are larger and sparser than the family's."""
    stored = ((name, np.load(data / "simulated" / f"{name}.npz")) for name in DECONWOLF)
    read = [(name, case["observed"], case["psf"], case["truth"]) for name, case in stored]
    for name, counts, kernel, truth in (*read, *specimens()):
        yield Case(
            "benchmark stacks", name, False, counts, kernel, partial(peak_psnr, truth), float
        )


def curve(folder: Path, case: Case) -> Array:
    """Rows of the logarithm of a weight and its score."""
    path = folder / f"{case.group}, {case.name}.npy"
    if not path.exists():
        result = case.restore()
        scores = {0: case.score(result.image)}
        for side in (1, -1):
            for step in range(side, side * (REACH + 1), side):
                scores[step] = case.score(case.restore(result.settings, strength=2.0**step).image)
                if scores[step] < max(scores.values()) - DEPTH:
                    break
        rows = [(np.log(result.settings.weight * 2.0**n), scores[n]) for n in sorted(scores)]
        np.save(path, rows)
    return np.load(path)


def log_weight(name: str, values: Array, case: Case) -> float:
    """What a rule chooses with these values for its constants."""
    rule = RULES[name]
    with mock.patch.multiple(
        rule.module, **dict(zip(rule.constants, values.tolist(), strict=True))
    ):
        return float(np.log(case.restore(max_iterations=1).settings.weight))


def scores(curves: list[Array], log_weights: Array) -> Array:
    """Beyond its ends, a curve is taken to go on in a straight line."""
    found = []
    for rows, place in zip(curves, log_weights, strict=True):
        spline = interpolate.CubicSpline(*rows.T, bc_type="natural")
        inside = np.clip(place, rows[0, 0], rows[-1, 0])
        found.append(spline(inside) + spline(inside, 1) * (place - inside))
    return np.array(found)


def best_move(
    curves: list[Array], start: Array, slopes: Array, shares: Array
) -> tuple[Array, float]:
    """The best change in the constants' logarithms, and its gain, in a linearised rule."""

    def loss(move: Array) -> float:
        return shares @ (scores(curves, start) - scores(curves, start + move @ slopes))

    bounds = [(-np.log(MOST_MOVE), np.log(MOST_MOVE))] * len(slopes)
    best = optimize.minimize(loss, np.zeros(len(slopes)), bounds=bounds)
    return best.x, -best.fun


def fit(name: str, every: list[Case], folder: Path, pool: ProcessPoolExecutor) -> None:
    rule = RULES[name]
    own = [case for case in every if case.group in rule.groups]
    fitted = [case for case in own if not case.is_held_out]
    curves = list(pool.map(partial(curve, folder), own))

    def chosen(values: Array, part: list[Case]) -> Array:
        return np.array(list(pool.map(partial(log_weight, name, values), part)))

    values = present = np.array([getattr(rule.module, each) for each in rule.constants], float)
    seen = list(map(partial(curve, folder), fitted))
    # A group counts by the root of its size, so that the few real pairs are not outvoted.
    groups = [case.group for case in fitted]
    shares = np.array([groups.count(group) ** -0.5 for group in groups])
    for _ in range(ROUNDS):
        start = chosen(values, fitted)
        probes = [chosen(values * PROBE**row, fitted) for row in np.eye(len(values))]
        move, gain = best_move(seen, start, (probes - start) / np.log(PROBE), shares / shares.sum())
        if gain < LEAST_GAIN:
            break
        values = values * np.exp(move)
    digits = ([f"{value:.3g}" for value in each] for each in (present, values))
    table([name, "present", "fitted"], zip(rule.constants, *digits, strict=True))
    tops = np.array([rows[:, 1].max() for rows in curves])
    losses = np.array([tops - scores(curves, chosen(each, own)) for each in (present, values)]).T
    parts = [(case.group, "held out" if case.is_held_out else "fitted") for case in own]
    rows = ([*part, *losses[[p == part for p in parts]].mean(axis=0)] for part in sorted({*parts}))
    table(["group", "part", "dB below the best weight, present", "fitted"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Voxels of")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of test data: see docs/benchmarks.md")
    parser.add_argument("curves", type=Path, help="a folder. Empty it if the model has changed.")
    parser.add_argument("--only", nargs="+", choices=RULES, default=list(RULES))
    arguments = parser.parse_args()
    arguments.curves.mkdir(parents=True, exist_ok=True)
    every = [*cases(arguments.data), *benchmark_stacks(arguments.data)]
    every += [
        replace(case, group=f"{case.group}, learned", settings={"penalty": "learned"})
        for case in every
        if case.group in PHOTOS
    ]
    with ProcessPoolExecutor() as pool:
        for name in arguments.only:
            fit(name, every, arguments.curves, pool)
