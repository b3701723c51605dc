"""Shaken pictures with sharp references: real captures, and seeded simulations of a held camera.

Every second scene is held out, so nothing may be set on it. Levin's two are both fitted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from common import Array, psnr, shakes
from numpy.random import Generator
from scipy import ndimage, signal
from skimage import registration
from specimens import log_uniform

from napari_hqrestore import psf

#: The shortest and the longest extent of a simulated path, in pixels.
EXTENTS = (5, 150)
PATHS_PER_SCENE = 4
#: The smallest and the largest radius of a defocus, in pixels.
RADII = (2, 12)


@dataclass(frozen=True)
class Shot:
    group: str
    name: str
    is_held_out: bool
    image: Array
    truth: Array
    #: The true kernel, or for Köhler's captures a published estimate.
    kernel: Array

    def score(self, picture: Array) -> float:
        return aligned_psnr(picture, self.truth, max(15, max(self.kernel.shape) // 2))


def offset(picture: Array, other: Array) -> Array:
    """The shift that moves another grey picture onto this one."""
    window = np.outer(*map(np.hanning, picture.shape))
    pair = [(each - each.mean()) * window for each in (picture, other)]
    return registration.phase_cross_correlation(*pair, upsample_factor=20, normalization=None)[0]


def aligned_psnr(picture: Array, truth: Array, border: int = 15) -> float:
    """A blind kernel is known only up to a shift, so the truth is moved onto the picture."""
    picture, truth = (np.atleast_3d(each).astype("f4").clip(0, 255) for each in (picture, truth))
    shift = offset(picture.mean(axis=2), truth.mean(axis=2))
    moved = [ndimage.shift(each, shift, mode="nearest") for each in np.moveaxis(truth, 2, 0)]
    inside = (slice(border, -border),) * 2
    return psnr(picture[inside], np.dstack(moved)[inside])


def levin(data: Path) -> Iterator[Shot]:
    for scene in (1, 2):
        truth = iio.imread(data / "levin" / f"im{scene}_sharp.png")
        for number, kernel in enumerate(shakes(data), 1):
            path = data / "levin" / f"im{scene}_k{number}.png"
            yield Shot("Levin", path.stem, False, iio.imread(path), truth, kernel)


def koehler(data: Path) -> Iterator[Shot]:
    for path in sorted(data.glob("pairs/shake/*_kernel.png")):
        name, scene = path.stem.removesuffix("_kernel"), path.stem.split("_")[0]
        kernel = np.atleast_3d(iio.imread(path))[..., 0] / 1.0
        image, truth = (iio.imread(path.parent / f) for f in (f"{name}.png", f"{scene}_sharp.jpg"))
        yield Shot("Köhler", name, scene == "scene2", image, truth, kernel / kernel.sum())


def hand_path(extent: float, rng: Generator, winding: float = 1.0) -> Array:
    """A drift, with a sway and a tremor on it. The longer the exposure, the more it winds."""
    count, turns = 2000, winding * log_uniform(rng, 0.5, 2) * (extent / 10) ** 0.4
    speed = rng.normal(size=(2, 1)) * rng.uniform(0, 0.8)
    for width, share in ((0.25, 1.0), (0.06, rng.uniform(0.1, 0.6))):
        wander = ndimage.gaussian_filter1d(rng.normal(size=(2, 3 * count)), width * count / turns)
        speed = speed + share * wander[:, count:-count] / wander.std()
    places = speed.cumsum(axis=1)
    places -= places.mean(axis=1, keepdims=True)
    places *= extent / np.ptp(places, axis=1).max()
    # The path is drawn on a finer grid, since it does not keep to the pixels' centres.
    side = 2 * int(np.abs(places).max() + 2.5) + 1
    fine = np.histogram2d(*places, bins=4 * side, range=[(-side / 2, side / 2)] * 2)[0]
    kernel = ndimage.gaussian_filter(fine, 1.4).reshape(side, 4, side, 4).sum(axis=(1, 3))
    return kernel / kernel.sum()


def _light(photo: Array, is_night: bool, rng: Generator) -> Array:
    """The scene in linear light, with its highlights brighter than the photo's white."""
    light = (photo / 255) ** 2.2
    light *= 1 + rng.uniform(0, 3) * ((light.min(axis=2, keepdims=True) - 0.8) / 0.2).clip(0)
    if not is_night:
        return light * rng.uniform(0.7, 1.3)
    lamps = np.zeros_like(light)
    for _ in range(rng.integers(5, 40)):
        place = tuple(rng.integers(n) for n in light.shape[:2])
        lamps[place] = log_uniform(rng, 20, 3000) * rng.uniform(0.5, 1, 3)
    lamps = ndimage.gaussian_filter(lamps, rng.uniform(0.7, 2.5), axes=(0, 1))
    return light * rng.uniform(0.1, 0.4) + lamps


def _developed(light: Array, contrast: float) -> Array:
    """Clipped, and through a camera's curve: a power law with an S on it."""
    tone = light.clip(0, 1) ** (1 / 2.2)
    return 255 * (tone + contrast * tone * (1 - tone) * (2 * tone - 1))


def _photographed(
    photo: Array, kernel: Array, is_night: bool, rng: Generator
) -> tuple[Array, Array]:
    """The camera's JPEG, and the picture that it would give with neither blur nor noise."""
    light, contrast = _light(photo, is_night, rng), rng.uniform(0, 0.5)
    wider = np.pad(light, [(n // 2,) * 2 for n in kernel.shape] + [(0, 0)], "reflect")
    blurred = signal.fftconvolve(wider, kernel[..., None], "valid", axes=(0, 1)).clip(0)
    photons = log_uniform(rng, 1000, 30000)
    noisy = rng.normal(blurred, np.sqrt(blurred * photons + 4) / photons)
    image = _developed(noisy, contrast).round().astype("u1")
    file = iio.imwrite("<bytes>", image, extension=".jpg", quality=int(rng.integers(75, 98)))
    return iio.imread(file), _developed(light, contrast).round().astype("u1")


def _photos(data: Path) -> Iterator[tuple[int, Array]]:
    return enumerate(iio.imread(path)[..., :3] for path in sorted((data / "training").iterdir()))


def simulated(data: Path) -> Iterator[Shot]:
    # Each scene gets a path from each part of the range.
    ends = np.geomspace(*EXTENTS, PATHS_PER_SCENE + 1)
    for (scene, photo), number in product(_photos(data), range(PATHS_PER_SCENE)):
        rng, is_night = np.random.default_rng([scene, number]), (scene // 2 + number) % 5 == 0
        kernel = hand_path(extent := log_uniform(rng, *ends[number : number + 2]), rng)
        group = "simulated, night" if is_night else "simulated, day"
        pair = _photographed(photo, kernel, is_night, rng)
        yield Shot(group, f"scene {scene}, {extent:.0f} pixels", scene % 2 == 1, *pair, kernel)


def defocused(data: Path) -> Iterator[Shot]:
    for scene, photo in _photos(data):
        rng = np.random.default_rng([scene, PATHS_PER_SCENE])
        size = log_uniform(rng, *RADII)
        kernel = psf.disk(size) if scene // 2 % 3 else psf.gaussian(size / 2)
        pair = _photographed(photo, kernel, False, rng)
        yield Shot("defocused", f"scene {scene}", scene % 2 == 1, *pair, kernel)


def sharp(data: Path) -> Iterator[Shot]:
    for scene, photo in _photos(data):
        yield Shot("sharp", f"scene {scene}", scene % 2 == 1, photo, photo, np.ones((1, 1)))
