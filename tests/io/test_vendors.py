import pickle
import struct
import sys
from datetime import UTC, datetime
from types import SimpleNamespace as Bag

import mrc
import nd2
import numpy as np
import pytest
import tifffile
from pylibCZIrw import czi

from napari_hqrestore.io.optics import TRANSMITTED, Optics
from napari_hqrestore.io.read import open_image, open_images
from napari_hqrestore.io.source import OnDisk
from napari_hqrestore.io.vendors import common


def noise(*shape):
    return np.random.default_rng(0).integers(1, 4000, shape).astype(np.uint16)


def write_czi(path, scenes):
    """Each scene is CZYX, in two tiles. The scenes overlap on the stage."""
    with czi.create_czi(str(path)) as file:
        for scene, pixels in enumerate(scenes):
            for c, z in np.ndindex(pixels.shape[:2]):
                for x in (0, 8):
                    tile = pixels[c, z, :, x : x + 8].copy()
                    file.write(tile, (x - 5, 3 * scene), {"C": c, "Z": z}, scene=scene)
        file.write_metadata("", {0: "DAPI", 1: "GFP"}, scale_x=1e-7, scale_y=2e-7, scale_z=5e-7)
    return path


def test_czi_scenes_keep_their_own_sizes_and_mosaics_are_composed(tmp_path):
    scenes = [noise(2, 3, 10, 16), noise(2, 4, 12, 16) + 1]
    sources = open_images(write_czi(tmp_path / "a.czi", scenes))
    assert len({source.name for source in sources}) == 2
    for source, pixels in zip(sources, scenes, strict=True):
        assert (source.metadata.axes, source.metadata.channels) == ("CZYX", ("DAPI", "GFP"))
        assert source.metadata.voxel() == pytest.approx((0.5, 0.2, 0.1))
        np.testing.assert_array_equal(source.load(), pixels)


def test_a_large_file_is_read_in_parts_even_by_another_process(tmp_path, monkeypatch):
    monkeypatch.setattr(common, "IN_MEMORY_BYTES", 0)
    pixels = noise(2, 3, 10, 16)
    lazy = open_image(write_czi(tmp_path / "a.czi", [pixels])).load()
    assert isinstance(lazy, OnDisk)
    for key in np.s_[
        1, (..., 3), :0, (0, [2, 0]), (-1, slice(1, 3), slice(8, 1, -3), slice(5, 11))
    ]:
        np.testing.assert_array_equal(lazy[key], pixels[key], strict=True)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)), pixels)


CZI_XML = """<ImageDocument><Metadata><Information><Instrument><Objectives>
<Objective Id="a"><LensNA>0.4</LensNA></Objective>
<Objective Id="b"><LensNA>1.1</LensNA><Immersion>Water</Immersion></Objective>
</Objectives></Instrument><Image><ObjectiveSettings><ObjectiveRef Id="b"/></ObjectiveSettings>
<Dimensions><Channels><Channel><Color>#FFFF8000</Color><PinholeSizeAiry>2</PinholeSizeAiry>
<EmissionWavelength>510</EmissionWavelength><ExcitationWavelength>488</ExcitationWavelength>
<LightSourcesSettings><LightSourceSettings><Wavelength>920</Wavelength></LightSourceSettings>
</LightSourcesSettings></Channel></Channels></Dimensions></Image></Information></Metadata>
</ImageDocument>"""


def test_czi_colour_is_red_first_and_the_optics_are_those_in_use(tmp_path, monkeypatch):
    pixels = noise(6, 7, 3)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(pixels[..., ::-1].copy())
    monkeypatch.setattr(czi.CziReader, "raw_metadata", CZI_XML)
    source = open_image(tmp_path / "a.czi")
    np.testing.assert_array_equal(source.load(), pixels)
    assert source.metadata.optics == (Optics(None, 1.1, 1.33, 510, 920, 2),)
    assert (source.metadata.colours, source.metadata.voxel()) == (((255, 128, 0),), None)


