import gc
import json
from pathlib import Path

import dask.array as da
import numpy as np
import tifffile
from reference import capture, scene

from napari_hqrestore import psf, restore, restore_layer, restore_tiled
from napari_hqrestore.cli import main
from napari_hqrestore.core.acquisition.acquire import acquire
from napari_hqrestore.core.jobs.plan import make_plan
from napari_hqrestore.gui.forms.blur import choice as blur
from napari_hqrestore.gui.forms.buttons import recipes
from napari_hqrestore.gui.running.tile_store import tile_store
from napari_hqrestore.io.metadata import Axis, Metadata
from napari_hqrestore.io.optics import Optics
from napari_hqrestore.io.write import Target
from napari_hqrestore.tiling import memory, tiles

KERNEL = psf.disk(2)
IMAGE = capture(scene((150, 150)), KERNEL)[0].astype("f4")


def test_a_table_becomes_a_recipe_and_then_a_batch(viewer, dock, press, tmp_path, monkeypatch):
    np.savetxt(tmp_path / "k.csv", KERNEL, delimiter=";")
    monkeypatch.setattr(blur, "ask_path", lambda *_: tmp_path / "k.csv")
    monkeypatch.setattr(recipes, "ask_path", lambda *_: tmp_path / "r.json")
    widget = dock("Restore")
    widget.blur.open_button.native.click()
    widget.settings.write({"strength": 2})
    widget.recipes[1].native.click()
    viewer.layers.clear()

    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in" / "a &lt; b.tif", IMAGE)
    (tmp_path / "in" / "bad.png").touch()
    batch = dock("Batch")
    assert "Choose a folder" in press(batch)
    batch.recipes[0].native.click()
    batch.input.value, batch.output.value = tmp_path / "in", tmp_path / "out"
    assert press(batch) == "1 restored, 1 failed."
    assert batch.log.value.startswith("a &lt; b.tif: restored")
    expected = restore(IMAGE, KERNEL, strength=2).image
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out" / "a &lt; b.tif"), expected)


def test_a_batch_takes_each_files_optics_and_an_old_recipes_frame(
    dock, press, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name, na, emitted, laser in (("a", 0.8, 450, 780), ("b", 1.1, 600, 1040)):
        optics = (Optics(None, na, 1.33, emitted, laser),)
        known = Metadata(tuple(Axis(role, 0.1, "micrometer") for role in "YX"), optics=optics)
        path, pixels = Path(f"in/{name}.ome.tif"), IMAGE[:40, :40]
        target = Target.choose(path, "auto", "auto", pixels.shape, "YX", pixels.dtype)
        target.write(path, pixels, known, "{}")
    batch = dock("Batch")
    batch.settings.write({"weight": 1, "delta": 5, "max_iterations": 3, "noise": "gaussian"})
    quick = "--weight 1 --delta 5 --max-iterations 3 --noise gaussian"
    for model, light in (("widefield", 600), ("two-photon", 1040)):
        batch.input.value, batch.output.value, batch.blur.model.value = "in", model, model
        assert press(batch) == "2 restored."
        assert main(f"in -o command --overwrite --blur {model} {quick}".split()) == 0
        for name in ("a.ome.tif", "b.ome.tif"):
            own, command = (tifffile.imread(Path(folder, name)) for folder in (model, "command"))
            np.testing.assert_array_equal(own, command)
        record = tifffile.xml2dict(tifffile.tiffcomment(f"{model}/b.ome.tif"))["OME"]["Image"]
        used = json.loads(record["Description"])["recipe"]["blur"]
        assert (used["na"], used["wavelength"], used["immersion_index"]) == (1.1, light, 1.33)

    Path("r.json").write_text('{"format": "hqrestore-recipe", "version": 1}')
    monkeypatch.setattr(recipes, "ask_path", lambda *_: Path("r.json"))
    for button in batch.recipes:
        button.native.click()
    saved = json.loads(Path("r.json").read_text())
    assert (saved["version"], saved["upright"]) == (4, True)


def test_a_large_lazy_layer_is_tiled_by_itself(viewer, monkeypatch):
    monkeypatch.setattr(tiles, "SMALL", 1000)
    monkeypatch.setattr(tiles, "SIDES", {2: 110})
    run = restore_layer(viewer, viewer.add_image(da.from_array(IMAGE, 50)), KERNEL)
    np.testing.assert_array_equal(run.wait().data, restore_tiled(IMAGE, KERNEL, tile=110).image)
    assert run.result.message == "All 4 tiles converged."
    assert run.memory.endswith("MB")


def test_a_result_too_large_for_memory_lies_on_disk_while_it_is_used(viewer, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 200_000)
    run = restore_layer(viewer, viewer.add_image(IMAGE), KERNEL, tile=100)
    np.testing.assert_array_equal(run.wait().data, restore_tiled(IMAGE, KERNEL, tile=100).image)
    output, _ = tile_store(make_plan(acquire(IMAGE, KERNEL, run.result.settings)), 100, [])
    folder = Path(output.store.root)
    assert folder.exists()
    del output
    gc.collect()
    assert not folder.exists()
