"""The automatic choices, on real pairs and on the simulations of `family.py`.

Every figure is in dB, and is given for the scenes that constants may be set on and for those that
are held out.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1")  # the cases run side by side

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from common import Array, run_sections, table
from family import Case, cases

from napari_hqrestore import Settings

PARTS = {False: "fitted", True: "held out"}


def by_group(data: Path, measure: Callable[[Case], Any]) -> Iterator[tuple[str, str, Array]]:
    """Each part of each group, with the measurements of its cases."""
    every = cases(data)
    with ProcessPoolExecutor() as pool:  # nothing here is timed
        results = np.array(list(pool.map(measure, every)))
    for group in dict.fromkeys(case.group for case in every):
        for is_held_out, part in PARTS.items():
            if any(own := [(c.group, c.is_held_out) == (group, is_held_out) for c in every]):
                yield group, part, results[own]


def _leads(case: Case) -> list[float]:
    ours = case.score(case.restore().image)
    return [ours - case.score(case.image / 1.0), ours - case.rival()]


def untuned(data: Path) -> None:
    rows = (
        [group, part, len(leads), *(f(leads[:, n]) for n in (0, 1) for f in (np.mean, np.min))]
        for group, part, leads in by_group(data, _leads)
    )
    table(["group", "part", "cases", "over the input", "least", "over the rival", "least"], rows)


def _others(used: Settings) -> dict[str, dict[str, Any]]:
    """The alternatives to each choice. The rest is chosen again, to suit them."""
    return {
        "weight ÷ 2": {"strength": 0.5},
        "weight × 2": {"strength": 2},
        "δ ÷ 4": {"delta": used.delta / 4, "delta_growth": used.delta_growth},
        "δ × 4": {"delta": used.delta * 4, "delta_growth": used.delta_growth},
        "other penalty": {"penalty": "mixed" if used.penalty == "hessian" else "hessian"},
        "other noise": {"noise": "gaussian" if used.noise == "poisson" else "poisson"},
    }


def _gains(case: Case) -> list[float]:
    result = case.restore()
    others = (case.restore(**change).image for change in _others(result.settings).values())
    return [case.score(image) - case.score(result.image) for image in others]


def alternatives(data: Path) -> None:
    """What each other choice would gain. A choice is good where its columns are negative."""
    rows = ([group, part, *gains.mean(axis=0)] for group, part, gains in by_group(data, _gains))
    table(["group", "part", *_others(Settings(delta=1))], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Voxels of")
    run_sections(__doc__, [untuned, alternatives])
