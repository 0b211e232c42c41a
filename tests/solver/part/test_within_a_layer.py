from dataclasses import replace

import numpy as np
import pytest
import shapely
from parts import LAYER, snake
from voxels import Voxels, endless_rise

from gflux.solver.part.geometry.sections import Section, pitch_for
from gflux.solver.part.geometry.shape import Shape
from gflux.solver.part.layer.accuracy import layer_error
from gflux.solver.part.layer.bed import PowderBed
from gflux.solver.part.model import PartModel
from gflux.solver.segments import Segments

MM = 1e-3
METAL = PartModel(30, 5e-6, 0.3)
SLOPE = [[(0, 0.4 + 0.05 * max(n - 8, 0), 0, 0.8)] for n in range(24)]
ON_WALLS = [[(x, x + 0.1, 0, 0.8) for x in (0.05, 0.55, 1.05)]] * 20 + [[(0, 1.2, 0, 0.8)]] * 4
TWO_PARTS = [[(0, 0.5, 0, 0.8), (0.75, 1.2, 0, 0.8)]] * 24
LEDGE = [[(0, 0.5, 0, 0.8)]] * 20 + [[(0, 1.1, 0, 0.8)]] * 4
ARCH = [[(0, 0.3, 0, 0.7), (0.9, 1.2, 0, 0.7)]] * 18 + [[(0, 1.2, 0, 0.7)]] * 6
PIN = [[(0.1, 0.6, 0.05, 0.55)]] * 24
MUSHROOM = [[(0.4, 0.8, 0.2, 0.6)]] * 19 + [[(0.1, 1.1, 0, 0.8)]] * 5


def path(boxes):
    ends = np.vstack([snake(box) for box in boxes]).T
    return Segments.in_sequence(*ends, np.abs(ends[2] - ends[0]), 100, 2e-5)


def bed(layers, model=METAL):
    shape = Shape()
    for boxes in layers[:1] * 30 + layers:
        area = shapely.union_all([shapely.box(*np.array(b)[[0, 2, 1, 3]] * MM) for b in boxes])
        shape = shape.topped(Section.of_polygons(area, pitch_for(model.resolution)), LAYER)
    return PowderBed(model, 0.0, shape)


def by_voxels(layers, split=1):
    """Points on the path, two times, and what the shape adds there. A layer is `split` cubes."""
    segments = path(layers[-1])
    cube = LAYER / split
    side = cube / MM
    y, x = np.ogrid[side / 2 - 0.2 : 1 : side, side / 2 - 0.2 : 1.4 : side]
    solid = [
        sum((x > a) & (x < b) & (y > c) & (y < d) for a, b, c, d in boxes) for boxes in layers[::-1]
    ]
    voxels = Voxels.of(np.repeat(solid, split, axis=0) > 0, cube, (-0.2 * MM, -0.2 * MM))
    x, y = np.append(segments.x0, segments.x1), np.tile(segments.y0, 2)
    times = segments.end[-1] + np.array([5e-3, 25e-3])
    added = [
        voxels.on_top(rise, x, y) - endless_rise(segments, x, y, cube / 2, time)
        for rise, time in zip(voxels.rises(segments, times), times, strict=True)
    ]
    return (x, y, 0, times[:, None]), np.array(added)


@pytest.mark.parametrize("layers", [SLOPE, ON_WALLS, TWO_PARTS], ids=["slope", "walls", "two"])
def test_the_addition_is_that_of_fine_finite_volumes(layers):
    points, added = by_voxels(layers)
    found = bed(layers).background(path(layers[-1]), 0.05).at(*points)
    assert added.min() > 10
    assert (np.abs(found - added) <= 0.12 * added + 3).all()


def test_the_error_falls_with_the_resolution():
    (points, added), segments, errors = by_voxels(SLOPE), path(SLOPE[-1]), []
    for resolution, fineness in ((4e-4, 1), (2e-4, 1), (5e-5, 2)):
        finer = bed(SLOPE, replace(METAL, resolution=resolution, fineness=fineness))
        errors.append(np.abs(finer.background(segments, 0.05).at(*points) - added).max())
    assert errors[0] > errors[1] > errors[2]


def test_the_estimate_holds_in_nine_places_of_ten_and_is_not_idle():
    ratios = []
    for layers in (SLOPE, ON_WALLS, TWO_PARTS, LEDGE, ARCH, PIN, MUSHROOM):
        points, added = by_voxels(layers)
        segments = path(layers[-1])
        for resolution, fineness in ((4e-4, 1), (2e-4, 1), (1e-4, 1), (5e-5, 2)):
            tried = bed(layers, replace(METAL, resolution=resolution, fineness=fineness))
            error = np.abs(tried.background(segments, 0.05).at(*points) - added).max()
            ratios.append(layer_error(tried, segments)[0] / error)
    assert np.mean(np.array(ratios) >= 1) >= 0.9
    assert np.median(ratios) <= 3


def test_powder_like_the_solid_adds_nothing():
    alike = replace(METAL, powder_conductivity=30, powder_fraction=1)
    shifted = [[(a + 0.03, b + 0.03, c, d) for a, b, c, d in boxes] for boxes in SLOPE]
    segments = replace(beam := path(shifted[-1]), depth_sigma=np.full(len(beam), 5e-5))
    low, high = bed(shifted, alike).background(segments, 0.05).bounds((-1, 1, -1, 1), 0, 0.05)
    assert max(-low, high) < 0.5


def test_the_addition_never_jumps_in_time():
    background = bed(SLOPE).background(path(SLOPE[-1]), 0.2)
    knots = np.unique(np.concatenate([brick.times for brick in background.bricks]))
    before, after = (background.at(MM, 0.4 * MM, -LAYER, knots + side) for side in (-1e-10, 1e-10))
    assert after.max() > 200
    assert after == pytest.approx(before, abs=0.01)


def test_a_deep_beam_heats_a_thin_wall_as_its_mirror_images_do():
    beam = replace(beam := path([(0, 0.4, 0, 0.8)]), depth_sigma=np.full(len(beam), 2e-4))
    insulated = bed([[(0, 0.4, 0, 0.8)]] * 10, replace(METAL, powder_conductivity=0))
    deep, flat = (
        insulated.background(s, 0.02).at(0.2 * MM, 0.4 * MM, 0, 0.01)
        for s in (beam, replace(beam, depth_sigma=None))
    )
    spread = 2 * 5e-6 * (0.01 - beam.end[-1] / 2)
    assert deep / flat == pytest.approx(np.sqrt(spread / (spread + 2e-4**2)), rel=0.03)
