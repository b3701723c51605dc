"""White noise, a camera's noise, and JPEG. The ranges of the random numbers are by judgement."""

import math

import torch
from chance import constant, happens, log_uniform, uniform
from scenes import SIDE, gaussian
from stages import filtered
from torch import Tensor
from torch.nn import functional

#: JPEG's colour axes, from red, green and blue and back.
TO_YCC = ((0.299, 0.587, 0.114), (-0.168736, -0.331264, 0.5), (0.5, -0.418688, -0.081312))
TO_RGB = ((1, 0, 1.402), (1, -0.344136, -0.714136), (1, 1.772, 0))
#: The steps for brightness and for hue at quality 50, from Annex K of the JPEG standard.
BRIGHTNESS_STEPS = (
    (16, 11, 10, 16, 24, 40, 51, 61),
    (12, 12, 14, 19, 26, 58, 60, 55),
    (14, 13, 16, 24, 40, 57, 69, 56),
    (14, 17, 22, 29, 51, 87, 80, 62),
    (18, 22, 37, 56, 68, 109, 103, 77),
    (24, 35, 55, 64, 81, 104, 113, 92),
    (49, 64, 78, 87, 103, 121, 120, 101),
    (72, 92, 95, 98, 112, 100, 103, 99),
)
HUE_STEPS = (
    (17, 18, 24, 47, 99, 99, 99, 99),
    (18, 21, 26, 66, 99, 99, 99, 99),
    (24, 26, 56, 99, 99, 99, 99, 99),
    (47, 66, 99, 99, 99, 99, 99, 99),
    *((99,) * 8,) * 4,
)
#: The median absolute deviation of unit Gaussian noise.
NORMAL_MAD = 0.6745


def _mixed(matrix: tuple[tuple[float, ...], ...], x: Tensor) -> Tensor:
    # A matrix product might run in reduced precision.
    return (constant(matrix)[:, :, None, None] * x[:, None]).sum(2)


def _unit(x: Tensor) -> Tensor:
    return x * x.square().mean((2, 3), keepdim=True).rsqrt()


def white(tones: Tensor) -> Tensor:
    """Of about unit deviation. Some of it is shot noise, which rises with the light."""
    count = len(tones)
    shot = uniform(count, 0, 0.95) * happens(count, 0.2)
    return torch.randn_like(tones) * (1 - shot + shot * tones.clip(0, 1) / 0.4).sqrt()


def camera(tones: Tensor) -> Tensor:
    """Grain as demosaicing, a camera's own denoising and its sharpening leave it.

    Its brightness has about unit deviation. Its hue is coarser.
    """
    count, tones = len(tones), tones.clip(0, 1)
    sharpening = 1 + uniform(count, -1, 2).clip(0) * (1 - gaussian(uniform(count, 0.8, 2)))
    grain = gaussian(uniform(count, 0.25, 1.2)) * sharpening
    grain = grain + gaussian(log_uniform(count, 1.5, 5)) * uniform(count, -0.7, 1.5).clip(0)
    blotches = gaussian(log_uniform(count, 0.7, 6))
    blotches = blotches + gaussian(uniform(count, 0.5, 2)) * log_uniform(count, 0.02, 0.5)
    noise = _unit(filtered(torch.randn_like(tones), torch.cat([grain, blotches, blotches], dim=1)))
    # Denoising leaves the largest specks, and leaves more beside an edge.
    noise = _unit(noise * noise.abs() ** uniform(count, -0.6, 0.6).clip(0))
    grey = tones.mean(1, keepdim=True)
    detail = (grey - functional.avg_pool2d(grey, 5, 1, 2, count_include_pad=False)).abs()
    edges = (functional.avg_pool2d(detail, 5, 1, 2) / 0.02).tanh()
    hue = log_uniform(count, 0.15, 1.2) * (0.2 * torch.randn(count, 2, 1, 1)).exp()
    noise = _mixed(TO_RGB, noise * torch.cat([torch.ones_like(hue[:, :1]), hue], dim=1))
    # The tone curve lifts the shadows' noise, and flattens both ends.
    tones = tones.lerp(grey, uniform(count, 0, 1))
    curve = ((tones + 0.1) / 0.5) ** uniform(count, -0.7, 0.2)
    curve = curve * (1 - uniform(count, 0, 0.8) * (2 * tones - 1) ** 4)
    return noise * curve * (1 + edges * uniform(count, -0.3, 1).clip(0))


def _quantised(x: Tensor, table: tuple[tuple[int, ...], ...], quality: Tensor) -> Tensor:
    orders = torch.arange(8.0)
    basis = (math.pi / 8 * orders[:, None] * (orders + 0.5)).cos()
    basis = basis / basis.norm(dim=1, keepdim=True)
    transform = torch.block_diag(*[basis] * (x.shape[-1] // 8))
    # This is libjpeg's rule for qualities above 50.
    steps = (constant(table) * (2 - quality / 50)).round().clip(1).tile(x.shape[-1] // 8, 1)
    steps = steps.tile(x.shape[-1] // 8)
    return transform.T @ ((transform @ x @ transform.T / steps).round() * steps) @ transform


def picked(x: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """Each picture's own choice of rows and columns, which are given as (batch, 1, 1, side)."""
    return x.gather(2, rows.mT.expand_as(x)).gather(3, columns.expand_as(x))


def jpeg(x: Tensor, quality: Tensor) -> Tensor:
    """As saved and read again. Most have their hue at half the size, and some were cropped."""
    count, places = len(x), torch.arange(SIDE)
    shifts = torch.randint(16, (2, count, 1, 1, 1)) * happens(count, 0.4)
    x = _mixed(TO_YCC, 255 * picked(x, *((places + shifts) % SIDE)) - 128)
    halved = _quantised(functional.avg_pool2d(x[:, 1:], 2), HUE_STEPS, quality)
    halved = functional.interpolate(halved, scale_factor=2, mode="bilinear")
    hue = torch.where(happens(count, 0.75), halved, _quantised(x[:, 1:], HUE_STEPS, quality))
    x = _mixed(TO_RGB, torch.cat([_quantised(x[:, :1], BRIGHTNESS_STEPS, quality), hue], dim=1))
    return picked((x + 128).round().clip(0, 255) / 255, *((places - shifts) % SIDE))


def measured_level(x: Tensor) -> Tensor:
    """Run's `noise_level`, from a sample of the pixels. It sees little of correlated noise."""
    detail = x.diff(2, dim=2).diff(2, dim=3).flatten(1)[:, ::13].abs() / 6
    median = torch.where(detail > 1e-6, detail, math.nan).nanmedian(dim=1).values
    return median.nan_to_num(0).view(-1, 1, 1, 1) / NORMAL_MAD
