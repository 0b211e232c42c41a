from dataclasses import replace
from math import inf

import numpy as np
import pytest
from known_values import LINE, LINE_BELOW, SQUARE, SQUARE_BELOW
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
from shapes import ALONG_Y, BOTH, RING, TRAVELLING

from gflux.errors import RunError
from gflux.solver.background import Background
from gflux.solver.beam_shape import ROUND
from gflux.solver.evaluate.frames import frames, point_temperatures
from gflux.solver.maps.tile import tile_maps
from gflux.solver.medium import Walls
from gflux.solver.rows import END, gaps
from gflux.solver.rows import START as ROW_START
from gflux.solver.segments import Segments

DEPTHS = np.linspace(-0.15, 0, 7) * MM


def maps_of(heat, x, y, z=DEPTHS, **options):
    return tile_maps(heat, np.asarray(x) * MM, np.asarray(y) * MM, z, liquidus=LIQUIDUS, **options)


def test_line_reference_values():
    fields = {name: v[..., 0, 0] for name, v in maps_of(heat_of(line()), [5], [0]).fields.items()}
    assert fields["peak_temperature"][-2:] == pytest.approx(
        [LINE_BELOW["peak_temperature"], LINE["peak_temperature"]], abs=0.2
    )
    assert fields["melt_depth"] == pytest.approx(LINE["melt_depth"], abs=0.1e-6)
    assert fields["melt_count"].tolist() == [0, 0, 0, 0, 1, 1, 1]
    assert np.isnan(fields["cooling_rate"][:4]).all()
    assert {name: fields[name][-2] for name in LINE_BELOW} == pytest.approx(LINE_BELOW, rel=1e-3)


def test_square_reference_values():
    fields = maps_of(heat_of(square()), [5, 10.2], [5]).fields
    assert fields["peak_temperature"][-1, 0, 1] == pytest.approx(SQUARE["peak_beside"], abs=0.29)
    assert fields["peak_temperature"][-2, 0, 0] == pytest.approx(
        SQUARE_BELOW["peak_temperature"], abs=0.5
    )
    assert fields["melt_depth"][0].tolist() == pytest.approx([SQUARE["melt_depth"], 0], abs=0.2e-6)
    assert fields["solidification_time"][-2, 0, 0] == pytest.approx(
        SQUARE_BELOW["solidification_time"], abs=1e-6
    )
    assert {name: fields[name][-2, 0, 0] for name in SQUARE_BELOW} == pytest.approx(
        SQUARE_BELOW, rel=1e-3
    )


