import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from stacks import dots

from napari_hqrestore import Settings, psf, restore
from napari_hqrestore.core.numerics.notes import info, warning
from napari_hqrestore.core.psf.catalog import Blur
from napari_hqrestore.io.request import estimate

IMAGE = np.random.default_rng(0).uniform(50, 200, (60, 64)).astype("f4")
QUICK = {"noise": "gaussian", "delta": 1, "max_iterations": 1}
#: Too large for a recipe to hold inline.
PATH = np.zeros((101, 101))
PATH[50, 47:53] = PATH[46:50, 47] = 0.1
FOUND = [
    ("shake", {}, PATH, 2.5, (info("found", "A shake."), warning("doubt", "it is doubtful."))),
    ("disk", {"radius": 2.0}, psf.disk(2.0), 1.0, (info("found", "A disk."),)),
]


@pytest.fixture
def asked(monkeypatch):
    calls = []

    def estimate_blur(image, model, axes, region):
        calls.append(axes)
        names = ("model", "parameters", "kernel", "strength", "notes")
        return SimpleNamespace(**dict(zip(names, FOUND[len(calls) - 1], strict=True)))

    monkeypatch.setattr(estimate, "estimate_blur", estimate_blur)
    return calls


def test_the_factor_for_a_shake_acts_on_automatic_weights_alone():
    image, found = np.array([IMAGE, IMAGE]), estimate.Found(Blur("disk"), 2.5, ())
    settings = Settings(axes="CYX", weight=(0.7, "auto"), strength=2, **QUICK)
    plain, adapted = (
        restore(image, psf.disk(2), each).settings.weight
        for each in (settings, estimate.adapt(settings, found)[0])
    )
    assert adapted == pytest.approx((1.4, 2.5 * plain[1]))


def test_each_file_gets_its_own_blur_and_records_it(run, asked):
    for name in "ab":
        tifffile.imwrite(f"in/{name}.tif", IMAGE)
    assert run("--blur estimate --strength 2 --prepare-psf --save-recipe r.json")[0] == 0
    assert json.loads(Path("r.json").read_text())["blur"] == {"model": "estimate"}
    code, said = run("in -o out --recipe r.json --weight auto")
    assert (code, asked) == (0, ["YX", "YX"])
    assert "strength is 5 and prepare_psf is auto" in said
    for name, (model, _, kernel, strength, notes) in zip("ab", FOUND, strict=True):
        image, record = tifffile.imread(f"out/{name}.tif"), record_of(f"out/{name}.tif")
        expected = restore(IMAGE, kernel, strength=2 * strength, **QUICK).image
        np.testing.assert_array_equal(image, expected)
        message = " ".join(notes)
        assert message in said
        assert message in record["estimate"]
        blur = record["recipe"]["blur"]
        if model == "shake":
            np.testing.assert_array_equal(blur["kernel"], kernel)
        else:
            assert blur == {"model": "disk", "radius": 2}


def test_a_stack_is_refused_unless_it_is_a_series(run, asked):
    np.save("a.npy", np.stack([IMAGE] * 2))
    code, said = run("a.npy -o b.npy --blur estimate")
    assert (code, asked, Path("b.npy").exists()) == (1, [], False)
    assert "3-D stack" in said
    assert run("a.npy -o b.npy --blur estimate --axes TYX")[0] == 0
    assert asked == ["TYX"]
    assert run("a.npy -o c.npy --blur estimate --sigma 2")[0] == 2


def record_of(path):
    with tifffile.TiffFile(path) as file:
        return json.loads(file.imagej_metadata["Info"])


