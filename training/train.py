"""Makes the learned penalty's numbers: python training/train.py PHOTOS OUTPUT.npz

The penalty is λ Σ aᵢ φ(fᵢ ∗ x), with the Cauchy potential. Its filters fᵢ and factors aᵢ are
learned, and so are λ and δ as powers of the noise and of the blur. The loss is the error of the
criterion's minimiser, as far as a few dozen steps reach it.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1")  # so that sums are taken in one order

import argparse
from pathlib import Path

import numpy as np
from captures import Array, Capture, capture
from PIL import Image
from scipy import fft, special
from unrolled import Unrolled

#: Every photo with this number in the sorted list, modulo 8, is kept aside to choose among models.
ASIDE = 3
#: The noise and the blur's mean power about which their exponents act.
USUAL = np.array([0.01, 0.05])
#: The captures of one update, and the least and most steps on each.
BATCH, STEPS = 4, (16, 32)
#: The orders and the widths of the derivatives that the filters start as.
KINDS = [(1, 0.6), (2, 0.7), (3, 0.75), (4, 0.8), (2, 1.2), (3, 1.3)]
#: The first rate of learning, and its multiples for the directions, the sizes and the laws.
RATE, PACES = 0.006, (1, 3, 3)


def first_filter(side: int, number: int, count: int) -> tuple[Array, Array]:
    """A derivative of a stretched Gaussian, and the cosines that share its symmetry.

    One of an odd order is centred between pixels, as a first difference is.
    """
    order, width = KINDS[number % len(KINDS)]
    angle = np.pi / 2 * number / count
    cosine, sine = np.cos(angle), np.sin(angle)
    shape = [side - (order % 2 == 1 and part > 0.5) for part in (cosine, sine)]
    rows, columns = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in shape), indexing="ij")
    across = (rows * cosine + columns * sine) / width
    along = (columns * cosine - rows * sine) / (1.4 * width)
    taps = special.eval_hermitenorm(order, across) * np.exp(-(across**2 + along**2) / 2)
    down, right = (fft.dct(np.eye(n), norm="ortho", axis=0) for n in shape)
    mixing, basis = np.zeros((side, side)), np.zeros((side,) * 4)
    for i, j in np.ndindex(*shape):
        if (i + j) % 2 == order % 2 and i + j:
            # Photos are weak in fine detail, so a step there has to be larger to count as much.
            scale, wave = np.hypot(i, j) / side, np.outer(down[i], right[j])
            basis[i, j, : shape[0], : shape[1]] = scale * wave
            mixing[i, j] = np.sum(taps * wave) / scale
    return mixing.ravel() / np.linalg.norm(mixing), basis.reshape(side**2, side, side)


class Model:
    """Each filter is a direction among its cosines and a length, and is used turned as well.

    With these symmetries there are a quarter as many numbers, which are learned far sooner.
    """

    def __init__(self, side: int, count: int) -> None:
        firsts = (first_filter(side, number, count // 2) for number in range(count // 2))
        mixing, self.basis = map(np.array, zip(*firsts, strict=True))
        # For the weight and for δ: the logarithm, and the powers of the noise and of the blur.
        laws = np.array([[-7.7 - np.log(count / 24), 1.4, 0.4], [-4.6, 0.1, 0.0]])
        self.numbers = [mixing, np.zeros((2, len(mixing))), laws]

    def bank(self) -> tuple[Array, Array]:
        mixing, (lengths, factors), _ = self.numbers
        filters = np.einsum("f,fb,fbij->fij", np.exp(lengths), mixing, self.basis)
        return np.concatenate([filters, np.rot90(filters, 1, (1, 2))]), np.tile(np.exp(factors), 2)

    def levels(self, case: Capture) -> tuple[Array, list[float]]:
        facts = np.array([1, *np.log([case.noise, case.power] / USUAL)])
        return facts, np.exp(self.numbers[2] @ facts).tolist()

    def score(self, cases: list[Capture], steps: int = STEPS[1]) -> float:
        solver = Unrolled(*self.bank())
        runs = (solver.run(case, *self.levels(case)[1], steps, learn=False) for case in cases)
        return -float(np.mean([loss for loss, _ in runs]))

    def slopes(self, solver: Unrolled, case: Capture, steps: int) -> list[Array]:
        """The derivatives of one capture's loss by `numbers`."""
        (mixing, (lengths, _), _), (facts, levels) = self.numbers, self.levels(case)
        found = solver.run(case, *levels, steps)[1]
        own, turned = found.taps.reshape(2, -1, *self.basis.shape[2:])
        taps = own + np.rot90(turned, -1, (1, 2))
        turn = np.einsum("f,fij,fbij->fb", np.exp(lengths), taps, self.basis)
        stretch = np.sum(turn * mixing, axis=1)
        turn -= stretch[:, None] * mixing
        laws = np.outer([found.weight, found.delta], facts)
        return [turn, np.array([stretch, found.factors.reshape(2, -1).sum(axis=0)]), laws]

    def save(self, path: Path) -> None:
        filters, factors = (each.astype(np.float32) for each in self.bank())
        np.savez(path, filters=filters, factors=factors, laws=self.numbers[2], usual=USUAL)


