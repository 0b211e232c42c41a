"""The keys of a recipe, against lengths and orders that are worked out by hand. All is in mm."""

import numpy as np
import pytest
from scan.meshes.sample_meshes import box, scanned
from scan.sample_files import ascii_cli, ends_mm, first_layer, saved

from gflux import GfluxWarning, InputError
from gflux.solver.roles import CONTOUR, DOWNSKIN, HATCH, SUPPORT, UPSKIN

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = box((2, 2, 0.25))
OUTLINE = "$$LAYER/0.05\n$$POLYLINE/1,1,5,0,0,2,0,2,2,0,2,0,0"


def lines(folder, *bodies, **hatch):
    scan = scanned(folder, *bodies or [SQUARE], hatch={"spacing": "0.5 mm", **hatch})
    return ends_mm(scan.layers[0].segments).round(6).tolist()


def by_role(layer):
    rows = layer.segments.lit()
    lengths = np.bincount(rows.labels("role"), rows.length * 1e3)
    return {role: round(length, 2) for role, length in enumerate(lengths) if length}


def runs_of(values):
    return values[np.diff(values, prepend=-1) != 0].tolist()


def test_one_way_hatching(tmp_path):
    assert lines(tmp_path, snake=False) == [[0, y, 2, y] for y in (0.25, 0.75, 1.25, 1.75)]


def test_islands_are_squares_whose_neighbours_run_at_right_angles(tmp_path):
    assert lines(tmp_path, island="1 mm") == [
        *([0, 0.25, 1, 0.25], [1, 0.75, 0, 0.75]),
        *([1.25, 0, 1.25, 1], [1.75, 1, 1.75, 0]),
        *([0.25, 1, 0.25, 2], [0.75, 2, 0.75, 1]),
        *([1, 1.25, 2, 1.25], [2, 1.75, 1, 1.75]),
    ]


@pytest.mark.parametrize("angle", [0, 30, 67, 90])
def test_islands_fill_the_area_once_at_any_angle(tmp_path, angle):
    hatch = {"spacing": "0.1 mm", "island": "2 mm", "angle": angle}
    rows = scanned(tmp_path, box((9, 7, 0.25)), hatch=hatch).layers[0].segments
    assert rows.length.sum() * 1e3 == pytest.approx(630, rel=0.003)
    turns = np.degrees(np.arctan2(rows.y1 - rows.y0, rows.x1 - rows.x0)) - angle
    assert set(turns.round(3) % 180) == {0, 90}
    assert rows.length.max() == pytest.approx(2e-3)


def test_lines_overlap_into_the_next_stripe_but_never_leave_the_part(tmp_path):
    found = lines(tmp_path, box((3, 0.5, 0.25)), stripe="1 mm", overlap="0.1 mm")
    assert found == [[0, 0.25, 1.1, 0.25], [0.9, 0.25, 2.1, 0.25], [1.9, 0.25, 3, 0.25]]


def test_lines_overlap_into_the_next_island(tmp_path):
    found = lines(tmp_path, island="1 mm", overlap="0.2 mm", snake=False)
    assert found[::2] == [
        [0, 0.25, 1.2, 0.25],
        [1.25, 0, 1.25, 1.2],
        [0.25, 0.8, 0.25, 2],
        [0.8, 1.25, 2, 1.25],
    ]


@pytest.mark.parametrize(
    ("across", "order"), [(False, [0, 3, 1, 2]), (True, [0, 1, 2, 3])], ids=["in turn", "across"]
)
def test_a_line_may_cross_all_areas_before_the_next_starts(tmp_path, across, order):
    crossing = [[0, 0.25, 1, 0.25], [2, 0.25, 3, 0.25], [3, 0.75, 2, 0.75], [1, 0.75, 0, 0.75]]
    found = lines(tmp_path, box((1, 1, 0.25)), box((1, 1, 0.25), (2, 0, 0)), across=across)
    assert found == [crossing[number] for number in order]


