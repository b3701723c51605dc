"""The real pairs and the seeded simulations on which the automatic choices are fitted and scored.

In each source, every second scene is held out: nothing may be set on it.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
import photos
from common import Array, capture, psnr, shakes
from microscopy import best_richardson_lucy
from scipy import ndimage, signal
from skimage import color, restoration
from specimens import KINDS, log_uniform

from napari_hqrestore import Result, psf, restore
from napari_hqrestore.io.read import open_image

Score = Callable[[Array], float]
#: The planes of a simulated stack, with its side.
SIZES = ((3, 72), (5, 64), (9, 64), (16, 56), (30, 48), (60, 40))
FAULTS = ("none", "correlated noise", "none", "inexact PSF")


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    is_held_out: bool
    image: Array
    kernel: Array | None
    score: Score
    #: The score of the usual tool, tuned with the reference in hand.
    rival: Callable[[], float]
    settings: dict[str, Any] = field(default_factory=dict)

    def restore(self, *base: Any, **settings: Any) -> Result:
        return restore(self.image, self.kernel, *base, **self.settings | settings)


def fitted_psnr(reference: Array, image: Array, noise: float = 0, border: int = 0) -> float:
    """At the best gain and offset, and net of the variance of the reference's own `noise`."""
    inside = (slice(border, -border or None),) * 2
    match = np.corrcoef(image[inside].ravel(), reference[inside].ravel())[0, 1]
    error = reference[inside].var() * (1 - match**2) - noise
    return float(10 * np.log10(float(np.ptp(reference)) ** 2 / error))


def peak_psnr(truth: Array, image: Array) -> float:
    return psnr(image, truth, truth.max())


def gaussian_filter(image: Array, score: Score) -> float:
    return max(score(ndimage.gaussian_filter(image / 1.0, s)) for s in (0.5, 0.7, 1, 1.4, 2, 3))


def total_variation(image: Array, score: Score) -> float:
    denoise = partial(restoration.denoise_tv_chambolle, channel_axis=-1 if image.ndim > 2 else None)
    return max(score(denoise(image / 1.0, weight)) for weight in (2.5, 5, 10, 20, 40))


def richardson_lucy(image: Array, kernel: Array, score: Score) -> float:
    """Its usual 30 iterations."""
    padded = np.pad(np.maximum(image, 1e-3), 16, "reflect").astype("f4")
    restored = restoration.richardson_lucy(padded, kernel.astype("f4"), 30, clip=False)
    return score(restored[16:-16, 16:-16])


def split(paths: list[Path], scene: Callable[[str], str]) -> Iterator[tuple[Path, bool]]:
    scenes = sorted({scene(path.stem) for path in paths})
    return ((path, scenes.index(scene(path.stem)) % 2 == 1) for path in sorted(paths))


def pair(path: Path) -> list[Array]:
    return [np.load(path)[name] for name in ("observed", "reference")]


def microscope_noise(data: Path) -> Iterator[Case]:
    paths = list(data.glob("pairs/microscope-noise/*.npz"))
    for path, held in split(paths, lambda name: name.rstrip("012")):
        image, reference = pair(path)
        score = partial(fitted_psnr, reference)
        rival = partial(gaussian_filter, image, score)
        yield Case("real microscope noise", path.stem, held, image, None, score, rival)
    for path in sorted(data.glob("pairs/repeats/*_a.nd2")):
        files = (path, path.with_stem(path.stem[:-1] + "b"))
        image, other = (np.squeeze(open_image(each).load())[128:384, 128:384] for each in files)
        score = partial(fitted_psnr, other, noise=np.var(image / 1.0 - other) / 2)
        rival = partial(gaussian_filter, image, score)
        yield Case("real repeated frames", path.stem, True, image, None, score, rival)


def camera_scene(name: str) -> str:
    return name.replace("__", "_").split("_")[-2]


