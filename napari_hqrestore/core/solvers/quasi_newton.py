"""L-BFGS (Nocedal 1980) on the square root of the scene, for x ≥ 0.

J(x) is data(Hx) + λ Σ φ(|Vx|). It minimises J(u²) over u, which needs no projection. The update
is u ← |u − α M∇J|, where M is the L-BFGS inverse Hessian. M starts from Richardson–Lucy's scaling,
with the penalty's curvature added. α is 1, and is cut back until J falls, so J never rises.
"""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from ..criterion.objective import Criterion
from ..numerics.arrays import Array
from ..numerics.vectors import add_scaled, inner, product, scale, update
from .square_root import SquareRoot
from .state import Move, State

#: How many steps M is built from. On simulated stacks 1 was slower, and 5 no quicker.
MEMORY = 2
#: Step lengths are erratic, so a move counts as at least this share of the one before.
FADING = 0.8
#: After so many iterations, rounding decides which steps are short. The stop then follows their
#: trend, so that a recipe ends at the same place on any processor.
ERRATIC = 60
#: A run of short steps is this share of the trend. At 0.7, the widefield stacks of
#: `benchmarks/optics.py` gain 0.1 dB, but a stored record of version 3 runs past its picture.
SHORT_RUN = 0.5
#: Under a local weight, steps differ a hundredfold, and the few long ones cover the distance. So
#: this share of their mean counts. The trend took as long, and ended 1 of 30 stacks 5% short.
RESUMED = 0.35
#: The most backtracking steps along one direction.
CUTS = 6


class Pair(NamedTuple):
    """A step s, the change y of the gradient along it, and ρ = 1/yᵀs."""

    s: Array
    y: Array
    rho: float


def two_loop(gradient: Array, diagonal: Array, pairs: Sequence[Pair]) -> Array:
    """M∇J, by Algorithm 7.4 of Nocedal and Wright (2006). M starts from γ times the `diagonal`."""
    q, alphas = product(gradient, 1.0), []
    for s, y, rho in reversed(pairs):
        alphas.append(rho * inner(s, q))
        add_scaled(q, -alphas[-1], y)
    r = q
    scale(r, diagonal)
    if pairs:
        _, y, rho = pairs[-1]
        scale(r, 1 / (rho * inner(y, y, diagonal)))
    for (s, y, rho), alpha in zip(pairs, reversed(alphas), strict=True):
        beta = rho * inner(y, r)
        add_scaled(r, alpha - beta, s)
    return r


def _backtrack(root: SquareRoot, step: Array, gradient: Array) -> tuple[float, float]:
    """Move against a direction to where J is lower, and turn the direction into that `step`.

    Return α and the size of the move in x. If no such point is found, α is 0.
    """
    value, slope, alpha = root.value, inner(step, gradient), 1.0
    moved = root.move_against(step)
    for _ in range(CUTS):
        if (rise := root.evaluate() - value) < 0:
            return alpha, alpha * moved
        # The lowest point of the parabola through what is known of J along the step.
        cut = slope * alpha / (2 * (rise + slope * alpha) or 1)
        cut = min(cut, 0.5) if cut > 0.1 else 0.1
        root.shorten(step, cut)
        alpha *= cut
    root.shorten(step, 0.0)
    root.evaluate()
    return 0.0, 0.0


def _typical(moves: Sequence[float], is_resumed: bool) -> float:
    """The size of move that the stop is judged by. A resumed run is erratic from its start."""
    if is_resumed:
        return RESUMED * float(np.mean(moves[len(moves) // 2 :]))
    if len(moves) < ERRATIC:
        return max(move * FADING**age for age, move in enumerate(reversed(moves)))
    trend = np.log(np.add(moves[len(moves) // 2 :], 1e-300)).mean()
    return SHORT_RUN * math.exp(trend)


def quasi_newton(criterion: Criterion, x: Array) -> Generator[State, None, None]:
    """Run from `x`, in place. After a change of the local weight, it yields a new start."""
    root, pairs, local = SquareRoot(criterion, x), list[Pair](), criterion.penalty.local
    gradient, diagonal, gradient_norm = root.derivatives()
    alpha, moves, change = 0.0, list[float](), Move()
    while True:
        yield State(x, root.value, gradient_norm, 1, alpha, change)
        if local is not criterion.penalty.local:
            # The pairs still tell the data term's curvature, which takes many steps to learn.
            local, moves, change = criterion.penalty.local, [], Move()
            del gradient, diagonal
            root.evaluate()
            gradient, diagonal, gradient_norm = root.derivatives()
            continue
        s = two_loop(gradient, diagonal, pairs)
        del diagonal, pairs[: 1 - MEMORY]
        alpha, moved = _backtrack(root, s, gradient)
        if not alpha:
            s, pairs = root.direction_off_bound(), []
            alpha, moved = _backtrack(root, s, gradient)
        if not alpha:
            return
        y = gradient
        gradient, diagonal, gradient_norm = root.derivatives()
        update(lambda old, new: np.subtract(new, old, out=old), y, gradient)
        curvature = inner(y, s)
        pairs = [*pairs, Pair(s, y, 1 / curvature)] if curvature > 0 else []
        moves.append(moved)
        change = Move(_typical(moves, local is not None))
