"""Pictures as users open them: real pairs, pictures that need nothing, and seeded simulations.

Each source gives its files' contents, and scores a result against the input. About every second
scene is held out, so nothing may be set on it.
"""

import string
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any

import family
import handheld
import imageio.v3 as iio
import numpy as np
import optics
import processed
import skimage.data
from common import Array, psnr
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from specimens import KINDS, MIXED, log_uniform

from napari_hqrestore import Result, read_image

#: A clean picture from which Run removes a blur has to stay within this many dB of itself.
UNCHANGED = 40
#: The tripod scenes whose false shakes led to the check, and so cannot be held out.
SEEN = ("toy", "door", "printer", "waterhouse", "stair")


@dataclass(frozen=True)
class Picture:
    name: str
    is_held_out: bool
    image: Array
    #: The dB by which a result is better than the image.
    gain: Callable[[Result], float]
    #: What the file states: any of `kind`, `na`, `wavelength`, `excitation` and `voxel`.
    stated: dict[str, Any] = field(default_factory=dict)
    #: The file, if the picture is not to be written to one.
    file: Path | None = None
    #: The dB by which the usual tool, tuned with the truth in hand, is better than the image.
    rival: Callable[[], float] | None = None


def _over(score: family.Score, image: Array) -> Callable[[Result], float]:
    return lambda result: score(result.image) - score(image / 1.0)


def _as_saved(truth: Array, image: Array) -> float:
    return psnr(image.clip(0, 255), truth / 1.0)


def _clean(name: str, is_held_out: bool, image: Array) -> Picture:
    def gain(result: Result) -> float:
        is_deblurred = result.kernel is not None and np.size(result.kernel) > 1
        return min(_as_saved(image, result.image) - UNCHANGED, 0.0) if is_deblurred else 0.0

    return Picture(name, is_held_out, image, gain)


def tripod_photos(data: Path) -> Iterator[Picture]:
    paths = list(data.glob("pairs/camera-noise/*_mean.jpg"))
    for path, held in family.split(paths, family.camera_scene):
        image = iio.imread(own := path.with_stem(path.stem.removesuffix("_mean")))
        held = held and family.camera_scene(path.stem) not in SEEN
        yield Picture(own.stem, held, image, _over(partial(_as_saved, iio.imread(path)), image))


def _shots(shots: Iterator[handheld.Shot]) -> Iterator[Picture]:
    return (Picture(s.name, s.is_held_out, s.image, _over(s.score, s.image)) for s in shots)


def levin(data: Path) -> Iterator[Picture]:
    return _shots(handheld.levin(data))


def koehler(data: Path) -> Iterator[Picture]:
    return _shots(handheld.koehler(data))


