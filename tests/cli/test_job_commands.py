"""A job of three parts, one on supports, under two lasers: from `init` to its figures."""

import json
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scan.meshes.sample_meshes import binary, box, wall

import gflux
from gflux.cli.main import main
from gflux.pipeline.verdict.verdict import Verdict
from gflux.solver.roles import ROLES
from gflux.view import plot_plate, plot_scan

pytestmark = pytest.mark.filterwarnings("ignore::gflux.GfluxWarning")

MESHES = {
    "cube": [box((1.2, 1.2, 0.16))],
    "fin": [box((2, 0.4, 0.24))],
    "shelf": [box((0.5, 1, 0.2)), box((1.5, 1, 0.08), (0, 0, 0.12))],
    "shelf_s": [wall((x, 0), (x, 1), heights=(0, 0.12)) for x in (0.9, 1.3)],
}
PARTS = ["cube", "fin", "shelf"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("job")):
        for name, bodies in MESHES.items():
            Path(f"{name}.stl").write_bytes(binary(*bodies))
        assert main(["init", *(f"{n}.stl" for n in MESHES), "--beams", "2", "-o", "job.toml"]) == 0
        text = Path("job.toml").read_text()
        for key in ("contour", "downskin", "upskin", "support"):
            text = text.replace(f"# {key} = ", f"{key} = ")
        Path("job.toml").write_text(text)
        assert main(["run", "job.toml"]) == 0
        return Path.cwd()


@pytest.fixture(autouse=True)
def _in_it(folder, monkeypatch):
    monkeypatch.chdir(folder)


def inspected(capsys, name):
    capsys.readouterr()
    assert main(["inspect", name, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_init_pairs_supports_with_their_part_and_shares_the_parts_among_beams():
    parts = gflux.load_case("job.toml").scan.parts
    assert [part.file.stem for part in parts] == PARTS
    assert [part.supports and part.supports.stem for part in parts] == [None, None, "shelf_s"]
    assert [part.beam for part in parts] == [0, 1, 1]


def test_the_store_has_the_roles_parts_and_beams_that_inspect_shows(capsys):
    found = inspected(capsys, "job.toml")
    ds = xr.open_zarr("job.zarr").load()
    length = np.hypot(ds.path_x1 - ds.path_x0, ds.path_y1 - ds.path_y0)
    assert ds.part_name.values.tolist() == PARTS == list(found["parts"])
    assert ds.path_role.flag_meanings.split() == list(ROLES)
    assert ds.path_role.flag_values == [0, 1, 2, 3, 4, 5]
    assert np.bincount(ds.path_part, length) == pytest.approx(list(found["parts"].values()))
    assert np.bincount(ds.path_role, length) == pytest.approx(list(found["roles"].values()))
    assert found["roles"]["support"] == pytest.approx(6e-3)
    assert (ds.path_beam == (ds.path_part > 0)).all()
    assert found["duration"] == pytest.approx(float(ds.path_end.max()))


def test_plain_xarray_opens_the_store_without_a_warning_and_can_save_it(tmp_path):
    code = "import xarray as xr; print(*xr.open_zarr('job.zarr').load().part_name.values)"
    done = subprocess.run([sys.executable, "-Werror", "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == PARTS, done.stderr
    xr.open_zarr("job.zarr").to_zarr(tmp_path / "copy.zarr", consolidated=False)
    assert list(Verdict.of(xr.open_zarr(tmp_path / "copy.zarr", consolidated=False)).parts) == PARTS


def test_each_parts_figures_are_in_the_store_and_the_summary(capsys):
    assert main(["run", "job.toml"]) == 0
    summary = capsys.readouterr().out
    ds = xr.open_zarr("job.zarr").load()
    part = ds.path_part.values[ds.sample_segment]
    for number, name in enumerate(PARTS):
        own = ds.isel(sample=part == number, part=number)
        assert float(own.part_mean_depth) == pytest.approx(float(own.track_depth.mean()))
        assert own.part_max_depth == own.track_depth.max()
        assert own.part_max_preheat == own.preheat_temperature.max()
        assert float(own.part_melts_through) == pytest.approx(float(own.melts_through.mean()))
        row = next(line.split() for line in summary.splitlines() if line.split()[0] == name)
        assert row[1] == f"{float(own.part_mean_depth) * 1e6:.0f}"
        assert row[-1] == f"{float(own.part_interlayer_max.max()):.0f}"
    assert (ds.part_melts_through > 0).values.tolist() == [False, False, True]
    has_layer_below = ds.part_interlayer_mean.notnull().values
    assert has_layer_below.T.tolist() == [[0 < n <= top for n in range(6)] for top in (4, 6, 5)]


def test_the_job_as_a_csv_has_the_same_roles_parts_and_values(capsys):
    assert main(["convert", "job.toml", "job.csv"]) == 0
    assert 'job.toml"' in capsys.readouterr().err
    first, second = (inspected(capsys, name) for name in ("job.toml", "job.csv"))
    for key in first.keys() - {"format"}:
        assert second[key] == pytest.approx(first[key]), key
    scan = {"file": "job.csv", "keyhole": True}
    ds = gflux.simulate(gflux.Case("IN625", scan, part={"shape": "job.toml"}, along={}))
    xr.testing.assert_allclose(ds, xr.open_zarr("job.zarr").load(), rtol=1e-5, atol=0)


def test_a_changed_part_is_named_when_its_store_is_refused(capsys, tmp_path):
    Path("moved.toml").write_text(Path("job.toml").read_text().replace("beam = 0", "beam = 2"))
    assert main(["run", "moved.toml", "-o", "job.zarr"]) == 2
    assert "[scan] parts.1.beam was 0, is now 2" in capsys.readouterr().err


def key_of(ax):
    words = [text.get_text().strip() for text in ax.get_legend().get_texts()]
    pyplot.close(ax.figure)
    return words


def test_the_plate_and_a_layer_by_role_are_drawn():
    case = gflux.load_case("job.toml")
    ax = plot_plate(case)
    assert [text.get_text() for text in ax.texts] == PARTS
    image = ax.images[0]
    left, right, front, back = image.get_extent()
    for part in case.scan.parts:
        x, y = 1e3 * np.array(part.position)
        rows, columns = image.get_array().shape[:2]
        pixel = int((y - front) / (back - front) * rows), int((x - left) / (right - left) * columns)
        assert image.get_array()[pixel][3] > 0
    assert (image.get_array()[..., 3] > 0).mean() < 0.2
    assert key_of(ax) == ["beam 0", "beam 1", "supports"]
    assert key_of(plot_scan(case, layer=1)) == ["hatch", "contour", "support"]
    assert key_of(plot_scan(case, layer=3)) == ["hatch", "contour", "downskin", "upskin"]
    assert key_of(plot_scan(case, "part")) == PARTS
    assert main(["plot", "job.toml"]) == 0
    assert Path("job-plate.png").stat().st_size > 1000


@pytest.mark.parametrize("words", ["run off.toml", "inspect off.toml", "convert off.toml a.csv"])
def test_a_part_off_the_plate_is_bad_input(capsys, words):
    plate = '[part]\nplate = { size = ["9 mm", "50 mm"] }\n#'
    Path("off.toml").write_text(Path("job.toml").read_text().replace("[part] ", plate))
    assert main(words.split()) == 2
    assert "off.toml: [part] plate: 'cube', 'fin'" in capsys.readouterr().err
