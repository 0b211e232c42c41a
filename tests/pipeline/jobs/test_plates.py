"""The plate, and parts that stand far apart on it, against energy and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from cases import slow
from parts import FUNNEL, LAYER, METAL, POWDER, snake, write_layers

import gflux
from gflux import InputError

pytestmark = pytest.mark.filterwarnings("ignore:a laser would keyhole")

MM = 1e-3
CAPACITY = 6e6  # J/(m³ K), of METAL
ONE_MOMENT = {"points": [[0, 0, 0]], "step": 1, "stop": 0}
BLOCK = snake((-1, 1, -1, 1))
BLOCK_ENERGY = 100 * 19 * 1.8 * MM  # J in each layer
INSULATING = POWDER | {"powder_conductivity": 0}


def blocks(folder, layers, places, plate, material=METAL, wait=60, **tables):
    """Blocks of 2 by 2 mm at `places` (mm), of which only the first is lit with full power."""
    path = write_layers(folder / "block.csv", [BLOCK] * layers)
    parts = [{"file": path, "position": np.multiply(place, MM)} for place in places]
    for part in parts[1:]:
        part["override"] = {"power": 1e-6}
    part = INSULATING | {"plate": plate}
    if len(places) > 1:  # So weak a beam makes no solid of its own.
        strong = [{"file": path, "position": own["position"]} for own in parts]
        gflux.write_scan(gflux.read_scan(parts=strong, recoat_time=1), folder / "shape.csv")
        part["shape"] = folder / "shape.csv"
    scan = {"parts": parts, "recoat_time": wait}
    return gflux.Case(material, scan, **{"part": part, "probes": ONE_MOMENT} | tables)


@pytest.mark.parametrize(
    ("outline", "area", "capacity"),
    [
        ({"size": [6 * MM, 5 * MM]}, 30, 1),
        ({"size": [2.3 * MM, 2.1 * MM]}, 4.83, 1),
        ({"diameter": 7 * MM}, np.pi * 3.5**2, 1),
        ({"size": 6 * MM, "material": {"conductivity": 60, "diffusivity": 2e-5}}, 36, 0.5),
    ],
    ids=["oblong", "tight", "round", "other metal"],
)
def test_an_insulated_plate_keeps_the_energy_that_went_in(tmp_path, outline, area, capacity):
    plate = {"thickness": 2 * MM, "underside": "insulated"} | outline
    probes = {"points": [[0, 0, 0]], "step": 1, "start": 359, "stop": 359}
    ds = gflux.simulate(blocks(tmp_path, 6, [(0, 0)], plate, probes=probes))
    layers = np.arange(1, 7)
    volume = (capacity * area * 2 * MM + layers * 4 * LAYER) * MM**2
    found = np.append(ds.interlayer_mean[1:], ds.probe_temperature) - 300
    assert found == pytest.approx(layers * BLOCK_ENERGY / (CAPACITY * volume), rel=0.02)


def test_parts_feel_each_other_through_the_plate(tmp_path):
    plate = {"thickness": MM, "underside": "insulated", "size": [16 * MM, 4 * MM]}
    probes = {"points": [[6 * MM, 0, 0], [0, 0, -MM]], "step": 1, "start": 700, "stop": 700}
    case = blocks(tmp_path, 4, [(-6, 0), (6, 0)], plate, wait=200, probes=probes)
    ds = gflux.simulate(case)
    layers = np.arange(1, 5)
    even = layers * BLOCK_ENERGY / (CAPACITY * (64 * MM + layers * 8 * LAYER) * MM**2)
    assert np.isnan(ds.part_interlayer_mean[0]).all()
    for part in range(2):
        assert ds.part_interlayer_mean[1:, part].values - 300 == pytest.approx(even[:3], rel=0.02)
    assert ds.probe_temperature.values - 300 == pytest.approx(even[3], rel=0.04)


@pytest.mark.parametrize("places", [[(0, 0)], [(-9, 0), (9, 0)]], ids=["one", "apart"])
@pytest.mark.parametrize("underside", [280, 500])
def test_a_held_underside_brings_the_part_to_its_temperature(tmp_path, underside, places):
    curves = {"temperature": [300, 1300], "conductivity": [10, 30], "specific_heat": [400, 750]}
    plate = {"thickness": 2 * MM, "underside": underside}
    ds = gflux.simulate(blocks(tmp_path, 3, places, plate, METAL | {"curves": curves}))
    assert ds.interlayer_mean.values == pytest.approx([300, underside, underside], abs=0.6)


def test_a_held_underside_warms_the_plate_as_the_series_for_a_slab_says(tmp_path):
    plate = {"thickness": 5 * MM, "underside": 400}
    case = blocks(tmp_path, 4, [(0, 0)], plate, wait=1)
    case = replace(case, scan=replace(case.scan, override={"power": 1e-6}))
    ds = gflux.simulate(case)
    odd = 2 * np.arange(50)[:, None] + 1
    decay = np.exp(-((odd * np.pi / (10 * MM)) ** 2) * 5e-6 * ds.layer_start.values[1:])
    exact = 100 * (1 - np.sum(4 / np.pi * (-1) ** (odd // 2) / odd * decay, axis=0))
    assert ds.interlayer_mean.values[1:] - 300 == pytest.approx(exact, abs=4)


@pytest.mark.parametrize("conductivity", [10, 90])
def test_a_plate_of_another_metal_takes_heat_by_its_effusivity(tmp_path, conductivity):
    """Soon a thin layer is as warm as the plate's top, whose rise goes as 1 / √(λ ρc)."""
    wide = snake((-4, 4, -4, 4))
    rows = "".join(f"{a},{b},{c},{d},100,100,2e-4,{LAYER}\n" for a, b, c, d in wide)
    (tmp_path / "a.csv").write_text("x0,y0,x1,y1,speed,power,sigma,z\n" + rows)
    material = {"conductivity": conductivity, "diffusivity": conductivity / CAPACITY}
    part = INSULATING | {"plate": {"material": material}}
    probes = {"points": [[0, 0, 0]], "step": 1, "start": 0.05, "stop": 0.05}
    ds = gflux.simulate(gflux.Case(METAL, tmp_path / "a.csv", part=part, probes=probes))
    per_area = 100 / (100 * 0.1 * MM)
    exact = per_area / np.sqrt(np.pi * conductivity * CAPACITY * (0.05 - 0.003))
    assert float(ds.probe_temperature[0, 0]) - 300 == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(
    ("plate", "words"),
    [
        ({"size": [19 * MM, 20 * MM]}, "'block_1', 'block_3' leave the plate of 19 by 20 mm"),
        ({"diameter": 19.85 * MM}, "'block_1', 'block_3' leave the plate of 19.85 mm in diameter"),
        ({"size": 0.1, "diameter": 0.1}, "give only one of size and diameter"),
        ({"size": [250, 250]}, r"plate size: must be from .* \(a bare number is in SI"),
        ({"underside": "hot"}, 'underside: expected a temperature or "insulated"'),
        ({"material": "316"}, r"\[part\] plate material name: no preset '316'"),
    ],
)
def test_a_bad_plate_is_refused_before_anything_is_written(tmp_path, plate, words):
    with pytest.raises(InputError, match=words):
        gflux.simulate(blocks(tmp_path, 1, [(-9, 0), (0, 0), (9, 0)], plate), tmp_path / "a.zarr")
    assert not (tmp_path / "a.zarr").exists()


