"""Shakes, disks, Gaussians and soft lenses, each as it acts and as it is told.

A blur is a cloud of weighted points, which can be warped with no interpolation. The ranges of the
random numbers are chosen by judgement.
"""

import math
from dataclasses import dataclass

import torch
from chance import happens, log_uniform, normal, uniform
from scenes import SIDE
from torch import Tensor
from torch.nn import functional

#: These many points fill the widest disk evenly, and the longest shake lies within this reach.
POINTS, REACH = 2048, 40
#: The shares of shakes and of disks. The rest are Gaussians and soft lenses.
SHAKES, DISKS = 0.48, 0.26
#: The sines that make up a shake. More would be finer than a pixel.
HARMONICS = 12
#: A measured path is softer than the true one, by a Gaussian in this range. It was set with
#: Levin's captures in view, which hold more fine detail than their kernels would pass.
PATH_SMEAR = (0.25, 0.55)
#: Points that are this angle apart cover a disk evenly.
GOLDEN_ANGLE = math.pi * (3 - 5**0.5)


@dataclass(frozen=True)
class _Cloud:
    #: The places are (batch, 1, 2, points), and the weights (batch, 1, 1, points).
    places: Tensor
    weights: Tensor
    #: The standard deviation of each point, and about the radius of the whole.
    softness: Tensor
    radius: Tensor
    is_shake: Tensor


def _wander(count: int, axes: int, decay: float | Tensor) -> Tensor:
    """Smooth random curves, whose harmonics fall off by this power."""
    orders = torch.arange(1.0, HARMONICS + 1)
    angles = math.pi * orders[:, None] * torch.linspace(0, 1, POINTS)
    sines, cosines = torch.randn(2, count, 1, axes, HARMONICS) / orders**decay
    return sines @ angles.sin() + cosines @ angles.cos()


def _cloud(count: int) -> _Cloud:
    kind, order = uniform(count, 0, 1), torch.arange(POINTS) + 0.5
    is_shake, is_disk = kind < SHAKES, kind > 1 - DISKS
    drift = torch.randn(count, 1, 2, 1) * uniform(count, 0.1, 3) * order / POINTS
    path = drift + _wander(count, 2, uniform(count, 1.2, 2.6)) * happens(count, 0.9)
    length = log_uniform(count, 4, 56)
    path = path * length / (path.amax(3, True) - path.amin(3, True)).amax(2, True)
    pauses = (_wander(count, 1, 0.7) * uniform(count, 0, 0.5) * is_shake).exp()

    radius, sigma = log_uniform(count, 1.2, 14), log_uniform(count, 0.45, 3.5)
    # A lens has longer tails than a Gaussian, and is seldom round.
    is_lens = ~is_disk & happens(count, 0.4)
    tails = (-2 * (1 - order / POINTS).log()) ** (0.5 + is_lens * uniform(count, 0, 0.3))
    distances = torch.where(is_disk, radius * (order / POINTS).sqrt(), 0.6 * sigma * tails)
    spiral = distances * torch.stack([(GOLDEN_ANGLE * order).sin(), (GOLDEN_ANGLE * order).cos()])
    spiral = spiral + 0.25 * is_lens * torch.randn(count, 1, 2, 2) @ spiral

    softness = torch.where(is_disk, 0.02 * radius, 0.75 * sigma)
    softness = torch.where(is_shake, log_uniform(count, 0.2, 1), softness)
    radius = torch.where(is_shake, length / 2, torch.where(is_disk, radius, 2 * sigma))
    return _Cloud(torch.where(is_shake, path, spiral), pauses, softness, radius, is_shake)


def _kernel(
    cloud: _Cloud, error: Tensor, centre: Tensor, smear: Tensor, scale: float | Tensor = 1.0
) -> Tensor:
    """A version of the cloud, in pixels. An `error` of 1 is that of a rough measurement."""
    count, is_shake = len(error), cloud.is_shake
    # A long shake is known about as well as a short one, but a disk's radius only to some percent.
    bend = error * torch.where(is_shake, (0.25 / cloud.radius).clip(max=0.04), 0.025)
    places = cloud.places + bend * torch.randn(count, 1, 2, 2) @ cloud.places
    places = places * scale * (normal(count, 0.04) * error * ~is_shake).exp()
    places = places + 0.08 * error * is_shake * _wander(count, 2, 0.5)
    weights = cloud.weights * (0.08 * error * _wander(count, 1, 0.3)).exp()
    weights = weights / weights.sum(3, keepdim=True)
    # No picture shows a shift of its kernel, so all versions have one centre.
    places = places - (places * weights).sum(3, keepdim=True) + centre
    softness = torch.hypot(scale * cloud.softness, smear)
    edges = torch.arange(-REACH - 0.5, REACH + 1)[:, None]
    shares = ((edges - places.swapaxes(1, 2)) / (2**0.5 * softness)).erf().diff(dim=2)
    kernel = (shares[:, :1] * weights) @ shares[:, 1:].mT
    halo = functional.avg_pool2d(kernel, 9, 1, 4) * error * uniform(count, 0, 1) ** 3 * 0.08
    kernel = (kernel + halo) * (0.08 * error * is_shake * torch.randn_like(kernel)).exp()
    return kernel / kernel.sum((2, 3), keepdim=True)


def _response(kernel: Tensor) -> Tensor:
    laid = functional.pad(kernel, (0, SIDE - 2 * REACH - 1) * 2)
    return torch.fft.rfft2(laid.roll((-REACH, -REACH), (2, 3)))


def blurs(error: Tensor, doubt: Tensor, has_depth: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The response that is told, two that act on different parts of a scene, and their reach."""
    count = len(error)
    cloud = _cloud(count)
    centre = 0.12 * cloud.is_shake * cloud.radius * torch.randn(count, 1, 2, 1)
    scale = torch.where(has_depth & ~cloud.is_shake, log_uniform(count, 0.25, 2.2), 1)
    rim = error * ~cloud.is_shake * (0.25 + 0.03 * cloud.radius)
    smear = rim * normal(count) + cloud.is_shake * (doubt > 0) * uniform(count, *PATH_SMEAR)
    told = _response(_kernel(cloud, error, centre, smear))
    # Only an estimated disk or lens is told too sharp. Else soft scenes would be sharpened unasked.
    smear = rim * normal(count) * (doubt == 1)
    near, far = (_response(_kernel(cloud, error, centre, smear, each)) for each in (1, scale))
    return told, near, far, (1.2 * cloud.radius + 1).ceil().long()
