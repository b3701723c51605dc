"""Two small convolutional networks: one finds a scene's sharp edges, and one denoises a kernel.

Arrays are (batch, rows, columns, channels). Only operations that NumPy and PyTorch share are used,
so training/shake_network.py differentiates the very code that runs here, through its own `Backend`.
"""

import math
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...numerics.arrays import Array
from ...numerics.parallel import each, product

#: The U-Net halves its input three times, so a picture's sides must be multiples of this.
MULTIPLE = 8
#: The number of pixels whose neighbourhoods are gathered at a time, to stay in the cache.
BLOCK = 768

Tensor = Any


class Backend:
    """The trained layers, and the operations whose names differ between array libraries."""

    rfft2, irfft2 = staticmethod(fft.rfft2), staticmethod(fft.irfft2)
    stack = staticmethod(np.stack)

    def __init__(self, weights: dict[str, Array]) -> None:
        #: For each layer, a row for each input of a neighbourhood, and a last row for the bias.
        self.weights = weights

    def array(self, values: Array) -> Tensor:
        return values

    def relu(self, x: Tensor) -> Tensor:
        return np.maximum(x, 0)

    def softplus(self, x: Tensor) -> Tensor:
        return self.relu(x) + np.log1p(np.exp(-np.abs(x).clip(max=60)))

    def layer(self, name: str, x: Tensor, outputs: int, side: int = 3) -> Tensor:
        """A correlation with `outputs` filters of this side, with zeros beyond the border."""
        matrix, bias = self.weights[name][:-1], self.weights[name][-1]
        count, rows, columns, channels = x.shape
        padded = np.zeros((count, rows + side - 1, columns + side - 1, channels), "f4")
        padded[:, side // 2 : side // 2 + rows, side // 2 : side // 2 + columns] = x
        windows = sliding_window_view(padded, (side, side, channels), (1, 2, 3))
        result, height = np.empty((count, rows, columns, outputs), "f4"), math.ceil(BLOCK / columns)

        def fill(top: int) -> None:
            block = result[:, top : top + height]
            inputs = windows[:, top : top + height].reshape(-1, len(matrix))
            product(matrix.T, inputs.T, (sums := np.empty((len(inputs), outputs), "f4")).T)
            np.add(sums.reshape(block.shape), bias, out=block)

        each(fill, range(0, rows, height))
        return result


@cache
def trained() -> Backend:
    """The networks that ship with the package."""
    with (files(__package__) / "network.npz").open("rb") as file, np.load(file) as layers:
        return Backend({name: layers[name].astype("f4") for name in layers})


def space_to_depth(x: Tensor) -> Tensor:
    count, rows, columns, _ = x.shape
    blocks = x.reshape(count, rows // 2, 2, columns // 2, -1).swapaxes(2, 3)
    return blocks.reshape(count, rows // 2, columns // 2, -1)


def depth_to_space(x: Tensor) -> Tensor:
    count, rows, columns, _ = x.shape
    blocks = x.reshape(count, rows, columns, 2, -1).swapaxes(2, 3)
    return blocks.reshape(count, 2 * rows, 2 * columns, -1)


def _residual(backend: Backend, name: str, x: Tensor) -> Tensor:
    return x + backend.layer(name, backend.relu(x), x.shape[-1])


def scene_network(backend: Backend, features: Tensor) -> Tensor:
    """Six values for each pixel, from a U-Net (Ronneberger, Fischer and Brox 2015)."""
    x, skips = features, []
    for depth, width in enumerate((32, 48, 64)):
        x = backend.layer(f"down{depth}", space_to_depth(x), width, side=1)
        skips.append(x := _residual(backend, f"encode{depth}", x))
    x = _residual(backend, "middle", skips.pop())
    for depth in (1, 0):
        coarse = backend.layer(f"up{depth}", backend.relu(x), 4 * skips[depth].shape[-1], side=1)
        x = _residual(backend, f"decode{depth}", skips[depth] + depth_to_space(coarse))
    return depth_to_space(backend.layer("scene", backend.relu(x), 4 * 6))


def kernel_network(backend: Backend, kernels: Tensor) -> Tensor:
    """A correction to a kernel, from several estimates of it."""
    x = backend.layer("paths", kernels, 16)
    for depth in range(4):
        x = _residual(backend, f"path{depth}", x)
    return backend.layer("kernel", backend.relu(x), 1)[..., 0]
