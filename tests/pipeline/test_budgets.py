"""Runs that end with a budget, after the most suspect places."""

import json

import numpy as np
import pytest
import xarray as xr
from cases import contents, crossed_layers, write_case
from parts import METAL, POWDER, snake, write_layers

import gflux
from gflux.cli.main import main
from gflux.pipeline.tasks import tasks
from gflux.solver.along.foresight import foresee
from gflux.solver.along.samples import path_samples
from gflux.solver.segments import Segments

pytestmark = [
    pytest.mark.filterwarnings("ignore::gflux.GfluxWarning"),
    pytest.mark.xdist_group("budgets"),
]

# A pillar with a shelf in layer 17, and a much weaker beam in layer 33.
BOXES = [(0, 0.6, 0, 0.6)] * 17 + [(0, 1.1, 0, 0.6)] * 3 + [(0, 0.6, 0, 0.6)] * 20
SAMPLED = ("preheat_temperature", "track_depth", "between_depth", "melts_through")


@pytest.fixture(scope="module")
def pillar(tmp_path_factory):
    path = write_layers(tmp_path_factory.mktemp("pillar") / "pillar.csv", [*map(snake, BOXES)])
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    rows[np.isclose(rows[:, 7], 34 * 50e-6), 5] = 30
    np.savetxt(path, rows, "%.9g", ",", header=path.read_text().split()[0], comments="")
    return gflux.Case(METAL, {"file": path, "recoat_time": 5}, part=POWDER, along={})


@pytest.fixture(scope="module")
def whole(pillar):
    return gflux.simulate(pillar)


def test_a_share_finds_the_worst_of_each_kind_with_the_bits_of_a_full_run(pillar, whole):
    ds = gflux.simulate(pillar, budget="40%")
    is_there = ds.track_depth.notnull().values
    assert ds.status == "partial"
    assert 0.1 < is_there.mean() <= 0.4
    assert ds.resolved_share == pytest.approx(is_there.mean(), abs=0.02)
    for name in SAMPLED:
        np.testing.assert_array_equal(ds[name][is_there], whole[name][is_there])
        assert ds[name][~is_there].isnull().all()
    xr.testing.assert_equal(ds.interlayer_max, whole.interlayer_max)
    assert ds.preheat_temperature.max() == whole.preheat_temperature.max()
    assert ds.track_depth.max() == whole.track_depth.max()
    assert ds.track_depth.min() == whole.track_depth.min() < 25e-6
    assert ds.melts_through.where(ds.sample_layer == 17).sum() > 0
    spans = (range(first, last + 1) for first, last in ds.resolved_layers)
    assert {n for span in spans for n in span} == set(ds.sample_layer.values[is_there])


@pytest.mark.slow
def test_a_cluster_chooses_the_same_tasks(pillar, tmp_path, dask_cluster):
    here = gflux.simulate(pillar, budget="15%", workers=1)
    there = gflux.simulate(pillar, tmp_path / "a.zarr", client=dask_cluster.client, budget="15%")
    np.testing.assert_array_equal(there.track_depth, here.track_depth)


def test_a_long_run_without_a_budget_begins_with_its_hottest_layer(tmp_path, monkeypatch):
    layers = [snake((0, 0.6, 0, 0.8 if n == 77 else 0.4)) for n in range(150)]
    scan = {"file": write_layers(tmp_path / "a.csv", layers), "recoat_time": 1}
    done = []
    perform = tasks.perform

    def noted(bundle, *others):
        done.extend(bundle)
        return perform(bundle, *others)

    monkeypatch.setattr(tasks, "perform", noted)
    ds = gflux.simulate(gflux.Case(METAL, scan, along={}), workers=1)
    assert ds.status == "complete"
    assert ds.sample_layer[ds.preheat_temperature.argmax("sample")] == 77
    assert 77 in done[0].layers
    assert sorted(task.number for task in done) == list(range(len(done)))


@pytest.fixture
def case(tmp_path):
    tables = '[along]\n[maps]\n[grid]\nspacing = "0.1 mm"'
    return str(write_case(tmp_path, tables, crossed_layers(12), scan="recoat_time = 0.1"))


def done_in(store, capsys):
    capsys.readouterr()
    assert main(["status", store, "--json"]) == 0
    status = json.loads(capsys.readouterr().out)
    return status["status"], status["done"]


def test_the_same_command_goes_on_to_the_bytes_of_a_full_run(case, tmp_path, capsys):
    store, whole = (str(tmp_path / name) for name in ("a.zarr", "b.zarr"))
    assert main(["run", case, "-o", whole]) == 0
    assert main(["run", case, "-o", store, "--budget", "20%"]) == 0
    summary = capsys.readouterr().out
    assert "a.zarr is partial" in summary
    status, first = done_in(store, capsys)
    assert status == "partial"

    page = tmp_path / "a.html"
    assert main(["report", store, "-o", str(page)]) == 0
    looked_at = summary.partition("looked at  ")[2].splitlines()[0]
    assert f"had a budget, and looked at {looked_at}." in page.read_text("utf-8")

    assert main(["run", case, "-o", store, "--budget", "0.001 s"]) == 0
    status, second = done_in(store, capsys)
    assert status == "partial"
    assert 0 < first < second
    assert main(["run", case, "-o", store]) == 0
    assert contents(store) == contents(whole)


def test_any_one_task_makes_a_partial_store(tmp_path, capsys):
    tables = '[maps]\nmelt = true\n[grid]\nspacing = "0.1 mm"'
    case = write_case(tmp_path, tables, crossed_layers(1))
    store = str(tmp_path / "a.zarr")
    assert main(["run", str(case), "-o", store, "--budget", "0.1%"]) == 0
    assert "nothing melted" not in capsys.readouterr().out
    assert done_in(store, capsys) == ("partial", 1)
    ds = xr.open_zarr(store)
    assert ds.pool_depth.notnull().any()
    assert ds.melt_depth.isnull().all()


@pytest.mark.parametrize("budget", ["100%", "1h", 3600])
def test_an_ample_budget_completes_the_store(case, budget):
    ds = gflux.simulate(case, budget=budget)
    assert ds.status == "complete"
    assert ds.peak_temperature.notnull().all()
    assert "resolved_share" not in ds.attrs


@pytest.mark.parametrize("budget", ["0%", "120 %", "soon", "5 mm", "nan%", "0"])
def test_a_bad_budget_is_refused_before_anything_is_written(case, tmp_path, capsys, budget):
    assert main(["run", case, "-o", str(tmp_path / "a.zarr"), "--budget", budget]) == 2
    assert f"a share such as \"10%\", got '{budget}'" in capsys.readouterr().err
    assert not (tmp_path / "a.zarr").exists()


def test_the_rough_look_is_near_the_true_preheat_and_doubles_at_a_wall(tmp_path):
    lines = snake((0, 2, 0, 1))
    case = gflux.Case(METAL, write_layers(tmp_path / "a.csv", [lines]), along={})
    rise = gflux.simulate(case).preheat_temperature.values - 300
    lit = Segments.in_sequence(*lines.T, np.abs(lines[:, 2] - lines[:, 0]), 100, 2e-5)
    samples = path_samples(lit, 2.5e-4)
    endless = foresee(lit, samples, 6e6, 5e-6, None).before
    assert np.median(np.abs(endless - rise)[rise > 100] / rise[rise > 100]) < 0.15
    on_wall = foresee(lit, samples, 6e6, 5e-6, lambda x, y, z: x + y > samples.x + samples.y).before
    np.testing.assert_allclose(on_wall, 2 * endless)
