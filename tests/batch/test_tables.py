import pytest

from napari_hqrestore.io.recipes.table import read_table


@pytest.mark.parametrize("gap", ["\t", " ", ";"])
def test_points_that_may_part_thousands_are_not_read_as_decimals(gap, tmp_path):
    def read(*cells):
        (tmp_path / "k.txt").write_text(gap.join(cells))
        return read_table(tmp_path / "k.txt").tolist()

    for edge in ("950", "4"):
        with pytest.raises(ValueError, match="fraction or thousands"):
            read(edge, "1.250", edge)
    assert read("1", "1.414", "1") == [[1, 1.414, 1]]
    assert read("950.000", "1.250") == [[950, 1.25]]
