import copy
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
from lxml import etree
from PIL import Image
from PIL.TiffImagePlugin import IFDRational

from napari_hqrestore import read_image
from napari_hqrestore.io.metadata import Axis, Metadata
from napari_hqrestore.io.optics import TRANSMITTED, Optics
from napari_hqrestore.io.tiff import pixels
from napari_hqrestore.io.tiff.read import open_tiff
from napari_hqrestore.io.units import unit_name
from napari_hqrestore.io.write import Target

SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
GREY = {"photometric": "minisblack"}


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=[0, 2**28], ids=["lazy", "in memory"])
def _either_way(request, monkeypatch):
    monkeypatch.setattr(pixels, "IN_MEMORY_BYTES", request.param)


@pytest.fixture(scope="module")
def validate():
    """By libxml2. The schema's one import is unused, and would be fetched from the web."""
    tree = etree.parse(Path(ome_types.__file__).with_name("ome-2016-06.xsd"))
    etree.strip_elements(tree, "{*}import")
    schema = etree.XMLSchema(tree)
    return lambda name: schema.assertValid(etree.fromstring(tifffile.tiffcomment(name).encode()))


def flat(level, shape=(8, 10), dtype="u2"):
    return np.full(shape, level, dtype)


def one(name):
    (source,) = open_tiff(Path(name))
    return source


def levels(name):
    return [np.unique(np.asarray(source.load())).tolist() for source in open_tiff(Path(name))]


def save(name, data, known, dtype="auto"):
    target = Target.choose(Path(name), "auto", dtype, data.shape, known.axes, data.dtype)
    replace(target, keep_gps=True).write(Path(name), data, known, "{}")
    return one(name).metadata


def uuid(number):
    return f"urn:uuid:00000000-0000-4000-8000-{number:012}"


def document(body, number=0):
    return f'<OME xmlns="{SCHEMA}" UUID="{uuid(number)}">{body}</OME>'


def image(number=0, before="", inside="<TiffData/>", planes=1, more=""):
    return (
        f'<Image ID="Image:{number}">{before}<Pixels ID="Pixels:{number}" DimensionOrder="XYZCT" '
        f'Type="uint16" SizeX="10" SizeY="8" SizeZ="{planes}" SizeC="1" SizeT="1" {more}>'
        f"{inside}</Pixels></Image>"
    )


def write_ome(name, xml, level=1):
    tifffile.imwrite(name, flat(level), description=xml.encode(), metadata=None)


def write_set(companion, stacked=False):
    data = [
        f'<TiffData FirstZ="{n * stacked}" IFD="0"><UUID FileName="{n}.ome.tif">{uuid(n)}</UUID>'
        "</TiffData>"
        for n in range(3)
    ]
    body = "".join(image(n, inside=part) for n, part in enumerate(data))
    if stacked:
        body = image(inside="".join(data), planes=3)
    if companion:
        Path("a.companion.ome").write_text(document(body, 9))
        body = f'<BinaryOnly MetadataFile="a.companion.ome" UUID="{uuid(9)}"/>'
    for n in range(3):
        write_ome(f"{n}.ome.tif", document(body, n), n)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("companion", [False, True])
def test_every_file_of_a_set_gives_the_same_images(companion, stacked):
    write_set(companion, stacked)
    files = set(Path().iterdir())
    for path in files:
        assert levels(path) == ([[0, 1, 2]] if stacked else [[0], [1], [2]])
        assert set(open_tiff(path)[0].members) == files - {path}


def test_a_renamed_member_is_found_and_a_missing_one_is_named():
    write_set(companion=False)
    Path("1.ome.tif").rename("b.ome.tif")
    assert levels("0.ome.tif") == levels("b.ome.tif") == [[0], [1], [2]]
    Path("b.ome.tif").unlink()
    _, gone, last = open_tiff(Path("0.ome.tif"))
    assert last.load().max() == 2
    with pytest.raises(ValueError, match=r"1\.ome\.tif is missing"):
        gone.load()


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_positions_are_images(name):
    data = np.stack([flat(n, (2, 8, 10)) for n in range(3)])
    tifffile.imwrite(name, data, metadata={"axes": "RZYX"}, compression="zlib", **GREY)
    assert levels(name) == [[0], [1], [2]]
    found = open_tiff(Path(name))
    assert {source.metadata.axes for source in found} == {"ZYX"}
    assert len({source.name for source in found}) == 3


@pytest.mark.parametrize("metadata", [None, {}])
def test_thumbnails_and_levels_are_not_images_but_a_smaller_image_is(metadata):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(flat(9, (5, 7)), subfiletype=1, metadata=metadata)
        file.write(flat(1, (64, 64)), subifds=1, metadata=metadata)
        file.write(flat(9, (32, 32)), subfiletype=1, metadata=metadata)
        file.write(flat(2, (48, 80)), metadata=metadata)
        file.write(flat(3, (24, 40)), metadata=metadata)
    assert levels("a.tif") == [[1], [2], [3]]


