"""One round of blind deconvolution: a better kernel from the present one.

A network predicts the scene's reliable edges g, and a weight w for each pixel, from three quick
restorations. The kernel takes a Newton step on Σ w (k ∗ g − ∇y)², and a second network removes its
noise. Both are trained through that step, on the error of the kernel (Schuler and others 2016).
"""

from typing import NamedTuple

import numpy as np

from .network import Backend, Tensor, kernel_network, scene_network

#: The ridges of two Newton steps, as shares of the Hessian's diagonal.
RIDGES = (0.02, 0.2)
#: The kernel is kept positive by a softplus, whose knee is this share of a typical value wide.
KNEE = 0.02
TINY = 1e-15


class Inputs(NamedTuple):
    """What a round starts from. Each has a first axis for the batch."""

    kernel: Tensor
    #: The kernel's transform, on a grid with room for it beyond the picture.
    response: Tensor
    #: For the network, with channels last. The first two are the gradients under an L0 prior.
    features: Tensor
    #: The local size of the gradients, which is the unit of the features.
    contrast: Tensor
    #: The picture's gradients, down and across, and 1 where they are known.
    gradients: Tensor
    known: Tensor


def step(backend: Backend, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
    """The next kernel, the present one's error, and the scene's gradients over the contrast.

    That error is the predicted logarithm of the error ratio: a restoration's squared error, over
    that with the true kernel (Levin and others 2009).
    """
    maps = scene_network(backend, inputs.features)
    down, across, weight, attention, error, selection = (maps[..., n] for n in range(6))
    gradients = backend.stack([inputs.features[..., 0] + down, inputs.features[..., 1] + across], 1)
    edges = gradients * (backend.softplus(selection + 0.5) * inputs.contrast)[:, None]
    root = backend.softplus(weight) * inputs.known / inputs.contrast
    moves = _newton_steps(backend, inputs, edges, root[:, None])
    # The sum of squares is a typical value on the path, however long that is.
    unit = (inputs.kernel**2).sum((1, 2))[:, None, None]
    estimates = backend.stack([(inputs.kernel + move) / unit for move in (0, *moves)], -1)
    kernel = backend.softplus((estimates[..., -1] + kernel_network(backend, estimates)) / KNEE)
    attention = backend.softplus(attention) * inputs.known + TINY
    error = (attention * error).sum((1, 2)) / attention.sum((1, 2))
    return kernel / (kernel.sum((1, 2))[:, None, None] + TINY), error, gradients


def _newton_steps(backend: Backend, inputs: Inputs, edges: Tensor, root: Tensor) -> list[Tensor]:
    """The steps for each ridge. `root` is √w, and the Hessian is taken to be circulant."""
    grid = (inputs.response.shape[1], 2 * inputs.response.shape[2] - 2)
    (rows, columns), frame = edges.shape[2:], inputs.kernel.shape[1:]
    spectrum = backend.rfft2(edges, grid)
    blurred = backend.irfft2(spectrum * inputs.response[:, None], grid)[..., :rows, :columns]
    descent = (spectrum.conj() * backend.rfft2(root**2 * (inputs.gradients - blurred), grid)).sum(1)
    weighted = backend.rfft2(root * edges, grid)
    lags = backend.irfft2((weighted * weighted.conj()).sum(1), grid)
    # Lags beyond the kernel's frame only add noise. Bartlett's window keeps the Hessian positive.
    tapers = [1 - np.abs(np.fft.fftfreq(n, 1 / n)) / m for n, m in zip(grid, frame, strict=True)]
    window = backend.array(np.outer(*(taper.clip(0) for taper in tapers)).astype("f4"))
    hessian, diagonal = backend.rfft2(lags * window, grid).real, lags[:, :1, :1] + TINY
    down, across = (np.arange(m) - m // 2 for m in frame)
    moves = (backend.irfft2(descent / (hessian + ridge * diagonal), grid) for ridge in RIDGES)
    return [move[:, down][:, :, across] for move in moves]
