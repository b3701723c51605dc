"""What is known of the chosen image, in one line."""

from ...core.numerics.arrays import Shape
from ...io.metadata import Metadata


def in_a_line(shape: Shape, known: Metadata) -> str:
    """Such as "ZYX, 40 × 201 × 101, 0.3 × 0.13 × 0.13 µm"."""
    deep = known.deepened(3)
    known = deep if deep.voxel() else known
    parts = [known.axes, " × ".join(map(str, shape))]
    if voxel := known.voxel():
        parts.append(" × ".join(f"{side:.3g}" for side in voxel) + " µm")
    return ", ".join(parts)
