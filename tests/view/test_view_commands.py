"""`gflux plot`, `gflux report` and `gflux export` as a user types them."""

import shlex
import shutil

import numpy as np
import pytest
from cases import EXAMPLES
from PIL import Image

from gflux.cli.main import main

pytestmark = pytest.mark.xdist_group("view")


@pytest.fixture
def gflux(store, peak_only, tmp_path, monkeypatch, capsys):
    """Runs a line in an empty folder, and returns its status and its messages."""
    monkeypatch.chdir(tmp_path)
    places = {"PART": store, "PEAK": peak_only, "SNAKE": EXAMPLES / "snake.csv"}

    def run(line):
        status = main([str(places.get(word, word)) for word in shlex.split(line)])
        return status, capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("PART", "part.png"),
        ("--map PEAK", "case-map.png"),
        ("PART --map cooling --layer 1 --z -50um --no-path", "part-map-cooling-layer1.png"),
        ("PART --frame 2ms --limits 800degC 3000", "part-frame-2ms.png"),
        ("PART --section --time 1.5ms --layer 2", "part-section-layer2.png"),
        ("PART --section time_above_liquidus --y 0.3mm", "part-section-time_above_liquidus.png"),
        ("PART --trends unfused --layer-thickness 0.1mm", "part-trends-unfused.png"),
        ("SNAKE --color sigma", "snake-scan-sigma.png"),
        ("--orders flux", "orders-flux.png"),
    ],
)
def test_a_plot_is_written_under_its_usual_name(gflux, line, name):
    assert gflux(f"plot {line}") == (0, "")
    assert len(np.unique(Image.open(name).convert("L"))) > 100


def test_an_animation_has_frames_that_differ(gflux):
    assert gflux("plot PART -o film.gif --frames 3") == (0, "")
    assert Image.open("film.gif").n_frames == 3  # Pillow merges equal frames


@pytest.mark.parametrize("name", ["pools.csv", "pools.zarr"])
def test_a_process_map_is_told_by_its_content(gflux, name, tmp_path):
    assert gflux(f"process-map IN625 --power 150 300 --speed 0.5 1 --sigma 40um -o {name}")[0] == 0
    assert gflux(f"plot {name} -o map.svg") == (0, "")
    assert "Pool depth (µm)" in (tmp_path / "map.svg").read_text("utf-8")


def test_a_name_is_never_read_as_tex(gflux, peak_only, tmp_path):
    shutil.copytree(peak_only, r"$\nosuch{$ 部品.zarr")
    assert gflux(r"plot '$\nosuch{$ 部品.zarr' -o map.svg") == (0, "")
    assert r"$\nosuch{$" in (tmp_path / "map.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plot PEAK --map depth", "add melt = true under [maps]"),
        ("plot PEAK --pool", "add melt = true under [maps]"),
        ("plot PEAK --gv", "add melt = true under [maps]"),
        ("plot PEAK --frame", "add steps_per_segment = 20 under [cube]"),
        ("plot PEAK --animate", "under [cube]"),
        ("plot PEAK --probes", "under [probes]"),
        ("plot PEAK --section", 'add z = ["-0.2 mm", 0] under [grid]'),
        ("plot PART --frame 9h", "add times = [32400] under [cube]"),
        ("plot PART --layer 7", "has no layer 7, only layers 0 to 2"),
        ("plot PART --map peek", "choose from peak_temperature"),
        ("plot PART --x 1 2", "a bare number is in m"),
        ("plot PART --pool --z 0", "--z: does not apply to the pool plot"),
        ("plot PART -o map.docx", "must end in .png"),
        ("plot SNAKE --pool", "is not a store"),
        ("plot missing.zarr", "there is no gflux store"),
        ("plot missing.cli", "missing.cli: there is no such file"),
        ("report PART missing.zarr", "there is no gflux store"),
        ("report PART --layer-thickness 50", "a bare number is in m"),
        ("export PEAK melts.catemp", "add events = true under [maps]"),
        ("export PEAK frames.pvd", "under [cube]"),
        ("export PEAK probes.csv", "under [probes]"),
        ("export PART part.vti --what pool", "must end in .csv"),
        ("export PART part.vti --layers 2 1", "the first and the last"),
    ],
)
def test_a_mistake_gets_one_line_that_says_what_to_do(gflux, line, message, tmp_path):
    status, said = gflux(line)
    assert status == 2 and message in said and said.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_a_run_that_has_only_begun_is_refused(gflux, tmp_path):
    (tmp_path / "new.zarr").mkdir()
    root = '{"attributes": {"gflux_format": 1, "status": "running"}}'
    (tmp_path / "new.zarr/zarr.json").write_text(root)
    status, said = gflux("report new.zarr")
    assert status == 2 and "has written nothing yet" in said


@pytest.mark.parametrize("words", ["report -o a.html", "plot -o a.png", "export a.vti"])
def test_a_killed_run_has_failed_for_every_command(killed, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["status", str(killed)]) == 0
    assert ": failed" in capsys.readouterr().out
    name, *rest = words.split()
    assert main([name, str(killed), *rest]) == 0
    assert "its run failed" in capsys.readouterr().err
    assert name != "report" or "had failed" in (tmp_path / "a.html").read_text("utf-8")