class Nikon:
    """Stands in for `ND2File`, since the library has no writer."""

    pixels = noise(2, 3, 4, 2, 5, 6)
    sizes = dict(zip("TPZCYX", pixels.shape, strict=True))  # noqa: RUF012
    dtype, is_legacy, components_per_channel = pixels.dtype, False, 1
    attributes, text_info = Bag(sequenceCount=24), {}

    def __init__(self, path):
        kinds = nd2.structures
        lens = kinds.Microscope(objectiveNumericalAperture=1.4, immersionRefractiveIndex=1.515)
        dyes = [kinds.ChannelMeta(f"{n}", 0, kinds.Color(0, 255, 0), n) for n in (450, 520)]
        volume = Bag(axesCalibrated=(True,) * 3)
        self.metadata = Bag(channels=[Bag(channel=d, microscope=lens, volume=volume) for d in dyes])
        points = [kinds.Position((0, 0, 0), name=name) for name in ("A1", "B2", None)]
        self.experiment = [Bag(type="XYPosLoop", parameters=Bag(points=points))]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def events(self, orient):
        return {}

    def voxel_size(self):
        return 0.1, 0.1, 0.3

    def read_frame(self, index):
        return self.pixels.reshape(-1, 2, 5, 6)[index]

    def frame_metadata(self, index):
        place, time = Bag(stagePositionUm=(index, 7, 8)), Bag(relativeTimeMs=250 * index)
        time.absoluteJulianDayNumber = 2451545.25
        return Bag(channels=[Bag(position=place, time=time)])


def test_nd2_positions_are_images(tmp_path, monkeypatch):
    monkeypatch.setattr(nd2, "ND2File", Nikon)
    (tmp_path / "a.nd2").touch()
    sources = open_images(tmp_path / "a.nd2")
    assert [source.name for source in sources] == ["A1", "B2", "position 3"]
    np.testing.assert_array_equal(sources[1].load(), Nikon.pixels[:, 1].swapaxes(1, 2))
    known = sources[1].metadata
    assert (known.axes, known.voxel(), known.times) == ("TCZYX", (0.3, 0.1, 0.1), (1, 4))
    assert (known.stage, known.date) == ({"X": 4, "Y": 7, "Z": 8}, datetime(2000, 1, 1, 18))
    assert known.optics == tuple(Optics(None, 1.4, 1.515, light) for light in (450, 520))


def test_nd2_optics_follow_the_description_and_a_downward_stack(tmp_path, monkeypatch):
    class Disk(Nikon):
        def __init__(self, path):
            super().__init__(path)
            lens = self.metadata.channels[0].microscope
            lens.objectiveMagnification, lens.modalityFlags = 100, ["fluorescence", "camera"]
            self.text_info = {
                "description": "Plane #1:\n ExW:405; Power: 9; On\n ExW:445; Power: 9; Off\n"
                "Plane #2:\n CSU-W1, Observation Mode: Confocal\n CSU-W1, Disk Position: 50 µm\n"
                " ExW:488; Power: 20; On\n ExW:561; Power: 20; On"
            }
            self.experiment.append(Bag(type="ZStackLoop", parameters=Bag(bottomToTop=False)))

    monkeypatch.setattr(nd2, "ND2File", Disk)
    (tmp_path / "a.nd2").touch()
    known = open_images(tmp_path / "a.nd2")[0].metadata
    airy = round(50 / 100 / (1.22 * 0.52 / 1.4), 3)
    assert known.optics == (
        Optics("widefield", 1.4, 1.515, 450, 405),
        Optics("spinning-disk", 1.4, 1.515, 520, 488, airy, 10, 50),
    )
    assert (known.z_direction, known.descending) == ("towards", True)
    assert known.stage["Z"] == pytest.approx(8 + 0.3 * (Disk.sizes["Z"] - 1))


