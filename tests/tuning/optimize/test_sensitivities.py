"""The optimiser's use of the heat sum, and its step, against things independent of them."""

import numpy as np
import paths
import pytest
from reference import CONDUCTIVITY, DIFFUSIVITY, direct_rise
from scipy.optimize import minimize

from gflux.case.settings import Optimize
from gflux.solver.absorption import Absorption
from gflux.solver.background import Background
from gflux.solver.history.past import Past
from gflux.solver.keyhole import Law
from gflux.solver.medium import Medium, Walls
from gflux.solver.rows import END, START, X1, Y1
from gflux.solver.segments import Segments
from gflux.tuning.optimize.check import hottest_points
from gflux.tuning.optimize.parameters.earlier_heat import EarlierHeat, rows_of
from gflux.tuning.optimize.parameters.least_squares import Linear, best_step
from gflux.tuning.optimize.parameters.problem import Problem
from gflux.tuning.optimize.parameters.window import Window
from gflux.tuning.optimize.path.joining import applied, rejoined
from gflux.tuning.optimize.path.pieces import cut

OPEN = ((-np.inf, np.inf), (-np.inf, np.inf), -np.inf)
BOX = ((-1e-4, 3.2e-3), (0.0, 3.1e-3), -2e-4)
FREE = Optimize(power=(1, 1e4), speed=(0.01, 100), sigma=(1e-5, 1e-3), dwell=(1e-6, 1))


LAW = Law(1.0, 0.8, 0.5, 0.7, 0.8, CONDUCTIVITY, DIFFUSIVITY, 500.0)


def problem(segments, absorption, walls=OPEN):
    medium = Medium(CONDUCTIVITY, DIFFUSIVITY, Walls(*walls))
    model = paths.model_for([segments], 0.3, medium)
    return Problem(cut(segments, FREE), absorption, model, Past(), Background.constant(0.0))


def assemble(pieces, logs, goals):
    return rejoined(pieces, applied(pieces, logs, goals))


@pytest.mark.parametrize(
    ("path", "walls", "depth_sigma"),
    [
        (paths.square(3), OPEN, 0.0),
        (paths.stripes(3, sigma=2e-5), BOX, 0.0),
        (paths.spots(3), BOX, 1e-5),
    ],
)
def test_merged_heat_stays_close_to_the_direct_sum(path, walls, depth_sigma, monkeypatch):
    monkeypatch.setattr("gflux.tuning.optimize.parameters.earlier_heat._LEAST_SLAB", 1)
    given = problem(path, Absorption(depth_sigma=depth_sigma), walls)
    rows, earlier = rows_of(given.absorbed), EarlierHeat(Past(), given.model, 0.0)
    for first in range(0, len(rows) - 20, 10):
        earlier.add(rows[first : first + 10], rows[first + 10, START])
    last = rows[first + 10 :]
    points = np.array([(*row[[X1, Y1]], depth, row[END]) for row in last for depth in (0, 4e-5)])
    window = Window(given, earlier, slice(first + 10, len(rows)), 0.0)
    rises, _ = window.respond(np.zeros((len(last), 3)), points)
    x, y, depth, time = points.T
    exact = direct_rise(path, x, y, -depth, time, walls=walls, depth_sigma=depth_sigma)
    assert np.abs(rises - exact).max() < 1e-3 * exact.max()


@pytest.mark.parametrize("absorption", [Absorption(), Absorption(0.4, 0.0, 0.8, LAW)])
@pytest.mark.parametrize("depth", [0, 3e-5])
def test_derivatives_match_differences_of_the_direct_sum(depth, absorption):
    x0, y0, x1, y1 = np.array([[0, 5, 5], [0, 1, 1], [5, 5, 0], [0, 1, 1]]) * 1e-4
    given = problem(Segments.in_sequence(x0, y0, x1, y1, [5e-4, 1e-4, 4e-4], 100, 1e-4), absorption)
    count = len(given.pieces)
    window = Window(given, given.earlier_heat(), slice(0, count), 0.0)
    logs = np.random.default_rng(0).normal(0, 0.2, (count, 3))

    def point(logs):
        return 2e-4, 8e-5, depth, window.placed(logs)[1][-1] @ [0.4, 0.6]

    def exact(logs):
        x, y, _, time = point(logs)
        rows = absorption.segments(applied(given.pieces, logs, FREE))
        return sum(
            direct_rise(rows[n : n + 1], x, y, -depth, time, depth_sigma=own)
            for n, own in enumerate(rows.depths())
        )

    _, slopes = window.respond(logs, np.array([point(logs)]))
    steps = 2e-3 * np.eye(3 * count).reshape(-1, count, 3)
    differences = [(exact(logs + step) - exact(logs - step)) / 4e-3 for step in steps]
    assert slopes.ravel() == pytest.approx(differences, abs=1.0)


def test_the_hottest_point_of_the_papers_line_is_found():
    pieces = cut(paths.line(), FREE)
    x, y, _, time = hottest_points(paths.heat_of(paths.line(), 0.3), pieces, np.arange(40))[-1]
    assert 1000 + direct_rise(paths.line(), x, y, 0, time) == pytest.approx(4149.18, abs=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_is_the_minimum(seed):
    rng = np.random.default_rng(seed)
    aims = rng.normal(size=(8, 5)), rng.normal(size=8)
    limits = rng.normal(size=(6, 5)), rng.normal(size=6), np.array([1, 2, 5, 5, 20, 20.0])

    def cost(x):
        over = limits[2] * np.maximum(limits[0] @ x + limits[1], 0)
        return np.sum((aims[0] @ x + aims[1]) ** 2) + over @ over

    expected = minimize(cost, np.zeros(5), bounds=[(-0.3, 0.5)] * 5, tol=1e-14)
    step = best_step(
        Linear(*aims), Linear(*limits[:2]), limits[2], np.full(5, -0.3), np.full(5, 0.5)
    )
    assert step == pytest.approx(expected.x, abs=1e-4)


def test_short_lines_of_a_curve_share_a_piece_and_keep_their_shape():
    angle = np.linspace(0, np.pi, 301)
    x, y = np.cos(angle), np.sin(angle)
    arc = paths.lines(x[:-1], y[:-1], x[1:], y[1:])
    pieces = cut(arc, FREE)
    assert len(pieces) == 14
    assert np.hypot(*pieces.middle.T) == pytest.approx(1e-3, 1e-4)
    tuned = assemble(pieces, np.random.default_rng(0).normal(0, 0.3, (14, 3)), FREE)
    np.testing.assert_array_equal(tuned.columns()[:4], arc.columns()[:4])
    np.testing.assert_array_equal(tuned.start[1:], tuned.end[:-1])