def test_a_slide_label_is_not_an_image():
    with tifffile.TiffWriter("a.ome.tif") as file:
        for level, name in enumerate(("label image", "tissue", "macro image")):
            file.write(flat(level), metadata={"Name": name})
    assert levels("a.ome.tif") == [[1]]


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize(("name", "axes"), [("a.tif", "ZYXS"), ("a.ome.tif", "CYXS")])
def test_grey_samples_are_channels(name, axes):
    data = np.arange(480, dtype="u2").reshape(2, 8, 10, 3)
    options = {"planarconfig": "contig", "compression": "zlib", "metadata": {"axes": axes}}
    tifffile.imwrite(name, data, **options, **GREY)
    if axes == "CYXS":
        data = np.moveaxis(data, 3, 1).reshape(6, 8, 10)
    assert one(name).metadata.axes == {"ZYXS": "ZYXC", "CYXS": "CYX"}[axes]
    np.testing.assert_array_equal(np.asarray(one(name).load()), data)


def test_other_colour_spaces_and_codecs_are_not_called_damaged():
    brick = Image.new("RGB", (16, 16), (200, 60, 40))
    for space in ("YCbCr", "LAB"):
        brick.convert(space).save("a.tif")
        with pytest.raises(ValueError, match="save it as RGB"):
            one("a.tif")
    tifffile.imwrite("a.tif", np.asarray(brick), compression="jpeg")
    np.testing.assert_allclose(one("a.tif").load(), brick, atol=3)
    tifffile.imwrite("a.tif", flat(1))
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32909)
    with pytest.raises(ValueError, match="compression that is not read"):
        one("a.tif")


@pytest.mark.parametrize("version", ["2016-06", "2015-01"])
def test_a_careless_document_gives_its_own_optics_and_a_valid_output(validate, version):
    lenses = (
        '<Instrument ID="Instrument:3"><Detector ID="Detector:0" Model="PMT"/>'
        '<Objective ID="Objective:0" LensNA="0.4" Immersion="Air"/>'
        '<Objective ID="Objective:1" LensNA="1.22" NominalMagnification="60" Immersion="Other"/>'
        "</Instrument>"
    )
    before = (
        "<AcquisitionDate>2021-06-05T14:30:00</AcquisitionDate><Odd/>"
        '<ObjectiveSettings ID="Objective:1" RefractiveIndex="1.406"/>'
    )
    inside = (
        '<Channel ID="Channel:0" EmissionWavelength="500" ExcitationWavelength="0" Odd="1" '
        'PinholeSize="45" Color="16711935"><DetectorSettings ID="Detector:0" Gain="2"/>'
        '<FilterSetRef ID="FilterSet:7"/></Channel><TiffData/>'
        '<Plane TheZ="0" TheC="0" TheT="0" PositionX="2" PositionXUnit="mm" ExposureTime="3"/>'
    )
    sizes = 'PhysicalSizeX="50000" PhysicalSizeXUnit="pm" PhysicalSizeY="50" '
    sizes += 'PhysicalSizeYUnit="nanometers" PhysicalSizeZ="0"'
    xml = document(lenses + image(0, before, inside, more=sizes))
    write_ome("a.ome.tif", xml.replace("2016-06", version))
    first = pickle.loads(pickle.dumps(copy.deepcopy(one("a.ome.tif").metadata)))
    for known in (first, save("b.ome.tif", flat(1), first)):
        assert known.optics == (Optics(None, 1.22, 1.406, 500, physical_pinhole=45),)
        assert known.voxel() == (0.05, 0.05)
        assert (known.stage, known.colours) == ({"X": 2000}, ((0, 255, 0),))
        assert known.ome.acquisition_date.year == 2021
        assert known.ome.pixels.planes[0].exposure_time == 3
        assert known.ome.pixels.channels[0].detector_settings.gain == 2
    validate("b.ome.tif")


def test_what_another_reader_knew_is_written(validate):
    known = Metadata(
        (Axis.stated("T", 250, "ms"), Axis("C"), *(Axis.stated(r, 80, "pm") for r in "YX")),
        ('µ "a"', "b"),
        (Optics(None, 1.3, 1.406, 460, pinhole=0.8), Optics(TRANSMITTED, 1.3, 1.406)),
        name="Well <1>",
        colours=((255, 0, 255), (0, 255, 255)),
        stage={"X": -5.0, "Y": 0.0},
        times=(0.0, 0.25, 0.6),
    )
    data = flat(1, (3, 2, 8, 10))
    assert replace(save("a.ome.tif", data, known), dpi=None) == known
    validate("a.ome.tif")
    back = save("a.tif", data, known)
    assert back.dimensions[0] == Axis("T", 250, "millisecond")
    assert (back.channels, back.colours) == (known.channels, known.colours)
    assert back.voxel() == pytest.approx((8e-5, 8e-5))


@pytest.mark.parametrize("unit", [None, "furlong", "cubits!", "second"])
@pytest.mark.parametrize("axes", ["YX", "TYXS", "ZCYX"])
def test_any_output_is_valid(validate, axes, unit):
    known = Metadata(tuple(Axis(role, 2.0, unit, 1.0) for role in axes), name="a\0")
    assert save("a.ome.tif", flat(1, (3,) * len(axes)), known).axes == axes
    validate("a.ome.tif")


