"""Coarse-to-fine estimation of a kernel, as a beam search. A kernel's frame adapts to its path."""

from dataclasses import dataclass

from ...numerics.arrays import Array
from ...numerics.interrupt import checkpoint
from . import path
from .level import Level
from .network import trained
from .regions import Crop, Region, scale_of
from .step import step

# The constants here were set on the shots of benchmarks/handheld.py that are not held out.
#: A level is small up to this side. Rounds cost little there, and a new kernel starts at each.
SMALL_SIDE = 100
#: The rounds, and the number of kernels that are kept, at a small level and at any other.
ROUNDS, BEAMS = (7, 3), (3, 1)
#: The side of a search's crops. It ends once the best path spans this many of a level's pixels.
SIDE, LARGEST = 256, 40
#: The fraction of its last change by which a kernel is carried further, to save rounds.
MOMENTUM = 0.4
#: How many pixels a path may grow in a round, and the largest share of a crop that it may span.
GROWTH, MOST = 6, 0.7
#: A round drops values below this fraction of the peak, and components below this share of the sum.
FLOOR, MIN_MASS = 0.008, 0.02
#: The weight of the coarser levels in a kernel's error. Only they show the rest of a long path.
MEMORY = 0.5
#: Kernels with this likeness have found the same path, so only one of them goes on.
SAME = 0.97
#: The refinement's largest crop, its rounds at full resolution, and how many of them are averaged.
LAST_SIDE, LAST_ROUNDS, AVERAGED = 720, 3, 2


@dataclass(frozen=True)
class Start:
    """The conditions of one search. Each has local minima of its own."""

    #: The power that undoes some of the camera's curve. All of it would lose the shadows' edges.
    gamma: float
    #: The picture's orientation, for `path.turned`, and its least side at the coarsest level.
    turn: int
    side: int


@dataclass(frozen=True, eq=False)
class Guess:
    """A kernel in the pixels of a level."""

    kernel: Array
    level: int = 0
    #: The predicted logarithm of the error ratio, as a moving average over the levels so far.
    error: float | None = None

    def at(self, level: int) -> Array:
        """The kernel in the pixels of another level."""
        return path.framed(path.resampled(self.kernel, scale_of(level - self.level)))


def improved(found: Guess, crop: Crop, number: int, rounds: int, turn: int = 0) -> Guess:
    """The kernel after some rounds on a crop of the level with this number.

    The networks err differently in each orientation, so the rounds may be made in another.
    """
    kernel, most = path.turned(found.at(number), turn), int(MOST * min(crop.grey.shape)) | 1
    crop = Crop(*(path.turned(part, turn) for part in crop))
    level = Level(crop, min(max(kernel.shape) + 3 * GROWTH, most))
    for remaining in reversed(range(rounds)):
        checkpoint()
        before = path.framed(kernel, GROWTH, most)
        (kernel,), (error,), _ = step(trained(), level.inputs(before))
        ahead = kernel + MOMENTUM * (kernel - before) if remaining else kernel
        kernel = path.cleaned(ahead, FLOOR, MIN_MASS)
    error = error if found.error is None else error + MEMORY * (found.error - error)
    return Guess(path.framed(path.turned(kernel, turn, back=True)), number, float(error))


def _distinct(beam: list[Guess]) -> list[Guess]:
    """The kernels from best to worst, without those that repeat a better one."""
    kept: list[Guess] = []
    for found in sorted(beam, key=lambda each: each.error or 0):
        if all(path.likeness(found.kernel, other.kernel) < SAME for other in kept):
            kept.append(found)
    return kept


def search(region: Region, start: Start) -> Guess:
    """The best kernel, from nothing, at the first level where its shape is plain."""
    beam: list[Guess] = []
    for number in range(region.level_for(start.side), -1, -1):
        is_large = bool(beam) and min(region.shape) * scale_of(number) > SMALL_SIDE
        crop = region.best_crop(number, SIDE)
        beam = beam if is_large else [*beam, Guess(path.point(), number)]
        beam = [improved(each, crop, number, ROUNDS[is_large], start.turn) for each in beam]
        beam = _distinct(beam)[: BEAMS[is_large]]
        if max(beam[0].kernel.shape) >= LARGEST:
            break
    return beam[0]


def refined(region: Region, found: Guess) -> Array:
    """The kernel at full resolution, from larger crops. It is a mean over orientations."""
    for number in range(found.level - 1, 0, -1):
        found = improved(found, region.best_crop(number, 2 * SIDE), number, 2, number)
    crop, kernels = region.best_crop(0, LAST_SIDE), []
    for turn in range(LAST_ROUNDS):
        found = improved(found, crop, 0, 1, turn)
        kernels.append(found.kernel)
    return path.mean(kernels[-AVERAGED:])
