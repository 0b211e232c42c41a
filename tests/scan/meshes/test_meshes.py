"""Meshes as scans: flawed files, sections, and the pattern that each section is scanned with."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import shapely
from scan.meshes.sample_meshes import (
    SLICED,
    areas,
    ascii_stl,
    binary,
    box,
    cube_object,
    model,
    scanned,
)
from scan.sample_files import BEAM, ends_mm, quietly, saved, zipped

import gflux
from gflux import GfluxWarning, InputError
from gflux.cli.main import main
from gflux.scan.read import mesh_sections

FLAWED = Path(__file__).parent / "flawed"


@pytest.mark.parametrize(
    ("name", "volume", "sections"),
    [
        ("overlapping_boxes.stl", 44, {0.5: 16, 1.5: 20, 2.5: 8}),
        ("inner_void.stl", 44, {0.5: 16, 1.5: 12, 2.5: 16}),
        ("inside_out.stl", 24, {1: 12}),
        ("cracked.stl", 24, {0.1: 12, 1: 12}),
        ("decimal_comma.stl", 13.125, {1: 8.75}),
        ("faces_on_planes.stl", 18, {0.25: 6, 0.5: 12, 1: 12, 1.5: 6, 1.75: 6}),
        ("inch_components_mirror.3mf", 131.1, {1: 38.71, 4: 12.90}),
    ],
)
def test_flawed_files(name, volume, sections):
    assert areas(FLAWED / name, *sections) == pytest.approx(list(sections.values()), rel=1e-3)
    thickness = 0.254e-3 if "inch" in name else 0.25e-3
    scan = gflux.read_scan(FLAWED / name, **SLICED | {"layer_thickness": thickness})
    assert sum(shapely.area(list(scan.sections))) * thickness * 1e9 == pytest.approx(volume, 1e-3)
    hatched = sum(layer.segments.length.sum() for layer in scan) * 1e-4 * thickness * 1e9
    assert hatched == pytest.approx(volume, rel=0.02)


def turned(body, rows):
    body[rows] = body[rows, ::-1]
    return body


@pytest.mark.parametrize(
    ("bodies", "area"),
    [
        ([box((2, 2, 2)), box((2, 2, 2), (2, 0, 0))], 8),
        ([box((2, 2, 2)), box((2, 2, 2), (2, 2, 0))], 8),
        ([box((2, 2, 2)), box((2, 2, 2))], 4),
        ([box((2, 2, 2)), box((2, 2, 2))[:1]], 4),
        ([turned(box((2, 2, 2)), [0, 1, 4])], 4),
        ([box((2, 2, 2)), box((2, 2, 2), (1, 1, 0))[:, ::-1]], 7),
        ([box((4, 4, 2))[:, ::-1], box((1, 1, 1), (1, 1, 0.5))], 15),
        ([box((5, 5, 2)), box((3, 3, 1), (1, 1, 0.5))[:, ::-1], box((1, 1, 0.6), (2, 2, 0.7))], 17),
        ([box((2, 2, 2)) + np.random.default_rng(1).normal(0, 1e-4, (12, 3, 3))], 4),
    ],
    ids=[
        "touch",
        "edge",
        "twice",
        "spare-face",
        "turned-faces",
        "turned-body",
        "hollow",
        "island",
        "cracks",
    ],
)
def test_bodies_are_one_solid(tmp_path, bodies, area):
    (section,) = mesh_sections(saved(tmp_path, binary(*bodies)), [0.9e-3])
    assert section.is_valid
    assert section.area * 1e6 == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        binary(box((2, 3, 1)), header=b"solid part"),
        binary(box((2, 3, 1))) + b"\r\n\0\0",
        ascii_stl(box((2, 3, 1))).upper().replace("\n", "\r\n").encode() + b"\0\0\xff",
        ascii_stl(box((2, 3, 1))).encode("utf-16"),
        ascii_stl(box((2, 3, 1))).replace("\n", " "),
        ascii_stl(box((1, 3, 1))) + ascii_stl(box((1, 3, 1), (1, 0, 0))),
    ],
    ids=["solid header", "stray bytes", "capitals", "utf-16", "one line", "two solids"],
)
def test_stl_as_programs_write_it(tmp_path, content):
    assert areas(saved(tmp_path, content), 0.5) == pytest.approx([6])


def test_3mf_objects_in_other_parts(tmp_path):
    moved = '<component p:path="/3D/Objects/a.model" objectid="1" transform="{}"/>'.format
    both = moved("2 0 0 0 1 0 0 0 1 0 0 0") + moved("0 1 0 -1 0 0 0 0 1 5 0 0")
    item = '<item objectid="7" transform="1 0 0 0 1 0 0 0 1 1 2 3"/>'
    root = model(
        f'<object id="7"><components>{both}</components></object>', item, 'unit="centimeter"'
    )
    members = {"3D/3dmodel.model": root, "3D/Objects/a.model": model(cube_object(), "")}
    (section,) = mesh_sections(saved(tmp_path, zipped(members)), [5e-3])
    assert (section.area, *section.bounds) == pytest.approx((3e-4, 0.01, 0.02, 0.06, 0.03))


LOOP = '<object id="1"><components><component objectid="1"/></components></object>'


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (binary(box((2, 2, 1)), box((2, 2, 1), (0, 0, 1))[2:]), "closed at a height of 1.125 mm"),
        (binary(box((2, 2, 1)))[:-60], "10 of its 12 triangles, so it is cut off"),
        (binary(box((2, 2, np.nan))), "not a finite number"),
        (ascii_stl(box((2, 2, 1))).replace("2.0", "two", 1), "is not three numbers"),
        (ascii_stl(box((2, 2, 1)))[:300], "cut off"),
        (zipped({"a.model": model(cube_object("<b:beam/>"), '<item objectid="1"/>')}), "lattice"),
        (zipped({"a.model": model(LOOP, '<item objectid="1"/>')}), "contain themselves"),
    ],
    ids=["open", "cut", "nan", "word", "cut text", "lattice", "loop"],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_refused_meshes(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        gflux.read_scan(saved(tmp_path, content, "part.stl"), **SLICED)


def test_a_size_in_the_wrong_unit_warns(tmp_path):
    path = saved(tmp_path, binary(box((0.02, 0.01, 0.01))))
    with pytest.warns(GfluxWarning, match="0.02 mm across; are its lengths in another unit"):
        mesh_sections(path, [])
    assert areas(path, 5, unit="m") == pytest.approx([200])


@pytest.mark.parametrize("key", ["layer_thickness", "hatch"])
def test_a_mesh_needs_layers_and_lines(tmp_path, key):
    with pytest.raises(InputError, match=f"give (.scan. )?{key}"):
        scanned(tmp_path, box((1, 1, 1)), **{key: None})


def test_the_shape_is_whole_whichever_layers_are_scanned(tmp_path):
    bodies = box((1, 1, 0.5), (3, 4, -7)), box((2, 1, 0.5), (3, 4, -6.5))
    scan = pickle.loads(pickle.dumps(scanned(tmp_path, *bodies, layers=[2, 2])))
    assert scan.section_heights * 1e3 == pytest.approx([0.25, 0.5, 0.75, 1])
    assert shapely.area(scan.sections[:]) * 1e6 == pytest.approx([1, 1, 2, 2])
    assert ([layer.z for layer in scan], scan.first_layer) == ([0.75e-3], 2)
    np.testing.assert_allclose(ends_mm(scan.layers[0].segments)[0], [3, 4.05, 5, 4.05])


def test_contour_inset_turns_and_layer_time(tmp_path):
    settings = {"recoat_time": None, "layer_time": "2 s", "turn_time": "0.5 ms", "jump_speed": 5}
    settings |= {"contour": {"power": 40, "speed": 2}, "hatch": {"spacing": 1e-4, "inset": 1e-4}}
    first, _ = scanned(tmp_path, box((2, 1, 0.5)), **settings)
    lit, dark = first.segments.lit(), first.segments[first.segments.power == 0]
    assert lit.power.tolist() == [40] * 4 + [100] * 8
    assert (lit.x0[0], lit.y0[0], lit.end[3]) == (lit.x1[3], lit.y1[3], pytest.approx(3e-3))
    np.testing.assert_allclose(ends_mm(lit)[4:6], [[0.1, 0.15, 1.9, 0.15], [1.9, 0.25, 0.1, 0.25]])
    assert (len(dark), first.period) == (8, 2)
    assert dark.duration[1:] == pytest.approx(0.52e-3)
    with pytest.raises(InputError, match=r"layer 0 takes .* more than the layer_time"):
        list(scanned(tmp_path, box((2, 1, 0.5)), **settings | {"layer_time": "1 ms"}))


@pytest.mark.parametrize("rotation", [0, 67])
def test_downskin_is_the_hatching_over_powder(tmp_path, rotation):
    bodies = box((1, 2, 0.5), (1, 0, 0)), box((3, 2, 0.75), (0, 0, 0.5))
    hatch = {"spacing": "50 um", "rotation": rotation, "stripe": "0.8 mm"}
    scan = scanned(tmp_path, *bodies, hatch=hatch, downskin={"power": 60, "layers": 2})
    plain = scanned(tmp_path, *bodies, hatch=hatch)
    for number, (layer, whole) in enumerate(zip(scan, plain, strict=True)):
        rows = layer.segments
        middle, is_gentle = (rows.x0 + rows.x1) * 500, rows.power == 60
        assert is_gentle.tolist() == ((np.abs(middle - 1.5) > 0.5) & (number in (2, 3))).tolist()
        assert rows.length[is_gentle].sum() * 50 == pytest.approx(4 * (number in (2, 3)), abs=0.02)
        assert rows.length.sum() == pytest.approx(whole.segments.length.sum())


@pytest.mark.parametrize(("inset", "note"), [(0, "one line each"), ("30 um", "without it")])
def test_a_thin_strut_is_never_dropped(tmp_path, inset, note):
    bodies = box((1, 1, 0.25)), box((1, 0.04, 0.25), (2, 0.49, 0))
    with pytest.warns(GfluxWarning) as caught:
        (layer,) = scanned(tmp_path, *bodies, hatch={"spacing": 1e-4, "inset": inset})
    assert any(note in str(warning.message) for warning in caught)
    assert layer.segments.length[layer.segments.x0 > 1.5e-3] == pytest.approx([1e-3])


def test_the_commands_and_a_case_take_a_mesh(tmp_path, capsys):
    path, out = str(saved(tmp_path, binary(box((2, 1, 0.5))))), str(tmp_path / "out.csv")
    flags = ["--layer-thickness", "0.25mm", "--hatch", "0.1mm", "--contour-power", "40"]
    for more, counts in (([], (None, None)), (flags, (2, 28))):
        assert main(["inspect", path, "--json", *more]) == 0
        found = json.loads(capsys.readouterr().out)
        assert (found["format"], found["layers"], found["segments"]) == ("stl", *counts)
        assert found["bounds"] == pytest.approx([0, 0, 2e-3, 1e-3])
    assert (
        main(["convert", path, out, *flags, "--speed=1", "--turn-time=1ms", "--layer-time=3"]) == 0
    )
    keys = SLICED | {"recoat_time": None, "layer_time": 3, "turn_time": 1e-3, "unit": "mm"}
    case = gflux.Case("IN625", {"file": path, "contour": {"power": 40}, **keys})
    for own, written in zip(case.read_scan(), quietly(gflux.read_scan, out, **BEAM), strict=True):
        assert own.period == pytest.approx(written.period)
        np.testing.assert_allclose(own.segments.columns(), written.segments.columns())
    assert json.loads(case.to_json())["scan"]["contour"] == {"power": 40}
