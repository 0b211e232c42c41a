"""[part] from the case to the store. The reference values are from fine finite volumes."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from parts import FIN, FUNNEL, LEDGE, METAL, POWDER, SHELF, snake, top_layer_case, write_layers

import gflux
from gflux.errors import GfluxWarning, InputError
from gflux.pipeline.layers.checkpoint import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:a laser would keyhole")

MM = 1e-3
CENTRE = {"points": [[0.3 * MM, 0.3 * MM, 0]], "step": 0.01}
# x and y in mm: K after 5 and 50 ms, and the same in endless solid
KNOWN = {
    "fin": {
        (0.3, 1): (502.5, 397.2, 419.4, 330.0),
        (0.3, 3): (591.6, 406.4, 523.4, 335.3),
        (0.3, 3.8): (636.5, 402.5, 545.3, 323.7),
    },
    "ledge": {
        (1, 1): (487.1, 441.4, 460.8, 385.5),
        (2.5, 1): (818.5, 719.4, 470.8, 395.0),
        (3.5, 1): (849.8, 809.1, 430.4, 368.5),
        (3.5, 1.7): (1050.2, 867.8, 539.8, 366.3),
    },
    "shelf": {
        (0.5, 0.6): (616, 481, 551, 360),
        (1.3, 0.6): (1819, 956, 574, 365),
        (1.7, 0.6): (1941, 1194, 506, 353),
    },
}


def at(variable, x, y):
    return variable.sel(x=x * MM, y=y * MM, method="nearest").values.ravel()


def column(folder, layers=4, recoat=0.02, **tables):
    path = write_layers(folder / "column.csv", [snake((0, 0.6, 0, 0.6))] * layers)
    usual = {"part": POWDER, "probes": CENTRE}
    return gflux.Case(METAL, {"file": path, "recoat_time": recoat}, **usual | tables)


@pytest.mark.parametrize(
    ("name", "layers", "share"), [("fin", FIN, 0.12), ("ledge", LEDGE, 0.12), ("shelf", SHELF, 0.2)]
)
def test_temperatures_of_known_parts(tmp_path, name, layers, share):
    ds = gflux.simulate(top_layer_case(tmp_path, layers))
    errors = []
    for place, values in KNOWN[name].items():
        true, endless = np.reshape(values, (2, 2))
        errors.append(np.abs(at(ds.temperature, *place) - true))
        assert (errors[-1] <= share * (true - endless) + 3).all()
    assert np.max(errors) < ds.part_error < 4 * np.max(errors)


def test_melt_depths_of_the_ledge(tmp_path):
    grid = {"x": [MM, 3.5 * MM], "y": [MM, 1.7 * MM], "z": [-0.1 * MM, 0]}
    grid["spacing"] = [0.5 * MM, 0.7 * MM, 0.02 * MM]
    ds = gflux.simulate(top_layer_case(tmp_path, LEDGE, cube=None, grid=grid, maps={"melt": True}))
    for place, depth in {(1, 1): 56.7, (2.5, 1): 65.5, (3.5, 1): 68.7, (3.5, 1.7): 65.1}.items():
        assert at(ds.melt_depth, *place) == pytest.approx(depth * 1e-6, abs=2.5e-6)


def test_heat_builds_up_in_a_funnel(tmp_path):
    path = write_layers(tmp_path / "f.csv", [snake(b, n % 2 == 0) for n, b in enumerate(FUNNEL)])
    probes = {"points": [[0, 0, 0]], "step": 1, "stop": 0}
    case = gflux.Case(METAL, {"file": path, "recoat_time": 1}, part=POWDER, probes=probes)
    ds = gflux.simulate(case)
    rises = ds.interlayer_mean.values[[0, 40, 80]] - 300
    assert rises == pytest.approx([0, 130, 395], rel=0.05)
    assert np.abs(rises - [0, 130, 395]).max() < ds.part_error
    assert (ds.interlayer_max >= ds.interlayer_mean - 1e-3).all()


def test_a_box_in_powder_that_does_not_conduct_equals_walls(tmp_path):
    case = top_layer_case(tmp_path, [(0, 0.8, 0, 1.2)] * 60, part={"powder_conductivity": 0})
    case = replace(
        case, grid={"x": [1e-4, 7e-4], "y": [1e-4, 11e-4], "z": [-2e-4, 0], "spacing": 2e-4}
    )
    walls = {"walls": {"x": [0, 0.8 * MM], "y": [0, 1.2 * MM]}}
    found, walled, endless = (
        gflux.simulate(replace(case, **change)).temperature
        for change in ({}, {"part": None, "build": walls}, {"part": None})
    )
    assert (abs(found - walled) <= 0.1 * (walled - endless) + 3).all()


@pytest.mark.parametrize("recoat", [0, 0.1, 1])
def test_layers_in_powder_like_the_solid_equal_endless_solid(tmp_path, recoat):
    alike = POWDER | {"powder_conductivity": 30, "powder_fraction": 1, "plate": {"thickness": 0.05}}
    start = 5 * (0.002 + recoat)
    probes = CENTRE | {"step": 0.004, "start": start + 0.003, "stop": start + 0.1}
    case = column(tmp_path, 6, recoat, part=alike, probes=probes)
    found, endless = (gflux.simulate(c).probe_temperature for c in (case, replace(case, part=None)))
    assert (abs(found - endless) <= 0.06 * (endless - 300) + 0.3).all()


def test_points_in_powder_are_marked(tmp_path):
    grid = {
        "x": [0.5 * MM, 2.5 * MM],
        "y": 0.6 * MM,
        "z": [-0.1 * MM, 0],
        "spacing": [MM, MM, 1e-4],
    }
    probes = {"points": [[1.5 * MM, 0.6 * MM, z] for z in (0, -MM, -3 * MM)], "step": 0.01}
    ds = gflux.simulate(top_layer_case(tmp_path, SHELF, grid=grid, probes=probes))
    assert ds.in_powder.values[0, :, 0].tolist() == [[0, 1, 1], [0, 0, 1]]
    assert ds.probe_in_powder.values.tolist() == [[0, 1, 0]]


def write_boxes(path, boxes):
    """An STL of boxes, each (low corner, high corner) in mm."""
    faces = ["013", "032", "475", "467", "045", "051", "237", "276", "026", "064", "157", "173"]
    text = "solid\n"
    for box, face in ((box, face) for box in boxes for face in faces):
        corners = ([box[int(n) >> (2 - axis) & 1][axis] for axis in range(3)] for n in face)
        vertices = "".join("vertex {} {} {}\n".format(*corner) for corner in corners)
        text += f"facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n"
    path.write_text(text + "endsolid\n")
    return path


@pytest.mark.parametrize("kind", ["scan", "mesh"])
def test_another_file_can_give_the_shape(tmp_path, kind):
    case = top_layer_case(tmp_path, LEDGE)
    rows = case.scan.file.read_text().splitlines()
    (top := tmp_path / "top.csv").write_text("\n".join([rows[0], *rows[-19:]]))
    mesh = write_boxes(tmp_path / "l.stl", [[(0, 0, 0), (2, 2, 1.8)], [(0, 0, 1.8), (4, 2, 2)]])
    shape = case.scan.file if kind == "scan" else mesh
    ds = gflux.simulate(replace(case, scan=top, part=POWDER | {"shape": shape}))
    assert at(ds.temperature, 3.5, 1) == pytest.approx([849.8, 809.1], abs=25)


def test_a_mesh_gives_its_own_shape(tmp_path):
    mesh = write_boxes(tmp_path / "t.stl", [[(0, 0, 0), (1, 1, 0.4)], [(0, 0, 0.4), (2, 1, 0.5)]])
    scan = {"file": mesh, "layer_thickness": 5e-5, "layers": 9, "hatch": {"spacing": 1e-4}}
    scan |= {"power": 1, "speed": 1, "sigma": 2e-5}
    probes = {"points": [[1.9 * MM, 0.5 * MM, z] for z in (-0.09 * MM, -0.11 * MM)], "step": 1}
    ds = gflux.simulate(gflux.Case(METAL, scan, part={}, probes=probes))
    assert ds.probe_in_powder.values.tolist() == [[0, 1]]


def test_solid_with_nothing_below_warns_and_stays_hot(tmp_path):
    below, island = snake((0, 0.6, 0, 0.6)), snake((2, 2.6, 0, 0.6))
    case = top_layer_case(tmp_path, [below] * 10 + [np.vstack([below, island])])
    with pytest.warns(GfluxWarning, match=r"layer 10, the solid at x = 2\.[23]\d, y = 0\.[23]\d"):
        ds = gflux.simulate(case)
    assert at(ds.temperature, 2.3, 0.3)[1] > at(ds.temperature, 0.3, 0.3)[1] + 300


def test_a_large_error_warns_of_the_resolution(tmp_path):
    with pytest.warns(GfluxWarning, match=r"\[part\] resolution: .* finer one than 800 µm"):
        gflux.simulate(top_layer_case(tmp_path, FIN, part={"resolution": "0.8 mm"}))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*resolution")
        gflux.simulate(top_layer_case(tmp_path, FIN))


@pytest.mark.parametrize("recoat", [0.02, 0.127])
def test_an_interrupted_chain_resumes_to_the_same_bits(tmp_path, monkeypatch, recoat):
    case = column(tmp_path, 10, recoat)
    whole = gflux.simulate(case)
    save = Checkpoint.save
    saved = []

    def fail_once(checkpoint, name, objects):
        saved.append(name)
        if saved == ["substrates-0", "state-0", "substrates-1", "state-1"]:
            raise KeyboardInterrupt
        return save(checkpoint, name, objects)

    monkeypatch.setattr(Checkpoint, "save", fail_once)
    with pytest.raises(KeyboardInterrupt):
        gflux.simulate(case, tmp_path / "a.zarr")
    assert gflux.simulate(case, tmp_path / "a.zarr").load().identical(whole)
    assert saved[4:] == ["substrates-1", "state-1", "substrates-2", "state-2"]
    assert not list(tmp_path.glob("a.zarr/*/starts"))


@pytest.mark.slow
def test_a_cluster_writes_the_same_to_a_bucket(tmp_path, bucket, dask_cluster):
    case = column(tmp_path)
    ds = gflux.simulate(case, f"{bucket}/part.zarr", client=dask_cluster.client)
    assert ds.load().identical(gflux.simulate(case))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"part": POWDER | {"resolution": "1 um"}}, r"\[part\] resolution: 1 µm is too fine"),
        ({"part": {"resolution": 0.1}}, r"\[part\] resolution: must be from"),
        ({"part": {"powder_conductivity": 31}}, "more than the solid's 30"),
        ({"part": {"shape": "missing.stl"}}, r"\[part\] shape: .* does not exist"),
        ({"part": {}, "material": METAL | {"liquidus": None}}, "track_width: is needed"),
        ({"part": {}, "material": METAL | {"liquidus": 1e6}}, "nothing in the scan melts"),
        ({"build": {"walls": {"bottom": -1}}}, r"walls: cannot go with \[part\]"),
        ({"build": {"bulk_temperature": "b.csv"}}, r"bulk_temperature: cannot go with \[part\]"),
        ({"material": METAL | {"curves": {"temperature": [300]}}}, "and conductivity or"),
        (
            {"material": METAL | {"curves": {"temperature": [9, 9], "conductivity": [1, 2]}}},
            "above",
        ),
        (
            {"material": METAL | {"curves": {"temperature": [9], "conductivity": [1, 2]}}},
            "2 values",
        ),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, tables, words):
    with pytest.raises(InputError, match=words):
        gflux.simulate(replace(column(tmp_path), **tables), tmp_path / "a.zarr")
    assert not (tmp_path / "a.zarr").exists()


def test_a_preset_is_cold_between_layers_unless_constants_are_stated(tmp_path):
    def rise(**material):
        case = replace(column(tmp_path, 3, 0.2), material={"name": "IN718", **material})
        return float(gflux.simulate(case).interlayer_mean[-1]) - 298.15

    stated = rise(conductivity=31.8)
    assert rise(curves={"temperature": [300], "conductivity": [31.8]}) == pytest.approx(
        stated, 0.01
    )
    assert rise() > 3 * stated
