"""Blur models by name, from which the widget's controls are made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array
from ..fields import Spec
from . import shapes

#: Each parameter's default and range. A name means the same in every model.
PARAMETERS: dict[str, tuple[Any, Spec]] = {
    "sigma": (2.0, shapes.SIGMA),
    "width": (5.0, shapes.WIDTH),
    "radius": (3.0, shapes.RADIUS),
    "length": (9.0, shapes.LENGTH),
    "angle": (0.0, shapes.ANGLE),
}


@dataclass(frozen=True)
class Model:
    """A function that makes a kernel, and the parameters that it takes."""

    function: Callable[..., Array | None]
    parameters: tuple[str, ...] = ()


MODELS = {
    "none": Model(lambda: None),
    "gaussian": Model(shapes.gaussian, ("sigma",)),
    "box": Model(shapes.box, ("width",)),
    "disk": Model(shapes.disk, ("radius",)),
    "motion": Model(shapes.motion, ("length", "angle")),
}


@dataclass(frozen=True)
class Blur:
    """A model with its parameters."""

    model: str
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def kernel(self) -> Array | None:
        """The kernel, or None for no blur."""
        return MODELS[self.model].function(**self.parameters)
