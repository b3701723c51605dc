"""Trains the splitting's network: python training/splitting/train.py PHOTOS OUTPUT.npz

The schedule follows the clock, so a faster machine makes more updates. It needs PyTorch.
"""

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path

import network
import numpy as np
import torch
from optimiser import Optimiser
from scenes import sheets
from shots import batch
from stages import estimates, untrained_pulls
from torch import Tensor

#: The length of the schedule in seconds, and the shots in a batch, as the weights were trained.
SECONDS, BATCH = 1500, 32
#: The iterations of PCG in a data step. They are too few on purpose.
ITERATIONS = 4
#: The last stage is the result. The others count a little, since each is shown on the way.
STAGE_WEIGHTS = (0.03, 0.03, 0.06, 1.0)
#: A shot's loss is this power of its squared error. Under the mean square only the noisiest shots
#: would count, and under its logarithm mostly the clean ones.
LOSS_POWER = 0.25
#: An error below this, under a grey level, is not worth mending.
LEAST_ERROR = 0.7 / 255
#: An error above white shows in no picture, so it counts by this share.
ABOVE_WHITE = 0.1
#: The updates over which the rate rises at each start, while the optimiser's memory fills.
WARM_UP = 200
#: The rate falls to zero over this last share of the schedule.
COOLING = 0.8
#: The seconds between checkpoints.
SAVE_EVERY = 30


def _loss(weights: network.Weights, bank: Tensor, count: int, precision: torch.dtype) -> Tensor:
    def shown(x: Tensor) -> Tensor:
        return torch.nn.functional.leaky_relu(1 - x, ABOVE_WHITE)

    shots, scene, inside = batch(bank, count)
    truth, shares = shown(scene), inside / (3 * inside.sum((2, 3), keepdim=True))
    total = torch.zeros(())
    for share, x in zip(
        STAGE_WEIGHTS, estimates(weights, shots, ITERATIONS, precision), strict=True
    ):
        errors = (shares * (shown(x) - truth).square()).sum((1, 2, 3))
        total = total + share * ((errors + LEAST_ERROR**2) ** LOSS_POWER).mean()
    return total


def _replayed(update: Callable[[], None]) -> Callable[[], None]:
    """The update as a CUDA graph. Python could not launch its thousands of steps fast enough."""
    stream, graph = torch.cuda.Stream(), torch.cuda.CUDAGraph()
    stream.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(stream):
        for _ in range(3):  # These choose the algorithms and fill the caches.
            update()
    torch.cuda.synchronize()
    with torch.cuda.graph(graph, stream=stream):
        update()
    return graph.replay


def train(photos: Path, output: Path, seconds: float, pause: float, count: int) -> None:
    has_gpu, checkpoint = torch.cuda.is_available(), output.with_suffix(".pt")
    torch.set_default_device(device := "cuda" if has_gpu else "cpu")
    torch.backends.cudnn.benchmark = True
    # Most processors are slower in bfloat16.
    precision = torch.bfloat16 if has_gpu else torch.float32
    torch.manual_seed(0)
    learned, done, updates = network.untrained() | {"pulls": untrained_pulls()}, 0.0, 0
    if checkpoint.exists():
        learned, done, updates = torch.load(checkpoint, map_location=device)
    torch.manual_seed(updates + 1)
    bank = sheets(photos, np.random.default_rng(updates))
    optimiser = Optimiser({k: v.requires_grad_() for k, v in learned.items()}, precision)
    pace, recent = torch.zeros(()), torch.zeros(())

    def update() -> None:
        loss = _loss(network.folded(learned), bank, count, precision)
        optimiser.update(loss, pace)
        recent.copy_(loss.detach())

    step = _replayed(update) if has_gpu else update
    first, losses, last = updates, [], time.monotonic()
    saved, end = last, last + pause
    while done < 1 and last < end:
        updates += 1
        pace.fill_(min((updates - first) / WARM_UP, 1, (1 - done) / COOLING))
        step()
        losses.append(recent.item())
        now = time.monotonic()
        done, last = done + (now - last) / seconds, now
        if now > min(saved + SAVE_EVERY, end) or done >= 1:
            print(f"{done:.1%}, {updates} updates, loss {np.mean(losses):.5f}", flush=True)
            torch.save((learned, done, updates), checkpoint)
            network.save(network.folded(learned), output)
            saved, losses = now, []


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("output", type=Path, help="a run resumes from OUTPUT.pt, if that exists")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="of the whole schedule")
    parser.add_argument("--pause", type=float, default=math.inf, help="after this many seconds")
    parser.add_argument("--batch", type=int, default=BATCH, help="the shots in an update")
    given = parser.parse_args()
    train(given.photos, given.output, given.seconds, given.pause, given.batch)
