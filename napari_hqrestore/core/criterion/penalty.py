"""The penalty λ Σ φ(|Vx|). Colour channels share one magnitude, and so their edges."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..numerics.arrays import Array, Shape
from ..numerics.parallel import dot, each
from ..operators.differences import Differences
from ..operators.filters import Filters
from ..operators.hue import coordinate
from ..operators.own_differences import OwnDifferences
from .learned import bank
from .pixel_blocks import Radial, inner
from .potentials import Factor, ScaledPotential


@dataclass(frozen=True)
class Family:
    """Which differences are penalised, their relative weights, and whether they share one norm."""

    shares: dict[tuple[str, ...], float]
    isotropic: bool


PENALTIES = {
    "differences": Family({("first",): 1.0}, isotropic=False),
    "second-differences": Family({("second",): 1.0}, isotropic=False),
    "identity": Family({("identity",): 1.0}, isotropic=False),
    "gradient": Family({("first",): 1.0}, isotropic=True),
    "hessian": Family({("second", "cross"): 1.0}, isotropic=True),
    "mixed": Family({("first",): 0.6, ("second", "cross"): 0.3}, isotropic=True),
}
#: The penalty whose V is a bank of learned filters, and the potential that it was trained with.
LEARNED, LEARNED_POTENTIAL = "learned", "cauchy"
#: A run with the learned penalty takes about this many times longer (benchmarks/priors.py).
LEARNED_COST = 4
#: A sample has at least this many slabs. With filters, it has one row in `ROW_STEP`, which is less
#: than their side and is no divisor of JPEG's 8.
SAMPLED_SLABS, ROW_STEP = 16, 7


@dataclass(frozen=True)
class Term:
    """The components of V that share one norm, and the factor on their potential."""

    components: slice
    factor: float


def _components(
    name: str | LinearOperator, shape: Shape, spacing: tuple[float, ...] | None, hue: float
) -> tuple[Differences, list[tuple[int, float]]]:
    """V, and the size and the relative weight of each group of its components."""
    if not isinstance(name, str):
        own = OwnDifferences(shape, name)
        return own, [(len(own.components), 1.0)]
    if name == LEARNED:
        groups = [(1, share) for share in bank().factors.tolist()]
        return Filters(shape, bank().filters, hue), groups
    shares = PENALTIES[name].shares
    counts = [len(Differences(shape, set(group), None).components) for group in shares]
    differences = Differences(shape, {kind for group in shares for kind in group}, spacing, hue)
    return differences, list(zip(counts, shares.values(), strict=True))


class Penalty:
    """A sum of terms. Arrays of `weights` have one entry per term and pixel.

    With `growth`, which needs x ≥ 0, each pixel's δ is δ + growth·x. That is the perspective
    of φ, so a convex penalty stays convex.
    """

    #: Whether `gram` may be estimated from some of the rows. Weights may then be kept for no more.
    is_sampled = False
    #: For each term, the part of |Vx|² that lies on the colour axes that are held fixed.
    _fixed: Array | None = None
    #: Each pixel's factor on the weight, if that varies over the scene.
    local: Array | None = None

    def __init__(
        self,
        name: str | LinearOperator,
        potential: ScaledPotential,
        weight: float,
        shape: Shape,
        spacing: tuple[float, ...] | None = None,
        growth: float = 0.0,
        hue: float = 1.0,
    ) -> None:
        self.potential, self.weight, self.growth = potential, weight, growth
        self.isotropic = name in PENALTIES and PENALTIES[name].isotropic
        self.differences, groups = _components(name, shape, spacing, hue)
        self.terms: list[Term] = []
        start, absent = 0, 0.0
        for count, share in groups:
            stop = start + count
            if self.isotropic:
                self.terms.append(Term(slice(start, stop), weight * share))
            else:
                for index in range(start, stop):
                    self.terms.append(Term(slice(index, index + 1), weight * share))
                    absent += weight * share * (math.prod(shape) - self.differences.count(index))
            start = stop
        row_sums = [self.differences.reach(index) / (2 * len(shape)) for index in range(start)]
        self._row_sums = [sum(row_sums[term.components]) for term in self.terms]
        # Stencils that cross the border are stored as zeros, whose φ(0) must not count in the sum.
        self._border_constant = absent * float(potential.value(np.zeros(1))[0])

    @property
    def _row_step(self) -> int:
        return ROW_STEP if self.is_sampled and isinstance(self.differences, Filters) else 1

    def _factor(self, term: Term, rows: slice = slice(None)) -> Factor:
        return term.factor if self.local is None else term.factor * self.local[rows]

    def along(self, axis: int, x: Array) -> "Penalty":
        """The penalty as a function of one opponent colour axis, with the others as in `x`."""
        part, colours = copy.copy(self), len(x)
        if colours == 1:
            return part
        part.differences = self.differences.along(axis, colours)
        part._fixed = fixed = np.zeros((len(self.terms), *x.shape[1:]), x.dtype)

        def add(differences: Differences, values: Array, rows: slice) -> None:
            t = differences.forward(values, rows)
            for term, total in zip(self.terms, fixed[:, rows], strict=True):
                total += inner(t[term.components], t[term.components])

        for other in sorted(set(range(colours)) - {axis}):
            own, values = self.differences.along(other, colours), coordinate(x, other)
            each(partial(add, own, values), own.slabs(values.shape))
        return part

    def sweep(self, x: Array, change: Callable[[Array, slice], float], out: Array) -> float:
        """Add Vᵀ(Vx as altered by `change`) to `out`, and sum what `change` returns."""

        def visit(rows: slice) -> float:
            t = self.differences.forward(x, rows)
            value = change(t, rows)
            self.differences.add_adjoint(t, rows, out)
            return value

        # Neighbouring slabs write to each other's edge rows, so even and odd slabs run in turn.
        parts = self.differences.slabs(x.shape)
        return sum(each(visit, parts[::2])) + sum(each(visit, parts[1::2]))

    def linearise(self, x: Array, gradient: Array) -> tuple[float, Array]:
        """Add the gradient to `gradient`; return the value and the Geman–Reynolds weights."""
        step = self._row_step
        weights = np.empty((len(self.terms), *x[0, ::step].shape), x.dtype)

        def weigh(t: Array, rows: slice) -> float:
            value, kept = 0.0, slice(math.ceil(rows.start / step), math.ceil(rows.stop / step))
            for number, term in enumerate(self.terms):
                part = t[term.components]
                weight = inner(part, part, out=weights[number, rows] if step == 1 else None)
                if self._fixed is not None:
                    weight += self._fixed[number, rows]
                factor = self._factor(term, rows)
                if self.growth:
                    light = x[0, rows] if len(x) == 1 else x[:, rows].mean(axis=0)
                    extra = self.growth * light
                    total, slope = self.potential.majorise_at(weight, factor, extra)
                    slope *= self.growth / len(x)
                    gradient[:, rows] += slope
                else:
                    total = self.potential.majorise(weight, factor)
                value += total
                part *= weight
                if step > 1:
                    weights[number, kept] = weight[-rows.start % step :: step]
            return value

        return self.sweep(x, weigh, gradient) - self._border_constant, weights

    def roughness(self, x: Array) -> tuple[Array, Array]:
        """At each pixel, the first term's Geman–Reynolds weight, and λ t φ'(t) over all terms."""
        weights, products = np.empty_like(x[0]), np.zeros_like(x[0])

        def visit(rows: slice) -> None:
            t = self.differences.forward(x, rows)
            # The first term comes last, so that its weights are those that stay.
            for term in reversed(self.terms):
                squares = inner(t[term.components], t[term.components])
                weights[rows] = squares
                factor, extra = self._factor(term, rows), self.growth * x[0, rows]
                self.potential.majorise_at(weights[rows], factor, extra)
                products[rows] += weights[rows] * squares

        each(visit, self.differences.slabs(x.shape))
        return weights, products

    def add_weighted(self, weights: Array, direction: Array, out: Array) -> None:
        """Add Vᵀ diag(weights) V · direction to `out`."""

        def weigh(t: Array, rows: slice) -> float:
            for term, weight in zip(self.terms, weights[:, rows], strict=True):
                t[term.components] *= weight
            return 0.0

        self.sweep(direction, weigh, out)

    def bound(self, weights: Array, rows: slice) -> Array:
        """An approximate diagonal bound on Vᵀ diag(weights) V, on these rows."""
        low = max(rows.start - 1, 0)
        part = weights[:, low : rows.stop]
        total = part[0] * self._row_sums[0]
        for weight, row_sum in zip(part[1:], self._row_sums[1:], strict=True):
            total += row_sum * weight
        # A pixel also enters the differences that start at the pixels before it.
        spread = total * total.ndim
        for axis in range(total.ndim):
            # Shifting the flattened array wraps at the start of each line, which is then corrected.
            stride, start = math.prod(total.shape[axis + 1 :]), (*[slice(None)] * axis, 0)
            first = spread[start] + total[start]
            spread.ravel()[stride:] += total.ravel()[:-stride]
            spread[start] = first
        return spread[rows.start - low :]

    def _delta_ratio(self, x: Array) -> Array:
        """Each pixel's δ over the potential's."""
        return 1 + self.growth / self.potential.delta * x.mean(axis=0)

    def gy_weights(self, scale: float, x: Array) -> Array:
        """The Geman–Yang weights, which are 1/a at every pixel unless δ grows."""
        shape = self.differences.shape
        values = np.array([term.factor * (1 / scale) for term in self.terms], x.dtype)
        weights = np.broadcast_to(values.reshape(-1, *[1] * len(shape)), (len(values), *shape))
        weights = weights if self.local is None else weights * self.local
        return weights / self._delta_ratio(x) if self.growth else weights

    def hessian(self, x: Array, floor: float | None = None) -> Callable[[Array, Array], None]:
        """A function that adds ∇²(penalty)·direction to `out`, with φ'' ≥ floor·φ'/t.

        Where δ grows by the ratio r, the Hessian of r·φ(t/r) is that of φ, over r, applied to
        dt − (t/r)·dr.
        """
        t = self.differences.forward(x, slice(0, x.shape[1]))
        ratio = self._delta_ratio(x) if self.growth else 1.0
        t /= ratio
        blocks = []
        for term in self.terms:
            part, factor = t[term.components], self._factor(term) / ratio
            q = inner(part, part)
            weight, curvature = self.potential.weight(q), self.potential.curvature(q)
            if floor is not None:
                curvature = np.maximum(curvature, floor * weight)
            blocks.append(Radial.about(part, factor * curvature, factor * weight))
        ratio_slope = t * (self.growth / self.potential.delta / len(x)) if self.growth else None

        def add(direction: Array, out: Array) -> None:
            def weigh(s: Array, rows: slice) -> float:
                if ratio_slope is not None:
                    s -= ratio_slope[:, :, rows] * direction[:, rows].sum(axis=0)
                for term, block in zip(self.terms, blocks, strict=True):
                    s[term.components] = block.apply(s[term.components], rows)
                if ratio_slope is not None:
                    out[:, rows] -= inner(ratio_slope[:, :, rows], s)
                return 0.0

            self.sweep(direction, weigh, out)

        return add

    def gram(self, weights: Array, directions: Sequence[Array]) -> Array:
        """The upper triangle of Dᵀ Vᵀ diag(weights) V D, for a few directions D."""
        count, step, shape = len(directions), self._row_step, directions[0].shape

        def visit(kept: slice) -> Array:
            rows = slice(kept.start * step, (kept.stop - 1) * step + 1, step)
            images = [self.differences.forward(direction, rows) for direction in directions]
            gram = np.zeros((count, count))
            for term, weight in zip(self.terms, weights[:, kept], strict=True):
                parts = [image[term.components] for image in images]
                for i, j in combinations_with_replacement(range(count), 2):
                    if i == j:
                        weighted = parts[i] * weight
                    gram[i, j] += dot(weighted, parts[j])
            return gram

        parts = self.differences.slabs((shape[0], *weights.shape[1:]))
        if self.is_sampled:
            parts = parts[:: max(len(parts) // SAMPLED_SLABS, 1)]
        share = sum(part.stop - part.start for part in parts) / shape[1]
        return np.sum(each(visit, parts), axis=0) / share

    def spectrum(
        self, levels: Iterable[float], frequencies: list[Array], *, of_hue: bool = False
    ) -> Array:
        """The eigenvalues of Vᵀ diag(levels) V on brightness, or approximately those on hue.

        There is one level for each term.
        """
        factors = np.zeros(len(self.differences.components))
        for term, level in zip(self.terms, levels, strict=True):
            factors[term.components] = level
        if of_hue:  # The two axes of hue differ, and this is their geometric mean.
            factors *= [math.prod(self.differences.hue_gains(n)) for n in range(len(factors))]
        return self.differences.spectrum(factors.tolist(), frequencies)
