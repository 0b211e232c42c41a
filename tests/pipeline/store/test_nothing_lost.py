"""Runs that are disturbed end, when run again, in the bytes of one that was not."""

import errno
import json
import resource
import shutil
import signal
import time
from pathlib import Path

import pytest
import xarray as xr
from cases import command, contents, slow, wait_until_under_way, write_case

import gflux
from gflux.cli.main import main
from gflux.pipeline.layers import source
from gflux.pipeline.store import claim
from gflux.pipeline.store.files import Folder
from gflux.pipeline.store.status import read_status
from gflux.pipeline.tasks import tasks


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def performed(monkeypatch):
    """The numbers of the tasks that this process computes."""
    numbers, perform = [], tasks.perform

    def noted(bundle, *rest):
        numbers.extend(task.number for task in bundle)
        return perform(bundle, *rest)

    monkeypatch.setattr(tasks, "perform", noted)
    return numbers


def test_the_number_of_workers_changes_no_byte(build, undisturbed, store):
    in_memory = gflux.simulate(build, workers=2)
    xr.testing.assert_identical(gflux.simulate(build, store, workers=3), in_memory)
    assert contents(store) == contents(undisturbed)


@pytest.mark.parametrize("stop", [signal.SIGKILL, *slow(signal.SIGINT, signal.SIGTERM)])
def test_a_stopped_run_resumes(build, undisturbed, store, performed, stop):
    with command("run", build, "-o", store, "--workers", 1) as run:
        wait_until_under_way(run, store)
        run.send_signal(stop)
        assert run.wait(60) == (-stop if stop == signal.SIGKILL else 130)
        assert "Traceback" not in run.output
    found = read_status(store)
    assert (found.status, found.runner) == ("failed", None)
    assert 0 < found.done < found.total
    assert xr.open_zarr(store).peak_temperature[-1].isnull().all()
    performed.clear()
    gflux.simulate(build, store)
    assert 0 < len(performed) <= found.total - found.done
    assert contents(store) == contents(undisturbed)