def dense_times(heat, step, until):
    """Even steps while the beam is on, graded ones after every switch, and a long tail."""
    edges = np.unique(heat.rows[:, [ROW_START, END]])
    last = edges[-1]
    graded = edges[:: 1 + len(edges) // 300, None] + step * np.linspace(0, 3, 25) ** 2
    tail = last + np.geomspace(step, 1e3, 2500)
    kinks = [0, min(until, 1e3), *(t for brick in heat.background.bricks for t in brick.times)]
    times = np.unique([*np.arange(0, last, step), *graded.ravel(), *tail, *kinks])
    return times[(times >= 0) & (times <= until)]


def brute_force(heat, x, y, z, times):
    """Maps from frames alone, with straight lines between them."""
    cube = frames(heat, times, x, y, z).reshape(len(times), -1)
    molten = cube > LIQUIDUS
    step, point = np.nonzero(molten[1:] != molten[:-1])
    before, after = cube[step, point], cube[step + 1, point]
    crossing = times[step] + np.diff(times)[step] * (LIQUIDUS - before) / (after - before)
    falls = after < before
    above = np.bincount(point, np.where(falls, crossing, -crossing), cube.shape[1])
    froze = np.full(cube.shape[1], np.nan)
    np.fmax.at(froze, point[falls], crossing[falls])
    found = {
        "peak_temperature": cube.max(axis=0),
        "melt_count": np.bincount(point[~falls], minlength=cube.shape[1]) + molten[0],
        "time_above_liquidus": above + molten[-1] * times[-1],
        "solidification_time": froze,
    }
    return {name: values.reshape(len(z), len(y), len(x)) for name, values in found.items()}


def hourglass():
    n = np.arange(21)
    half = (1 + 0.9 * np.abs(n - 10)) / 2 * (1 - 2 * (n % 2))
    return lines(10 - half, 1 + 0.1 * n, 10 + half, 1 + 0.1 * n)


def ring():
    points = 0.8 * np.exp(2j * np.pi * np.linspace(0, 2, 161))
    return lines(points.real[:-1], points.imag[:-1], points.real[1:], points.imag[1:])


def crossing_beams():
    return Segments.concatenate([lines(0, 0, 2, 0), lines(1, -1.3, 1.2, 1, power=60, speed=1.2)])


def fine_hatch():
    return lines([0.1, 0.5], [0.1, 0.3], [0.5, 0.1], [0.15, 0.25], power=110, sigma=40e-6)


def arc():
    points = 0.45 * np.exp(1j * np.linspace(0, 1.5, 9))
    return lines(points.real[:-1], points.imag[:-1], points.real[1:], points.imag[1:], sigma=40e-6)


AROUND_HATCH = (0, 0.6), (-0.05, 0.45), 5e-5, 5e-3
CORNER = replace(MEDIUM, walls=Walls((0, inf), (0, inf)))
WALLED = replace(MEDIUM, walls=Walls((0, 1 * MM), (0, inf), -0.3 * MM))
# The heat at a given tolerance; x and y in mm; σ over the speed; the end of the layer.
CASES = {
    "stripes": (lambda tol: heat_of(stripes(2.5, width=1.5), tol), (0.3, 2.9), (0, 2), 1e-4, inf),
    "waist": (lambda tol: heat_of(hourglass(), tol), (9, 10.9), (1.2, 2.6), 2e-4, inf),
    "spots": (lambda tol: heat_of(spots(1.4), tol), (-0.3, 1.3), (0, 1.2), 1e-4, inf),
    "ring": (lambda tol: heat_of(ring(), tol), (-0.2, 1.1), (-1, 0.3), 1e-4, inf),
    "beams": (lambda tol: heat_of(crossing_beams(), tol), (0.5, 2.2), (-0.4, 0.4), 1e-4, 2.2e-3),
    "fine": (
        lambda tol: heat_of(square(0.6, sigma=15e-6, power=40, speed=1.5), tol),
        (-0.1, 0.5),
        (0, 0.7),
        1e-5,
        inf,
    ),
    "slow": (
        lambda tol: heat_of(lines(0, 0, 8, 1, power=500, sigma=1 * MM, speed=0.01), tol),
        (-2, 11),
        (-3, 4),
        0.02,
        inf,
    ),
    "fast": (
        lambda tol: heat_of(square(2, power=3000, sigma=0.2 * MM, speed=100), tol),
        (0, 2.4),
        (-0.3, 1.5),
        2e-6,
        inf,
    ),
    "penetrating": (
        lambda tol: heat_of(penetrating(square(1), 50e-6), tol),
        (0, 1.3),
        (-0.2, 1),
        1e-4,
        inf,
    ),
    "background": (
        lambda tol: heat_of(square(1), tol, background=varying_background()),
        (-0.21, 1.33),
        (-0.23, 1.21),
        1e-4,
        inf,
    ),
    "walls": (lambda tol: heat_of(square(1, power=50), tol, WALLED), (0, 1), (0, 1.2), 2e-4, 0.1),
    "ring beam": (lambda tol: heat_of(fine_hatch(), tol, shape=RING), *AROUND_HATCH),
    "ellipse": (lambda tol: heat_of(fine_hatch(), tol, shape=ALONG_Y), *AROUND_HATCH),
    "ellipse on a bend": (lambda tol: heat_of(arc(), tol, shape=TRAVELLING), *AROUND_HATCH),
    "both, in walls": (
        lambda tol: heat_of(fine_hatch(), tol, CORNER, shape=BOTH),
        (0, 0.6),
        (0, 0.5),
        5e-5,
        5e-3,
    ),
    "no recoat": (
        lambda tol: top_heat([square(1)] * 3, 0, 50e-6, tol),
        (-0.2, 1),
        (0, 1.2),
        1e-4,
        inf,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_maps_match_brute_force(name):
    make, x, y, pace, until = CASES[name]
    x, y, z = np.linspace(*x, 19) * MM, np.linspace(*y, 18) * MM, np.array([-0.1, -0.03, 0]) * MM
    exact, maps = make(1e-3), tile_maps(make(0.1), x, y, z, until, LIQUIDUS, events=True)
    fields, times = maps.fields, dense_times(exact, pace / 25, until)
    brute = brute_force(exact, x, y, z, times)

    allowed = np.maximum(0.1, 1e-3 * (brute["peak_temperature"] - START))
    assert (np.abs(fields["peak_temperature"] - brute["peak_temperature"]) <= allowed).all()
    melted = brute["melt_count"] > 0
    assert melted.sum() > 50
    assert np.mean(fields["melt_count"] == brute["melt_count"]) >= 0.997
    assert len(maps.events) == fields["melt_count"].sum() - maps.still_molten

    def mostly_close(name, expected, where):
        assert np.mean(np.abs(fields[name][where] / expected - 1) <= 0.01) >= 0.99, name

    mostly_close("time_above_liquidus", brute["time_above_liquidus"][melted], melted)
    froze = ~np.isnan(brute["solidification_time"])
    k, j, i = np.nonzero(froze)
    at = np.array([x[i], y[j], z[k], brute["solidification_time"][froze]])
    assert np.mean(np.abs(fields["solidification_time"][froze] - at[3]) < 0.02 * pace) >= 0.99
    # Central differences; the field is even in z, so on the surface they give the slope in it.
    tight, slopes = make(1e-5 if exact.model.shape != ROUND else 1e-7), []
    for shift in np.diag([1e-7, 1e-7, 1e-7, 1e-4 * pace]):
        ahead, behind = (point_temperatures(tight, *(at + s * shift[:, None])) for s in (1, -1))
        slopes.append((ahead - behind) / (2 * shift.sum()))
    gradient = np.linalg.norm(slopes[:3], axis=0) + 1e-30  # none in a corner of the walls
    mostly_close("thermal_gradient", gradient, froze)
    mostly_close("cooling_rate", -slopes[3], froze)
    mostly_close("solidification_velocity", -slopes[3] / gradient, froze)

    # Within 1 µm: a micrometre above the depth it melts, and a micrometre below it does not.
    j, i = np.nonzero(fields["melt_depth"] > 0)
    assert np.array_equal(fields["melt_depth"] > 0, fields["melt_count"].any(axis=0))
    for n in np.random.default_rng(0).choice(len(j), 12):
        depth = fields["melt_depth"][j[n], i[n]]
        levels = np.minimum(-depth + np.array([-1e-6, 1e-6]), 0)
        below, above = frames(exact, times, [x[i[n]]], [y[j[n]]], levels).max(axis=0).ravel()
        assert above > LIQUIDUS
        assert below < LIQUIDUS or depth == -exact.walls[2, 0]


@pytest.mark.parametrize(("tolerance", "until"), [(0.1, inf), (1e-6, inf), (1e-6, 0.5)])
def test_peaks_far_from_the_beam_come_late_and_are_found(tolerance, until):
    path = square(3, power=400)
    x, y = np.linspace(-60, 20, 401) * MM, np.linspace(-10, 30, 201) * MM
    peaks = tile_maps(heat_of(path, tolerance), x, y, [-1 * MM], until).fields["peak_temperature"]
    heat = heat_of(path, 1e-8)
    brute = frames(heat, dense_times(heat, 1e-3, until), x[3::23], y[5::13], [-1 * MM]).max(axis=0)
    allowed = np.maximum(tolerance, 1e-3 * (brute - START))
    assert (np.abs(peaks[:, 5::13, 3::23] - brute) <= allowed).all()


@pytest.mark.parametrize("z", [[0.0], [-10e-6, 0.0], [-1e-3, 0.0], [-0.2e-3]])
def test_melt_depth_does_not_depend_on_the_grid_s_depths(z):
    heat, x, y = heat_of(square(1)), np.linspace(-0.2, 1.2, 29), np.linspace(-0.2, 1.2, 57)
    fine = maps_of(heat, x, y, np.linspace(-0.25, 0, 51) * MM).fields["melt_depth"]
    assert np.abs(maps_of(heat, x, y, z).fields["melt_depth"] - fine).max() < 1e-6


def test_a_narrow_penetrating_beams_shallowest_melts_are_right():
    """Its maps take a nearer horizon, and no second march for melts within the top cell."""
    path = penetrating(stripes(2, spacing=0.11, power=12, sigma=20e-6), 31e-6)
    x, y, z = (
        1 * MM + np.arange(24) * 20e-6,
        1 * MM + np.arange(9) * 20e-6,
        np.arange(-6, 1) * 20e-6,
    )
    fields = tile_maps(heat_of(path), x, y, z, liquidus=LIQUIDUS).fields
    exact, depths = heat_of(path, 1e-3), fields["melt_depth"]
    near = path[np.argsort(gaps(exact.rows, (x[0], x[-1], y[0], y[-1])), kind="stable")[:11]]
    times = np.sort(np.linspace(near.start, near.end, 500).ravel())
    peaks = frames(exact, times, x, y, z).max(axis=0)
    assert fields["peak_temperature"] - START == pytest.approx(peaks - START, rel=2e-3)
    j, i = np.nonzero((depths > 0) & (depths < 20e-6))
    assert len(j) >= 8
    for row, column in zip(j[:8], i[:8], strict=True):
        levels = np.minimum(-depths[row, column] + np.array([-1e-6, 1e-6]), 0)
        below, above = frames(exact, times, [x[column]], [y[row]], levels).max(axis=0).ravel()
        assert below < LIQUIDUS < above


def test_a_beam_from_outside_the_grid_melts_it():
    fields = maps_of(heat_of(lines(-30, 0, 30, 0)), [0], [0]).fields
    assert fields["melt_depth"].item() == pytest.approx(LINE["melt_depth"], abs=0.3e-6)


def test_a_point_molten_as_the_path_ends_freezes_later():
    heat = heat_of(line())
    finished, cut_off = maps_of(heat, [9.9], [0], [0]), maps_of(heat, [9.9], [0], [0], until=0.01)
    assert finished.fields["solidification_time"].item() > 0.01
    assert (finished.still_molten, cut_off.still_molten) == (0, 1)
    assert np.isnan(cut_off.fields["solidification_time"].item())
    assert 0 < cut_off.fields["time_above_liquidus"] < finished.fields["time_above_liquidus"]


def test_a_step_that_never_fits_fails_and_says_where(monkeypatch):
    monkeypatch.setattr("gflux.solver.maps.block.MOST_RETRIES", 0)
    with pytest.raises(RunError, match=r"near x = 0\.\d+ mm, y = 0\.\d+ mm, .* s into the layer"):
        maps_of(heat_of(square(1)), np.linspace(0, 1, 16), np.linspace(0, 1, 16))


def test_the_shortest_melt_is_found():
    heat = heat_of(line())
    times = np.linspace(5e-3, 5.6e-3, 6001)
    history = point_temperatures(heat_of(line(), 1e-6), 5 * MM, 0, -75e-6, times)
    level = history.max() - 0.3
    fields = tile_maps(heat, [5 * MM], [0], [-75e-6], liquidus=level).fields
    assert fields["melt_count"].item() == 1
    assert fields["time_above_liquidus"].item() == pytest.approx(
        1e-7 * np.sum(history > level), rel=0.2
    )


def test_a_long_wait_and_spots_of_no_dwell_change_nothing():
    ends = np.array([[5, 0, 5, 0], [0, 0, 0, 0], [0, 0, 10, 0]]).T * MM
    late = Segments.in_sequence(*ends, [0, 1e5, 0.01], [100, 0, 100], 0.1 * MM)
    waited, prompt = (maps_of(heat_of(path), [5], [0, 0.1]).fields for path in (late, line()))
    waited["solidification_time"] -= 1e5
    for name, values in prompt.items():
        assert waited[name] == pytest.approx(values, rel=1e-3, nan_ok=True), name


def test_a_changing_background_moves_the_peak():
    background = Background(np.array([0.0, 2.0, 5.0]), np.array([300.0, 900.0, 400.0]))
    heat = heat_of(line(), background=background)
    peaks = tile_maps(heat, [5 * MM], [0, 3 * MM], [0]).fields["peak_temperature"].ravel()
    assert peaks[0] == pytest.approx(3149.18 + 300 + 300 * 5e-3, abs=1)
    assert peaks[1] == pytest.approx(point_temperatures(heat, 5 * MM, 3 * MM, 0, 2.0), abs=0.1)