@pytest.mark.parametrize("kind", ["mesh", "outlines"])
@pytest.mark.parametrize("last", [False, True])
def test_contours_lie_at_their_offsets_before_or_after_the_hatching(tmp_path, kind, last):
    contour = {"power": 60, "count": 3, "offset": "40 um", "spacing": "80 um", "last": last}
    recipe = {"contour": contour, "hatch": {"spacing": "0.5 mm"}}
    if kind == "mesh":
        rows = scanned(tmp_path, SQUARE, **recipe).layers[0].segments
    else:
        rows = first_layer(saved(tmp_path, ascii_cli(OUTLINE)), **recipe)
    assert runs_of(rows.role) == ([HATCH, CONTOUR] if last else [CONTOUR, HATCH])
    contours = rows[rows.role == CONTOUR]
    assert contours.length * 1e3 == pytest.approx([1.92] * 4 + [1.76] * 4 + [1.6] * 4)
    assert set(contours.power) == {60}
    assert rows.length[rows.power == 100].sum() == pytest.approx(8e-3)


def test_a_holes_contour_moves_into_the_metal(tmp_path):
    hole = "\n$$POLYLINE/1,0,5,0.5,0.5,0.5,1.5,1.5,1.5,1.5,0.5,0.5,0.5"
    rows = first_layer(saved(tmp_path, ascii_cli(OUTLINE + hole)), contour={"offset": "0.1 mm"})
    assert sorted(rows.length * 1e3) == pytest.approx([1.2] * 4 + [1.8] * 4)


def test_a_wall_too_thin_for_its_contour_is_pointed_out(tmp_path):
    with pytest.warns(GfluxWarning, match="thinner than twice the contour's offset"):
        scanned(tmp_path, SQUARE, box((2, 0.15, 0.25), (0, 3, 0)), contour={"offset": "0.1 mm"})


def test_skins_follow_the_layers_below_and_above_and_downskin_wins(tmp_path):
    post = box((1, 1, 2))
    shelf = box((1, 1, 0.75), (1, 0, 0.5))
    skins = {"downskin": {"power": 60, "layers": 2}, "upskin": {"power": 150, "layers": 2}}
    scan = scanned(tmp_path, post, shelf, **skins)
    assert [by_role(layer) for layer in scan] == [
        *[{HATCH: 10}] * 2,
        *[{HATCH: 10, DOWNSKIN: 10}] * 2,
        {HATCH: 10, UPSKIN: 10},
        {HATCH: 10},
        *[{UPSKIN: 10}] * 2,
    ]
    for rows in (layer.segments for layer in scan):
        assert (rows.power == np.array([100, 0, 60, 150])[rows.labels("role")]).all()


def test_skins_cut_the_lines_of_islands_in_both_directions(tmp_path):
    hatch = {"spacing": "0.1 mm", "island": "1 mm"}
    bodies = box((2, 2, 0.25)), box((1.5, 1.5, 0.5))
    scan = scanned(tmp_path, *bodies, hatch=hatch, upskin={"speed": 2})
    assert by_role(scan.layers[0]) == {HATCH: 22.5, UPSKIN: 17.5}


def test_a_files_open_lines_get_the_supports_beam(tmp_path):
    path = saved(tmp_path, ascii_cli(OUTLINE + "\n$$POLYLINE/1,2,2,3,0,3,1"))
    rows = first_layer(path, contour={"power": 60}, support={"power": 70, "speed": 2})
    assert rows.role.tolist() == [CONTOUR] * 4 + [SUPPORT]
    assert rows.power.tolist() == [60] * 4 + [70]
    assert rows.duration[-1] == pytest.approx(5e-4)


@pytest.mark.parametrize(
    ("recipe", "words"),
    [
        ({"hatch": {"spacing": 1e-4, "island": 1e-3, "stripe": 1e-3}}, "only one of the two"),
        (
            {"hatch": {"spacing": 1e-4, "island": 1e-3, "overlap": 0.1}},
            "overlap: 0.1 m is not less",
        ),
        ({"hatch": {"spacing": 1e-4, "island": "5 nm"}}, "hatch.island: .* past the limit"),
        ({"hatch": {"spacing": 1e-4, "snake": "no"}}, "hatch.snake: expected true or false"),
        ({"contour": {"count": 1000}}, "contour.count: must be a whole number from 1 to 100"),
        ({"contour": {"count": 2}, "hatch": None}, "contour.spacing: is needed"),
        ({"upskin": {"layers": 2}}, "upskin: give its power"),
        ({"support": {"powr": 2}}, "support: unknown key 'powr'; did you mean 'power'"),
    ],
)
def test_a_bad_recipe_is_refused(tmp_path, recipe, words):
    with pytest.raises(InputError, match=words):
        scanned(tmp_path, SQUARE, **recipe)
