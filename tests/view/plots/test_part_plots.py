"""Plots of samples, of the part in its powder, and of what is above boiling."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgba

import gflux
from gflux import view
from gflux.pipeline.verdict.results import Results
from gflux.view.data.raster import Raster
from gflux.view.data.sampled import read_pieces
from gflux.view.plots.drawing import BEYOND

pytestmark = pytest.mark.xdist_group("view")


@pytest.fixture
def samples(ledge):
    return xr.open_zarr(ledge).load()


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_layers_map_has_each_sample_in_its_place_and_no_holes(samples):
    image = view.plot_map(samples, "preheat", layer=3).images[0]
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()

    def at(x, y):
        rows = (y - bottom) / (top - bottom) * values.shape[0]
        return values[rows.astype(int), ((x - left) / (right - left) * values.shape[1]).astype(int)]

    own = samples.isel(sample=samples.sample_layer == 3)
    np.testing.assert_allclose(
        at(1e3 * own.sample_x.values, 1e3 * own.sample_y.values), own.preheat_temperature
    )
    x, y = np.meshgrid(np.linspace(0.06, 0.94, 200), np.linspace(0.06, 0.54, 100))
    assert at(x, y).count() == x.size and not at(x + 1.1, y).count()
    with pytest.raises(gflux.InputError, match="off the part"):
        view.plot_map(samples, "track", x=(1, 2))


def test_coarse_cells_keep_the_extremes(samples):
    found = read_pieces(Results(samples), 4, thickness=1e-9)
    names = ["preheat_temperature", "between_depth"]
    pictures = Raster((0, 1e-3, 0, 0.6e-3), 0.6e-3, 0.1e-3).pictures(found, names)
    own = samples.isel(sample=samples.sample_layer == 4)
    assert pictures[names[0]].values.max() == own.preheat_temperature.max()
    assert pictures[names[1]].values.min() == own.between_depth.min()


def test_the_part_shows_what_melts_through_only_with_its_overhang(samples):
    whole, leg = view.plot_part(samples, "depth"), view.plot_part(samples, "depth", layer=5)
    assert "melts through" in key(whole) and leg.get_legend() is None
    widths = [
        np.ptp([p.vertices[0, 0] for p in ax.collections[0].get_paths()]) for ax in (whole, leg)
    ]
    assert widths[0] - widths[1] == pytest.approx(1.5 * np.cos(np.pi / 6), abs=0.1)


def test_the_overview_has_the_part_and_trends_against_height(samples):
    *parts, preheat, _, interlayer = view.plot_overview(samples).axes
    assert [len(ax.collections) for ax in parts] == [1, 1]
    heights = 0.05 * np.arange(1, 9)
    for line, name in zip(interlayer.lines, ("interlayer_max", "interlayer_mean"), strict=True):
        np.testing.assert_allclose(line.get_xydata().T, [heights, samples[name]])
    means = samples.preheat_temperature.astype(float).groupby("sample_layer").mean()
    np.testing.assert_allclose(preheat.lines[1].get_ydata(), means)


def test_maps_and_sections_have_the_parts_outline(close_up):
    def outline(ax):
        assert "part" in key(ax)
        return np.vstack([c.get_paths()[0].vertices for c in ax.collections if c.zorder == 4])

    edges = outline(view.plot_map(close_up, "peak"))
    assert np.abs(edges[:, [0, 0, 1, 1]] - [0, 2.5, 0, 0.6]).min(axis=1).max() < 0.05
    under, top = outline(view.plot_section(close_up, y="0.3 mm")), float(close_up.layer_z[0])
    assert under[:, 1].max() == pytest.approx(0.3e3 - 1e6 * top, abs=21)


def test_a_section_greys_out_the_powder_and_not_the_part(close_up):
    ax = view.plot_section(close_up, y="0.3 mm")
    (veil,) = [c.get_paths()[0] for c in ax.collections if c.get_alpha() == 0.7]
    x = np.mean(ax.get_xlim())
    assert veil.contains_point((x, -200))
    assert not veil.contains_point((x, -5))
    assert not veil.contains_point((x, -400))  # the plate


def test_no_scale_and_no_curve_passes_the_boiling_point(ds):
    ds = ds.assign_attrs(boiling=2500.0)
    for ax in (view.plot_map(ds, "peak"), view.plot_frame(ds), view.plot_section(ds)):
        image = ax.images[0]
        assert image.norm.vmax == 2500 and "above boiling" in key(ax)
        assert image.to_rgba(np.array(2501.0)) == to_rgba(BEYOND["above boiling"])
    hot = ds.assign(probe_temperature=ds.probe_temperature + 2000 * (ds.probe_time > 30))
    for ax in (
        view.plot_layers(ds, "peak"),
        view.plot_map(ds, "peak", y="0.3 mm"),
        view.plot_probes(hot),
    ):
        assert max(max(line.get_ydata()) for line in ax.lines) == 2500
        assert ax.get_ylim()[1] < 2600 and "above boiling" in key(ax)
