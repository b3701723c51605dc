"""The derivatives that the learned penalty is trained with."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from skimage import data


@pytest.mark.parametrize("part", range(3))
def test_they_match_finite_differences(part, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "training")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # so that the script's own value is undone
    train = import_module("train")
    case = train.capture([data.camera().astype("f4") / 255], np.random.default_rng(1))
    model = train.Model(5, 12)
    slope = model.slopes(train.Unrolled(*model.bank()), case, train.STEPS[1])[part]
    size, start, scores = np.linalg.norm(slope), model.numbers[part], []
    for step in (-0.003, 0.003):
        model.numbers[part] = start + step * slope / size
        scores.append(model.score([case]))
    assert (scores[0] - scores[1]) / 0.006 == pytest.approx(size, rel=0.02)
