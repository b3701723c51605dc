"""The U-Net of each stage (Ronneberger, Fischer and Brox 2015), and the file of its weights.

Arrays are (batch, rows, columns, channels), and the file has the layout that the `Backend` of
core/auto/shake/network.py reads.
"""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from napari_hqrestore.core.auto.shake.network import depth_to_space, space_to_depth

#: Each layer's filters, as (outputs, side, side, inputs), and the coefficients of the "pulls".
Weights = dict[str, Tensor]

#: With these widths, at a half, a quarter and an eighth of the size, the stages cost about
#: 200,000 multiplications a pixel. Run has time for that many.
STAGES, FINE, MIDDLE, COARSE = 4, 48, 80, 128
#: The input is halved three times, so a picture's sides must be multiples of this.
MULTIPLE = 8
#: The inputs: two colour pictures in blocks of 2 × 2 pixels, and some constant planes.
PICTURES, PLANES = 24, 8
#: Noise is faint beside a picture's tones. So the first layer learns with this gain on its inputs,
#: and with only this share of it on their means. Both are chosen by judgement.
GAIN, MEAN_SHARE = 8, 0.1


def _shapes() -> dict[str, tuple[int, int, int]]:
    """Each layer's outputs, side and inputs. A stage has its own fine layers, which are small."""
    shapes = {
        "down_middle": (MIDDLE, 1, 4 * FINE),
        "down_coarse": (COARSE, 1, 4 * MIDDLE),
        "up_middle": (4 * MIDDLE, 1, COARSE),
        "up_fine": (4 * FINE, 1, MIDDLE),
    }
    blocks = {"encode": MIDDLE, "decode": MIDDLE, "deep": COARSE, "deeper": COARSE}
    for stage in range(STAGES):
        shapes |= {f"first{stage}": (FINE, 3, PICTURES + PLANES), f"last{stage}": (12, 3, FINE)}
        blocks |= {f"encode{stage}": FINE, f"decode{stage}": FINE}
    return shapes | {f"{name}_{half}": (n, 3, n) for name, n in blocks.items() for half in "ab"}


def untrained() -> Weights:
    """Random filters. Those that end a block are small, so that each block starts as no change."""
    filters = {}
    for name, (outputs, side, inputs) in _shapes().items():
        size = 0.1 if name.startswith("last") or name.endswith("_b") else 1
        filters[name] = size * torch.randn(outputs, side, side, inputs) / (side * inputs**0.5)
    return filters


def folded(learned: Weights) -> Weights:
    """The weights as they run, with the gains of training folded in."""
    weights = dict(learned)
    for stage in range(STAGES):
        pictures, planes = learned[f"first{stage}"].split([PICTURES, PLANES], dim=3)
        blocks = pictures.unflatten(3, (4, -1))
        blocks = blocks - (1 - MEAN_SHARE) * blocks.mean((1, 2, 3), keepdim=True)
        weights[f"first{stage}"] = GAIN * torch.cat([blocks.flatten(3), planes], dim=3)
        weights[f"last{stage}"] = learned[f"last{stage}"] / GAIN
    return weights


def save(weights: Weights, file: Path) -> None:
    arrays = {"pulls": weights["pulls"]}
    for name in _shapes():
        # The last row is the bias. No layer has one, since a constant plane serves as well.
        arrays[name] = functional.pad(weights[name].flatten(1), (0, 1)).T
    np.savez_compressed(file, **{k: v.detach().half().cpu().numpy() for k, v in arrays.items()})


def load(file: Path) -> Weights:
    with np.load(file) as arrays:
        weights = {name: torch.tensor(arrays[name]).float() for name in arrays}
    for name, (outputs, side, inputs) in _shapes().items():
        weights[name] = weights[name][:-1].T.reshape(outputs, side, side, inputs)
    return weights


def correction(
    weights: Weights, stage: int, pictures: Tensor, planes: Tensor, precision: torch.dtype
) -> Tensor:
    """What a stage adds to the result of its data step."""

    def layer(name: str, x: Tensor) -> Tensor:
        filters = weights[name].to(x.dtype).permute(0, 3, 1, 2)
        result = functional.conv2d(x.permute(0, 3, 1, 2), filters, padding=filters.shape[-1] // 2)
        return result.permute(0, 2, 3, 1)

    def block(name: str, x: Tensor) -> Tensor:
        return x + layer(f"{name}_b", layer(f"{name}_a", x).relu_())

    x = space_to_depth(pictures)
    x = torch.cat([x, planes.expand(*x.shape[:3], -1)], dim=3)
    # The first layer keeps full precision, since bfloat16 would round the faintest noise away.
    fine = block(f"encode{stage}", layer(f"first{stage}", x).to(precision))
    middle = block("encode", layer("down_middle", space_to_depth(fine)))
    coarse = block("deeper", block("deep", layer("down_coarse", space_to_depth(middle))))
    middle = block("decode", middle + depth_to_space(layer("up_middle", coarse)))
    fine = block(f"decode{stage}", fine + depth_to_space(layer("up_fine", middle)))
    return depth_to_space(layer(f"last{stage}", fine)).float()
