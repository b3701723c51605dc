"""Photos, restored with nothing but their kernel, against filters tuned with the truth in hand."""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1")  # the cases run side by side

import io
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import cycle, product
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from common import Array, capture, psnr, run_sections, shakes, table
from handheld import levin, offset
from PIL import Image
from scipy import ndimage, signal
from skimage import color, restoration
from skimage import data as samples

from napari_hqrestore import estimate_blur, psf, restore

STRENGTHS = 2.0 ** np.arange(-2, 2.1, 0.5)


def scenes(data: Path) -> dict[str, Array]:
    found = {path.stem: iio.imread(path) for path in sorted((data / "photos").glob("*.png"))}
    for name in ("camera", "astronaut", "chelsea", "coffee", "rocket", "text", "coins", "brick"):
        image = getattr(samples, name)()
        found[name] = 255 * color.rgb2gray(image) if image.ndim == 3 else image
    return {name: image[:384, :384].astype(float) for name, image in found.items()}


def cases(data: Path) -> Iterator[tuple[str, float, Array, Array, Array]]:
    """Blur, noise, capture, kernel and truth."""
    kernels = {
        "Gaussian": cycle([psf.gaussian(sigma) for sigma in (1.0, 1.5, 2.0, 3.0)]),
        "disk": cycle([psf.disk(radius) for radius in (2, 3, 4.5, 7)]),
        "shake": cycle(shakes(data)),
    }
    for seed, (scene, kind, noise) in enumerate(
        product(scenes(data).values(), kernels, (1, 3, 10))
    ):
        kernel = next(kernels[kind])
        observed, truth = capture(scene, kernel, noise, seed)
        yield kind, noise, observed, kernel, truth


def tuned_filters(observed: Array, kernel: Array, score: Callable[[Array], float]) -> float:
    """The better of Wiener and Richardson–Lucy, padded, unclipped and at its best."""
    pad = 2 * max(kernel.shape)
    padded, inside = np.pad(observed, pad, "symmetric"), np.s_[pad:-pad, pad:-pad]
    balances = np.logspace(-4, 1, 21)
    wiener = [score(restoration.wiener(padded, kernel, b, clip=False)[inside]) for b in balances]
    # scikit-image's iteration, scored as it goes.
    x, scores = np.full_like(padded, 0.5), []
    while len(scores) < 300 and len(scores) < 8 + 1.3 * np.argmax([0, *scores]):
        ratio = padded.clip(0) / (signal.convolve(x, kernel, "same") + 1e-12)
        x *= signal.convolve(ratio, np.flip(kernel), "same")
        scores.append(score(x[inside]))
    return max(*wiener, *scores)


def compare(observed: Array, kernel: Array, score: Callable[[Array], float]) -> list[float]:
    result = restore(observed, kernel)
    others = [restore(observed, kernel, result.settings, strength=s).image for s in STRENGTHS]
    return [tuned_filters(observed, kernel, score), score(result.image), max(map(score, others))]


def summary(first: str, trials: Iterable[tuple[Any, ...]]) -> None:
    """Mean scores of trials, each a group's name and the arguments of `compare`."""
    names, *arguments = zip(*trials, strict=True)
    with ProcessPoolExecutor() as pool:  # nothing here is timed
        scores = np.array(list(pool.map(compare, *arguments)))
    rows = [[name, *scores[np.equal(names, name)].mean(axis=0)] for name in dict.fromkeys(names)]
    rows += [["all", *scores.mean(axis=0)]] * (len(rows) > 1)
    table([first, "tuned filters", "ours", "ours at its best weight"], rows)


def deblurring(data: Path) -> None:
    summary("blur", ((kind, y, k, partial(psnr, truth)) for kind, _, y, k, truth in cases(data)))


def inner_psnr(truth: Array, image: Array) -> float:
    return psnr(image[15:-15, 15:-15], truth[15:-15, 15:-15])


