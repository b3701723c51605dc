"""Metadata is carried whole or its loss is named, and a GPS position stays behind."""

import json
import re
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from PIL import Image, PngImagePlugin
from PIL.ExifTags import IFD, Base

from napari_hqrestore.io.read import open_image
from napari_hqrestore.io.record import read_record

PLANE = np.random.default_rng(0).normal(100, 9, (16, 16)).astype("u1")
PICTURE = Image.fromarray(PLANE)
OUTPUTS = ["b.png", "b.jpg", "b.tif", "b.ome.tif", "b.ome.zarr", "b.npy"]
XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description exif:GPSLatitude="48,51.4N" '
    'tiff:Orientation="6"><exif:GPSLongitude>2,17.6E</exif:GPSLongitude>'
    "<dc:rights>© Holder</dc:rights></rdf:Description></x:xmpmeta>"
)


def content(name):
    files = Path(name).rglob("*.json") if Path(name).is_dir() else [Path(name)]
    return b"".join(path.read_bytes() for path in files)


def located(name):
    exif = Image.Exif()
    exif.update({Base.Model: "Model 7", IFD.GPSInfo: {1: "N", 18: "SECRET-DATUM"}})
    chunks = PngImagePlugin.PngInfo()
    chunks.add_itxt("XML:com.adobe.xmp", XMP)
    chunks.add_text("exif:GPSLatitude", "48,51.4N")
    if name == "a.tif":
        exif[700] = XMP.encode()
    PICTURE.save(name, exif=exif.tobytes(), xmp=XMP.encode(), pnginfo=chunks)


@pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.webp", "a.tif"])
def test_a_gps_position_is_left_out_wherever_it_stands(run, source):
    located(source)
    for output in OUTPUTS:
        code, said = run(f"{source} -o {output}")
        assert (code, "GPS position was left out" in said) == (0, True), said
        assert not re.search(rb"SECRET|48,51|2,17\.6", content(output))
        assert b"Holder" in content(output)
        assert b'Orientation="6"' not in content(output)


@pytest.mark.parametrize("output", OUTPUTS[:4])
def test_one_option_keeps_it(run, output):
    located("a.jpg")
    assert "GPS" not in run(f"a.jpg -o {output} --keep-gps")[1]
    with Image.open(output) as saved:
        assert saved.getexif().get_ifd(IFD.GPSInfo)[18] == "SECRET-DATUM"
        assert saved.info["xmp"].decode() == XMP.replace('"6"', '"1"')


def test_a_png_keeps_its_texts_and_colour_space_and_names_the_rest(run):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"cICP", bytes([12, 13, 0, 1]))
    chunks.add(b"prVt", b"unforeseen")
    chunks.add_text("Title", "α-tubulin", zip=True)
    PICTURE.save("a.png", pnginfo=chunks)
    assert "no room for the PNG chunk prVt." in run("a.png -o b.png")[1]
    with Image.open("b.png") as saved:
        assert saved.text["Title"] == "α-tubulin"
    assert b"cICP" + bytes([12, 13, 0, 1]) in content("b.png")
    assert "colour space (cICP)" in run("a.png -o b.jpg")[1]
    assert read_record(Path("b.jpg"))["source_metadata"] == {"Title": "α-tubulin"}


@pytest.mark.parametrize("output", OUTPUTS[:3])
def test_a_jpegs_other_parts_are_named(run, output):
    exif = Image.Exif()
    exif.update({Base.XPKeywords: b"k\0\0\0", IFD.Exif: {Base.MakerNote: b"offsets within"}})
    PICTURE.save("a.jpg", exif=exif, comment="a remark", extra=b"\xff\xed\0\x10Photoshop 3.0\0")
    said = run(f"a.jpg -o {output}")[1]
    assert "maker note or the JPEG segment Photoshop 3.0" in said
    assert ("EXIF's XPKeywords." in said) == (output == "b.tif")
    assert b"offsets within" not in content(output)
    assert read_record(Path(output))["source_metadata"] == {"comment": "a remark"}


@pytest.mark.parametrize("output", OUTPUTS)
def test_text_with_no_place_of_its_own_travels_in_the_record(run, output):
    entries = {"Info": "Laser at 12 mW\n<α> &#181;", "ROI": b"Iout" + bytes(60), "cf": 0, "c0": 3}
    tags = [(65000, "s", 0, "private", True), (65001, "H", 1, 7, True)]
    tifffile.imwrite("a.tif", PLANE, imagej=True, metadata=entries, extratags=tags)
    said = run(f"a.tif -o {output}")[1]
    assert "no room for the TIFF tag 65001 or the ImageJ ROI" in said
    assert read_record(Path(output))["source_metadata"] == {
        "TIFF tag 65000": "private",
        "ImageJ cf": "0",
        "ImageJ c0": "3",
        "ImageJ Info": entries["Info"],
    }


