"""Makes the learned penalty's numbers: python training/train.py PHOTOS OUTPUT.npz

The penalty is λ Σ aᵢ φ(fᵢ ∗ x), with the Cauchy potential. Its filters fᵢ and factors aᵢ are
learned, and so are λ and δ as powers of the noise and of the blur. The loss is the error of the
criterion's minimiser, which Geman–Yang steps with momentum approach on small periodic patches.
"""

import argparse
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from scipy import fft, ndimage
from torch import Tensor, nn
from torch.nn import functional

from napari_hqrestore import psf

Array = np.ndarray
PATCH, BATCH = 56, 8
#: Every photo with this number in the sorted list, modulo 8, is kept aside to choose among models.
ASIDE = 3
#: The least and most steps that only approach the minimiser, and the steps that are learned from.
APPROACH, LEARNED = (4, 20), 8
#: The noise and the blur's mean power about which their exponents act.
USUAL_NOISE, USUAL_POWER = 0.01, 0.05


@dataclass(frozen=True)
class Batch:
    truth: Tensor
    observed: Tensor
    response: Tensor
    noise: Tensor


def shake(rng: np.random.Generator) -> Array:
    """A random, smooth path."""
    steps = ndimage.gaussian_filter1d(rng.normal(size=(300, 2)), rng.uniform(10, 50), 0)
    places = steps.cumsum(axis=0)
    places -= places.mean(axis=0)
    places *= rng.uniform(3, 10) / np.abs(places).max()
    kernel = np.histogram2d(*places.T, bins=23, range=[(-11.5, 11.5)] * 2)[0]
    return ndimage.gaussian_filter(kernel, 0.5)


def blur(rng: np.random.Generator) -> Array:
    makers = [
        lambda: psf.gaussian(rng.uniform(0.8, 3)),
        lambda: psf.disk(rng.uniform(1.5, 7)),
        lambda: shake(rng),
        lambda: psf.motion(rng.uniform(5, 20), rng.uniform(0, 180)),
        lambda: np.ones((1, 1)),
    ]
    return makers[rng.choice(5, p=(0.28, 0.28, 0.28, 0.08, 0.08))]()


