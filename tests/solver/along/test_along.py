"""Values along the path against frames, searched by brute force."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from cases import EXAMPLES
from known_values import LINE, SQUARE
from paths import (
    LIQUIDUS,
    MEDIUM,
    MM,
    START,
    heat_of,
    line,
    lines,
    penetrating,
    spots,
    square,
    stripes,
    top_heat,
    varying_background,
)
from reference import direct_rise
from shapes import BOTH, RING

import gflux
from gflux.solver.along import columns
from gflux.solver.along.columns import along_path
from gflux.solver.along.neighbours import RowFinder
from gflux.solver.along.samples import path_samples, sample_count
from gflux.solver.evaluate.frames import frames, point_temperatures
from gflux.solver.medium import Walls
from gflux.solver.rows import as_rows
from gflux.solver.segments import Segments

STEP = 0.25 * MM


def ring():
    points = np.linspace(0.8, 0.6, 161) * np.exp(2j * np.pi * np.linspace(0, 2, 161))
    return lines(points.real[:-1], points.imag[:-1], points.real[1:], points.imag[1:])


WALLED = replace(MEDIUM, walls=Walls((0, 1 * MM), (0, inf), -0.2 * MM))
# The path; how long the beam takes to move by its σ; the other arguments of `heat_of`.
CASES = {
    "keyhole": (penetrating(stripes(1.5, sigma=20e-6, power=120), 45e-6), 2e-5, {}),
    "short tracks": (square(0.8, sigma=25e-6, power=150), 2.5e-5, {}),
    "barely": (square(1, power=33), 1e-4, {}),
    "spots": (spots(1), 1e-4, {}),
    "curve": (ring(), 1e-4, {}),
    "beams": (Segments.concatenate([lines(0, 0, 2, 0), lines(1, -1.3, 1.2, 1, 60)]), 1e-4, {}),
    "slow": (lines([0, 4], [0, 1], [4, 0], [0, 1], 500, 1 * MM, 0.01), 0.05, {}),
    "fast": (square(2, power=3000, sigma=0.2 * MM, speed=100), 1e-5, {}),
    "walls": (square(1, power=70), 1e-4, {"medium": WALLED}),
    "background": (square(1), 1e-4, {"background": varying_background()}),
    "ring beam": (square(0.5, sigma=30e-6, power=130), 3e-5, {"shape": RING}),
    "ring spots": (spots(0.4, power=200), 3e-5, {"shape": RING}),
    "tilted ellipse": (square(0.5, sigma=60e-6), 4e-5, {"shape": BOTH}),
}


def assert_depths(heat, x, y, depths, times):
    """Just above each depth the metal melts, and just below it does not."""
    for n in np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(depths)))[:8]:
        margin = max(1e-6, 0.01 * depths[n])
        levels = np.minimum(-depths[n] + np.array([-margin, margin]), 0)
        below, above = frames(heat, times, [x[n]], [y[n]], levels).max(axis=0).ravel()
        assert above > LIQUIDUS or depths[n] < margin
        assert below < LIQUIDUS or depths[n] == -heat.walls[2, 0]


@pytest.mark.parametrize("name", CASES)
def test_values_are_the_models_own(name):
    path, pace, options = CASES[name]
    samples, exact = path_samples(path, STEP), heat_of(path, 1e-3, **options)
    found = along_path(heat_of(path, 0.1, **options), samples, LIQUIDUS)
    preheat = point_temperatures(exact, samples.x, samples.y, 0, samples.preheat_time)
    assert np.abs(found.preheat_temperature - preheat).max() <= 0.07
    assert found.track_depth.max() > 2e-6
    last = path.end.max()
    times = np.unique(
        [*np.arange(0, last, pace / 4), *path.end, *last + np.geomspace(1e-6, 9, 700)]
    )
    assert_depths(exact, samples.x, samples.y, found.track_depth, times)
    x, y = RowFinder(exact.rows).halfway_to_next(samples)
    assert np.array_equal(np.isnan(x), np.isnan(found.between_depth))
    assert_depths(exact, x, y, found.between_depth, times)


def test_a_penetrating_beams_own_peak_is_not_lost_behind_a_later_one():
    n = np.arange(6)
    path = lines(0.3 * (n % 2), 0.06 * n, 0.3 * (1 - n % 2), 0.06 * n, 200.0, 15e-6, 2.5)
    samples = path_samples(path, 0.15 * MM)
    depths = along_path(heat_of(penetrating(path, 140e-6)), samples, LIQUIDUS).track_depth
    for x, y, depth, time in zip(samples.x, samples.y, depths, samples.time, strict=True):
        levels = -depth + max(1e-6, 0.01 * depth) * np.array([[-1], [1]])
        times = time + np.geomspace(2e-6, 6e-3, 80)
        rise = direct_rise(path, x, y, levels, times, depth_sigma=140e-6)
        below, above = START + rise.max(axis=1)
        assert below < LIQUIDUS < above


@pytest.mark.filterwarnings("ignore:.*resolution")
def test_no_moment_melts_the_tutorials_solid_deeper(monkeypatch):
    calls = []

    def noted(heat, samples, *rest):
        calls.append((heat, samples, along_path(heat, samples, *rest)))
        return calls[-1][2]

    monkeypatch.setattr(columns, "along_path", noted)
    case = gflux.load_case(EXAMPLES / "tutorial" / "bracket.toml")
    gflux.simulate(replace(case, along={"layers": [19, 22]}), workers=1)
    lags = np.append(np.arange(0, 1e-4, 1e-5), np.arange(1e-4, 6e-3, 1e-4))
    for heat, samples, found in calls:
        halfway = RowFinder(heat.rows).halfway_to_next(samples)
        for x, y, depths in ((samples.x, samples.y, found[1]), (*halfway, found[2])):
            known = np.flatnonzero(np.isfinite(depths))
            for n in known[heat.shape.thickness(x[known], y[known], 1e-3) > depths[known]]:
                level = -depths[n] - max(1e-6, 0.01 * depths[n])
                below = frames(heat, samples.time[n] + lags, [x[n]], [y[n]], [level])
                assert below.max() < case.material.liquidus


def test_the_reference_depths_and_a_tight_preheat():
    samples = path_samples(line(), 2 * MM)
    found = along_path(heat_of(line(), 1e-6), samples, LIQUIDUS)
    assert (samples.x[2], samples.time[2]) == pytest.approx((5 * MM, 5e-3))
    assert found.track_depth[2] == pytest.approx(LINE["melt_depth"], abs=0.3e-6)
    exact = START + direct_rise(line(), samples.x, 0, 0, samples.time - 6e-4)
    assert np.abs(found.preheat_temperature - exact).max() <= 1e-6
    assert np.isnan(found.between_depth).all()
    samples = path_samples(square(), 2 * MM)[250:255]
    found = along_path(heat_of(square()), samples, LIQUIDUS)
    assert found.between_depth[2] == pytest.approx(SQUARE["melt_depth"], abs=0.3e-6)


def test_the_layers_below_count_and_the_layers_end_cuts_off():
    path = square(1)
    heat, samples = top_heat([path] * 3, 0, 50e-6), path_samples(path, STEP)
    until = path.end.max() - 1e-4
    depths = along_path(heat, samples, LIQUIDUS, until).track_depth
    assert_depths(heat, samples.x[-8:], samples.y[-8:], depths[-8:], np.linspace(0, until, 400))


def test_samples_are_at_most_a_step_apart_and_a_curve_gets_no_more():
    for path, count in ((line(), 40), (ring(), 36), (spots(1), 25)):
        samples = path_samples(path, STEP)
        assert len(samples) == sample_count(path, STEP) == count
        assert (np.diff(samples.time) <= STEP * (1 + 1e-9)).all()
    assert np.hypot(samples.dx, samples.dy).max() == 0
    assert np.array_equal(samples.preheat_time, path.start)


def test_only_a_near_track_of_the_same_direction_runs_beside_another():
    path = lines(
        [0, 1, 0, 3, 5, 0], [0, 0.1, 0.25, -1, 0, 2], [1, 0, 1, 3, 6, 1], [0, 0.1, 0.25, 1, 0, 2]
    )
    y = RowFinder(as_rows(path)).halfway_to_next(path_samples(path, 2 * MM))[1]
    assert y / MM == pytest.approx([0.05, 0.05, 0.175, np.nan, np.nan, np.nan], nan_ok=True)
