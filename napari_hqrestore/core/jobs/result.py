"""What a restoration returns."""

from dataclasses import dataclass, field

from ..numerics.arrays import Array
from ..numerics.notes import Note
from ..settings.declaration import Settings
from ..solvers.state import Record


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, or an estimate on the way to it.

    Attributes
    ----------
    image : ndarray
        In the input's shape and units, never clipped or rescaled. It is the caller's to keep.
    settings : Settings
        The values that were used, with one per channel where the channels differ. Passing
        them back gives the same pixels.
    converged : bool
        Whether every plane met its tolerance.
    message : str
        Why the run stopped.
    history : tuple of Record
        One record per outer iteration. The planes of a stack follow one another.
    notes : tuple of str
        What was done to the input, such as which pixels were filled in. A note that
        starts with "Warning:" says what looks wrong in the result, and what to try. Each
        also has a `level`, a `code` and a `channel`.
    kernel : ndarray, tuple of ndarray or None
        The kernel as it was prepared, before any `psf_scale`, or one per channel.
    shifts : ndarray or None
        For `super_resolve`, the shift of each frame.
    axis : float or None
        For `reconstruct`, the detector position of the axis of rotation.
    """

    image: Array = field(repr=False)
    settings: Settings = field(repr=False)
    converged: bool
    message: str
    history: tuple[Record, ...] = field(repr=False)
    notes: tuple[Note, ...] = ()
    kernel: Array | tuple[Array, ...] | None = field(default=None, repr=False)
    shifts: Array | None = field(default=None, repr=False)
    axis: float | None = field(default=None, repr=False)
