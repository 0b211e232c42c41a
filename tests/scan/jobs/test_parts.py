"""[[scan.parts]]: places, recipes, beams and supports. Lengths are in mm."""

import pickle

import numpy as np
import pytest
import shapely
from scan.meshes.sample_meshes import FAULTS, SLICED, binary, box, lit_mm, wall
from scan.sample_files import ascii_cli, ends_mm, saved

import gflux
from gflux import GfluxWarning, InputError
from gflux.solver.roles import DOWNSKIN, HATCH, SUPPORT

pytestmark = pytest.mark.filterwarnings("error")

HEAD = "x0 [mm],y0 [mm],x1 [mm],y1 [mm],z [mm]"


def mesh(folder, name, *bodies):
    return saved(folder, binary(*bodies), f"{name}.stl")


def job(*parts, **shared):
    return gflux.read_scan(parts=list(parts), **SLICED | shared)


def mm(*values):
    return [f"{value} mm" for value in values]


def bounds_mm(area):
    return (np.array(area.bounds) * 1e3).round(5).tolist()


@pytest.mark.parametrize(
    ("rotate", "layers", "bottom", "top"),
    [
        ([0, 0, 0], 8, [18, 29, 22, 31], [18, 29, 19, 31]),
        ([0, 0, 90], 8, [19, 28, 21, 32], [19, 28, 21, 29]),
        ([0, 90, 0], 16, [19, 29, 20, 31], [19, 29, 21, 31]),
        ([90, 0, 0], 8, [18, 29, 22, 31], [18, 29, 22, 31]),
        ([0, 90, 90], 16, [19, 29, 21, 30], [19, 29, 21, 31]),
        ([180, 0, 0], 8, [18, 29, 19, 31], [18, 29, 22, 31]),
    ],
)
def test_a_part_is_turned_about_x_then_y_then_z_and_set_in_its_place(
    tmp_path, rotate, layers, bottom, top
):
    boot = mesh(tmp_path, "boot", box((4, 2, 1), (5, 5, 3)), box((1, 2, 2), (5, 5, 3)))
    scan = job({"file": boot, "rotate": rotate, "position": mm(20, 30)})
    assert len(scan) == layers
    assert [bounds_mm(scan.sections[0]), bounds_mm(scan.sections[-1])] == [bottom, top]


def test_a_turned_part_without_a_position_stays_where_it_is(tmp_path):
    scan = job({"file": mesh(tmp_path, "a", box((4, 2, 1), (5, 5, 0))), "rotate": [0, 0, 90]})
    assert bounds_mm(scan.sections[0]) == [6, 4, 8, 8]


def test_a_scan_file_is_turned_and_placed_with_its_own_lines(tmp_path):
    path = saved(tmp_path, f"{HEAD}\n0,0,4,0,0.25\n0,0,0,2,0.25\n")
    scan = job({"file": path, "rotate": [0, 0, 90], "position": mm(10, 10)})
    assert ends_mm(scan.layers[0].segments) == pytest.approx(
        np.array([[11, 8, 11, 12], [11, 8, 9, 8]])
    )


def test_a_beam_takes_its_parts_in_turn_and_the_slowest_beam_times_the_layer(tmp_path):
    cube = mesh(tmp_path, "cube", box((1, 1, 0.5)))
    scan = job(
        {"file": cube, "position": mm(5, 0), "power": 150},
        {"file": cube, "position": mm(0, 0), "d4sigma": "80 um", "hatch": {"spacing": 2e-4}},
        {"file": cube, "position": mm(0, 5), "beam": 1, "speed": 0.5, "name": "slow"},
    )
    scan = pickle.loads(pickle.dumps(scan))
    rows = scan.layers[0].segments
    assert scan.part_names == ("cube_1", "cube_2", "slow")
    assert rows.part.tolist() == [0] * 10 + [1] * 5 + [2] * 10
    assert rows.beam.tolist() == [0] * 15 + [1] * 10
    assert rows.start[[0, 10, 15]] == pytest.approx([0, 0.01, 0])
    assert rows.power[[0, 10, 15]].tolist() == [150, 100, 100]
    assert rows.sigma[[0, 10, 15]] == pytest.approx([5e-5, 2e-5, 5e-5])
    assert scan.layers[0].period == pytest.approx(1.02)


