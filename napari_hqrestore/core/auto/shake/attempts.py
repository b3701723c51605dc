"""Searches for a kernel from one start after another, until one is convincing."""

from dataclasses import dataclass
from functools import cache, partial

from ...numerics.arrays import Array
from ...numerics.interrupt import announce
from .pyramid import Start, refined, search
from .rating import chance_of_success
from .regions import Region

#: On the benchmark's shots, each of these finds some paths that the others miss.
STARTS = (Start(1.5, 0, 30), Start(1.8, 5, 24), Start(1.0, 3, 42))
#: A kernel with this chance of success ends the attempts.
CONVINCING = 0.7
#: A kernel with this share of its light in one pixel is no blur.
POINT = 0.5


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

    def rated(self, kernel: Array) -> Shake:
        return Shake(kernel, chance_of_success(self._region(STARTS[0].gamma), kernel))

    def attempt(self, start: Start, rival: Shake | None = None) -> Shake:
        """The outcome of one search, unless the rival is better."""
        found = search(self._region(start.gamma), start)
        if rival and self.rated(found.at(0)).chance < rival.chance:
            return rival
        # The kernel is fitted last to the values that will be restored.
        shake = self.rated(refined(self._region(1.0), found))
        return rival if rival and rival.chance > shake.chance else shake

    def looks_sharp(self, shake: Shake) -> bool:
        """The trails of lights look like sharp lines, so a night scene is never taken for sharp."""
        return shake.is_point and not self._region(1.0).is_night

    def best(self) -> Shake:
        best = None
        for number, start in enumerate(STARTS, 1):
            announce("Following the shake", number / (len(STARTS) + 2))
            best = self.attempt(start, best)
            if best.chance > CONVINCING or self.looks_sharp(best):
                break
        assert best
        return best
