"""What the benchmarks share: data, simulated captures, scores and tables."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from scipy import signal

from napari_hqrestore import psf

Array = np.ndarray

#: The papers' model of the data, with nothing left to the automatic choices.
PLAIN = {"noise": "gaussian", "nonnegative": False, "hot_pixels": False, "psf_scale": 1}
#: The criterion and the stop of Labat and Idier (2007).
PAPER = {"penalty": "differences", "boundary": "zero", "delta": 13, "gradient_tolerance": 1e-4}
PAPER |= PLAIN


def run_sections(doc: str | None, sections: Sequence[Callable[[Path], None]]) -> None:
    """Run the sections named on the command line, or all."""
    named = {section.__name__.replace("_", "-"): section for section in sections}
    parser = argparse.ArgumentParser(description=doc)
    parser.add_argument("data", type=Path, help="the folder of test data: see docs/benchmarks.md")
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    arguments = parser.parse_args()
    for name in arguments.only:
        print(f"\n## {name}\n", flush=True)
        named[name](arguments.data)


def photo(data: Path, name: str) -> Array:
    return iio.imread(data / "photos" / f"{name}.png").astype(float)


def add_noise(clean: Array, snr: float, seed: int = 0) -> Array:
    """The signal-to-noise ratio is one of variances, in dB."""
    return np.random.default_rng(seed).normal(clean, clean.std() / 10 ** (snr / 20))


def boat_deblurring(data: Path) -> tuple[Array, Array]:
    kernel = psf.gaussian(2.24, size=17)
    return add_noise(signal.fftconvolve(photo(data, "boat"), kernel, "same"), 40), kernel


def psnr(image: Array, truth: Array, peak: float = 255) -> float:
    return float(10 * np.log10(peak**2 / np.mean((image - truth) ** 2, dtype=float)))


def median_times(*functions: Callable[[], Any], repeats: int = 5) -> list[float]:
    """Take turns, so that a busy moment of the machine hits all alike."""
    times: list[list[float]] = [[] for _ in functions]
    for _ in range(repeats):
        for function, record in zip(functions, times, strict=True):
            start = time.perf_counter()
            function()
            record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times]


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, a row at a time."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row]
        print(f"| {' | '.join(cells)} |", flush=True)
    print()


def large_scene(data: Path, side: int) -> Array:
    """A patchwork of the 512 × 512 photos."""
    photos = [iio.imread(path) for path in sorted((data / "photos").glob("*.png"))]
    patches = cycle([image for image in photos if image.shape == (512, 512)])
    count = -(-side // 512)
    return np.block([[next(patches) for _ in range(count)] for _ in range(count)])[:side, :side]


def capture(scene: Array, kernel: Array, noise: float, seed: int = 0) -> tuple[Array, Array]:
    """A blurred, noisy part of the scene, and its truth."""
    blurred = signal.fftconvolve(scene, kernel / kernel.sum(), "valid")
    pairs = zip(kernel.shape, blurred.shape, strict=True)
    truth = scene[tuple(slice((k - 1) // 2, (k - 1) // 2 + n) for k, n in pairs)]
    return np.random.default_rng(seed).normal(blurred, noise), truth


def shakes(data: Path) -> list[Array]:
    kernels = np.load(data / "levin" / "kernels.npz")
    return [np.flip(kernels[f"k{number}"]) for number in range(1, 9)]


def large_photo(data: Path, side: int, kernel: Array) -> tuple[Array, Array]:
    """A float32 capture with noise of 2 grey levels, and its truth."""
    observed, truth = capture(large_scene(data, side + len(kernel) - 1), kernel, 2)
    return observed.astype("f4"), truth


def large_stack(data: Path, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Photon counts of the pollen, repeated to this shape, and a 21 × 33 × 33 PSF."""
    case = np.load(data / "simulated" / "pollen_1000.npz")
    kernel = psf.microscope("confocal", na=1.2, wavelength=520, voxel=(0.1, 0.05, 0.05), pinhole=3)
    kernel = np.pad(kernel, 16, "edge")
    middle = zip(kernel.shape, (21, 33, 33), strict=True)
    kernel = kernel[tuple(slice((n - k) // 2, (n + k) // 2) for n, k in middle)]
    kernel /= kernel.sum()
    sides = [n + k - 1 for n, k in zip(shape, kernel.shape, strict=True)]
    scene = np.pad(case["truth"], [(0, n) for n in sides], "wrap")[tuple(map(slice, sides))]
    light = signal.fftconvolve(scene.astype("f4"), kernel.astype("f4"), "valid")
    return np.random.default_rng(0).poisson(light.clip(0) * 300 / light.max() + 2).astype(
        "u2"
    ), kernel
