from dataclasses import replace
from math import inf

import numpy as np
import pytest
from known_values import LINE
from paths import (
    LIQUIDUS,
    MEDIUM,
    MM,
    START,
    heat_of,
    line,
    lines,
    spots,
    square,
    varying_background,
)
from scipy import ndimage
from shapes import ALONG_Y, BOTH, RING

from gflux import Material
from gflux.solver.evaluate.frames import frames
from gflux.solver.medium import Walls
from gflux.solver.pool.pools import pool_samples, pools
from gflux.solver.pool.steady import steady_pools
from gflux.solver.segments import Segments

METAL = Material(None, MEDIUM.conductivity, MEDIUM.diffusivity, None, None, START, LIQUIDUS)


def counted_pool(heat, sample, size):
    """The pool of a beam that travels along x, from the points of a fine grid."""
    length, width, depth = 1.1 * size
    x = sample.x[0] + np.linspace(-length, length, 801)
    y, z = sample.y[0] + np.linspace(-width, width, 801), np.linspace(-depth, 0, 201)
    y = y[y >= heat.walls[1, 0]]
    labels = ndimage.label(frames(heat, sample.time, x, y, [0])[0, 0] > LIQUIDUS)[0]
    j, i = np.nonzero(labels == labels[np.abs(y - sample.y[0]).argmin(), 400])
    coarse = (np.linspace(axis.min(), axis.max(), 41) for axis in (x[i], y[j]))
    deep = (frames(heat, sample.time, *coarse, z)[0] > LIQUIDUS).any(axis=(1, 2))
    return np.ptp(x[i]) + x[1] - x[0], np.ptp(y[j]) + y[1] - y[0], -z[deep].min() + depth / 400


@pytest.mark.parametrize(
    ("path", "medium"),
    [
        (square(5), MEDIUM),
        (square(1.5, power=300), MEDIUM),
        (line(sigma=15e-6, power=200), MEDIUM),
        (lines(0, 0, 20, 0, power=900, sigma=1 * MM, speed=0.01), MEDIUM),
        (spots(1), MEDIUM),
        (square(1), replace(MEDIUM, walls=Walls(y=(0, inf), bottom=-0.4 * MM))),
    ],
)
def test_pools_match_a_fine_grid(path, medium):
    heat, samples = heat_of(path, medium=medium), pool_samples(path)
    sizes = pools(heat, samples, LIQUIDUS)
    for n in (len(samples) // 15, 2 * len(samples) // 3, len(samples) - 1):
        if sizes[n, 0] > 0:
            assert sizes[n] == pytest.approx(
                counted_pool(heat, samples[n : n + 1], sizes[n]), rel=0.012
            )
    assert sizes[-1].min() > 0


@pytest.mark.parametrize("degrees", [17, 45, 200])
def test_the_pool_is_the_same_at_any_angle(degrees):
    end = 10 * np.exp(1j * np.radians(degrees))
    turned, upright = (
        pools(heat_of(path), pool_samples(path)[-1:], LIQUIDUS)[0]
        for path in (lines(0, 0, end.real, end.imag), line())
    )
    assert turned == pytest.approx(upright, rel=2e-3)
    assert turned[2] == pytest.approx(LINE["melt_depth"], abs=0.4e-6)


def test_a_pool_feels_a_background_that_varies():
    path = lines(0, 0.2, 1.2, 0.2, power=40, speed=0.2)
    heat, last = heat_of(path, background=varying_background()), pool_samples(path)[-1:]
    size = pools(heat, last, LIQUIDUS)[0]
    assert size == pytest.approx(counted_pool(heat, last, size), rel=0.012)
    assert (size > 1.2 * pools(heat_of(path), last, LIQUIDUS)[0]).all()


@pytest.mark.parametrize("shape", [RING, RING._replace(share=1.0), ALONG_Y, BOTH])
def test_a_shaped_beams_pool_matches_a_fine_grid_and_the_steady_pool(shape):
    path = lines(0, 0, 3, 0, power=150, sigma=40e-6)
    heat, last = heat_of(path, shape=shape), pool_samples(path)[-1:]
    size, steady = pools(heat, last, LIQUIDUS)[0], steady_pools(METAL, 150, 1, 40e-6, 0, shape)
    counted = counted_pool(heat, last, size)
    assert size == pytest.approx(counted, rel=0.012)
    assert [steady.length, steady.width, steady.depth] == pytest.approx(counted, rel=0.006)
    x, y = np.linspace(2.85, 3.15, 301) * MM, np.linspace(-0.12, 0.12, 241) * MM
    assert steady.peak_temperature == pytest.approx(frames(heat, last.time, x, y, [0]).max(), abs=3)


def test_a_ring_that_melts_only_with_its_rim_has_a_pool():
    shape = RING._replace(share=1.0)
    path = lines(0, 0, 2, 0, power=32, speed=3)
    heat, last = heat_of(path, shape=shape), pool_samples(path)[-1:]
    x, y = np.linspace(1.7, 2.15, 451) * MM, np.linspace(0, 0.15, 601) * MM
    molten = (frames(heat, last.time, x, y, [0])[0, 0] > LIQUIDUS).any(axis=1)
    assert molten.any()
    assert not molten[0]
    width = steady_pools(METAL, 32, 3, 0.1 * MM, 0, shape).width
    assert width == pytest.approx(2 * y[molten].max(), abs=1e-6)
    assert pools(heat, last, LIQUIDUS)[0, 1] == pytest.approx(np.ptp(y[molten]), abs=1e-6)


def test_a_weak_beam_has_no_pool():
    path = line(power=10)
    assert not pools(heat_of(path), pool_samples(path), LIQUIDUS).any()


def test_beams_in_step_are_both_sampled():
    samples = pool_samples(Segments.concatenate([line(), lines(0, 5, 10, 5)]))
    assert (np.diff(samples.time) > 1e-9).all()
    assert np.sum(samples.y == 0) == np.sum(samples.y > 0) == 200
