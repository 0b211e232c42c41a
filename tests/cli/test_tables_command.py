"""`gflux tables build` and `verify`."""

from dataclasses import replace

import numpy as np
import pytest
from cases import write_case

import gflux
from gflux.cli.main import main
from gflux.solver.orders.files import load_tables, save_tables, shipped_tables


@pytest.mark.slow
def test_built_tables_verify_and_serve_a_case_that_they_reach(tmp_path):
    path = str(tmp_path / "loose.zarr")
    assert main(["tables", "build", "--tol", "1e-5", "-o", path]) == 0
    built = load_tables(path)
    np.testing.assert_array_equal(built.history, shipped_tables(1e-8).history[: len(built.levels)])
    assert main(["tables", "verify", path, "--samples", "100"]) == 0
    own = '[cube]\ntimes = [1e-3]\n[solver]\ntables = "loose.zarr"\ntolerance = '
    assert gflux.simulate(write_case(tmp_path, own + "1")).temperature.max() > 3900
    with pytest.raises(gflux.InputError, match="TOL = 1e-05"):
        gflux.simulate(write_case(tmp_path, own + "1e-4"))


def test_verify_catches_lowered_orders(tmp_path, capsys):
    assert main(["tables", "verify", "--samples", "50"]) == 0
    tables = shipped_tables(1e-8)
    save_tables(replace(tables, history=tables.history // 2 + 1), tmp_path / "low.zarr")
    assert main(["tables", "verify", str(tmp_path / "low.zarr"), "--samples", "50"]) == 1
    assert "is off by" in capsys.readouterr().out


def test_bad_input_is_refused_before_the_sweep(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for tol, output in [("1e-8", ""), ("1e-8", "notes.txt"), ("0", "new"), ("nan", "new")]:
        assert main(["tables", "build", "--tol", tol, "-o", str(tmp_path / output)]) == 2
    assert main(["tables", "verify", str(tmp_path)]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