def response(kernel: Array) -> Array:
    wrapped = np.zeros((PATCH, PATCH))
    wrapped[np.ix_(*((np.arange(n) - n // 2) % PATCH for n in kernel.shape))] = kernel
    return fft.rfft2(wrapped / wrapped.sum())


def patch(photos: list[Array], rng: np.random.Generator) -> Array:
    """A part that is not plain sky, turned at random."""
    while True:
        photo = photos[rng.integers(len(photos))]
        top, left = (rng.integers(n - PATCH) for n in photo.shape)
        part = photo[top : top + PATCH, left : left + PATCH]
        if part.std() > rng.uniform(0, 0.1):
            return np.rot90(part, rng.integers(4))[:: rng.choice([1, -1])]


def capture(photos: list[Array], rng: np.random.Generator) -> tuple[Array, Array, Array, float]:
    """An eighth have an inexact kernel, and a tenth have been through JPEG."""
    truth, kernel, fault = patch(photos, rng), blur(rng), rng.random()
    low, high = (0.7, 12) if kernel.size > 1 else (5, 35)
    noise = np.exp(rng.uniform(np.log(low), np.log(high))) / 255
    blurred = fft.irfft2(fft.rfft2(truth) * response(kernel), truth.shape)
    observed = rng.normal(blurred, noise)
    if fault < 0.125 and kernel.size > 1:
        kernel = ndimage.gaussian_filter(np.pad(kernel, 2), rng.uniform(0.3, 0.5))
    elif fault > 0.9:
        file, levels = io.BytesIO(), (255 * observed).round().clip(0, 255).astype("u1")
        Image.fromarray(levels).save(file, "JPEG", quality=int(rng.integers(75, 96)))
        observed = np.asarray(Image.open(file)) / 255
        noise = np.std(observed - blurred)
    return truth, observed, response(kernel), noise


def batch(photos: list[Array], rng: np.random.Generator, count: int) -> Batch:
    truth, observed, spectra, noise = map(
        np.array, zip(*(capture(photos, rng) for _ in range(count)), strict=True)
    )
    real = (torch.tensor(each, dtype=torch.float32) for each in (truth, observed, noise))
    truth, observed, noise = real
    spectra = torch.tensor(spectra, dtype=torch.complex64)
    return Batch(truth[:, None], observed[:, None], spectra[:, None], noise.view(-1, 1, 1, 1))


class Model(nn.Module):
    """The filters start as the lowest cosines, and keep a mean of zero."""

    def __init__(self, side: int, count: int) -> None:
        super().__init__()
        cosines = fft.dct(np.eye(side), norm="ortho", axis=0)
        pairs = sorted(np.ndindex(side, side), key=lambda pair: np.hypot(*pair))[1:]
        basis = np.array([np.outer(cosines[i], cosines[j]) for i, j in pairs])
        self.basis = torch.tensor(basis, dtype=torch.float32)
        orders = torch.tensor([float(np.hypot(*pair)) for pair in pairs[:count]])
        self.mixing = nn.Parameter(torch.eye(count, len(pairs)))
        self.gains = nn.Parameter(orders.log() - 1)
        self.factors = nn.Parameter(torch.zeros(count))
        #: For the weight and for δ: the logarithm, and the powers of the noise and of the blur.
        self.laws = nn.Parameter(torch.tensor([[-8.0, 1.7, 0.0], [-4.2, 0.2, 0.0]]))

    def filters(self) -> Tensor:
        shapes = torch.einsum("fb,bij->fij", functional.normalize(self.mixing), self.basis)
        return (shapes * self.gains.exp().view(-1, 1, 1))[:, None]

    def restore(self, cases: Batch, approach: int) -> Tensor:
        filters, factors = self.filters(), self.factors.exp().view(-1, 1, 1, 1)
        power, reach = cases.response.abs() ** 2, filters.shape[-1] - 1
        mean_power = torch.fft.irfft2(power)[..., :1, :1]
        facts = (cases.noise / USUAL_NOISE).log(), (mean_power / USUAL_POWER).log()
        weight, delta = (
            (law[0] + law[1] * facts[0] + law[2] * facts[1]).exp() for law in self.laws
        )
        stiffness = (torch.fft.rfft2(filters, (PATCH, PATCH)).abs() ** 2 * factors).sum(0)
        inverse = 1 / (2 * power + 0.8 * weight / delta * stiffness)
        pull = 2 * cases.response.conj() * torch.fft.rfft2(cases.observed)
        bank, back = filters.flatten(1), (filters * factors).flatten(1).T
        x = last = cases.observed
        learning = torch.is_grad_enabled()
        for step in range(approach + LEARNED):
            with torch.set_grad_enabled(learning and step >= approach):
                ahead = x + min(step / (step + 3), 0.85) * (x - last)
                # As products of matrices, which are quicker here than convolutions.
                padded = functional.pad(ahead / delta, (reach,) * 4, "circular")
                t = bank @ functional.unfold(padded, reach + 1)
                slope = functional.fold(back @ (t / (1 + t * t)), padded.shape[2:], reach + 1)
                slope = weight * slope[..., reach:-reach, reach:-reach]
                gradient = 2 * power * torch.fft.rfft2(ahead) - pull + torch.fft.rfft2(slope)
                x, last = ahead - torch.fft.irfft2(inverse * gradient), x
        return x

    def loss(self, cases: Batch, approach: int) -> Tensor:
        """The mean of −PSNR, away from the seam where a patch wraps round."""
        error = (self.restore(cases, approach) - cases.truth)[..., 4:-4, 4:-4]
        return 10 * (error.square().mean((1, 2, 3)) + 2e-5).log10().mean()

    def save(self, path: Path) -> None:
        numbers = {
            "filters": self.filters()[:, 0],
            "factors": self.factors.exp(),
            "laws": self.laws,
        }
        arrays = {name: value.detach().numpy() for name, value in numbers.items()}
        np.savez(path, usual=np.array([USUAL_NOISE, USUAL_POWER]), **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--side", type=int, default=5)
    parser.add_argument("--filters", type=int, default=24)
    parser.add_argument("--steps", type=int, default=6500)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    paths = sorted(arguments.photos.iterdir())
    photos = [np.asarray(Image.open(path).convert("L"), np.float32) / 255 for path in paths]
    aside = batch(photos[ASIDE::8], np.random.default_rng(1), 96)
    photos = [photo for number, photo in enumerate(photos) if number % 8 != ASIDE]
    model, rng = Model(arguments.side, arguments.filters), np.random.default_rng(0)
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 0.015, arguments.steps, pct_start=0.05, div_factor=5, final_div_factor=30
    )
    for step in range(1, arguments.steps + 1):
        optimiser.zero_grad()
        model.loss(batch(photos, rng, BATCH), int(rng.integers(*APPROACH))).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if step % 250 == 0 or step == arguments.steps:
            with torch.no_grad():
                print(f"step {step}: {-model.loss(aside, 32):.3f} dB aside", flush=True)
            model.save(arguments.output)


if __name__ == "__main__":
    main()