class Soap:
    """Adam in the eigenvectors of a matrix's gradients (Vyas et al. 2024)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.mean, self.square, self.count = np.zeros(shape), np.zeros(shape), 0
        self.spreads, self.axes = [np.zeros((n, n)) for n in shape], [np.eye(n) for n in shape]

    def direction(self, slope: Array) -> Array:
        self.count += 1
        (left, right), seen = self.axes, 1 - np.array([0.9, 0.99]) ** self.count
        self.mean += 0.1 * (slope - self.mean)
        self.square += 0.01 * ((left.T @ slope @ right) ** 2 - self.square)
        turned = left.T @ self.mean @ right / seen[0] / np.sqrt(self.square / seen[1] + 1e-20)
        for axis, product in enumerate([slope @ slope.T, slope.T @ slope]):
            self.spreads[axis] += 0.01 * (product - self.spreads[axis])
            if self.count % 10 == 0:
                old, new = self.axes[axis], np.linalg.eigh(self.spreads[axis])[1]
                share = (new.T @ old) ** 2
                self.square = self.square @ share.T if axis else share @ self.square
                self.axes[axis] = new
        return left @ turned @ right.T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--side", type=int, default=9)
    parser.add_argument("--filters", type=int, default=48)
    parser.add_argument("--updates", type=int, default=7500)
    arguments = parser.parse_args()
    paths = sorted(arguments.photos.iterdir())
    photos = [np.asarray(Image.open(path).convert("L"), np.float32) / 255 for path in paths]
    rng = np.random.default_rng(0)
    aside = [capture(photos[ASIDE::8], rng) for _ in range(128)]
    photos = [photo for number, photo in enumerate(photos) if number % 8 != ASIDE]
    model, total = Model(arguments.side, arguments.filters), arguments.updates
    optimisers, usual = [Soap(each.shape) for each in model.numbers], None
    for update in range(1, total + 1):
        solver, steps = Unrolled(*model.bank()), int(rng.integers(*STEPS))
        found = [model.slopes(solver, capture(photos, rng), steps) for _ in range(BATCH)]
        # A capture near a fork between two minima has a huge gradient, which says little.
        sizes = np.array([np.linalg.norm(each[0]) for each in found])
        usual = 0.95 * (usual or np.median(sizes)) + 0.05 * np.median(sizes)
        shares = np.minimum(1, 3 * usual / sizes)
        rate = RATE * min(update / 20, 1.003 - update / total)
        for numbers, optimiser, slopes, pace in zip(
            model.numbers, optimisers, zip(*found, strict=True), PACES, strict=True
        ):
            numbers -= pace * rate * optimiser.direction(np.tensordot(shares, slopes, 1))
        model.numbers[0] *= model.basis.any(axis=(2, 3))
        model.numbers[0] /= np.linalg.norm(model.numbers[0], axis=1, keepdims=True)
        if update % 500 == 0 or update == total:
            print(f"update {update}: {model.score(aside):.3f} dB aside", flush=True)
            model.save(arguments.output)


if __name__ == "__main__":
    main()
