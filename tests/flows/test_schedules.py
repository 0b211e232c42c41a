"""Scheduled runs."""

import signal

import pytest
import xarray as xr
from cases import command, contents, has_ended, wait_for, write_case

import gflux
from gflux.cli.main import main
from gflux.pipeline.store.claim import Claim
from gflux.pipeline.store.files import Folder
from gflux.pipeline.store.store import Store

pytestmark = pytest.mark.xdist_group("prefect")


def test_a_tick_does_what_each_case_needs(prefect_server, tmp_path, monkeypatch):
    from gflux.flows import run_cases

    out = tmp_path / "out"
    for name in ("changed", "complete", "busy"):
        gflux.simulate(write_case(tmp_path, name=name), out / f"{name}.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(Store, "complete", None)
        with pytest.raises(TypeError):
            gflux.simulate(write_case(tmp_path, name="cut"), out / "cut.zarr")
    write_case(tmp_path, rows="0,0,1,0,0", name="changed")
    write_case(tmp_path, name="new")
    (claim := Claim(Folder(out / "busy.zarr"))).take()
    assert run_cases(tmp_path, out) == {
        "busy.toml": "skipped, as another run is writing it",
        "changed.toml": "changed, computed again",
        "complete.toml": "complete, skipped",
        "cut.toml": "resumed",
        "new.toml": "computed",
    }
    claim.release()
    assert xr.open_zarr(out / "changed.zarr").path_x1 == 1e-3
    write_case(tmp_path, "[gird]", name="a-typo")
    write_case(tmp_path, name="later")
    with pytest.raises(gflux.RunError, match=r"1 of 7 cases failed: a-typo\.toml"):
        run_cases(tmp_path, out)
    assert {xr.open_zarr(store).status for store in out.iterdir()} == {"complete"}
    assert (out / "later.zarr").exists()


@pytest.mark.slow
def test_a_tick_replaces_only_its_own_files_store(prefect_server, tmp_path):
    from gflux.flows import run_cases

    ours, theirs, out = tmp_path / "ours", tmp_path / "theirs", tmp_path / "out"
    for folder in (ours, theirs, tmp_path / "moved"):
        folder.mkdir()
    for name, folder in {"foreign": theirs, "old": theirs, "own": tmp_path / "moved"}.items():
        gflux.simulate(write_case(folder, name=name), out / f"{name}.zarr")
    (out / "old.zarr/_gflux/origin.json").unlink()
    (tmp_path / "moved").replace(ours)
    assert run_cases(ours, out) == {"own.toml": "complete, skipped"}
    before = contents(out / "foreign.zarr")
    for name in ("foreign", "old", "own"):
        write_case(ours, rows="0,0,1,0,0", name=name)
    with pytest.raises(gflux.RunError, match=r"1 of 3 cases failed: foreign\.toml"):
        run_cases(ours, out)
    assert contents(out / "foreign.zarr") == before
    assert all(xr.open_zarr(out / f"{name}.zarr").path_x1 == 1e-3 for name in ("old", "own"))


def test_folders_of_one_name_get_their_own_deployments(prefect_server, tmp_path, monkeypatch):
    names = []
    monkeypatch.setattr("gflux.flows.serving.serve", lambda name, *_: names.append(name))
    monkeypatch.chdir(tmp_path)
    for cases, out in [("a/cases", "x"), ("b/cases", "x"), ("a/cases", "y"), ("b/../a/cases", "x")]:
        (tmp_path / cases).mkdir(parents=True, exist_ok=True)
        assert main(["serve", cases, "--interval", "60", "-o", out]) == 0
    assert len(set(names)) == 3
    assert names[0] == names[3]


@pytest.mark.slow
def test_ticks_go_on_after_an_outage_and_do_not_overlap(prefect_server, relay, tmp_path):
    write_case(tmp_path)

    def ticks():
        runs = [run for run in prefect_server.read_flow_runs() if run.deployment_id]
        done = sorted((r for r in runs if r.state.is_completed()), key=lambda r: r.start_time)
        assert serving.poll() is None, serving.output
        return done if len(done) >= 2 else None

    with command("serve", ".", "--interval", 2, "-o", "out", cwd=tmp_path) as serving:
        wait_for(prefect_server.read_deployments, every=0.1)
        relay.cut()
        wait_for(lambda: "is not answering" in serving.output, 30)
        relay.mend()
        first, second, *_ = wait_for(ticks, 300, every=1)
        family = serving.family()
        serving.send_signal(signal.SIGTERM)
        assert serving.wait(90) == 0
        assert "case.toml: complete, skipped" in serving.output
        assert "is back" in serving.output
        assert "Traceback" not in serving.output
    wait_for(lambda: all(map(has_ended, family)), 10)
    assert first.end_time <= second.start_time
    assert xr.open_zarr(tmp_path / "out/case.zarr").status == "complete"
    assert prefect_server.read_deployment(first.deployment_id).paused


@pytest.mark.parametrize(
    "words",
    [
        [".", "--cron", "every night"],
        [".", "--cron", "0 2 * * *", "--timezone", "Mars/Olympus"],
        [".", "--interval", "0"],
        ["missing.toml", "--interval", "60"],
    ],
)
def test_a_bad_schedule_starts_nothing(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["serve", *words, "-o", "out"]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
