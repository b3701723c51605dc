"""Fluorescence stacks, restored with nothing but their PSF."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from common import Array, psnr, run_sections, table
from scipy import ndimage, signal

from napari_hqrestore import psf, restore

#: deconwolf 0.4.7, stopped at its best with the truth in hand.
DECONWOLF = {"bars_50": 31.02, "bars_1000": 45.23, "pollen_50": 26.96, "pollen_1000": 29.72}


def filaments(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    scene = np.zeros(shape)
    for _ in range(25):
        heading = rng.normal(size=3) + ndimage.gaussian_filter1d(rng.normal(0, 9, (600, 3)), 40, 0)
        heading *= (0.2, 1, 1)
        steps = 0.25 * heading / np.linalg.norm(heading, axis=1, keepdims=True)
        path = np.rint(rng.uniform(0.2, 0.8, 3) * shape + steps.cumsum(0)).astype(int)
        np.add.at(scene, tuple(path[((path >= 0) & (path < shape)).all(1)].T), rng.uniform(0.4, 1))
    return ndimage.gaussian_filter(scene, 0.7)


def vesicles(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    scene, grid = np.zeros(shape), np.moveaxis(np.indices(shape), 0, -1)
    for _ in range(45):
        distance = np.linalg.norm((grid - rng.uniform(0.1, 0.9, 3) * shape) * (2, 1, 1), axis=-1)
        scene += rng.uniform(0.3, 1) * np.clip(rng.uniform(2, 8) - distance, 0, 1)
    return scene


def puncta(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Spots in a textured cell that fills the frame."""
    spots = ndimage.gaussian_filter(rng.random(shape) * (rng.random(shape) < 4e-4), 0.9)
    cell = ndimage.gaussian_filter(rng.normal(size=shape), (3, 6, 6))
    return spots / spots.max() + 0.1 * np.maximum(1 + cell / cell.std(), 0)


def specimens(
    peaks: tuple[int, ...] = (30, 300, 3000),
) -> Iterator[tuple[str, Array, Array, Array]]:
    """Name, counts, PSF and truth. Each is cut from a larger scene."""
    optics = {"na": 1.2, "wavelength": 520, "voxel": (0.2, 0.1, 0.1), "immersion_index": 1.33}
    with warnings.catch_warnings(action="ignore"):
        kernels = {mode: psf.microscope(mode, **optics) for mode in ("widefield", "confocal")}
    cases = [(filaments, "widefield"), (vesicles, "widefield"), (filaments, "confocal")]
    for (make, mode), peak in product([*cases, (puncta, "confocal")], peaks):
        kernel, rng = kernels[mode], np.random.default_rng(peak)
        cuts = [max((n - most) // 2, 0) for n, most in zip(kernel.shape, (21, 33, 33), strict=True)]
        kernel = kernel[tuple(slice(c, n - c) for c, n in zip(cuts, kernel.shape, strict=True))]
        scene, inside = make((36, 92, 92), rng), np.s_[4:-4, 6:-6, 6:-6]
        blurred = signal.fftconvolve(scene, kernel / kernel.sum(), "same")[inside].clip(0)
        factor = peak / blurred.max()
        counts = rng.poisson(factor * blurred + 2)
        yield f"{make.__name__}, {mode}, {peak}", counts, kernel, factor * scene[inside] + 2


def best_richardson_lucy(counts: Array, kernel: Array, score: Callable[[Array], float]) -> float:
    """With the acceleration of Biggs and Andrews (1997) and a free margin, at its best stop."""
    counts, kernel = counts.astype("f4"), (kernel / kernel.sum()).astype("f4")
    reach = signal.fftconvolve(np.ones_like(counts), np.flip(kernel)).clip(1e-3)
    window = tuple(
        slice(k // 2, k // 2 + n) for k, n in zip(kernel.shape, counts.shape, strict=True)
    )
    x = ahead = np.full_like(reach, counts.mean())
    move, scores = np.zeros_like(x), []
    while len(scores) < 600 and len(scores) < 20 + 1.5 * np.argmax([0, *scores]):
        ratio = counts / signal.fftconvolve(ahead, kernel, "valid").clip(1e-6)
        new = ahead * signal.fftconvolve(ratio, np.flip(kernel)).clip(0) / reach
        last, move = move, new - ahead
        push = np.clip(np.vdot(move, last) / (np.vdot(last, last) + 1e-20), 0, 1)
        x, ahead = new, np.maximum(new + push * (new - x), new / 10)
        scores.append(score(x[window]))
    return max(scores)


def simulated(data: Path) -> None:
    def rows() -> Iterator[list[Any]]:
        for name, theirs in DECONWOLF.items():
            case = np.load(data / "simulated" / f"{name}.npz")
            counts, kernel, truth = case["observed"], case["psf"], case["truth"]
            start = time.perf_counter()
            result = restore(counts, kernel)
            seconds, count = time.perf_counter() - start, len(result.history)
            longer = restore(
                counts, kernel, result.settings, tolerance=0, max_iterations=10 * count
            )
            camera = (restore(4.0 * counts + 100, kernel).image - 100) / 4
            images = result.image, longer.image, camera
            yield [name, theirs, *(psnr(x, truth, truth.max()) for x in images), count, seconds]

    columns = ["deconwolf", "ours", "ten times longer", "×4 + 100", "iterations", "seconds"]
    table(["case", *columns], rows())


def other_specimens(data: Path) -> None:
    rows = [
        [
            name,
            best_richardson_lucy(y, k, partial(psnr, truth=truth, peak=truth.max())),
            psnr(restore(y, k).image, truth, truth.max()),
        ]
        for name, y, k, truth in specimens()
    ]
    rows.append(["mean", *np.mean([row[1:] for row in rows], axis=0)])
    table(["specimen, optics, peak", "best Richardson–Lucy", "ours"], rows)


if __name__ == "__main__":
    run_sections(__doc__, [simulated, other_specimens])
