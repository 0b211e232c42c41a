"""The flows, on a real Prefect server."""

import os
import signal
import threading

import pytest
import xarray as xr
from cases import (
    MATERIAL,
    command,
    contents,
    free_port,
    has_ended,
    wait_for,
    wait_until_under_way,
    write_case,
)

import gflux
from gflux.cli.main import main
from gflux.pipeline.execute.watcher import current_watcher
from gflux.pipeline.store.claim import Claim
from gflux.pipeline.store.files import Folder
from gflux.solver.orders.files import load_tables

pytestmark = pytest.mark.xdist_group("prefect")


def latest_run(api):
    from prefect.client.schemas.sorting import FlowRunSort

    return api.read_flow_runs(sort=FlowRunSort.START_TIME_DESC, limit=1)[0]


def task_runs(api, run, last):
    """By name, once the task run `last` is recorded as ended."""

    def ended():
        found = {t.name: t for t in api.read_task_runs() if t.flow_run_id == run.id}
        return found if last in found and found[last].state.is_final() else None

    return wait_for(ended)


def test_a_configured_server_makes_the_run_a_flow(build, undisturbed, prefect_server, tmp_path):
    assert main(["run", str(build), "-o", str(tmp_path / "out.zarr")]) == 0
    assert contents(tmp_path / "out.zarr") == contents(undisturbed)
    run = latest_run(prefect_server)
    assert (run.name, prefect_server.read_flow(run.flow_id).name) == ("build", "simulate_build")
    assert run.state.is_completed()
    assert {"scan", "tables", "plan", "finish"} < set(task_runs(prefect_server, run, "finish"))
    shown = {a.type: a.data for a in prefect_server.read_artifacts() if a.flow_run_id == run.id}
    assert shown["progress"] == 100
    assert "hottest" in shown["markdown"]


def test_a_passing_fault_is_retried(build, undisturbed, prefect_server, tmp_path, monkeypatch):
    from gflux.flows import simulate_layer

    write, faults = Folder.write, [gflux.RunError("a passing fault")]

    def flaky(self, key, content):
        if key.startswith("peak_temperature/c/") and faults:
            raise faults.pop()
        write(self, key, content)

    monkeypatch.setattr(Folder, "write", flaky)
    summary = simulate_layer(gflux.load_case(build), tmp_path / "out.zarr", layer=7)
    steps = task_runs(prefect_server, latest_run(prefect_server), "finish")
    wait_for(lambda: max(prefect_server.read_task_run(t.id).run_count for t in steps.values()) == 2)
    peak = xr.open_zarr(summary.store).peak_temperature
    xr.testing.assert_equal(peak.variable, xr.open_zarr(undisturbed).peak_temperature[7:8].variable)


def test_a_stalled_artifact_does_not_hold_up_the_work(prefect_server, tmp_path, monkeypatch):
    from gflux.flows import simulate_layer, stages

    released, waited_out = threading.Event(), []

    def stalled(*_, **__):
        waited_out.append(not released.wait(120))

    monkeypatch.setattr(stages, "create_progress_artifact", stalled)
    monkeypatch.setattr(stages, "_PATIENCE", 0.1)
    scan = gflux.Scan.from_lines([[0, 0, 1e-3, 0]], power=100, speed=1, sigma=1e-4)
    summary = simulate_layer(gflux.Case(MATERIAL, scan), tmp_path / "out.zarr")
    released.set()
    assert summary.attributes["status"] == "complete"
    assert wait_for(lambda: waited_out) == [False]


def test_a_server_that_fails_on_the_way_is_one_message(
    prefect_server, tmp_path, monkeypatch, capsys
):
    import httpx

    def refuse(*_, **__):
        raise httpx.ConnectError("Connection refused")

    monkeypatch.setattr(type(prefect_server), "create_flow_run", refuse)
    assert main(["run", str(write_case(tmp_path)), "-o", str(tmp_path / "out.zarr")]) == 1
    assert capsys.readouterr().err.endswith("/api failed: Connection refused\n")


