"""Parts on supports: meshes that keep their heights, walls of no thickness, and open surfaces."""

import pickle

import numpy as np
import pytest
import shapely
from scan.meshes.sample_meshes import FAULTS, SLICED, ascii_stl, binary, box, lit_mm, scanned, wall
from scan.sample_files import saved

import gflux
from gflux import GfluxWarning

pytestmark = pytest.mark.filterwarnings("error")

FINE = SLICED | {"layer_thickness": "50 um"}
BLOCK = box((2, 2, 1))
TUBE = [(3, 0), (7, 0), (7, 2), (3, 2), (3, 0)]


def test_a_deck_stays_on_its_posts():
    scan = gflux.load_case(FAULTS / "bridge.toml").read_scan()
    assert (len(scan), scan.layers[-1].z) == (30, pytest.approx(1.5e-3))
    assert shapely.area(scan.sections[19:21]) * 1e6 == pytest.approx([4, 8])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("unit", "scale", "plate"), [("mm", 1, 0), ("um", 1e3, -7.3)])
def test_listed_meshes_rest_on_the_plate_as_one(tmp_path, order, unit, scale, plate):
    post = saved(tmp_path, binary(box((1, 2, 0.5), (0, 0, plate)) * scale), "post")
    deck = saved(tmp_path, ascii_stl(box((3, 2, 0.5), (0, 0, plate + 0.5)) * scale), "deck")
    scan = gflux.read_scan([post, deck][::order], unit=unit, downskin={"power": 60}, **SLICED)
    scan = pickle.loads(pickle.dumps(scan))
    assert [layer.z * 1e3 for layer in scan] == pytest.approx([0.25, 0.5, 0.75, 1])
    assert lit_mm(scan) == pytest.approx([20, 20, 60, 60])
    over_powder = [own.segments.length[own.segments.power == 60].sum() * 1e3 for own in scan]
    assert over_powder == pytest.approx([0, 0, 40, 0], abs=0.01)


def test_a_listed_mesh_that_nothing_holds_up_is_pointed_out(tmp_path):
    paths = [saved(tmp_path, binary(box((2, 2, 1), (5 * z, 0, z))), f"at{z}") for z in (0, 1)]
    with pytest.warns(GfluxWarning, match="at1: starts in powder, 1 mm above the plate"):
        assert len(gflux.read_scan(paths, **SLICED)) == 8


def test_supports_in_a_3mf_are_scanned_once_and_carry_heat():
    scan = gflux.read_scan(FAULTS / "on_support.3mf", **FINE)
    assert lit_mm(scan) == pytest.approx([6] * 20 + [80] * 10)
    assert scan.sections[0].area * 1e6 == pytest.approx(0.6)


def test_a_sheet_beside_a_block_is_scanned_once():
    scan = gflux.read_scan(FAULTS / "block_and_sheet.stl", **FINE)
    assert sum(lit_mm(scan)) == pytest.approx(840)


@pytest.mark.parametrize("other_diagonal", [False, True])
@pytest.mark.parametrize(
    ("paths", "length"),
    [
        ([[(3, 0), (6, 4)]], 5),
        ([[(1, 1.02), (5, 1.02)]], 3),
        ([[(2, 2), (2, 3), (4, 3)]], 3),
        ([[(3, 1), (4, 1), (5, 1)], [(4, 0), (4, 1), (4, 2)]], 4),
        ([TUBE], 12),
        ([[(2, 0), (2, 2)]], 0),
    ],
    ids=["slanted", "into the block", "from its corner", "cross", "tube", "on its side"],
)
def test_walls_with_faces_on_both_sides(tmp_path, paths, length, other_diagonal):
    fronts = [wall(*path, heights=(0, 0.4, 1)) for path in paths]
    backs = [wall(*path, heights=(0, 0.4, 1), other_diagonal=other_diagonal) for path in paths]
    scan = scanned(tmp_path, BLOCK, *fronts, np.vstack(backs)[:, ::-1])
    assert lit_mm(scan) == pytest.approx([40 + length] * 4, rel=1e-5)


def test_a_wall_alone_is_a_part(tmp_path):
    side = wall((0, 0), (3, 0))
    assert lit_mm(scanned(tmp_path, side, side[:, ::-1], contour=True)) == pytest.approx([3] * 4)


def test_a_tube_is_not_filled_without_a_word():
    with pytest.warns(GfluxWarning, match="support_tube.stl: is an open surface.* filled solid"):
        gflux.read_scan(FAULTS / "support_tube.stl", **FINE)


@pytest.mark.parametrize(
    "surface",
    [
        wall(*TUBE)[:, ::-1],
        wall(*shapely.Point(5, 0).buffer(0.3, quad_segs=40).exterior.coords),
        box((2, 2, 1), (3, 0, 0))[:-2],
    ],
    ids=["tube", "fine tube", "cup"],
)
def test_an_open_surface_beside_a_solid_is_pointed_out(tmp_path, surface):
    with pytest.warns(GfluxWarning, match="open surface"):
        scanned(tmp_path, BLOCK, surface)


def test_cracks_and_shared_faces_are_no_walls(tmp_path):
    cracked = BLOCK + np.random.default_rng(2).normal(0, 1e-4, BLOCK.shape)
    scan = scanned(tmp_path, cracked, box((2, 2, 1), (3, 0, 0)), box((2, 2, 1), (5, 0, 0)))
    assert [len(layer.segments) for layer in scan] == [40] * 4
