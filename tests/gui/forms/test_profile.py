import math
import re

import numpy as np
import pytest

from napari_hqrestore import psf
from napari_hqrestore.gui.forms.blur.kernel_view import SIDE, thumbnail
from napari_hqrestore.gui.layers.comparing.profile import peak_width

SIGMA = 3
RIDGE = 10 + np.tile(1000 * np.exp(-0.5 * ((np.arange(61) - 30) / SIGMA) ** 2), (40, 1))


@pytest.mark.parametrize("slant", [0, 20])
def test_a_profile_gives_the_widths_in_nm(viewer, gaussian_panel, press, slant):
    viewer.add_image(np.random.default_rng(0).normal(RIDGE), scale=(50, 50), units=("nm", "nm"))
    panel = gaussian_panel()
    assert "Press Run" in press(panel, panel.profile.button)
    press(panel)
    panel.profile.button.native.click()
    assert "Draw a line" in panel.profile.widths.value
    viewer.layers[-1].add_lines([[[10, 10], [10 + slant, 50]]])
    widths = [float(n) for n in re.findall(r"(\d+) nm", panel.profile.widths.value)]
    # Variances add under a Gaussian blur.
    sigmas = np.array([SIGMA, math.sqrt(SIGMA**2 - 2**2)]) * math.hypot(1, slant / 40)
    np.testing.assert_allclose(widths, 50 * math.sqrt(8 * math.log(2)) * sigmas, rtol=0.05)
    viewer.layers.pop()
    assert panel.profile.native.isHidden()


def test_an_edge_with_a_ripple_has_no_width():
    assert peak_width(np.array([0, 0, 1, 5, 11, 10, 10, 10.0])) is None


def test_a_small_kernel_in_a_large_frame_fills_its_thumbnail(qapp):
    image = thumbnail(np.pad(psf.gaussian(1.5), 100)).toImage()
    lit = [image.pixelColor(x, SIDE // 2).value() > 25 for x in range(SIDE)]
    assert 0.5 < np.mean(lit) < 0.9
