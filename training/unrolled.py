"""Geman–Yang steps with momentum on one capture, and the derivatives of their error.

The derivatives go back through every step. Going back through the last few alone is biased.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from captures import SIDE, Array, Capture
from numpy.lib.stride_tricks import as_strided
from scipy import fft

SIZE = SIDE**2
#: The share of the penalty's largest curvature that the steps assume, and their most momentum.
CURVATURE, MOMENTUM = 0.7, 0.85
#: The rim that the error leaves out, where a patch wraps round; and the error that counts as none.
RIM, FLOOR = 5, 5e-5


@cache
def _room(name: object, rows: int, columns: int = SIZE) -> Array:
    """An array to use again and again. New ones take longer to get than to fill."""
    return np.zeros((rows, columns), np.float32)


@dataclass(frozen=True)
class Slopes:
    """The loss's derivatives by the filters' taps, and by the logarithms of the rest."""

    taps: Array
    factors: Array
    weight: float
    delta: float


class Unrolled:
    """The criterion ‖Hx − y‖² + λ Σ aᵢ φ(fᵢ ∗ x), with the Cauchy potential."""

    def __init__(self, filters: Array, factors: Array) -> None:
        self.side = side = filters.shape[-1]
        self.taps = filters.reshape(len(filters), -1).astype(np.float32)
        self.factors = factors.astype(np.float32)[:, None]
        self.back = (self.taps * self.factors).T.copy()
        offsets = np.add.outer(SIDE * np.arange(side), np.arange(side)).ravel()
        self.lags, self.reach = np.subtract.outer(offsets, offsets), offsets[-1]
        stencil = np.bincount(self.lags.ravel() % SIZE, (self.back @ self.taps).ravel(), SIZE)
        self.stiffness = fft.rfft(stencil).real.astype(np.float32)

    def windows(self, x: Array) -> Array:
        ring = np.concatenate([x, x[: self.reach]])
        out, shape = _room("windows", self.side**2), (self.side, self.side, SIZE)
        out.reshape(shape)[...] = as_strided(ring, shape, (4 * SIDE, 4, 4))
        return out

    def adjoint(self, t: Array) -> Array:
        """Σ aᵢ fᵢᵀ tᵢ."""
        side, reach = self.side, self.reach
        taps = _room("taps", side**2, SIZE + 2 * reach)
        np.matmul(self.back, t, out=taps[:, reach:-reach])
        strides = (side * taps.strides[0] - 4 * SIDE, taps.strides[0] - 4, 4)
        total = as_strided(taps[0, reach:], (side, side, SIZE + reach), strides).sum((0, 1))
        total[:reach] += total[SIZE:]
        return total[:SIZE]

    def run(
        self, case: Capture, weight: float, delta: float, steps: int, *, learn: bool = True
    ) -> tuple[float, Slopes | None]:
        """The loss, which is about −PSNR, and its derivatives."""
        normal, held = 2 * np.abs(case.response) ** 2, CURVATURE * weight / delta
        inverse = 1 / (normal + held * self.stiffness)
        pull = 2 * case.response.conj() * fft.rfft(case.observed)
        x = last = case.observed
        tape = []
        for step in range(steps):
            momentum = min(step / (step + 3), MOMENTUM)
            ahead = x + momentum * (x - last)
            t, w = (_room((name, step * learn), len(self.taps)) for name in "tw")
            np.matmul(self.taps, self.windows(ahead / delta), out=t)
            np.square(t, out=w)
            w += 1
            np.divide(1, w, out=w)
            t *= w
            move = inverse * (normal * fft.rfft(ahead) - pull + weight * fft.rfft(self.adjoint(t)))
            x, last = ahead - fft.irfft(move), x
            if learn:
                tape.append((momentum, ahead, t, w, move))
        inside = np.pad(np.ones((SIDE - 2 * RIM,) * 2, np.float32), RIM).ravel()
        error = inside * (x - case.truth)
        total = float(error @ error + FLOOR * inside.sum())
        loss = 10 * float(np.log10(total / inside.sum()))
        if not learn:
            return loss, None

        # `outer` and `inner` collect the derivatives by the taps in Vᵀ and in V.
        slope, earlier = error * float(20 / np.log(10) / total), np.zeros_like(x)
        outer, inner, spectral = np.zeros_like(self.taps), np.zeros_like(self.taps), 0 * normal
        for momentum, ahead, influence, w, move in reversed(tape):
            u = inverse * fft.rfft(slope)
            spectral += (u.conj() * move).real
            windows = self.windows(fft.irfft(u))
            outer += influence @ windows.T
            bent = np.matmul(self.taps, windows, out=_room("bent", len(self.taps)))
            bent *= w
            w *= 2
            w -= 1
            bent *= w
            inner += bent @ self.windows(ahead / delta).T
            slope = slope - fft.irfft(normal * u) - weight / delta * self.adjoint(bent)
            slope, earlier = earlier + (1 + momentum) * slope, -momentum * slope
        # The steps' own matrix depends on the penalty too.
        matrix = held * self.factors * (self.taps @ fft.irfft(spectral)[self.lags])
        outer, inner = (matrix - weight * self.factors * part for part in (outer, inner))
        factors = np.sum(outer * self.taps, axis=1)
        return loss, Slopes(outer + inner, factors, factors.sum(), -np.sum(inner * self.taps))
