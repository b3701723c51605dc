"""The potentials φ, each scaled to φ''(0) = 1/δ.

They take the squared magnitude q = t², which is what an isotropic penalty computes.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..numerics.arrays import Array
from ..numerics.parallel import dot

#: A factor on the potential: one for all samples, or one for each.
Factor = Array | float


def _total(factor: Factor, values: Array) -> float:
    return dot(factor, values) if isinstance(factor, np.ndarray) else factor * float(values.sum())


@dataclass(frozen=True)
class ScaledPotential(ABC):
    """An even function, concave in t², so that its tangent parabolas lie above it."""

    delta: float
    exponent: float = 1.5
    convex: ClassVar[bool] = True

    @abstractmethod
    def value(self, q: Array) -> Array:
        """φ(t)."""

    @abstractmethod
    def weight(self, q: Array) -> Array:
        """φ'(t)/t, the Geman–Reynolds weight."""

    @abstractmethod
    def curvature(self, q: Array) -> Array:
        """φ''(t)."""

    @abstractmethod
    def inverse_weight(self, z: Array) -> Array:
        """A t² whose weight is z, for 0 < z ≤ 1/δ."""

    def majorise(self, q: Array, factor: Factor) -> float:
        """Return Σ factor·φ, and overwrite `q` with factor·φ'(t)/t."""
        total = _total(factor, self.value(q))
        np.multiply(self.weight(q), factor, out=q)
        return total

    def majorise_at(self, q: Array, factor: Factor, extra: Array) -> tuple[float, Array]:
        """As `majorise`, with δ increased by `extra`. Also return the derivative in `extra`.

        φ(0) stays as it is. `extra` is overwritten.
        """
        ratio, base = 1 + extra / self.delta, float(self.value(np.zeros(1))[0])
        q /= ratio**2
        rise, weight = self.value(q) - base, self.weight(q)
        slope = (rise - q * weight) * (factor / self.delta)
        np.divide(factor * weight, ratio, out=q)
        return _total(factor, ratio * rise + base), slope


class Hyperbolic(ScaledPotential):
    """√(δ² + t²)."""

    def value(self, q: Array) -> Array:
        return np.sqrt(q + self.delta**2)

    def weight(self, q: Array) -> Array:
        return 1 / self.value(q)

    def curvature(self, q: Array) -> Array:
        weight = self.weight(q)
        return (self.delta * weight) ** 2 * weight

    def inverse_weight(self, z: Array) -> Array:
        return np.maximum(z**-2 - self.delta**2, 0)

    def majorise(self, q: Array, factor: Factor) -> float:
        # This is the default potential, so the value and the weight share one in-place square root.
        q += self.delta**2
        total = _total(factor, np.sqrt(q, out=q))
        np.divide(factor, q, out=q)
        return total

    def majorise_at(self, q: Array, factor: Factor, extra: Array) -> tuple[float, Array]:
        extra += self.delta
        q += extra * extra
        slope = np.subtract(extra, np.sqrt(q, out=q), out=extra)
        level = float(factor.sum()) if isinstance(factor, np.ndarray) else factor * q.size
        total = self.delta * level - _total(factor, slope)
        slope *= np.divide(factor, q, out=q)
        return total, slope


class Huber(ScaledPotential):
    """t²/(2δ) within δ, |t| − δ/2 beyond."""

    def value(self, q: Array) -> Array:
        return np.where(q <= self.delta**2, q / (2 * self.delta), np.sqrt(q) - self.delta / 2)

    def weight(self, q: Array) -> Array:
        return 1 / np.maximum(np.sqrt(q), self.delta)

    def curvature(self, q: Array) -> Array:
        return (q <= self.delta**2).astype(q.dtype) / self.delta

    def inverse_weight(self, z: Array) -> Array:
        return z**-2


class LogCosh(ScaledPotential):
    """δ log cosh(t/δ)."""

    def value(self, q: Array) -> Array:
        u = np.sqrt(q) / self.delta
        return self.delta * (u + np.log1p(np.expm1(-2 * u) / 2))

    def weight(self, q: Array) -> Array:
        u = np.maximum(np.sqrt(q) / self.delta, 1e-10)
        return np.tanh(u) / u / self.delta

    def curvature(self, q: Array) -> Array:
        decay = np.exp(-2 * np.sqrt(q) / self.delta)
        return 4 * decay / (1 + decay) ** 2 / self.delta

    def inverse_weight(self, z: Array) -> Array:
        # Newton's method on the concave tanh(u) − ratio·u, from the right of its root.
        ratio = np.minimum(z * self.delta, 1 - 1e-12)
        u = np.minimum(1 / ratio, 2 * np.sqrt(1 - ratio) / ratio)
        for _ in range(6):
            tanh = np.tanh(u)
            u -= (tanh - ratio * u) / (1 - ratio - tanh**2)
        return (self.delta * u) ** 2


