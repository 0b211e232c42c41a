"""The report: what it finds, how large it gets, and how it behaves in Chromium."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from cases import EXAMPLES

import gflux
from gflux.cli.main import main
from gflux.pipeline.verdict.footprint import Footprint
from gflux.solver.segments import Segments
from gflux.view import write_report

pytestmark = pytest.mark.xdist_group("view")

NAME = "</script><img src=x onerror=alert(1)> {{ 7*7 }} & 'é'"


def rows_of(page, table):
    rows = page.locator(f"{table} tbody tr").all_inner_texts()
    return [[float(c.replace(",", "").replace("−", "-")) for c in row.split("\t")] for row in rows]


def show(page, name, layer):
    page.select_option("#field", name)
    page.fill("#layer", str(layer))
    page.wait_for_selector(f'#maps[data-shown="{name} {layer}"]')
    return page.evaluate("document.querySelector('canvas').toDataURL()")


def point_at(page, x, y):
    """What the page reads out with the pointer at x, y (mm)."""
    script = "([x, y]) => ({x: pixelX(panels[0].box, x), y: pixelY(panels[0].box, y)})"
    page.locator("canvas").first.hover(position=page.evaluate(script, [x, y]))
    return page.locator(".readout").all_inner_texts()


def test_the_slider_changes_the_map_and_the_pointer_reads_it(store, ds, visit, tmp_path):
    page = visit(write_report(store, tmp_path / "report.html"))
    assert len({show(page, "peak_temperature", layer) for layer in (0, 1, 2)}) == 3
    for name, scale, step in (("peak_temperature", 1, 1.5), ("melt_depth", 1e6, 0.1)):
        show(page, name, 1)
        wanted = scale * ds[name].sel(layer=1).sel(x=0.6e-3, y=0.1e-3, method="nearest").max()
        assert float(point_at(page, 0.6, 0.1)[0].split()[0]) == pytest.approx(
            float(wanted), abs=step
        )
    hottest = ds.peak_temperature.isel(ds.peak_temperature.argmax(...))
    _, layer, x, y, _, peak, _ = rows_of(page, ".hot")[0]
    assert (layer, peak) == (hottest.layer, round(float(hottest)))
    assert (x, y) == pytest.approx((1e3 * float(hottest.x), 1e3 * float(hottest.y)))
    assert page.locator(".headline").all_inner_texts()[1] == "Nowhere"


def test_a_missing_line_is_the_only_lack_of_fusion(gapped, visit, tmp_path):
    page = visit(write_report(gapped, tmp_path / "report.html"))
    ((_, layer, x, y, z, depth, area),) = rows_of(page, ".unfused")
    assert (layer, y, z, depth) == (1, 0.6, 0.06, 0) and x == pytest.approx(1, abs=0.5)
    gap = xr.open_zarr(gapped).melt_depth.sel(layer=1, x=slice(0.2e-3, 1.8e-3), y=slice(4e-4, 8e-4))
    assert area == pytest.approx(int((gap < 30e-6).sum()) * 0.05**2, rel=0.15)  # the rim is rounded
    show(page, "peak_temperature", 0)
    page.click(".unfused tbody tr")
    page.wait_for_selector('#maps[data-shown="melt_depth 1"]')
    assert "lack of fusion" in point_at(page, 1, 0.6)[0]
    assert "lack of fusion" not in point_at(page, 1, 0.2)[0]


def test_before_and_after_are_compared_and_names_stay_text(ds, visit, tmp_path):
    before = ds.isel(layer=[0])
    after = before.assign(peak_temperature=before.peak_temperature - 300)
    case = json.loads(ds.attrs["case"])
    case["material"]["name"] = NAME
    after.attrs = ds.attrs | {"name": NAME, "case": json.dumps(case)}
    page = visit(write_report(before, tmp_path / "report.html", after))
    assert page.inner_text("h1") == f"part → {NAME}"
    assert NAME in page.inner_text(".case .changed") and not page.locator("img[src=x]").count()
    assert page.inner_text(".comparison tbody tr").endswith("−300")
    old, new = (float(text.split()[0]) for text in point_at(page, 0.5, 0.3))
    assert old - new == pytest.approx(300, abs=2)


@pytest.mark.slow
def test_a_thousand_noisy_layers_fit_20_mb_and_keep_their_hot_points(peak_only, visit, tmp_path):
    random, layers, axis = np.random.default_rng(0), np.arange(1000), 25e-6 * np.arange(140)
    one = xr.open_zarr(peak_only).drop_vars("interlayer_temperature").load()
    build = one.reindex(x=axis, y=axis).isel(layer=0 * layers)
    build = build.assign_coords(layer=layers, layer_z=("layer", 50e-6 * layers))
    build = build.assign_coords(layer_segments=("layer", 0 * layers))
    values = build.peak_temperature.values
    values[:] = 1000 + 3000 * random.random(values.shape, np.float32)
    rows, columns = random.integers(140, size=(2, 1000))
    values[layers, 0, rows, columns] = 4100 + layers / 10
    path = write_report(build, tmp_path / "report.html")
    assert 10e6 < path.stat().st_size < 20e6
    page = visit(path)
    for layer in (0, 501, 999):
        show(page, "peak_temperature", layer)
        (text,) = point_at(page, 1e3 * axis[columns[layer]], 1e3 * axis[rows[layer]])
        assert float(text.split()[0]) == pytest.approx(4100 + layer / 10, abs=0.6)
    show(page, "peak_temperature", 501)
    assert "Each cell shows the highest of" in page.inner_text(".detail")


def test_the_command_takes_limits_and_reports_a_running_store(running, ds, tmp_path, capsys):
    out = tmp_path / "report.html"
    assert main(["report", str(running), "-o", str(out), "--max-temperature", "4500K"]) == 0
    assert "still running" in capsys.readouterr().err
    page = out.read_text("utf-8")
    assert "2 of 3 layers in full" in page and "Nowhere so far" in page
    area = float(re.search(r"([\d.]+) mm² exceed", page)[1])
    assert area == pytest.approx(int((ds.peak_temperature[:2, -1] > 4500).sum()) * 0.05**2, 0.01)


def test_a_store_without_melt_maps_says_which_line_to_add(peak_only, tmp_path):
    page = write_report(peak_only, tmp_path / "report.html").read_text("utf-8")
    assert "add melt = true under [maps]" in page


@pytest.mark.parametrize("pitch", [10e-6, 40e-6])
def test_the_part_is_the_hatched_area_without_its_holes_and_rim(pitch):
    ring = {"outer": 2e-3, "hole": 0.8e-3}
    y = 0.11e-3 * np.arange(-18, 19)
    outer, inner = (np.sqrt(np.maximum(radius**2 - y**2, 0)) for radius in ring.values())
    x0, x1, y = np.append(-outer, inner), np.append(-inner, outer), np.append(y, y)
    path = Segments.in_sequence(x0, y, x1, y, x1 - x0, 100, 40e-6)
    axis = np.arange(-2.5e-3, 2.5e-3, pitch)
    inside = Footprint(path, pitch, pitch).inside(axis, axis)
    radius = np.hypot(axis, axis[:, None])
    assert inside[(radius > 1.0e-3) & (radius < 1.8e-3)].all()
    assert not inside[(radius < 0.75e-3) | (radius > 2.05e-3)].any()


def test_a_coarse_grid_leaves_the_hourglasss_notches_open():
    (layer,) = gflux.read_scan(EXAMPLES / "hourglass.csv", power=100, speed=1, sigma="0.15 mm")
    x, y = 75e-6 * np.arange(60, 207), 75e-6 * np.arange(7, 47)
    waist = Footprint(layer.segments.lit(), 75e-6, 75e-6).inside(x, y)[np.abs(y - 2e-3) < 60e-6]
    assert waist[:, np.abs(x - 10e-3) < 0.3e-3].all()
    assert not waist[:, np.abs(x - 10e-3) > 0.85e-3].any()  # its lines end 0.95 mm out, or less


def test_a_store_on_s3_is_reported_like_a_local_one(peak_only, bucket, tmp_path):
    gflux.simulate(peak_only.with_suffix(".toml"), f"{bucket}/case.zarr", workers=1)
    remote = write_report(f"{bucket}/case.zarr", tmp_path / "remote.html")
    assert remote.read_bytes() == write_report(peak_only, tmp_path / "local.html").read_bytes()
