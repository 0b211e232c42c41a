"""Files that were once misread or refused, and others of their kinds."""

import json
from pathlib import Path

import numpy as np
import pytest
from scan.sample_files import BEAM, ascii_cli, ends_mm, first_layer, quietly, saved, zipped

import gflux
from gflux import GfluxWarning, InputError
from gflux.cli.main import main
from gflux.scan.file import open_scan
from gflux.text import decoding

FAULTS = Path(__file__).parents[1] / "faults"


@pytest.mark.parametrize(
    ("words", "layers", "segments", "length", "duration", "power"),
    [
        ("gcode/inlineS.gcode", 1, 2, 10, None, 200),
        ("gcode/sdc.gcode", 1, 2, 10, None, 40),
        ("gcode/arcabs.gcode", 1, None, 3.1416, 0.31416, 100),
        ("units/recorded.csv", 1, 2, 0.4, 0.48e-3, 285),
        ("units/recorded.csv --format xypt", 1, 2, 0.4, 0.48e-3, 285),
        ("units/fullwidth.csv", 1, 1, 1.5, 1.5e-3, 100),
        ("units/abq.inp --unit mm,s,mW", 1, 2, 2, 2.1e-3, 200),
        ("units/abq.inp --unit mm --format adamantine", 1, 2, 2, 2.1e-3, 200),
        ("units/wall.crs --unit mm", 2, 2, 20, 2.5, 100),
        ("units/xypt.h5", 1, 1, 1, 1.25e-3, 285),
        ("cli/spaces.cli", 1, 1, 2, None, 100),
        ("cli/jump.cli", 1, 2, 2, 2.5025e-3, 200),
        ("cli/a.ilt", 1, 2, 2, 3e-3, 100),
        ("tables/nan.csv", 1, 2, 1, 1.1e-3, 100),
    ],
)
def test_the_right_values(capsys, words, layers, segments, length, duration, power):
    name, *flags = words.split()
    assert main(["inspect", str(FAULTS / name), "--json", *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["layers"], found["segments"]) == (layers, segments or found["segments"])
    assert found["lit_length"] * 1e3 == pytest.approx(length, rel=1e-4)
    assert duration is None or found["duration"] == pytest.approx(duration, rel=1e-4)
    keys = {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    assert first_layer(FAULTS / name, **keys).lit().power == pytest.approx(power)


@pytest.mark.parametrize(
    ("name", "format", "cause"),
    [
        ("abq.inp", None, "states no units"),
        ("abq.inp", "adamantine", "states no units"),
        ("wall.crs", None, "states no units"),
        ("wall.crs", "adamantine", "give the format crs"),
    ],
)
def test_what_cannot_be_known_is_asked_for(name, format, cause):
    with pytest.raises(InputError, match=cause):
        open_scan(FAULTS / "units" / name, format)


def switched(on, off):
    return f"G21\nG1 X1 F600\n{on}\nG1 X3\n{off}\nG1 X1 Y1\n{on}\nG1 X3\n{off}\nG1 X0 Y0\n"


@pytest.mark.parametrize(
    ("on", "off", "said"),
    [
        ("M106 S255", "M107", ("m106", "M107")),
        ("M106 S255", "M106 S0", ("M106", "M107")),
        ("M62 P0", "M63 P0", ("M62", "M63")),
        ("M42 P4 S1", "M42 P04 S0 ; off", ("M42 P4 S1", "M42P4S0")),
        ("LASER_ON", "LASER_OFF", ("LASER_ON", "LASER_OFF")),
        ("$DO[1].X = 1", "$DO[1].X = 0", ("$DO[1].X=1", "$DO[1].X=0")),
        ("M201 (GO)", "M201 (STOP)", ("M201 (GO)", "M201 (STOP)")),
        ("M3\nM11", "M10", ("M11", "M10")),
    ],
)
@pytest.mark.parametrize("size", [24, 4096])
def test_an_unknown_switch_is_refused_until_it_is_named(tmp_path, monkeypatch, on, off, said, size):
    monkeypatch.setattr(decoding, "PASSAGE_BYTES", size)
    path = saved(tmp_path, switched(on, off))
    with pytest.raises(InputError, match=r"line \d: '(M\d|LASER|\$DO).* may switch the beam"):
        first_layer(path, format="gcode")
    rows = first_layer(path, format="gcode", beam_on=said[0], beam_off=[said[1]]).lit()
    assert (ends_mm(rows).tolist(), rows.power.tolist()) == (
        [[1, 0, 3, 0], [1, 1, 3, 1]],
        [100] * 2,
    )
    assert len(first_layer(path, format="gcode", beam_on="G1", beam_off="G0").lit()) == 5


def test_a_fan_command_is_doubted_even_across_a_rapid_move(tmp_path):
    with pytest.raises(InputError, match="line 3: 'M106' may switch the beam"):
        open_scan(saved(tmp_path, "G1 X2 F600\nG0 Z1\nM106\nG1 X5\nM107\n"))


@pytest.mark.parametrize(("on", "off"), [("S80", "S0"), ("G1 S80", "M5"), ("M4 S80", "M4 S0")])
def test_power_words_switch_the_beam(tmp_path, on, off):
    rows = first_layer(saved(tmp_path, switched(on, off))).lit()
    assert (ends_mm(rows).tolist(), rows.power.tolist()) == ([[1, 0, 3, 0], [1, 1, 3, 1]], [80] * 2)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("t [ms];X/µm;Y/µm;P (kW)\n5;0;0;0,2\n6;1000;0;0,2\n7;2000;0;0\n", {}),
        ("time_us,x_mm,y_mm,power_W,laser on\n0,0,0,200,1\n2000,2,0,200,0\n2500,9,9,200,0\n", {}),
        ("# Units: mm, ms\nx y z power time\n0 0 0 200 0\n.5 0 0 200 .5\n2 0 0 0 2\n", {}),
        ("x,y,power,time\n0,0,200,0\n2,0,0,2\n", {"unit": {"length": "mm", "time": "ms"}}),
        ("x [mm],y [mm],power,time\n0,0,200,0\n2,0,0,2e-3\n", {"unit": "um"}),
        ("0,0,200,0\n1,0,200,1\n2,0,0,2\n", {"format": "xypt", "unit": "mm ms"}),
        ("P,X (um),Y (um),T\n" + "".join(f"200,{10 * n},0,0\n" for n in range(201)), {}),
        ("x0,y0,x1,y1,speed,power\n0,0,2,0,1000,200\n", {"unit": "mm"}),
        ("All lengths in mm\nx0,y0,x1,y1,speed,power\n0,0,2,0,1000,200\n", {}),
        ("x0mm,y0 <mm>,x1: mm,y1 (in mm),speed_mmps,powerW\n0,0,2,0,1000,200\n", {}),
        ("Mode X(um) Y(um) Z(um) Power(kW) Vel(mm/s)\n0 2000 0 0 0.2 1000\n", {}),
        ("Mode X[cm] Y[cm] Z[cm] Pmod Vel(m/min)/Time(ms)\n0 0.2 0 0 2 60\n", {}),
        ("0,0,0,0,200\n2,2,0,0,0\n", {"format": "adamantine", "unit": "mm,ms,W"}),
        ("*Event Series\n0,0,0,0,200.\n** a\n2e-3,2,0,0,0.\n*Step\n1,2\n", {"unit": "mm, W"}),
        ("G1 X2000 F6e+7 S200\n", {"unit": "um"}),
        (ascii_cli("$$LAYER 0\n$$POWER=200\n$$SPEED/1000\n$$HATCHES/1;1;0;0;2,0;0"), {}),
        (ascii_cli("$$LAYER/0\n$$POWER/200\n$$SPEED/1000\n$$HATCHES/1\t1\t0 0, 2 0"), {}),
    ],
    ids=range(17),
)
def test_two_millimetres_in_two_milliseconds_at_200_watts(tmp_path, text, keys):
    rows = first_layer(saved(tmp_path, text), **keys).lit()
    found = rows.length.sum(), rows.start[0], rows.end[-1], *rows.power
    assert found == pytest.approx((2e-3, 0, 2e-3, 200))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,power,time\n0,0,200,0\n2,0,0,2\n", "states no unit of length"),
        ("x [mm],y [mm],power\n0,0,200\n2,0,0\n", "have no time"),
        ("x [mm],y [mm],power,time [s]\n0,0,200,2\n2,0,0,1\n", "line 3: the time falls"),
    ],
)
def test_doubtful_records_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        open_scan(saved(tmp_path, text))


