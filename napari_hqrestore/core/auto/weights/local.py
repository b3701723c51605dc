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
from .laplace import Laplace, passband, update

#: The iterations before each update of the map. A stack takes longer to show its detail, and with
#: fewer, spots in a labelled cell stay low.
PLANE_ROUNDS, STACK_ROUNDS = (5,) * 4, (9,) * 5
#: A large image has time for these alone. They were set on simulations that were cut as short.
LARGE_PLANE, LARGE_STACK = Search((5, 4), 1.4), Search((6, 4, 4), 0.25, haste=8.0)
#: The σ of the window that a place's balance is struck in, and of its surroundings, in PSF widths.
#: A narrower one follows the noise, and a wider one lets cytoplasm lower the spots in it.
NEAR, WIDE = 0.6, 3.0
#: The degrees of freedom that even a flat part keeps in each volume of the PSF. With none, its
#: weight would rise until the solver could not move it. Twice this cost dim stacks 0.5 dB.
RESERVE = 0.15
#: A stack's best weight over the most probable is FACTOR · signal**SIGNAL / freedom**FREEDOM. The
#: model's errors grow with the signal, and under much freedom the constraint does more of the work.
#: They were set on the scenes that no benchmark holds out, and `training/weights.py` refits them.
STACK_FACTOR, SIGNAL, FREEDOM, LEAST_FREEDOM = 0.17, 0.21, 0.5, 0.01
#: A plane's factor is the most that real pairs bear: simulations favour 4, and that law. Its
#: windows hold little data, so a level keeps only this share of its departure from those around.
PLANE_FACTOR, PLANE_TRUST = 2.4, 0.7
#: The weight rises as this power of the misfit, up to a bound. It was set by eye on a real nucleus,
#: whose edge broke into beads at 1. A falling misfit lowers it by no more than the last factor.
CAUTION, MOST_CAUTION, MOST_HASTE = 1.5, 10.0, 0.08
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
        cells, misfits = Cells(kernel, self.shape), []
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
            spent = laplace.detail + laplace.seen * RESERVE / cells.widths.prod()
            levels += np.log(update(around(laplace.freedom, NEAR), around(spent, NEAR)))
            # The fit has taken up a part of the noise, by its degrees of freedom in a cell.
            squares = laplace.residual**2 * voxels * (1 + voxels * laplace.freedom)
            misfits.append((around(squares, WIDE) / (around(laplace.seen, WIDE) + 1e-6)).clip(1))
        self._hold(levels, laplace, cells, misfits)

    def _hold(self, levels: Array, laplace: Laplace, cells: Cells, misfits: list[Array]) -> None:
        """Go from the logarithms of the most probable factors to the map of the best picture.

        An inexact PSF leaves a residual that neighbours share, and its errors pass for detail. So
        the cells' residual counts as noise, and draws each level toward that of its surroundings.
        """
        around, model, (before, misfit) = cells.around, self.model, misfits[-2:]
        usual = around(laplace.detail * levels, WIDE) / around(laplace.detail, WIDE)
        light = (laplace.mean - self.units.background).clip(0) + model.prior.delta
        caution, trust = np.minimum(misfit**CAUTION, MOST_CAUTION), 1 / misfit**2
        if levels.ndim < 3:
            factor, trust = np.maximum(model.search.factor, caution), PLANE_TRUST * trust
        else:
            signal = 1 + around(light**2 / laplace.variance, NEAR)
            freedom = around(laplace.detail * laplace.freedom, NEAR) / around(laplace.detail, NEAR)
            factor = model.search.factor * signal**SIGNAL / (freedom + LEAST_FREEDOM) ** FREEDOM
            factor *= caution * ((misfit / before) ** model.search.haste).clip(MOST_HASTE, 1)
        levels = usual + trust * (levels - usual) + np.log(factor)
        self.reweigh(cells.stretched(np.exp(levels), self.scene_shape, self.window))
        # Bright detail counts for more, up to that of the specimen's bulk.
        shares = laplace.detail * np.minimum(light, np.quantile(light, BULK))
        self.mean_factor = float(np.exp(np.average(levels, weights=shares)))