def camera_noise(data: Path) -> Iterator[Case]:
    paths = list(data.glob("pairs/camera-noise/*_mean.jpg"))
    for path, held in split(paths, camera_scene):
        files = (path.with_stem(path.stem.removesuffix("_mean")), path)
        image, reference = (iio.imread(each)[128:384, 128:384] for each in files)
        score = partial(psnr, reference / 1.0)
        rival = partial(total_variation, image, score)
        yield Case("real camera noise", files[0].stem, held, image, None, score, rival)


def stated_optics(path: Path) -> dict[str, Any]:
    """Those of a pair in `pairs/sharper`. The confocal's are assumed."""
    if path.stem.startswith("widefield"):
        return {"kind": "widefield", "na": 1.3, "wavelength": 525, "voxel": (0.0626, 0.0626)}
    return {"kind": "confocal", "na": 1.4, "wavelength": 680, "voxel": (0.02, 0.02)}


def sharper(data: Path) -> Iterator[Case]:
    paths = list(data.glob("pairs/sharper/*.npz"))
    for path, held in split(paths, lambda name: name):
        image, reference = (each[:384, :384] for each in pair(path))
        stated = stated_optics(path)
        kernel = psf.microscope(stated.pop("kind"), **stated)
        score = partial(fitted_psnr, reference, border=12)
        rival = partial(richardson_lucy, image, kernel, score)
        yield Case("real, against SIM or STED", path.stem, held, image, kernel, score, rival)


def real_shake(data: Path) -> Iterator[Case]:
    for number, (image, kernel, score) in enumerate(photos.captures(data)):
        rival = partial(photos.tuned_filters, image, kernel, score)
        yield Case("real shake", f"capture {number}", number >= 8, image, kernel, score, rival)


