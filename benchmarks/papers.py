"""The five papers' figures beside ours."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from common import PAPER, PLAIN, Array, add_noise, boat_deblurring, photo, psnr, run_sections, table
from scipy import ndimage
from skimage import data as pictures
from skimage import transform

from napari_hqrestore import Result, analyze, iterate, psf, reconstruct, restore, super_resolve

SCHEMES = {
    "GR": {"algorithm": "geman-reynolds"},
    "GY": {"algorithm": "geman-yang"},
    "Newton, GR step": {"algorithm": "newton", "step_matrix": "geman-reynolds"},
    "Newton, GY step": {"algorithm": "newton", "step_matrix": "geman-yang"},
}
TRUNCATIONS = (0.9, 0.5, 0.1, 0.01, 1e-6)
# Labat and Idier 2007, Tables 4.1 and 4.2: outer/inner iterations. A row per scheme and
# truncation; the columns are denoising and deblurring, each without and with a preconditioner.
PUBLISHED = """
21/1.0 19/1.0 56/4.2 53/1.3
10/1.5 19/1.0 27/9.1 26/2.5
11/2.4 10/1.9 23/19.0 21/5.6
11/4.0 10/3.8 21/35.1 21/10.5
11/12.4 11/10.6 21/103.4 21/31.8
21/1.0 22/1.0 124/3.2 150/1.0
18/1.1 22/1.0 76/4.6 77/1.6
23/2.0 23/2.0 79/11.3 76/3.2
23/3.6 23/2.3 78/20.1 78/6.3
23/12.2 23/7.2 77/64.0 77/22.2
21/1.0 19/1.0 43/6.4 39/2.1
9/1.6 11/1.6 29/8.9 27/4.6
7/2.9 7/2.7 17/28.8 26/8.6
8/4.8 8/4.6 11/66.4 17/15.4
8/12.9 8/13.1 9/252.2 9/78.7
21/1.0 22/1.0 95/5.2 74/3.0
10/1.6 22/1.0 96/8.6 72/5.3
13/2.9 11/2.8 46/31.0 82/7.0
15/4.9 15/4.8 21/64.5 18/14.5
15/12.9 15/13.5 20/264.1 20/81.8
"""


def counts(result: Result) -> tuple[int, float]:
    return len(result.history), float(np.mean([r.inner_iterations for r in result.history]))


def labat_idier(data: Path) -> None:
    problems = [(add_noise(photo(data, "boat"), 20), None, 10), (*boat_deblurring(data), 0.2)]
    columns = list(product(problems, ("none", "cosine")))
    close, totals, seconds = [], np.zeros(2), {}

    def rows() -> Iterator[list[Any]]:
        lines = PUBLISHED.strip().splitlines()
        for (scheme, eta), line in zip(product(SCHEMES, TRUNCATIONS), lines, strict=True):
            row = [scheme, f"{eta:g}"]
            for ((image, kernel, weight), kind), cell in zip(columns, line.split(), strict=True):
                settings = PAPER | SCHEMES[scheme] | {"dtype": "float64", "initial": "zero"}
                result = restore(
                    image, kernel, weight=weight, truncation=eta, preconditioner=kind, **settings
                )
                ours, theirs = np.array(counts(result)), np.array(cell.split("/"), float)
                row.append(f"{cell} → {ours[0]:.0f}/{ours[1]:.1f}")
                seconds[scheme, eta, kind] = result.history[-1].seconds
                if eta >= 0.01 and kind == "none":
                    close.append((np.abs(ours - theirs) <= np.maximum(0.15 * theirs, 1)).all())
                elif eta >= 0.01 and scheme in ("GR", "GY"):
                    totals[:] += ours.prod(), theirs.prod()
            yield row

    table(
        ["scheme", "η", "denoising", "denoising, cosine", "deblurring", "deblurring, cosine"],
        rows(),
    )
    print(f"Cells within 15% or one iteration, unpreconditioned: {sum(close)} of {len(close)}.")
    print(f"Preconditioned GR and GY inner iterations: {totals[0]:.0f}; paper {totals[1]:.0f}.\n")
    table(
        ["deblurring, time at η = 1e-6 over time at 0.5", "none", "cosine"],
        (
            [s, *(seconds[s, 1e-6, k] / seconds[s, 0.5, k] for k in ("none", "cosine"))]
            for s in SCHEMES
        ),
    )


def truncation_on_a_stack(data: Path) -> None:
    """Seconds, and outer/inner iterations, until J is as low as the default solver leaves it."""
    case = np.load(data / "simulated" / "pollen_50.npz")
    photons, kernel = case["observed"][:, 24:72, 24:72], case["psf"]
    usual = restore(photons, kernel, keep_flux=False)

    def cell(result: Result) -> str:
        inner = sum(record.inner_iterations for record in result.history)
        return f"{result.history[-1].seconds:.1f} s, {len(result.history)}/{inner}"

    def reach(**method: Any) -> str:
        for estimate in iterate(photons, kernel, usual.settings, tolerance=0, **method):
            if estimate.history[-1].criterion <= usual.history[-1].criterion:
                return cell(estimate)
        return "not reached"

    schemes = ("geman-reynolds", "geman-yang", "newton")
    etas = TRUNCATIONS[:-1]
    rows = ([f"{eta:g}", *(reach(algorithm=s, truncation=eta) for s in schemes)] for eta in etas)
    print(
        f"Shape {photons.shape}, {usual.settings.noise} noise. The default takes {cell(usual)}.\n"
    )
    table(["η", *schemes], rows)


def bai(data: Path) -> None:
    scene, kernel = photo(data, "cameraman") / 255, psf.gaussian(1.5, size=7)
    shared = {"boundary": "reflect", "penalty": "differences", "potential": "fair", "delta": 0.1}
    shared |= {"dtype": "float64", "truncation": 1e-6, "max_inner_iterations": 2000}
    problems = {"newton-additive": (0.001, 1e-4), "newton-multiplicative": (0.005, 1e-3)}
    runs = [
        ("newton-additive", "none", {}, "3/>200"),
        ("newton-additive", "block-ssor", {"ssor_omega": 0.3}, "2/6.5"),
        ("newton-additive", "block-ssor", {"ssor_omega": 0.9}, "2/4.0"),
        ("newton-additive", "block-ssor", {"ssor_omega": 1.8}, "2/6.5"),
        # Every one of these solves runs into the cap, so three are enough to show it.
        ("newton-multiplicative", "none", {"max_iterations": 3}, "11/>1000"),
        ("newton-multiplicative", "constraint", {}, "11/38"),
    ]

    def rows() -> Iterator[list[Any]]:
        for algorithm, kind, extra, published in runs:
            noise, weight = problems[algorithm]
            image = np.random.default_rng(0).normal(ndimage.convolve(scene, kernel), noise)
            solve = partial(restore, image, kernel, weight=weight, **PLAIN | shared)
            exact = solve(gradient_tolerance=1e-12, max_iterations=5000)
            result = solve(
                gradient_tolerance=1e-9, algorithm=algorithm, preconditioner=kind, **extra
            )
            error = f"{np.abs(result.image - exact.image).max():.0e}"
            name = " ".join([kind, *(f"{key}={value}" for key, value in extra.items())])
            yield [algorithm, name, published, "{}/{:.1f}".format(*counts(result)), error]

    table(["algorithm", "preconditioner", "paper", "ours", "distance from the minimiser"], rows())


def observed_rate(solve: Callable[..., Any]) -> float:
    """How the error shrinks over iterations 51 to 60.

    It is scaled back up every ten, or it would fall below float64's digits before the slowest
    mode has taken over.
    """
    minimiser = solve(truncation=1e-4, gradient_tolerance=1e-12).image
    error = -minimiser
    for _ in range(6):
        start = minimiser + 1e-2 * error / np.linalg.norm(error)
        run = solve(truncation=1e-4, gradient_tolerance=0, initial=start, max_iterations=10)
        error = run.image - minimiser
    return float(np.linalg.norm(error) / 1e-2) ** 0.1


def allain(data: Path) -> None:
    y, x = np.mgrid[-16:16, -16:16]
    phantom = 1.0 * (
        (np.hypot(x, y) < 13) & (np.hypot(x - 4, y) > 4) & ((np.abs(x + 6) > 1) | (np.abs(y) > 5))
    )
    angles = np.arange(0, 180, 5.0)
    sinogram = np.random.default_rng(0).normal(transform.radon(phantom, angles), 3)

    schemes = [("geman-reynolds", 1), *(("geman-yang", ratio) for ratio in (0.5, 1, 1.1, 1.3))]

    def rows() -> Iterator[list[Any]]:
        for delta, (name, ratio) in product((1, 0.3), schemes):
            settings = {"penalty": "differences", "weight": 5, "delta": delta, "dtype": "float64"}
            settings |= {"algorithm": name, "gy_scale": ratio * delta}
            best = analyze(sinogram, angles=angles, **settings).best_relaxation
            domain = "extended" if ratio > 1 else "classical"
            row = [f"{delta:g}", "GR" if name == "geman-reynolds" else f"GY, a = {ratio}δ", domain]
            for theta in (1, best):
                settings["relaxation"] = theta
                observed = observed_rate(partial(reconstruct, sinogram, angles, **settings))
                predicted = analyze(sinogram, angles=angles, **settings).rate
                row.append(f"{predicted:.3f} / {observed:.3f}")
            yield [*row, best]

    table(["δ", "scheme", "domain", "θ = 1: predicted / observed", "at θ*", "θ*"], rows())


def sensor_frames(scene: Array) -> tuple[Array, Array]:
    """Ng's 4×4 array at 40 dB, with displacement errors up to 0.2 fine pixels."""
    offsets = np.array(list(np.ndindex(4, 4))) + np.random.default_rng(0).uniform(
        -0.2, 0.2, (16, 2)
    )
    offsets[0] = 0
    moved = [ndimage.shift(scene, -offset, order=1, mode="reflect") for offset in offsets]
    return add_noise(transform.downscale_local_mean(np.array(moved), (1, 4, 4)), 40), offsets / 4


