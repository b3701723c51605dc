import doctest
import inspect
import pydoc
import re
from pathlib import Path

import numpy as np
import pytest
import zarr
from PIL import Image
from reference import capture, scene

import napari_hqrestore
from napari_hqrestore import Settings, psf
from napari_hqrestore.cli import _parser, main
from napari_hqrestore.core.psf.catalog import PARAMETERS
from napari_hqrestore.core.settings.declaration import SPECS
from napari_hqrestore.io.recipes.recipe import load_recipe

ROOT = Path(__file__).parents[2]
PAGES = {path: path.read_text("utf-8") for path in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"))}
PUBLIC = {
    **{name: getattr(napari_hqrestore, name) for name in napari_hqrestore.__all__},
    **{f"psf.{name}": getattr(psf, name) for name in psf.__all__},
}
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


def anchors(text):
    """As GitHub makes them from the headings."""
    headings = re.findall("^#+ (.*)", BLOCK.sub("", text), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(pages):
    """The file and the anchor of each link within the project."""
    for page, text in pages.items():
        for name, anchor in re.findall(r"]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
            yield (page.parent / name).resolve() if name else page, anchor


def broken(pages):
    return [
        (path.name, anchor)
        for path, anchor in links(pages)
        if not path.exists() or (anchor and anchor not in anchors(pages[path]))
    ]


def test_links_lead_somewhere():
    assert len(list(links(PAGES))) > len(PAGES)
    assert broken(PAGES) == []


def test_a_broken_link_is_found():
    text = "## `Save…` it\n[a](#save-it) [b](README.md#save) [c](#it) [d](none.md)"
    assert broken({ROOT / "README.md": text}) == [
        ("README.md", "save"),
        ("README.md", "it"),
        ("none.md", ""),
    ]


def test_every_page_and_picture_is_linked_to():
    linked = {path for path, _ in links(PAGES)}
    assert {*PAGES, *ROOT.glob("docs/images/*")} - linked <= {ROOT / "README.md"}


def test_every_cited_paper_is_listed():
    files = (
        path for name in ("napari_hqrestore", "benchmarks") for path in (ROOT / name).rglob("*.py")
    )
    text = " ".join([*PAGES.values(), *(path.read_text("utf-8") for path in files)])
    citation = r"([A-Z][\w-]*[a-z])(?: and others| et al\.)?\s\(?((?:19|20)\d\d)[);,]"
    listed = PAGES[ROOT / "docs/references.md"].splitlines()
    cited = set(re.findall(citation, text))
    assert ("Idier", "2007") in cited
    assert [c for c in cited if not any(c[0] in row and c[1] in row for row in listed)] == []


def test_the_api_page_lists_every_public_name():
    page = PAGES[ROOT / "docs/api.md"]
    assert [name for name in PUBLIC if f"`{name}" not in page] == []
    for name, function in PUBLIC.items():
        if inspect.isfunction(function):
            shown = re.search(rf"`{name}\((.*?)\)`", page)[1]
            assert re.findall(r"(?:^|, )\**(\w+)", shown) == [
                *inspect.signature(function).parameters
            ]
    actions = [a for a in _parser()._actions if a.option_strings and a.dest not in SPECS]
    flags = [action.option_strings[-1] for action in actions if action.dest not in PARAMETERS]
    assert [word for word in (*flags, *PARAMETERS) if f"`{word}`" not in page] == []


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"psf", "Result"}))
def test_a_docstring_is_whole_and_its_examples_run(name, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC[name])
    parts = re.split(r"^(\w+)\n-+\n", text, flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    assert "Returns" in sections or inspect.isclass(PUBLIC[name])
    described = re.findall(r"^(\S[^:\n]*).*\n    \S", sections["Parameters"], re.M)
    arguments = set(inspect.signature(PUBLIC[name]).parameters)
    assert {*re.findall(r"\w+", " ".join(described))} == (
        {*SPECS} if name == "Settings" else arguments
    )
    names = {"viewer": request.getfixturevalue("viewer")} if "viewer" in arguments else {}
    examples = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert (failed, attempted > 0) == (0, True)


def test_help_explains_every_setting():
    text = " ".join(pydoc.render_doc(Settings).replace("|", " ").split())
    assert [name for name, spec in SPECS.items() if spec.help not in text] == []
