"""`gflux inspect` and `gflux convert`."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from scan.sample_files import SAMPLES, ascii_cli, first_layer, quietly, saved, summary

import gflux
from gflux.cli.main import main

OUTLINE = ascii_cli("$$LAYER/0.05\n$$POLYLINE/1,1,5,0,0,4,0,4,4,0,4,0,0")


def test_inspect_prints_json_without_loading_anything_heavy(tmp_path):
    heavy = "{'numba', 'scipy', 'xarray', 'shapely', 'dask'}"
    code = f"import sys, gflux.cli.main as m; m.main(); assert not {heavy} & set(sys.modules)"
    command = [sys.executable, "-c", code, "inspect", saved(tmp_path, OUTLINE), "--json"]
    assert json.loads(subprocess.run(command, capture_output=True, check=True).stdout) == {
        "format": "cli",
        "layers": 1,
        "segments": 4,
        "lit_length": 0.016,
        "bounds": [0, 0, 0.004, 0.004],
        "z": [5e-5, 5e-5],
        "duration": None,
        "roles": {"contour": 0.016},
        "parts": {"scan": 0.016},
    }


def test_inspect_says_what_a_case_must_add(tmp_path, capsys):
    assert main(["inspect", str(saved(tmp_path, OUTLINE))]) == 0
    assert "needs  power, speed, sigma, hatch" in capsys.readouterr().out


@pytest.mark.parametrize("content", [None, b"", b"\0\1\2", b"Dear reader,", OUTLINE[:-20].encode()])
def test_bad_files_exit_with_2_and_one_message(tmp_path, capsys, content):
    path = tmp_path / "scan" if content is None else saved(tmp_path, content)
    assert main(["inspect", str(path)]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n"), str(path) in error) == ("", 1, True)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_converts_to_csv_with_or_without_parameters(tmp_path, name):
    source, out = saved(tmp_path, SAMPLES[name]), tmp_path / "out.csv"
    assert main(["convert", str(source), str(out)]) == 0
    for key, value in (summary(source) | {"format": "csv"}).items():
        assert summary(out)[key] == pytest.approx(value)


def test_convert_hatches_and_sets_parameters(tmp_path, capsys):
    words = ["convert", str(saved(tmp_path, OUTLINE)), str(tmp_path / "out.cli")]
    assert main(words) == 2
    assert "give --power and --speed" in capsys.readouterr().err
    assert main([*words, "--power", "80 W", "--speed", "500 mm/s", "--hatch", "1 mm"]) == 0
    rows = first_layer(tmp_path / "out.cli")
    assert (rows.power.tolist(), rows.end[-1]) == ([80] * 8, pytest.approx(0.064))
    assert "$$POLYLINE/1,1,5," in (tmp_path / "out.cli").read_text()


def test_convert_joins_beams_and_never_overwrites_its_input(tmp_path):
    source = str(saved(tmp_path, SAMPLES["csv"], "a.csv"))
    assert main(["convert", source, source, str(tmp_path / "b.csv")]) == 0
    assert first_layer(tmp_path / "b.csv").start.tolist() == [0, 4e-3, 0, 4e-3]
    assert main(["convert", source, source]) == 2
    assert (tmp_path / "a.csv").read_text() == SAMPLES["csv"]


def test_inspect_hatches_outlines_as_convert_does(tmp_path, capsys):
    flags = ["--hatch", "0.1 mm", "--contour-speed", "2 m/s"]
    source = str(saved(tmp_path, OUTLINE))
    assert main(["inspect", source, "--json", *flags]) == 0
    out, error = capsys.readouterr()
    found = json.loads(out)
    assert (found["segments"], found["lit_length"], error) == (44, pytest.approx(0.176), "")
    assert main(["convert", source, str(tmp_path / "out.csv"), *flags]) == 0
    for key, value in (found | {"format": "csv"}).items():
        assert summary(tmp_path / "out.csv")[key] == pytest.approx(value)


LEDGE = Path(__file__).parents[1] / "release/version0.2/ledge.stl"
LASER = {"power": "200 W", "speed": "1 m/s", "sigma": "40 um", "recoat_time": "1 s"}


def advised(capsys):
    """The keys of [part] that a command says to paste."""
    return tomllib.loads(capsys.readouterr().err.rpartition("[part]: ")[2].splitlines()[0])


@pytest.mark.parametrize(
    ("name", "first", "kept"),
    [("a.csv", 0, {}), ("a.cli", 0, {}), ("a.csv", 3, {"unit": "mm", "layer_thickness": "80 um"})],
)
def test_the_advised_shape_gives_the_meshs_values(tmp_path, capsys, name, first, kept):
    sliced = {"layer_thickness": "0.1 mm", "hatch": "0.2 mm"} | LASER | kept
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in sliced.items()]
    out = tmp_path / name
    assert main(["convert", str(LEDGE), str(out), *flags, "--layers", str(first), "3"]) == 0
    mesh = sliced | {"file": LEDGE, "hatch": {"spacing": "0.2 mm"}, "layers": [first, 3]}
    path = LASER | kept | {"file": out}
    wanted, found = (
        quietly(gflux.simulate, gflux.Case("IN718", scan, part=part, along={}))
        for scan, part in ((mesh, {}), (path, advised(capsys)))
    )
    assert found.track_depth.values == pytest.approx(wanted.track_depth.values, abs=1e-7)
    assert found.preheat_temperature.values == pytest.approx(wanted.preheat_temperature, abs=0.1)


def test_optimize_advises_the_shape_too(tmp_path, capsys):
    keys = "".join(f'{key} = "{value}"\n' for key, value in LASER.items())
    case = (
        f"[material]\nname = 'IN718'\n[scan]\nfile = '{LEDGE}'\nlayer_thickness = 1e-4\n{keys}"
        "hatch = { spacing = 3e-4 }\nlayers = [0, 1]\n[optimize]\norder = true\n"
    )
    assert main(["optimize", str(saved(tmp_path, case)), "-o", str(tmp_path / "a.csv")]) == 0
    assert Path(advised(capsys)["shape"]) == LEDGE