def test_a_files_own_times_count_from_when_its_beam_is_free(tmp_path):
    timed = saved(tmp_path, f"{HEAD},start\n5,0,6,0,0.25,0.002\n", "timed.csv")
    rows = job({"file": mesh(tmp_path, "a", box((1, 1, 0.25)))}, {"file": timed}).layers[0].segments
    assert rows.start[-1] == pytest.approx(0.012)


def test_shared_hatching_fills_only_the_files_that_have_none(tmp_path):
    outline = "$$LAYER/0.25\n$$POLYLINE/1,1,5,0,0,1,0,1,1,0,1,0,0"
    bare = saved(tmp_path, ascii_cli(outline), "bare.cli")
    filled = saved(tmp_path, ascii_cli(outline + "\n$$HATCHES/1,1,0,0.5,1,0.5"), "filled.cli")
    scan = job({"file": bare}, {"file": filled, "position": mm(5, 5)}, downskin={"power": 50})
    rows = scan.layers[0].segments
    assert np.bincount(rows.part, rows.length * 1e3) == pytest.approx([14, 5])


def test_a_part_may_do_without_a_shared_table(tmp_path):
    cube = mesh(tmp_path, "cube", box((1, 1, 0.25)))
    scan = job({"file": cube}, {"file": cube, "position": mm(5, 5), "contour": False}, contour=True)
    assert lit_mm(scan) == pytest.approx([24])


def test_a_power_that_the_file_overrules_is_pointed_out(tmp_path):
    path = saved(tmp_path, f"{HEAD},power\n0,0,1,0,0.25,80\n")
    with pytest.warns(GfluxWarning, match="states its own power.* override"):
        job({"file": path, "power": 250})


def test_closed_supports_are_hatched_and_open_ones_scanned_once_before_the_part(tmp_path):
    deck = mesh(tmp_path, "deck", box((4, 2, 0.5), (0, 0, 7.5)), box((1, 2, 1), (0, 0, 7)))
    tube = wall((2, 0), (3, 0), (3, 1), (2, 1), (2, 0), heights=(7, 7.75))
    fin = wall((3.5, 1), (3.5, 2), heights=(7, 7.5))
    supports = mesh(tmp_path, "s", tube, fin, box((0.5, 1, 0.75), (3.5, 0, 7)))
    beams = {"support": {"power": 60}, "downskin": {"power": 80}}
    scan = job({"file": deck, "supports": supports, "position": mm(12, 1)}, **beams)
    rows = scan.layers[0].segments
    assert np.bincount(rows.role, rows.length * 1e3) == pytest.approx([20, 0, 0, 0, 4 + 1 + 5])
    assert (np.diff(rows.role) <= 0).all()
    assert (rows.power == np.where(rows.role == SUPPORT, 60, 100)).all()
    assert rows.x0[rows.role == SUPPORT].min() == pytest.approx(12e-3)
    # Where supports reach into the deck they are not scanned, and they hide no downskin.
    rows = scan.layers[2].segments
    assert set(rows.role) == {HATCH, DOWNSKIN}
    assert np.bincount(rows.role, rows.length * 1e3) == pytest.approx([20, 0, 60], abs=0.01)


def test_a_grid_of_walls_that_cross_is_scanned_once(tmp_path):
    walls = [wall((0, n), (1, n), (2, n)) for n in range(3)]
    walls += [wall((n, 0), (n, 1), (n, 2)) for n in range(3)]
    deck = mesh(tmp_path, "deck", box((2, 2, 0.25), (0, 0, 1)))
    scan = job({"file": deck, "supports": mesh(tmp_path, "grid", *walls)})
    assert lit_mm(scan) == pytest.approx([12] * 4 + [40])


def test_a_cracked_support_is_still_a_body(tmp_path):
    cracked = box((1, 1, 0.5)) + np.random.default_rng(2).normal(0, 1e-4, (12, 3, 3))
    supports = mesh(tmp_path, "s", cracked, wall((2, 0), (2, 1), heights=(0, 0.5)))
    scan = job({"file": mesh(tmp_path, "a", box((2, 1, 0.25), (0, 0, 0.5))), "supports": supports})
    assert lit_mm(scan) == pytest.approx([11, 11, 20], rel=0.01)


