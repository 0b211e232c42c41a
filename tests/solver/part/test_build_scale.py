from dataclasses import replace

import numpy as np
import pytest
import shapely

from gflux.solver.part.build.build import Build
from gflux.solver.part.build.cells import BuildCells
from gflux.solver.part.build.layout import Layout
from gflux.solver.part.cells.grid import centres
from gflux.solver.part.geometry.sections import Section, pitch_for
from gflux.solver.part.model import PartModel, PropertyCurves
from gflux.solver.part.plate import PlateModel
from gflux.solver.segments import Segments

MM = 1e-3
INSULATED = PartModel(30, 5e-6, 0.0, plate=PlateModel(0.01 * MM))
RISING = PropertyCurves(np.array([0.0, 1000.0]), np.array([1 / 3, 1]), np.array([0.6, 1]))


def built(model, *pieces):
    """From (area in mm, layers of 0.1 mm), bottom first."""
    areas = [shapely.transform(area, lambda points: points * MM) for area, _ in pieces]
    left, front, right, back = shapely.union_all(areas).bounds
    box = (left, right, front, back)
    build = BuildCells(model, Layout.of(model, np.array([box]), box, MM).whole)
    for area, (_, layers) in zip(areas, pieces, strict=True):
        section = Section.of_polygons(area, pitch_for(model.resolution))
        for _ in range(layers):
            build.spread(section, 0.1 * MM)
    return build


def interlayer(cells):
    return Build((cells,), np.empty((0, 4))).interlayer()


def spot(x, y, power, seconds):
    return Segments.in_sequence(x * MM, y * MM, x * MM, y * MM, seconds, power, 2e-5)


@pytest.mark.parametrize("curves", [None, RISING])
def test_energy_is_conserved_through_layers_and_implicit_steps(curves):
    model = PartModel(30, 5e-6, 1.5, plate=PlateModel(0.1), curves=curves)
    disc = shapely.Point(0.13, 0.07).buffer(0.7)
    build = built(model, (disc, 3))
    for layer in range(12):
        wider = shapely.transform(disc.buffer(0.05 * layer), lambda points: points * MM)
        build.spread(Section.of_polygons(wider & shapely.box(-MM, -MM, MM, MM), 12.5e-6), 0.05 * MM)
        build.scan(spot(0.5, 0, 50, 0.01), 0.05)
    assert build.energy == pytest.approx(6, rel=1e-3)
    build.cool(60)
    assert build.energy == pytest.approx(6, rel=2e-3)


def test_a_column_whose_conductivity_rises_reaches_its_closed_form():
    build = built(replace(INSULATED, curves=RISING), (shapely.box(0, 0, 0.4, 0.4), 30))
    build.scan(spot(0.2, 0.2, 0.8, 25))
    # The integral of the conductivity, 10 T + T² / 100, grows by the flux with each metre.
    carried = 0.8 / (0.4 * MM) ** 2 * (3 * MM - centres(build.grid.depths)[0])
    assert interlayer(build)[0] == pytest.approx(np.roots([0.01, 10, -carried]).max(), rel=0.01)


@pytest.mark.parametrize("angle", [0, 45, 20])
def test_a_wall_thinner_than_a_cell_carries_the_right_heat(angle):
    wall = shapely.affinity.rotate(shapely.box(0.37, 0, 0.445, 1.6), angle)
    build = built(INSULATED, (wall, 20))
    (x0, y0), (x1, y1) = shapely.affinity.rotate(
        shapely.LineString([(0.4075, 0), (0.4075, 1.6)]), angle
    ).coords
    ends = np.array([x0, y0, x1, y1]) * MM
    build.scan(Segments.in_sequence(*ends, np.full(400, 0.0128), 0.5, 2e-5))
    way = 2 * MM - centres(build.grid.depths)[0]
    assert interlayer(build)[0] == pytest.approx(0.5 * way / (30 * wall.area * MM**2), rel=0.03)


def test_heat_does_not_cross_from_wall_to_wall():
    walls = [shapely.box(x - 0.04, 0, x + 0.04, 0.8) for x in 0.4 * np.arange(6)]
    build = built(INSULATED, (shapely.union_all(walls), 30))
    build.scan(spot(0, 0.4, 5, 0.1), 0.5)
    top, x = build.rises[0, 0].max(axis=0), centres(build.grid.x)
    assert top[x > 1.2 * MM].max() < 1e-3 * top.max()


def test_an_island_cools_to_the_gas_at_the_rate_of_its_capacity():
    model = replace(INSULATED, surface_loss=20)
    build = built(model, (shapely.Polygon(), 2), (shapely.box(0, 0, 0.8, 0.8), 10))
    build.scan(spot(0.4, 0.4, 100, 0.01), 600)
    rise = 1 / (6e6 * 0.64 * MM**3) * np.exp(-600 * 20 / (6e6 * MM))
    assert interlayer(build) == pytest.approx((rise, rise), rel=0.06)
