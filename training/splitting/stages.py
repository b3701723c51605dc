"""Half-quadratic splitting: data steps and the network take turns.

Pictures are (batch, 3, rows, columns), with white at 1. A picture's numbers are (batch, 1, 1, 1).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from network import STAGES, Weights, correction
from torch import Tensor

#: The range of noise levels that training covers. The lower end is Run's own floor.
LEVELS = (1e-3, 0.25)
#: A typical noise level, about which the laws are written.
USUAL_LEVEL = 0.01
#: The planes that have no unit are scaled to about the size of the noise.
PLANE_SCALE = 0.02
#: Below this pull, a few iterations would leave a free boundary ringing.
LEAST_PULL = 5e-4


@dataclass(frozen=True)
class Shots:
    """All that the splitting is told of a batch."""

    #: The data, continued over the margin by their edge.
    observed: Tensor
    #: 1 where the data count, and 0 in the margin and where they are clipped.
    mask: Tensor
    #: The `rfft2` of each kernel.
    response: Tensor
    level: Tensor
    #: 0 for an exact kernel, 0.5 for one given for a real capture, and 1 for an estimated one.
    doubt: Tensor
    #: 1 if the three colours are copies of one.
    grey: Tensor
    #: This many pictures come first and are blurred. The others are only denoised.
    blurred: int


def filtered(x: Tensor, response: Tensor) -> Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(x) * response, x.shape[-2:])


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum((1, 2, 3), keepdim=True)


def _solve(target: Tensor, response: Tensor, mask: Tensor, pull: Tensor, count: int) -> Tensor:
    """Some iterations of PCG on HᵀMH + pull, under its circulant preconditioner."""
    inverse, adjoint = 1 / (response.abs() ** 2 + pull), response.conj().resolve_conj()
    tiny = torch.finfo(target.dtype).tiny
    solution, residual = torch.zeros_like(target), target
    search, previous = torch.zeros_like(target), torch.ones_like(pull)
    for _ in range(count):
        preconditioned = filtered(residual, inverse)
        product = _dot(residual, preconditioned)
        search = preconditioned.addcmul(search, product / (previous + tiny))
        image = filtered(mask * filtered(search, response), adjoint).addcmul(search, pull)
        step, previous = product / (_dot(search, image) + tiny), product
        solution, residual = solution.addcmul(search, step), residual.addcmul(image, -step)
    return solution


class _DataStep(torch.autograd.Function):
    """The z that minimises ‖M(Hz − y)‖² + pull · ‖z − x‖².

    Its gradient is that of the exact minimiser, so nothing is learned of one solver's path.
    """

    @staticmethod
    def forward(
        context: Any, x: Tensor, pull: Tensor, y: Tensor, response: Tensor, mask: Tensor, count: int
    ) -> Tensor:
        target = filtered(mask * (y - filtered(x, response)), response.conj())
        change = _solve(target, response, mask, pull, count)
        context.save_for_backward(change, response, mask, pull)
        context.count = count
        return x + change

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor | None, ...]:
        change, response, mask, pull = context.saved_tensors
        solved = _solve(slope, response, mask, pull, context.count)
        return pull * solved, -_dot(solved, change), None, None, None, None


def untrained_pulls() -> Tensor:
    """The pull starts as a power of the noise, and grows from stage to stage."""
    pulls = torch.zeros(STAGES, 7)
    pulls[:, 0], pulls[:, 1], pulls[:, 4] = torch.linspace(-4.2, -2, STAGES), 1.2, 1
    return pulls


def estimates(
    weights: Weights, shots: Shots, iterations: int, precision: torch.dtype = torch.float32
) -> Iterator[Tensor]:
    """The picture after each stage."""
    y, count, level = shots.observed, shots.blurred, shots.level.clip(*LEVELS)
    doubt, grey, one = shots.doubt, shots.grey, torch.ones_like(level)
    is_blurred = (torch.arange(len(y)) < count).float().view_as(level)

    def mean(spectrum: Tensor) -> Tensor:
        """Over all frequencies, of which `rfft2` keeps half."""
        return torch.fft.irfft2(spectrum, y.shape[-2:])[..., :1, :1]

    energy = shots.response.abs() ** 2
    noise, power = (level / USUAL_LEVEL).log(), mean(energy).log()
    terms = torch.cat([one, noise, noise**2 / 4, power / 4, doubt, doubt * noise, grey], dim=3)
    facts = PLANE_SCALE * torch.cat([one, noise / 2, power / 4, is_blurred, doubt, grey], dim=3)
    x = y
    for stage in range(STAGES):
        pull = LEAST_PULL + (terms * weights["pulls"][stage]).sum(3, keepdim=True).exp()
        pull = is_blurred * pull
        passed = level * mean(energy / (energy + pull.detach()) ** 2).sqrt()
        z = y
        if count:
            parts = (each[:count] for each in (x, pull, y, shots.response, shots.mask))
            z = torch.cat([_DataStep.apply(*parts, iterations), y[count:]])
        pictures = torch.cat([z - 0.5, z - x], dim=1).permute(0, 2, 3, 1)
        planes = torch.cat([level, passed, facts], dim=3)
        x = z + correction(weights, stage, pictures, planes, precision).permute(0, 3, 1, 2)
        x = x.lerp(x.mean(1, keepdim=True), grey).contiguous()
        yield x