def czi_metadata(path, monkeypatch, dimensions):
    xml = f"<Metadata><Information><Image><Dimensions>{dimensions}</Dimensions></Image>"
    xml = f"<ImageDocument>{xml}</Information></Metadata></ImageDocument>"
    monkeypatch.setattr(czi.CziReader, "raw_metadata", xml)
    return open_image(write_czi(path / "a.czi", [noise(1, 2, 8, 16)])).metadata


@pytest.mark.parametrize(
    ("tag", "word", "kind"),
    [
        ("AcquisitionMode", "WideField", "widefield"),
        ("AcquisitionMode", "LaserScanningConfocalMicroscopy", "confocal"),
        ("AcquisitionMode", "SpinningDiskConfocal", "spinning-disk"),
        ("AcquisitionMode", "STED", "STED"),
        ("AcquisitionMode", "MultiPhotonMicroscopy", "two-photon"),
        ("AcquisitionMode", "LatticeLightsheet", "light-sheet"),
        ("ChannelType", "AiryScanRawSr", "Airyscan"),
        ("ContrastMethod", "DIC", TRANSMITTED),
        ("IlluminationType", "Oblique", None),
    ],
)
def test_czi_names_each_kind(tmp_path, monkeypatch, tag, word, kind):
    channel = f"<{tag}>{word}</{tag}><PinholeSizeAiry>4</PinholeSizeAiry>"
    known = czi_metadata(
        tmp_path, monkeypatch, f"<Channels><Channel>{channel}</Channel></Channels>"
    )
    assert (known.optics[0].kind, known.optics[0].pinhole) == (kind, None if "Airy" in word else 4)


@pytest.mark.parametrize(
    ("axis", "offsets", "direction"),
    [
        ("FromObjectiveToSpecimen", "0 1", "away"),
        ("FromObjectiveToSpecimen", "0 -1", "towards"),
        ("FromSpecimenToObjective", "0 1", "towards"),
        ("Undefined", "0 1", None),
    ],
)
def test_czi_gives_the_direction_of_z(tmp_path, monkeypatch, axis, offsets, direction):
    planes = f"<Positions><List><Offsets>{offsets}</Offsets></List></Positions>"
    z = f"<Z><ZAxisDirection>{axis}</ZAxisDirection>{planes}</Z>"
    assert czi_metadata(tmp_path, monkeypatch, z).z_direction == direction


def test_nd2_colour_is_red_first(tmp_path, monkeypatch):
    class Colour(Nikon):
        sizes, components_per_channel = dict(Y=5, X=6, S=3), 3  # noqa: C408

        def read_frame(self, index):
            return noise(5, 6, 3)[..., ::-1]

    monkeypatch.setattr(nd2, "ND2File", Colour)
    (tmp_path / "a.nd2").touch()
    np.testing.assert_array_equal(open_image(tmp_path / "a.nd2").load(), noise(5, 6, 3))


LIF_SETTING = """<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition
NumericalAperture="1.3" RefractionIndex="1.46" PinholeAiry="0.8">
<Detector Channel="1" IsActive="0"/><Detector Channel="2" IsActive="1"/>
<MultiBand Channel="2" LeftWorld="500" RightWorld="540" DyeName="Leica/FITC"/>
<PreLambdaSpectro><MultiBand Channel="2" LeftWorld="400" RightWorld="410"/></PreLambdaSpectro>
<LaserLineSetting LaserLine="488" IntensityDev="2"/><LaserLineSetting LaserLine="514"/>
</ATLConfocalSettingDefinition></Attachment>"""


