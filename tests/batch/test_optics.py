"""The command takes each channel's optics from the file, and names what it had to assume."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from napari_hqrestore.core.psf.catalog import Blur
from napari_hqrestore.core.settings.declaration import DEFAULTS
from napari_hqrestore.io.metadata import Axis, Metadata
from napari_hqrestore.io.optics import TRANSMITTED, Optics, is_transmitted
from napari_hqrestore.io.read import open_image
from napari_hqrestore.io.request.complete import complete
from napari_hqrestore.io.write import Target

GREEN = Optics("confocal", 1.2, 1.33, 520, 488, 1)
PLANE = (20000 * ndimage.gaussian_filter(np.random.default_rng(0).random((24, 24)), 1)).astype("u2")


def described(*optics, axes="CYX", **fields):
    sides = (Axis(role) if role == "C" else Axis(role, 0.1, "micrometer") for role in axes)
    return Metadata(tuple(sides), optics=optics, **fields)


def save(*optics, **fields):
    pixels, path = np.array([PLANE] * len(optics)), Path("a.ome.tif")
    target = Target.choose(path, "auto", "uint16", pixels.shape, "CYX", pixels.dtype)
    target.write(path, pixels, described(*optics, **fields), "{}")


def record(name="b.ome.tif"):
    return json.loads(open_image(Path(name)).metadata.ome.description)


def notes(model, optics, stated=None, **parameters):
    known = described(optics, axes="ZYX", z_direction=stated)
    given = complete((4, 8, 8), known, Blur(model, parameters), DEFAULTS)
    return {(n.level, n.code) for n in given.notes if n.code != "undersampled"}, given.blur


def test_each_channel_has_its_own_values_and_the_record_replays(run):
    save(
        GREEN,
        Optics(TRANSMITTED, 1.2, 1.33),
        replace(GREEN, wavelength=610, pinhole=3),
        channels=tuple("abc"),
    )
    code, said = run("a.ome.tif -o b.ome.tif --blur confocal")
    assert code == 0
    assert "Channel 2 (b): It is transmitted light" in said
    blur = record()["recipe"]["blur"]
    assert (blur["wavelength"], blur["pinhole"], blur["na"]) == (
        [520, None, 610],
        [1, None, 3],
        1.2,
    )
    result = tifffile.imread("b.ome.tif")
    assert [np.array_equal(each, PLANE) for each in result] == [False, True, False]
    Path("r.json").write_text(json.dumps(record()["recipe"]))
    assert run("a.ome.tif -o c.ome.tif --recipe r.json")[0] == 0
    np.testing.assert_array_equal(tifffile.imread("c.ome.tif"), result)


@pytest.mark.parametrize(
    ("flags", "is_restored"),
    [
        ("--blur gaussian --sigma 1", False),
        ("--blur confocal --wavelength 520", False),
        ("--blur confocal --wavelength 520,550", True),
        ("--blur gaussian --sigma 1 --pass-through false", True),
    ],
)
def test_transmitted_light_is_restored_only_if_asked_for(run, flags, is_restored):
    save(GREEN, replace(GREEN, wavelength=None), channels=("GFP", "T-PMT"))
    assert run(f"a.ome.tif -o b.ome.tif {flags}")[0] == 0
    assert np.array_equal(tifffile.imread("b.ome.tif")[1], PLANE) != is_restored


def test_a_channel_with_no_wavelength_is_named(run):
    save(GREEN, replace(GREEN, wavelength=None), channels=("GFP", "other"))
    assert "Warning: in channel 2 (other)" in run("a.ome.tif -o b.ome.tif --blur confocal")[1]
    code, said = run("a.ome.tif -o c.ome.tif --blur confocal --pass-through false")
    assert (code, "In channel 2 (other)" in said) == (1, True)


def test_an_older_record_still_restores_every_channel_with_its_own_defaults(run):
    save(replace(GREEN, pinhole=3), Optics(TRANSMITTED, 1.2, 1.33))
    old = json.loads((Path(__file__).parents[1] / "io/record-2.json").read_text())
    old = old.get("recipe", old)
    old["blur"] = {"model": "confocal", "na": 1.2, "wavelength": 520, "voxel": [0.1, 0.1]}
    old["settings"] = {k: v[0] if isinstance(v, list) else v for k, v in old["settings"].items()}
    old["settings"] |= {"axes": "CYX", "spacing": None, "nonnegative": False, "algorithm": "newton"}
    Path("r.json").write_text(json.dumps(old))
    assert run("a.ome.tif -o b.ome.tif --recipe r.json")[0] == 0
    first, second = tifffile.imread("b.ome.tif")
    np.testing.assert_array_equal(first, second)
    blur = record()["recipe"]["blur"]
    assert (blur["pinhole"], blur["immersion_index"], blur["excitation"]) == (1, 1.515, 520)


@pytest.mark.parametrize(
    ("model", "changes", "expected"),
    [
        ("confocal", {}, set()),
        ("widefield", {}, {("warning", "other-microscope")}),
        ("confocal", {"immersion_index": None}, {("info", "assumed")}),
        ("confocal", {"immersion_index": None, "na": 0.7}, {("warning", "assumed")}),
        ("confocal", {"pinhole": None, "physical_pinhole": 30}, {("warning", "assumed")}),
        ("confocal", {"kind": "STED"}, {("warning", "no-model")}),
        ("confocal", {"kind": "Airyscan"}, {("warning", "no-model"), ("info", "assumed")}),
        ("spinning-disk", {"kind": "spinning-disk", "pinhole_spacing": 10}, set()),
        ("two-photon", {"kind": "two-photon"}, {("warning", "not-a-laser")}),
    ],
)
def test_defaults_and_contradictions_are_named(model, changes, expected):
    assert notes(model, replace(GREEN, **changes))[0] == expected


def test_an_airyscan_has_a_closed_pinhole():
    airyscan = replace(GREEN, kind="Airyscan", pinhole=5)
    assert notes("confocal", airyscan)[1].parameters["pinhole"] == 0.2


@pytest.mark.parametrize(
    ("stated", "asked", "used", "warns"),
    [
        ("towards", None, "towards", False),
        (None, "towards", "towards", False),
        ("away", "towards", "towards", True),
        (None, None, "away", True),
    ],
)
def test_the_direction_of_z(stated, asked, used, warns):
    found, blur = notes("confocal", GREEN, stated, z_direction=asked, depth=5, sample_index=1.45)
    assert (blur.parameters["z_direction"], bool(found)) == (used, warns)


def test_names_of_transmitted_light():
    assert all(map(is_transmitted, ["T PMT", "T-PMT-T2", "PMT Trans", "DIC", "Brightfield", "TD"]))
    assert not any(
        map(is_transmitted, ["tdTomato", "BFP", "Transferrin", "5-FAM/pH 9.0", "DiC16x"])
    )


def test_a_typed_voxel_becomes_the_calibration(run):
    tifffile.imwrite("a.tif", np.array([PLANE] * 5))
    flags = "--blur confocal --na 1.2 --wavelength 520 --voxel 0.3 0.1 0.1"
    assert run(f"a.tif -o b.tif {flags}")[0] == 0
    assert open_image(Path("b.tif")).metadata.voxel() == pytest.approx((0.3, 0.1, 0.1))


def test_clipped_light_is_warned_of_or_scaled_to_fit(run):
    tifffile.imwrite("a.tif", 8.0 * PLANE)
    run("a.tif -o exact.tif")
    exact = tifffile.imread("exact.tif")
    lost = 1 - exact.clip(max=65535).sum() / exact.sum()
    assert f"cut {lost:.0%} of the light" in run("a.tif -o c.tif --output-type uint16")[1]
    assert "Warning" not in run("a.tif -o b.ome.tif --output-type uint16 --output-scale fit")[1]
    scaled = tifffile.imread("b.ome.tif")
    assert scaled.max() == 65535
    np.testing.assert_allclose(scaled / record()["output_scale"], exact, atol=1)
    assert run("a.tif -o d.tif --output-scale 2")[0] == 1


def test_wildcards_are_expanded(run):
    for name in ("in/[1]a.tif", "in/[1]b.tif", "in/c.tif"):
        tifffile.imwrite(name, PLANE)
    assert run("in/[1]?.t* -o out")[0] == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["[1]a.tif", "[1]b.tif"]
    assert run("in/*.png -o out")[0] != 0


def test_a_raw_photo_keeps_its_exif(run):
    mosaic = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (1, 0, 2, 1))]
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (33432, "s", 0, "Public domain"), *mosaic]
    tifffile.imwrite("a.dng", np.tile(PLANE, (2, 2)), photometric="cfa", extratags=tags)
    assert run("a.dng -o b.png")[0] == 0
    assert b"Public domain" in open_image(Path("b.png")).metadata.exif
