"""Muon (Jordan and others 2024) for the filters, and Adam for the pulls.

PyTorch's own Muon reads its rate on the host, so a CUDA graph could not follow the schedule.
"""

from itertools import groupby

import torch
from network import Weights
from torch import Tensor

#: The momentum, and the coefficients and count of the Newton–Schulz steps, are Muon's usual ones.
MOMENTUM, POLYNOMIAL, STEPS = 0.95, (3.4445, -4.775, 2.0315), 5
#: The RMS of an update, which matches Adam's, and the memory of Adam's squares.
UPDATE_SIZE, SQUARES_MEMORY = 0.2, 0.99
#: The rates of the filters and of the pulls. With this decay, the filters keep their first size.
RATE, PULL_RATE, DECAY = 6e-4, 3e-3, 0.08


def _orthogonal(matrices: Tensor, precision: torch.dtype) -> Tensor:
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonal(matrices.mT, precision).mT
    x = (matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)).to(precision)
    a, b, c = POLYNOMIAL
    for _ in range(STEPS):
        gram = x @ x.mT
        x = x.baddbmm(gram.baddbmm(gram, gram, beta=b, alpha=c), x, beta=a)
    return x.float()


class Optimiser:
    """It keeps no state worth saving, since its memory is a hundred updates long."""

    def __init__(self, weights: Weights, precision: torch.dtype) -> None:
        self._pulls, self._precision = weights["pulls"], precision
        filters = sorted((v for k, v in weights.items() if k != "pulls"), key=Tensor.size)
        # Filters of one shape are updated together, which saves many small launches.
        self._groups = [list(group) for _, group in groupby(filters, Tensor.size)]
        self._momenta = [torch.zeros(len(group), *group[0].shape) for group in self._groups]
        self._mean, self._squares = torch.zeros_like(self._pulls), torch.zeros_like(self._pulls)

    @torch.no_grad()
    def update(self, loss: Tensor, pace: Tensor) -> None:
        """One step down the loss, at this share of the full rates."""
        filters = [each for group in self._groups for each in group]
        *parts, pulls = torch.autograd.grad(loss, [*filters, self._pulls])
        sizes = [each.numel() for each in (*self._momenta, pulls)]
        flat = torch.cat([each.reshape(-1) for each in (*parts, pulls)]).nan_to_num(0, 0, 0)
        # Every batch counts alike, so that a few hopeless shots cannot fill the momentum.
        *slopes, pulls = (flat / (flat.norm() + 1e-12)).split(sizes)
        for group, momentum, slope in zip(self._groups, self._momenta, slopes, strict=True):
            slope = slope.view_as(momentum)
            ahead = slope.lerp(momentum.lerp_(slope, 1 - MOMENTUM), MOMENTUM).flatten(2)
            change = _orthogonal(ahead, self._precision) * UPDATE_SIZE * max(ahead.shape[1:]) ** 0.5
            change = RATE * pace * (change.reshape(momentum.shape) + DECAY * torch.stack(group))
            for own, part in zip(group, change, strict=True):
                own -= part
        self._mean.lerp_(pulls.view_as(self._mean), 1 - MOMENTUM)
        self._squares.lerp_(pulls.view_as(self._mean) ** 2, 1 - SQUARES_MEMORY)
        self._pulls -= PULL_RATE * pace * self._mean / (self._squares.sqrt() + 1e-12)
