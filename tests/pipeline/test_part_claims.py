"""What a run with [part] says of itself holds, and slips of a unit are refused."""

import re
from dataclasses import replace

import numpy as np
import pytest
from parts import METAL, POWDER, snake, write_layers

import gflux
from gflux.cli.main import main
from gflux.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:a laser would keyhole")

LEGS = np.vstack([snake((0, 0.6, 0, 1.2)), snake((2.4, 3, 0, 1.2))])
TABLE = [LEGS] * 30 + [snake((0, 3, 0, 1.2))] * 10
COLUMN = [snake((0, 1, 0, 1))] * 30
ONE_MOMENT = {"points": [[0, 0, 0]], "step": 1, "stop": 0}
CASE = """
[material]
name = "IN718"
[scan]
file = "column.csv"
recoat_time = "0.2 s"
layers = {layers}
[part]
track_width = "0.2 mm"
[along]
"""


@pytest.mark.parametrize("layers", [TABLE, COLUMN], ids=["table", "column"])
def test_curves_of_constant_diffusivity_give_kirchhoffs_transform(tmp_path, layers):
    scan = {"file": write_layers(tmp_path / "part.csv", layers), "recoat_time": 1}
    part = POWDER | {"powder_conductivity": 0}
    curves = {"temperature": [300, 1300], "conductivity": [10, 30], "specific_heat": [250, 750]}
    linear = gflux.simulate(gflux.Case(METAL, scan, part=part, probes=ONE_MOMENT))
    curved = gflux.simulate(
        gflux.Case(METAL | {"curves": curves}, scan, part=part, probes=ONE_MOMENT)
    )
    # The integral of the conductivity, 10 T + T² / 100, is 30 times the linear rise.
    exact = np.sqrt(500**2 + 3000 * (linear.interlayer_max.values - 300)) - 500
    assert exact[-1] > 10
    assert curved.interlayer_max.values - 300 == pytest.approx(exact, rel=0.01, abs=0.1)


@pytest.mark.parametrize("recoat", [0.4, 1.5])
def test_a_probe_only_cools_from_one_layers_beam_to_the_next(tmp_path, recoat):
    scan = {"file": write_layers(tmp_path / "part.csv", COLUMN * 2), "recoat_time": recoat}
    period = 0.0072 + recoat
    probes = {"points": [[5e-4, 5e-4, -2e-4]], "step": period / 200}
    probes |= {"start": 58.1 * period, "stop": 59.001 * period}
    ds = gflux.simulate(gflux.Case("IN718", scan, part={"track_width": 2e-4}, probes=probes))
    rises = ds.probe_temperature.values[0] - 298.15
    assert ds.probe_time[-1] == pytest.approx(ds.layer_start[-1])
    assert (np.diff(rises) < 0.005 * rises[1:]).all()
    assert rises[-2] == pytest.approx(ds.interlayer_mean.values[-1] - 298.15, rel=0.03)


@pytest.mark.parametrize(("layers", "is_cold"), [([0, 5], False), ([4, 5], True)])
def test_the_summary_and_the_report_give_the_error_and_a_cold_start(
    tmp_path, monkeypatch, capsys, layers, is_cold
):
    monkeypatch.chdir(tmp_path)
    write_layers(tmp_path / "column.csv", COLUMN[:6])
    (tmp_path / "a.toml").write_text(CASE.format(layers=layers))
    assert main(["run", "a.toml"]) == 0
    summary = capsys.readouterr().out
    assert main(["report", "a.zarr"]) == 0
    error = gflux.simulate("a.toml", "a.zarr").part_error
    assert int(re.search(r"error +about (\d+) K", summary)[1]) == np.ceil(error)
    for text in (summary, (tmp_path / "a.html").read_text()):
        assert ("ayer 4 starts cold, at 298 K" in text) == is_cold
        assert ("layers = [0, 5], and layers = [4, 5] under [along]" in text) == is_cold


def dwelling(folder, seconds, spots=1, **part):
    rows = "".join(f"{n * 1e-5},0,{n * 1e-5},0,{seconds},20,5e-5\n" for n in range(spots))
    (folder / "dwell.csv").write_text("x0,y0,x1,y1,duration,power,sigma\n" + rows)
    return gflux.Case(METAL, folder / "dwell.csv", part=POWDER | part, along={})


@pytest.mark.parametrize(
    ("seconds", "spots", "part", "words"),
    [
        (100, 1, {}, r"\[scan\]: in layer 0 the beam dwells .* 100 s.* limit is 60 s"),
        (50, 200, {}, r"\[scan\]: in layer 0 the beam is on .* limit is 7200 s"),
        (50, 4, {"resolution": 1e-4}, r"\[part\] resolution: 100 µm is too fine .* 3 GB"),
    ],
)
def test_a_very_slow_dwell_is_refused(tmp_path, seconds, spots, part, words):
    with pytest.raises(InputError, match=words):
        gflux.simulate(dwelling(tmp_path, seconds, spots, **part))


def test_a_refused_resolution_names_a_coarser_one_that_is_taken(tmp_path):
    scan = write_layers(tmp_path / "part.csv", [snake((0, 0.6, 0, 0.6))])
    case = gflux.Case(METAL, scan, part=POWDER | {"resolution": "1 um"}, probes=ONE_MOMENT)
    with pytest.raises(InputError) as refusal:
        gflux.simulate(case)
    advised = float(re.search(r"(\d+) µm or more", str(refusal.value))[1])
    assert advised >= 10
    case = replace(case, part=POWDER | {"resolution": f"{advised} um"})
    assert gflux.simulate(case).part_resolution == pytest.approx(advised * 1e-6)


@pytest.mark.parametrize(
    ("step", "words"), [("2 nm", "limit of 1 µm"), ("1 um", "samples in one layer, and the limit")]
)
def test_a_tiny_step_along_the_path_is_refused(tmp_path, step, words):
    scan = write_layers(tmp_path / "part.csv", [snake((0, 50, 0, 50))])
    with pytest.raises(InputError, match=rf"\[along\] step: .*{words}"):
        gflux.simulate(gflux.Case(METAL, scan, along={"step": step}))
