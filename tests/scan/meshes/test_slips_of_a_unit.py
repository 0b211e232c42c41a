"""Values that no machine prints are refused at once, with the file, the key and the limit."""

import pytest
import shapely
from scan.meshes.sample_meshes import SLICED, binary, box, lit_mm, scanned
from scan.sample_files import BEAM, ascii_cli, saved

import gflux
from gflux import GfluxWarning, InputError
from gflux.cli.main import main

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = shapely.box(0, 0, 2e-3, 2e-3)


def case_with(folder, line):
    saved(folder, binary(box((2, 2, 1))), "block.stl")
    usual = ["power = 100", "speed = 1", "sigma = 5e-5", "recoat_time = 1"]
    usual += ["hatch.spacing = 1e-4", "layer_thickness = 5e-5"]
    lines = [own for own in usual if not line.startswith(own.split()[0])]
    text = "\n".join(['[material]\nname = "IN718"\n[scan]\nfile = "block.stl"', *lines, line])
    return saved(folder, text, "slip.toml")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('hatch.spacing = "2 nm"', "2e-09 m is too small, past the limit of 1 µm"),
        ('hatch.spacing = "100 nm"', "the limit of 1 µm"),
        ('hatch.stripe = "5 um"', "the limit of 50 µm"),
        ('layer_thickness = "40 nm"', "the limit of 1 µm"),
        *(
            (f"{key} = 2e-9", "2e-09 m/s is too small, past the limit of 10 µm/s")
            for key in ("speed", "contour.speed", "downskin.speed", "override.speed", "jump_speed")
        ),
        *((f"{table}.power = 0", "above 0") for table in ("downskin", "contour", "override")),
        ("power = 0", "above 0"),
        ("downskin.layers = 1000", "1 to 100"),
    ],
)
def test_a_case_names_itself_and_the_key(tmp_path, line, cause):
    with pytest.raises(InputError, match=rf"slip.toml: \[scan\] {line.split()[0]}: .*{cause}"):
        gflux.load_case(case_with(tmp_path, line))


def test_the_flags_have_the_same_limits(tmp_path, capsys):
    path = str(saved(tmp_path, binary(box((0.5, 0.5, 0.05)))))
    assert main(["inspect", path, "--layer-thickness=50um", "--hatch=100nm"]) == 2
    assert "hatch.spacing: 1e-07 m is too small, past the limit of 1 µm" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("size", "unit", "cause"),
    [
        ((2, 2, 1), "m", 'limit of 0.1 m³.*unit = "mm" it is 2 mm'),
        ((20, 0.1, 1), "m", 'limit of 3.2 m;.*unit = "mm" it is 20 mm'),
        ((8000, 4000, 500), None, 'limit of 3.2 m;.*unit = "um" it is 8 mm'),
    ],
)
def test_a_mesh_that_no_machine_holds(tmp_path, size, unit, cause):
    with pytest.raises(InputError, match=f"scan: the part is .*{cause}"):
        scanned(tmp_path, box(size), unit=unit, layer_thickness=0.1)


def test_a_large_real_part_only_warns(tmp_path):
    posts = [box((20, 20, 1000), (x, x, 0)) for x in (0, 1400)]
    with pytest.warns(GfluxWarning, match="across") as caught:
        assert len(scanned(tmp_path, *posts, layer_thickness=0.5)) == 2
    assert not any('unit = "mm"' in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("height", "limit"), [(0.25, "5,000,000"), (100, "500,000,000")])
def test_lines_are_counted_before_they_are_made(tmp_path, height, limit):
    with pytest.raises(InputError, match=f"scan: .*past the limit of {limit}") as caught:
        scanned(tmp_path, box((250, 250, height)), hatch={"spacing": 2e-5, "stripe": 1e-4})
    assert "hatch.stripe" in str(caught.value)


def test_a_scan_files_own_slips(tmp_path):
    path = saved(tmp_path, "x0,y0,x1,y1,speed\n0,0,0.002,0,2e-9\n")
    with pytest.raises(InputError, match=r"scan: a speed of 2e-09 m/s .* limit of 10 µm/s"):
        gflux.read_scan(path, **BEAM)
    assert lit_mm(gflux.read_scan(path, **BEAM, override={"speed": 1})) == pytest.approx([2])
    path = saved(tmp_path, ascii_cli("$$LAYER/1\n$$POLYLINE/1,1,4,0,0,9000,0,0,9000,0,0"))
    with pytest.raises(InputError, match=r"scan: hatch: .*9 m across, past the limit of 3.2 m"):
        gflux.read_scan(path, **BEAM, hatch={"spacing": 1e-4})


@pytest.mark.parametrize(
    "slip",
    [
        {"spacing": "100 nm"},
        {"speed": 2e-9},
        {"layers": 2, "layer_thickness": "40 nm"},
    ],
    ids=lambda slip: next(iter(slip)),
)
def test_hatch_has_the_same_limits(slip):
    with pytest.raises(InputError, match="the limit of"):
        gflux.hatch(**{"polygon": SQUARE, "spacing": 1e-4} | BEAM | slip)


def test_hatch_takes_an_inset_as_a_mesh_does(tmp_path):
    assert lit_mm(gflux.hatch(SQUARE, "0.1 mm", inset="0.2 mm", **BEAM)) == pytest.approx([25.6])
    hatch = SLICED["hatch"] | {"inset": "0.2 mm"}
    assert lit_mm(scanned(tmp_path, box((2, 2, 0.25)), hatch=hatch)) == pytest.approx([25.6])
    with pytest.warns(GfluxWarning, match="polygon: walls thinner"):
        gflux.hatch(SQUARE, "0.1 mm", inset="2 mm", **BEAM)