def test_block_supports_and_those_in_a_3mf(tmp_path):
    deck = mesh(tmp_path, "deck", box((4, 2, 0.5), (0, 0, 1)))
    scan = job({"file": deck, "supports": FAULTS / "support_tube.stl"}, layer_thickness="50 um")
    assert sum(lit_mm(scan)[:20]) == pytest.approx(240)
    scan = job({"file": FAULTS / "on_support.3mf"}, layer_thickness="50 um", support={"power": 9})
    assert set(scan.layers[0].segments.role) == {SUPPORT}
    assert set(scan.layers[0].segments.power) == {9}


def test_a_mesh_stands_on_supports_that_are_sliced_already(tmp_path):
    supports = saved(tmp_path, f"{HEAD}\n0,0,1,0,0.25\n0,0,1,0,0.5\n", "s.csv")
    scan = job({"file": mesh(tmp_path, "a", box((1, 1, 0.5), (0, 0, 0.5))), "supports": supports})
    assert lit_mm(scan) == pytest.approx([1, 1, 10, 10])
    assert [layer.segments.labels("role")[0] for layer in scan] == [SUPPORT] * 2 + [HATCH] * 2


def test_parts_may_touch_and_stand_within_each_others_bounds(tmp_path):
    arch = mesh(
        tmp_path, "arch", box((1, 1, 2)), box((1, 1, 2), (3, 0, 0)), box((4, 1, 1), (0, 0, 1))
    )
    scan = job({"file": arch}, {"file": mesh(tmp_path, "under", box((2, 1, 0.75), (1, 0, 0)))})
    assert shapely.area(scan.sections[0]) == pytest.approx(4e-6)


@pytest.mark.parametrize("kind", ["mesh", "path", "supports", "inside"])
def test_parts_that_collide_are_refused_by_name(tmp_path, kind):
    other = {
        "mesh": {"file": mesh(tmp_path, "m", box((2, 2, 1), (1.9, 1.9, 0)))},
        "path": {"file": saved(tmp_path, f"{HEAD}\n1,1,5,1,0.5\n")},
        "supports": {
            "file": mesh(tmp_path, "up", box((2, 2, 1), (0, 0, 2))),
            "supports": mesh(tmp_path, "s", wall((0, 1), (2, 1), heights=(0, 2))),
        },
        "inside": {"file": mesh(tmp_path, "small", box((1, 1, 0.5), (0.5, 0.5, 0)))},
    }[kind]
    with pytest.raises(InputError, match="parts collide: 'block' and 'other' at x = "):
        job({"file": mesh(tmp_path, "block", box((2, 2, 1)))}, other | {"name": "other"})


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('name = "a"', r"number 2: name: another part is called 'a' too"),
        ("position = [20, 30]", r"number 2: position: 30 m is past the limit.*\"20 mm\""),
        ('position = ["1 mm"]', r"number 2: position: expected \[x, y\]"),
        ("rotate = 90", r"number 2: rotate: expected degrees about \[x, y, z\]"),
        ("beam = -1", "number 2: beam: expected a whole number from 0 to 63"),
        ("powr = 5", "number 2: unknown key 'powr'; did you mean 'power'"),
        ("keyhole = true", r"number 2: keyhole is the same for all parts; put it under \[scan\]"),
        ("hatch = { angle = 4 }", "number 2: .*hatch: give spacing"),
        ('supports = "gone.stl"', r"\[\[scan.parts\]\]: .*gone.stl does not exist"),
        ('layer_thickness = "0.5 mm"', "layer_thickness: must be the same .* 'a' has 250 µm"),
    ],
)
def test_a_bad_entry_is_named(tmp_path, entry, words):
    mesh(tmp_path, "a", box((1, 1, 1)))
    mesh(tmp_path, "b", box((1, 1, 1), (3, 0, 0)))
    shared = 'layer_thickness = "0.25 mm"\nhatch = { spacing = 1e-4 }'
    parts = f'[[scan.parts]]\nfile = "a.stl"\nname = "a"\n[[scan.parts]]\nFile = "b.stl"\n{entry}'
    path = saved(tmp_path, f'[material]\nname = "316L"\n[scan]\n{shared}\n{parts}\n', "job.toml")
    with pytest.raises(InputError, match=words):
        gflux.load_case(path).read_scan()


def test_a_scan_file_turns_only_about_z(tmp_path):
    with pytest.raises(InputError, match="sliced already, so rotate can turn 'scan' only about z"):
        job({"file": saved(tmp_path, f"{HEAD}\n0,0,1,0,0.25\n"), "rotate": [90, 0, 0]})
