"""Before and after compares like with like, and no headline gives a temperature that boils."""

import html
import json
import re

import numpy as np
import pytest
import xarray as xr
from cases import write_case

import gflux
from gflux.cli.main import main
from gflux.tuning.optimize.outcome import Miss, Tuned
from gflux.view import write_report

pytestmark = [pytest.mark.xdist_group("view"), pytest.mark.filterwarnings("ignore:.*its run")]


@pytest.fixture
def report(tmp_path):
    """The text of the page of one store or two."""

    def text(before, after=None):
        page = write_report(before, tmp_path / "report.html", after).read_text("utf-8")
        return html.unescape(re.sub(r'<script.*|src="[^"]*"', "", page, flags=re.S))

    return text


@pytest.fixture
def samples(ledge):
    return xr.open_zarr(ledge).load()


def changes(page):
    """The comparison's last column."""
    table = re.search("<caption>Before and after.*?</table>", page, re.S)[0]
    return re.findall("<td>([^<]*)</td></tr>", table)


def cut_off(samples, is_lost):
    names = ("preheat_temperature", "track_depth", "between_depth", "melts_through")
    left = samples.assign({name: samples[name].where(~is_lost) for name in names})
    return left.assign_attrs(status="failed")


def assert_alike(page, extent):
    assert set(changes(page)) <= {"0", "–"} and "0" in changes(page)
    assert re.search(f"only what both stores have computed: .*{extent}", page)


def test_a_killed_copy_differs_in_nothing(samples, report):
    early = cut_off(samples, samples.sample < 0.8 * samples.sizes["sample"])
    assert_alike(report(samples, early), "samples in layer 7")
    late = cut_off(samples, samples.sample > 0.9 * samples.sizes["sample"])
    assert_alike(report(early, late), "samples in")
    assert "only what both" not in report(samples, samples)


def test_other_paths_are_compared_by_whole_layers(samples, report):
    moved = samples.assign_coords(sample_x=samples.sample_x + 1e-6)
    is_lost = (samples.sample_layer == 7) & (samples.sample_x > 1.5e-3)
    assert_alike(report(cut_off(moved, is_lost), samples), "7 layers, 0 to 6")


def test_stores_with_no_layer_in_common_are_not_compared(samples, report):
    page = report(*(cut_off(samples, samples.sample_layer != layer) for layer in (1, 7)))
    assert "Nothing to compare" in page and "Before and after" not in page


def test_only_the_maps_that_both_have_are_compared(store, killed, ds, report):
    assert_alike(report(store, killed), "2 layers, 0 to 1")
    maps = ds.drop_dims(["time", "probe"])
    assert_alike(report(maps.isel(layer=[1]), maps), "layer 1")
    names = ("peak_temperature", "melt_depth", "interlayer_temperature")
    half = maps.assign({name: maps[name].where(maps.x < 0.4e-3) for name in names})
    assert_alike(report(maps, half.assign_attrs(status="failed")), "3 layers")


def test_thicker_layers_are_compared_by_height(ds, report):
    maps = ds.drop_dims(["time", "probe"])
    thick = maps.isel(layer=[0])
    thick = thick.assign_coords(layer_z=("layer", [1e-4]), layer_thickness=("layer", [1e-4]))
    assert "computed: 2 layers, 0 to 1" in report(maps, thick)


@pytest.mark.parametrize("words", ["above boiling", "possibly boiling"])
def test_no_report_gives_a_boiling_preheat_as_a_temperature(samples, report, words):
    if words == "possibly boiling":
        case = json.loads(samples.attrs["case"])
        case["material"]["name"] = None
        samples.attrs["case"] = json.dumps(case)
        del samples.attrs["boiling"]
    samples.preheat_temperature[:] = 800
    hot = samples.copy(deep=True)
    hot.preheat_temperature[:] = 7777
    page = report(hot, samples)
    assert not re.search("7,?777|6,?977", page)
    assert f"preheat {words}" in page and f"{words} → 800 K" in page


@pytest.mark.parametrize(("more", "words"), [("", "possibly"), ("boiling = 3000", "above")])
def test_nor_does_a_runs_summary(tmp_path, capsys, more, words):
    case = write_case(tmp_path, "[along]", "0,0,0.5,0,0\n0.5,0,0,0,0\n" * 4)
    text = case.read_text().replace("power = 100", "power = 600")
    case.write_text(text.replace("[scan]", f"{more}\n[scan]"))
    assert main(["run", str(case), "-o", str(tmp_path / "a.zarr")]) == 0
    assert xr.open_zarr(tmp_path / "a.zarr").preheat_temperature.max() > 3800
    assert f"preheat    {words} boiling in places" in capsys.readouterr().out


def test_nor_does_the_outcome_of_tuning(tmp_path):
    tables = '[optimize]\nmelt_depth = "300 um"\npower = [590, 600]'
    case = write_case(tmp_path, tables, "0,0,0.5,0,0\n0.5,0,0,0,0\n" * 4)
    case.write_text(case.read_text().replace("power = 100", "power = 600"))
    tuned = gflux.optimize(case, workers=1)
    assert re.search("worst preheat, K +possibly boiling +possibly boiling", str(tuned))
    figures = dict.fromkeys(tuned.before, np.float64(7777)) | {"energy": None}
    miss = Miss("max_temperature", 0, 0, 0, 7777, 2800, 1)
    tuned = Tuned(tuned.scan, figures, figures, [miss], 3000)
    assert not re.search(", K +7777", str(tuned))
    assert "layer 0 is above boiling" in tuned.shortfall()