def simulated_photos(data: Path) -> Iterator[Case]:
    """The scenes are those of `training/`, made grey, since `photos.py` scores the others."""
    for seed, path in enumerate(sorted((data / "training").iterdir())[:48]):
        rng, held = np.random.default_rng(seed), seed % 2 == 1
        scene = 255 * color.rgb2gray(iio.imread(path)[60:316, 60:316, :3])
        noise = log_uniform(rng, 1, 10)
        blurs = psf.gaussian(rng.uniform(1, 3)), psf.disk(rng.uniform(2, 7)), shakes(data)[seed % 8]
        image, truth = capture(scene, kernel := blurs[seed // 2 % 3], noise, seed)
        fault = ("none", "JPEG", "none", "correlated noise", "inexact kernel")[seed // 2 % 5]
        if fault != "none":
            image, truth = capture(scene, kernel, 0.5 if "noise" in fault else noise / 2, seed)
            image, kernel = photos.spoil(image, kernel, noise, fault)
        score, name = partial(psnr, truth), f"{path.stem[:8]}, noise {noise:.1f}, {fault}"
        rival = partial(photos.tuned_filters, image, kernel, score)
        yield Case("blurred photos", name, held, image, kernel, score, rival)
        if seed % 4 < 2:
            grain = ndimage.gaussian_filter(rng.normal(size=scene.shape), width := seed % 3 * 0.35)
            image, score = scene + 3 * noise * grain / grain.std(), partial(psnr, scene)
            name = f"{path.stem[:8]}, noise {3 * noise:.0f}, {width:.2f} wide"
            rival = partial(total_variation, image, score)
            yield Case("noisy photos", name, held, image, None, score, rival)


def clean_jpegs(data: Path) -> Iterator[Case]:
    """Photos with no noise but JPEG's, whose texture must not pass for a camera's noise."""
    for number, path in enumerate(sorted((data / "training").iterdir())[:48]):
        if number % 4 < 2:
            scene = iio.imread(path)[60:316, 60:316, :3]
            image = iio.imread(iio.imwrite("<bytes>", scene, extension=".jpg", quality=90))
            score = partial(psnr, scene / 1.0)
            rival = partial(total_variation, image, score)
            yield Case("clean JPEG photos", path.stem, number % 2 == 1, image, None, score, rival)


def _optics(rng: np.random.Generator, ndim: int, is_exact: bool) -> tuple[Array, Array, float, str]:
    """The true PSF and the one that is told, the z step in pixels, and the mode."""
    mode, na = str(rng.choice(["widefield", "confocal"])), rng.uniform(0.8, 1.2)
    pixel = 0.52 / na * rng.uniform(0.13, 0.28)
    step = 0.52 / (1.33 - np.sqrt(1.33**2 - na**2)) * rng.uniform(0.18, 0.4)
    told = {"na": na, "wavelength": 520, "voxel": (step, pixel, pixel)[-ndim:]}
    error = {"na": na * rng.uniform(0.9, 1.03), "spherical": rng.uniform(-0.4, 0.4)}
    kernels = []
    for optics in (told if is_exact else told | error, told):
        with warnings.catch_warnings(action="ignore"):
            kernel = psf.microscope(mode, immersion_index=1.33, **optics)
        cuts = np.maximum(np.subtract(kernel.shape, (21, 33, 33)[-ndim:]) // 2, 0)
        kernel = kernel[tuple(slice(c, n - c) for c, n in zip(cuts, kernel.shape, strict=True))]
        kernels.append(kernel / kernel.sum())
    return *kernels, step / pixel, mode


def _micrograph(group: str, seed: int, make: Any, shape: tuple[int, ...], fault: str) -> Case:
    """Part of a larger specimen, seen by a photon counter or by a camera."""
    rng, ndim = np.random.default_rng([seed, len(group)]), len(shape)
    true, told, step, mode = _optics(rng, ndim, fault != "inexact PSF")
    scene = make((shape[0] + 20 if ndim > 2 else 8, *(n + 32 for n in shape[-2:])), step, rng)
    scene = scene if ndim > 2 else scene[2:6].sum(axis=0)
    inside = (slice(10, -10), slice(16, -16), slice(16, -16))[-ndim:]
    mean, peak = signal.fftconvolve(scene, true, "same")[inside].clip(0), log_uniform(rng, 8, 5000)
    ground = rng.choice([0.5, 2, 0.1 * peak])
    truth, mean = (peak / mean.max() * each + ground for each in (scene[inside], mean))
    if group == "noisy planes":
        truth, told = mean, None
    gain, offset, read_noise = ((1, 0, 0), (2.2, 100, 1.5))[rng.integers(2)]
    noise = rng.normal(rng.poisson(mean), read_noise) - mean
    if fault == "correlated noise":  # A detector's bandwidth, or resampling.
        noise = ndimage.gaussian_filter(noise, 0.6, axes=(-2, -1)[rng.integers(2) :])
    image = (gain * (mean + noise) + offset).astype("f4")
    score = partial(_in_photons, gain, offset, truth)
    if told is None:
        rival = partial(gaussian_filter, image, score)
    else:
        rival = partial(
            best_richardson_lucy, (mean + noise).clip(0), told, partial(peak_psnr, truth)
        )
    name = f"{make.__name__} {seed}, {mode}, {shape[0]}, peak {peak:.0f}, {fault}"
    settings = {"spacing": (step, 1, 1)} if ndim > 2 and rng.random() < 0.5 else {}
    return Case(group, name, seed % 2 == 1, image, told, score, rival, settings)


def _in_photons(gain: float, offset: float, truth: Array, image: Array) -> float:
    return peak_psnr(truth, (image - offset) / gain)


def micrographs(data: Path) -> Iterator[Case]:
    for group, count in (("noisy planes", 4), ("blurred planes", 8), ("stacks", 12)):
        for seed, (make, _) in enumerate(product(KINDS, range(count))):
            planes, side = SIZES[seed // 2 % len(SIZES)]
            shape = (planes, side, side) if group == "stacks" else (160, 160)
            fault = FAULTS[(seed // 2 + seed // 8) % len(FAULTS)]
            yield _micrograph(group, seed, make, shape, fault)


REAL = (microscope_noise, camera_noise, sharper, real_shake)
SIMULATED = (simulated_photos, clean_jpegs, micrographs)


def cases(data: Path) -> list[Case]:
    return [case for source in (*REAL, *SIMULATED) for case in source(data)]
