"""Images larger than memory, through the hqrestore command, and tiles against whole runs."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tifffile
import zarr
from common import capture, large_scene, photo, psnr, run_sections, shakes, table
from distributed import LocalCluster
from scipy import fft, ndimage
from specimens import nuclei

from napari_hqrestore import psf, restore, restore_tiled

GAUSSIAN = ("--blur", "gaussian", "--sigma", "2")
#: A 60× oil objective before a camera with pixels of 6.5 µm.
OPTICS = {"na": 1.4, "wavelength": 520, "voxel": (0.3, 0.108, 0.108)}


def make_zarr(path: Path, data: Path, side: int) -> None:
    """A patchwork that repeats every 1024 pixels, with fresh noise throughout."""
    light = 200 * ndimage.gaussian_filter(large_scene(data, 1024).astype("f4"), 2, mode="wrap")
    array = zarr.create_array(path, shape=(side, side), chunks=light.shape, dtype="u2")
    rng = np.random.default_rng(0)
    for y, x in 1024 * np.array(list(np.ndindex(*array.cdata_shape))):
        noisy = rng.normal(light + 2000, 400)[: side - y, : side - x]
        array[y : y + 1024, x : x + 1024] = noisy.astype("u2")


def make_stack(path: Path, side: int) -> None:
    """40 planes from a widefield camera. The specimen repeats every 640 pixels, the noise never."""
    rng, grid = np.random.default_rng(0), (120, 640, 640)
    scene = nuclei((32, 320, 320), 2.8, rng).astype("f4")
    scene = np.pad(scene, [(4, 4), (0, 320), (0, 320)], "symmetric")
    scene[:4] = scene[-4:] = 0
    kernel = psf.microscope("widefield", planes=40, **OPTICS).astype("f4")
    light = fft.irfftn(fft.rfftn(scene, grid) * fft.rfftn(kernel, grid), grid)
    light = light[len(kernel) // 2 :][:40].clip(0) * (1500 / light.max()) + 20
    planes = (np.pad(plane, (0, side), "wrap")[:side, :side] for plane in light)
    counts = [rng.normal(2.2 * rng.poisson(plane) + 100, 3).astype("u2") for plane in planes]
    tifffile.imwrite(path, np.array(counts), imagej=True, metadata={"axes": "ZYX"})


def start(source: Path, output: Path, *flags: str) -> psutil.Popen:
    words = [source, "-o", output, "--quiet", *flags]
    return psutil.Popen(
        [sys.executable, "-m", "napari_hqrestore.cli", *words], stdout=subprocess.DEVNULL
    )


def watched(source: Path, output: Path, *flags: str) -> list[float]:
    """The command's seconds, and its peak resident megabytes."""
    began, peak, process = time.perf_counter(), 0, start(source, output, *flags)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    assert process.returncode == 0
    return [time.perf_counter() - began, peak / 1e6]


def size(data: Path) -> None:
    """Default settings. The second image has ten times the pixels of the first."""
    rows = []
    for side in (5181, 16384):
        with tempfile.TemporaryDirectory() as folder:
            make_zarr(source := Path(folder, "in.zarr"), data, side)
            figures = watched(source, Path(folder, "out.ome.zarr"), *GAUSSIAN)
            rows.append([f"{side} × {side}", *figures])
    rows.append(["ratio", *np.divide(rows[1][1:], rows[0][1:])])
    table(["uint16 Zarr", "seconds", "peak resident MB"], rows)


def stack(data: Path) -> None:
    """From TIFF to OME-TIFF. The small stack is timed before and after the large one."""
    flags = [f"--{name}={','.join(map(str, np.ravel(value)))}" for name, value in OPTICS.items()]

    def row(side: int) -> list[Any]:
        with tempfile.TemporaryDirectory() as folder:
            make_stack(source := Path(folder, "in.tif"), side)
            seconds, peak = watched(source, Path(folder, "out.ome.tif"), "--blur=widefield", *flags)
        return [f"40 × {side} × {side}", seconds, 1e6 * seconds / (40 * side**2), peak]

    table(["stack", "seconds", "µs a voxel", "peak resident MB"], map(row, (512, 2048, 512)))


def killed_worker(data: Path) -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
    ):
        source, local, shared = (Path(name, f"{n}.zarr") for n in ("in", "local", "shared"))
        make_zarr(source, data, 2048)
        assert start(source, local, *GAUSSIAN, "--tile", "512").wait() == 0
        process = start(
            source, shared, *GAUSSIAN, "--tile", "512", "--scheduler", cluster.scheduler_address
        )
        while not any(p.read_text().count("\n") > 4 for p in Path(name).glob(".*/journal")):
            assert process.poll() is None
            time.sleep(0.05)
        psutil.Process(cluster.workers[0].pid).kill()
        assert process.wait() == 0
        first, second = (zarr.open_array(path / "0")[...] for path in (local, shared))
        print(f"With a worker killed, {np.count_nonzero(first != second)} pixels differ.")


def seams(data: Path) -> None:
    kernels = {"none": None, "Gaussian": psf.gaussian(2.0), "disk": psf.disk(4)}
    kernels |= {"streak": psf.motion(15, 0), "shake": shakes(data)[3]}

    def photos() -> Iterator[list[Any]]:
        for name, kernel in kernels.items():
            blur, noise = (np.ones((1, 1)), 15) if kernel is None else (kernel, 2)
            image = capture(photo(data, "boat"), blur, noise)[0]
            error = restore_tiled(image, kernel, tile=128).image - restore(image, kernel).image
            yield [name, 100 * float(np.abs(error).max() / np.ptp(image))]

    def stacks() -> Iterator[list[Any]]:
        for name in ("bars_50", "pollen_1000"):
            case = np.load(data / "simulated" / f"{name}.npz")
            counts, kernel, truth = case["observed"], case["psf"], case["truth"]
            tiled = restore_tiled(counts, kernel, tile=max(counts.shape) // 2)
            results = restore(counts, kernel, tiled.settings), tiled
            yield [name, *(psnr(each.image, truth, truth.max()) for each in results)]

    table(["blur", "largest difference, % of the range"], photos())
    table(["stack", "whole (dB)", "tiled (dB)"], stacks())


if __name__ == "__main__":
    # A LocalCluster leaves its limits on threads and malloc in the environment, which would slow
    # every later command, so it comes last.
    run_sections(__doc__, [seams, size, stack, killed_worker])
