"""Camera shake, removed without its kernel."""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1")  # the shots run side by side

import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import capture, large_scene, median_times, psnr, run_sections, shakes, table
from handheld import Shot, aligned_psnr, koehler, levin
from photos import captures
from scipy import ndimage

from napari_hqrestore import estimate_blur, restore


def _scores(shot: Shot) -> list[float]:
    """Those of the input, our kernel and the given one."""
    found = estimate_blur(shot.image)
    ours, given = (
        restore(shot.image, kernel, strength=found.strength).image
        for kernel in (found.kernel, shot.kernel)
    )
    return [shot.score(each) for each in (shot.image, ours, given)]


def real_captures(data: Path) -> None:
    shots = [*levin(data), *koehler(data)]
    with ProcessPoolExecutor() as pool:  # nothing here is timed
        scores = np.array(list(pool.map(_scores, shots)))
    parts = [(shot.group, "held out" if shot.is_held_out else "fitted") for shot in shots]
    groups = {part: scores[[each == part for each in parts]] for part in parts}
    rows = ([*part, len(own), *own.mean(axis=0)] for part, own in groups.items())
    table(["group", "part", "shots", "input", "our kernel", "given kernel"], rows)


def speed(data: Path) -> None:
    image, kernel, _ = next(captures(data))
    small = median_times(lambda: estimate_blur(image), lambda: restore(image, kernel))
    kernel = ndimage.zoom(shakes(data)[3], 2.5, order=1)
    grey, truth = capture(large_scene(data, 4100)[:3066, :4066].astype("f4"), kernel, 2)
    photo = np.stack([grey, 0.9 * grey, 0.7 * grey], axis=-1).clip(0, 255).astype("u1")
    start = time.perf_counter()
    found = estimate_blur(photo)
    middle = time.perf_counter()
    result = restore(photo, found.kernel, strength=found.strength).image[..., 0]
    large = middle - start, time.perf_counter() - middle
    rows = [["255², real", *small], [f"12 megapixels, {found.model}", *large]]
    table(["picture", "estimate (s)", "restoration (s)"], rows)
    part = np.s_[1000:2000, 1000:2000]
    print(f"{psnr(grey[part], truth[part]):.2f} → {aligned_psnr(result[part], truth[part]):.2f} dB")


if __name__ == "__main__":
    run_sections(__doc__, [real_captures, speed])
