"""What the plot functions draw, held against the store as plain xarray reads it."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import EXAMPLES, write_case

import gflux
from gflux import view
from gflux.view.plots.series_plots import envelope

pytestmark = pytest.mark.xdist_group("view")


@pytest.fixture
def ax():
    return plt.figure().add_subplot()


def shown(ax):
    return ax.images[0].get_array().filled(np.nan)


def curve(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line.get_xydata().T


def bar_label(ax):
    return ax.child_axes[0].get_ylabel() or ax.child_axes[0].get_xlabel()


@pytest.mark.parametrize(
    ("name", "scale", "unit"),
    [
        ("peak_temperature", 1, "(K)"),
        ("melt_depth", 1e6, "(µm)"),
        ("interlayer_temperature", 1, "(K)"),
        ("melt_count", 1, "melted"),
        ("time_above_liquidus", 1e3, "(ms)"),
        ("thermal_gradient", 1, "(K/m)"),
        ("solidification_velocity", 1, "(m/s)"),
        ("cooling_rate", 1, "(K/s)"),
    ],
)
def test_a_map_shows_the_stores_values_in_its_place(store, ds, ax, name, scale, unit):
    assert view.plot_map(store, name, layer=1, ax=ax) is ax
    wanted = ds[name].sel(layer=1)
    np.testing.assert_allclose(
        shown(ax), scale * (wanted[-1] if wanted.ndim == 3 else wanted), 1e-6
    )
    assert ax.images[0].origin == "lower"
    assert ax.images[0].get_extent() == pytest.approx([-0.325, 1.325, -0.225, 1.225])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("x (mm)", "y (mm)", 1)
    assert bar_label(ax).endswith(unit)


def test_a_map_zooms_and_lies_under_its_layers_path(ds, ax):
    view.plot_map(ds, "peak", layer=1, x=("0.1 mm", "0.7 mm"), z="-50 um", ax=ax)
    wanted = ds.peak_temperature.sel(layer=1, x=slice(0.09e-3, 0.71e-3))
    np.testing.assert_array_equal(shown(ax), wanted.sel(z=-50e-6, method="nearest"))
    assert np.unique(ax.lines[0].get_xdata())[:-1] == pytest.approx([0.2, 0.3, 0.4, 0.5, 0.6])


def test_freezing_times_and_frames_count_from_their_layers_start(ds, ax):
    layer = ds.sel(layer=2)
    view.plot_map(ds, "solidification_time", layer=2, ax=ax)
    np.testing.assert_allclose(shown(ax), 1e3 * (layer.solidification_time[-1] - layer.layer_start))
    ax = view.plot_frame(ds, "1.5 ms", layer=2)
    frame = ds.temperature.sel(time=float(layer.layer_start) + 1.5e-3, z=0, method="nearest")
    np.testing.assert_array_equal(shown(ax), frame)
    assert ax.get_title("left") == "part, layer 2, 1.5 ms"
    assert ax.lines[0].get_xydata()[-2] == pytest.approx([0.5, 0.3])  # the path ends at the beam


def test_the_maximum_over_frames_is_the_same_in_small_reads(store, ds, ax, monkeypatch):
    monkeypatch.setattr("gflux.pipeline.verdict.results.BLOCK", 100)
    view.plot_map(store, "frame_peak", layer=1, y=("0.1 mm", "1.2 mm"), ax=ax)
    frames = ds.temperature[ds.frame_layer == 1].sel(z=0, y=slice(0.09e-3, None))
    np.testing.assert_array_equal(shown(ax), frames.max("time"))


def test_a_sections_liquidus_line_is_as_deep_as_the_melt(ds, ax):
    view.plot_section(ds, x="0.5 mm", layer=0, ax=ax)
    cut = ds.sel(layer=0).sel(x=0.5e-3, method="nearest")
    np.testing.assert_array_equal(shown(ax), cut.peak_temperature)
    line = ax.collections[0].get_paths()[0].vertices
    assert -line[:, 1].min() == pytest.approx(1e6 * float(cut.melt_depth.max()), rel=0.05)
    assert (ax.get_ylabel(), ax.get_aspect()) == ("z (µm)", pytest.approx(1e-3))


def test_series_show_the_stores_values(ds):
    times, values = curve(view.plot_probes(ds), "(0.2, 0.3, −0.03) mm")
    np.testing.assert_allclose([times, values], [ds.probe_time / 3600, ds.probe_temperature[1]])
    pool = ds.pool_width[ds.pool_layer == 1]
    times, widths = curve(view.plot_pool(ds, layer=1), "width")
    np.testing.assert_allclose(widths, 1e6 * pool, 1e-6)
    np.testing.assert_allclose(times, 1e3 * (pool.pool_time - ds.layer_start[1]))
    highest = curve(view.plot_layers(ds, "peak_temperature"), "highest")[1]
    np.testing.assert_array_equal(highest, ds.peak_temperature.max(["z", "y", "x"]))


def test_g_against_v_counts_every_point_that_froze_where_it_belongs(ds, ax):
    (mesh,) = view.plot_solidification(ds, layer=0, ax=ax).collections
    layer, corners = ds.sel(layer=0), mesh.get_coordinates()
    points = [
        layer[name].values.ravel() for name in ("thermal_gradient", "solidification_velocity")
    ]
    counts = np.histogram2d(*points, [corners[:, 0, 1], corners[0, :, 0]])[0]
    assert mesh.get_array().sum() == (layer.melt_count > 0).sum()
    assert np.abs(counts - mesh.get_array().filled(0)).sum() <= 2  # one may lie on an edge


def test_shrinking_keeps_a_hot_point_and_a_series_extremes(peak_only, ax):
    small = gflux.simulate(peak_only.with_suffix(".toml"), peak_only).load()
    axis = 25e-6 * np.arange(2100)
    large = small.reindex(x=axis, y=axis, method="nearest")
    large.peak_temperature[0, 0, 2099, 1027] = 9000
    values = shown(view.plot_map(large, path=False, ax=ax))
    assert values.size < 400**2 and values.max() == 9000
    assert values[-1].argmax() == pytest.approx(1027 / 2100 * values.shape[1], abs=1)
    series = np.random.default_rng(0).normal(size=100_003)
    times, kept = envelope(lambda s: (np.arange(s.start, s.stop), series[s]), slice(0, 100_003), 50)
    assert len(kept) <= 100 and (kept.min(), kept.max()) == (series.min(), series.max())
    np.testing.assert_array_equal(series[times.astype(int)], kept)


def test_a_long_track_is_stretched_and_keeps_its_detail_across(peak_only):
    small = gflux.simulate(peak_only.with_suffix(".toml"), peak_only).load()
    ax = view.plot_map(small.reindex(x=50e-6 * np.arange(3000), method="nearest"))
    assert "stretched" in ax.get_ylabel()
    np.testing.assert_array_equal(shown(ax).max(axis=1), small.peak_temperature[0, 0].max("x"))


def test_a_scan_is_coloured_by_what_varies_or_what_is_asked():
    ax = view.plot_scan(EXAMPLES / "snake.csv")
    assert bar_label(ax) == "Speed (m/s)"
    assert np.unique(ax.collections[0].get_array().round(6)).tolist() == [1, 1.5, 2, 2.5, 3]
    ax = view.plot_scan(gflux.load_case(EXAMPLES / "example3.toml"), "time")
    assert ax.collections[0].get_array().max() == pytest.approx(120, abs=0.5)
    assert bar_label(view.plot_scan(EXAMPLES / "pyramid.cli")) == "Path length (mm)"
    with pytest.raises(gflux.InputError, match="gives no power"):
        view.plot_scan(EXAMPLES / "snake.csv", "power")


def test_orders_grow_with_speed_and_fall_as_heat_ages():
    flux, history = (ax.collections[0].get_array() for ax in view.plot_orders().figure.axes)
    assert flux[-1, 0] > flux[0, 0] and flux[0, -1] > flux[0, 0]
    assert history[160, 0] > history[0, 0] > history[0, -1]


def test_the_overview_holds_what_the_store_has(store, peak_only):
    assert [ax.get_ylabel() for ax in view.plot_overview(store).axes] == [
        "y (mm)",
        "y (mm)",
        "Peak temperature (K)",
        "Melt depth (µm)",
        "Temperature (K)",
    ]
    assert [bar_label(ax) for ax in view.plot_overview(peak_only).axes] == ["Peak temperature (K)"]


@pytest.mark.parametrize(
    "tables",
    [
        '[probes]\npoints = [["1 mm", 0, 0]]\nstep = "0.1 ms"',
        "[cube]\nsteps_per_segment = 3\n[grid]\ny = 0",
        '[cube]\ntimes = ["1 ms"]\n[grid]\nx = "1 mm"\ny = 0',
        '[maps]\nmelt = true\n[grid]\nx = ["5 mm", "5.5 mm"]',
    ],
    ids=["probes", "line", "point", "unmelted"],
)
def test_odd_stores_are_drawn_and_reported(tables, tmp_path):
    results = gflux.simulate(write_case(tmp_path, tables), workers=1)
    assert all(ax.has_data() for ax in view.plot_overview(results).axes)
    page = view.write_report(results, tmp_path / "report.html").read_text("utf-8")
    assert "Where does it overheat?" in page and ">nan" not in page


def test_a_running_store_shows_its_last_computed_layer(running, ds, ax):
    with pytest.warns(gflux.GfluxWarning, match="still running"):
        view.plot_map(running, ax=ax)
    np.testing.assert_array_equal(shown(ax), ds.peak_temperature.sel(layer=1, z=0))


def test_one_layers_map_reads_no_other_layer(running, ds, ax):
    for chunk in (running / "peak_temperature/c/0").rglob("*"):
        if chunk.is_file():
            chunk.write_bytes(b"spoilt")
    with pytest.warns(gflux.GfluxWarning):
        assert np.isfinite(shown(view.plot_map(running, layer=1, ax=ax))).all()
        with pytest.raises(gflux.RunError, match="peak_temperature cannot be read"):
            view.plot_map(running, layer=0)
