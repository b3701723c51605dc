"""Scores the weights: python training/splitting/evaluate.py DATA WEIGHTS.npz [SECTION ...]

Choose settings by `held_out` and `levin`. The other sections are the tests, and are only reported.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import network
import numpy as np
import torch
from scenes import photo_files
from scipy import fft, ndimage, signal
from stages import Shots, estimates

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))

from common import Array
from photos import captures

from napari_hqrestore import estimate_blur, psf
from napari_hqrestore.core.auto.measure.noise import noise_level

Restore = Callable[..., Array]
Scores = Iterator[tuple[str, float]]

#: The unseen photos whose texture Run takes for noise. With every third, they are the tests'.
TEXTURED = ("flowers", "mies", "sand", "waves")


def restored(
    weights: network.Weights,
    iterations: int,
    image: Array,
    kernel: Array | None = None,
    level: float | None = None,
    doubt: float = 0,
    white: float = 255,
) -> Array:
    """The recipe of README.md, with a free boundary. The level is Run's, unless it is given."""
    y = np.moveaxis(np.atleast_3d(image), 2, 0).astype("f4") / white
    kernel = np.ones((1, 1)) if kernel is None else kernel / kernel.sum()
    level = noise_level(y[None]) if level is None else level / white
    pads, inside = [(0, 0)], [slice(None)]
    for n, k in zip(y.shape[1:], kernel.shape, strict=True):
        side = network.MULTIPLE * fft.next_fast_len(-(-(n + k - 1) // network.MULTIPLE), real=True)
        pads.append(((side - n) // 2, (side - n + 1) // 2))
        inside.append(slice(pads[-1][0], pads[-1][0] + n))
    padded, mask = np.pad(y, pads, "edge"), np.pad(np.ones_like(y), pads)
    laid = np.pad(kernel, [(0, n - k) for n, k in zip(mask.shape[1:], kernel.shape, strict=True)])
    laid = np.roll(laid, [-(k // 2) for k in kernel.shape], (0, 1))
    shots = Shots(
        *(torch.tensor(each).expand(1, 3, -1, -1) for each in (padded, mask)),
        torch.fft.rfft2(torch.tensor(laid).float())[None, None],
        *(torch.full((1, 1, 1, 1), float(each)) for each in (level, doubt, len(y) == 1)),
        int(kernel.size > 1),
    )
    *_, x = estimates(weights, shots, iterations)
    return white * np.moveaxis(x[0, : len(y)].cpu().numpy()[*inside], 0, 2).reshape(image.shape)


def _decibels(image: Array, truth: Array) -> float:
    return 10 * np.log10(255**2 / np.mean((image.clip(0, 255) - truth.astype(float)) ** 2))


def _blurred(scene: Array, kernel: Array, sigma: float) -> tuple[Array, Array]:
    """The capture and its truth."""
    observed, margin = signal.fftconvolve(scene / 1, kernel[..., None], "valid"), len(kernel) // 2
    return np.random.default_rng(0).normal(observed, sigma), scene[margin:-margin, margin:-margin]


def held_out(data: Path, restore: Restore) -> Scores:
    unseen = enumerate(sorted((data / "unseen").iterdir()))
    files = [file for number, file in unseen if number % 3 and file.stem not in TEXTURED]
    for file in files + photo_files(data / "training", held_out=True):
        scene, rng = iio.imread(file)[:320, :320, :3], np.random.default_rng(0)
        grey = scene.mean(axis=2)
        yield "grey, white noise of 25", _decibels(restore(rng.normal(grey, 25)), grey)
        yield "colour, white noise of 25", _decibels(restore(rng.normal(scene, 25)), scene)
        yield "clean", _decibels(restore(scene), scene + 1e-3)
        yield "clean, told a level of 12", _decibels(restore(scene, level=12), scene + 1e-3)
        grain = ndimage.gaussian_filter(rng.normal(size=scene.shape), (0.8, 0.8, 1))
        photo = (scene + 5 * grain / grain.std()).round().clip(0, 255).astype("u1")
        photo = iio.imread(iio.imwrite("<bytes>", photo, extension=".jpg", quality=85))
        yield "gain on grain in a JPEG", _decibels(restore(photo), scene) - _decibels(photo, scene)
        observed, truth = _blurred(scene, psf.disk(4), 2)
        yield "a disk", _decibels(restore(observed, psf.disk(4)), truth)
        yield "a disk, told 10% wider", _decibels(restore(observed, psf.disk(4.4), doubt=1), truth)


def white_noise(data: Path, restore: Restore) -> Scores:
    for name in ("cameraman", "house", "butterfly"):
        scene = iio.imread(data / "photos" / f"{name}.png")
        noisy = np.random.default_rng(0).normal(scene, 25)
        yield "Run's level", _decibels(restore(noisy), scene)
        yield "the true level", _decibels(restore(noisy, level=25), scene)


def camera_noise(data: Path, restore: Restore) -> Scores:
    for file in sorted(data.glob("pairs/camera-noise/*_mean.jpg")):
        photo, mean = iio.imread(str(file).removesuffix("_mean.jpg") + ".jpg"), iio.imread(file)
        yield "gain", _decibels(restore(photo), mean) - _decibels(photo, mean)


def known_blur(data: Path, restore: Restore) -> Scores:
    cases = [(psf.disk(3), 2), (np.load(data / "levin" / "kernels.npz")["k5"], 6)]
    for number, file in enumerate(sorted((data / "unseen").iterdir())[::3]):
        kernel, sigma = cases[number % 2]
        observed, truth = _blurred(iio.imread(file)[128:448, 128:448, :3], kernel, sigma)
        yield "Run's level", _decibels(restore(observed, kernel), truth)
        yield "the true level", _decibels(restore(observed, kernel, sigma), truth)


def clean(data: Path, restore: Restore) -> Scores:
    for name in TEXTURED:
        photo = iio.imread(data / "unseen" / f"{name}.webp")[:320, :320]
        yield name, _decibels(restore(photo), photo + 1e-3)


def levin(data: Path, restore: Restore) -> Scores:
    for observed, kernel, score in captures(data):
        for doubt in (0, 0.5):
            yield f"a doubt of {doubt}", score(restore(observed, kernel, doubt=doubt))


def missed_focus(data: Path, restore: Restore) -> Scores:
    inside = np.s_[24:-24, 24:-24]
    for pair in map(np.load, sorted(data.glob("pairs/defocus/*"))):
        observed, reference = pair["observed"], pair["reference"][inside].ravel()
        kernel = estimate_blur(observed).kernel
        result = restore(observed, kernel, doubt=kernel.size > 1, white=float(observed.max()))
        # This is the gain in PSNR once a gain and an offset are fitted.
        matches = [np.corrcoef(x[inside].ravel(), reference)[0, 1] for x in (observed, result)]
        yield "gain", 10 * np.log10((1 - matches[0] ** 2) / (1 - matches[1] ** 2))


SECTIONS = (held_out, white_noise, camera_noise, known_blur, clean, levin, missed_focus)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("weights", type=Path)
    parser.add_argument("sections", nargs="*")
    parser.add_argument("--iterations", type=int, default=8, help="of PCG, in each data step")
    given = parser.parse_args()
    torch.set_default_device("cuda" if torch.cuda.is_available() else "cpu")
    torch.backends.cudnn.allow_tf32 = False  # NumPy will run in full float32.
    restore = partial(restored, network.load(given.weights), given.iterations)
    for section in SECTIONS:
        if not given.sections or section.__name__ in given.sections:
            rows: dict[str, list[float]] = {}
            for name, score in section(given.data, restore):
                rows.setdefault(name, []).append(score)
            for name, row in rows.items():
                print(f"{section.__name__}, {name}: {np.mean(row):.2f}, at worst {min(row):.2f}")
