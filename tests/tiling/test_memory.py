"""The estimate of a run's memory, which decides whether it is tiled."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

from napari_hqrestore import Settings, psf
from napari_hqrestore.core.acquisition.acquire import acquire
from napari_hqrestore.core.jobs.job import PlanJob
from napari_hqrestore.core.jobs.plan import make_plan
from napari_hqrestore.core.numerics import parallel
from napari_hqrestore.tiling.memory import whole_bytes


@pytest.mark.parametrize("shape", [(400, 400), (32, 80, 80)])
def test_it_covers_the_search_for_a_local_weight(shape, monkeypatch):
    monkeypatch.setattr(parallel, "SLAB_SIZE", 10_000)  # as small beside the image as in earnest
    rng, kernel = np.random.default_rng(0), psf.gaussian((1.0,) * len(shape))
    image = rng.poisson(3 + ndimage.gaussian_filter(3000.0 * (rng.random(shape) < 0.01), 1.3))
    plan = make_plan(acquire(image, kernel, Settings(local_weight=True, max_iterations=3), None))
    tracemalloc.start()
    with parallel.limit_threads(1):
        PlanJob(plan, checked=False).run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < peak / whole_bytes(plan) < 1
