"""The asymptotic rate of a half-quadratic scheme (Allain, Idier and Goussard 2006).

The rate and the best relaxation are their (33)–(36).
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from ..settings.declaration import Settings, combine
from .criterion import only_problem
from .inverse import SinogramJob
from .restore import prepare


@dataclass(frozen=True, eq=False)
class Analysis:
    """How a scheme with an exact inner solve behaves near the minimiser.

    Attributes
    ----------
    rate : float
        The factor by which an iteration shrinks the error, at the given relaxation.
    best_relaxation, best_rate : float
        θ* = 2/(m + M), and its rate. θ* may lie outside the domain of sure convergence.
    smallest, largest : float
        m and M, the extreme eigenvalues of B⁻¹∇²J, where B is the scheme's matrix.
    spectrum : ndarray
        Ritz values of the preconditioned B, ascending. They find its extreme eigenvalues
        and its clusters, but not their multiplicities.
    """

    rate: float
    best_relaxation: float
    best_rate: float
    smallest: float
    largest: float
    spectrum: Array = field(repr=False)


def analyze(
    image: ArrayLike,
    kernel: Any = None,
    settings: Settings | None = None,
    *,
    shape: Any = None,
    angles: ArrayLike | None = None,
    **changes: Any,
) -> Analysis:
    """Predict the convergence of Geman–Reynolds or Geman–Yang, without forming a matrix.

    It works in float64, and the rate is that of the criterion with Gaussian noise and no
    constraint.

    Parameters
    ----------
    image, kernel, settings, shape, **changes
        As for `restore`, but for one plane. The algorithm "auto" is Geman–Reynolds.
    angles : array_like, optional
        With these, the image is a sinogram as for `reconstruct`.

    Returns
    -------
    Analysis
        With `rate`, `best_relaxation`, `best_rate`, `smallest`, `largest` and `spectrum`.

    References
    ----------
    Allain, Idier and Goussard (2006), (33)–(36). docs/references.md lists them in full.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_hqrestore import analyze
    >>> analysis = analyze(np.eye(8), weight=1, delta=0.1, algorithm="geman-yang")
    >>> 0 < analysis.best_rate < analysis.rate < 1
    True
    """
    settings = replace(combine(settings, changes), dtype="float64")
    if settings.algorithm == "auto":
        settings = replace(settings, algorithm="geman-reynolds")
    if settings.algorithm not in ("geman-reynolds", "geman-yang"):
        raise ValueError(
            f"algorithm={settings.algorithm!r} has no linear rate of this kind. "
            "Use 'geman-reynolds' or 'geman-yang'."
        )
    if angles is not None and kernel is not None:
        raise ValueError("Both a kernel and angles were given. Give one of them.")
    if settings.noise == "poisson" or settings.nonnegative is True:
        raise ValueError(
            "The rate is known for Gaussian noise with no constraint alone. "
            "Set noise='gaussian' and nonnegative=False."
        )
    settings = replace(settings, nonnegative=False)
    if angles is None:
        problem = only_problem(prepare(image, kernel, None, shape, settings)())
    else:
        size = None if shape is None else np.max(shape)
        problem = only_problem(SinogramJob(image, angles, size, settings))
    method = problem.method
    exact = replace(method, algorithm="memory-gradient", relaxation=1.0, gradient_tolerance=None)
    problem.solve(replace(exact, tolerance=1e-9, max_iterations=5000))
    values, spectrum = problem.spectra(method)
    low, high, theta = float(values[0]), float(values[-1]), method.relaxation
    rate = max(abs(1 - theta * low), abs(1 - theta * high))
    best_relaxation, best_rate = 2 / (low + high), (high - low) / (high + low)
    return Analysis(rate, best_relaxation, best_rate, low, high, spectrum)
