"""What the cost of hue and the learned penalty each gain on photos, with no tuning."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import cycle, product
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from common import Array, capture, psnr, run_sections, shakes, table
from photos import captures, cases, spoil
from skimage import data as samples

from napari_hqrestore import psf, restore

Case = tuple[str, Array, Array | None, Callable[[Array], float]]


def _scores(choices: list[dict[str, Any]], trial: Case) -> list[tuple[float, float]]:
    _, image, kernel, score = trial
    found = []
    for settings in choices:
        start = time.process_time()
        result = restore(image, kernel, **settings)
        found.append((score(result.image), time.process_time() - start))
    return found


def gains(before: dict[str, Any], after: dict[str, Any], trials: Iterable[Case]) -> None:
    trials = list(trials)
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(partial(_scores, [before, after]), trials)))
    names, rows = [trial[0] for trial in trials], []
    for name in dict.fromkeys(names):
        (old, new), seconds = found[np.equal(names, name)].T
        ratio = seconds[1].sum() / seconds[0].sum()
        rows.append([name, len(old), old.mean(), (new - old).mean(), (new - old).min(), ratio])
    table(["case", "count", "before", "mean gain", "least gain", "processor time ×"], rows)


def _in_colour(data: Path, scenes: Iterable[Array]) -> Iterable[Case]:
    """Each scene blurred with noise of 2 and 5 grey levels, and unblurred with 20."""
    kernels = cycle([psf.gaussian(1.5), psf.disk(3), shakes(data)[0], psf.motion(9, 30)])
    for seed, (whole, noise) in enumerate(product(scenes, (2, 5, 20))):
        scene = whole[40:296, 120:376].astype(float)
        kernel = next(kernels) if noise < 20 else np.ones((1, 1))
        planes = [capture(scene[..., c], kernel, noise, 3 * seed + c) for c in range(3)]
        image, truth = np.stack(planes, axis=-1)
        yield "deblurring" if noise < 20 else "denoising", image, kernel, partial(psnr, truth)


def colour_trials(data: Path) -> Iterable[Case]:
    names = ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry")
    return _in_colour(data, (getattr(samples, name)() for name in names))


def training_trials(data: Path) -> Iterable[Case]:
    scenes = (iio.imread(path) for path in sorted((data / "training").iterdir())[1::4])
    return ((f"{name}, training", *rest) for name, *rest in _in_colour(data, scenes))


def colour(data: Path) -> None:
    gains({"hue": 1}, {}, [*colour_trials(data), *training_trials(data)])


def learned(data: Path) -> None:
    count = 9 * len(list((data / "photos").glob("*.png")))
    blurred = list(cases(data))[:count]
    trials: list[Case] = [("photos", y, k, partial(psnr, t)) for _, _, y, k, t in blurred]
    for fault, (_, _, y, k, truth) in product(("JPEG", "inexact kernel"), blurred[1::9]):
        trials.append((fault, *spoil(y, k, 3, fault), partial(psnr, truth)))
    for *_, truth in blurred[::9]:
        noisy = np.random.default_rng(0).normal(truth, 20)
        trials.append(("denoising", noisy, None, partial(psnr, truth)))
    trials += [("real captures", *case) for case in captures(data)]
    textures = [samples.grass(), samples.gravel(), samples.brick()]
    for scene, kernel in zip(textures * 2, [psf.gaussian(1.5)] * 3 + shakes(data)[:3], strict=True):
        image, truth = capture(scene[:256, :256].astype(float), kernel, 3)
        trials.append(("textures", image, kernel, partial(psnr, truth)))
    trials += [(f"colour {name}", *rest) for name, *rest in colour_trials(data)]
    gains({}, {"penalty": "learned"}, trials)


if __name__ == "__main__":
    run_sections(__doc__, [colour, learned])
