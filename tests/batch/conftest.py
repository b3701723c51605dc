import pytest

from napari_hqrestore.cli import main

QUICK = "--noise gaussian --weight 1 --delta 1 --max-iterations 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()

    def run(words):
        code, said = main(f"{QUICK} {words}".split()), capsys.readouterr()
        return code, said.out + said.err

    return run