@pytest.mark.parametrize("row", ["0,0,1,0", "0,0,5e-9,0", "2,2,2.001,2"])
def test_a_path_of_metres_or_nanometres_warns(tmp_path, row):
    with pytest.warns(GfluxWarning, match="another unit"):
        gflux.read_scan(saved(tmp_path, f"x0,y0,x1,y1\n{row}\n"), **BEAM)


def test_hdf5_layers_come_in_numerical_order(tmp_path):
    import h5py

    with h5py.File(tmp_path / "a", "w") as file:
        for layer in (10, 9):
            for key, values in (("X", np.arange(layer + 1)), ("Y", 0), ("P", 50)):
                file[f"XYPT/{layer}/{key}"] = np.broadcast_to(values, layer + 1)
            file[f"XYPT/{layer}/X"].attrs["units"] = "um"
    with pytest.raises(InputError, match="give layer_thickness"):
        gflux.read_scan(tmp_path / "a", **BEAM)
    scan = quietly(gflux.read_scan, tmp_path / "a", **BEAM, layer_thickness=4e-5, recoat_time=1)
    found = [(layer.z, layer.segments.length.sum()) for layer in scan]
    np.testing.assert_allclose(found, [(4e-5, 9e-6), (8e-5, 10e-6)])


def test_cli_spot_diameter_is_four_sigma():
    assert gflux.read_scan(FAULTS / "cli/jump.cli").layers[0].segments.sigma == pytest.approx(2e-5)


