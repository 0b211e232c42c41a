import math

import numpy as np
import pytest
import xarray as xr
from known_values import LINE
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

import gflux
from gflux.cli.main import main
from gflux.solver.pool.steady import steady_pools

METAL = gflux.Material(
    conductivity=20, diffusivity=8.4495e-6, initial_temperature=1000, liquidus=1900
)


def steady(x, y, z, power, speed, sigma, depth_sigma):
    def integrand(root):
        flat, deep = (s**2 + 2 * METAL.diffusivity * root**2 for s in (sigma, depth_sigma))
        exponent = ((x + speed * root**2) ** 2 + y**2) / flat + z**2 / deep
        return 4 * root * math.exp(-exponent / 2) / ((2 * math.pi) ** 1.5 * flat * math.sqrt(deep))

    ages = np.geomspace(1e-9, 1e3, 40)
    total = quad(integrand, 0, 100, points=np.sqrt(ages), limit=500)[0]
    return 1000 + power * METAL.diffusivity / 20 * total


def test_the_papers_line():
    pool = steady_pools(METAL, 100, 1, 1e-4)
    assert pool.peak_temperature == pytest.approx(LINE["peak_temperature"], abs=0.01)
    assert pool.depth == pytest.approx(LINE["melt_depth"], abs=0.01e-6)


@pytest.mark.parametrize(
    "beam", [(100, 1, 1e-4, 0), (30, 1, 1e-4, 0), (20, 0.01, 3e-5, 0), (3000, 30, 2e-4, 1e-5)]
)
def test_the_pools_edges_are_at_the_liquidus(beam):
    pool = steady_pools(METAL, *beam)
    for y, z, expected in [(0, 0, pool[0]), (pool.width / 2, 0, 1900), (0, pool.depth, 1900)]:
        hottest = minimize_scalar(
            lambda x, y=y, z=z: -steady(x * pool.length, y, z, *beam),
            bounds=(-1, 0.1),
            options={"xatol": 1e-6},
        )
        assert -hottest.fun == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("beam", [(100, 1, 1e-4, 0), (20, 0.01, 3e-5, 0), (3000, 30, 2e-4, 1e-5)])
def test_the_pools_length_lies_between_two_crossings_of_the_liquidus(beam):
    def excess(x):
        return steady(x, 0, 0, *beam) - 1900

    length = brentq(excess, 0, 0.01) - brentq(excess, -0.1, 0)
    assert steady_pools(METAL, *beam).length == pytest.approx(length, rel=1e-4)


def test_a_slow_small_beam_gives_rosenthals_hemisphere():
    radius = 100 / (2 * math.pi * 20 * 900)
    pool = steady_pools(METAL, 100, 1e-6, 1e-6)
    assert pool[1:] == pytest.approx((2 * radius, radius, 2 * radius), rel=1e-3)


def test_the_whole_allowed_range_is_finite_and_ordered():
    pools = gflux.process_map(METAL, [0, 1, 1e3, 1e6], [1e-6, 1, 1e5], [1e-7, 1e-4, 0.1])
    for values in pools.values():
        assert np.isfinite(values).all()
        assert (values.diff("power") >= 0).all()
        assert (values.diff("speed") <= 0).all()
    assert (pools.pool_depth <= pools.pool_width / 2 * (1 + 1e-5)).all()


def test_a_case_supplies_absorptivity_and_missing_axes():
    case = gflux.Case(METAL, {"d4sigma": "0.4 mm", "speed": 1, "absorptivity": 0.5})
    pools = gflux.process_map(case, power=["200 W", 10])
    assert pools.pool_depth.dims == ("power", "speed", "sigma")
    assert pools.pool_depth.values.ravel() == pytest.approx([0, LINE["melt_depth"]], abs=1e-8)
    with pytest.raises(gflux.InputError, match="power is missing"):
        gflux.process_map(case)


def test_the_command_writes_and_replaces_only_its_own_files(tmp_path, capsys):
    words = ["process-map", "IN625", "--power", "100W:300W:3", "--speed", "1", "--sigma", "40um"]
    for name in ("map.zarr", "map.zarr", "map.csv", "map.csv"):
        assert main([*words, "-o", str(tmp_path / name)]) == 0
    expected = gflux.process_map("IN625", [100, 200, 300], 1, 40e-6)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "map.zarr").load(), expected)
    depths = np.loadtxt(tmp_path / "map.csv", delimiter=",", skiprows=1)[:, 5]
    assert depths == pytest.approx(expected.pool_depth.values.ravel() * 1e6)
    (tmp_path / "mine.zarr").mkdir()
    assert main([*words, "-o", str(tmp_path / "mine.zarr")]) == 2
    assert main([*words, "--speed", "500:900mm/s:3"]) == 2
    assert "both ends" in capsys.readouterr().err
