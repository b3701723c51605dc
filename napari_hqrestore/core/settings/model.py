"""What is chosen for one channel: the model, which defines the criterion, and the method.

A field that is also a setting has the setting's name and meaning, and is never "auto".
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..criterion.own_potential import OwnPotential, Potential
from ..criterion.penalty import Penalty
from ..criterion.potentials import POTENTIALS, ScaledPotential
from ..numerics.arrays import Array, Shape
from ..operators.base import Operator
from ..operators.convolution import convolution
from .declaration import Settings

#: The photons that even an empty sample is allowed, unless the whole has fewer. Real confocal
#: stacks have about this many dark counts.
STRAY_PHOTONS = 0.1


@dataclass(frozen=True, eq=False)
class Chosen:
    """A record that is made from a request."""

    @classmethod
    def of(cls, request: Settings, **chosen: Any) -> Self:
        """Take each field that is not among the `chosen` ones from the request."""
        given = {f.name: getattr(request, f.name) for f in fields(cls) if hasattr(request, f.name)}
        return cls(**given | chosen)


@dataclass(frozen=True)
class DataModel(Chosen):
    """How the camera turned light into values, which decides the data term."""

    noise: str
    gain: float
    offset: float
    read_noise: float
    background: float
    saturation: float | None
    floor: float | None
    hot_pixels: bool
    robust: bool
    linear_light: bool
    white: float

    @property
    def zero_level(self) -> float:
        """The level at which the variance vanishes, in the shifted-Poisson approximation."""
        return self.offset - self.read_noise**2 / self.gain

    @property
    def one_nat(self) -> float:
        """Divided by this, the criterion is a negative log-likelihood."""
        return self.gain if self.noise == "poisson" else 2 * self.read_noise**2

    def variance(self, level: Array) -> Array:
        """The variance that the data term expects at these levels."""
        if self.noise != "poisson":
            return np.full_like(level, self.read_noise**2)
        photons = (level - self.zero_level) / self.gain
        # Where next to nothing is expected, one stray count would be a wild outlier.
        least = min(max(float(photons.mean()), 1e-3), STRAY_PHOTONS)
        return self.gain**2 * np.maximum(photons, least)


@dataclass(frozen=True)
class Prior(Chosen):
    """The penalty Σ φ(|Vx|), without its weight."""

    penalty: str | LinearOperator
    potential: str | Potential
    lp_exponent: float
    delta: float
    delta_growth: float
    hue: float
    spacing: tuple[float, ...] | None

    def scaled_potential(self, unit: float = 1.0) -> ScaledPotential:
        """φ, for values that have been divided by `unit`."""
        if isinstance(self.potential, str):
            return POTENTIALS[self.potential](self.delta / unit, self.lp_exponent)
        return OwnPotential(self.delta / unit, own=self.potential)

    def build(self, weight: float, shape: Shape, colours: int, unit: float) -> Penalty:
        """The penalty on a scene whose values have been divided by `unit`."""
        potential = self.scaled_potential(unit)
        if isinstance(self.potential, Potential):
            weight *= self.potential.curvature_at_zero
        hue = self.hue if colours > 1 else 1.0
        return Penalty(self.penalty, potential, weight, shape, self.spacing, self.delta_growth, hue)


@dataclass(frozen=True)
class Search:
    """How the map of a local weight is found. Every tile of an image has the whole one's."""

    #: The iterations before each update.
    rounds: tuple[int, ...] = ()
    #: The factor on the most probable weight.
    factor: float = 1.0


@dataclass(frozen=True, eq=False)
class Model(Chosen):
    """All that decides which picture is the answer."""

    #: The PSF, or None if the data are not an image of the scene.
    kernel: Array | None
    #: The factor by which that PSF is narrower than the one that was given.
    psf_scale: float
    boundary: str
    shared_margin: bool
    data: DataModel
    prior: Prior
    weight: float
    local_weight: bool
    reference_weight: float
    search: Search
    nonnegative: bool
    keep_flux: bool
    #: Whether the data themselves are the answer. The rest then says how they could be restored.
    pass_through: bool
    dtype: str

    def blur(self, shape: Shape) -> Operator:
        """H, for an image of this shape."""
        return convolution(self.kernel, shape, self.boundary, self.dtype, self.shared_margin)


@dataclass(frozen=True)
class Method(Chosen):
    """How the minimum is found, and when the search stops. It does not change the model."""

    algorithm: str
    preconditioner: str
    truncation: float
    max_inner_iterations: int
    step_matrix: str
    relaxation: float
    gy_scale: float
    ssor_omega: float
    tolerance: float
    gradient_tolerance: float | None
    max_iterations: int