@pytest.mark.parametrize("count", [30, *slow(81)])
def test_funnels_far_apart_are_each_as_warm_as_one_alone(tmp_path, count):
    layers = [snake(box, n % 2 == 0) for n, box in enumerate(FUNNEL[:count])]
    path = write_layers(tmp_path / "funnel.csv", layers)
    places = [(0, 0), (0.15, 0), (0, 0.15), (0.15007, 0.15013)]  # The last cuts its cells.
    parts = [{"file": path, "position": place, "beam": n} for n, place in enumerate(places)]
    spread, first, last = (
        gflux.simulate(
            gflux.Case(METAL, {"parts": own, "layer_time": 1.2}, part=POWDER, probes=ONE_MOMENT)
        )
        for own in (parts, parts[:1], parts[-1:])
    )
    assert spread.part_resolution == first.part_resolution
    for name in ("interlayer_mean", "interlayer_max"):
        rises = spread[f"part_{name}"].values[10:] - 300
        for number, alone in enumerate([first, first, first, last]):
            assert rises[:, number] == pytest.approx(alone[name].values[10:] - 300, rel=0.05)
        assert first[f"part_{name}"].values[1:, 0] == pytest.approx(first[name].values[1:])


def test_neighbours_in_one_grid_have_figures_of_their_own(tmp_path):
    case = blocks(tmp_path, 12, [(0, 0), (3, 0)], {"thickness": 5 * MM}, wait=0.3)
    ds = gflux.simulate(case).isel(layer=-1)
    lit, idle = ds.part_interlayer_mean.values - 300
    assert lit > 2 * idle > 0
    assert (lit + idle) / 2 == pytest.approx(float(ds.interlayer_mean) - 300, rel=0.01)
    assert ds.part_interlayer_max.max() == ds.interlayer_max
