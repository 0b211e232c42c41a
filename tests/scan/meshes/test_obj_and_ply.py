"""OBJ and PLY files give what an STL of the same shape gives."""

import contextlib
import json
import struct

import numpy as np
import pytest
from scan.meshes.sample_meshes import FAULTS, SLICED, areas, binary, box, lit_mm
from scan.sample_files import quietly, saved

import gflux
from gflux import InputError
from gflux.cli.main import main

pytestmark = pytest.mark.filterwarnings("error")

# A U of 5 mm² that is 1 mm high and lies on its side, so that layers cut its concave faces.
OUTLINE = [(0, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)]
POINTS = [(x, y, z) for y in (0, 1) for x, z in OUTLINE]
FACES = [[n, n + 8, (n + 1) % 8 + 8, (n + 1) % 8] for n in range(8)]
FACES += [list(range(8)), list(range(15, 7, -1))]
LENGTHS = [30] * 4 + [20] * 4


def obj(corner="{0}", vertex="v {} {} {}"):
    lines = ["# made by hand", "mtllib u.mtl", "o u", *(vertex.format(*at) for at in POINTS)]
    lines += ["vt 0 0", "vn 0 0 1", "usemtl steel", "s off"]
    lines += ["f " + " ".join(corner.format(n + 1, n - 16) for n in face) for face in FACES]
    return "\n".join(lines) + "\n"


def ply(form="ascii", faces=FACES):
    """With y before x, and properties and elements that give no shape."""
    header = (
        f"ply\nformat {form} 1.0\ncomment no end_header yet\nelement vertex 16\nproperty float y\n"
        "property uchar red\nproperty double x\nproperty float32 z\n"
        f"element face {len(faces)}\nproperty short flags\nproperty list uchar int vertex_indices\n"
        "property list ushort float texcoord\nelement edge 1\nproperty int vertex1\nend_header\n"
    )
    records = [("fBdf", y, 10, x, z) for x, y, z in POINTS]
    records += [(f"hB{len(face)}iHf", 7, len(face), *face, 1, 0.5) for face in faces] + [("i", 3)]
    if form == "ascii":
        return header + "".join(" ".join(map(str, values)) + "\n" for _, *values in records)
    order = "<" if "little" in form else ">"
    return header.encode() + b"".join(struct.pack(order + own, *values) for own, *values in records)


QUADS = [*FACES[:8], [0, 1, 4, 5], [1, 2, 3, 4], [0, 5, 6, 7]]
QUADS += [[n + 8 for n in face[::-1]] for face in QUADS[8:]]
FILES = {
    "obj": obj(),
    "obj with normals": obj("{0}//1", "v {} {} {} 1.0"),
    "obj counting back": obj("{1}/1/-1", "v {} {} {} 0.5 nan 0.5 # grey"),
    "obj continued": obj("{0} \\\r\n", "v\t{},0 \\\n {} {}").replace("\r\n\n", "\n\n\n"),
    "obj in utf-16": obj().upper().encode("utf-16"),
    "ply": ply(),
    "ply from windows": ply().replace("\n", "\r\n").encode("utf-8-sig"),
    "ply of quads": ply(faces=QUADS),
    "ply little": ply("binary_little_endian"),
    "ply big": ply("binary_big_endian"),
    "ply big of quads": ply("binary_big_endian", QUADS),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_concave_shape_is_known_by_its_content(tmp_path, kind):
    scan = gflux.read_scan(saved(tmp_path, FILES[kind], "part.stl"), **SLICED)
    assert lit_mm(scan) == pytest.approx(LENGTHS)


def test_a_block_is_read_as_its_stl_would_be(tmp_path):
    same = gflux.read_scan(saved(tmp_path, binary(box((2, 2, 1)))), **SLICED)
    for own, other in zip(gflux.read_scan(FAULTS / "block.obj", **SLICED), same, strict=True):
        np.testing.assert_allclose(own.segments.columns(), other.segments.columns(), atol=1e-12)


def test_each_object_counts_back_from_its_own_vertices(tmp_path):
    both = obj("{1}") + obj("{1}", "v {} {}e1 {}")
    assert areas(saved(tmp_path, both), 5, unit="cm") == pytest.approx([3000])


@pytest.mark.parametrize("kind", ["obj", "ply"])
def test_the_commands_and_a_parts_shape_take_them(tmp_path, capsys, kind):
    path = str(saved(tmp_path, FILES[kind]))
    assert main(["inspect", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["format"] == kind
    assert main(["init", path, "-o", str(tmp_path / "case.toml")]) == 0
    assert len(gflux.load_case(tmp_path / "case.toml").read_scan()) == 50
    flags = ["--layer-thickness=0.25mm", "--hatch=0.1mm", "--speed=1", "--recoat-time=1"]
    assert main(["convert", path, str(tmp_path / "out.csv"), *flags]) == 0
    written = gflux.read_scan(tmp_path / "out.csv", power=100, sigma=5e-5)
    assert lit_mm(written) == pytest.approx(LENGTHS)
    assert areas(path, 0.5, 1.5) == pytest.approx([3, 2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (obj().replace("v 3 0 0", "v 3 O 0"), "line 5: 'v 3 o 0' is not three numbers"),
        (obj().replace("v 3 0 0", "3 0 0"), "line 5: .* no statement"),
        (obj() + "f 1 2", "line 34: .* three or more"),
        (obj() + "f 0 1 2", "line 34"),
        (obj() + "f 1 2 -17", "line 34"),
        (obj() + "f 1 2 17", "line 34: names vertex 17 of only 16"),
        (obj() + "f 1 2 99999999999999999999", "line 34"),
        (obj() + "surf 0 1 0 1 1 2 3 4", "free-form"),
        (obj().partition("vt")[0], "holds no triangle"),
        (ply().replace("vertex 16", "vertex 4000000000000"), "4,000,000,000,000 records"),
        (ply().replace("face 10", "face 9"), "more than its header counts"),
        (ply().replace("0 10 3 2", "0 10 three 2"), "line 18: .* not numbers"),
        (ply().replace("float y", "real y"), "line 5: .* PLY header"),
        (ply().replace("float y", "float v"), "an x, a y and a z"),
        (ply(faces=[[0, 1, 16]]), "face 1 does not name three or more of its 16 vertices"),
        (ply(faces=[]), "points or strips"),
        (ply()[:80], "no end_header"),
        (ply("binary_big_endian")[:-30], "10 records of 'face'.* cut off"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_broken_files_get_one_message(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"part.*{cause}"):
        gflux.read_scan(saved(tmp_path, content, "part"), **SLICED)


@pytest.mark.parametrize("kind", ["obj", "ply", "ply little", "ply big of quads"])
def test_cut_and_damaged_copies_never_crash(tmp_path, kind):
    data = saved(tmp_path, FILES[kind]).read_bytes()
    for at in range(0, len(data) - 2, 9):
        with pytest.raises((InputError, gflux.GfluxWarning)):
            areas(saved(tmp_path, data[:at]), 0.5)
        with contextlib.suppress(InputError):
            quietly(areas, saved(tmp_path, data[:at] + b"\xff" + data[at + 1 :]), 0.5)