def test_an_ilt_member_without_parameters_is_named(tmp_path):
    cli = ascii_cli("$$LAYER/1\n$$HATCHES/1,1,0,0,1,0")
    members = {"a.cli": cli, "b.cli": cli, "x/Settings.INI": "[a]\nLaserPower=70\nLaserSpeed=9"}
    with pytest.warns(GfluxWarning, match="does not list b.cli"):
        scan = gflux.read_scan(saved(tmp_path, zipped(members)), **BEAM)
    assert scan.layers[0].segments.power.tolist() == [70, 100]


NO_END = (FAULTS / "cli/no_end.cli").read_text()


@pytest.mark.parametrize("size", [64, 4096])
@pytest.mark.parametrize("content", [NO_END, zipped({"a.cli": NO_END})], ids=["cli", "ilt"])
def test_a_whole_cli_file_may_lack_its_end(tmp_path, monkeypatch, content, size):
    monkeypatch.setattr(decoding, "PASSAGE_BYTES", size)
    with pytest.warns(GfluxWarning, match=r"no \$\$GEOMETRYEND"):
        found = open_scan(saved(tmp_path, content)).summary()
    assert (found["layers"], found["lit_length"]) == (2, pytest.approx(4e-3))


def test_a_cli_file_without_its_end_is_refused_wherever_it_is_cut(tmp_path):
    for size in range(len(NO_END)):
        with pytest.raises(InputError):
            quietly(open_scan, saved(tmp_path, NO_END[:size]))


def test_a_file_for_each_layer_needs_a_recoat_time():
    with pytest.raises(InputError, match=r"layer_1.txt: .*recoat_time"):
        gflux.load_case(FAULTS / "layers/case.toml").read_scan()