def simulated_shake(data: Path) -> Iterator[Picture]:
    """One of each scene's four paths, in turn."""
    count = handheld.PATHS_PER_SCENE
    shots = enumerate(handheld.simulated(data))
    return _shots(shot for number, shot in shots if number % count == number // count // 2 % count)


def simulated_defocus(data: Path) -> Iterator[Picture]:
    return _shots(islice(handheld.defocused(data), 32))


def real_defocus(data: Path) -> Iterator[Picture]:
    for path, held in family.split(list(data.glob("pairs/defocus/*.npz")), str):
        image, reference = family.pair(path)
        score = partial(family.fitted_psnr, reference / 1.0, border=15)
        yield Picture(path.stem, held, image, _over(score, image))


def clean_photos(data: Path) -> Iterator[Picture]:
    """The networks were trained on the even ones of `training/`, which has a few screenshots."""
    for path in sorted((data / "training").iterdir())[::2]:
        yield _clean(path.stem, False, iio.imread(path)[..., :3])
    for path in sorted(data.glob("soft/out_of_focus*")):  # Their subjects are sharp.
        yield _clean(path.stem, False, iio.imread(path))
    for path in sorted((data / "unseen").iterdir()):
        yield _clean(path.stem, True, iio.imread(path)[..., :3])


def _page(rng: np.random.Generator, scale: int) -> Array:
    """Lines of print, some of them in a ruled table, with bars of colour."""
    ink, paper = ((20, 20, 30), (250, 250, 250))[:: rng.choice([1, 1, -1])]
    page = Image.new("RGB", (560 * scale, 400 * scale), paper)
    draw, size = ImageDraw.Draw(page), int(rng.integers(9, 20)) * scale
    font, is_ruled = ImageFont.load_default(size), rng.random() < 0.5
    for top in range(size, page.height, round(size * rng.uniform(1.2, 1.9))):
        words = "".join(rng.choice([*string.ascii_lowercase, *" " * 6], rng.integers(20, 120)))
        if rng.random() < 0.1:
            draw.rectangle((0, top, page.width, top + size), tuple(rng.integers(60, 230, 3)))
        draw.text((size, top), words, ink, font)
        if is_ruled:
            draw.line((0, top, page.width, top), (128,) * 3, scale)
    for left in range(0, page.width, 7 * size) if is_ruled else ():
        draw.line((left, 0, left, page.height), (128,) * 3, scale)
    return np.array(page)


def screenshots_and_scans(data: Path) -> Iterator[Picture]:
    for seed in range(16):
        rng, held = np.random.default_rng(seed), seed % 2 == 1
        if seed % 4 < 2:
            yield _clean(f"screenshot {seed}", held, _page(rng, 1))
            continue
        askew = ndimage.rotate(_page(rng, 2).mean(axis=2), rng.uniform(-2, 2), mode="nearest")
        scan = rng.normal(0.85 * ndimage.uniform_filter(askew, 2)[::2, ::2] + 20, 1.5)
        yield _clean(f"scan {seed}", held, scan.round().astype("u1"))
    for number, name in enumerate(("page", "text", "brick", "checkerboard", "logo", "colorwheel")):
        image = getattr(skimage.data, name)()
        yield _clean(name, number % 2 == 1, image[..., :3] if image.ndim > 2 else image)


def _reblurred(other: Array, image: Array, result: Result) -> float:
    """A second frame is as blurred as the first, so the result is blurred again to meet it."""
    score = partial(family.fitted_psnr, other, noise=np.var(image / 1.0 - other) / 2, border=12)
    kernel = np.ones((1, 1)) if result.kernel is None else result.kernel
    return score(ndimage.convolve(result.image, kernel)) - score(image)


def real_micrographs(data: Path) -> Iterator[Picture]:
    """With no optics, the reference is a longer exposure. With them, it is SIM, STED or a frame."""
    paths = list(data.glob("pairs/microscope-noise/*.npz"))
    for path, held in family.split(paths, lambda name: name.rstrip("012")):
        image, reference = family.pair(path)
        yield Picture(path.stem, held, image, _over(partial(family.fitted_psnr, reference), image))
    for path, held in family.split(list(data.glob("pairs/sharper/*.npz")), str):
        image, reference = family.pair(path)
        gain = _over(partial(family.fitted_psnr, reference, border=12), image)
        yield Picture(f"{path.stem}, with optics", held, image, gain, family.stated_optics(path))
        yield Picture(path.stem, held, image, gain)


def repeated_frames(data: Path) -> Iterator[Picture]:
    for path in sorted(data.glob("pairs/repeats/*_a.nd2")):
        second = path.with_stem(path.stem[:-1] + "b")
        image, other = (np.squeeze(read_image(each)) for each in (path, second))
        yield Picture(path.stem, True, image, partial(_reblurred, other, image), file=path)


def smooth_specimens(data: Path) -> Iterator[Picture]:
    """Planes with no optics, whose specimens are smoother than their blur."""
    for seed, (make, _) in enumerate(product(KINDS, range(4))):
        rng = np.random.default_rng([seed, 39])
        scene = ndimage.gaussian_filter(make((4, 192, 192), 2.0, rng)[2], rng.uniform(1.5, 4))
        truth = log_uniform(rng, 50, 5000) * scene / scene.max() + 10
        image = rng.poisson(ndimage.gaussian_filter(truth, rng.uniform(0.5, 1))).astype("u2")
        gain = _over(partial(family.peak_psnr, truth), image)
        stated = {"voxel": (0.2, 0.2)} if seed % 4 == 3 else {}
        yield Picture(f"{make.__name__} {seed}", seed % 2 == 1, image, gain, stated)


def _micrograph(seed: int, make: Any, is_stack: bool, is_named: bool) -> Picture:
    """Its file gives the objective's label.

    A third of the microscopes are as that says, and a fifth of the specimens are smooth.
    """
    rng, mode = np.random.default_rng([seed, is_stack, is_named]), [*optics.LABELS][seed // 2 % 2]
    faults = {
        "na": 1.3 * rng.uniform(0.85, 1.05),
        "spherical": rng.uniform(-0.6, 0.6),
        "depth": rng.uniform(0, 10),
    }
    fault = dict([list(faults.items())[rng.integers(3)]] if seed % 3 else [])
    label, planes = optics.LABELS[mode], int(rng.integers(10, optics.PLANES)) if is_stack else 1
    true = optics.true_psf(mode, label | fault)
    scene = np.zeros((1, 192, 192))
    while not scene[:, 64:128, 64:128].any():  # A few large nuclei can all miss the frame.
        scene = make((max(planes, 3), 192, 192), label["voxel"][0] / label["voxel"][1], rng)
    softness = rng.uniform(1, 3) if seed % 5 == 4 else 0
    scene = ndimage.gaussian_filter(scene, (softness / 2.5, softness, softness))
    if is_stack:
        scene, inside = scene[:, 32:160, 32:160], np.s_[:, 32:96, 32:96]
    else:
        scene, true, inside = scene[1], true[len(true) // 2], np.s_[16:176, 16:176]
    # Each plane of a widefield PSF holds the same light, so only those that the stack spans count.
    true = true[max(len(true) // 2 - planes + 1, 0) :][: 2 * planes - 1] if is_stack else true
    mean = signal.fftconvolve(scene, true / true.sum(), "same")[inside].clip(0)
    scale = (peak := log_uniform(rng, 30, 3000)) / mean.max()
    image = rng.poisson(scale * mean + 2).astype("u2")
    # No data show how much of a widefield stack's haze comes from outside it.
    is_hazy = is_stack and mode == "widefield"
    score = partial(family.fitted_psnr if is_hazy else family.peak_psnr, scale * scene[inside] + 2)
    stated = label | {"voxel": label["voxel"][-image.ndim :], "kind": mode if is_named else None}
    words = "".join(f", {name} {value:.2f}" for name, value in fault.items())
    words += ", smooth" if softness else ""
    name = f"{make.__name__} {seed}, {mode}, {planes}, peak {peak:.0f}{words}"
    return Picture(name, seed % 2 == 1, image, _over(score, image), stated)


def _micrographs(count: int, is_stack: bool, is_named: bool) -> Iterator[Picture]:
    for seed in range(count):
        yield _micrograph(seed, KINDS[seed // 4 % len(KINDS)], is_stack, is_named)


def stacks(data: Path) -> Iterator[Picture]:
    return _micrographs(56, True, True)


def planes(data: Path) -> Iterator[Picture]:
    return _micrographs(28, False, True)


def mixed_fields(data: Path) -> Iterator[Picture]:
    """Fine structure in cytoplasm or beside it, as stacks and as planes."""
    for seed in range(100, 132):
        make = MIXED[seed // 4 % len(MIXED)]
        yield _micrograph(seed, make, seed < 116, True)


def unnamed_microscopes(data: Path) -> Iterator[Picture]:
    yield from _micrographs(28, True, False)
    yield from _micrographs(8, False, False)


def _rival_gain(pair: processed.Pair) -> float:
    return pair.rival() - pair.score(pair.image / 1.0)


def processed_data(data: Path) -> Iterator[Picture]:
    for held in (False, True):
        for pair in processed.pairs(data, held):
            gain, rival = _over(pair.score, pair.image), partial(_rival_gain, pair)
            yield Picture(pair.name, held, pair.image, gain, pair.stated, rival=rival)


SOURCES = (
    tripod_photos,
    clean_photos,
    screenshots_and_scans,
    levin,
    koehler,
    real_defocus,
    simulated_shake,
    simulated_defocus,
    real_micrographs,
    repeated_frames,
    smooth_specimens,
    planes,
    stacks,
    mixed_fields,
    unnamed_microscopes,
    processed_data,
)
