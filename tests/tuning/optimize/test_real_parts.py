"""Tuning for a shape in powder, a keyhole and a whole build, judged by ordinary runs."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import parts
import pytest
from reference import direct_rise

import gflux
from gflux.cli.main import main
from gflux.pipeline.execute.workers import Workers
from gflux.pipeline.layers.state import PartState
from gflux.pipeline.store.files import Folder
from gflux.pipeline.verdict.verdict import Verdict
from gflux.scan.scan import Layer
from gflux.tuning.optimize.batches import Batches

pytestmark = pytest.mark.filterwarnings("ignore:a laser would keyhole")

FINER = parts.POWDER | {"resolution": "50 um"}
PRODUCTION = {"power": 285, "speed": 0.96, "sigma": 2e-5, "jump_speed": 5, "keyhole": True}
DEPTH = {"melt_depth": "55 um", "power": [20, 200]}


def lines(lengths):
    n = np.arange(len(lengths))
    x = np.where(n % 2, 0.5, -0.5) * lengths
    return np.column_stack([x, 0.11 * n, -x, 0.11 * n]) * 1e-3


def production(lengths, **goals):
    scan = gflux.Scan.from_lines(lines(lengths), **PRODUCTION)
    return gflux.Case("IN718", scan, along={}, optimize={"power": [50, 400]} | goals)


def test_the_ledge_holds_its_depth_over_solid_and_over_powder(tmp_path):
    case = parts.top_layer_case(tmp_path, parts.LEDGE, cube=None, along={}, optimize=DEPTH)
    tuned = gflux.optimize(case)
    gflux.write_scan(tuned.scan, tmp_path / "tuned.csv")
    part = FINER | {"shape": tmp_path / "part.csv"}
    found = gflux.simulate(replace(case, scan=tmp_path / "tuned.csv", part=part))
    assert found.track_depth.values == pytest.approx(55e-6, abs=2e-6)
    same = gflux.simulate(replace(case, scan=tuned.scan))  # on the 39 layers that were not scanned
    assert same.track_depth.values == pytest.approx(55e-6, abs=2e-6)
    assert tuned.before["max_depth"] > 75e-6 and not tuned.misses


def test_a_keyholing_wedge_holds_its_depth_and_headlines_no_temperature():
    case = production(np.linspace(4, 0.6, 32), melt_depth="90 um")
    tuned = gflux.optimize(case)
    depths = gflux.simulate(replace(case, scan=tuned.scan)).track_depth.values
    assert depths == pytest.approx(90e-6, rel=0.04)
    assert tuned.before["min_depth"] > 120e-6
    assert str(tuned).splitlines()[1].count("above boiling") == 2
    assert tuned.after["segments"] < 4 * 32


def test_a_keyhole_holds_with_the_speed_free():
    case = production(np.full(3, 1.5), melt_depth="90 um", power=None, speed=[0.5, 3])
    tuned = gflux.optimize(case)
    depths = gflux.simulate(replace(case, scan=tuned.scan)).track_depth.values
    assert depths == pytest.approx(90e-6, rel=0.04)


@pytest.mark.parametrize("free", [{}, {"speed": [0.959, 0.961]}])
@pytest.mark.parametrize("depth", [4e-5, 1.6e-4])
def test_a_keyholes_sharp_peak_is_the_liquidus_by_the_direct_sum(depth, free):
    case = production(np.array([1.5]), melt_depth=depth, **free)
    scan, metal = gflux.optimize(case).scan, case.material
    rows, times = scan.absorbed(scan.layers[0]), 0.8e-3 / 0.96 + np.linspace(0, 0.016, 25) ** 2
    constants = {"conductivity": metal.conductivity, "diffusivity": metal.diffusivity}
    rise = sum(
        direct_rise(rows[n : n + 1], 5e-5, 0, -depth, times, depth_sigma=own, **constants)
        for n, own in enumerate(rows.depths())
    )
    assert rise.max() == pytest.approx(metal.liquidus - metal.initial_temperature, rel=0.025)


def test_a_track_that_needs_no_change_stays_whole():
    case = production(np.array([5.0]), melt_depth="90 um")
    steady = float(gflux.simulate(case).track_depth.median())
    tuned = gflux.optimize(replace(case, optimize={"melt_depth": steady, "power": [50, 400]}))
    given = case.read_scan().layers[0].segments
    np.testing.assert_array_equal(tuned.scan.layers[0].segments.columns(), given.columns())


def test_two_beams_side_by_side_hold_their_depth():
    beams = [[0, 0, 3e-3, 0], [3e-3, 2e-4, 0, 2e-4]]
    scan = gflux.Scan.from_lines(beams, start=0, **PRODUCTION | {"jump_speed": None})
    case = replace(production(np.ones(1), melt_depth="90 um"), scan=scan)
    depths = gflux.simulate(replace(case, scan=gflux.optimize(case).scan)).track_depth.values
    assert depths == pytest.approx(90e-6, rel=0.04)


def test_powers_are_whole_steps_within_the_bounds():
    case = production(np.linspace(3, 0.6, 8), melt_depth="90 um", power=[171, 300], power_step=5)
    rows = gflux.optimize(case).scan.layers[0].segments.lit()
    assert set(rows.power) <= set(range(175, 301, 5)) and len(set(rows.power)) > 2
    assert (np.diff(rows.power)[rows.start[1:] == rows.end[:-1]] != 0).all()


def test_a_depth_beyond_the_bounds_is_named_with_its_place():
    (miss,) = gflux.optimize(production(np.array([2.0]), melt_depth="400 um")).misses
    assert (miss.goal, miss.layer, miss.y) == ("melt_depth", 0, 0)
    assert abs(miss.x) < 1e-3 and 150e-6 < miss.value < 340e-6


@pytest.fixture
def funnel(tmp_path, monkeypatch):
    """Writes the case of a small funnel with these goals."""
    monkeypatch.chdir(tmp_path)
    widths = [0.3] * 3 + [0.4] * 2 + [0.6] * 3
    parts.write_layers("funnel.csv", [parts.snake((-w, w, -w, w)) for w in widths])

    def write(goals, recoat=0.1, part="[part]\ntrack_width = '0.2 mm'\n"):
        material = "".join(f"{key} = {value}\n" for key, value in parts.METAL.items())
        scan = f"file = 'funnel.csv'\nrecoat_time = {recoat}\n"
        text = f"[material]\n{material}[scan]\n{scan}{part}[along]\n[optimize]\n{goals}"
        Path("case.toml").write_text(text)
        return gflux.load_case("case.toml")

    return write


def test_waits_grow_only_where_needed_and_are_in_the_file(funnel, capsys):
    case = funnel("max_interlayer_temperature = '340 K'")
    assert main(["optimize", "case.toml", "-o", "tuned.csv", "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    given, tuned = (gflux.simulate(replace(case, scan=s)) for s in (case.scan, "tuned.csv"))
    added = np.diff(tuned.layer_start) - np.diff(given.layer_start)
    hottest = tuned.interlayer_max.values[1:]
    assert given.interlayer_max.max() > 400
    assert added[0] == pytest.approx(0, abs=1e-12) and added[-1] > 0.1
    finer = gflux.simulate(
        replace(case, scan="tuned.csv", part=replace(case.part, resolution=5e-5))
    )
    either = np.maximum(hottest, finer.interlayer_max.values[1:])
    assert either.max() <= 340 and either[added > 1e-9].min() > 338
    assert told["after"]["max_interlayer_temperature"] == pytest.approx(hottest.max(), abs=0.01)
    assert told["after"]["build_time"] - told["before"]["build_time"] == pytest.approx(added.sum())
    assert sorted(path.name for path in Path().iterdir()) == [
        "case.toml",
        "funnel.csv",
        "tuned.csv",
    ]


DIES_AT_LAYER_4 = """
import os, sys
from gflux.cli.main import main
from gflux.pipeline.store.files import Folder