@pytest.mark.slow
def test_a_run_says_that_its_server_is_lost_and_finishes(build, undisturbed, relay, tmp_path):
    with command("run", build, "-o", store := tmp_path / "out.zarr", "--workers", 1) as run:
        wait_until_under_way(run, store)
        relay.cut()
        assert run.wait(55) == 0, run.output  # Prefect's own retries take over a minute
        assert "/api is not answering" in run.output
        assert "out.zarr is complete" in run.output
        assert "Traceback" not in run.output
    assert contents(store) == contents(undisturbed)


@pytest.mark.parametrize("state", ["Cancelling", "Cancelled"])
def test_a_run_cancelled_in_prefect_stops(state, prefect_server, tmp_path, monkeypatch, capsys):
    from prefect import states

    take = Claim.take

    def cancel_first(claim):
        run = latest_run(prefect_server)
        prefect_server.set_flow_run_state(run.id, getattr(states, state)(), force=True)
        assert current_watcher()._cancelled.wait(60)
        take(claim)

    monkeypatch.setattr("gflux.flows.lookout.ASK_EVERY", 0.1)
    monkeypatch.setattr(Claim, "take", cancel_first)
    assert main(["run", str(write_case(tmp_path)), "-o", str(tmp_path / "out.zarr")]) == 1
    assert capsys.readouterr().err == "gflux: the run was cancelled in Prefect\n"
    assert latest_run(prefect_server).state.is_cancelled()
    assert not (tmp_path / "out.zarr/peak_temperature/c").exists()


@pytest.mark.slow
def test_a_case_too_large_for_a_prefect_parameter_runs(prefect_server, tmp_path):
    from gflux.flows import simulate_layer

    scan = gflux.Scan.from_lines([[0, 0, 1e-3, 0]], power=100, speed=1, sigma=1e-4)
    cube = {"times": [frame / 3e7 for frame in range(40_000)]}
    case = gflux.Case(MATERIAL, scan, {"x": 0, "y": 0, "z": 0}, cube)
    assert xr.open_zarr(simulate_layer(case, tmp_path / "out.zarr").store).sizes["time"] == 40_000


@pytest.mark.slow
def test_bad_input_in_a_flow_is_one_message_and_no_retry(prefect_server, tmp_path):
    with command("run", write_case(tmp_path, '[grid]\nspacing = "1 nm"'), cwd=tmp_path) as run:
        assert run.wait(120) == 2
        assert len(run.output.splitlines()) == 1
    assert task_runs(prefect_server, latest_run(prefect_server), "plan")["plan"].run_count == 1


@pytest.mark.slow
def test_build_tables_sweeps_on_a_cluster(prefect_server, dask_cluster, tmp_path):
    from gflux.flows import build_tables

    path = build_tables(tmp_path / "tables.zarr", 1e-2, scheduler=dask_cluster.address)
    assert load_tables(path).tolerance == 1e-2
    assert latest_run(prefect_server).name == "TOL 0.01"


@pytest.mark.slow
def test_a_temporary_server_ends_with_a_stopped_run(build, undisturbed, tmp_path):
    store, environment = tmp_path / "out.zarr", os.environ | {"PREFECT_HOME": str(tmp_path)}
    environment["http_proxy"] = f"http://127.0.0.1:{free_port()}"  # which it must bypass
    environment["no_proxy"] = environment["NO_PROXY"] = ""
    with command("run", build, "-o", store, "--prefect", "--workers", 1, env=environment) as run:
        wait_until_under_way(run, store)
        family = run.family()
        assert family
        run.send_signal(signal.SIGTERM)
        assert run.wait(60) == 130
        assert "Traceback" not in run.output
    assert all(map(has_ended, family))
    assert gflux.simulate(build, store).status == "complete"
    assert contents(store) == contents(undisturbed)


@pytest.mark.slow
def test_a_server_in_a_profile_that_is_down_is_told(tmp_path):
    url = f"http://127.0.0.1:{free_port()}/api"
    profiles = f'active = "mine"\n[profiles.mine]\nPREFECT_API_URL = "{url}"\n'
    (tmp_path / "profiles.toml").write_text(profiles)
    environment = os.environ | {"PREFECT_HOME": str(tmp_path)}
    with command("run", write_case(tmp_path), cwd=tmp_path, env=environment) as run:
        assert run.wait(120) == 1
        assert run.output.startswith(f"gflux: cannot reach the Prefect server at {url}")
