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
from ..measure.levels import BULK
from .laplace import LARGEST_CHANGE, Laplace, passband

#: The iterations before each update of the map. A stack takes longer to show its detail, and with
#: fewer, spots in a labelled cell stay low.
PLANE_ROUNDS, STACK_ROUNDS = (6,) * 3, (7,) * 5
#: A large image has time for these alone. They were set on simulations that were cut as short.
LARGE_PLANE, LARGE_STACK = Search((5, 4), 1.4), Search((6, 4, 4), 0.13)
#: A place's balance is struck within a σ of so many PSF widths: less follows the noise, and more
#: lets cytoplasm lower its spots. The σ of its surroundings spans so many of the PSF's volumes.
NEAR, WIDE = 0.6, 27.0
#: The degrees of freedom that even a flat part keeps in each volume of the PSF. With none, its
#: weight would rise until the solver could not move it. Twice this cost dim stacks 0.5 dB.
RESERVE = 0.15
#: A stack's best weight over the most probable is FACTOR · signal**SIGNAL / freedom**FREEDOM. The
#: model's errors grow with the signal, and under much freedom the constraint does more of the work.
#: They were set on the scenes that no benchmark holds out, and `training/weights.py` refits them.
STACK_FACTOR, SIGNAL, FREEDOM, LEAST_FREEDOM = 0.17, 0.21, 0.5, 0.01
#: Fewer voxels than this to the PSF's volume also give freedom, which is made up for unless haze
#: slows the run. Without it, simulated confocal stacks of 4 such voxels lost 2 dB.
SAMPLED = 25.0
#: A plane's factor is the most that real repeated frames bear. Its windows hold little data, so a
#: dip keeps only this share of its depth. A rise takes longer steps, and is kept whole.
PLANE_FACTOR, PLANE_TRUST, PLANE_RISE = 1.85, 0.45, 2.0
#: The weight rises as this power of the misfit, up to a bound. It was set by eye on a real nucleus,
#: whose edge broke into beads at 1. A misfit that still falls is taken so many rounds further on.
CAUTION, MOST_CAUTION, AHEAD = 1.5, 10.0, 8
#: The share of a run that the bar gives to finding the map.
SEARCH_SHARE = 0.6


def search_for(is_stack: bool, size: int) -> Search:
    """That for a plane or a stack of so many samples."""
    if size > LARGE_IMAGE:
        return LARGE_STACK if is_stack else LARGE_PLANE
    return Search(STACK_ROUNDS, STACK_FACTOR) if is_stack else Search(PLANE_ROUNDS, PLANE_FACTOR)


class LocalProblem(Problem):
    """A grey problem that finds its weight's map before it is solved."""

    _searched = 0
    #: Once the map is held, its geometric mean over the specimen's detail.
    mean_factor = 0.0

    @property
    def progress(self) -> float:
        searched = self._searched / sum(self.model.search.rounds)
        return SEARCH_SHARE * searched + (1 - SEARCH_SHARE) * self.stop.progress

    def search(self) -> Iterator[None]:
        model, kernel = self.model, self.model.kernel
        if self.mean_factor or kernel is None:
            return
        cells, fits = Cells(kernel, self.shape), list[Array]()
        around, voxels = cells.around, cells.bins.prod()
        # The haze farther out lies at frequencies that are too few to count.
        reach = np.maximum(2 * cells.widths, 15 if kernel.ndim > 2 else 63).astype(int)
        freedom, levels = passband(self, within(kernel, tuple(reach))), np.zeros(cells.shape)
        for count in model.search.rounds:
            # The map is found at the reference weight, so that any other weight only scales it.
            factors = np.exp(levels) * (model.reference_weight / model.weight)
            self.reweigh(cells.stretched(factors, self.scene_shape, self.window))
            for _ in self.advance(count):
                self._searched += 1
                yield None
            laplace = Laplace(self, freedom, cells.of)
            spent = laplace.detail + laplace.seen * RESERVE / cells.volume
            change = around(laplace.freedom, NEAR) / around(spent, NEAR)
            step = np.log(change.clip(1 / LARGEST_CHANGE, LARGEST_CHANGE))
            levels += step if step.ndim > 2 else np.maximum(step, PLANE_RISE * step)
            # The fit has taken up a part of the noise, by its degrees of freedom in a cell.
            fits = [*fits[-1:], laplace.residual**2 * voxels * (1 + voxels * laplace.freedom)]
        self._hold(levels, laplace, cells, fits)

    def _hold(self, levels: Array, laplace: Laplace, cells: Cells, fits: list[Array]) -> None:
        """Go from the logarithms of the most probable factors to the map of the best picture.

        An inexact PSF leaves a residual that neighbours share, and its errors pass for detail. So
        the cells' residual counts as noise, and draws each level toward that of its surroundings.
        """
        around, model, wide = cells.around, self.model, WIDE ** (1 / levels.ndim)
        seen = around(laplace.seen, wide) + 1e-6
        before, misfit = ((around(squares, wide) / seen).clip(1) for squares in fits)
        usual = around(laplace.detail * levels, wide) / around(laplace.detail, wide)
        light = (laplace.mean - self.units.background).clip(0) + model.prior.delta
        lasting = (misfit * np.minimum(misfit / before, 1) ** AHEAD).clip(1)
        caution, drawn = np.minimum(lasting**CAUTION, MOST_CAUTION), (levels - usual) / misfit**2
        if levels.ndim < 3:
            factor = np.maximum(model.search.factor, caution)
            drawn = np.maximum(levels - usual, PLANE_TRUST * drawn)
        else:
            signal = 1 + around(light**2 / laplace.variance, NEAR)
            freedom = around(laplace.detail * laplace.freedom, NEAR) / around(laplace.detail, NEAR)
            factor = model.search.factor * signal**SIGNAL / (freedom + LEAST_FREEDOM) ** FREEDOM
            factor *= caution * max(SAMPLED / cells.volume, 1) ** cells.core
        levels = usual + drawn + np.log(factor)
        self.reweigh(cells.stretched(np.exp(levels), self.scene_shape, self.window))
        # Bright detail counts for more, up to that of the specimen's bulk.
        shares = laplace.detail * np.minimum(light, np.quantile(light, BULK))
        self.mean_factor = float(np.exp(np.average(levels, weights=shares)))
