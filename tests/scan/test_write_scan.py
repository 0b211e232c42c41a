import numpy as np
import pytest
from scan.sample_files import BEAM, quietly

import gflux
from gflux import GfluxWarning, InputError, Scan

# Error allowed in a position (m), and relative to a time or a power.
PRECISION = {
    "csv": (0, 1e-15),
    "cli": (1.01e-7, 1e-9),
    "obp": (1e-16, 1e-5),
    "3dthesis": (1e-16, 1e-12),
    "additivefoam": (1e-16, 1e-12),
}


def random_scan(seed, layers=3, beams=1):
    """Chained and separate lines, spots, pauses and jumps, with a few waits that `start` states."""
    draw, count = np.random.default_rng(seed), 24 * layers
    lines = draw.uniform(-0.01, 0.01, (count, 4))
    chained, still = np.flatnonzero(draw.random(count - 1) < 0.5), draw.random(count) < 0.3
    lines[chained + 1, :2] = lines[chained, 2:]
    lines[still, 2:] = lines[still, :2]
    row = np.arange(count) % 24
    start = np.where(row == 20, 2.0, np.nan)
    start[(row == 12) & (beams > 1)] = 1e-4
    return Scan.from_lines(
        lines,
        speed=np.where(still, np.nan, draw.uniform(0.5, 3, count)),
        duration=np.where(still, draw.uniform(1e-4, 1e-3, count), np.nan),
        power=draw.uniform(50, 400, count) * ((draw.random(count) < 0.8) | (row == 0)),
        sigma=draw.uniform(3e-5, 2e-4, count),
        start=start,
        z=5e-5 * (np.arange(count) // 24),
        recoat_time=7.5,
    )


def assert_same_heat(scan, again, format):
    position, relative = PRECISION[format]
    assert [layer.z for layer in again] == pytest.approx([layer.z for layer in scan], abs=1e-15)
    for before, after in zip(scan, again, strict=True):
        old, new = (layer.segments.lit() for layer in (before, after))
        old, new = old[np.argsort(old.start)], new[np.argsort(new.start)]
        np.testing.assert_allclose(new.columns()[:4], old.columns()[:4], rtol=0, atol=position)
        compared = slice(4, 8 if format in ("csv", "obp") else 7)
        np.testing.assert_allclose(new.columns()[compared], old.columns()[compared], rtol=relative)
        assert after.period == pytest.approx(before.period, rel=relative)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("format", PRECISION)
def test_round_trip(tmp_path, format, seed):
    beams = 2 if format in ("csv", "cli") and seed % 2 else 1
    scan = random_scan(seed, 1 if format == "obp" else 3, beams)
    quietly(gflux.write_scan, scan, tmp_path / "out", format)
    settings = {
        "sigma": 1e-4,
        "power": max(layer.segments.power.max() for layer in scan),
        "recoat_time": 7.5 if format == "cli" else None,
    }
    assert_same_heat(scan, quietly(gflux.read_scan, tmp_path / "out", **settings), format)


def test_gzipped_obp_and_a_dwell_too_long_for_one_point(tmp_path):
    scan = Scan.from_lines([[0, 0, 0, 0]], power=50, sigma=1e-4, duration=10)
    gflux.write_scan(scan, tmp_path / "out.obp.gz")
    assert (tmp_path / "out.obp.gz").read_bytes()[:2] == b"\x1f\x8b"
    assert gflux.read_scan(tmp_path / "out.obp.gz").layers[0].period == pytest.approx(10)


def test_csv_is_written_as_a_person_would(tmp_path):
    points = [(0, 0), (0.003, 0), (0.003, 0.0007), (0.001, 0.0007)]
    gflux.write_scan(Scan.from_points(points, power=100, speed=0.7, sigma=5e-5), tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text().split()
    assert lines[0] == "x0,y0,x1,y1,speed,power,sigma,role,part,beam"
    assert lines[-1] == "0.003,0.0007,0.001,0.0007,0.7,100.0,5e-05,hatch,part,0"


def test_losses_are_named(tmp_path):
    with pytest.warns(GfluxWarning) as caught:
        gflux.write_scan(random_scan(0), tmp_path / "out.cli")
    said = " ".join(str(warning.message) for warning in caught)
    assert all(loss in said for loss in ("spot size", "no spots or pauses", "recoat time"))


@pytest.mark.parametrize(
    ("name", "format", "cause"),
    [
        ("old.obp", None, "one beam"),
        ("old.obp", "ovf", "writes only"),
        ("new.txt", None, "give the format"),
        ("gone/new.csv", None, "folder does not exist"),
    ],
)
def test_a_refused_write_leaves_everything_as_it_was(tmp_path, name, format, cause):
    (tmp_path / "old.obp").write_text("old")
    with pytest.raises(InputError, match=cause):
        gflux.write_scan(random_scan(1, 1, beams=2), tmp_path / name, format)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_obp_holds_one_layer(tmp_path):
    scan = Scan.from_lines([[0, 0, 1e-3, 0]] * 2, z=[0, 1e-4], recoat_time=1, **BEAM)
    with pytest.raises(InputError, match="one layer, not 2"):
        gflux.write_scan(scan, tmp_path / "out.obp")


SQUARE = [(0, 0), (1e-3, 0), (1e-3, 1e-3), (0, 1e-3)]


@pytest.mark.parametrize("seed", range(4))
def test_cli_holds_no_dark_vector(tmp_path, seed):
    scan = random_scan(seed)
    quietly(gflux.write_scan, scan, tmp_path / "out.cli")
    lines = (tmp_path / "out.cli").read_text().splitlines()
    vectors = [int(line.split(",")[1]) for line in lines if line.startswith("$$HATCHES")]
    assert sum(vectors) == sum(len(layer.segments.lit()) for layer in scan)
    assert "$$POWER/0.0" not in lines


def test_one_message_names_the_waits_that_a_machine_must_be_told(tmp_path):
    scan = gflux.hatch(
        SQUARE, 2e-4, layers=2, layer_thickness=4e-5, jump_speed=5, recoat_time=2, **BEAM
    )
    with pytest.warns(GfluxWarning) as caught:
        gflux.write_scan(scan, tmp_path / "out.cli")
    (said,) = [str(own.message) for own in caught if "wait" in str(own.message)]
    assert all(key in said for key in ("turn_time", "jump_speed", "recoat_time"))


@pytest.mark.parametrize(("format", "per_metre"), [("3dthesis", 1e3), ("additivefoam", 1)])
@pytest.mark.parametrize(
    ("heights", "written", "said"),
    [([8e-4], [0], "not at 0.0008 m"), ([8e-4, 9e-4], [8e-4, 9e-4], "up to z = 0.0009 m")],
)
def test_one_layer_lies_on_the_surface_of_other_codes(
    tmp_path, format, per_metre, heights, written, said
):
    scan = Scan.from_lines([[0, 0, 1e-3, 0]] * len(heights), z=heights, recoat_time=1, **BEAM)
    with pytest.warns(GfluxWarning) as caught:
        gflux.write_scan(scan, tmp_path / "out", format)
    z = np.loadtxt(tmp_path / "out", skiprows=1)[:, 3] / per_metre
    assert np.unique(z) == pytest.approx(written)
    assert any(said in str(own.message) for own in caught)