def test_a_files_optics_are_fitted_and_the_record_replays_without_a_fit(run):
    image, _ = dots(psf.microscope("confocal", na=1.3, wavelength=520, voxel=(0.05, 0.05)))
    sizes = {"PhysicalSizeY": 0.05, "PhysicalSizeX": 0.05}
    light = {"EmissionWavelength": 520, "AcquisitionMode": "LaserScanningConfocalMicroscopy"}
    tifffile.imwrite("a.ome.tif", image, metadata={"axes": "YX", "Channel": light, **sizes})
    assert run("--blur estimate --na 0.9 --save-recipe r.json")[0] == 0
    code, said = run("a.ome.tif -o b.tif --recipe r.json")
    assert (code, "effective NA" in said, "Warning: neither" in said) == (0, True, False)
    recipe = record_of("b.tif")["recipe"]
    assert recipe["blur"]["model"] == "confocal"
    assert recipe["blur"]["na"] == pytest.approx(1.3, abs=0.15)
    Path("fitted.json").write_text(json.dumps(recipe))
    assert "effective NA" not in run("a.ome.tif -o c.tif --recipe fitted.json")[1]
    np.testing.assert_array_equal(tifffile.imread("b.tif"), tifffile.imread("c.tif"))


def test_flags_give_the_optics_that_a_file_lacks(run):
    np.save("a.npy", IMAGE)
    words = "a.npy -o b.tif --overwrite --blur estimate --na 1.2 --wavelength 500"
    assert "Set voxel" in run(words)[1]
    words += " --voxel 0.1 0.1"
    assert "name the microscope" in run(words)[1]
    assert record_of("b.tif")["recipe"]["blur"]["model"] == "confocal"
    assert "Set microscope" in run(f"{words} --pinhole 2")[1]
    assert run(f"{words} --microscope airyscan")[0] == 0
    assert record_of("b.tif")["recipe"]["blur"]["pinhole"] == 0.2


def test_a_micrograph_whose_na_is_unknown_is_denoised_and_that_is_asked_for(run):
    image, _ = dots(psf.motion(9))
    light = {"axes": "YX", "Channel": {"EmissionWavelength": 520}}
    tifffile.imwrite("a.ome.tif", image, metadata=light)
    assert (
        "the kind of microscope, NA and voxel size" in run("a.ome.tif -o b.tif --blur estimate")[1]
    )
    assert record_of("b.tif")["recipe"]["blur"]["model"] == "none"


@pytest.mark.filterwarnings("ignore:Voxels of")
@pytest.mark.parametrize("mode", ["widefield", "confocal"])
def test_a_stack_shows_the_kind_of_its_microscope(run, mode):
    kernel = psf.microscope(mode, na=1.2, wavelength=520, voxel=(0.25, 0.1, 0.1))
    np.save("a.npy", dots(kernel, (12, 32, 32))[0])
    said = run("a.npy -o b.tif --blur estimate --na 1.2 --wavelength 520 --voxel 0.25 0.1 0.1")[1]
    assert (record_of("b.tif")["recipe"]["blur"]["model"], "neither" in said) == (mode, False)


@pytest.mark.parametrize(
    ("tags", "is_deconvolved"),
    [
        ({"software": "deconwolf 0.4.7"}, True),
        ({"description": "Deconvolved with 40 iterations"}, True),
        ({"description": "Raw, not deconvolved"}, False),
        ({"description": "To be deconvolved on Monday"}, False),
        ({"description": "Deconvolved = false"}, False),
    ],
)
def test_a_header_can_say_that_the_file_was_deconvolved(run, tags, is_deconvolved):
    tifffile.imwrite("a.tif", IMAGE[:30], metadata=None, **tags)
    said = run("a.tif -o b.tif --blur estimate --na 1.2 --wavelength 500 --voxel 0.1 0.1")[1]
    assert ("deconvolved already" in said) is is_deconvolved
    assert (record_of("b.tif")["recipe"]["blur"]["model"] == "none") is is_deconvolved


def test_our_own_result_is_deconvolved_again_only_if_a_blur_is_chosen(run):
    np.save("a.npy", IMAGE)
    run("a.npy -o sharpened.ome.tif --blur disk --radius 2")
    run("a.npy -o denoised.ome.tif --blur none")
    assert "already" in run("sharpened.ome.tif -o b.tif --blur estimate")[1]
    assert "already" not in run("denoised.ome.tif -o c.tif --blur estimate")[1]
    run("sharpened.ome.tif -o d.tif --blur disk --radius 2")
    assert [record_of(f"{n}.tif")["recipe"]["blur"]["model"] for n in "bd"] == ["none", "disk"]
