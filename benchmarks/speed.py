"""Speed, as ratios of medians taken side by side."""

import os

# Threaded BLAS beside FFT workers slows SciPy's optimisers, which would flatter us.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import PAPER, Array, boat_deblurring, median_times, run_sections, table
from scipy import fft, optimize

from napari_hqrestore import restore


def paper_criterion(observed: Array, kernel: Array) -> Callable[[Array], tuple[float, Array]]:
    """J and its gradient by threaded FFTs, written apart from the package."""
    reach = kernel.shape[0] // 2
    grid = [fft.next_fast_len(n + reach, real=True) for n in observed.shape]
    padded = np.pad(kernel, [(0, g - k) for g, k in zip(grid, kernel.shape, strict=True)])
    response = fft.rfft2(np.roll(padded, (-reach, -reach), (0, 1))).real
    rows, columns = observed.shape

    def blur(x: Array) -> Array:
        spectrum = fft.rfft2(x, grid, workers=-1) * response
        return fft.irfft2(spectrum, grid, workers=-1)[:rows, :columns]

    def evaluate(flat: Array) -> tuple[float, Array]:
        x = flat.reshape(observed.shape)
        residual = blur(x) - observed
        value, gradient = np.vdot(residual, residual), 2 * blur(residual)
        for view, out in ((x, gradient), (x.T, gradient.T)):
            t = view[1:] - view[:-1]
            root = np.sqrt(13**2 + t * t)
            value += 0.2 * root.sum()
            t *= 0.2 / root
            out[1:] += t
            out[:-1] -= t
        return float(value), gradient.ravel()

    return evaluate


def boat(data: Path) -> None:
    """Boat deblurring to the paper's stop. All three start from the observed image."""
    observed, kernel = boat_deblurring(data)
    criterion = paper_criterion(observed, kernel)
    found = {}

    def scipy_run(method: str) -> None:
        latest = [np.inf]

        def evaluate(x: Array) -> tuple[float, Array]:
            value, gradient = criterion(x)
            latest[0] = np.linalg.norm(gradient) / np.sqrt(x.size)
            return value, gradient

        def stop(intermediate_result: optimize.OptimizeResult) -> None:
            if latest[0] < 1e-4:
                raise StopIteration

        options = {"gtol": 0} if method == "CG" else {"gtol": 0, "ftol": 0}
        result = optimize.minimize(
            evaluate, observed.ravel(), jac=True, method=method, callback=stop, options=options
        )
        found[method] = result.x, result.nit

    def ours() -> None:
        result = restore(observed, kernel, weight=0.2, **PAPER)
        found["default solver"] = result.image.ravel(), len(result.history)

    times = median_times(lambda: scipy_run("CG"), lambda: scipy_run("L-BFGS-B"), ours)
    rows = []
    for (name, (x, count)), seconds in zip(found.items(), times, strict=True):
        gradient = np.linalg.norm(criterion(x.astype(float))[1]) / np.sqrt(x.size)
        rows.append([name, count, f"{gradient:.1e}", f"{seconds:.3f}", min(times[:2]) / seconds])
    table(["solver", "iterations", "true ‖∇J‖/√N", "seconds", "speed-up"], rows)


if __name__ == "__main__":
    run_sections(__doc__, [boat])
