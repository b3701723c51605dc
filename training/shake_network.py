"""Trains the networks of core/auto/shake: python training/shake_network.py PHOTOS OUTPUT.npz

Searches run on simulated shots, from coarse to fine, with the networks as they are so far. Each
round is one example, so the networks learn to mend their own mistakes. It needs PyTorch.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # each process has one core

import argparse
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import torch
from numpy.random import Generator
from scipy import fft, ndimage
from shaken import SIDE, Array, hand_path, log_uniform, shot
from torch import Tensor, distributed
from torch.nn import functional

from napari_hqrestore.core.auto.measure.spectrum import roughness
from napari_hqrestore.core.auto.shake import network, path
from napari_hqrestore.core.auto.shake.level import Level
from napari_hqrestore.core.auto.shake.pyramid import FLOOR, GROWTH, MIN_MASS, MOMENTUM, MOST
from napari_hqrestore.core.auto.shake.regions import Crop, Region, scale_of
from napari_hqrestore.core.auto.shake.step import Inputs, step
from napari_hqrestore.core.numerics.transforms import wrap

#: The processes, the shots in each one's batch, and how many batches take turns.
PROCESSES, BATCH, SEARCHES = 2, 4, 24
#: The learning rates of Muon, for the filters, and of Adam, for the biases.
RATE, BIAS_RATE = 3e-3, 1e-3
UPDATES = 17000
#: For the kernel's error, its error ratio, the prediction of that ratio, and the scene's gradients.
LOSS_WEIGHTS = (1.0, 1.0, 2.5, 3.0)
#: A search ends once the path spans this many pixels, or sometimes twice as many.
LARGEST = 30
#: The power of the noise in the error ratio, where the scene's is the inverse of the roughness.
NOISE = 5e-3


class Torch(network.Backend):
    """The layers as PyTorch's parameters, which are made when they are first used."""

    rfft2, irfft2, stack = map(staticmethod, (torch.fft.rfft2, torch.fft.irfft2, torch.stack))
    array, relu, softplus = map(staticmethod, (torch.from_numpy, torch.relu, functional.softplus))

    def __init__(self) -> None:
        self.filters: dict[str, Tensor] = {}
        self.biases: dict[str, Tensor] = {}

    def layer(self, name: str, x: Tensor, outputs: int, side: int = 3) -> Tensor:
        is_last = name in ("scene", "kernel")
        if name not in self.filters:
            inputs = side * side * x.shape[-1]
            self.filters[name] = torch.randn(outputs, inputs) / inputs**0.5 / (30 if is_last else 1)
            # The kernel starts with its noise cut off.
            self.biases[name] = torch.full([outputs], -0.08 * (name == "kernel"))
        filters = self.filters[name].reshape(outputs, side, side, -1).permute(0, 3, 1, 2)
        parts = (each.bfloat16() for each in (x.permute(0, 3, 1, 2), filters, self.biases[name]))
        result = functional.conv2d(*parts, padding=side // 2).permute(0, 2, 3, 1)
        return result.float() if is_last else result

    def save(self, file: Path) -> None:
        rows = {k: torch.vstack([v.T, self.biases[k]]) for k, v in self.filters.items()}
        np.savez_compressed(file, **{k: v.detach().half().numpy() for k, v in rows.items()})


def _errors(kernels: Tensor, true: list[Array]) -> tuple[Tensor, Tensor, Array]:
    """The logarithms of each kernel's relative squared error, and of its error ratio; its shift.

    That ratio is the error of a Wiener filter, over its error with the true kernel (Levin and
    others 2009). A kernel is known only up to a shift, so the best one is taken.
    """
    side = 32 * math.ceil(1.4 * max(*kernels.shape[1:], *(max(k.shape) for k in true)) / 32)
    waves = 2 * np.pi * np.fft.fftfreq(side)
    rough = torch.tensor(roughness(np.meshgrid(waves, waves))).float()
    scene, emphasis = 1 / (rough + 2e-3), 1 / (rough + 0.05)
    laid = np.array([wrap(k.astype("f4"), (side, side), (0, 0)) for k in true])
    ours, theirs = torch.fft.fft2(kernels, (side, side)), torch.fft.fft2(torch.from_numpy(laid))
    shifts = np.array([k.shape for k in true]) // 2 - np.array(kernels.shape[1:]) // 2 + 0.0
    for own, other, shift in zip(ours.detach().numpy(), theirs.numpy(), shifts, strict=True):
        cross = emphasis.numpy() * own * other.conj()
        peak = np.unravel_index(np.fft.ifft2(cross).real.argmax(), cross.shape)
        places = [(at + side // 2) % side - side // 2 + np.linspace(-0.5, 0.5, 13) for at in peak]
        down, across = (np.exp(1j * np.outer(each, waves)) for each in places)
        row, column = np.unravel_index((down @ cross @ across.T).real.argmax(), (13, 13))
        other *= np.outer(down[row], across[column]).conj()
        shift += places[0][row], places[1][column]

    def power(spectra: Tensor) -> Tensor:
        return (spectra * spectra.conj()).real

    def wiener_error(response: Tensor) -> Tensor:
        gain = response.conj() / (power(response) + NOISE * rough)
        return (scene * power(gain * theirs - 1) + NOISE * power(gain)).sum((1, 2))

    energies = [(emphasis * power(each)).sum((1, 2)) for each in (ours - theirs, theirs)]
    ratio = wiener_error(ours) / wiener_error(theirs)
    return torch.log(energies[0] / energies[1] + 3e-3), torch.log(ratio), shifts


def _gradient_error(predicted: Tensor, contrast: Tensor, sharp: Array, shifts: Array) -> Tensor:
    """How far the scene's gradients are from the true ones, which are moved onto them."""
    spectra = map(ndimage.fourier_shift, fft.fft2(sharp), -shifts)
    moved = fft.ifft2(np.array(list(spectra))).real
    true = np.stack([moved[:, 1:, :-1], moved[:, :-1, 1:]], 1) - moved[:, None, :-1, :-1]
    # The shift wraps the border around, and a flat crop has next to no contrast.
    target = (torch.tensor(true).float() / contrast[:, None]).clip(-30, 30)
    misses = (predicted - target)[..., 4:-4, 4:-4]
    return ((misses**2).sum(1) + 0.25).sqrt().mean((1, 2)).log()


class _Search:
    """A shot, in one of its eight orientations, and the kernel that has been found so far."""

    def __init__(self, region: Region, sharp: Region, gain: float, true: Array, turn: int) -> None:
        self._region, self._sharp, self._gain, self._turn = region, sharp, gain, turn
        self._true, self.found = self._turned(true), path.point()

    def _turned(self, picture: Array) -> Array:
        return path.turned(picture, self._turn)

    def enter(self, level: int, side: int, size: int, rng: Generator) -> None:
        places = self._region.places(level, side)
        box = places[int(len(places) * rng.random() ** 3)]
        self.level = Level(Crop(*map(self._turned, self._region.crop(level, box))), size)
        self.sharp = self._gain * self._turned(self._sharp.crop(level, box).grey)
        self.true = path.resampled(self._true, scale_of(level))

    def inputs(self, size: int) -> Inputs:
        kernel = path.framed(self.found, 0, size)
        return self.level.inputs(np.pad(kernel, [((size - n) // 2,) * 2 for n in kernel.shape]))


def _meddled(search: _Search, rng: Generator) -> Array:
    """Mostly the kernel from the level before. The others teach what right and wrong look like."""
    true, choice = path.resampled(search.true, scale_of(1)), rng.random()
    if choice < 0.08:
        return true
    if choice < 0.11:
        return path.turned(true, rng.integers(1, 8))
    if choice < 0.14:
        return path.resampled(hand_path(20, rng, 2), len(true) * log_uniform(rng, 0.5, 3) / 25)
    return path.point() if choice < 0.17 else search.found


def _rounds(
    backend: Torch, searches: list[_Search], extent: float, plan: Generator, rng: Generator
) -> Iterator[Tensor]:
    first = min(max(round(2 * math.log2(extent / log_uniform(plan, 1.2, 12))), 0), 8)
    largest = LARGEST * plan.choice([1, 2], p=[0.85, 0.15])
    for level in range(first, -1, -1):
        span = extent * scale_of(level)
        most = int(min(span + plan.uniform(14, 36), MOST * SIDE * scale_of(level))) | 1
        side = min(32 * round(plan.uniform(70, 130) / 32 + span / 24), 192)
        for search in searches:
            search.enter(level, side, most, rng)
            if level < first:
                search.found = path.resampled(_meddled(search, rng), 2**0.5)
        for _ in range(plan.integers(2, 5) + (level == first)):
            widest = max(max(path.framed(each.found).shape) for each in searches)
            batch = [each.inputs(min(widest + 2 * GROWTH, most)) for each in searches]
            inputs = Inputs(*(torch.tensor(np.concatenate(p)) for p in zip(*batch, strict=True)))
            better, predicted, gradients = step(backend, inputs)
            ahead = better + MOMENTUM * rng.integers(2) * (better - inputs.kernel)
            for search, kernel in zip(searches, ahead.detach().numpy(), strict=True):
                search.found = path.cleaned(kernel, FLOOR, MIN_MASS)
            true, sharp = [each.true for each in searches], [each.sharp for each in searches]
            _, ratios, shifts = _errors(inputs.kernel, true)
            distance, ratio, _ = _errors(better, true)
            losses = [
                distance,
                # Far from the truth, no blur at all has the best ratio, and a search would stall.
                ratio * (distance < -2.5),
                functional.huber_loss(predicted, ratios, reduction="none", delta=0.5),
                _gradient_error(gradients, inputs.contrast, np.array(sharp), shifts),
            ]
            yield torch.stack(losses).mean(dim=1)
        if span > largest:
            return


def _searches(
    backend: Torch, photos: list[Array], plan: Generator, rng: Generator
) -> Iterator[Tensor]:
    """The losses of each round of a batch. All processes share the `plan`, to keep in step."""
    while True:
        extent, shots = log_uniform(plan, 5, 150), []
        for gamma in rng.uniform(1, 2, BATCH):
            image, sharp, kernel = shot(photos, extent * rng.uniform(0.7, 1.1), rng)
            regions = (Region(each[None].astype("f4"), gamma) for each in (image, sharp))
            shots.append((*regions, float(sharp.max() / max(image.max(), 1)) ** gamma, kernel))
        for _ in range(2):
            searches = [_Search(*each, rng.integers(8)) for each in shots]
            yield from _rounds(backend, searches, extent, plan, rng)


def _slope(losses: Tensor, parameters: list[Tensor]) -> Tensor:
    """The gradient as one vector. Its norm is bounded, since a few shots are hopeless."""
    slopes = torch.autograd.grad(losses @ torch.tensor(LOSS_WEIGHTS), parameters)
    flat = torch.cat([each.reshape(-1) for each in slopes]).nan_to_num(0, 0, 0)
    return flat / max(flat.norm() / 5, 1)


def _pace(count: int) -> float:
    """The rate warms up, holds, and then falls to zero."""
    return min((count + 1) / 200, 1, (1 - count / UPDATES) / 0.65)


def train(rank: int, folder: Path, output: Path, meeting: str) -> None:
    distributed.init_process_group("gloo", f"file://{meeting}", rank=rank, world_size=PROCESSES)
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    # The benchmark holds out every second photo.
    photos = [iio.imread(file)[..., :3] for file in sorted(folder.iterdir())[::2]]
    backend, recent = Torch(), []
    plan, rng = (np.random.default_rng(seed) for seed in (PROCESSES, rank))
    searches = [_searches(backend, photos, plan, rng) for _ in range(SEARCHES)]
    next(searches[0])  # This makes the layers.
    filters, biases = list(backend.filters.values()), list(backend.biases.values())
    parameters = [each.requires_grad_() for each in (*filters, *biases)]
    optimisers = [
        torch.optim.Muon(filters, RATE, 0.02, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(biases, BIAS_RATE),
    ]
    schedules = [torch.optim.lr_scheduler.LambdaLR(each, _pace) for each in optimisers]
    for count in range(1, UPDATES + 1):
        losses = [next(searches[n]) for n in plan.choice(SEARCHES, 2, replace=False)]
        distributed.all_reduce(total := sum(_slope(each, parameters) for each in losses))
        slopes = total.split([each.numel() for each in parameters])
        for own, slope in zip(parameters, slopes, strict=True):
            own.grad = slope.reshape(own.shape)
        for each in (*optimisers, *schedules):
            each.step()
        recent += [each.detach().numpy() for each in losses]
        if rank == 0 and count % 250 == 0:
            print(count, np.mean(recent[-500:], axis=0).round(3), flush=True)
            backend.save(output)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("output", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        torch.multiprocessing.spawn(train, (given.photos, given.output, f"{scratch}/a"), PROCESSES)
