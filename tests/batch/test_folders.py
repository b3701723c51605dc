import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image


def plane(level):
    return np.random.default_rng(level).normal(level, 3, (24, 24)).astype("u1")


def levels(folder):
    """The level of each plane of each TIFF, by the file's name."""
    found = {}
    for path in Path(folder).rglob("*.tif"):
        means = tifffile.imread(path).reshape(-1, 24 * 24).mean(axis=1)
        found[path.relative_to(folder).as_posix()] = [round(mean / 10) * 10 for mean in means]
    return found


def write_wells(*planes):
    with tifffile.TiffWriter("in/w.ome.tif") as file:
        for name, pixels in zip(("A/1", "B/1", "B/2"), planes, strict=True):
            file.write(pixels, metadata={"axes": "YX", "Name": name})


WELLS = {"w_s1_A-1.ome.tif": [50], "w_s2_B-1.ome.tif": [100], "w_s3_B-2.ome.tif": [150]}


@pytest.mark.parametrize(
    ("flag", "numbers"),
    [("", "123"), ("--series 2", "2"), ("--series 1 3", "13"), ("--series b/*,2-9", "23")],
)
def test_every_image_is_restored_unless_some_are_picked(run, flag, numbers):
    write_wells(*map(plane, (50, 100, 150)))
    assert run(f"{flag} in -o out/")[0] == 0
    assert levels("out") == {name: level for name, level in WELLS.items() if name[3] in numbers}


def test_one_output_takes_one_image(run):
    write_wells(*map(plane, (50, 100, 150)))
    for flag, cause in (("", "--series"), ("--series 0", "from 1"), ("--series 4", "3 (B/2)")):
        code, said = run(f"in -o out/a.tif {flag}")
        assert (code, cause in said) == (2, True), said
    assert run("in -o out/a.tif --series 3")[0] == 0
    assert levels("out") == {"a.tif": [150]}


def test_a_bad_image_does_not_stop_the_others_of_its_file(run):
    write_wells(plane(50), np.full((24, 24), np.nan, "f4"), plane(150))
    code, said = run("in -o out/")
    assert (code, "series 2 (B/1): failed" in said) == (1, True)
    assert sorted(levels("out").values()) == [[50], [150]]


def test_a_set_is_restored_once_and_no_member_is_overwritten(run):
    ids = [f"urn:uuid:00000000-0000-4000-8000-00000000000{z}" for z in (0, 1)]
    data = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1">'
        f'<UUID FileName="z{z}.ome.tif">{id}</UUID></TiffData>'
        for z, id in enumerate(ids)
    )
    for z, id in enumerate(ids):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{id}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" '
            f'SizeX="24" SizeY="24" SizeZ="2" SizeC="1" SizeT="1">{data}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"in/z{z}.ome.tif", plane(100 + 10 * z), description=xml, metadata=None)
    before = Path("in/z1.ome.tif").read_bytes()
    assert run("in -o out/")[0] == 0
    assert list(levels("out")) == ["z0.ome.tif"]
    for words in ("-o in/z1.ome.tif", "-o out/ --save-recipe in/z1.ome.tif"):
        assert "overwrite an input" in run(f"in/z0.ome.tif {words} --overwrite")[1]
    assert Path("in/z1.ome.tif").read_bytes() == before


def test_equal_names_are_told_apart(run):
    files = {"x/d/a.tif": 10, "y/d/a.tif": 20, "y/d/a.npy": 30, "y/d/b.tif": 40, "y/d/b.npy": 50}
    for name, level in (files | {"x/d/c.tif": 60}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        (np.save if name.endswith("npy") else tifffile.imwrite)(name, plane(level))
    assert run("x/d y/d x/../x/d/c.tif -o out --format imagej")[0] == 0
    names = ("x/d/a", "y/d/a_tif", "y/d/a_npy", "b_tif", "b_npy", "c")
    assert levels("out") == {f"{name}.tif": [10 * n] for n, name in enumerate(names, 1)}


def test_what_is_left_out_is_named(run):
    Path("in/scan.xyz").touch()
    code, said = run("in -o out/")
    assert (code, "scan.xyz" in said) == (2, True)
    tifffile.imwrite("in/a.tif", plane(50))
    Path("in/loop").symlink_to(".")
    code, said = run("in -o out/")
    assert (code, "scan.xyz: left out" in said, "loop: left out" in said) == (0, True, True)
    assert run("in/loop -o linked/")[0] == 0
    assert levels("linked") == {"a.tif": [50]}


@pytest.mark.parametrize("format", ["png", "jpeg", "imagej", "ome-tiff", "ome-zarr", "npy"])
def test_a_run_does_not_restore_its_own_results(run, format):
    Image.fromarray(plane(50)).save("in/é&.jpeg")
    for _ in range(2):
        code, said = run(f"in -o in --format {format}")
        assert (code, len(os.listdir("in"))) == (0, 2), said
    assert said.endswith("1 left out, 1 skipped.\n")


def test_an_array_with_the_name_of_a_result_is_never_replaced(run):
    tifffile.imwrite("in/a.tif", plane(50))
    np.save("in/a.npy", plane(100))
    assert run("in -o in --format npy --overwrite")[0] == 0
    assert np.load("in/a_tif.npy").mean() == pytest.approx(50, abs=1)
    np.testing.assert_array_equal(np.load("in/a.npy"), plane(100))


def test_results_are_restored_again_only_when_their_folder_is_named(run):
    tifffile.imwrite("in/a.tif", plane(50))
    for words in ("in -o in/first", "in -o in/second", "in/first -o again"):
        assert run(words)[0] == 0
    assert levels("in/second") == levels("again") == {"a.tif": [50]}


def test_a_tile_is_on_the_disk_before_the_journal_counts_it(run, monkeypatch):
    tifffile.imwrite("a.tif", np.stack([plane(50)] * 2), imagej=True, metadata={"axes": "ZYX"})
    flushed, seen = set(), []

    def fsync(handle):
        flushed.add(inode := os.fstat(handle).st_ino)
        for journal in Path().glob(".*/journal"):
            if journal.stat().st_ino == inode:
                chunks = [path.stat().st_ino for path in journal.parent.glob("*.zarr/c/*/*/*")]
                assert flushed.issuperset(chunks)
                seen.append((journal.read_text().count("\n") - 1, len(chunks)))

    monkeypatch.setattr(os, "fsync", fsync)
    assert run("a.tif -o b.tif --tile 12")[0] == 0
    assert seen == [(1, 2), (2, 4), (3, 6), (4, 8)]
