"""Camera shake, removed without its kernel."""

import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from common import Array, capture, large_scene, median_times, psnr, run_sections, shakes, table
from photos import captures, inner_psnr
from scipy import ndimage
from skimage import registration

from napari_hqrestore import estimate_blur, restore


def aligned_psnr(image: Array, truth: Array) -> float:
    """A blind kernel is known only up to a shift, so the truth is moved onto the picture."""
    window = np.outer(*map(np.hanning, truth.shape))
    pair = [(each - each.mean()) * window for each in (image, truth)]
    shift = registration.phase_cross_correlation(*pair, upsample_factor=20, normalization=None)[0]
    return inner_psnr(ndimage.shift(truth, shift, mode="nearest"), image)


def blind(image: Array) -> Array:
    found = estimate_blur(image)
    return restore(image, found.kernel, strength=found.strength).image


def real_captures(data: Path) -> None:
    scores = []
    for number, (image, kernel, score) in enumerate(captures(data)):
        truth = iio.imread(data / "levin" / f"im{number // 8 + 1}_sharp.png").astype(float)
        known = score(restore(image, kernel).image)
        scores.append([aligned_psnr(image, truth), aligned_psnr(blind(image), truth), known])
    least = min(after - before for before, after, _ in scores)
    table(["input", "blind", "with the true kernel", "least gain"], [[*np.mean(scores, 0), least]])


def _model(path: Path) -> str:
    found = estimate_blur(iio.imread(path))
    return "a warning" if found.model == "none" and "Warning" in found.message else found.model


def sharp_photos(data: Path) -> None:
    with ProcessPoolExecutor() as pool:  # nothing here is timed
        models = list(pool.map(_model, sorted((data / "training").iterdir())))
    table(["found", "photos"], [[model, models.count(model)] for model in sorted(set(models))])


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
    run_sections(__doc__, [real_captures, sharp_photos, speed])