def write_lif(path, images, extra=""):
    """An image is an array and Leica's numbers for its axes (0 is colour). Steps are 1 µm."""
    elements, blocks = "", b""
    for n, (pixels, ids) in enumerate(images):
        axes = "".join(
            f'<DimensionDescription DimID="{i}" NumberOfElements="{size}" Origin="5e-7" Unit="m" '
            f'Length="{(size - 1) * (1e-8 if i == 5 else 1e-6)}" BytesInc="{step}" BitInc="0"/>'
            for i, size, step in zip(ids, pixels.shape, pixels.strides, strict=True)
            if i
        )
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="16" Min="0" Max="1" '
            'NameOfMeasuredQuantity="" Unit="" LUTName="Green" IsLUTInverted="0" '
            f'BytesInc="{2 * k}" BitInc="0"/>'
            for k, tag in enumerate((3, 2, 1) if 0 in ids else (0,))
        )
        elements += (
            f'<Element Name="Series"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{axes}</Dimensions></ImageDescription>{LIF_SETTING}</Image></Data>"
            f'<Memory Size="{pixels.nbytes}" MemoryBlockID="{n}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 16, 0x2A, pixels.nbytes, 0x2A, 1)
        blocks += str(n).encode("utf-16-le") + pixels.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="Project">'
        f"<Children>{elements}{extra}</Children></Element></LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    path.write_bytes(header + xml.encode("utf-16-le") + blocks)
    return path


def test_lif_gives_side_scans_positions_spectra_and_colour(tmp_path):
    side, tiles, spectrum, photo = noise(4, 5, 6), noise(2, 5, 6), noise(3, 5, 6), noise(5, 6, 3)
    images = [(side, (2, 3, 1)), (tiles, (10, 2, 1)), (spectrum, (5, 2, 1)), (photo, (2, 1, 0))]
    flim = '<Element Name="Decay"><Data><SingleMoleculeDetection IsImage="true"/></Data></Element>'
    sources = open_images(write_lif(tmp_path / "a.lif", images, flim))
    assert [source.metadata.axes for source in sources] == ["ZYX", "YX", "YX", "CYX", "YXS"]
    assert len({source.name for source in sources}) == 5
    assert all(source.metadata.name == source.name for source in sources)
    wanted = side.swapaxes(0, 1), *tiles, spectrum, photo[..., ::-1]
    for source, pixels in zip(sources, wanted, strict=True):
        np.testing.assert_array_equal(source.load(), pixels)
    known = sources[0].metadata
    # Leica's 0.8 Airy units are of light at 580 nm.
    assert known.optics == (Optics("confocal", 1.3, 1.46, 520, 488, 0.892),)
    assert (known.channels, known.voxel()) == (("FITC",), pytest.approx((1, 1, 1)))
    sweep = [(each.wavelength, each.pinhole) for each in sources[3].metadata.optics]
    assert sweep == [(nm, pytest.approx(0.8 * 580 / nm, abs=2e-3)) for nm in (500, 510, 520)]
    assert "Decay was left out" in sources[0].notes[0]
    assert (sources[0].notes[0].level, sources[0].notes[0].code) == ("warning", "left-out")
    with pytest.raises(ValueError, match=r"FLIM.*not supported"):
        open_images(write_lif(tmp_path / "b.lif", [], flim))


def test_a_single_side_scan_keeps_its_depth_as_z(tmp_path):
    source = open_image(write_lif(tmp_path / "a.lif", [(noise(5, 6), (3, 1))]))
    assert (source.metadata.axes, source.metadata.voxel()) == ("ZYX", pytest.approx((1, 1, 1)))
    np.testing.assert_array_equal(source.load(), noise(5, 1, 6))
    assert "no Y axis" in source.notes[0]


def write_dv(path, pixels, stage=()):
    """The pixels are TZCYX. The library's writer lacks five axes and the planes' headers."""
    header = {"d": (0.1, 0.1, 0.3), "wave": [525, 632, 0, 0, 0], "LensNum": 10612}
    mrc.save(pixels.reshape(-1, *pixels.shape[3:]), str(path), metadata=header)
    content = bytearray(path.read_bytes())
    struct.pack_into("<hh12xh", content, 180, len(pixels), 1, pixels.shape[2])
    rows = np.zeros((len(stage), pixels[0, ..., 0, 0].size, 40), "<f4")
    if stage:
        rows[..., 9], rows[..., 10] = np.c_[: len(stage)], np.c_[list(stage)]
        struct.pack_into("<i", content, 92, rows.nbytes)
        struct.pack_into("<hh", content, 128, 8, 32)
    path.write_bytes(content[:1024] + rows.tobytes() + content[1024:])
    return path


@pytest.mark.parametrize(
    ("stage", "count"), [((), 1), ((0, 0.1, 0.2, 0.3), 1), ((0, 90, 0.1, 90), 2)]
)
def test_deltavision_tells_positions_from_times(tmp_path, stage, count):
    pixels = noise(4, 3, 2, 8, 9)
    sources = open_images(write_dv(tmp_path / "a.dv", pixels, stage))
    assert len(sources) == count
    np.testing.assert_array_equal(
        sources[-1].load(), pixels[count - 1 :: count, :, :, ::-1].swapaxes(1, 2)
    )
    known = sources[-1].metadata
    assert (known.axes, known.voxel()) == ("TCZYX", (0.3, 0.1, 0.1))
    assert known.optics == tuple(Optics("widefield", 1.42, 1.515, nm) for nm in (525, 632))


def test_makers_headers_say_whether_an_image_was_deconvolved(tmp_path, monkeypatch):
    path = write_dv(tmp_path / "a.dv", noise(1, 3, 2, 8, 9))
    assert not open_image(path).metadata.is_deconvolved
    with path.open("r+b") as file:
        file.seek(224 + 80)
        file.write(b"DECON3D:  4")
    assert open_image(path).metadata.is_deconvolved
    path = write_czi(tmp_path / "a.czi", [noise(1, 2, 8, 16)])
    for step in ("Deskew", "DeconvolutionApplication"):
        trail = f"<CustomAttributes><AuditTrail>&lt;{step}/&gt;</AuditTrail></CustomAttributes>"
        xml = f"<ImageDocument><Metadata>{trail}</Metadata></ImageDocument>"
        monkeypatch.setattr(czi.CziReader, "raw_metadata", xml)
        assert open_image(path).metadata.is_deconvolved is (step != "Deskew")


def test_a_raw_photo_is_developed_in_linear_light(tmp_path):
    mosaic = np.full((64, 96), 500, np.uint16)
    mosaic[:, 48:] = 2000
    tags = [
        (50706, "B", 4, (1, 4, 0, 0)),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50717, "H", 1, 4000),
        (50728, "2I", 3, (1, 1) * 3),
    ]
    tifffile.imwrite(tmp_path / "a.dng", mosaic, photometric="cfa", extratags=tags)
    source = open_image(tmp_path / "a.dng")
    pixels = source.load()
    assert (pixels.shape, pixels.dtype, source.metadata.axes) == ((64, 96, 3), np.uint16, "YXS")
    np.testing.assert_allclose(pixels[32, [20, 70]] / 65535, [[0.125] * 3, [0.5] * 3], rtol=0.01)
    assert "linear 16-bit RGB" in source.notes[0]
    assert (source.notes[0].level, source.notes[0].code) == ("info", "converted")


