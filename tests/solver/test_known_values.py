"""The values that other tests hold the solver to, found without any of its code."""

import numpy as np
import pytest
from known_values import LINE, LINE_BELOW, SQUARE, SQUARE_BELOW
from paths import LIQUIDUS, MM, START, line, square
from reference import direct_rise
from scipy.optimize import brentq, minimize_scalar

# The beam passes the square's middle every 10 ms, nearest at 0.495 and 0.505 s.
PASSES = np.arange(0.475, 0.53, 0.01)


def peak(path, point, first, last):
    """The time and the temperature of the one peak between two times."""
    found = minimize_scalar(
        lambda time: -float(direct_rise(path, *point, time)),
        bounds=(first, last),
        options={"xatol": 1e-8},
    )
    return found.x, START - found.fun


def melt_depth(path, x, y, passed):
    def excess(depth):
        return peak(path, (x, y, -depth), passed, passed + 1e-3)[1] - LIQUIDUS

    return brentq(excess, 50e-6, 100e-6, xtol=1e-10)


def melting(path, point, passes):
    """The melt maps at a point that the beam passes at these times."""

    def excess(time):
        return START + float(direct_rise(path, *point, time)) - LIQUIDUS

    peaks = [peak(path, point, time, time + 2e-3) for time in passes]
    melts = [
        (brentq(excess, time - 2e-3, time), brentq(excess, time, time + 5e-3))
        for time, temperature in peaks
        if temperature > LIQUIDUS
    ]
    freezes = melts[-1][1]
    event = np.array([*point, freezes])[:, None]
    steps = 1e-8 * np.eye(4)  # m and s
    slopes = (direct_rise(path, *(event + steps)) - direct_rise(path, *(event - steps))) / 2e-8
    return {
        "peak_temperature": max(temperature for _, temperature in peaks),
        "melt_count": len(melts),
        "time_above_liquidus": sum(last - first for first, last in melts),
        "solidification_time": freezes,
        "thermal_gradient": np.linalg.norm(slopes[:3]),
        "cooling_rate": -slopes[3],
        "solidification_velocity": -slopes[3] / np.linalg.norm(slopes[:3]),
    }


def test_the_line():
    hottest = peak(line(), (5 * MM, 0, 0), 5e-3, 6e-3)[1]
    assert hottest == pytest.approx(LINE["peak_temperature"], abs=0.005)
    assert melt_depth(line(), 5 * MM, 0, 5e-3) == pytest.approx(LINE["melt_depth"], abs=5e-9)
    found = melting(line(), (5 * MM, 0, -25e-6), [5e-3])
    assert {name: found[name] for name in LINE_BELOW} == pytest.approx(LINE_BELOW, rel=5e-5)


def test_the_square():
    depth = max(melt_depth(square(), 5 * MM, 5 * MM, time) for time in PASSES[2:4])
    assert depth == pytest.approx(SQUARE["melt_depth"], abs=5e-9)
    # Beside the square, the flux itself heats most, in a cusp as the beam turns.
    times = square().end[46:54, None] + np.linspace(-1e-4, 1e-4, 9)
    beside = START + direct_rise(square(), 10.2 * MM, 5 * MM, 0, times).max()
    assert beside == pytest.approx(SQUARE["peak_beside"], abs=0.005)
    found = melting(square(), (5 * MM, 5 * MM, -25e-6), PASSES)
    assert {name: found[name] for name in SQUARE_BELOW} == pytest.approx(SQUARE_BELOW, rel=5e-5)