def test_units():
    words = {"ms": "millisecond", "msec": "millisecond", "pm": "picometer", "Mm": "megameter"}
    words |= dict.fromkeys(("um", "µm", "μm", "Microns", "micrometre", "UM"), "micrometer")
    words |= {"Å": "angstrom", "h": "hour", "min": "minute", "inches": "inch", "1/cm": "1/cm"}
    assert {word: unit_name(word) for word in words} == words


def test_imagej_spacing_may_be_negative():
    details = {"unit": "micron", "spacing": -0.5, "axes": "ZYX", "xorigin": 20}
    tifffile.imwrite(
        "a.tif", flat(1, (2, 8, 10)), imagej=True, resolution=(10, 5), metadata=details
    )
    known = save("b.tif", flat(1, (2, 8, 10)), one("a.tif").metadata)
    assert (known.voxel(), known.dimensions[2].origin) == ((0.5, 0.2, 0.1), -2)


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize("inverted", [False, True])
def test_a_lut_changes_no_value_and_is_kept(inverted, dtype):
    lut = np.outer((1, 1, 1) if inverted else (1, 0, 1), np.arange(256)[::-1]).astype("u2")
    options = {"photometric": "miniswhite"} if inverted else {"colormap": lut * 256}
    tifffile.imwrite("a.tif", flat(40, dtype="u1"), imagej=True, **options)
    known = save("b.tif", one("a.tif").load(), one("a.tif").metadata, dtype)
    assert levels("b.tif") == [[40]]
    np.testing.assert_array_equal(known.luts, [lut])


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_exif_is_kept(name):
    exif = Image.Exif()
    exif.update(
        {272: "Model 7", 274: 6, 34665: {33434: IFDRational(1, 4), 34855: 400}, 34853: {1: "N"}}
    )
    known = Metadata((Axis("Y"), Axis("X")), exif=exif.tobytes())
    save(f"b{name}", flat(7), save(name, flat(7), known))
    with tifffile.TiffFile(f"b{name}") as file:
        tags = {tag.name: tag.value for tag in file.pages[0].tags}
    assert (tags["Model"], tags["GPSTag"]["GPSLatitudeRef"]) == ("Model 7", "N")
    assert tags["ExifTag"] == {"ExposureTime": (1, 4), "ISOSpeedRatings": 400}
    assert "Orientation" not in tags
    assert levels(f"b{name}") == [[7]]


@pytest.mark.parametrize(
    ("maker", "mode", "size", "pinhole"),
    [
        ("HCX PL APO", "LaserScanningConfocalMicroscopy", 180, 2),
        ("UPLSAPO", "LaserScanningConfocalMicroscopy", 180, None),
        ("UPLSAPO", "SpinningDiskConfocal", 45, 1.5),
        ("UPLSAPO", "LaserScanningConfocalMicroscopy", 0.6, 1.2),
    ],
)
def test_a_pinhole_is_converted_only_if_its_magnification_is_known(maker, mode, size, pinhole):
    lens = f'<Objective ID="Objective:0" LensNA="1.22" NominalMagnification="60" Model="{maker}"/>'
    light = f'EmissionWavelength="500" AcquisitionMode="{mode}" PinholeSize="{size}"'
    inside = f'<Channel ID="Channel:0" {light}/><TiffData/>'
    instrument = f'<Instrument ID="Instrument:0">{lens}</Instrument>'
    write_ome("a.ome.tif", document(instrument + image(0, "", inside)))
    assert one("a.ome.tif").metadata.optics[0].pinhole == pinhole


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_imagej_signed_values_are_read_as_signed(compression):
    values = np.array([[-32768, -1], [0, 32767]])
    line = {"cf": 0, "c0": -32768.0, "c1": 1.0, "vunit": "Gray Value"}
    stored = (values + 32768).astype("u2")
    tifffile.imwrite("a.tif", stored, imagej=True, metadata=line, compression=compression)
    np.testing.assert_array_equal(np.asarray(one("a.tif").load()), values.astype("i2"), strict=True)
    assert one("a.tif").metadata.extras == ()


def test_tf2_is_read_and_written():
    save("a.ome.tf2", flat(3), Metadata((Axis("Y"), Axis("X"))))
    assert read_image("a.ome.tf2").max() == 3


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('SizeT="1"', 'SizeT="20000000"'),
        ('SizeY="8"', 'SizeY="2000000000"'),
        ("<TiffData/>", '<TiffData PlaneCount="20000000"/>'),
    ],
)
def test_millions_of_claimed_planes_are_refused_before_any_is_listed(monkeypatch, old, new):
    write_ome("a.ome.tif", document(image()).replace(old, new))
    monkeypatch.setattr(tifffile.TiffFile, "series", property(lambda _: pytest.fail("listed")))
    with pytest.raises(ValueError, match="lacks some of the planes"):
        one("a.ome.tif")


def test_a_long_series_that_is_whole_is_read():
    tifffile.imwrite("a.ome.tif", flat(1, (4200, 5, 6)), metadata={"axes": "TYX"})
    assert one("a.ome.tif").shape == (4200, 5, 6)
