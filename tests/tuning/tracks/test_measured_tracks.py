"""The presets and `calibrate` against real tracks. Each file in measured/ names its source."""

from pathlib import Path

import numpy as np
import pytest

import gflux
from gflux.case.alloys.presets import TYPICAL
from gflux.tuning.tracks.measured import read_tracks

MEASURED = Path(__file__).parent / "measured"


def pool(alloy, power, speed, sigma, plate=298.15, **window):
    material = gflux.Material(alloy, initial_temperature=plate)
    return gflux.process_map(material, power, speed, sigma, keyhole=True, **window).squeeze()


def errors(case, name):
    """Of width, depth and length, through the public process map."""
    tracks, rows = read_tracks(MEASURED / name, case), []
    for *beam, plate in zip(
        tracks.power, tracks.speed, tracks.sigma, tracks.initial_temperature, strict=True
    ):
        found = pool(case.material.name, *beam, plate)
        rows.append([found.pool_width, found.pool_depth, found.pool_length])
    return np.abs(np.array(rows) / tracks.sizes - 1)


@pytest.mark.parametrize(
    ("alloy", "name"),
    [
        ("316L", "316l.csv"),
        ("IN718", "in718_preheat.csv"),
        ("IN718", "in718_nist.csv"),
        ("IN625", "in625.csv"),
        ("Ti-6Al-4V", "ti64.csv"),
    ],
)
def test_a_preset_gives_the_widths_and_depths_that_it_was_fitted_to(alloy, name):
    """This guards the fit. It says nothing of other machines."""
    width, depth, _ = errors(gflux.Case(alloy), name).T
    assert np.median(width) < 0.15
    assert np.median(depth) < 0.2


def test_the_preset_gives_the_lengths_that_it_was_fitted_to():
    """Only these tracks have measured lengths."""
    length = errors(gflux.Case("IN625"), "in625.csv")[:, 2]
    assert len(length) == 6
    assert (length <= 0.2).all()


@pytest.mark.parametrize(("alloy", "name"), [("316L", "316l.csv"), ("IN718", "in718_preheat.csv")])
def test_a_calibration_gives_tracks_that_it_did_not_see(alloy, name):
    """It starts from typical constants, since the preset's were fitted to these very tracks."""
    handbook = gflux.Material(alloy)
    names = ("conductivity", "diffusivity", "liquidus", "boiling", "initial_temperature")
    material = gflux.Material(**{name: getattr(handbook, name) for name in names})
    case = gflux.Case(material, {"keyhole": TYPICAL._asdict(), "absorptivity": 0.36})
    left_out = gflux.calibrate(case, MEASURED / name, "all").to_dict()["median_error"]["left_out"]
    assert max(left_out["width"], left_out["depth"]) <= 0.1


def test_a_surface_flux_is_fitted_to_conduction_tracks_as_in_the_first_release(tmp_path):
    """The two errors are that release's own: this shows that they stay, not that they are right."""
    lines = (MEASURED / "in625.csv").read_text().splitlines()
    (tmp_path / "t.csv").write_text("\n".join(lines[:-3]))
    found = gflux.calibrate(gflux.Case("IN625"), tmp_path / "t.csv", "all").to_dict()
    after = found["median_error"]["after"]
    assert [after["width"], after["depth"]] == pytest.approx([0.046, 0.037], abs=1e-3)


def test_a_hot_plate_deepens_the_pool_as_chen_measured():
    """The preset was fitted to half of Chen's settings; the ratio is that of all."""
    cool, hot = (pool("IN718", [200, 350], [0.5, 1.5], 25e-6, t) for t in (373.15, 773.15))
    assert (hot.pool_depth / cool.pool_depth).values == pytest.approx(1.31, abs=0.15)


@pytest.mark.parametrize(("count", "measured"), [(1, 158e-6), (4, 271e-6), (12, 404e-6)])
def test_heat_gathers_in_short_tracks_as_nist_measured(count, measured):
    """The last pool's width; Redford and Holla 2025, doi:10.18434/mds2-3662.

    These widths were among what the preset was fitted to.
    """
    n, length, speed = np.arange(count), 1.12e-3, 0.96
    x, y, start = n % 2 * length, n * 0.11e-3, n * (length / speed + 0.5e-3)
    beam = {"power": 285, "speed": speed, "sigma": 85e-6 / 4, "keyhole": True}
    scan = gflux.Scan.from_lines(np.column_stack([x, y, length - x, y]), start=start, **beam)
    along, across = np.linspace(0, length, 15)[:, None], y[-1] + np.arange(-500, 150, 4) * 1e-6
    heat = gflux.temperature(scan, "IN625", along, across, 0, start[-1] + length / speed, 2)
    assert (heat > 1623).any(axis=0).sum() * 4e-6 == pytest.approx(measured, rel=0.15)


def test_the_production_recipe_fuses_and_the_same_at_120_watts_does_not():
    window = pool("IN718", [120, 285], 0.96, 20e-6, layer_thickness="40 um", spacing="0.11 mm")
    assert window.lack_of_fusion.values.tolist() == [True, False]
    assert not window.balling[1]
