"""Searches for a kernel from one start after another, until one is convincing."""

from dataclasses import dataclass
from functools import cache, partial

from ...numerics.arrays import Array
from ...numerics.interrupt import announce
from .pyramid import Start, refined, search
from .rating import chance_of_success, ripple_match
from .regions import Region

#: On the benchmark's shots, each of these finds some paths that the others miss.
STARTS = (Start(1.5, 0, 30), Start(1.8, 5, 24), Start(1.0, 3, 42))
#: A kernel with this chance of success ends the attempts.
CONVINCING = 0.9
#: A kernel with this share of its light in one pixel is no blur.
POINT = 0.5
#: Smooth specimens and real micrographs matched up to 0.23, and real shaken photos from 0.35.
LEAST_MATCH = 0.3


@dataclass(frozen=True)
class Shake:
    """A kernel, and its chance of success."""

    kernel: Array
    chance: float

    @property
    def is_point(self) -> bool:
        return bool(self.kernel.max() > POINT)


class Attempts:
    """The searches on a part of a picture, which has its colours first."""

    def __init__(self, colours: Array) -> None:
        self._region = cache(partial(Region, colours))
        self.region = self._region(1.0)

    def rated(self, kernel: Array) -> Shake:
        return Shake(kernel, chance_of_success(self._region(STARTS[0].gamma), kernel))

    def attempt(self, start: Start, rival: Shake | None = None) -> Shake:
        """The outcome of one search, unless the rival is better."""
        found = search(self._region(start.gamma), start)
        if rival and self.rated(found.at(0)).chance < rival.chance:
            return rival
        # The kernel is fitted last to the values that will be restored.
        shake = self.rated(refined(self.region, found))
        return rival if rival and rival.chance > shake.chance else shake

    def is_more_than_smoothness(self, kernel: Array) -> bool:
        """Whether the spectrum has ripples of this kernel that no smooth scene would give."""
        return ripple_match(self._region(STARTS[0].gamma), kernel, is_smooth=True) > LEAST_MATCH

    def finds_nothing(self, shake: Shake) -> bool:
        """The trails of clipped lights look like sharp lines, so a night scene is tried again."""
        return shake.is_point and not self.region.is_night

    def best(self) -> Shake:
        best = None
        for number, start in enumerate(STARTS, 1):
            announce("Following the shake", number / (len(STARTS) + 2))
            best = self.attempt(start, best)
            if best.chance > CONVINCING or self.finds_nothing(best):
                break
        assert best
        return best
