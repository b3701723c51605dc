"""Tries sizes and regions until a kernel explains the picture, and says how well the best does.

Two things speak for a kernel: the picture is a few steps seen through it, and the picture's
spectrum has its pattern. A wrong kernel may do well at one, but seldom at both.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ...numerics.arrays import Array
from ...numerics.interrupt import announce
from . import path
from .level import Level
from .pyramid import FIRST_WEIGHT, find_kernel
from .regions import Region

#: The sizes that are tried. One far above the path's lets the kernel streak along long edges.
SIZES = (29, 57, 101)
#: A region must hold this many lengths of a size for it to be tried.
LENGTHS = 4
# The thresholds below were set on 26 real captures, and on sharp and simulated photos.
#: Right kernels cost 0.85 to 1.07 and wrong ones 1.1 to 6. Under the first, one try is enough.
CONVINCING, PLAUSIBLE = 0.97, 1.1
#: Right kernels leave 0.3 to 0.75 of the misfit, and those of sharp pictures 0.8 and more.
MOST_MISFIT = 0.78
#: The power of the cost in a kernel's score.
COST_POWER = 3
#: Two tries this alike confirm each other. A confirmed, longer path may score this much worse,
#: since a short one explains a part of the same blur with less risk.
ALIKE, LEEWAY = 0.85, 1.2


@dataclass(frozen=True)
class Shake:
    """A kernel, and two measures of it over what they are with no blur."""

    kernel: Array
    #: The cost of the picture as steps seen through the kernel.
    cost: float
    #: The misfit of the picture's spectrum.
    misfit: float

    @property
    def score(self) -> float:
        """Lower is better."""
        return self.misfit * self.cost**COST_POWER

    @property
    def is_plausible(self) -> bool:
        """Whether both measures speak for it."""
        return self.cost < PLAUSIBLE and self.misfit < MOST_MISFIT

    @property
    def is_convincing(self) -> bool:
        """Whether it leaves little doubt."""
        return self.is_plausible and self.cost < CONVINCING


def _is_confirmed(shake: Shake, found: list[Shake]) -> bool:
    return any(s is not shake and path.likeness(s.kernel, shake.kernel) > ALIKE for s in found)


def _best(found: list[Shake]) -> tuple[Shake, bool]:
    best = min(found, key=lambda each: (not each.is_plausible, each.score))
    longer = [
        each
        for each in found
        if each.is_plausible
        and each.score < LEEWAY * best.score
        and path.spread(each.kernel) > 2 * path.spread(best.kernel)
        and _is_confirmed(each, found)
    ]
    best = min(longer, key=lambda each: each.score, default=best)
    return best, best.is_convincing or (best.is_plausible and _is_confirmed(best, found))


def find_shake(regions: list[Region], misfit: Callable[[Array], float]) -> tuple[Shake, bool]:
    """The best kernel, and whether it can be trusted. `misfit` gives that of `Shake`."""
    side = min(regions[0].picture.shape)
    sizes = [size for size in SIZES if LENGTHS * size <= side] or [side // LENGTHS | 1]
    judge = Level(regions[0].picture, regions[0].usable, sizes[-1])
    unblurred, found = judge.cost(path.point(), FIRST_WEIGHT), []
    tries = [(region, size) for region in regions for size in sizes]
    # A small picture is unlikely to hold a long path, so its first try may be the only one.
    least = len(sizes) if len(sizes) == len(SIZES) else 1
    for number, (region, size) in enumerate(tries, 1):
        announce("Following the shake", number / (len(tries) + 2))
        kernel = find_kernel(region.picture, region.usable, size)
        cost = judge.cost(kernel, FIRST_WEIGHT) / unblurred if unblurred else 1.0
        found.append(Shake(kernel, cost, misfit(kernel)))
        best, trusted = _best(found)
        if trusted and number >= least:
            break
    return best, trusted