def ng(data: Path) -> None:
    scene = photo(data, "boat")
    frames, shifts = sensor_frames(scene)

    def rows() -> Iterator[list[Any]]:
        for beta, plain, cosine in ((1e-2, 24, 6), (1e-3, 59, 7), (1e-4, 149, 9)):
            settings = {"potential": "huber", "penalty": "differences", "boundary": "reflect"}
            settings |= {"algorithm": "geman-yang", "truncation": 1e-6, "dtype": "float64"}
            settings |= {"delta": 20, "weight": 20 * beta, "max_iterations": 3}
            ours = [
                counts(super_resolve(frames, 4, shifts, preconditioner=kind, **settings))[1]
                for kind in ("none", "cosine")
            ]
            yield [f"{beta:g}", f"{plain} → {ours[0]:.0f}", f"{cosine} → {ours[1]:.0f}"]

    table(["β", "CG iterations", "cosine PCG iterations"], rows())
    images = {
        "cubic interpolation of one frame": ndimage.zoom(
            frames[0], 4, mode="reflect", grid_mode=True
        ),
        "super_resolve, shifts given": super_resolve(frames, 4, shifts).image,
        "super_resolve, shifts estimated": super_resolve(frames, 4).image,
    }
    table(
        ["boat from 4×4 frames", "PSNR"],
        ([name, psnr(image, scene)] for name, image in images.items()),
    )


def tomography(data: Path) -> None:
    truth, angles = (
        transform.resize(pictures.shepp_logan_phantom(), (200, 200)),
        np.arange(0, 180, 5.0),
    )
    rows = []
    for snr in (20, 30, 40):
        sinogram = add_noise(transform.radon(truth, angles), snr)
        images = transform.iradon(sinogram, angles), reconstruct(sinogram, angles).image
        rows.append([snr, *(psnr(image, truth, 1) for image in images)])
    table(["SNR of 36 projections", "filtered back-projection", "reconstruct"], rows)


if __name__ == "__main__":
    run_sections(__doc__, [labat_idier, truncation_on_a_stack, bai, allain, ng, tomography])
