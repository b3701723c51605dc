"""A start for `block-memory-gradient` that is nearer to the answer than the data are."""

from dataclasses import replace
from itertools import islice

from scipy import ndimage

from ..criterion.objective import Criterion
from ..criterion.penalty import Penalty
from ..criterion.potentials import Hyperbolic
from ..numerics.arrays import Array
from ..numerics.interrupt import checkpoint
from ..numerics.parallel import each
from ..operators.convolution import Identity
from ..operators.filters import Filters
from ..operators.hue import axes, mix
from .block_memory_gradient import TURNS, block_memory_gradient

#: The width of the box filter on hue, whose noise would otherwise pass for edges in the brightness.
#: On the training photos, 5 and 9 left too much of it.
HUE_WIDTH = 15
#: The weight and δ of the usual penalty that the learned one starts from, as factors on its own,
#: and its iterations on a grey picture. They were set on the training photos.
WEIGHT, DELTA, ITERATIONS = 2.0, 0.5, 10
#: With no blur, the usual penalty needs this factor on the weight to remove the noise.
DENOISING_WEIGHT = 5.0


def _smooth_hue(x: Array) -> None:
    mix(axes(len(x)), x)
    each(lambda hue: ndimage.uniform_filter(hue, HUE_WIDTH, hue), list(x[1:]))
    mix(axes(len(x)).T, x)


def warm_start(criterion: Criterion, x: Array, basis: str) -> None:
    """Improve `x` in place."""
    penalty, hue = criterion.penalty, criterion.penalty.differences.hue
    if hue > 1:
        _smooth_hue(x)
    if isinstance(penalty.differences, Filters):
        potential = Hyperbolic(DELTA * penalty.potential.delta)
        factor = DENOISING_WEIGHT if isinstance(criterion.operator, Identity) else WEIGHT
        usual = Penalty("mixed", potential, factor * penalty.weight, x.shape[1:], hue=hue)
        solver = block_memory_gradient(replace(criterion, penalty=usual), x, basis, 1.0)
        for _ in islice(solver, 1 + ITERATIONS + (sum(TURNS) if len(x) > 1 else 0)):
            checkpoint()
