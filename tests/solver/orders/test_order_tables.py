from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import zarr
from paths import MEDIUM, MM, START, line, model_for
from reference import direct_rise

from gflux.errors import InputError
from gflux.solver.background import Background
from gflux.solver.evaluate.frames import point_temperatures
from gflux.solver.history.heat import layer_heat
from gflux.solver.history.past import Past
from gflux.solver.orders import files as table_files
from gflux.solver.orders.files import SHIPPED, load_tables, save_tables, shipped_tables, tables_for
from gflux.solver.orders.sweep import build_orders, verify_orders
from gflux.solver.quadrature.model import Model


def lowered(tables, factor):
    flux, history = (np.ceil(o * factor).astype(np.uint8) for o in (tables.flux, tables.history))
    return replace(tables, flux=flux, history=history)


@pytest.mark.parametrize("tol", SHIPPED)
def test_shipped_tables_hold_between_their_nodes(tol):
    assert verify_orders(shipped_tables(tol), samples=400, seed=1) == []


def test_verification_catches_lowered_orders():
    assert verify_orders(lowered(shipped_tables(1e-8), 0.85), samples=100)


@pytest.mark.slow
def test_the_sweep_reproduces_the_shipped_levels():
    built, shipped = build_orders(1e-3), shipped_tables(1e-8)
    assert np.array_equal(built.flux, shipped.flux[:3])
    assert np.array_equal(built.history, shipped.history[:3])


def test_the_solver_takes_its_orders_from_the_tables():
    model, x = model_for([line()]), np.linspace(8, 10, 40) * MM
    exact = START + direct_rise(line(), x, 0, 0, 0.01)

    def error(tables):
        heat = layer_heat(line(), Past(), replace(model, tables=tables), Background.constant(START))
        return np.abs(point_temperatures(heat, x, 0, 0, 0.01) - exact).max()

    assert error(model.tables) < 0.1 < error(lowered(model.tables, 0.5))


def test_orders_grow_with_speed_and_fall_with_age():
    tables = shipped_tables(1e-8)
    assert tables.order(0, 1, 20) > tables.order(0, 1, 2)
    assert tables.order(1, np.hypot(1, 2), 4) > tables.order(20, np.hypot(20, 2), 4)
    assert np.isnan(tables.order(0, 1, 1e4))


def test_tables_that_are_too_loose_are_refused():
    with pytest.raises(InputError, match="reach TOL 1e-08"):
        Model(MEDIUM, model_for([line()]).survey, 1e-7, shipped_tables(1e-8))


def test_racing_runs_build_tighter_tables_once(tmp_path, monkeypatch):
    monkeypatch.setenv("GFLUX_CACHE_DIR", str(tmp_path))
    builds = []

    def build(tol):
        builds.append(tol)
        return shipped_tables(1e-11)

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: tables_for(1e-12, build), range(4)))
    assert builds == [1e-13]
    assert all(np.array_equal(tables.history, found[0].history) for tables in found)


def test_damaged_tables_are_refused(tmp_path):
    save_tables(shipped_tables(1e-8), tmp_path / "t.zarr")
    zarr.open_array(tmp_path / "t.zarr" / "flux")[0] = 0
    with pytest.raises(InputError, match=r"t\.zarr.*outside 1 to 255"):
        load_tables(tmp_path / "t.zarr")


def test_saving_never_replaces_someone_s_folder(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not a set of gflux tables"):
        table_files.save_tables(shipped_tables(1e-8), tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
