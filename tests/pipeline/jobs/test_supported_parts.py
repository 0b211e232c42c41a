"""Supports conduct and hold, and each rule knows a segment's role. Meshes are in mm."""

import numpy as np
import pytest
from parts import LAYER, METAL, POWDER
from scan.meshes.sample_meshes import binary, box, wall
from scan.sample_files import saved
from voxels import Voxels, endless_rise

import gflux
from gflux.pipeline.verdict.verdict import Verdict
from gflux.solver.roles import CONTOUR, HATCH, HEATING, SUPPORT

pytestmark = pytest.mark.filterwarnings("ignore:a laser would keyhole")

MM = 1e-3
RECIPE = {"power": 100, "speed": 1, "sigma": 2e-5, "layer_thickness": LAYER, "recoat_time": 1}
RECIPE["hatch"] = {"spacing": 1e-4, "inset": 5e-5}
WALLS_X = (0.925, 1.325, 1.725)
WALLS_Y = (0.125, 0.525, 0.925)


def ledge(folder, layers, has_supports=True):
    """A post 0.6 mm long, whose top `layers` go on to 1.8 mm, over a grid of walls 1 mm high."""
    bodies = box((0.6, 1.05, 1)), box((1.8, 1.05, layers * 0.05), (0, 0, 1))
    walls = [wall((x, 0), (x, 1.05)) for x in WALLS_X] + [wall((0.6, y), (1.8, y)) for y in WALLS_Y]
    supports = saved(folder, binary(*walls), "s.stl") if has_supports else None
    part = {"file": saved(folder, binary(*bodies), "ledge.stl"), "supports": supports}
    return RECIPE | {"parts": [part], "layers": 19 + layers}


@pytest.mark.parametrize("layers", [2, 5])
def test_a_ledge_on_walls_thinner_than_a_cell_agrees_with_finite_volumes(tmp_path, layers):
    scan = ledge(tmp_path, layers)
    rows = gflux.read_scan(**scan).layers[0].segments
    times = rows.end[-1] + np.array([5e-3, 30e-3])
    y, x = np.ogrid[-0.175:1.25:0.05, -0.175:2:0.05]
    top = (x > 0) & (x < 1.8) & (y > 0) & (y < 1.05)
    in_wall = np.isin(x.round(3), WALLS_X) | np.isin(y.round(3), WALLS_Y)
    solid = np.array([top] * layers + [top & ((x < 0.6) | in_wall)] * 20 + [top | True] * 2)
    voxels = Voxels.of(solid, LAYER, (-0.2 * MM, -0.2 * MM))

    grid = {"x": [0.3 * MM, 1.7 * MM], "y": [0.1 * MM, 0.9 * MM], "z": -LAYER / 2, "spacing": 2e-4}
    part = POWDER | {"track_width": LAYER}
    ds = gflux.simulate(gflux.Case(METAL, scan, grid=grid, cube={"times": times}, part=part))
    x, y = np.meshgrid(ds.x, ds.y)
    for found, rise, time in zip(
        ds.temperature[:, 0], voxels.rises(rows, times), times, strict=True
    ):
        true = voxels.on_top(rise, x, y)
        added = true - endless_rise(rows, x, y, LAYER / 2, time)
        assert added.max() > 100
        assert (np.abs(found.values - 300 - true) <= 0.15 * added + 3).all()


def test_metal_on_supports_does_not_melt_through_where_it_is_held(tmp_path):
    part = POWDER | {"track_width": LAYER}
    tables = {"part": part, "along": {"step": 5e-5}}
    bare, held = (
        gflux.simulate(gflux.Case(METAL, ledge(tmp_path, 1, own), **tables))
        for own in (False, True)
    )
    x, y = held.sample_x.values / MM, held.sample_y.values / MM
    apart = np.abs([*np.subtract.outer(WALLS_X, x), *np.subtract.outer(WALLS_Y, y)]).min(axis=0)
    assert bare.melts_through[x > 0.75].all()
    assert not held.melts_through[apart < 0.08].any()
    assert held.melts_through[(apart > 0.12) & (x > 0.75)].mean() == 1


def test_supports_in_every_other_layer_still_reach_the_plate(tmp_path):
    rows = "".join(f"0,5e-4,1e-3,5e-4,{n * 1e-4}\n" for n in range(1, 6))
    supports = saved(tmp_path, "x0,y0,x1,y1,z\n" + rows, "s.csv")
    parts = [
        {
            "file": saved(tmp_path, binary(box((1, 1, 0.1), (0, 0, 0.5))), "a.stl"),
            "supports": supports,
        },
        {"file": saved(tmp_path, binary(box((1, 1, 0.6), (2, 0, 0))), "b.stl")},
    ]
    points = [[0.5 * MM, y * MM, -z * LAYER] for y in (0.5, 0.8) for z in np.arange(2.5, 12)]
    probes = {"points": points, "step": 1}
    scan = RECIPE | {"parts": parts, "layers": 11}
    ds = gflux.simulate(gflux.Case(METAL, scan, part=POWDER, probes=probes))
    assert ds.probe_in_powder.values.tolist() == [[0] * 10 + [1] * 10]


