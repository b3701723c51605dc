from napari_hqrestore.core.jobs.progress import reporter
from napari_hqrestore.terminal import FileBar


def test_the_bar_names_the_phase_the_time_left_and_the_file(capsys):
    bar = FileBar(hidden=False)
    with bar.shown():
        bar.describe("cells.tif")
        reporter()("Iteration 14", 0.5)
        bar.draw()
    assert "Iteration 14, a few seconds left (cells.tif)" in capsys.readouterr().err
