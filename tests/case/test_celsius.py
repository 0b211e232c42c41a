"""Temperatures that are typed in °C as bare numbers are pointed out."""

from pathlib import Path

import pytest

import gflux
from gflux import GfluxWarning, InputError, Material
from gflux.tuning.tracks.measured import read_tracks


def curves(*temperatures):
    return {"curves": {"temperature": temperatures, "conductivity": [11] * len(temperatures)}}


def test_a_data_sheets_curves():
    with pytest.warns(GfluxWarning, match='curves temperature: 20 K .*"20 degC".*°C'):
        gflux.load_case(Path(__file__).parents[1] / "faults/cases/celsius.toml")


@pytest.mark.parametrize(
    "keys", [curves(0, 900), curves("200", "1e3"), {"liquidus": 1336}, {"boiling": 2900}]
)
def test_other_bare_numbers_warn(keys):
    with pytest.warns(GfluxWarning, match="°C") as caught:
        Material("IN718", **keys)
    assert len(caught) == 1


@pytest.mark.parametrize("keys", [curves(-50, 20), {"liquidus": 232}, {"initial_temperature": -5}])
def test_refusals_name_the_unit(keys):
    with pytest.raises(InputError, match="°C"):
        Material("IN718", **keys)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keys", [curves("77 K", 300), curves("20 °C", "900 °C"), {"liquidus": "1336 K"}]
)
def test_a_stated_unit_is_believed(keys):
    gflux.Case(Material("IN718", **keys), {"keyhole": True})


def test_columns_without_a_unit(tmp_path):
    (tmp_path / "bulk.csv").write_text("time,temperature\n0,200\n9,400\n")
    (tmp_path / "tracks.csv").write_text(
        "power,speed,sigma,width,initial_temperature\n200,1,3e-5,1e-4,200\n"
    )
    case = gflux.Case("IN718", build={"bulk_temperature": tmp_path / "bulk.csv"})
    with pytest.warns(GfluxWarning, match="°C"):
        case.read_bulk_temperature()
    with pytest.warns(GfluxWarning, match="line 2: .*°C"):
        read_tracks(tmp_path / "tracks.csv", case)


def test_a_cap_below_the_plate():
    case = gflux.Case("IN718", part={}, optimize={"max_interlayer_temperature": 200})
    with pytest.raises(InputError, match="°C"):
        gflux.optimize(case)