ONE_LAYER = {
    "3dthesis": "Mode X(mm) Y(mm) Z(mm) Pmod Vel(m/s)\n1 0 0 {z} 0 0\n0 2 0 {z} 1 1\n",
    "last turn": "Mode X Y Z Power Param\n1 0 0 {z}e-3 0 0\n0 2e-3 0 {z}e-3 9 1\n1 0 0 0 0 1e-6\n",
    "recorded": "x [mm],y [mm],z [mm],time [ms],power\n0,0,{z},0,9\n2,0,{z},2,0\n",
    "cli": ascii_cli("$$LAYER/{z}\n$$HATCHES/1,1,0,0,2,0"),
}


def layer_files(folder, text, heights):
    return [saved(folder, text.format(z=z), f"layer{n}") for n, z in enumerate(heights)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ONE_LAYER)
def test_layer_files_come_in_any_order_and_may_share_a_height(tmp_path, name):
    files = layer_files(tmp_path, ONE_LAYER[name], [0.3, 0.1, 0.2, 0.1])
    with pytest.raises(InputError, match="recoat_time"):
        gflux.read_scan(files, **BEAM)
    scan = gflux.read_scan(files, **BEAM, recoat_time=5)
    assert [layer.segments.lit().start.tolist() for layer in scan] == [[0, 0], [0], [0]]
    assert [layer.period for layer in scan][:2] == pytest.approx([5.002] * 2)
    assert main(["convert", *map(str, files), str(tmp_path / "all.csv")]) == 0
    assert name == "last turn" or "recoat_time" not in (tmp_path / "all.csv").read_text()


def test_a_layer_file_may_end_with_its_recoat(tmp_path):
    files = layer_files(tmp_path, ONE_LAYER["3dthesis"] + "1 0 0 {z} 0 8\n", [0.1, 0.2])
    assert quietly(gflux.read_scan, files, **BEAM).layers[0].period == pytest.approx(8.002)


def test_the_limit_on_beams_counts_files_of_one_height(tmp_path):
    files = layer_files(tmp_path, ONE_LAYER["cli"], np.arange(1, 71) / 10)
    assert len(list(gflux.read_scan(files, **BEAM, recoat_time=1))) == 70
    with pytest.raises(InputError, match="limit of 64 beams"):
        gflux.read_scan(files[:1] * 65, **BEAM)


def test_layer_files_without_heights_are_not_taken_for_beams_in_silence(tmp_path):
    with pytest.warns(GfluxWarning, match="run at the same time"):
        gflux.read_scan(layer_files(tmp_path, ONE_LAYER["3dthesis"], [0, 0]), **BEAM, recoat_time=5)


def test_a_beam_files_numbers_keep_their_units(tmp_path):
    path = saved(tmp_path, ONE_LAYER["3dthesis"].format(z=0), "Path.txt")
    saved(tmp_path, "Width_X 245 µm\nDepth_Z 0 in powder\nPower 1.2 kW\n", "Beam.txt")
    rows = gflux.read_scan(path).layers[0].segments
    assert (rows.power[0], rows.sigma[0]) == pytest.approx((1200, 1e-4), rel=1e-3)
    saved(tmp_path, "Width_X 1e-4\nPower 1 200\n", "Beam.txt")
    with pytest.raises(InputError, match="power: '1 200' is not a number"):
        gflux.read_scan(path)


def test_a_comma_in_gcode_marks_decimals_only_where_the_file_shows_that(tmp_path):
    path = saved(tmp_path, "G1 X2,500 F600,000 ; not F1,000\n")
    assert first_layer(path).end == pytest.approx([0.25])
    with pytest.raises(InputError, match="line 2: the comma in 'F30,000'"):
        open_scan(saved(tmp_path, "G21 ; X1,5\nG1 X2.5 F30,000\n"))
