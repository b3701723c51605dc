"""Micrographs that a detector or a program has worked on, so that their noise is not white.

The held-out part has other scenes, and also kinds of processing that the fitted part lacks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import family
import imageio.v3 as iio
import numpy as np
import optics
from common import Array
from microscopy import best_richardson_lucy
from PIL import Image
from scipy import ndimage, signal
from specimens import KINDS, Generator, log_uniform

from napari_hqrestore import psf

Change = Callable[[Array], Array]
PLANE = (-2, -1)


@dataclass(frozen=True)
class Step:
    """What was done to the data, and what that does to the picture that they should give."""

    on_data: Change
    on_truth: Change = np.asarray
    zoom: float = 1.0
    #: The part of the frame that is scored.
    scored: Any = np.s_[...]


def _linear(change: Change, **others: Any) -> Step:
    return Step(change, change, **others)


def _resampled(move: Callable[..., Array], order: int, **others: Any) -> Step:
    return Step(partial(move, order=order), partial(move, order=3), **others)


def _zoomed(factor: float, order: int) -> Step:
    def zoom(image: Array, order: int) -> Array:
        factors = (1, factor, factor)[-image.ndim :]
        return ndimage.zoom(image, factors, order=order, grid_mode=True, mode="reflect")

    return _resampled(zoom, order, zoom=factor)


def _by_plane(change: Change, image: Array) -> Array:
    return change(image) if image.ndim == 2 else np.array(list(map(change, image)))


def _grain(image: Array) -> float:
    return float(np.diff(image, 2).std() / 6**0.5)


def shifted(rng: Generator) -> Step:
    by = rng.uniform(0.2, 0.8, 3)
    return _linear(lambda image: ndimage.shift(image, by[-image.ndim :], order=1, mode="reflect"))


def turned(rng: Generator) -> Step:
    turn = partial(ndimage.rotate, angle=rng.uniform(1, 20), axes=PLANE, reshape=False)
    return _resampled(partial(turn, mode="reflect"), int(rng.choice([1, 1, 3])))


def enlarged(rng: Generator) -> Step:
    return _zoomed(float(rng.choice([1.5, 2])), int(rng.choice([1, 3])))


def trailed(rng: Generator) -> Step:
    share = rng.uniform(0.3, 0.65)

    def trail(image: Array) -> Array:
        return signal.lfilter([1 - share], [1, -share], image, zi=share * image[..., :1])[0]

    return _linear(trail)


def median_filtered(rng: Generator) -> Step:
    return _linear(partial(ndimage.median_filter, size=3, axes=PLANE))


def smoothed(rng: Generator) -> Step:
    return _linear(partial(ndimage.gaussian_filter, sigma=rng.uniform(0.5, 1), axes=PLANE))


def _striped(rng: Generator, axis: int, period: float) -> Step:
    def add(image: Array) -> Array:
        shape = np.where(np.arange(image.ndim) == image.ndim + axis, 1, image.shape)
        places = np.indices(image.shape[-2:])[axis]
        waves = np.cos(2 * np.pi * (places / period + rng.random(shape)))
        return image + rng.uniform(0.5, 1.2) * _grain(image) * waves

    return Step(add)


def row_noise(rng: Generator) -> Step:
    return _striped(rng, -1, np.inf)


def ripple(rng: Generator) -> Step:
    return _striped(rng, -1, rng.uniform(4, 16))


def subtracted(rng: Generator) -> Step:
    share = rng.uniform(0.15, 0.4)
    return Step(lambda image: (image - np.quantile(image, share)).clip(0))


def stray_band(rng: Generator) -> Step:
    def add(image: Array) -> Array:
        image, light = image.copy(), 5 * np.ptp(image)
        band = image[..., 4 : 4 + image.shape[-2] // 10, :]
        band += rng.normal(light, 3 * _grain(image), band.shape)
        return image

    return Step(add, scored=np.s_[..., 48:, :])


def empty_corners(rng: Generator) -> Step:
    turn = partial(ndimage.rotate, angle=rng.uniform(3, 8), axes=PLANE, reshape=False)
    return _resampled(turn, 1, scored=np.s_[..., 20:-20, 20:-20])


def lanczos(rng: Generator) -> Step:
    def enlarge(plane: Array) -> Array:
        size = [round(1.75 * n) for n in plane.shape[::-1]]
        return np.array(Image.fromarray(plane.astype("f4")).resize(size, Image.Resampling.LANCZOS))

    return _linear(partial(_by_plane, enlarge), zoom=1.75)


def pixels_doubled(rng: Generator) -> Step:
    return _zoomed(2, 0)


def warped(rng: Generator) -> Step:
    """A non-rigid registration."""
    waves = rng.uniform(0.02, 0.06, (2, 1, 1))

    def warp(image: Array, order: int) -> Array:
        places = np.indices(image.shape[-2:])
        places = places + 2 * np.sin(waves * places[::-1])
        move = partial(ndimage.map_coordinates, coordinates=places, order=order, mode="reflect")
        return _by_plane(move, image)

    return _resampled(warp, 1)


def mean_filtered(rng: Generator) -> Step:
    return _linear(partial(ndimage.uniform_filter, size=3, axes=PLANE))


def lines_averaged(rng: Generator) -> Step:
    return _linear(partial(ndimage.convolve1d, weights=[0.25, 0.5, 0.25], axis=-2))


def sharpened(rng: Generator) -> Step:
    return _linear(lambda image: 2 * image - ndimage.gaussian_filter(image, 1, axes=PLANE))


def compressed(rng: Generator) -> Step:
    def jpeg(plane: Array) -> Array:
        return iio.imread(iio.imwrite("<bytes>", plane, extension=".jpg", quality=80))

    def save(image: Array) -> Array:
        step = image.max() / 255
        return step * _by_plane(jpeg, (image.clip(0) / step).round().astype("u1"))

    return Step(save)


def column_noise(rng: Generator) -> Step:
    return _striped(rng, -2, np.inf)


SEEN = (
    *(shifted, turned, enlarged, trailed, median_filtered, smoothed),
    *(row_noise, ripple, subtracted, stray_band, empty_corners),
)
UNSEEN = (
    *(lanczos, pixels_doubled, warped, mean_filtered),
    *(lines_averaged, sharpened, compressed, column_noise),
)


@dataclass(frozen=True)
class Pair:
    """A picture, and what it should give. `stated` is as for `everyday.Picture`."""

    name: str
    image: Array
    truth: Array
    stated: dict[str, Any]
    #: The rows and columns that are scored.
    scored: Any = np.s_[...]

    def score(self, image: Array) -> float:
        """At the best gain and offset, since a subtraction or another exposure has changed both."""
        return family.fitted_psnr(self.truth[self.scored], image[self.scored])

    def kernel(self) -> Array | None:
        values = dict(self.stated)
        return psf.microscope(values.pop("kind"), **values) if values else None

    def rival(self) -> float:
        """Richardson–Lucy at its best stop, or with no blur the best Gaussian filter."""
        if (kernel := self.kernel()) is None:
            widths = np.geomspace(0.4, 8, 14)
            return max(self.score(ndimage.gaussian_filter(self.image / 1.0, w)) for w in widths)
        cuts = np.maximum(np.subtract(kernel.shape, (21, 65, 65)[-kernel.ndim :]) // 2, 0)
        kernel = kernel[tuple(slice(c, n - c) for c, n in zip(cuts, kernel.shape, strict=True))]
        counts = self.image - float(self.image.min())
        return best_richardson_lucy(counts, kernel, self.score)

    def after(self, kind: Callable[[Generator], Step], rng: Generator) -> "Pair":
        """Half of the pictures are then saved as integers."""
        step, stated = kind(rng), dict(self.stated)
        image = step.on_data(self.image / 1.0).astype("f4")
        if rng.random() < 0.5:
            image = image.round().clip(0).astype("u2")
        if stated:
            *depth, rows, columns = stated["voxel"]
            stated["voxel"] = (*depth, rows / step.zoom, columns / step.zoom)
        name = f"{self.name}, {kind.__name__.replace('_', ' ')}"
        return Pair(name, image, step.on_truth(self.truth / 1.0), stated, step.scored)


def _simulated(seed: int) -> Pair:
    """In turn, a plane with no optics, a plane with them, and a stack."""
    rng, form = np.random.default_rng([seed, 40]), seed // 2 % 3
    mode, make = str(rng.choice([*optics.LABELS])), KINDS[rng.integers(len(KINDS))]
    stated = optics.LABELS[mode] | {"kind": mode}
    true, step = optics.true_psf(mode, stated), stated["voxel"][0] / stated["voxel"][1]
    inside = np.s_[4:-4, 24:-24, 24:-24] if form == 2 else np.s_[1, 16:-16, 16:-16]
    scene = np.zeros((20, 128, 128) if form == 2 else (3, 192, 192))
    while not scene[inside].any():
        scene = make(scene.shape, step, rng)
    reach = 11 if form == 2 else 0
    true = true[len(true) // 2 - reach : len(true) // 2 + reach + 1]
    mean = signal.fftconvolve(scene, true / true.sum(), "same")[inside].clip(0)
    scale = (peak := log_uniform(rng, 15, 1000)) / mean.max()
    image = rng.poisson(scale * mean + 2)
    if rng.random() < 0.5:
        image = rng.normal(2.2 * image + 100, 3).round()
    stated["voxel"] = stated["voxel"][-image.ndim :]
    name = f"{make.__name__} {seed}, {('no optics', mode, f'{mode} stack')[form]}, peak {peak:.0f}"
    return Pair(name, image, scene[inside] if form else mean, stated if form else {})


def _real(data: Path) -> Iterator[tuple[Pair, bool]]:
    paths = list(data.glob("pairs/microscope-noise/*.npz"))
    for path, held in family.split(paths, lambda name: name.rstrip("012")):
        yield Pair(path.stem, *(each[:256, :256] for each in family.pair(path)), {}), held
    for path, held in family.split(list(data.glob("pairs/sharper/*.npz")), str):
        image, reference = (each[:256, :256] for each in family.pair(path))
        yield Pair(path.stem, image, reference, family.stated_optics(path)), held


def unprocessed(data: Path, is_held_out: bool) -> list[Pair]:
    """Each real pair twice, and then simulations."""
    real = [pair for pair, held in _real(data) if held == is_held_out]
    return [*real, *real, *map(_simulated, range(145, 217, 2) if is_held_out else range(0, 72, 2))]


def pairs(data: Path, is_held_out: bool) -> Iterator[Pair]:
    kinds = (*SEEN, *UNSEEN) if is_held_out else SEEN
    for number, pair in enumerate(unprocessed(data, is_held_out)):
        yield pair.after(kinds[number % len(kinds)], np.random.default_rng([number, is_held_out]))
