from pathlib import Path

import numpy as np
import pytest
import shapely
from scan.sample_files import (
    BEAM,
    ascii_cli,
    binary_cli,
    ends_mm,
    first_layer,
    quietly,
    saved,
    zipped,
)

import gflux
from gflux import GfluxWarning


def square(low, high, shift=0):
    corners = np.array([(low, low), (high, low), (high, high), (low, high)], float)
    return (corners + np.array([shift, 0])) / 1e3


def outline(low, high, direction=1):
    corners = [low, low, high, low, high, high, low, high, low, low]
    return f"$$POLYLINE/1,{direction},5,{','.join(map(str, corners))}"


def test_a_square_is_a_snake_that_starts_toward_plus_x():
    rows = gflux.hatch(square(0, 10), "0.1 mm", **BEAM).layers[0].segments
    n = np.arange(100)
    expected = np.c_[10 * (n % 2), 0.05 + 0.1 * n, 10 * (1 - n % 2), 0.05 + 0.1 * n]
    np.testing.assert_allclose(ends_mm(rows), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("rings", "area"),
    [
        ([square(0, 10), square(2, 8), square(4, 6)], 100 - 36 + 4),
        ([square(4, 6)[::-1], square(0, 10)[::-1], square(2, 8), square(2, 8)], 100 - 36 + 4),
        ([square(0, 4), square(0, 4, shift=2), square(0, 4, shift=20)], 24 + 16),
        ([np.array([(0, 0), (4, 4), (4, 0), (0, 4)]) / 1e3], 8),
    ],
    ids=["island in a hole", "any order", "overlapping parts", "bow tie"],
)
def test_lines_cover_the_area(rings, area):
    rows = gflux.hatch(rings, 2e-5, angle=31, **BEAM).layers[0].segments
    assert rows.length.sum() * 2e-5 == pytest.approx(area * 1e-6, rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_random_shapes_match_shapelys_clipping(seed):
    draw = np.random.default_rng(seed)
    discs = shapely.buffer(shapely.points(draw.random((8, 2)) * 0.01), 0.002)
    shape = shapely.union_all(discs[:6]).difference(shapely.union_all(discs[6:]))
    angle, stripe = draw.uniform(0, 360), draw.uniform(1e-3, 3e-3)
    rows = gflux.hatch(shape, 2e-4, angle=angle, stripe=stripe, **BEAM).layers[0].segments
    lines = shapely.linestrings(ends_mm(rows).reshape(-1, 2, 2) / 1e3)
    assert shapely.covers(shape.buffer(1e-9), lines).all()
    assert rows.length.max() <= stripe * (1 + 1e-9)
    turned = shapely.affinity.rotate(shape, -angle, (0, 0))
    levels = np.arange(turned.bounds[1] + 1e-4, turned.bounds[3], 2e-4)
    clipped = turned.intersection(shapely.MultiLineString([[(-1, y), (1, y)] for y in levels]))
    assert rows.length.sum() == pytest.approx(clipped.length, rel=1e-6)


def test_stripes_are_finished_one_at_a_time():
    rows = gflux.hatch(square(0, 4), "1 mm", stripe="2 mm", **BEAM).layers[0].segments
    assert ends_mm(rows)[:, [0, 2]].tolist() == [[0, 2], [2, 0]] * 2 + [[2, 4], [4, 2]] * 2


def test_a_files_outlines_are_kept_and_filled_turning_with_each_layer(tmp_path):
    rings = f"{outline(0, 4)}\n{outline(1, 3, 0)}\n$$POLYLINE/1,2,3,5,0,9,0,9,4"
    path = saved(tmp_path, ascii_cli("\n".join(f"$$LAYER/{z}\n{rings}" for z in (1, 2, 3))))
    hatch = {"spacing": "0.02 mm", "angle": 10, "rotation": 67}
    rows = first_layer(path, hatch=hatch, layers=2)
    assert rows.length[:10].sum() == pytest.approx(0.032)
    fill = rows[10:]
    assert fill.length.sum() * 2e-5 == pytest.approx(12e-6, rel=1e-3)
    assert np.degrees(np.arctan2(fill.y1 - fill.y0, fill.x1 - fill.x0)) % 180 == pytest.approx(144)


def test_outlines_without_hatch_are_pointed_out(tmp_path):
    with pytest.warns(GfluxWarning, match="only outlines"):
        gflux.read_scan(saved(tmp_path, ascii_cli(f"$$LAYER/1\n{outline(0, 4)}")), **BEAM)


def test_hatch_on_a_scan_without_outlines_says_that_it_fills_nothing(tmp_path):
    path = saved(tmp_path, ascii_cli("$$LAYER/1\n$$HATCHES/1,1,0,0,4,0"))
    with pytest.warns(GfluxWarning, match="no closed outline"):
        gflux.read_scan(path, **BEAM, hatch={"spacing": 1e-4})


def hatched_mm(path):
    return quietly(first_layer, path, hatch={"spacing": "0.1 mm"}).lit().length.sum() * 1e3


@pytest.mark.parametrize(
    ("name", "length"), [("open_loop", 16), ("outer_in_outer", 184), ("outline_after_line", 177)]
)
def test_only_what_bounds_a_part_is_filled(name, length):
    assert hatched_mm(Path(__file__).parents[1] / f"faults/cli/{name}.cli") == pytest.approx(length)


def box(low, high):
    return [low, low, high, low, high, high, low, high, low, low]


def polylines(form, records):
    """One layer of (id, direction, coordinates in mm) records."""
    if form == "ascii":
        lines = [f"$$POLYLINE/{n},{d},{len(xy) // 2},{str(xy)[1:-1]}" for n, d, xy in records]
        return ascii_cli("\n".join(["$$LAYER/0.05", *lines]))
    if form == "ilt":
        return zipped({"a.cli": polylines("long", records)})
    layout, code = ("4H{}h", 129) if form == "short" else ("H3i{}f", 130)
    packed = [
        (layout.format(len(xy)), code, n, d, len(xy) // 2, *(100 * value for value in xy))
        for n, d, xy in records
    ]
    return binary_cli(("2H", 128, 5), *packed)


# The records, and the area that is solid in mm².
NESTS = {
    "open loop in a part": ([(1, 1, box(0, 4)), (1, 2, box(1, 3))], 16),
    "open lines that meet": ([(1, 2, [0, 0, 4, 0, 4, 4]), (1, 2, [4, 4, 0, 4, 0, 0])], 0),
    "open line after an outline": ([(1, 1, box(0, 4)), (1, 2, [0, 0, -2, 0, -2, -2])], 16),
    "outlines that share their start": ([(1, 1, box(0, 4)), (2, 1, box(0, 2))], 16),
    "hollow insert": ([(1, 1, box(0, 6)), (2, 1, box(1, 5)), (2, 0, box(2, 4))], 36),
    "insert over a hole": ([(1, 1, box(0, 6)), (1, 0, box(2, 4)), (2, 1, box(1, 5))], 36),
    "insert in a hole": ([(2, 1, box(2, 4)), (1, 0, box(1, 5)), (1, 1, box(0, 6))], 24),
    "insert that fills a hole": ([(1, 1, box(0, 6)), (1, 0, box(2, 4)), (2, 1, box(2, 4))], 36),
    "an id for each outline": ([(1, 1, box(0, 4)), (2, 0, box(1, 3))], 12),
    "all marked as holes": ([(1, 0, box(0, 4)), (1, 0, box(1, 3))], 12),
    "all marked as outer": ([(1, 1, box(0, 4)), (1, 1, box(1, 3))], 12),
    "last point left out": ([(1, 1, box(0, 4)[:-2])], 16),
}


@pytest.mark.parametrize("form", ["ascii", "short", "long", "ilt"])
@pytest.mark.parametrize("name", NESTS)
def test_parts_holes_and_open_lines(tmp_path, name, form):
    records, area = NESTS[name]
    path = saved(tmp_path, polylines(form, records))
    assert hatched_mm(path) - first_layer(path).length.sum() * 1e3 == pytest.approx(10 * area)


def test_ilt_members_are_parts_of_their_own(tmp_path):
    members = {f"{n}.cli": polylines("ascii", [(1, 1, box(n, 4 - n))]) for n in (0, 1)}
    assert hatched_mm(saved(tmp_path, zipped(members))) == pytest.approx(184)


def test_an_outline_between_lines_is_found_where_the_file_marks_none(tmp_path):
    path = saved(tmp_path, "G0 X-1\nG1 X0 F600\nG1 X4\nG1 Y4\nG1 X0\nG1 Y0\nG1 Y-2\n")
    assert hatched_mm(path) == pytest.approx(179)


@pytest.mark.parametrize(
    ("name", "said"),
    [("all marked as outer", "taken for a hole"), ("open loop in a part", "direction 2")],
)
def test_doubtful_directions_are_pointed_out(tmp_path, name, said):
    path = saved(tmp_path, polylines("ascii", NESTS[name][0]))
    with pytest.warns(GfluxWarning, match=said):
        list(gflux.read_scan(path, **BEAM, hatch={"spacing": 1e-4}))


def test_hatching_a_converted_file_again_is_pointed_out(tmp_path):
    source = saved(tmp_path, polylines("ascii", [(1, 1, box(0, 4))]))
    keys = BEAM | {"hatch": {"spacing": 1e-3}}
    gflux.write_scan(gflux.read_scan(source, **keys), tmp_path / "filled.csv")
    with pytest.warns(GfluxWarning, match="already has hatch lines"):
        gflux.read_scan(tmp_path / "filled.csv", **keys)