class Fair(ScaledPotential):
    """|t| − δ log(1 + |t|/δ)."""

    def value(self, q: Array) -> Array:
        u = np.sqrt(q) / self.delta
        return self.delta * (u - np.log1p(u))

    def weight(self, q: Array) -> Array:
        return 1 / (self.delta + np.sqrt(q))

    def curvature(self, q: Array) -> Array:
        return self.delta * self.weight(q) ** 2

    def inverse_weight(self, z: Array) -> Array:
        return (1 / z - self.delta) ** 2


class Lp(ScaledPotential):
    """(δ/p)((1 + t²/δ²)^(p/2) − 1)."""

    def value(self, q: Array) -> Array:
        p = self.exponent
        return self.delta / p * np.expm1(p / 2 * np.log1p(q / self.delta**2))

    def weight(self, q: Array) -> Array:
        return (1 + q / self.delta**2) ** (self.exponent / 2 - 1) / self.delta

    def curvature(self, q: Array) -> Array:
        square = self.delta**2
        return self.weight(q) * ((square + (self.exponent - 1) * q) / (square + q))

    def inverse_weight(self, z: Array) -> Array:
        if self.exponent == 2:
            return np.zeros_like(z)
        power = 2 / (self.exponent - 2) * np.log(z * self.delta)
        return self.delta**2 * np.expm1(np.clip(power, 0, 200))


class Quadratic(ScaledPotential):
    """t²/(2δ)."""

    def value(self, q: Array) -> Array:
        return q / (2 * self.delta)

    def weight(self, q: Array) -> Array:
        return np.full_like(q, 1 / self.delta)

    def curvature(self, q: Array) -> Array:
        return self.weight(q)

    def inverse_weight(self, z: Array) -> Array:
        return np.zeros_like(z)


def _log_sum(values: Array) -> float:
    """Σ log, of values from 1 up. Eight at a time are multiplied, since the logarithm is slow."""
    flat, count = values.ravel(), values.size // 8
    with np.errstate(over="ignore"):
        products = flat[: 8 * count].reshape(8, count).prod(axis=0)
    total = float(np.log(products, out=products).sum() + np.log(flat[8 * count :]).sum())
    return total if math.isfinite(total) else float(np.log(values).sum())


class Cauchy(ScaledPotential):
    """(δ/2) log(1 + t²/δ²)."""

    convex = False

    def value(self, q: Array) -> Array:
        return self.delta / 2 * np.log1p(q / self.delta**2)

    def weight(self, q: Array) -> Array:
        return self.delta / (self.delta**2 + q)

    def curvature(self, q: Array) -> Array:
        return self.weight(q) * ((self.delta**2 - q) / (self.delta**2 + q))

    def inverse_weight(self, z: Array) -> Array:
        return np.maximum(self.delta / z - self.delta**2, 0)

    def majorise(self, q: Array, factor: Factor) -> float:
        # log is several times quicker than log1p, and as accurate unless every t is far below δ.
        if isinstance(factor, np.ndarray) or q.ravel()[::61].max(initial=0) < self.delta**2:
            return super().majorise(q, factor)
        q *= self.delta**-2
        q += 1
        total = _log_sum(q)
        np.divide(factor / self.delta, q, out=q)
        return factor * self.delta / 2 * total


class GemanMcClure(ScaledPotential):
    """(δ/2) t²/(δ² + t²)."""

    convex = False

    def value(self, q: Array) -> Array:
        return self.delta / 2 * q / (self.delta**2 + q)

    def weight(self, q: Array) -> Array:
        return (self.delta**2 / (self.delta**2 + q)) ** 2 / self.delta

    def curvature(self, q: Array) -> Array:
        return self.weight(q) * ((self.delta**2 - 3 * q) / (self.delta**2 + q))

    def inverse_weight(self, z: Array) -> Array:
        return self.delta**2 * np.maximum((z * self.delta) ** -0.5 - 1, 0)


POTENTIALS: dict[str, type[ScaledPotential]] = {
    "hyperbolic": Hyperbolic,
    "huber": Huber,
    "log-cosh": LogCosh,
    "fair": Fair,
    "lp": Lp,
    "quadratic": Quadratic,
    "cauchy": Cauchy,
    "geman-mcclure": GemanMcClure,
}