def test_only_a_broken_file_is_called_damaged(tmp_path):
    tifffile.imwrite(tmp_path / "a.nef", noise(8, 8))
    for path in (
        tmp_path / "a.nef",
        write_dv(tmp_path / "c.dv", noise(2, 2, 2, 4, 4).astype("c8")),
    ):
        with pytest.raises(ValueError, match=r"^(?!.*damaged).*export it"):
            open_images(path)
    for path in (
        write_lif(tmp_path / "a.lif", [(noise(40, 50), (2, 1))]),
        write_dv(tmp_path / "a.dv", noise(2, 2, 2, 20, 20)),
        write_czi(tmp_path / "a.czi", [noise(2, 2, 20, 16)]),
    ):
        path.write_bytes(path.read_bytes()[:-2000])
        with pytest.raises(ValueError, match="truncated or damaged"):
            open_image(path).load()


@pytest.mark.parametrize("ending", [".czi", ".nd2", ".lif", ".dv", ".nef"])
def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch, ending):
    for name in ("pylibCZIrw.czi", "nd2", "liffile", "mrc", "rawpy"):
        monkeypatch.setitem(sys.modules, name, None)
    (tmp_path / f"a{ending}").touch()
    with pytest.raises(ValueError, match=r'pip install "napari-hqrestore\[vendors\]"'):
        open_images(tmp_path / f"a{ending}")


