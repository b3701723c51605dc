"""Clean scenes: crops of photos and of drawn shapes, turned, zoomed and recoloured."""

import math
import string
from pathlib import Path

import numpy as np
import torch
from chance import happens, log_uniform, uniform
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from stages import filtered
from torch import Tensor
from torch.nn import functional

#: The side of a crop, which holds the longest kernel twice, and that of the longest photo.
SIDE, SHEET = 160, 768
#: Every photo of this many is kept out of training, to watch it by.
HELD_OUT = 16
#: The photos have few clean edges and little print. These many drawings, a sixth of all, add them.
DRAWINGS = 12


def photo_files(folder: Path, held_out: bool) -> list[Path]:
    files = enumerate(sorted(folder.iterdir()), 1)
    return [file for number, file in files if (number % HELD_OUT == 0) == held_out]


def _drawing(photo: np.ndarray, rng: Generator) -> np.ndarray:
    """Shapes of all sizes that hide one another, in a photo's colours and faintly shaded by it."""
    side, colours = 2 * SHEET, photo.reshape(-1, 3)
    sheet = Image.new("RGB", (side, side), "grey")
    draw, fonts = ImageDraw.Draw(sheet), [ImageFont.load_default(n) for n in (22, 32, 48, 80)]
    sizes = np.sort(10 * rng.uniform(1e-4, 1, rng.integers(300, 2500)) ** -0.7)[::-1]
    for size in sizes.clip(max=side / 2):
        colour, kind = tuple(colours[rng.integers(len(colours))].tolist()), rng.random()
        centre = rng.uniform(0, side, 2)
        if kind < 0.25:
            draw.circle(centre.tolist(), size, colour)
        elif kind < 0.7:
            draw.polygon(rng.normal(centre, size, (4, 2)).ravel().tolist(), colour)
        elif kind < 0.9:
            ends = rng.normal(centre, 4 * size, (2, 2)).ravel().tolist()
            draw.line(ends, colour, int(rng.integers(1, 9)))
        else:
            word = "".join(rng.choice(list(string.ascii_letters + string.digits), 8))
            draw.text(centre.tolist(), word, colour, fonts[rng.integers(len(fonts))])
    shading = rng.uniform(0, 0.3)
    return ((1 - shading) * np.asarray(sheet.reduce(2)) + shading * photo).round().astype("u1")


def sheets(folder: Path, rng: Generator) -> Tensor:
    """The training photos, mirrored to one size, and the drawings."""
    photos = []
    for file in photo_files(folder, held_out=False):
        photo = np.asarray(Image.open(file).convert("RGB"))[:SHEET, :SHEET]
        photos.append(
            np.pad(photo, [*((0, SHEET - n) for n in photo.shape[:2]), (0, 0)], "reflect")
        )
    photos += [_drawing(photos[n], rng) for n in rng.integers(len(photos), size=DRAWINGS)]
    return torch.tensor(np.array(photos)).permute(0, 3, 1, 2).contiguous()


def gaussian(sigma: Tensor) -> Tensor:
    """The response of a Gaussian blur on a crop."""
    squares = torch.fft.fftfreq(SIDE)[:, None] ** 2 + torch.fft.rfftfreq(SIDE) ** 2
    return torch.exp(-2 * math.pi**2 * sigma**2 * squares)


def _recoloured(x: Tensor) -> Tensor:
    count, grey = len(x), x.mean(1, keepdim=True)
    turn = uniform(count, -math.pi, math.pi) * happens(count, 0.4)
    hue = (x - grey) * turn.cos() + (x.roll(1, 1) - x.roll(-1, 1)) * (turn.sin() / 3**0.5)
    x = (grey + hue * uniform(count, 0.6, 1.4)).clip(0, 1) ** log_uniform(count, 0.7, 1.5)
    gain = torch.where(happens(count, 0.4), uniform(count, 0.35, 1.2), 1)
    haze = uniform(count, 0, 0.5) * happens(count, 0.2)
    return (gain * x * (1 - haze) + haze * uniform(count, 0, 1)).clip(0, 1)


def crops(bank: Tensor, is_soft: Tensor) -> Tensor:
    """The photos were reduced, and a camera's own pixels are softer. So some are enlarged."""
    count = len(is_soft)
    # Interpolation dulls the finest texture, so many crops keep their pixels.
    is_whole = ~is_soft & happens(count, 0.65)
    zoom = torch.where(is_soft, log_uniform(count, 1.1, 3), log_uniform(count, 0.7, 1.15))
    zoom, quarters = torch.where(is_whole, 1, zoom), uniform(count, 0, 4)
    angle = math.pi / 2 * torch.where(is_whole | happens(count, 0.4), quarters.floor(), quarters)
    steps = torch.arange(SIDE) - SIDE // 2
    down, across = steps.view(-1, 1, 1), steps.view(-1, 1) * torch.where(happens(count, 0.5), 1, -1)
    cos, sin = angle.cos() / zoom, angle.sin() / zoom
    places = torch.cat([cos * across - sin * down, sin * across + cos * down], dim=3)
    places = places + torch.randint(SIDE // 3, SHEET - SIDE // 3, (count, 1, 1, 2))
    chosen = bank[torch.randint(len(bank), (count,))].float()
    x = functional.grid_sample(chosen, places * 2 / (SHEET - 1) - 1, "bicubic", "reflection", True)
    lens = uniform(count, 0.3, 0.8) * happens(count, 0.2)
    sigma = torch.where(is_soft, zoom * uniform(count, 0.1, 0.5), lens)
    return _recoloured(filtered(x / 255, gaussian(sigma)))
