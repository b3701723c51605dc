import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image, Shapes

from napari_hqrestore.gui.layers import results
from napari_hqrestore.gui.layers.rectangle import rectangle_box


@pytest.mark.parametrize("top", [1, 255, 65535])
def test_a_float_colour_thumbnail_has_the_pictures_colours(top):
    viewer, colour = ViewerModel(), np.array([0.2, 0.4, 0.8])
    source = viewer.add_image(np.ones((40, 60, 3)), contrast_limits=(0, top))
    layer = results.add(viewer, source, source.data * colour * top, **results.appearance(source))
    np.testing.assert_allclose(layer.thumbnail[16, 16, :3], 255 * colour, atol=1)
    layer.data = layer.data / 2
    np.testing.assert_allclose(layer.thumbnail[16, 16, :3], 255 * colour / 2, atol=1)


def test_a_rectangle_is_found_through_scale_offset_and_units():
    place = {"scale": (1, 0.5, 0.5), "translate": (0, 10, 20), "units": ("um",) * 3}
    source = Image(np.zeros((5, 40, 50, 3)), rgb=True, **place)
    corners = [[(12, 21), (15, 30)], [(0, 40), (11, 99)]]
    shapes = Shapes(1000 * np.array(corners), shape_type="rectangle", units=("nm", "nm"))
    assert rectangle_box(shapes, source) == np.s_[0:5, 0:2, 40:50, 0:3]
    shapes.selected_data = {0}
    assert rectangle_box(shapes, source) == np.s_[0:5, 4:10, 2:20, 0:3]
    shapes.selected_data = {0, 1}
    with pytest.raises(ValueError, match="Select one"):
        rectangle_box(shapes, source)


def test_a_rectangle_on_one_slice_takes_the_whole_depth():
    shapes = Shapes([[(2, 1, 3), (2, 1, 8), (2, 6, 8), (2, 6, 3)]], shape_type="rectangle")
    assert rectangle_box(shapes, Image(np.zeros((5, 9, 9)))) == np.s_[0:5, 1:6, 3:8]


@pytest.mark.parametrize(
    ("kind", "corners", "words"),
    [
        (None, None, "no shapes layer"),
        ("ellipse", [(4, 4), (2, 2)], "holds no rectangle"),
        ("rectangle", [(20, 2), (30, 5)], "Move it onto the image"),
    ],
)
def test_a_useless_rectangle_is_explained(kind, corners, words):
    shapes = kind and Shapes([np.array(corners)], shape_type=kind)
    with pytest.raises(ValueError, match=words):
        rectangle_box(shapes, Image(np.zeros((9, 9))))
