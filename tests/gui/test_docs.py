import re
from pathlib import Path

import numpy as np
import pytest
import zarr
from PIL import Image
from reference import capture, scene

from napari_hqrestore import psf
from napari_hqrestore.cli import main
from napari_hqrestore.core.settings.declaration import SPECS
from napari_hqrestore.io.recipes.recipe import load_recipe

ROOT = Path(__file__).parents[2]
PAGES = {path: path.read_text("utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.S)


@pytest.mark.parametrize(
    "page", sorted(p for p in PAGES if "```python" in PAGES[p]), ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = capture(scene((110, 110)), psf.gaussian(2.0))[0].astype("u1")
    Path("monday").mkdir()
    for name in ("photo.jpg", "monday/a.tif"):
        Image.fromarray(image).save(name)
    zarr.create_array("large.zarr", data=image)
    np.savetxt("kernel.csv", psf.disk(2), delimiter=",")
    names = {"viewer": request.getfixturevalue("viewer")} if "viewer." in PAGES[page] else {}
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "python":
            exec(code, names)
        if language == "json":
            Path("shown.json").write_text(code)
            load_recipe(Path("shown.json"))
        for line in re.findall("^hqrestore (.*)", code, re.M):
            assert main(line.split()) == 0
    assert np.isfinite(names["result"].image[...]).all()


def test_every_setting_and_choice_is_explained():
    page = PAGES[ROOT / "docs/settings.md"]
    words = {choice for spec in SPECS.values() for choice in spec.choices if type(choice) is str}
    assert [w for w in (*(f"`{name}`" for name in SPECS), *words) if w not in page] == []


def test_links_lead_somewhere():
    links = [
        p.parent / to for p, text in PAGES.items() for to in re.findall(r"]\(([\w./-]+)\)", text)
    ]
    assert len(links) > len(PAGES)
    assert [link for link in links if not link.exists()] == []