@pytest.mark.parametrize(
    ("place", "height"),
    [
        ("<CenterPosition>100,50</CenterPosition>", {}),
        ('<Positions><Position X="100" Y="50" Z="7"/></Positions>', {"Z": 7}),
    ],
)
def test_czi_gives_the_first_pixels_place_the_date_and_a_downward_stack(
    tmp_path, monkeypatch, place, height
):
    sides = "".join(f'<Distance Id="{role}"><Value>2e-6</Value></Distance>' for role in "XY")
    xml = (
        "<ImageDocument><Metadata><Information><Image><AcquisitionDateAndTime>"
        "2019-11-23T13:27:18.0000000Z</AcquisitionDateAndTime><Dimensions>"
        f'<S><Scenes><Scene Index="0">{place}</Scene></Scenes></S><Z><Positions><List>'
        "<Offsets>0 -1</Offsets></List></Positions></Z></Dimensions></Image></Information>"
        f"<Scaling><Items>{sides}</Items></Scaling></Metadata></ImageDocument>"
    )
    monkeypatch.setattr(czi.CziReader, "raw_metadata", xml)
    known = open_image(write_czi(tmp_path / "a.czi", [noise(1, 2, 8, 16)])).metadata
    assert known.stage == {"X": 100 - 15, "Y": 50 - 7} | height
    assert (known.date, known.descending) == (datetime(2019, 11, 23, 13, 27, 18, 0, UTC), True)


@pytest.mark.parametrize(
    ("flags", "stage"),
    [("", (1000, 2000)), ('FlipX="1"', (-1000, 2000)), ('SwapXY="1" FlipY="1"', (2000, -1000))],
)
def test_lif_stage_axes_are_swapped_and_then_flipped(tmp_path, monkeypatch, flags, stage):
    stated = f'StagePosX="0.001" StagePosY="0.002" {flags} PinholeAiry'
    monkeypatch.setitem(globals(), "LIF_SETTING", LIF_SETTING.replace("PinholeAiry", stated))
    known = open_image(write_lif(tmp_path / "a.lif", [(noise(5, 6), (2, 1))])).metadata
    assert known.stage == dict(zip("XY", stage, strict=True))


@pytest.mark.parametrize(
    ("table", "height"),
    [
        ({"Z Coord [µm]": range(100, 124), "Ti ZDrive [µm]": [5] * 24}, 104),
        ({"Ti ZDrive [µm]": [5] * 24}, 5),
        ({"Z Coord [µm]": [0] * 24}, 8),
    ],
)
def test_nd2_heights_are_the_recorded_ones(tmp_path, monkeypatch, table, height):
    monkeypatch.setattr(nd2, "ND2File", Nikon)
    monkeypatch.setattr(Nikon, "events", lambda *_, **__: table)
    (tmp_path / "a.nd2").touch()
    assert open_images(tmp_path / "a.nd2")[1].metadata.stage["Z"] == height
    monkeypatch.setattr(Nikon, "sizes", Nikon.sizes | {"T": 10**7})
    with pytest.raises(ValueError, match="claims a size of"):
        open_images(tmp_path / "a.nd2")
