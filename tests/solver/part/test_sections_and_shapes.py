import numpy as np
import pytest
import shapely
from reference import direct_rise
from scipy.optimize import brentq

from gflux.solver.part.cells.grid import SOLID, CellGrid, cover_of
from gflux.solver.part.geometry.groups import grouped
from gflux.solver.part.geometry.sections import Section
from gflux.solver.part.geometry.shape import Shape
from gflux.solver.part.geometry.widths import TrackWidths
from gflux.solver.part.model import PartModel
from gflux.solver.part.overhangs import overhang_of
from gflux.solver.segments import Segments

PITCH, MM = 12.5e-6, 1e-3
METAL = PartModel(30, 5e-6, 0.3)


def box(*corners):
    return Section.of_polygons(shapely.box(*np.array(corners) * MM), PITCH)


@pytest.fixture(scope="module")
def tangle():
    """Lines in every direction and a spot, and shapely's outline of them."""
    ends = np.random.default_rng(1).uniform(-2 * MM, 2 * MM, (4, 12))
    ends[2:, 0], ends[3, 1], ends[2, 2] = ends[:2, 0], ends[1, 1], ends[0, 2]
    widths = np.linspace(0.1, 0.4, 12) * MM
    lines = shapely.linestrings(ends.T.reshape(-1, 2, 2))
    outline = shapely.union_all(shapely.buffer(lines, widths / 2, quad_segs=32))
    return Section.swept(Segments.in_sequence(*ends, 1, 1, 1), widths, PITCH), outline


def test_tracks_and_polygons_give_shapelys_solid(tangle):
    swept, outline = tangle
    x, y = np.random.default_rng(2).uniform(-2.3 * MM, 2.3 * MM, (2, 4000))
    is_clear = shapely.distance(outline.boundary, shapely.points(x, y)) > PITCH
    for section in (swept, Section.unpacked(Section.of_polygons(outline, PITCH).packed(), PITCH)):
        assert section.area == pytest.approx(outline.area, rel=0.003)
        assert (section.holds(x, y) == shapely.contains_xy(outline, x, y))[is_clear].all()


def test_each_cell_holds_its_share_of_the_solid(tangle):
    section, outline = tangle
    grid = CellGrid.around(section.box, 0.4 * MM, 0.0, np.array([0, MM]))
    cells = shapely.box(grid.x[:-1], grid.y[:-1, None], grid.x[1:], grid.y[1:, None])
    shares = shapely.area(shapely.intersection(cells, outline)) / grid.cell**2
    assert cover_of(Shape((section,), (MM,)), grid)[SOLID, 0] == pytest.approx(shares, abs=0.015)


def test_thickness_ends_at_the_first_powder():
    shape = Shape()
    for section in [box(0, 0, 1, 1)] * 6 + [box(0, 0, 2, 1)] * 3 + [box(0, 0, 3, 1)]:
        shape = shape.topped(section, 0.05 * MM)
    x = np.array([0.5, 1.5, 2.5, 3.5]) * MM
    assert shape.thickness(x, MM / 2) == pytest.approx([np.inf, 0.2 * MM, 0.05 * MM, 0])
    assert shape.is_solid(x, MM / 2, -0.1 * MM).tolist() == [True, True, False, False]
    assert shape.is_solid(x, MM / 2, -0.6 * MM).all()


def test_a_tall_shape_keeps_few_sections():
    shape, sections = Shape(), [box(0, 0, 1, 1), box(0, 0, 1.1, 1)]
    for layer in range(1000):
        shape = shape.topped(sections[layer % 2], 0.1 * MM)
    assert len(shape.sections) < 100
    assert shape.depths[-1] == pytest.approx(100 * MM)


def test_a_second_pass_at_one_height_adds_its_solid():
    shape = Shape().topped(box(0, 0, 1, 1), MM).topped(box(0, 0, 1, 1), MM)
    shape = shape.topped(box(1, 0, 2, 1), 0.0)
    assert shape.thickness(np.array([0.5, 1.5]) * MM, MM / 2) == pytest.approx([np.inf, MM])


def test_an_island_is_told_from_an_overhang():
    above = box(0, 0, 2, 1).union(box(3, 0, 4, 1))
    area, islands = overhang_of(above, box(0, 0, 1, 1), 0.2 * MM, grouped(above.boxes))
    assert area == pytest.approx(2 * MM**2, rel=0.01)
    assert np.array(islands) == pytest.approx(np.array([[3.5, 0.5]]) * MM, abs=0.11 * MM)


def test_a_slow_small_beam_leaves_rosenthals_width():
    power, speed, melting = 100, 0.05, 1300
    behind = np.linspace(0, 3 * MM, 3000)

    def peak(y):
        r = np.hypot(behind, y)
        return np.max(power / (2 * np.pi * 30 * r) * np.exp(-speed * (r - behind) / 1e-5))

    track = Segments.in_sequence(0, 0, MM, 0, MM / speed, power, 5e-6)
    width = 2 * brentq(lambda y: peak(y) - melting, 1e-5, MM)
    assert TrackWidths(METAL, melting).widths(track) == pytest.approx([width], rel=0.02)


def test_a_spot_leaves_the_width_that_a_direct_sum_melts():
    """It comes out 4 % narrow, from a few moments and radii."""
    spot = Segments.in_sequence(0, 0, 0, 0, 3e-4, 100, 5e-5)
    times = 3e-4 + np.geomspace(1e-6, 3e-3, 40)

    def excess(radius):
        rise = direct_rise(spot, radius, 0, 0, times, conductivity=30, diffusivity=5e-6)
        return rise.max() - 1300

    width = 2 * brentq(excess, 0, MM, xtol=1e-8)
    assert TrackWidths(METAL, 1300).widths(spot) == pytest.approx([width], rel=0.05)


@pytest.mark.parametrize("width", [None, 0.2 * MM])
def test_a_preheat_pass_makes_no_solid(width):
    both = Segments.in_sequence(0, 0, 10 * MM, 0, [1e-3, 1e-2], [300, 100], [MM, 2e-5])
    preheat, melt = TrackWidths(METAL, 1300, width).widths(both)
    assert preheat == 0
    assert melt > 0.1 * MM


def test_hatches_a_little_wider_apart_than_their_pools_still_fuse():
    tracks, y = TrackWidths(METAL, 1300), np.arange(5)
    pool = tracks.widths(Segments.in_sequence(0, 0, MM, 0, 1e-3, 100, 2e-5))[0]
    for spacing, width in ((1.2 * pool, 1.2 * pool), (4 * pool, pool)):
        hatch = Segments.in_sequence(0, y * spacing, MM, y * spacing, 1e-3, 100, 2e-5)
        assert tracks.widths(hatch) == pytest.approx(width, rel=0.03)
