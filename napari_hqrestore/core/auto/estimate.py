"""What an estimate of the blur gives, and the region that it looks at."""

from dataclasses import dataclass, field
from typing import Any

from ..numerics.arrays import Box, Shape
from ..numerics.notes import Note

LEAST_SIDE = 32


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    """What `estimate_blur` found.

    Attributes
    ----------
    kernel : ndarray
        For `restore`. If no blur is found, it is a single 1. Channels whose optics
        differ have a list of kernels.
    model : str
        "gaussian", "disk" or "motion", which name functions of `psf`; "shake"; "none"; or the
        mode for `psf.microscope`.
    parameters : dict
        That function's arguments. Where channels differ, a value is a tuple with one for each.
    confidence : float
        From 0 to 1. Below 0.5, the fit is doubtful. With "auto" or "shake", it is the chance
        that the kernel does good, and one below 2/3 is not used.
    message : str
        What was found, in words.
    notes : tuple of str
        The sentences of the message, each with a `level` and a `code`.
    strength : float
        For `restore`. A kernel that is not exact needs more than 1.
    """

    kernel: Any = field(repr=False)
    model: str
    parameters: dict[str, Any]
    confidence: float
    notes: tuple[Note, ...]
    strength: float = 1.0

    @property
    def message(self) -> str:
        return " ".join(self.notes)


def checked_region(region: Any, shape: Shape) -> Box:
    """A region as a slice for each axis of a plane or stack. Two slices span a stack's depth."""
    parts = (slice(None),) * 2 if region is None else region
    sliced = isinstance(parts, tuple | list) and all(isinstance(part, slice) for part in parts)
    if not sliced or len(parts) not in (2, len(shape)) or {p.step for p in parts} - {None, 1}:
        raise ValueError(
            f"region={region!r} is not a rectangle. Give its rows and columns as two slices, "
            "such as numpy.s_[100:600, 200:700]."
        )
    parts = (slice(None), *parts)[-len(shape) :]
    box = tuple(slice(*part.indices(n)[:2]) for part, n in zip(parts, shape, strict=True))
    sides = tuple(max(part.stop - part.start, 0) for part in box)
    if len(sides) < 2 or min(sides[-2:]) < LEAST_SIDE or not sides[0]:
        what = f"A region of {sides}" if region else f"An image of shape {shape}"
        raise ValueError(
            f"{what} is too small to show its blur. "
            f"Give one of at least {LEAST_SIDE} × {LEAST_SIDE} pixels, or choose the blur yourself."
        )
    return box
