"""Whole untuned runs, in iterations of scikit-image's Richardson–Lucy on the same data.

Each run has a new process. `--against` adds an earlier commit, to check that a change costs no
quality and no memory.
"""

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
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from common import Array, capture, large_scene, psnr, shakes, table
from scipy import ndimage
from specimens import fibres

from napari_hqrestore import psf

ROOT = Path(__file__).resolve().parents[1]
#: What each process runs. Its memory is the growth of the resident set, sampled as it works.
RUN = """
import json, sys, threading, time
import numpy as np, psutil
image, kernel, (method, axes) = np.load("image.npy"), np.load("kernel.npy"), sys.argv[1:]
if method == "restore":
    from napari_hqrestore import restore
    run = lambda: restore(image, kernel, axes=axes)
else:
    from skimage.restoration import richardson_lucy
    image, kernel = image.astype("f4"), kernel.astype("f4")
    planes = {"YXS": np.moveaxis(image, -1, 0).copy(), "TYX": image}.get(axes, [image])
    run = lambda: [richardson_lucy(plane, kernel, 10, clip=False) for plane in planes]
process = psutil.Process()
sizes = [process.memory_info().rss]
def watch():
    while True:
        sizes.append(process.memory_info().rss)
        time.sleep(0.01)
threading.Thread(target=watch, daemon=True).start()
start = time.perf_counter()
result = run()
seconds, size = time.perf_counter() - start, (max(sizes) - sizes[0]) / 1e6
if method == "restore":
    np.save("restored.npy", result.image)
    print(json.dumps([seconds, size, len(result.history)]))
else:
    print(json.dumps([seconds / 10, size, 1]))
"""


@dataclass(frozen=True)
class Case:
    image: Array
    kernel: Array
    truth: Array
    axes: str


def _counts(scene: Array, kernel: Array, peak: float, ground: float) -> tuple[Array, Array]:
    """Photon counts of the middle of a scene, and their truth."""
    light, truth = capture(scene.astype("f4"), kernel.astype("f4"), 0)
    factor = peak / light.max()
    counts = np.random.default_rng(0).poisson(factor * light.clip(0) + ground)
    return counts.astype("u2"), factor * truth + ground


def widefield_psf() -> Array:
    """The middle 21 × 33 × 33 voxels."""
    kernel = psf.microscope("widefield", na=1.4, wavelength=520, voxel=(0.2, 0.08, 0.08))
    middle = zip(kernel.shape, (21, 33, 33), strict=True)
    kernel = kernel[tuple(slice((n - k) // 2, (n + k) // 2) for n, k in middle)]
    return kernel / kernel.sum()


def filaments(data: Path) -> Case:
    """60 bent filaments in 48 × 256 × 256."""
    rng, kernel = np.random.default_rng(0), widefield_psf()
    scene = np.zeros(np.add((48, 256, 256), kernel.shape) - 1, "f4")
    for _ in range(60):
        heading = rng.normal(size=3) + np.cumsum(rng.normal(0, 0.05, (800, 3)), axis=0)
        heading[:, 0] *= 0.2
        steps = 0.5 * heading / np.linalg.norm(heading, axis=1, keepdims=True)
        path = (rng.random(3) * scene.shape + np.cumsum(steps, axis=0)).astype(int)
        inside = ((path >= 0) & (path < scene.shape)).all(axis=1)
        np.add.at(scene, tuple(path[inside].T), rng.uniform(0.3, 1))
    counts, truth = _counts(ndimage.gaussian_filter(scene, 0.7), kernel, 1000, 10)
    return Case(counts, kernel, truth, "ZYX")


def colour(data: Path) -> Case:
    """12 megapixels of 8 bits, a patchwork of the photos of `training/`, with noise of 2 levels."""
    photos = (iio.imread(path)[:340, :340, :3] for path in sorted((data / "training").iterdir()))
    patches = cycle([photo for photo in photos if photo.shape == (340, 340, 3)])
    scene = np.vstack([np.hstack([next(patches) for _ in range(12)]) for _ in range(9)])
    kernel = psf.disk(3)
    scene = scene[: 2999 + len(kernel), : 3999 + len(kernel)].astype(float)
    image, truth = np.stack([capture(scene[..., c], kernel, 2, c) for c in range(3)], axis=-1)
    return Case(image.round().clip(0, 255).astype("u1"), kernel, truth, "YXS")


def series(data: Path) -> Case:
    """40 frames of 256 × 256, each with fibres of its own."""
    kernel, rng = psf.gaussian(2.0), np.random.default_rng(0)
    side = 255 + len(kernel)
    scenes = (fibres((8, side, side), 3.0, rng)[2:6].sum(axis=0) for _ in range(40))
    counts, truth = zip(*(_counts(scene, kernel, 200, 5) for scene in scenes), strict=True)
    return Case(np.array(counts), kernel, np.array(truth), "TYX")


def grey(data: Path) -> Case:
    """2048 × 2048, under a shake."""
    kernel = shakes(data)[0]
    image, truth = capture(large_scene(data, 2047 + len(kernel)).astype(float), kernel, 2)
    return Case(image.astype("f4"), kernel, truth, "YX")


CASES: dict[str, Callable[[Path], Case]] = {
    make.__name__: make for make in (filaments, colour, series, grey)
}


def unpack(commit: str, folder: Path) -> Path:
    command = ["git", "archive", commit, "napari_hqrestore"]
    archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def measure(method: str, source: Path, case: Case, folder: Path) -> list[float]:
    """Seconds, megabytes, iterations and PSNR, for the case that is saved in `folder`."""
    command = [sys.executable, "-c", RUN, method, case.axes]
    variables = os.environ | {"PYTHONPATH": str(source)}
    run = subprocess.run(command, cwd=folder, env=variables, check=True, stdout=subprocess.PIPE)
    score = 0.0
    if method == "restore":
        score = psnr(np.load(folder / "restored.npy"), case.truth, case.truth.max())
    return [*json.loads(run.stdout), score]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of test data: see docs/benchmarks.md")
    parser.add_argument("--against", help="an earlier commit")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Voxels of")

    def rows(name: str, sources: dict[str, Path], folder: Path) -> list[list[object]]:
        case = CASES[name](arguments.data)
        np.save(folder / "image", case.image)
        np.save(folder / "kernel", case.kernel)
        runs = [("richardson-lucy", ROOT), *(("restore", path) for path in sources.values())]
        # They take turns, so that a busy moment of the machine hits all alike.
        rounds = [[measure(*run, case, folder) for run in runs] for _ in range(arguments.repeats)]
        (unit, *_), *medians = np.median(rounds, axis=0)
        return [
            [name, code, seconds / unit, seconds, int(count), int(size), score]
            for code, (seconds, size, count, score) in zip(sources, medians, strict=True)
        ]

    with tempfile.TemporaryDirectory() as name:
        folder, sources = Path(name), {"now": ROOT}
        if arguments.against:
            sources[arguments.against] = unpack(arguments.against, folder / "earlier")
        header = ["case", "code", "in Richardson–Lucy's iterations", "seconds", "iterations"]
        found = (row for case in arguments.only for row in rows(case, sources, folder))
        table([*header, "memory (MB)", "PSNR"], found)


if __name__ == "__main__":
    main()
