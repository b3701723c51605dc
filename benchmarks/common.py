"""What the benchmarks share: data, simulated captures, scores and tables."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from scipy import signal

from napari_hqrestore import psf

Array = np.ndarray

#: The criterion and the stop of Labat and Idier (2007).
PAPER = {"penalty": "differences", "boundary": "zero", "delta": 13, "gradient_tolerance": 1e-4}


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
