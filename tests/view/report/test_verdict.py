"""The report of samples along the path: its places, its 3-D view, and before and after."""

import html
import json
import re
import tomllib

import numpy as np
import pytest
import xarray as xr
from cases import wait_for, write_case

import gflux
from gflux.pipeline.verdict.limits import Limits
from gflux.pipeline.verdict.results import Results
from gflux.pipeline.verdict.verdict import Verdict
from gflux.view import write_report
from gflux.view.data import sampled
from gflux.view.report.path_answers import close_up as lines_for
from gflux.view.report.reading import Reading

pytestmark = pytest.mark.xdist_group("view")

SQUARE = """
[material]
name = "IN718"
[scan]
file = "square.cli"
power = {power}
speed = "960 mm/s"
d4sigma = "80 um"
keyhole = true
hatch = {{ spacing = "0.11 mm", angle = 67, stripe = "0.8 mm" }}
turn_time = "5 ms"
[maps]
peak = true
melt = true
[grid]
z = 0
spacing = "10 um"
[along]
"""


@pytest.fixture
def samples(ledge):
    return xr.open_zarr(ledge).load()


def read(store, thickness=None):
    verdict = Verdict(Results(store), Limits.of(thickness))
    return Reading(verdict, 1, set(verdict.census.layers))


def near(ds, x, y, layers):
    apart = np.hypot(ds.sample_x - x * 1e-3, ds.sample_y - y * 1e-3)
    return ((apart < 0.16e-3) & ds.sample_layer.isin(layers)).values


def seen_at(page, place, panel=0):
    """What the 3-D views read out with the pointer on a place (mm)."""
    x, y = page.evaluate("([n, place]) => solids[n].lens.project(place)", [panel, place])
    page.locator(".solids canvas").nth(panel).hover(position={"x": x, "y": y})
    return page.locator(".solids .readout").all_inner_texts()


def test_the_part_can_be_cut_turned_and_seen_through(samples, visit, tmp_path):
    samples.preheat_temperature[:] = 400 + 100 * samples.sample_layer
    buried = np.flatnonzero(near(samples, 0.5, 0.3, [2]))[0]
    samples.preheat_temperature[buried] = 9000
    place = [1e3 * float(samples[name][buried]) for name in ("sample_x", "sample_y")] + [0.125]
    page = visit(write_report(samples, tmp_path / "report.html"))
    assert seen_at(page, [2, 0.3, 0.4])[0].startswith("1100 K at x = 2.0")
    assert seen_at(page, [2, 0, 0.1]) == [""]  # under the ledge
    assert "boiling" not in seen_at(page, place)[0]
    page.check("#see-through")
    wait_for(lambda: page.evaluate("solidShown.seeThrough"))
    assert seen_at(page, place)[0].startswith("above boiling")
    assert "9,000" not in page.inner_text("body")
    page.uncheck("#see-through")
    wait_for(lambda: not page.evaluate("solidShown.seeThrough"))
    page.fill("#layer", "4")
    page.wait_for_selector('#maps[data-shown="preheat_temperature 4"][data-sharp=true]')
    assert seen_at(page, [0.5, 0.3, 0.25])[0].startswith("800 K")
    assert seen_at(page, [2, 0.3, 0.4]) == [""]
    picture = "document.querySelector('.solids canvas').toDataURL()"
    before = page.evaluate(picture)
    page.mouse.down()
    page.mouse.move(100, 400)
    page.mouse.up()
    page.wait_for_selector("#maps[data-sharp=true]")
    assert page.evaluate(picture) != before
    page.click(".place:has(.through)")
    page.wait_for_selector('#maps[data-shown^="track_depth"]')
    assert "melts through" in page.inner_text("#key")


def test_places_are_distinct_ranked_and_at_their_worst_samples(samples):
    samples.track_depth[:], samples.between_depth[:] = 80e-6, 70e-6
    samples.melts_through[:] = 0
    large, small = near(samples, 0.3, 0.3, [1, 2, 3]), near(samples, 2.2, 0.3, [7])
    samples.between_depth[large | small] = 45e-6
    worst = np.flatnonzero(large)[-1]
    samples.between_depth[worst] = 10e-6
    first, second, *rest = read(samples).path.places.ranked
    assert (first.kind, first.samples, first.layers) == ("unfused", large.sum(), (1, 3))
    assert (first.x, first.y) == (samples.sample_x[worst], samples.sample_y[worst])
    assert (first.z, first.value) == pytest.approx((0.2e-3, 10e-6))
    assert (second.kind, second.samples, second.layer) == ("unfused", small.sum(), 7)
    assert not {place.kind for place in rest} & {"unfused", "through"}
    assert not read(samples, 5e-6).path.places.by_kind["unfused"]


def test_a_places_lines_compute_maps_just_there(ledge, samples, close_up):
    place = read(ledge).path.places.ranked[0]
    assert place.kind == "through" and place.x > 1e-3
    stated = ledge.with_suffix(".html").read_text("utf-8")
    assert f"of about {samples.attrs['part_error']:g} K" in stated
    assert close_up.layer.values.tolist() == [place.layer] and "sample" not in close_up.dims
    assert float(close_up.x.mean()) == pytest.approx(place.x, abs=40e-6)
    assert np.ptp(close_up.x.values) < 1.1e-3 and close_up.z[0] < -place.depth
    mapped_through = read(close_up).answers()["Where does it melt through?"]
    assert mapped_through.tone == "warn"
    mapped = close_up.melt_depth[0].interp(x=place.x, y=place.y)
    assert float(mapped) == pytest.approx(place.depth, rel=0.1)