def captures(data: Path) -> Iterator[tuple[Array, Array, Callable[[Array], float]]]:
    """Each real capture, its kernel, and a PSNR that aligns and drops a 15-pixel border."""
    for shot in levin(data):
        observed, truth = shot.image.astype(float), shot.truth.astype(float)
        shift = offset(observed, ndimage.convolve(truth, shot.kernel, mode="nearest"))
        yield (
            observed,
            shot.kernel,
            partial(inner_psnr, ndimage.shift(truth, shift, mode="nearest")),
        )


def real_captures(data: Path) -> None:
    summary("captures", (("Levin et al. (2009)", *case) for case in captures(data)))


def spoil(observed: Array, kernel: Array, noise: float, fault: str) -> tuple[Array, Array]:
    if fault == "JPEG":
        file = io.BytesIO()
        Image.fromarray(observed.clip(0, 255).round().astype("u1")).save(file, "JPEG", quality=80)
        return np.asarray(Image.open(file), float), kernel
    if fault == "correlated noise":
        grain = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=observed.shape), 0.8)
        return observed + noise * grain / grain.std(), kernel
    return observed, ndimage.gaussian_filter(np.pad(kernel, 2), 0.6)


def spoilt_cases(data: Path) -> Iterator[tuple[str, Array, Array, Array]]:
    faults = cycle(["JPEG", "correlated noise", "inexact kernel"])
    for number, (_, noise, _, kernel, truth) in enumerate(cases(data)):
        if noise == 3:
            fault = [next(faults) for _ in range(1 + (number % 9 == 1))][-1]
            observed, truth = capture(truth, kernel, 0.5 if "noise" in fault else 2, number)
            yield fault, *spoil(observed, kernel, noise, fault), truth


def faults(data: Path) -> None:
    summary("fault", ((f, y, k, partial(psnr, truth)) for f, y, k, truth in spoilt_cases(data)))


def denoising(data: Path) -> None:
    rows = []
    for noise in (10, 25):
        scores = []
        for seed, truth in enumerate(scenes(data).values()):
            noisy = np.random.default_rng(seed).normal(truth, noise)
            weights = noise * np.geomspace(0.25, 2, 13)
            theirs = [restoration.denoise_tv_chambolle(noisy, weight) for weight in weights]
            scores.append([max(psnr(x, truth) for x in theirs), psnr(restore(noisy).image, truth)])
        rows.append([noise, *np.mean(scores, axis=0)])
    table(["σ", "denoise_tv_chambolle at its best", "ours"], rows)


def unknown_blurs(data: Path) -> Iterator[tuple[str, Array, Array, Array]]:
    rng = np.random.default_rng(0)
    for scene, model in product(scenes(data).values(), ("gaussian", "disk", "motion")):
        low, high = {"gaussian": (1, 3.5), "disk": (2, 8), "motion": (6, 25)}[model]
        angle = [rng.uniform(0, 180)] if model == "motion" else []
        kernel = getattr(psf, model)(rng.uniform(low, high), *angle)
        observed, truth = capture(scene, kernel, rng.choice([1, 2, 4]))
        yield model, observed, kernel, truth


def unknown_blur(data: Path) -> None:
    shares: dict[str, list[tuple[float, bool]]] = {}
    for model, observed, kernel, truth in unknown_blurs(data):
        found = estimate_blur(observed)
        blind, known = (psnr(restore(observed, k).image, truth) for k in (found.kernel, kernel))
        start = psnr(observed, truth)
        shares.setdefault(model, []).append(
            ((blind - start) / (known - start), found.model == model)
        )
    shares["all"] = [row for rows in shares.values() for row in rows]
    rows = [[k, np.median(v, axis=0)[0], np.mean(v, axis=0)[1]] for k, v in shares.items()]
    table(["blur", "median share of the gain", "share with the right model"], rows)
    sharp = [estimate_blur(scene).model == "none" for scene in scenes(data).values()]
    print(f"{sum(sharp)} of {len(sharp)} unblurred scenes are called sharp.")


if __name__ == "__main__":
    run_sections(__doc__, [deblurring, real_captures, faults, denoising, unknown_blur])
