import json
from dataclasses import replace

import numpy as np
import pytest
import yaozarrs
import zarr

from napari_hqrestore.io.metadata import Axis, Metadata
from napari_hqrestore.io.ome_zarr import pyramid
from napari_hqrestore.io.read import open_image, open_images
from napari_hqrestore.io.write import Target

AXES = [{"name": name, "type": "space", "unit": "millimeter"} for name in "yx"]
BOTH = pytest.mark.parametrize("version", [2, 3])


def describe(group, **ome):
    new = group.metadata.zarr_format == 3
    group.attrs.update({"ome": {"version": "0.5", **ome}} if new else ome)
    return group


def image(group, level, **more):
    moves = [{"type": "scale", "scale": [2, 2]}, {"type": "translation", "translation": [3, level]}]
    datasets = [{"path": "0", "coordinateTransformations": moves}]
    describe(group, multiscales=[{"axes": AXES, "datasets": datasets}], **more)
    group.create_array("0", data=np.full((4, 5), level, "u2"))
    return group


def found(path):
    return [(source.name, int(source.load()[0, 0])) for source in open_images(path)]


def write(path, pixels, known, dtype="auto"):
    target = Target.choose(path, "auto", dtype, pixels.shape, known.axes, pixels.dtype)
    return " ".join(target.write(path, pixels, known, "{}"))


@BOTH
def test_a_plate_gives_every_field_and_no_label(tmp_path, version):
    root = zarr.create_group(path := tmp_path / "a.zarr", zarr_format=version)
    wells = [{"path": well} for well in ("B/2", "A/1", "C/3")]
    describe(root, plate={"wells": wells}, **{"bioformats2raw.layout": 3})
    for level, name in ((10, "A/1"), (20, "B/2")):
        well = describe(root.create_group(name), well={"images": [{"path": "0"}, {"path": "1"}]})
        image(well.create_group("0"), level)
        field = image(well.create_group("1"), level + 1)
        image(field.create_group("labels/cells"), 99, **{"image-label": {}})
    assert found(path) == [("B_2_0", 20), ("B_2_1", 21), ("A_1_0", 10), ("A_1_1", 11)]
    first = open_image(path)
    assert first.metadata.stage == pytest.approx({"Y": 3000, "X": 20_000})
    assert "lists C/3" in first.notes[0]
    assert (first.notes[0].level, first.notes[0].code) == ("warning", "missing-images")
    with pytest.raises(ValueError, match="only labels"):
        open_image(path / "A/1/1/labels/cells")


@BOTH
def test_a_collection_gives_its_series_in_order(tmp_path, version):
    root = zarr.create_group(path := tmp_path / "a.zarr", zarr_format=version)
    describe(root, **{"bioformats2raw.layout": 3})
    for level in (1, 2, 10):
        image(root.create_group(str(level)), level)
    assert found(path) == [("1", 1), ("2", 2), ("10", 10)]
    describe(root.create_group("OME"), series=["10", "1", "2"])
    assert found(path) == [("10", 10), ("1", 1), ("2", 2)]


def test_a_channel_needs_no_window(tmp_path):
    omero = {"channels": [{"label": "GFP", "color": "00ff80"}]}
    image(zarr.create_group(tmp_path / "a.zarr", zarr_format=2), 1, omero=omero)
    known = open_image(tmp_path / "a.zarr").metadata
    assert (known.channels, known.colours) == (("GFP",), ((0, 255, 128),))


@pytest.mark.parametrize(
    ("names", "axes"),
    [("z y x", "ZYX"), ("time Y X", "TYX"), ("a b channel", "YXC"), ("a b d", "YXS")],
)
def test_plain_arrays_name_their_axes(tmp_path, names, axes):
    pixels, names = np.ones((2, 5, 3)), names.split()
    zarr.create_array(tmp_path / "a.zarr", data=pixels, dimension_names=names)
    old = {"zarr_format": 2, "attributes": {"_ARRAY_DIMENSIONS": names}}
    zarr.create_array(tmp_path / "b.zarr", data=pixels, **old)
    assert [open_image(path).metadata.axes for path in tmp_path.iterdir()] == [axes] * 2


def test_a_dataset_has_coordinates_and_its_positions_are_images(tmp_path):
    root = zarr.create_group(tmp_path / "a.zarr")
    pixels = np.arange(2)[:, None, None] + np.full((4, 5), 7)
    root.create_array("cells", data=pixels, dimension_names=["position", "y", "x"])
    for name, count in (("y", 4), ("x", 5)):
        root.create_array(name, data=np.arange(count) / 4, attributes={"units": "um"})
    assert found(tmp_path / "a.zarr") == [("cells_0", 7), ("cells_1", 8)]
    assert open_image(tmp_path / "a.zarr").metadata.voxel() == pytest.approx((0.25, 0.25))


@pytest.mark.parametrize("version", [2, 3])
def test_an_unknown_codec_is_not_damage(tmp_path, version):
    zarr.create_array(tmp_path / "a.zarr", data=np.eye(4), zarr_format=version)
    header = tmp_path / "a.zarr" / {2: ".zarray", 3: "zarr.json"}[version]
    header.write_text(header.read_text().replace("zstd", "novel").replace("blosc", "novel"))
    with pytest.raises(ValueError, match="not supported"):
        open_image(tmp_path / "a.zarr")


