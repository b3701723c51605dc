"""The learned penalty's numbers, which training/train.py makes (Roth and Black 2009)."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from ..numerics.arrays import Array


@dataclass(frozen=True)
class Bank:
    """Filters for the Cauchy potential. Each one's length sets its δ, and `factors` its weight."""

    filters: Array
    factors: Array
    #: For the weight and for δ: the logarithm, and the powers of the noise and of the blur.
    laws: Array
    #: The noise and the blur's mean power about which those powers act.
    usual: Array

    def levels(self, noise: float, power: float) -> tuple[float, float]:
        """The weight and δ for a picture of range 1. `power` is the kernel's sum of squares."""
        weight, delta = np.exp(self.laws @ [1, *np.log(np.divide([noise, power], self.usual))])
        return float(weight), float(delta)


@cache
def bank() -> Bank:
    """The one that ships with the package."""
    with (files(__package__) / "learned.npz").open("rb") as file, np.load(file) as numbers:
        return Bank(**{name: numbers[name].astype(float) for name in numbers})