@pytest.mark.slow
def test_a_store_in_use_is_refused_and_shows_its_status(build, undisturbed, store, capsys):
    with command("run", build, "-o", store, "--workers", 1) as run:
        wait_until_under_way(run, store)
        run.send_signal(signal.SIGSTOP)
        for extra in ([], ["--overwrite"]):
            assert main(["run", str(build), "-o", str(store), *extra]) == 2
            assert f"in use by another run (process {run.pid}" in capsys.readouterr().err
        assert main(["status", str(store), "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert found["status"] == xr.open_zarr(store).status == "running"
        assert 0 < found["done"] < found["total"]
        run.send_signal(signal.SIGCONT)
        assert run.wait(120) == 0
    assert contents(store) == contents(undisturbed)


@pytest.mark.slow
def test_a_store_that_takes_no_large_file_fails_clearly(build, undisturbed, store):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    with command("run", build, "-o", store, preexec_fn=limit) as run:
        assert run.wait(120) == 1
        assert "File too large" in run.output
        assert "Traceback" not in run.output
    assert xr.open_zarr(store).status == "failed"
    assert "File too large" in read_status(store).error
    gflux.simulate(build, store)
    assert contents(store) == contents(undisturbed)


@pytest.mark.slow
def test_a_full_disk_still_records_the_failure(build, undisturbed, store, monkeypatch):
    write = Path.write_bytes

    def on_a_small_disk(path, content):
        if sum(size for _, size in Folder(store).sizes()) + len(content) > 5_000_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", on_a_small_disk)
        with pytest.raises(gflux.RunError, match=r"cannot write .*No space left"):
            gflux.simulate(build, store, workers=1)
    assert xr.open_zarr(store).status == "failed"
    assert "No space left" in read_status(store).error
    # A chunk that a power loss has emptied is noticed too.
    min(store.glob("peak_temperature/c/*/0/0/0")).write_bytes(b"")
    gflux.simulate(build, store)
    assert contents(store) == contents(undisturbed)


def test_a_complete_store_is_left_alone_unless_it_lost_a_chunk(
    build, undisturbed, store, performed
):
    shutil.copytree(undisturbed, store)
    performed.clear()
    gflux.simulate(build, store)
    assert not performed
    (store / "melt_count/c/3/0/0/0").unlink()
    assert read_status(store).status == "failed"
    gflux.simulate(build, store)
    assert contents(store) == contents(undisturbed)


def test_a_chunk_that_goes_missing_on_the_way_keeps_the_store_from_completing(
    tmp_path, store, monkeypatch
):
    case, write = write_case(tmp_path), Folder.write
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write", lambda *a: "peak_temperature/c" in a[1] or write(*a))
        with pytest.raises(gflux.RunError, match="gone missing"):
            gflux.simulate(case, store)
    assert read_status(store).status == "failed"
    assert gflux.simulate(case, store).peak_temperature.notnull().all()


def test_a_scan_that_changes_during_the_run_stops_it(tmp_path, store, monkeypatch):
    case = gflux.load_case(write_case(tmp_path, "", "0,0,2,0,0\n0,0,2,0,1", scan="recoat_time = 1"))
    layers = list(case.read_scan())
    monkeypatch.setattr(source, "_KEPT_ROWS", 0)
    take = claim.Claim.take
    monkeypatch.setattr(claim.Claim, "take", lambda self: (layers.reverse(), take(self)))
    with pytest.raises(gflux.RunError, match="changed during the run"):
        gflux.simulate(gflux.Case(case.material, gflux.Scan(layers)), store)


def test_another_machines_claim_blocks_only_while_it_is_renewed(tmp_path, monkeypatch):
    files = Folder(tmp_path)
    monkeypatch.setattr(claim, "RENEW_EVERY", 0.05)
    monkeypatch.setattr(claim, "DEAD_AFTER", 2.0)
    with monkeypatch.context() as patch:
        patch.setattr(claim, "_machine", lambda: "elsewhere")
        (theirs := claim.Claim(files)).take()
    with pytest.raises(claim.StoreInUseError):
        claim.Claim(files).take()
    left = json.loads(files.read(theirs.key)) | {"renewed": time.time() + 3600}  # a wrong clock
    theirs.release()
    files.write(theirs.key, json.dumps(left).encode())
    (ours := claim.Claim(files)).take()
    assert ours.is_held()
    assert not theirs.is_held()
    ours.release()


def test_of_runs_that_start_together_one_gets_the_store(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    claims = [claim.Claim(Folder(tmp_path)) for _ in range(6)]
    with ThreadPoolExecutor(6) as pool:
        faults = [taking.exception() for taking in [pool.submit(c.take) for c in claims]]
    assert faults.count(None) == 1
    assert all(isinstance(fault, claim.StoreInUseError) for fault in faults if fault)
    for each in claims:
        each.release()


@pytest.mark.parametrize("refused", ["", "origin", "zarr.json"])
def test_a_run_whose_first_writes_fail_has_a_status(tmp_path, store, monkeypatch, refused):
    case, replace = write_case(tmp_path), Path.replace

    def on_a_full_disk(draft, target):
        if refused in target.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", on_a_full_disk)
        assert main(["run", str(case), "-o", str(store)]) == 1
    found = read_status(store)
    assert found.status == "failed"
    assert ("No space left" if refused else "no record of the cause") in found.error
    assert gflux.simulate(case, store).status == "complete"


def test_a_refused_store_names_what_changed(tmp_path, store):
    def refusal(case):
        with pytest.raises(gflux.InputError, match="--overwrite") as refused:
            gflux.simulate(case, store)
        return str(refused.value).partition("(")[2].rpartition(")")[0]

    gflux.simulate(case := write_case(tmp_path), store)
    case.write_text(case.read_text().replace("power = 100", "power = 120"))
    assert refusal(case) == "[scan] power was 100, is now 120"
    assert refusal(write_case(tmp_path, rows="0,0,3,0,0")) == "the content of case.csv has changed"
    other = write_case(tmp_path, "[along]", "0,0,3,0,0", "other", 'jump_speed = "5 m/s"')
    changes = refusal(other).split("; ")
    assert "[scan] file was case.csv, is now other.csv" in changes
    assert {"[along] is new", "[scan] jump_speed was unset, is now 5"} < set(changes)
