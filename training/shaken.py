"""Simulated shots for training: more varied, and quicker to make, than those of the benchmark."""

import io
import string
import sys
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

from common import Array
from handheld import hand_path
from specimens import log_uniform

from napari_hqrestore import psf
from napari_hqrestore.core.auto.shake import path

SIDE = 392


def _page(side: int, rng: Generator) -> Array:
    page = Image.new("L", (side, side), int(rng.integers(150, 256)))
    draw, top, size = ImageDraw.Draw(page), 0.0, log_uniform(rng, 10, 50)
    while top < side:
        letters = rng.choice(list(string.ascii_letters + " " * 10), rng.integers(side / size * 2))
        font = ImageFont.load_default(size * rng.choice([1, 1, 1.6]))
        draw.text((rng.uniform(0, side / 4), top), "".join(letters), int(rng.integers(90)), font)
        top += size * rng.uniform(1.2, 3)
    return np.asarray(page.rotate(rng.normal(0, 4), Image.BICUBIC, fillcolor=200)) / 255


def _scene(photos: list[Array], side: int, rng: Generator) -> Array:
    """Tones from 0 to 1."""
    if rng.random() < 0.07:
        tones = ndimage.gaussian_filter(_page(side, rng), 0.5)
    else:
        photo, zoom = photos[rng.integers(len(photos))], log_uniform(rng, 0.7, 1.3)
        grey = Image.fromarray((photo @ rng.dirichlet([2, 3, 1]) / 255).astype("f4"))
        size = [round(zoom * n) for n in grey.size]
        tones = np.asarray(grey.resize(size, Image.LANCZOS) if rng.random() < 0.7 else grey)
        tones = np.pad(tones, [(max(side - n, 0) // 2 + 1,) * 2 for n in tones.shape], "reflect")
        top, left = (rng.integers(n - side) for n in tones.shape)
        tones = tones[top : top + side, left : left + side]
        if rng.random() < 0.3:
            tones = ndimage.rotate(tones, rng.uniform(-45, 45), reshape=False, mode="reflect")
    return (1 - tones if rng.random() < 0.12 else tones).clip(0, 1).astype("f4")


def _kernel(extent: float, rng: Generator) -> Array:
    """Mostly a path, with pauses on it and a lens's softness. Else a defocus, or no blur."""
    kind = rng.random()
    if extent < 10 and kind < 0.35:
        return path.point()
    if extent < 40 and kind > 0.9:
        return psf.disk(extent / 2) if kind > 0.94 else psf.gaussian(extent / 6)
    if 0.85 < kind < 0.9:
        kernel = psf.motion(extent, rng.uniform(0, 180))
    else:
        kernel = hand_path(extent, rng, log_uniform(rng, 0.6, 3))
    if rng.random() < 0.5:
        pauses = ndimage.gaussian_filter(rng.normal(size=kernel.shape), extent / 12)
        kernel = kernel * np.exp(rng.uniform(0, 1) * pauses / pauses.std())
    if rng.random() < 0.5:
        radius = log_uniform(rng, 0.8, 3)
        lens = psf.disk(radius) if rng.random() < 0.3 else psf.gaussian(radius / 2.2)
        kernel = signal.convolve(kernel, lens)
    return path.framed(path.cleaned(kernel, 1e-3, 0))


def _blurred(light: Array, kernel: Array, rng: Generator) -> Array:
    """A camera that also rolls has a path that differs from one side to the other."""
    if kernel.size == 1 or rng.random() < 0.75:
        return signal.fftconvolve(light, kernel.astype("f4"), "same")
    warp, wide = rng.normal(0, 0.06, (2, 2)), np.pad(kernel, 4).astype("f4")
    ramp = np.linspace(0, 1, len(light), dtype="f4")
    blurred = np.zeros_like(light)
    for matrix, share in ((np.eye(2) + warp, ramp), (np.eye(2) - warp, 1 - ramp)):
        shift = (np.eye(2) - matrix) @ (np.array(wide.shape) // 2)
        own = ndimage.affine_transform(wide, matrix, shift).clip(0)
        blurred += share * signal.fftconvolve(light, own / own.sum(), "same")
    return blurred


def _lit(light: Array, rng: Generator) -> Array:
    """With highlights above white, and at night with lamps."""
    light = light * (1 + rng.uniform(0, 3) * ((light - 0.8) / 0.2).clip(0))
    if rng.random() < 0.72:
        return light * rng.uniform(0.5, 1.3)
    lamps, brightest = np.zeros_like(light), log_uniform(rng, 50, 5000)
    for _ in range(int(log_uniform(rng, 2, 80))):
        lamps[tuple(rng.integers(len(light), size=2))] = log_uniform(rng, 10, brightest)
    lamps = ndimage.gaussian_filter(lamps, log_uniform(rng, 0.6, 3))
    if rng.random() < 0.5:  # Lit windows and signs are brighter than the photo could record.
        lamps += log_uniform(rng, 1, 20) * (light > np.quantile(light, rng.uniform(0.97, 1)))
    return light * log_uniform(rng, 0.03, 0.5) + lamps


def shot(photos: list[Array], extent: float, rng: Generator) -> tuple[Array, Array, Array]:
    """An 8-bit grey picture, the same with no blur or noise, and its kernel."""
    kernel, gamma = _kernel(extent, rng), rng.choice([1.0, 2.2], p=[0.3, 0.7])
    margin = max(kernel.shape) // 2 + 1
    light = _lit(_scene(photos, SIDE + 2 * margin, rng) ** float(gamma), rng)
    inside = np.s_[margin:-margin, margin:-margin]
    blurred = _blurred(light, kernel, rng)[inside].clip(0)
    photons = log_uniform(rng, 1000, 100000)
    grain = ndimage.gaussian_filter(rng.normal(size=blurred.shape), rng.uniform(0, 0.8))
    noisy = blurred + grain / grain.std() * np.sqrt(blurred * photons + 4) / photons
    tone, sharp = (x.clip(0, 1) ** (1 / gamma) for x in (noisy, light[inside]))
    if gamma > 1:
        contrast = rng.uniform(0, 0.6)
        tone, sharp = (x + contrast * x * (1 - x) * (2 * x - 1) for x in (tone, sharp))
        tone += max(rng.uniform(-1, 1), 0) * (tone - ndimage.gaussian_filter(tone, 1))
    picture = Image.fromarray((255 * tone.clip(0, 1)).round().astype("u1"))
    if rng.random() < 0.7:
        picture.save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(70, 99)))
        picture = Image.open(file)
    return np.asarray(picture), 255 * sharp, kernel
