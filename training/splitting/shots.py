"""A batch of what Run is handed, with its truth. The shares and ranges are by judgement."""

import noises
import torch
from blurs import blurs
from chance import happens, log_uniform, normal, uniform
from scenes import SIDE, crops
from stages import Shots, filtered
from torch import Tensor
from torch.nn import functional

#: The shares of the pictures that are blurred, and that are grey.
BLURRED, GREY = 0.625, 0.3
#: With no blur, the shares with a camera's noise and with none. The rest have white noise.
CAMERA, CLEAN = 0.48, 0.2
#: The shares of the kernels that are estimated, and that are exact or nearly. Others are measured.
ESTIMATED, EXACT = 0.3, 0.42
#: The share of the blurred pictures with a free boundary. The others wrap round, and so stand for
#: the inside of a large photo, which has far less border than a crop.
FREE = 0.5
#: The most that Run takes correlated noise or texture for.
MOST_CAMERA_NOISE = 0.05


def _lit(x: Tensor, is_bright: Tensor) -> Tensor:
    """With highlights above white, and in some pictures lamps."""
    count = len(x)
    x = x + is_bright * uniform(count, 0, 4) * (x - 0.8).clip(0)
    lamps = torch.rand_like(x[:, :1]) < 3e-4 * (is_bright & happens(count, 0.4))
    lamps = functional.avg_pool2d(lamps * 36 * torch.rand_like(x[:, :1]), 3, 1, 1)
    return x + functional.avg_pool2d(lamps, 3, 1, 1)


def _doubts(count: int) -> tuple[Tensor, Tensor]:
    """What the network is told of each kernel's origin, and how wrong that kernel is."""
    kind = uniform(count, 0, 1)
    doubt = 0.5 * (kind > EXACT) + 0.5 * (kind > 1 - ESTIMATED)
    error = torch.where(doubt == 1, uniform(count, 0.4, 2), uniform(count, 0.1, 1))
    return doubt, torch.where(doubt > 0, error, uniform(count, 0, 0.5) * happens(count, 0.3))


def _blurred(scene: Tensor, doubt: Tensor, error: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The blurred scene, the response that is told, and the width of the unobserved margin."""
    count = len(scene)
    has_depth = (doubt == 1) & happens(count, 0.5)
    told, near, far, reach = blurs(error, doubt, has_depth)
    # A lens blurs the light, and Run mostly works on the tones.
    gamma = torch.where(happens(count, 0.6 * doubt**1.5), 2.2, 1.0)
    field = functional.interpolate(torch.randn(count, 1, 3, 3), (SIDE, SIDE), mode="bicubic")
    share = (field * torch.where(has_depth, log_uniform(count, 2, 40), 1)).sigmoid()
    light = scene**gamma
    light = filtered(light, near).lerp(filtered(light, far), share)
    return light.clip(0) ** (1 / gamma), told, reach * happens(count, FREE)


def _told_level(
    observed: Tensor, sigma: Tensor, is_white: Tensor, is_clean: Tensor, is_blurred: Tensor
) -> Tensor:
    """Under a blur Run reads the finest detail. With none it may add a guess at coarser noise."""
    count, measured = len(observed), noises.measured_level(observed)
    guess = torch.where(
        is_clean, log_uniform(count, 0.004, 0.1), 1.3 * sigma * normal(count, 0.6).exp()
    )
    guess = torch.where(is_white, sigma, guess.clip(max=MOST_CAMERA_NOISE))
    is_guessed = happens(count, torch.where(is_blurred, 0.25, 0.65))
    return torch.where(is_guessed, guess, measured) * normal(count, 0.15).exp()


def batch(bank: Tensor, count: int) -> tuple[Shots, Tensor, Tensor]:
    """The shots, their scenes, and where they are to be scored."""
    blurred = int(BLURRED * count)

    def whole(first: Tensor, rest: float = 0) -> Tensor:
        return torch.cat([first, first.new_full((count - blurred, *first.shape[1:]), rest)])

    doubt, error = _doubts(blurred)
    is_blurred, kind = whole(torch.ones_like(doubt)) > 0, uniform(count, 0, 1)
    is_camera = kind < whole(torch.where(doubt > 0, 0.65, 0.12), CAMERA)
    is_clean, is_grey = ~is_blurred & (kind > 1 - CLEAN), happens(count, GREY)
    is_white = ~is_camera & ~is_clean
    is_stored = ~is_white | happens(count, 0.5)

    def greyed(x: Tensor) -> Tensor:
        return torch.where(is_grey, x[:, 1:2], x)

    # What shows a real camera's faults mostly has its soft pixels too.
    is_soft = happens(count, whole(torch.where(doubt > 0, 0.45, 0.15), 0.2))
    is_soft = torch.where(is_camera & ~is_blurred, happens(count, 0.7), is_soft)
    scene = greyed(_lit(crops(bank, is_soft), is_blurred & is_stored & happens(count, 0.35)))
    tones, told, margin = _blurred(scene[:blurred], doubt, error)
    tones, margin = torch.cat([tones, scene[blurred:]]), whole(margin)

    # These deviations are in grey levels.
    sigma = torch.where(is_blurred, log_uniform(count, 0.4, 16), log_uniform(count, 2.5, 60))
    grain = torch.where(is_blurred, log_uniform(count, 0.3, 6), log_uniform(count, 1, 10))
    sigma = torch.where(is_camera, grain, sigma) * ~is_clean / 255
    y = tones + sigma * greyed(torch.where(is_camera, noises.camera(tones), noises.white(tones)))
    y = torch.where(is_stored, (255 * y).round().clip(0, 255) / 255, y)
    is_jpeg = is_stored & happens(count, torch.where(is_camera, 0.8 - 0.25 * is_blurred, 0.15))
    y = greyed(torch.where(is_jpeg, noises.jpeg(y, uniform(count, 65, 98)), y))
    level = _told_level(y, sigma, is_white, is_clean, is_blurred)

    places = torch.arange(SIDE)
    nearest = places.clip(margin, SIDE - 1 - margin)
    inside = (nearest == places) & (nearest == places).mT
    y = noises.picked(y, nearest, nearest)
    mask = inside & ~(is_stored & (y > 254.5 / 255) & happens(count, 0.8))
    shots = Shots(y, mask.float(), whole(told, 1), level, whole(doubt), is_grey.float(), blurred)
    return shots, scene, inside.float()
