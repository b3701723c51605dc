"""The user's own matrix as the penalised differences V."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..numerics.arrays import Array, Shape, check_real
from .differences import Differences


def _noise(matrix: LinearOperator) -> Array:
    return np.random.default_rng(0).normal(size=matrix.shape[1])


def penalty_matrix(value: Any) -> LinearOperator | None:
    """A checked V, or None if the value is no matrix."""
    if sparse.issparse(value) and value.ndim == 2:
        check_real(value.shape, value.dtype, "penalty matrix")
        value = aslinearoperator(sparse.csr_array(value, dtype=float, copy=True))
    if not isinstance(value, LinearOperator):
        return None
    check_real(value.shape, np.dtype(value.dtype), "penalty matrix")
    noise = _noise(value)
    response = value.matvec(noise)
    if not 0 < (energy := float(response @ response)) < math.inf:
        raise ValueError("The penalty matrix gives only zeros, or NaN. Check its entries.")
    try:
        back = value.rmatvec(response)
    except (NotImplementedError, TypeError) as error:
        raise ValueError("The penalty matrix has no transpose. Give it an rmatvec.") from error
    if not math.isclose(back @ noise, energy, rel_tol=1e-3):
        raise ValueError("The penalty's rmatvec is not the transpose of its matvec. Correct it.")
    return value


def size_beside_differences(matrix: LinearOperator, ndim: int) -> float:
    """Σ|Vx| over the same sum for first differences along so many axes, on white noise."""
    noise = _noise(matrix)
    return float(np.abs(matrix.matvec(noise)).sum() / (ndim * np.abs(np.diff(noise)).sum() or 1))


class OwnDifferences(Differences):
    """The rows of V are laid out as components of the scene's shape, with zeros after the last."""

    def __init__(self, shape: Shape, matrix: LinearOperator) -> None:
        super().__init__(shape, set(), None)
        self._matrix, self._size = matrix, math.prod(shape)
        if matrix.shape[1] != self._size:
            raise ValueError(
                f"The penalty matrix has {matrix.shape[1]} columns, but the scene has shape "
                f"{shape} and needs {self._size}. A free boundary adds a margin to the image, and "
                "tiles cut it up: use restore with boundary='reflect', or build V for that shape."
            )
        self.components = [(0, 1)] * math.ceil(matrix.shape[0] / self._size)
        noise = _noise(matrix)
        #: The mean eigenvalue of one component's VᵀV.
        self._level = float(np.sum(matrix.matvec(noise) ** 2) / (noise @ noise))
        self._level /= len(self.components)

    def slabs(self, shape: Shape) -> list[slice]:
        return [slice(0, shape[1])]  # Any row of V may reach any pixel.

    def forward(self, x: Array, rows: slice) -> Array:
        t = np.zeros((len(x), len(self.components) * self._size), x.dtype)
        t[:, : self._matrix.shape[0]] = [self._matrix.matvec(channel.ravel()) for channel in x]
        return t.reshape(len(x), -1, *self.shape).swapaxes(0, 1)

    def add_adjoint(self, t: Array, rows: slice, out: Array) -> None:
        for channel, part in zip(out, t.swapaxes(0, 1), strict=True):
            values = part.ravel()[: self._matrix.shape[0]]
            channel += self._matrix.rmatvec(values).reshape(self.shape)

    def spectrum(self, factors: list[float], frequencies: list[Array]) -> Array:
        """That of first differences with the same mean. Only preconditioners and bounds use it."""
        total = sum(np.sin(values / 2) ** 2 for values in frequencies)
        return np.asarray(2 * self._level * sum(factors) / len(frequencies) * total)

    def reach(self, component: int) -> float:
        return 2 * self._level

    def count(self, component: int) -> int:
        return int(min(self._matrix.shape[0] - component * self._size, self._size))