def test_an_output_keeps_its_place_times_and_colours(tmp_path):
    space = Axis("Y", 200, "nanometer"), Axis("X", 0.25, "micrometer")
    known = Metadata(
        (Axis("T", 250, "millisecond"), Axis("C"), *space),
        ("a", "b"),
        colours=((255, 0, 255), (0, 255, 255)),
        stage={"Y": -12.5, "X": 1250},
        times=(3, 3.25, 3.5),
    )
    pixels = np.ones((3, 2, 4, 5), "f4")
    assert write(tmp_path / "a.zarr", pixels, known) == ""
    back = open_image(tmp_path / "a.zarr").metadata
    assert (back.channels, back.colours) == (known.channels, known.colours)
    assert back.stage == pytest.approx(known.stage)
    assert back.times == pytest.approx(known.times)
    said = write(tmp_path / "b.zarr", pixels, replace(known, times=(0, 1, 5), stage={"Z": 4}))
    assert "stage position" in said
    assert "uneven frame times" in said


@pytest.mark.parametrize("on_disk", [False, True])
def test_each_level_of_a_pyramid_lies_where_it_says(tmp_path, monkeypatch, on_disk):
    monkeypatch.setattr(pyramid, "COARSEST_SIDE", 12)
    monkeypatch.setattr(pyramid, "BLOCK_SIDE", 8)
    known = Metadata((Axis("Y", 0.5, "micrometer", 7), Axis("X", 0.25, "micrometer", -3)))
    y, x = np.ogrid[:24, :41]
    ramp = (100 * (7 + 0.5 * y) + (-3 + 0.25 * x)).astype("f4")
    pixels = zarr.create_array(tmp_path / "tiles", data=ramp) if on_disk else ramp
    write(path := tmp_path / "a.zarr", pixels, known)
    yaozarrs.validate_zarr_store(str(path))
    group = zarr.open_group(path)
    levels = group.attrs["ome"]["multiscales"][0]["datasets"]
    assert [group[level["path"]].shape for level in levels] == [(24, 41), (12, 21), (6, 11)]
    for level in levels:
        scale, shift = (move[move["type"]] for move in level["coordinateTransformations"])
        values = group[level["path"]][:]
        y, x = (shift[n] + scale[n] * index for n, index in enumerate(np.indices(values.shape)))
        np.testing.assert_allclose(values[:, :-1], (100 * y + x)[:, :-1], atol=1e-3)
        np.testing.assert_allclose(values[:, -1], 100 * y[:, -1] + 7, atol=1e-3)


def test_a_series_takes_its_optics_from_the_ome_xml(tmp_path):
    root = zarr.create_group(path := tmp_path / "a.zarr", zarr_format=2)
    describe(root.create_group("OME"), series=["1", "0"])
    entries = ""
    for number, light in enumerate((460, 520)):
        image(root.create_group(str(number)), number)
        entries += (
            f'<Image ID="Image:{number}"><Pixels ID="Pixels:{number}" DimensionOrder="XYZCT" '
            'Type="uint16" SizeX="5" SizeY="4" SizeZ="1" SizeC="1" SizeT="1">'
            f'<Channel ID="Channel:{number}:0" EmissionWavelength="{light}"/></Pixels></Image>'
        )
    xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{entries}</OME>'
    (path / "OME/METADATA.ome.xml").write_text(xml)
    lights = {source.name: source.metadata.optics[0].wavelength for source in open_images(path)}
    assert lights == {"1": 460, "0": 520}


@pytest.mark.parametrize(("stored", "stated"), [("/", "."), (".", "/")])
def test_chunks_are_found_whatever_separator_is_stated(tmp_path, stored, stated):
    pixels, path = np.arange(1, 49).reshape(6, 8), tmp_path / "a.zarr"
    options = {"chunks": (3, 4), "chunk_key_encoding": {"name": "v2", "separator": stored}}
    zarr.create_array(path, data=pixels, zarr_format=2, **options)
    header = json.loads((path / ".zarray").read_text()) | {"dimension_separator": stated}
    (path / ".zarray").write_text(json.dumps(header))
    (source,) = open_images(path)
    np.testing.assert_array_equal(source.load()[...], pixels)
    assert not source.notes


@pytest.mark.parametrize("version", [2, 3])
def test_an_array_with_no_chunks_is_warned_of(tmp_path, version):
    zarr.create_array(tmp_path / "a.zarr", shape=(6, 8), dtype="u2", zarr_format=version)
    assert [note.level for note in open_images(tmp_path / "a.zarr")[0].notes] == ["warning"]


@pytest.mark.parametrize("name", ["time", "position"])
def test_millions_of_claimed_planes_are_refused(tmp_path, name):
    options = {"shape": (2 * 10**7, 8, 8), "dtype": "u1", "dimension_names": [name, "y", "x"]}
    zarr.create_array(tmp_path / "a.zarr", **options)
    with pytest.raises(ValueError, match="claims a size of 20000000"):
        open_images(tmp_path / "a.zarr")
