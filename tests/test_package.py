import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_scripts_load_neither_napari_nor_qt():
    code = "import sys, napari_hqrestore as h; h.restore([[1, 2], [3, 5]]); print(*sys.modules)"
    loaded = {name.split(".")[0] for name in python("-c", code).split()}
    assert not loaded & {"napari", "qtpy", "magicgui", "PyQt6", "PySide6"}


def test_nothing_needs_the_vendors_extra_to_import():
    code = """
import sys
sys.modules.update(dict.fromkeys(["pylibCZIrw", "nd2", "liffile", "mrc", "rawpy"]))
import napari_hqrestore.cli, napari_hqrestore.io.read as read
print(".czi" in read.READERS)
"""
    assert python("-c", code) == "True\n"


def test_the_core_imports_only_numpy_scipy_and_the_standard_library():
    imported = set()
    for path in (ROOT / "napari_hqrestore/core").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    assert imported - sys.stdlib_module_names == {"numpy", "scipy"}


def test_no_folder_has_more_than_fourteen_modules():
    counts = Counter(path.parent for path in (ROOT / "napari_hqrestore").rglob("*.py"))
    assert [folder for folder, count in counts.items() if count > 14] == []


def test_only_the_solvers_know_of_the_criterion_and_its_arrays():
    users = {
        path.parent.relative_to(ROOT / "napari_hqrestore").parts[:2]
        for path in (ROOT / "napari_hqrestore").rglob("*.py")
        if re.search(r"objective import|\._criterion\b|problem\._", path.read_text("utf-8"))
    }
    assert users == {("core", "solvers"), ("core", "criterion")}


def test_the_citation_names_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert f"\nversion: {project['version']}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_with_no_display_the_sample_goes_to_a_file(tmp_path):
    environment = {k: v for k, v in os.environ.items() if "DISPLAY" not in k}
    if sys.platform != "linux":
        pytest.skip("only Linux runs without a display")
    said = python("-m", "napari_hqrestore._demo", cwd=tmp_path, env=environment)
    assert Path(said.strip().rsplit(": ", 1)[1]).stat().st_size > 100_000


INSTALLED = """
import sys, npe2, napari_hqrestore as h
assert h.__file__.startswith(sys.argv[1]), h.__file__
manifest = npe2.PluginManifest.from_distribution("napari-hqrestore")
assert str(manifest._source_file).startswith(sys.argv[1])
manifest.validate_imports()
print(manifest.contributions.widgets[0].display_name, h.restore([[1, 2], [3, 5]]).image.shape)
"""


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installation_outside_the_checkout_works(route, tmp_path):
    source, target = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "napari_hqrestore", source / "napari_hqrestore")
    for name in ("pyproject.toml", "napari.yaml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        python("-m", "build", "--no-isolation", cwd=source)
        requirement = str(next(source.glob("dist/*.whl")))
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            subprocess.run(["git", *command], cwd=source, check=True, capture_output=True)
        requirement = f"git+{source.as_uri()}"
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    python("-m", "pip", "install", *offline, "--target", str(target), requirement)
    environment = os.environ | {"PYTHONPATH": str(target)}
    assert python("-c", INSTALLED, str(target), cwd=tmp_path, env=environment) == "Restore (2, 2)\n"
