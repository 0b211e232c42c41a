import pickle

import numpy as np
import pytest
from scan.sample_files import (
    BEAM,
    ascii_cli,
    binary_cli,
    ends_mm,
    first_layer,
    quietly,
    saved,
    summary,
    zipped,
)

import gflux
from gflux import GfluxWarning, InputError
from gflux.scan.file import open_scan
from gflux.scan.formats.cli import binary as cli_binary

THREE = "$$HATCHES/1,3,0,0,1,0,0,1,1,1,0,2,1,2"


def test_comments_and_records_that_share_or_span_lines(tmp_path):
    geometry = "$$LAYER/1 // $$LAYER/2 // $$POLYLINE/1,2,3,0,0,\n 1,0, // turn\n1,2,"
    path = saved(tmp_path, ascii_cli(geometry, "// $$UNITS/0.01 //\n"))
    assert ends_mm(first_layer(path)).tolist() == [[0, 0, 1, 0], [1, 0, 1, 2]]
    assert summary(path)["z"] == [1e-3, 1e-3]


def test_power_and_speed_persist_across_layers_and_the_case_fills_the_rest(tmp_path):
    geometry = f"$$LAYER/1\n{THREE}\n$$POWER/50\n$$SPEED/250\n$$LAYER/2\n$$LAYER/3\n{THREE}"
    low, high = gflux.read_scan(saved(tmp_path, ascii_cli(geometry)), **BEAM, recoat_time=2)
    assert (low.segments.power[0], low.period) == (100, pytest.approx(2.003))
    assert (high.z, high.segments.power[0], high.period) == (3e-3, 50, pytest.approx(0.012))


def test_vendor_lists_set_single_lines(tmp_path):
    lists = "$$POWER/10\n$$POWERS/1,20,2,30\n$$SPEEDS/0,500,2,250\n$$WAIT/1,4000"
    path = saved(tmp_path, ascii_cli(f"$$LAYER/1\n{lists}\n{THREE}\n$$LAYER/2\n{THREE}"))
    rows = first_layer(path)
    assert rows.power.tolist() == [10, 20, 0, 30]
    assert rows.duration == pytest.approx([2e-3, 2e-3, 4e-3, 4e-3])
    assert first_layer(path, layers=1).power.tolist() == [30] * 3


def test_lasers_run_at_the_same_time(tmp_path):
    second = "$$PARAM/laser_index,int,2\n$$PARAM/laser_power,float,70"
    path = saved(tmp_path, ascii_cli(f"$$LAYER/1\n$$SPEED/1000\n{THREE}\n{second}\n{THREE}"))
    rows = first_layer(path)
    assert rows.start[rows.power == 70] == pytest.approx([0, 1e-3, 2e-3])
    assert summary(path)["duration"] == pytest.approx(3e-3)


@pytest.mark.parametrize("command", ["FOCUS/2", "SPOTSIZE/80", "PARAM/wobble,int,1", "WAIT/5", "X"])
def test_no_command_is_skipped_in_silence(tmp_path, command):
    with pytest.warns(GfluxWarning, match=command.split("/")[0]):
        open_scan(saved(tmp_path, ascii_cli(f"$$LAYER/1\n$${command}\n{THREE}")))


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        ("$$LAYER/1\n$$HATCHES/1,2,0,0,1,0", "line 7: .*has 6 numbers where it needs 10"),
        ("$$LAYER/1\n$$HATCHES/1,1,0,0,nan,0", "line 7: .*not finite"),
        ("$$LAYER/1\n$$HATCHES/1,2000000000,0,0", "past the limit"),
        (f"$$LAYER/1\n$$SPEED/0\n{THREE}", "speed cannot be 0"),
        (THREE, "before the first layer"),
    ],
)
def test_bad_records(tmp_path, geometry, message):
    with pytest.raises(InputError, match=message):
        open_scan(saved(tmp_path, ascii_cli(geometry)))


