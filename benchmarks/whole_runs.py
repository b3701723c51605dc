"""Whole untuned runs beside an earlier commit: time and peak memory, each in a new process."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
from common import Array, capture, large_scene, shakes, table
from scipy import ndimage, signal

from napari_hqrestore import psf

ROOT = Path(__file__).resolve().parents[1]
#: What each process runs. Its memory is the growth of the resident set, sampled as it works.
RUN = """
import json, sys, threading, time
import numpy as np, psutil
image, kernel = np.load("image.npy"), np.load("kernel.npy")
if sys.argv[1] == "restore":
    from napari_hqrestore import restore
    run = lambda: len(restore(image, kernel).history)
else:
    from skimage.restoration import richardson_lucy
    image, kernel = image.astype("f4"), kernel.astype("f4")
    run = lambda: (richardson_lucy(image, kernel, 40, clip=False), 40)[1]
process = psutil.Process()
sizes = [process.memory_info().rss]
def watch():
    while True:
        sizes.append(process.memory_info().rss)
        time.sleep(0.01)
threading.Thread(target=watch, daemon=True).start()
start = time.perf_counter()
iterations = run()
print(json.dumps([time.perf_counter() - start, (max(sizes) - sizes[0]) / 1e6, iterations]))
"""
Case = tuple[Array, Array]


def photo(data: Path, kernel: Array, colours: int) -> Case:
    """2048 × 2048, with noise of 2 grey levels. The colours share most of their edges."""
    scene = large_scene(data, 2048 + len(kernel) - 1).astype(float)
    tints = [scene, 0.8 * scene + 0.2 * scene[::-1], 0.7 * scene + 0.3 * scene.T][:colours]
    planes = [capture(tint, kernel, 2, seed)[0] for seed, tint in enumerate(tints)]
    return np.stack(planes, axis=-1).squeeze().astype("f4"), kernel


def nucleus(data: Path) -> Case:
    image = tifffile.imread(data / "microscopy" / "nucleus_widefield.tif")
    optics = {"na": 1.45, "wavelength": 461, "immersion_index": 1.512, "planes": len(image)}
    return image, psf.microscope("widefield", voxel=(0.3, 0.13, 0.13), **optics)


def filaments(data: Path) -> Case:
    """Photon counts of 60 bent filaments in 48 × 256 × 256, and a 21 × 33 × 33 widefield PSF."""
    rng, size = np.random.default_rng(0), (21, 33, 33)
    kernel = psf.microscope("widefield", na=1.4, wavelength=520, voxel=(0.2, 0.08, 0.08))
    middle = zip(kernel.shape, size, strict=True)
    kernel = kernel[tuple(slice((n - k) // 2, (n + k) // 2) for n, k in middle)]
    scene = np.zeros(np.add((48, 256, 256), size) - 1, "f4")
    for _ in range(60):
        heading = rng.normal(size=3) + np.cumsum(rng.normal(0, 0.05, (800, 3)), axis=0)
        heading[:, 0] *= 0.2
        steps = 0.5 * heading / np.linalg.norm(heading, axis=1, keepdims=True)
        path = (rng.random(3) * scene.shape + np.cumsum(steps, axis=0)).astype(int)
        inside = ((path >= 0) & (path < scene.shape)).all(axis=1)
        np.add.at(scene, tuple(path[inside].T), rng.uniform(0.3, 1))
    scene = ndimage.gaussian_filter(scene, 0.7)  # as in microscopy.py
    light = signal.fftconvolve(scene, kernel.astype("f4"), "valid").clip(0)
    return rng.poisson(1000 * light / light.max() + 10).astype("u2"), kernel / kernel.sum()


CASES: dict[str, Callable[[Path], Case]] = {
    "grey": lambda data: photo(data, psf.gaussian(2.0), 1),
    "grey-shake": lambda data: photo(data, shakes(data)[0], 1),
    "colour": lambda data: photo(data, psf.gaussian(2.0), 3),
    "colour-shake": lambda data: photo(data, shakes(data)[0], 3),
    "nucleus": nucleus,
    "filaments": filaments,
}


def unpack(commit: str, folder: Path) -> None:
    command = ["git", "archive", commit, "napari_hqrestore"]
    archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def measure(method: str, source: Path, folder: Path) -> list[float]:
    """Seconds, megabytes and iterations, for the case that is saved in `folder`."""
    command, variables = [sys.executable, "-c", RUN, method], {"PYTHONPATH": str(source)}
    run = subprocess.run(
        command, cwd=folder, env=os.environ | variables, check=True, stdout=subprocess.PIPE
    )
    return list(json.loads(run.stdout))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of test data: see docs/benchmarks.md")
    parser.add_argument("--against", default="8b7c710", help="the earlier commit")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Voxels of")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        unpack(arguments.against, folder / "earlier")
        for case in arguments.only:
            for file, array in zip(("image", "kernel"), CASES[case](arguments.data), strict=True):
                np.save(folder / file, array)
            runs = {"now": ("restore", ROOT), arguments.against: ("restore", folder / "earlier")}
            if case == "filaments":
                runs["scikit-image's Richardson–Lucy"] = ("richardson-lucy", ROOT)
            # They take turns, so that a busy moment of the machine hits all alike.
            rounds = [
                [measure(*run, folder) for run in runs.values()] for _ in range(arguments.repeats)
            ]
            medians = np.median(rounds, axis=0)
            print(f"\n## {case}\n")
            table(
                ["run", "iterations", "time (s)", "now ÷ this", "memory (MB)", "now ÷ this"],
                [
                    [run, int(count), time, medians[0, 0] / time, int(size), medians[0, 1] / size]
                    for run, (time, size, count) in zip(runs, medians, strict=True)
                ],
            )


if __name__ == "__main__":
    main()