@pytest.mark.filterwarnings("ignore:.*still molten")
def test_a_places_lines_stay_within_the_walls(tmp_path):
    walls = '[build]\nwalls = { x = [0, "2 mm"], y = ["-0.13 mm", "0.2 mm"], bottom = "-95 um" }\n'
    reading = read(gflux.simulate(write_case(tmp_path, walls + "[along]"), workers=1))
    lines = lines_for(reading.results, reading.path.places.ranked[0])
    assert tomllib.loads(lines)["grid"]["y"] == ["-0.13 mm", "0.2 mm"]
    maps = gflux.simulate(write_case(tmp_path, walls + lines), workers=1)
    assert maps.melt_depth.max() > 50e-6


def test_before_and_after_share_a_scale_and_give_the_cost(samples, visit, tmp_path):
    samples.melts_through[:] = 0
    samples.track_depth[:] = np.where(samples.sample_x > 1e-3, 100e-6, 60e-6)
    after = samples.copy(deep=True)
    after.track_depth[:] = np.where(samples.sample_x > 1e-3, 70e-6, 60e-6)
    after.interlayer_max[:] = samples.interlayer_max - 25
    for name, layer in (
        ("layer_start", "layer"),
        ("path_start", "path_layer"),
        ("path_end", "path_layer"),
    ):
        after[name].values[after[layer].values == 7] += 3
    page = visit(write_report(samples, tmp_path / "report.html", after))
    cards = page.locator(".answers").first.inner_text()
    spread = 1e6 * float(samples.track_depth.std())
    assert f"{spread:.3g} → {spread / 4:.3g} µm" in cards and "−75 %" in cards
    assert "−25 K" in cards and "+3 s" in cards
    assert [text.split()[0] for text in seen_at(page, [2, 0.3, 0.4])] == ["100", "70"]
    assert page.evaluate("solidShown.scale.slice(0, 2)") == pytest.approx([60, 100], abs=0.1)


@pytest.mark.parametrize(("power", "fuses"), [(285, True), (120, False)])
def test_the_production_recipe_fuses_to_its_corners_and_a_weak_one_does_not(power, fuses, tmp_path):
    (tmp_path / "square.cli").write_text(
        "$$HEADERSTART\n$$ASCII\n$$UNITS/1\n$$HEADEREND\n$$GEOMETRYSTART\n$$LAYER/0.04\n"
        "$$POLYLINE/1,1,5,0,0,1.3,0,1.3,1.3,0,1.3,0,0\n$$GEOMETRYEND\n"
    )
    (tmp_path / "square.toml").write_text(SQUARE.format(power=power))
    reading = read(gflux.simulate(tmp_path / "square.toml", workers=1), "40 um")
    for verdict in (reading.maps, reading.path):
        answers = verdict.depth(), verdict.fusion(), verdict.keyhole(), verdict.heat()
        assert (answers[1].headline == "Nowhere") == fuses
        assert any(answer.tone == "bad" for answer in answers) != fuses
        stated = re.findall(r"([\d,]+) K", " ".join(f"{a.headline} {a.detail}" for a in answers))
        assert max(int(text.replace(",", "")) for text in stated) <= 3190


def test_an_old_store_takes_its_boiling_point_from_its_preset(ds, tmp_path):
    case = json.loads(ds.attrs["case"])
    case["material"]["name"] = "316L"
    old = ds.drop_dims(["time", "probe", "pool_time"]).drop_vars("melt_depth")
    old.attrs = ds.attrs | {"case": json.dumps(case)}
    page = html.unescape(
        write_report(old.isel(layer=[0]), tmp_path / "report.html").read_text("utf-8")
    )
    assert "above boiling (3,090 K)" in page and "<td>above boiling</td>" in page
    assert f"{float(old.peak_temperature[0].max()):,.0f}" not in page[: page.index("<script")]


def test_powder_is_neither_hot_nor_unfused(close_up):
    maps = close_up.copy(deep=True)
    maps.attrs["boiling"] = 1e6
    maps["in_powder"] = maps.in_powder.where(maps.x < maps.x.mean(), 1)
    powder = maps.in_powder[:, -1] == 1
    maps["melt_depth"] = maps.melt_depth.where(~powder, 0).where(powder, 90e-6)
    maps["peak_temperature"] = maps.peak_temperature.where(~powder, 50_000)
    found = read(maps)
    assert found.maps.fusion().headline == "Nowhere" and found.verdict.maps.hot[0].value < 50_000


def test_of_a_large_build_only_some_layers_are_read(ledge, samples, visit, tmp_path, monkeypatch):
    whole = [answer.headline for answer in read(ledge).answers().values()]
    monkeypatch.setattr(sampled, "MOST_SAMPLES", 1)
    monkeypatch.setattr(sampled, "FEWEST_LAYERS", 4)
    rows = []
    column = Results.column

    def noted(self, name, wanted):
        rows.extend(range(wanted.start, wanted.stop) if name == "track_depth" else ())
        return column(self, name, wanted)

    monkeypatch.setattr(Results, "column", noted)
    page = visit(write_report(ledge, tmp_path / "thinned.html"))
    layers = set(samples.sample_layer.values[rows].tolist())
    hottest = samples.sample_layer[samples.preheat_temperature.argmax("sample")]
    assert len(layers) <= 4 and {0, int(hottest), 7} <= layers
    assert f"come from {len(layers)} of its 8 layers" in page.inner_text(".notice")
    assert page.locator(".headline").all_inner_texts() == whole
    for z in (0.075, 0.125, 0.175, 0.225):  # the leg has no gap
        assert " at x = 0.5" in seen_at(page, [0.5, 0, z])[0]
