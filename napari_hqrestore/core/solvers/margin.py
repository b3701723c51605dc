"""A preconditioner that knows that the free margin has no data.

The circulant matrix M takes every pixel for observed, so the margin creeps. By Woodbury's
identity, leaving the rows E out of the data adds c M⁻¹Hᵀ Eᵀ (E S Eᵀ)⁻¹ E H M⁻¹ to the inverse,
where S = I − c H M⁻¹Hᵀ and c is the data term's curvature. For a strip along one side, E S Eᵀ
splits into a small Toeplitz matrix for each frequency along it. The strips' parts are added.
"""

import numpy as np
from scipy import fft

from ..arrays import Array
from ..operators.convolution import FreeBlur
from ..parallel import accumulate, blockwise, each

#: A wider strip costs more to invert than it saves.
WIDEST = 48


class Margin:
    """The correction for a 2-D blur, with M⁻¹ as it was when this was made."""

    def __init__(self, blur: FreeBlur, inverse: Array, curvature: float) -> None:
        self._blur = blur
        grid = blur.transform.grid
        spectrum = 1 - curvature * np.abs(blur.response) ** 2 * inverse
        stencil = blur.transform.inverse(spectrum.astype(blur.response.dtype), grid)[0]
        stencil[0, 0] += 1e-4  # keeps the blocks definite in float32
        self._strips = []
        for axis, (n, k, end) in enumerate(
            zip(blur.output_shape, blur.kernel.shape, grid, strict=True)
        ):
            width = min(end - n, k + 4, WIDEST)
            if k > 1:
                width = end - n if end - n < 1.5 * width else width
                lags = np.arange(1 - width, width) % end
                diagonals = fft.rfft(np.moveaxis(stencil, axis, 0)[lags]).T
                places = np.subtract.outer(np.arange(width), np.arange(width)) + width - 1
                shares = np.array_split(diagonals[:, places], 4)
                blocks = curvature * np.concatenate(each(np.linalg.inv, shares))
                for start in sorted({n, end - width}):
                    self._strips.append((axis + 1, slice(start, start + width), blocks))

    def add(self, spectrum: Array, inverse: Array) -> None:
        """Change a spectrum in place, so that M⁻¹ then gives the corrected result."""
        blur, product = self._blur, np.empty_like(spectrum)

        def observe(out: Array, part: Array, response: Array, inverse: Array) -> None:
            np.multiply(part, response, out=out)
            out *= inverse

        blockwise(observe, product, spectrum, blur.response, inverse)
        image = blur.transform.inverse(product, blur.transform.grid)
        del product
        parts = []
        for axis, rows, blocks in self._strips:
            strip = np.moveaxis(image, axis, 1)[:, rows]
            solved = blocks @ fft.rfft(strip).T
            parts.append(fft.irfft(solved.T, strip.shape[-1]))
        blockwise(np.copyto, image, 0)
        for (axis, rows, _), part in zip(self._strips, parts, strict=True):
            np.moveaxis(image, axis, 1)[:, rows] += part
        blockwise(accumulate, spectrum, blur.analyse(image))