write = Folder.write
Folder.write = lambda *words: os._exit(9) if words[1].endswith("layer-4") else write(*words)
main(sys.argv[1:])
"""


@pytest.mark.slow
def test_a_killed_client_or_worker_gives_the_same_file(funnel, dask_cluster, monkeypatch, capsys):
    case = funnel("melt_depth = '40 um'\npower = [20, 200]\nmax_interlayer_temperature = 330", 0.2)
    whole = gflux.optimize(case, workers=1)
    gflux.write_scan(whole.scan, "whole.csv")
    found = gflux.simulate(replace(case, scan=whole.scan))
    assert found.track_depth.values[found.melts_through == 0] == pytest.approx(40e-6, abs=3e-6)
    assert found.interlayer_max.max() <= 330

    command = ["optimize", "case.toml", "-o", "tuned.csv", "--json"]
    killed = subprocess.run([sys.executable, "-c", DIES_AT_LAYER_4, *command, "--workers", "3"])
    assert killed.returncode == 9 and not Path("tuned.csv").exists()

    write = Folder.write

    def killing(folder, key, content):
        if key.endswith("layer-5"):
            dask_cluster.workers[0].kill()
        write(folder, key, content)

    monkeypatch.setattr(Folder, "write", killing)
    # Only the workers step a build, and they need not see the client's disk.
    monkeypatch.delattr(PartState, "after")
    monkeypatch.delattr("gflux.pipeline.execute.cluster.Cluster.check_access")
    monkeypatch.delattr(Workers, "check_access")
    assert main([*command, "--scheduler", dask_cluster.address]) == 0
    assert dask_cluster.workers[0].wait(10) != 0
    told = capsys.readouterr()
    assert re.search("resuming: [1-4] of 8 layers", told.err)
    assert Path("tuned.csv").read_bytes() == Path("whole.csv").read_bytes()
    assert json.loads(told.out) == whole.to_dict()


@pytest.mark.slow
def test_a_cluster_gives_the_same_scan_and_warnings(funnel, dask_cluster):
    case = funnel("melt_depth = '40 um'\npower = [20, 200]", 5, "layers = [0, 2]\n[part]\n")
    here, there = gflux.optimize(case), gflux.optimize(case, client=dask_cluster.client)
    assert here.to_dict() == there.to_dict()
    for one, other in zip(here.scan, there.scan, strict=True):
        np.testing.assert_array_equal(one.segments.columns(), other.segments.columns())
    untimed = gflux.Scan.from_lines(lines(np.ones(3)), **PRODUCTION | {"jump_speed": None})
    with pytest.warns(gflux.GfluxWarning, match="jump_speed"):
        case = gflux.Case("IN718", untimed, optimize={"order": True})
        gflux.optimize(case, client=dask_cluster.client)


@pytest.mark.slow
def test_many_workers_tune_many_layers_at_once_to_the_same_scan(monkeypatch):
    track = gflux.Scan.from_lines(lines(np.ones(1)), **PRODUCTION).layers[0].segments
    # The short recoats warm the layers above them, which the forecast gets wrong.
    periods = [0.002] * 4 + [10.0] * 66
    stack = [Layer(4e-5 * (n + 1), track, period) for n, period in enumerate(periods)]
    case = gflux.Case(parts.METAL, gflux.Scan(stack, 0.8), optimize=DEPTH)
    sizes = []
    tune_batch = Batches._tune_batch

    def counting(batches, batch, given):
        sizes.append(len(batch))
        tune_batch(batches, batch, given)

    alone = gflux.optimize(case, workers=1)
    monkeypatch.setattr(Batches, "_tune_batch", counting)
    together = gflux.optimize(case, workers=24)
    assert max(sizes) > 16
    assert together.to_dict() == alone.to_dict()
    for one, other in zip(alone.scan, together.scan, strict=True):
        np.testing.assert_array_equal(one.segments.columns(), other.segments.columns())
    depths = gflux.simulate(replace(case, scan=together.scan, along={}, maps=None)).track_depth
    assert depths.values.reshape(70, 4)[:, 1:3] == pytest.approx(55e-6, abs=2e-6)


def ledge(folder):
    return parts.top_layer_case(folder, parts.LEDGE, cube=None, along={}, optimize=DEPTH)


def bracket_with_contours(_folder):
    case = gflux.load_case(Path(__file__).parents[3] / "examples/tutorial/bracket.toml")
    scan = replace(case.scan, contour={"power": 150}, layers=[17, 18])
    goals = {"melt_depth": "110 um", "power": [60, 400]}
    return replace(case, scan=scan, along={"step": "0.4 mm"}, optimize=goals)


@pytest.mark.parametrize("make_case", [ledge, bracket_with_contours])
def test_the_figures_before_and_after_are_those_of_a_run(tmp_path, make_case):
    case = make_case(tmp_path)
    tuned = gflux.optimize(case)
    for name, scan in (("before", case.scan), ("after", tuned.scan)):
        store = gflux.simulate(replace(case, scan=scan), tmp_path / name)
        figures = getattr(tuned, name)
        assert Verdict.of(tmp_path / name).figures.items() <= figures.items()
        assert figures["max_depth"] == store.track_depth.max()
        assert figures["melts_through"] == pytest.approx(store.melts_through.values.mean())
    assert tuned.after["max_depth"] < 0.9 * tuned.before["max_depth"]


def test_a_metal_without_a_liquidus_has_figures_but_no_depths(funnel):
    case = funnel("max_interlayer_temperature = 340")
    metal = {name: value for name, value in parts.METAL.items() if name != "liquidus"}
    tuned = gflux.optimize(replace(case, material=metal, along=None))
    assert tuned.after["max_interlayer_temperature"] <= 340 < tuned.after["max_preheat"]
    assert tuned.before["max_interlayer_temperature"] > 340
    assert [tuned.after[name] for name in ("mean_depth", "min_depth", "melts_through")] == [
        None
    ] * 3


def test_one_report_shows_before_and_after_on_the_given_shape(funnel):
    goals = "melt_depth = '40 um'\npower = [20, 200]\norder = true"
    case = funnel(goals, part="layers = [6, 7]\njump_speed = 5\n[part]\n")
    assert main(["optimize", "case.toml", "-o", "tuned.csv", "--report", "both.html"]) == 0
    page = Path("both.html").read_text("utf-8")

    def row(label):
        cells = re.search(f"<td>{label}[^<]*</td><td>([^<]*)</td><td>([^<]*)</td>", page).groups()
        return [float(cell.replace(",", "")) for cell in cells]

    given = gflux.simulate(case)
    before, after = row("Mean track depth")
    assert before == pytest.approx(1e6 * float(given.track_depth.mean()), rel=0.005)
    assert after == pytest.approx(40, rel=0.15) != before
    assert row("Highest preheat")[0] == pytest.approx(
        float(given.preheat_temperature.max()), abs=0.5
    )
    tuned = [layer.segments for layer in gflux.read_scan("tuned.csv", recoat_time=1)]
    energy = sum(path.power @ path.duration for path in tuned)
    assert row("Energy from the machine")[1] == pytest.approx(energy, rel=0.005)
    assert len(list(Path().iterdir())) == 4


def test_a_record_of_other_goals_or_with_a_broken_layer_is_not_resumed(tmp_path, capsys):
    def power(depth):
        tuned = gflux.optimize(production(np.ones(1), melt_depth=depth), folder=tmp_path / "kept")
        return tuned.scan.layers[0].segments.power.mean()

    (tmp_path / "kept").mkdir()
    for name in ("gflux-tuning.json", "layer-0.npz", "draft-x.partial"):  # as 0.2 left them
        (tmp_path / "kept" / name).write_text("{}")
    assert power(9e-5) > (shallow := power(6e-5))
    (layer,) = (tmp_path / "kept").rglob("layer-0*")
    layer.write_bytes(b"PK")
    assert power(6e-5) == shallow
    assert "resuming" not in capsys.readouterr().err
    (tmp_path / "kept" / "notes.txt").write_text("mine")
    with pytest.raises(gflux.InputError, match="in the way"):
        power(6e-5)


@pytest.mark.parametrize(
    ("goals", "part", "message"),
    [
        ("max_interlayer_temperature = 290", "[part]\n", "not above the plate's"),
        ("max_interlayer_temperature = 450", "", "needs [part]"),
        ("order = false", "", "give max_temperature"),
        ("melt_depth = 4e-5\npower = [21, 24]\npower_step = 5", "", "no multiple of 5 W"),
        ("melt_depth = 4e-5\nspeed = [1, 2]\npower_step = 5", "", "needs bounds for power"),
        ("melt_depth = 4e-5\nspeed = [1, 2]\nextra_time = 0.1", "", "without order"),
    ],
)
def test_goals_that_make_no_sense_are_refused(funnel, capsys, goals, part, message):
    funnel(goals, part=part)
    assert main(["optimize", "case.toml", "-o", "tuned.csv"]) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["case.toml", "funnel.csv"]
