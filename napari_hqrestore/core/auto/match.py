"""Gives channels one criterion, each in the units of its own brightness.

A dim channel is noisier, so on its own it gets more weight, and its small structures lose more of
their height. With one criterion, data that differ by a factor give results that do too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import geometric_mean

from ..settings.declaration import Settings, given_or
from ..settings.model import Model
from .measure.camera import BLOCK, block_means
from .measure.findings import Findings
from .measure.levels import contrast


@dataclass(frozen=True)
class Choice:
    """A channel's own model, and what it was chosen from."""

    request: Settings
    found: Findings
    model: Model

    @cached_property
    def brightness(self) -> float:
        """The specimen's contrast, with the noise averaged away."""
        return contrast(block_means(self.found.crops, BLOCK))

    @property
    def unit_of_weight(self) -> float:
        """The Poisson term grows with the light as the penalty does, and least squares faster."""
        return self.request.strength * (self.model.data.noise == "poisson" or self.brightness)

    def is_like(self, other: "Choice") -> bool:
        """Whether both have an automatic weight, for the same kind of criterion."""
        pair = self, other
        kinds = {(c.model.data.noise, c.model.nonnegative, c.found.is_blurred) for c in pair}
        is_free = (c.request.weight == "auto" and not c.model.pass_through for c in pair)
        return len(kinds) == 1 and all(is_free) and all(c.brightness for c in pair)


def matched(own: Choice, channels: Sequence[Choice]) -> Model:
    """A model with the geometric means of the channels' weights and δ. `own` is among them."""
    if len(group := [each for each in channels if own.is_like(each)]) < 2:
        return own.model
    weight = geometric_mean([each.model.weight / each.unit_of_weight for each in group])
    delta = geometric_mean([each.model.prior.delta / each.brightness for each in group])
    brightest = max(group, key=lambda each: each.brightness)
    prior = replace(
        own.model.prior,
        penalty=given_or(own.request.penalty, brightest.model.prior.penalty),
        delta=given_or(own.request.delta, delta * own.brightness),
    )
    return replace(own.model, prior=prior, weight=weight * own.unit_of_weight)
