import struct

import numpy as np
import pytest

from napari_hqrestore.io.read import open_image
from napari_hqrestore.io.tiff import pixels


def write(path, count, first_frame=1, **settings):
    """A ScanImage BigTIFF, in which each page holds its own number."""
    settings = {"hChannels_channelSave": 1} | settings
    texts = [
        "".join(f"SI.{key.replace('_', '.')} = {value}\n" for key, value in settings.items()),
        f"frameNumbers = {first_frame}\nframeNumberAcquisition = {first_frame}\n",
    ]
    software, description = (text.encode().ljust(1000, b"\0") for text in texts)
    content = bytearray(b"II+\0\x08\0\0\0" + bytes(8) + struct.pack("<4I", 117637889, 3, 1000, 0))
    content, link = content + software + description, 8
    for number in range(count):
        values = {256: 6, 257: 5, 258: 16, 259: 1, 262: 1, 273: len(content), 278: 5, 279: 60}
        tags = [(code, 4, 1, value) for code, value in (values | {339: 2}).items()]
        tags = sorted([*tags, (305, 2, 1000, 32), (270, 2, 1000, 1032)])
        content += np.full(30, number, "<i2").tobytes()
        struct.pack_into("<Q", content, link, len(content))
        content += struct.pack("<Q", len(tags)) + b"".join(struct.pack("<HHQQ", *t) for t in tags)
        link = len(content)
        content += bytes(8)
    path.write_bytes(content)
    return open_image(path)


FAST = {"hStackManager_actualNumSlices": 2, "hStackManager_numSlices": 9, "hFastZ_enable": "true"}
FLYBACK = FAST | {"hFastZ_numDiscardFlybackFrames": 1}
SLOW = {"hStackManager_numSlices": 3, "hStackManager_framesPerSlice": 2}


@pytest.mark.parametrize("limit", [0, 2**28])
@pytest.mark.parametrize(
    ("count", "settings", "axes", "pages"),
    [
        (3, {"hStackManager_framesPerSlice": 1000}, "T", [0, 1, 2]),
        (3, {"hStackManager_framesPerSlice": "Inf"}, "T", [0, 1, 2]),
        (3, FLYBACK | {"hStackManager_enable": "false"}, "T", [0, 1, 2]),
        (4, FAST, "TZ", [[0, 1], [2, 3]]),
        (7, FLYBACK, "TZ", [[0, 1], [3, 4]]),
        (7, FLYBACK | {"first_frame": 3}, "TZ", [[1, 2], [4, 5]]),
        (6, FLYBACK | {"hChannels_channelSave": "[1;3]"}, "ZC", [[0, 1], [2, 3]]),
        (6, SLOW, "ZT", [[0, 1], [2, 3], [4, 5]]),
        (5, SLOW, "ZT", [[0, 1], [2, 3]]),
        (3, SLOW | {"hScan2D_logAverageFactor": 2}, "Z", [0, 1, 2]),
        (12, SLOW, "TZ", [[0, 2, 4], [1, 3, 5], [6, 8, 10], [7, 9, 11]]),
    ],
)
def test_pages_find_their_time_depth_and_channel(
    tmp_path, monkeypatch, count, settings, axes, pages, limit
):
    monkeypatch.setattr(pixels, "IN_MEMORY_BYTES", limit)
    source = write(tmp_path / "a.tif", count, **settings)
    assert (source.metadata.axes, source.load()[..., 0, 0].tolist()) == (f"{axes}YX", pages)
    assert bool(source.notes) == (np.size(pages) < count)


@pytest.mark.parametrize(("heights", "step"), [("[0 2.5 5]", 2.5), ("[0 1 5]", None), (0, None)])
def test_the_z_step_comes_from_evenly_spaced_heights(tmp_path, heights, step):
    source = write(tmp_path / "a.tif", 3, hStackManager_numSlices=3, hStackManager_zs=heights)
    assert source.metadata.dimensions[0].microns == step


def test_an_average_over_several_depths_is_refused(tmp_path):
    with pytest.raises(ValueError, match="different depths"):
        write(tmp_path / "a.tif", 6, **FLYBACK, hScan2D_logAverageFactor=2)