@pytest.mark.parametrize(("lean", "is_through"), [(0, False), (25, False), (40, False), (70, True)])
def test_a_wall_that_leans_a_little_does_not_melt_through(tmp_path, lean, is_through):
    leaning = box((1, 1, 0.6))
    leaning[..., 0] += leaning[..., 2] * np.tan(np.radians(lean))
    scan = RECIPE | {
        "file": saved(tmp_path, binary(leaning)),
        "contour": {"power": 150},
        "layers": 11,
    }
    ds = gflux.simulate(gflux.Case(METAL, scan, part=POWDER, along={}))
    assert ds.track_depth.max() > 2 * LAYER
    assert bool(ds.melts_through.any()) == is_through


def test_only_hatching_can_lack_fusion(tmp_path):
    weak = {"contour": {"power": 25}, "support": {"power": 25}, "layers": [10, 10], "power": 250}
    ds = gflux.simulate(gflux.Case(METAL, ledge(tmp_path, 1) | weak, along={}))
    role = ds.path_role.values[ds.sample_segment]
    assert set(role) == {HATCH, CONTOUR, SUPPORT}
    assert ds.track_depth[role == SUPPORT].median() < LAYER
    assert np.isnan(ds.between_depth[role != HATCH]).all()
    assert np.isfinite(ds.between_depth[role == HATCH]).all()
    assert Verdict.of(ds).lack_of_fusion == 0
    ds = gflux.simulate(gflux.Case(METAL, ledge(tmp_path, 1) | weak | {"power": 20}, along={}))
    assert Verdict.of(ds).lack_of_fusion > 0.95


def with_heating(folder):
    """A pass that only heats lies between the hatch lines, and a contour runs round them."""
    rows = [f"0,{y},2,{y},60,200,heating" for y in (0.02, 0.12, 0.22)]
    rows += ["0,-0.1,2,-0.1,70,20,contour", "2,-0.1,2,0.3,70,20,contour"]
    rows += [f"0,{y},2,{y},150,20,hatch" for y in (0, 0.1, 0.2)]
    head = "x0 [mm],y0 [mm],x1 [mm],y1 [mm],power,sigma [um],role\n"
    return {"file": saved(folder, head + "\n".join(rows), "a.csv"), "speed": 1, "jump_speed": 5}


def test_a_heating_pass_heats_but_is_neither_sampled_nor_a_neighbour(tmp_path):
    scan = with_heating(tmp_path)
    grid = {"x": 1.125 * MM, "y": [0.1 * MM, 0.15 * MM], "z": [-2e-4, 0], "spacing": 5e-5}
    ds = gflux.simulate(gflux.Case(METAL, scan, along={}, maps={"melt": True}, grid=grid))
    assert (ds.path_role == HEATING).sum() == 3
    assert (ds.path_role.values[ds.sample_segment] != HEATING).all()
    assert ds.pool_time.min() >= ds.path_start[3]
    assert ds.preheat_temperature[0] > 320
    last = np.argmin(np.hypot(ds.sample_x - 1.125 * MM, ds.sample_y - 0.2 * MM).values)
    assert float(ds.between_depth[last]) == pytest.approx(float(ds.melt_depth[0, 1, 0]), abs=1e-6)


@pytest.mark.parametrize(
    ("goals", "tuned"),
    [
        ({"power_step": 7, "order": True}, [HATCH]),
        ({"speed": [0.5, 2], "max_temperature": 1e5}, [HATCH]),
        ({"roles": ["contour"]}, [CONTOUR]),
    ],
)
def test_tuning_leaves_the_other_roles_as_they_are(tmp_path, goals, tuned):
    goals = {"melt_depth": 6e-5, "power": [20, 300]} | goals
    case = gflux.Case(METAL, with_heating(tmp_path), optimize=goals)
    result = gflux.optimize(case)
    given, cured = (scan.layers[0].segments.lit() for scan in (case.read_scan(), result.scan))
    assert not result.misses
    for name in ("x0", "y0", "power", "sigma", "duration", "role"):
        before, after = (getattr(own[~np.isin(own.role, tuned)], name) for own in (given, cured))
        assert after == pytest.approx(before, rel=1e-9)
    assert not np.isin(cured.power[np.isin(cured.role, tuned)], given.power).all()