@pytest.mark.parametrize(("dimension", "x"), [("", -255.36), ("$$DIMENSION/0,0,0,400,1,1,\n", 400)])
def test_the_dimension_decides_whether_short_coordinates_are_signed(tmp_path, dimension, x):
    content = binary_cli(("2H", 128, 5), ("7H", 131, 1, 1, 0, 0, 40000, 0), header=dimension)
    assert first_layer(saved(tmp_path, content)).x1 == pytest.approx([x / 1e3])


def test_aligned_records(tmp_path):
    records = ("2I", 128, 5), ("4I4h", 129, 1, 2, 2, 0, 0, 100, 0), ("3I4f", 132, 1, 1, 0, 1, 0, 9)
    content = binary_cli(*records, header="$$ALIGN \n")
    assert len(binary_cli(header="$$ALIGN \n")) % 4 == 0
    found = ends_mm(first_layer(saved(tmp_path, content)))
    np.testing.assert_allclose(found, [[0, 0, 1, 0], [0, 0.01, 0, 0.09]])


def test_a_record_larger_than_a_block_is_read_in_parts(tmp_path, monkeypatch):
    lines = np.c_[np.zeros(50), np.arange(50), np.full(50, 100), np.arange(50)]
    record = ("Hii200f", 132, 1, 50, *lines.ravel())
    monkeypatch.setattr(cli_binary, "_BLOCK_BYTES", 100)
    file = open_scan(saved(tmp_path, binary_cli(("2H", 128, 5), record, ("2H", 128, 6), record)))
    for layer in (1, 0):
        found = pickle.loads(pickle.dumps(file)).moves(layer)
        np.testing.assert_allclose(ends_mm(found), lines / 100)


def test_the_compiled_walk_finds_the_same_records(tmp_path, monkeypatch):
    records = [("2H", 128, 5)] + [("Hii4f", 132, 1, 1, 0, n, 100, n) for n in range(50)]
    path = saved(tmp_path, binary_cli(*records))
    monkeypatch.setattr(cli_binary, "_BLOCK_BYTES", 100)
    monkeypatch.setattr(cli_binary, "_WORTH_COMPILING", 0)
    assert first_layer(path).y0 == pytest.approx(np.arange(50) * 1e-5)


@pytest.mark.parametrize(
    ("records", "header", "message"),
    [
        ([("Hii", 132, 1, 2**31 - 1)], "", "runs past the end"),
        ([("2H", 777, 0)], "", "unknown binary command 777"),
        ([], "$$LAYERS/9\n", "has 1 layers where its header says 9"),
        ([], "$$LAYERS/999999999\n", "past the limit"),
    ],
)
def test_bad_binary_files(tmp_path, records, header, message):
    with pytest.raises(InputError, match=message):
        open_scan(saved(tmp_path, binary_cli(("2H", 128, 5), *records, header=header)))


def test_ilt_members_are_merged_by_height_in_the_parameter_files_order(tmp_path):
    parameters = "[B.cli]\r\nLaserSpeed = 250 mm/s\r\nLaserPower = 80 watt\r\nPointDistance = 2 µm"
    members = {
        "a.cli": ascii_cli(f"$$LAYER/1\n{THREE}\n$$LAYER/2\n{THREE}"),
        "B.cli": binary_cli(("Hf", 127, 200), ("Hii4f", 132, 1, 1, 0, 0, 100, 0)),
        "modelsection_param.txt": parameters.encode("cp1252"),
    }
    scan = quietly(gflux.read_scan, saved(tmp_path, zipped(members)), **BEAM, recoat_time=0)
    assert [layer.segments.power.tolist() for layer in scan] == [[100] * 3, [80, 100, 100, 100]]
    assert scan.layers[1].segments.end[0] == pytest.approx(4e-3)


def test_an_archive_that_unpacks_out_of_all_proportion_is_refused(tmp_path):
    with pytest.raises(InputError, match="past the limit"):
        open_scan(saved(tmp_path, zipped({"a.cli": bytes(20 << 20)})))