def test_a_stores_attributes_travel_in_the_record(run):
    zarr.create_array("a.zarr", data=PLANE, attributes={"sample": {"day": 3}})
    run("a.zarr -o b.zarr")
    assert json.loads(read_record(Path("b.zarr"))["source_metadata"]["attribute sample"]) == {
        "day": 3
    }


@pytest.mark.parametrize("version", ["2016-06", "2015-01"])
def test_an_ome_image_keeps_its_own_annotations_in_utf8(run, version):
    def image(n):
        return (
            f'<Image ID="Image:{n}" Name="one&#10;two"><Description>day {n}</Description>'
            f'<ExperimenterRef ID="Experimenter:0"/><Pixels ID="Pixels:{n}" DimensionOrder="XYZCT" '
            'Type="uint8" SizeX="16" SizeY="16" SizeZ="1" SizeC="1" SizeT="1" PhysicalSizeX="0.1">'
            f'<Channel ID="Channel:{n}" Name="&#945; &amp;#181; &lt;b&gt;">'
            f'<AnnotationRef ID="Annotation:dye{n}"/></Channel><TiffData IFD="{n}"/></Pixels>'
            f'<AnnotationRef ID="Annotation:well{n}"/></Image>'
        )

    notes = "".join(
        f'<CommentAnnotation ID="Annotation:{key}"><Value>{key} µ&#13;</Value></CommentAnnotation>'
        for key in ("dye0", "dye1", "well0", "well1", "all")
    )
    xml = (
        f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/{version}">'
        f'<Experimenter ID="Experimenter:0"/>{image(0)}{image(1)}'
        f"<StructuredAnnotations>{notes}</StructuredAnnotations></OME>"
    )
    tifffile.imwrite("a.ome.tif", [PLANE] * 2, description=xml.encode(), metadata=None)
    assert "no room for the OME Experimenter." in run("a.ome.tif -o b.ome.tif --series 2")[1]
    written = tifffile.tiffcomment("b.ome.tif")
    assert ("&#" in written, 'Unit="µm"' in written) == (False, True)
    document = ome_types.from_xml(written.encode())
    (own,), values = document.images, [a.value.strip() for a in document.structured_annotations]
    (channel,) = own.pixels.channels
    assert (values, channel.name) == (["dye1 µ", "well1 µ", "all µ"], "α &#181; <b>")
    links = [link.id for node in (own, channel) for link in node.annotation_refs]
    assert links == ["Annotation:well1", "Annotation:dye1"]
    assert json.loads(own.description)["source_metadata"] == {"description": "day 1"}
    assert "OME annotations" in run("a.ome.tif -o b.zarr --series 2")[1]


@pytest.mark.parametrize("output", ["b.tif", "b.ome.tif", "b.zarr"])
def test_a_z_step_that_is_not_stated_stays_unknown(run, output):
    options = {"imagej": True, "resolution": (10, 10), "metadata": {"axes": "ZYX", "unit": "um"}}
    tifffile.imwrite("a.tif", np.array([PLANE] * 2), **options)
    assert run(f"a.tif -o {output}")[0] == 0
    assert run(f"{output} -o c.ome.tif")[0] == 0
    for name in ("a.tif", output):
        assert [a.step for a in open_image(Path(name)).metadata.dimensions] == [None, 0.1, 0.1]
    assert "PhysicalSizeZ" not in tifffile.tiffcomment("c.ome.tif")
    assert output != "b.tif" or "zunit=pixel" in tifffile.tiffcomment(output)


def test_a_downward_stack_is_given_no_wrong_heights(run):
    planes = {"PositionZ": [16.0, 14.0], "PositionZUnit": ["µm"] * 2}
    described = {"axes": "ZYX", "PhysicalSizeZ": 2.0, "Plane": planes}
    tifffile.imwrite("a.ome.tif", np.array([PLANE] * 2), metadata=described)
    assert "heights of a stack that runs downward" in run("a.ome.tif -o b.zarr")[1]
    assert b"translation" not in content("b.zarr")
    assert "no room" not in run("a.ome.tif -o b.ome.tif")[1]
    heights = re.findall(r'PositionZ="(.*?)"', tifffile.tiffcomment("b.ome.tif"))
    assert heights == ["16.0", "14.0"]
