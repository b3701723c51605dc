"""Random numbers for each picture of a batch, drawn on the default device.

Nothing in the simulation reads a value back or branches on one, so a CUDA graph can replay it.
"""

import math
from functools import cache
from typing import Any

import torch
from torch import Tensor


def uniform(count: int, low: float, high: float) -> Tensor:
    return torch.empty(count, 1, 1, 1).uniform_(low, high)


def log_uniform(count: int, low: float, high: float) -> Tensor:
    return uniform(count, math.log(low), math.log(high)).exp()


def normal(count: int, deviation: float = 1.0) -> Tensor:
    return torch.empty(count, 1, 1, 1).normal_(0, deviation)


def happens(count: int, share: float | Tensor) -> Tensor:
    return uniform(count, 0, 1) < share


@cache
def constant(values: tuple[Any, ...]) -> Tensor:
    """These values on the device. They are kept, since a graph cannot hold their upload."""
    return torch.tensor(values, dtype=torch.float32)
