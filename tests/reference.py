"""The criterion with dense matrices, written apart from the package."""

from itertools import combinations

import numpy as np
from scipy import ndimage, optimize, signal

POTENTIALS = {
    "hyperbolic": lambda t, d: np.sqrt(d**2 + t**2),
    "huber": lambda t, d: np.where(t.real <= d, t**2 / (2 * d), t - d / 2),
    "log-cosh": lambda t, d: d * np.log(np.cosh(t / d)),
    "fair": lambda t, d: t - d * np.log(1 + t / d),
    "lp": lambda t, d: d / 1.5 * ((1 + (t / d) ** 2) ** 0.75 - 1),
    "quadratic": lambda t, d: t**2 / (2 * d),
    "cauchy": lambda t, d: d / 2 * np.log(1 + (t / d) ** 2),
    "geman-mcclure": lambda t, d: d / 2 * t**2 / (d**2 + t**2),
}


def dense(function, shape):
    units = np.eye(int(np.prod(shape)))
    return np.stack([np.ravel(function(unit.reshape(shape))) for unit in units], axis=1)


def blur_matrix(kernel, shape, boundary):
    """Returns H, the scene's shape and the image's place in the scene."""
    kernel = kernel / kernel.sum()
    before = [k - 1 - k // 2 for k in kernel.shape]
    if boundary == "free":
        scene = tuple(n + k - 1 for n, k in zip(shape, kernel.shape, strict=True))
        window = tuple(slice(b, b + n) for b, n in zip(before, shape, strict=True))
        return dense(lambda x: signal.convolve(x, kernel, "valid"), scene), scene, window
    mode = {"zero": "constant", "reflect": "symmetric", "periodic": "wrap"}[boundary]
    margins = [(b, k // 2) for b, k in zip(before, kernel.shape, strict=True)]
    matrix = dense(lambda x: signal.convolve(np.pad(x, margins, mode), kernel, "valid"), shape)
    return matrix, shape, (...,)


def difference(shape, axes, spacing, *, padded=True):
    def apply(x):
        margins = [[0, 0] for _ in shape]
        for axis in axes:
            x = np.diff(x, axis=axis) * (min(spacing) / spacing[axis])
            margins[axis][margins[axis][1] == 0] = 1
        return np.pad(x, margins)[tuple(slice(n) for n in shape)] if padded else x

    return dense(apply, shape) * (np.sqrt(2) if len(set(axes)) == 2 else 1)


def penalty_groups(name, shape, spacing=None):
    """A list of (share, matrices under one magnitude)."""
    spacing = spacing or (1,) * len(shape)
    axes = range(len(shape))
    first = [difference(shape, (a,), spacing) for a in axes]
    pairs = [(a, a) for a in axes] + list(combinations(axes, 2))
    second = [difference(shape, pair, spacing) for pair in pairs]
    return {
        "identity": [(1, [np.eye(int(np.prod(shape)))])],
        "differences": [(1, [difference(shape, (a,), spacing, padded=False)]) for a in axes],
        "second-differences": [
            (1, [difference(shape, (a, a), spacing, padded=False)]) for a in axes
        ],
        "gradient": [(1, first)],
        "hessian": [(1, second)],
        "mixed": [(0.6, first), (0.3, second)],
    }[name]


def roughness(x, groups, potential, delta):
    """Σφ for each column of x. Analytic in x, for complex-step derivatives."""
    return sum(
        share
        * POTENTIALS[potential](np.sqrt(sum((m @ x) ** 2 for m in group) + 1e-30), delta).sum(0)
        for share, group in groups
    )


def with_gradient(function):
    def evaluate(x):
        values = function(x[:, None] + 1e-25j * np.eye(len(x)))
        return values[0].real, values.imag / 1e-25

    return evaluate


def minimise(function, start, lowest=None):
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 5000, "maxcor": 40}
    return optimize.minimize(
        with_gradient(function),
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(lowest, None)] * len(start),
        options=options,
    )


def least_squares_minimum(
    image, kernel, *, boundary, penalty, potential, weight, delta, spacing=None
):
    """Returns the minimiser within the image, and J there. NaN pixels carry no weight."""
    blur, scene, window = blur_matrix(kernel, image.shape, boundary)
    seen = np.isfinite(image).ravel()
    blur, data = blur[seen], image.ravel()[seen, None]
    groups = penalty_groups(penalty, scene, spacing)

    def criterion(x):
        return ((blur @ x - data) ** 2).sum(0) + weight * roughness(x, groups, potential, delta)

    found = minimise(criterion, np.full(blur.shape[1], data.mean()))
    return found.x.reshape(scene)[window], found.fun


def scene(shape=(64, 64), seed=0):
    """Patches with sharp edges on a ramp, in about 0 to 255."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 4, mode="wrap")
    return 40 + 120 * (noise > 0) + 50 * (noise > noise.std()) + np.linspace(0, 30, shape[-1])


def capture(truth, kernel, noise=2.0, seed=1):
    """A blurred, noisy view, and the part of the truth that it shows."""
    blurred = signal.fftconvolve(truth, kernel / kernel.sum(), "valid")
    window = tuple(
        slice((k - 1) // 2, (k - 1) // 2 + n)
        for k, n in zip(kernel.shape, blurred.shape, strict=True)
    )
    return np.random.default_rng(seed).normal(blurred, noise), truth[window]


def psnr(image, truth, peak=255):
    return 10 * np.log10(peak**2 / np.mean((image - truth) ** 2))
