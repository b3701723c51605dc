"""A weight that follows the specimen, for images of light.

Around each place, λ is brought to where λ Σ t φ'(t) is the noise's variance for each effective
degree of freedom (MacKay 1992). Both sides are read off the run's own estimate, on a coarse grid.
The map is then held, so that the run ends on one convex criterion.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import LARGE_IMAGE, Array
from ...psf.cells import Cells
from ...psf.frame import within
from ...settings.model import Search
from ...solvers.problem import Problem
from .laplace import LARGEST_CHANGE, Passband, likelihood_scale, noise_variance

#: The iterations before each update of the map. A stack takes longer to show its detail, and with
#: fewer, spots in a labelled cell stay low.
PLANE_ROUNDS, STACK_ROUNDS = (6,) * 4, (9,) * 5
#: A large image has time for these alone. Its estimate is then still too smooth, and would call for
#: too much weight. On six simulated stacks, this share of it did best.
LARGE_PLANE_ROUNDS, LARGE_STACK_ROUNDS, LARGE_SHARE = (5, 4), (6, 4, 4), 0.55
#: The σ of the window that a place's balance is struck in, and of its surroundings, in PSF widths.
#: A narrower one follows the noise, and a wider one lets cytoplasm lower the spots in it.
NEAR, WIDE = 0.6, 3.0
#: The degrees of freedom that even a flat part keeps in each volume of the PSF. With none, its
#: weight would rise until the solver could not move it. With twice this, a dim cell shows specks.
RESERVE = 0.15
#: The best weight over the most probable one, since specimens are smoother at the finest scale than
#: the penalty expects. Both were set on the scenes that no benchmark holds out, and
#: `training/weights.py` can fit them again.
PLANE_FACTOR, STACK_FACTOR = 2.2, 1.3
#: The weight falls as this power of the gathering of light. At 1, the hollow bars of the benchmark
#: gained 1 dB, but a slightly wrong PSF cost widefield fibres 0.3 dB.
GATHERING = 0.5
#: The weight rises as this power of the misfit, up to a bound. It was set by eye on a real nucleus,
#: whose edge broke into beads at 1.
CAUTION, MOST_CAUTION = 1.5, 10.0
#: The share of a run that the bar gives to finding the map.
SEARCH_SHARE = 0.6


def search_for(is_stack: bool, size: int) -> Search:
    """That for a plane or a stack of so many samples."""
    factor = STACK_FACTOR if is_stack else PLANE_FACTOR
    if size > LARGE_IMAGE:
        return Search(LARGE_STACK_ROUNDS if is_stack else LARGE_PLANE_ROUNDS, LARGE_SHARE * factor)
    return Search(STACK_ROUNDS if is_stack else PLANE_ROUNDS, factor)


class Reading:
    """What an estimate shows in each cell. A level is the logarithm of a factor on the weight."""

    def __init__(self, problem: Problem, cells: Cells, passband: Passband) -> None:
        camera, (mean, residual) = problem.model.data, problem.misfit()
        seen, unit = np.isfinite(residual), problem.units.unit
        self._cells, self._seen, mean = cells, cells.of(seen.astype(np.float32)), cells.of(mean)
        variance, residual = noise_variance(mean, camera), cells.of(np.where(seen, residual, 0))
        #: The light above the background, in the blurred estimate and in the estimate.
        self.blurred, self.sharp = (
            (each - problem.units.background).clip(0) + problem.model.prior.delta
            for each in (mean, cells.of(problem.image()[0]))
        )
        (weights, products), nats = problem.roughness(), problem.scale / likelihood_scale(camera)
        # The data see the sum of the variances that the penalty allows the voxels of a cell.
        stiffness = nats * variance / unit**2 / cells.of(1 / (weights + 1e-30))
        self._freedom = self._seen * passband.freedom(stiffness)
        # The fit has taken up a part of the noise, by its degrees of freedom in a cell.
        voxels = cells.bins.prod()
        self._squares = (unit * residual) ** 2 / variance * voxels * (1 + voxels * self._freedom)
        #: The terms λ t φ'(t), which lie where the specimen has detail.
        self.detail = nats * cells.of(products * seen) + 1e-12

    def change(self) -> Array:
        """MacKay's update of the levels."""
        spent = self.detail + self._seen * RESERVE / self._cells.widths.prod()
        freedom, spent = (self._cells.around(each, NEAR) for each in (self._freedom, spent))
        return np.asarray(np.log(np.clip(freedom / spent, 1 / LARGEST_CHANGE, LARGEST_CHANGE)))

    def best(self, levels: Array, factor: float) -> Array:
        """The levels that give the best picture, from the most probable ones.

        An inexact PSF leaves a residual that neighbours share, and its errors pass for detail. So
        the cells' residual counts as noise, and draws each level toward that of its surroundings.
        """
        around = self._cells.around
        misfit = (around(self._squares, WIDE) / (around(self._seen, WIDE) + 1e-6)).clip(1)
        usual = around(self.detail * levels, WIDE) / around(self.detail, WIDE)
        # Where light has been gathered, the constraint does a part of the penalty's work.
        spread = np.minimum(around(self.blurred, NEAR) / around(self.sharp, NEAR), 1)
        levels = usual + (levels - usual) / misfit**2
        caution = np.minimum(misfit**CAUTION, MOST_CAUTION)
        return np.asarray(levels + np.log(factor * caution * spread**GATHERING))


class LocalProblem(Problem):
    """A grey problem that finds its weight's map before it is solved."""

    _searched = 0
    #: Once the map is held, its levels and the last reading.
    found: tuple[Array, Reading] | None = None

    @property
    def progress(self) -> float:
        searched = self._searched / sum(self.model.search.rounds)
        return SEARCH_SHARE * searched + (1 - SEARCH_SHARE) * self.stop.progress

    def search(self) -> Iterator[None]:
        model, kernel = self.model, self.model.kernel
        if self.found or kernel is None:
            return
        cells = Cells(kernel, self.shape)
        # The haze farther out lies at frequencies that are too few to count.
        reach = np.maximum(2 * cells.widths, 15 if kernel.ndim > 2 else 63).astype(int)
        passband, levels = Passband(self, within(kernel, tuple(reach))), np.zeros(cells.shape)
        for count in model.search.rounds:
            # The map is found at the reference weight, so that any other weight only scales it.
            factors = np.exp(levels) * (model.reference_weight / model.weight)
            self.reweigh(cells.stretched(factors, self.scene_shape, self.window))
            for _ in self.advance(count):
                self._searched += 1
                yield None
            reading = Reading(self, cells, passband)
            levels += reading.change()
        self.found = reading.best(levels, model.search.factor), reading
        self.reweigh(cells.stretched(np.exp(self.found[0]), self.scene_shape, self.window))
