"""The PSFs that a fit chooses among: the given optics, changed in four ways."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...numerics.arrays import Array, Shape
from ...psf.frame import full_widths, within
from ...psf.optics import HAZY, OPTICS, Lens, checked, microscope
from .evidence import CONE, PLANE, STACK

#: The coordinates of a candidate, all 0 for the given optics. WIDTH is the log of a factor on the
#: lateral width, which the aperture brings about. SPHERICAL is in radians RMS, and SECONDARY adds
#: to the ratio of secondary aberration to it. STRETCH changes the PSF's length against its width.
WIDTH, SPHERICAL, SECONDARY, STRETCH = range(4)
GIVEN = np.zeros(4)
#: The largest magnitude of each coordinate.
BOUNDS = np.array([1.4, 1.5, 0.45, 0.9])
#: That ratio, to start from. An index mismatch gives 0.1 at a low NA, and 0.4 near the most.
USUAL_RATIO = 0.2
#: The largest NA, over the immersion's index. The best objectives reach it.
MOST_SINE = 0.985


class Candidates:
    """With `fixed_aperture`, the widths are scaled, since the aperture does not decide them."""

    def __init__(self, mode: str, given: Mapping[str, Any], fixed_aperture: bool) -> None:
        self.mode, self.given, self.fixed_aperture = mode, checked(given), fixed_aperture
        self.ndim = len(self.given["voxel"])
        self._lens = Lens.of(self.given)
        #: Whether the data show the cone of out-of-focus light, whose angle gives the aperture.
        self.shows_cone = mode in HAZY and self.ndim == 3
        self.effort = CONE if self.shows_cone else STACK if self.ndim == 3 else PLANE

    def _lens_for(self, width: float) -> Lens:
        """The lens that comes nearest to this WIDTH."""
        lens = self._lens
        most = max(min(MOST_SINE * lens.immersion, lens.sample), lens.aperture)
        na = min(lens.aperture * math.exp(-width), most)
        return lens if self.fixed_aperture or not width else replace(lens, na=na)

    def moved(self, point: Array, axis: int, distance: float) -> Array:
        """A point further along one coordinate. A new aperture shows more or less of the same
        wavefront, whose spherical aberration grows with the fourth power of the radius."""
        moved = point + distance * np.eye(len(point))[axis]
        before, after = (self._lens_for(each[WIDTH]).aperture for each in (point, moved))
        moved[SPHERICAL] *= (after / before) ** 4
        return moved

    def changes(self, point: Array) -> dict[str, float]:
        """A candidate's values of the parameters that are fitted."""
        # The data fix a cone's angle far better than its size. So STRETCH keeps the angle, and
        # WIDTH can be found apart from it.
        width = point[WIDTH] + point[STRETCH] if self.shows_cone else point[WIDTH]
        lens, unstretched = self._lens_for(width), self._lens_for(point[WIDTH])
        lateral = math.exp(width) * lens.aperture / self._lens.aperture
        axial = math.exp(point[STRETCH]) * unstretched.axial_period(1) / lens.axial_period(1)
        values = {
            "na": lens.na,
            "spherical": self.given["spherical"] + point[SPHERICAL],
            "secondary": self.given["secondary"]
            + point[SPHERICAL] * (USUAL_RATIO + point[SECONDARY]),
            "lateral_scale": self.given["lateral_scale"] * lateral,
            "axial_scale": self.given["axial_scale"] * axial,
        }
        specs = {name: OPTICS[name][1] for name in values}
        return {
            name: round(float(np.clip(value, specs[name].low, specs[name].high)), 3) + 0.0
            for name, value in values.items()
        }

    def kernel(self, point: Array, voxel: tuple[float, ...], reach: Shape) -> Array:
        """The middle of a candidate's PSF, on other voxels."""
        optics = self.given | self.changes(point) | {"voxel": voxel, "planes": None}
        kernel = within(microscope(self.mode, reach, **optics)[0], reach)
        return kernel / kernel.sum()

    def widths(self, point: Array) -> Array:
        """A candidate's full width at half maximum along each axis, in µm."""
        optics = self.given | self.changes(point)
        lens, light = Lens.of(optics), optics["wavelength"] / 1000
        length = lens.axial_period(light) * optics["axial_scale"]
        width = light / lens.aperture * optics["lateral_scale"]
        voxel = (length / 8, width / 24, width / 24)[-self.ndim :]
        return np.asarray(
            full_widths(self.kernel(point, voxel, (48, 24, 24)[-self.ndim :])) * voxel
        )
