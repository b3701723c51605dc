"""One plane's criterion, solved to its stop."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .arrays import Array
from .criterion import Criterion
from .data_terms import LeastSquares
from .interrupt import checkpoint
from .operators.base import Operator
from .penalty import Penalty
from .potentials import POTENTIALS
from .settings import Settings
from .solvers import SOLVERS
from .solvers.state import State


def fill_gaps(data: Array, valid: Array) -> Array:
    """Give each unobserved pixel the value of the nearest observed one."""
    filled = np.zeros_like(data)
    for out, values, known in zip(filled, data, valid, strict=True):
        if known.any():
            nearest = ndimage.distance_transform_edt(
                ~known, return_distances=False, return_indices=True
            )
            out[...] = values[tuple(nearest)]
    return filled


class Problem:
    """Data, an operator and settings with no "auto" left. NaN marks unobserved data.

    The solver sees the data divided by a power of two near their peak. That changes no
    digit, and keeps the squares of very small or large intensities within float32.
    """

    def __init__(
        self, operator: Operator, data: Array, settings: Settings, start: Array | None = None
    ) -> None:
        self.operator, self.settings = operator, settings
        observed, weights = self._normalise(data)
        # A flat image has no contrast to measure a change against.
        self._contrast = max(float(observed.std()), 1e-4) / operator.gain
        potential = POTENTIALS[settings.potential](settings.delta / self.unit, settings.lp_exponent)
        penalty = Penalty(
            settings.penalty,
            potential,
            settings.weight / self.unit,
            operator.input_shape,
            settings.spacing,
        )
        self.criterion = Criterion(operator, LeastSquares(observed, weights), penalty)
        self._x = self._start(observed, start)
        self.converged = False
        #: Empty until the run has stopped.
        self.message = ""
        #: A guess at the share of the work that is done.
        self.progress = 0.0

    def _normalise(self, data: Array) -> tuple[Array, Array | None]:
        dtype, weights = np.dtype(self.settings.dtype), None
        if data.dtype.kind == "f" and not (valid := np.isfinite(data)).all():
            data, weights = fill_gaps(data, valid), valid.astype(dtype, order="C")
        peak = max(abs(float(data.min())), abs(float(data.max())))
        limits = np.finfo(dtype)
        if peak and not 1e4 * float(limits.tiny) < peak < float(limits.max) / 1e4:
            raise ValueError(
                f"The image's values reach {peak:g}, which {dtype} cannot work with. "
                'Use dtype="float64", or rescale the image.'
            )
        self.unit = 2.0 ** math.frexp(peak)[1]
        observed = data.astype(dtype, order="C")
        observed /= self.unit
        return observed, weights

    def _start(self, observed: Array, start: Array | None) -> Array:
        if start is not None:
            start = np.ascontiguousarray(start / self.unit, observed.dtype)
            whole = start.shape[1:] == self.operator.input_shape
            return start if whole else self.operator.extend(start)
        if self.settings.initial == "observed" and observed.shape[1:] == self.operator.input_shape:
            return observed.copy()
        if self.settings.initial == "zero":
            return np.zeros((len(observed), *self.operator.input_shape), observed.dtype)
        return self.operator.first_guess(observed)

    def scene(self) -> Array:
        """A copy of the current estimate with its margin, in the data's units."""
        return self._x * self.unit

    def image(self) -> Array:
        """A copy of the current estimate, in the data's units."""
        return self._x[(slice(None), *self.operator.window)] * self.unit

    def steps(self) -> Iterator[State]:
        """Iterate to the stop. Criterion and gradient (per sample) are in the data's units."""
        settings = self.settings
        scaled = replace(settings, gy_scale=settings.gy_scale / self.unit, initial="zero")
        visible = self._x[(slice(None), *self.operator.window)].size
        threshold = settings.tolerance * self._contrast * math.sqrt(visible)
        calm, farthest = 0, 1.0
        for count, state in enumerate(SOLVERS[settings.algorithm](self.criterion, self._x, scaled)):
            if not math.isfinite(state.criterion):
                raise ValueError(
                    f"The criterion overflowed with weight={settings.weight:g} and "
                    f'delta={settings.delta:g}. Use values nearer the image\'s, or dtype="float64".'
                )
            self._x = state.x
            gradient = state.gradient_norm * self.unit / math.sqrt(state.x.size)
            # One short move can be an accident of the step; two in a row are not.
            calm = calm + 1 if state.change <= threshold else 0
            if settings.gradient_tolerance is None:
                self.converged = calm >= 2
                distance = state.change / threshold if threshold else math.inf
            else:
                self.converged = gradient < settings.gradient_tolerance
                distance = gradient / (settings.gradient_tolerance or math.nan)
            if 1 < distance < math.inf:
                farthest = max(farthest, distance)
                self.progress = max(self.progress, 1 - math.log(distance, farthest))
            self.progress = max(self.progress, count / settings.max_iterations)
            if self.converged:
                self.message = f"Converged in {count} iterations."
            elif count == settings.max_iterations:
                self.message = f"Not converged after {count} iterations: raise max_iterations."
            if count:
                yield replace(
                    state, criterion=state.criterion * self.unit**2, gradient_norm=gradient
                )
            if self.message:
                return
            checkpoint()
        self.converged = settings.gradient_tolerance is None
        self.message = f"No further progress is possible in {settings.dtype}."

    def solve(self) -> "Problem":
        """Run to the stop."""
        for _ in self.steps():
            pass
        return self
