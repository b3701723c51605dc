"""What can be measured on a result: spots, close pairs, summed light and ratios between channels.

Each scene is restored alone, and again beside a cell that is far brighter. A cell of a table gives
both, so their difference is how far a measurement depends on the rest of the field.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import Array, psnr, run_sections, table
from microscopy import DECONWOLF
from scipy import ndimage, signal, spatial

from napari_hqrestore import psf, restore

VOXEL, SHAPE, FOCUS = (0.15, 0.06, 0.06), (20, 96, 144), 10
#: The photons a voxel of the medium, of labelled cytoplasm, and of the bright neighbour.
MEDIUM, CYTOPLASM, NEIGHBOUR = 2.0, 30.0, 1000.0
#: Places in the cell, 24 pixels apart.
PLACES = list(product((24, 48, 72), repeat=2))
#: Restores photon counts, given as channels, under a PSF.
Method = Callable[[Array, Array], Array]
#: Gives the plane or the channels that a method makes of some scenes.
Imager = Callable[..., Array]


def richardson_lucy(counts: Array, kernel: Array, has_momentum: bool) -> Array:
    """50 iterations with a free margin. The momentum is that of deconwolf's default method."""
    counts, kernel = counts.astype("f4"), (kernel / kernel.sum()).astype("f4")
    reach = signal.fftconvolve(np.ones_like(counts), np.flip(kernel))
    scale = np.where(reach > 0.01, 1 / reach.clip(0.01), 0)
    x = last = np.full_like(reach, counts.mean())
    for count in range(50):
        ahead = np.maximum(x + has_momentum * max(count - 1, 0) / (count + 2) * (x - last), 0.01)
        ratio = counts / signal.fftconvolve(ahead, kernel, "valid").clip(1e-6)
        x, last = ahead * scale * signal.fftconvolve(ratio, np.flip(kernel)).clip(0), x
    sides = zip(kernel.shape, counts.shape, strict=True)
    return x[tuple(slice(k // 2, k // 2 + n) for k, n in sides)]


def _rival(has_momentum: bool, counts: Array, kernel: Array) -> Array:
    return np.array([richardson_lucy(each, kernel, has_momentum) for each in counts])


def _ours(counts: Array, kernel: Array, **settings: bool) -> Array:
    return restore(counts, kernel, axes="CZYX", spacing=VOXEL, **settings).image


METHODS: dict[str, Method] = {
    "raw": lambda counts, kernel: counts / 1.0,
    "Richardson–Lucy": partial(_rival, False),
    "deconwolf's method": partial(_rival, True),
    "one weight": partial(_ours, local_weight=False),
    "ours": _ours,
}


def cell(level: float, columns: slice = np.s_[6:90]) -> Array:
    scene = np.zeros(SHAPE)
    scene[4:-3, 6:90, columns] = level
    return scene


def imaged(method: Method, kernel: Array, is_crowded: bool, *scenes: Array) -> Array:
    """The light above the medium that a method finds in each scene."""
    beside = MEDIUM + is_crowded * cell(NEIGHBOUR, np.s_[108:138])
    margins = [(k // 2,) * 2 for k in kernel.shape]
    padded = (np.pad(scene + beside, margins, "edge") for scene in scenes)
    means = [signal.fftconvolve(each, kernel, "valid").clip(0) for each in padded]
    return method(np.random.default_rng(41).poisson(means), kernel) - MEDIUM


def spots(image: Imager, kernel: Array) -> Iterator[tuple[str, float]]:
    """25 spots with peaks of 3 to 15 photons, in cytoplasm. Each method has its best threshold."""
    rng, scene = np.random.default_rng(4), cell(CYTOPLASM)
    grid = np.array(list(product([FOCUS], *[range(18, 80, 15)] * 2)))
    places = grid + rng.integers(-2, 3, grid.shape)
    scene[tuple(places.T)] += np.geomspace(3, 15, len(places)) / kernel.max()
    (result,) = image(scene)
    contrast = ndimage.gaussian_filter(result, 1) - ndimage.gaussian_filter(result, (2, 4, 4))
    is_peak = contrast == ndimage.maximum_filter(contrast, 5)
    peaks = np.argwhere(is_peak & ndimage.binary_erosion(cell(1) > 0, np.ones((7, 15, 15))))
    peaks = peaks[np.argsort(-contrast[tuple(peaks.T)])]
    distances, nearest = spatial.KDTree(places).query(peaks)
    hits = np.array([len({*nearest[:n][distances[:n] < 3]}) for n in range(len(peaks) + 1)])
    best = int(np.argmax(2 * hits - np.arange(len(hits))))
    yield "faint spots found, of 25", hits[best]
    yield "false ones among them", best - hits[best]


def specks(image: Imager, kernel: Array) -> Iterator[tuple[str, float]]:
    """Peaks of twice the mean in an even cell of 10 photons."""
    (result,) = image(cell(10))
    inside = ndimage.binary_erosion(cell(1) > 0, iterations=3)
    is_speck = (result == ndimage.maximum_filter(result, 3)) & (result > 2 * result[inside].mean())
    yield "false spots in an even, dim cell", np.count_nonzero(is_speck & inside)


def pairs(image: Imager, kernel: Array) -> Iterator[tuple[str, float]]:
    """Spots with peaks of 150 photons. The middle row has single ones."""
    planes = []
    for level in (CYTOPLASM, 0.0):
        scene = cell(level)
        for row, column in PLACES:
            apart = {24: 3, 48: 0, 72: 5}[row]
            scene[FOCUS, row, [column, column + apart]] += 150 / kernel.max()
        planes.append(image(scene)[0, FOCUS] - level)
    for row, apart in ((24, 3), (72, 5)):
        lines = [planes[0][row, column : column + apart + 1] for column in (24, 48, 72)]
        dips = [max(1 - line.min() / min(line[0], line[-1]), 0) for line in lines]
        yield f"dip between spots {60 * apart} nm apart", float(np.mean(dips))
    labelled, dark = (plane[48, 24:73:24].mean() for plane in planes)
    yield "a spot's peak, in the dark over in cytoplasm", float(dark / labelled)


def linearity(image: Imager, kernel: Array) -> Iterator[tuple[str, float]]:
    """Small blobs, each summed in a box of its own, over their true light."""
    totals, scene = np.geomspace(1e3, 1e6, len(PLACES)), np.zeros(SHAPE)
    scene[FOCUS, *np.transpose(PLACES)] = totals
    (result,) = image(ndimage.gaussian_filter(scene, (0.6, 1.5, 1.5)))
    sums = [result[FOCUS - 4 : FOCUS + 5, y - 6 : y + 7, x - 6 : x + 7].sum() for y, x in PLACES]
    for number, name in ((0, "10³"), (4, "3·10⁴"), (8, "10⁶")):
        yield f"summed light over the truth, at {name} photons", sums[number] / totals[number]


def ratios(image: Imager, kernel: Array) -> Iterator[tuple[str, float]]:
    """The same blobs in two channels, with peaks of 1000 and 50 photons."""
    scene = np.zeros(SHAPE)
    scene[FOCUS, *np.transpose(PLACES)] = 1
    scene = ndimage.gaussian_filter(scene, (0.6, 1.5, 1.5))
    scene /= signal.fftconvolve(scene, kernel, "same").max()
    bright, dim = image(1000 * scene, 50 * scene)[:, scene > 0.3 * scene.max()].mean(axis=1)
    yield "ratio of two channels in the blobs' cores, truly 20", bright / dim


def _kernel(mode: str) -> Array:
    with warnings.catch_warnings(action="ignore"):
        kernel = psf.microscope(mode, na=1.4, wavelength=520, voxel=VOXEL)
    cuts = np.maximum(np.subtract(kernel.shape, (21, 41, 41)) // 2, 0)
    kernel = kernel[tuple(slice(c, n - c) for c, n in zip(cuts, kernel.shape, strict=True))]
    return kernel / kernel.sum()


def _rows(measure: Callable, methods: dict[str, Method], kernel: Array) -> Iterator[list[str]]:
    def text(value: float) -> str:
        return f"{value:.2f}" if isinstance(value, float | np.floating) else str(value)

    columns = [
        [dict(measure(partial(imaged, method, kernel, near), kernel)) for near in (False, True)]
        for method in methods.values()
    ]
    for name in columns[0][0]:
        yield [name, *(", ".join(text(field[name]) for field in column) for column in columns)]


def _measured(mode: str) -> None:
    kernel, measures = _kernel(mode), (spots, specks, pairs, linearity, ratios)
    table([mode, *METHODS], (row for each in measures for row in _rows(each, METHODS, kernel)))
    matched = {"match_channels": partial(_ours, match_channels=True)}
    table([mode, *matched], _rows(ratios, matched, kernel))


def confocal(data: Path) -> None:
    _measured("confocal")


def widefield(data: Path) -> None:
    _measured("widefield")


def stand_in(data: Path) -> None:
    """How near our writing of deconwolf's method comes to the program's own 50 iterations."""
    rows = []
    for name, theirs in zip(DECONWOLF, (30.04, 35.52, 23.03, 29.72), strict=True):
        case = np.load(data / "simulated" / f"{name}.npz")
        image = richardson_lucy(case["observed"], case["psf"], True)
        rows.append([name, theirs, psnr(image, case["truth"], case["truth"].max())])
    table(["case", "deconwolf 0.4.7", "its method here"], rows)


if __name__ == "__main__":
    run_sections(__doc__, [confocal, widefield, stand_in])
