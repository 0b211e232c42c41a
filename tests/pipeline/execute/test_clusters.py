"""Runs on real Dask processes, through dask-jobqueue, and into S3."""

import os
import shutil
import signal
from functools import partial
from pathlib import Path

import pytest
import xarray as xr
from cases import (
    command,
    contents,
    has_ended,
    wait_for,
    wait_until_under_way,
    write_case,
)
from relay import Relay

import gflux
from gflux.cli.main import main
from gflux.pipeline.execute.cluster import Cluster
from gflux.pipeline.execute.watcher import Watcher
from gflux.pipeline.execute.workers import Job
from gflux.pipeline.store.files import files_at
from gflux.pipeline.store.s3.bucket import Bucket
from gflux.pipeline.store.status import read_status

pytestmark = pytest.mark.xdist_group("dask")


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(build, undisturbed, dask_cluster, tmp_path):
    store = tmp_path / "out.zarr"
    with command("run", build, "-o", store, "--scheduler", dask_cluster.address) as run:
        wait_until_under_way(run, store)
        dask_cluster.workers[0].kill()
        assert read_status(store).status == "running"
        assert run.wait(180) == 0, run.output
    assert contents(store) == contents(undisturbed)


@pytest.mark.slow
def test_a_lost_scheduler_is_one_message(build, dask_cluster, tmp_path):
    relay, store = Relay(int(dask_cluster.address.rpartition(":")[2])), tmp_path / "out.zarr"
    environment = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}
    words = ["-o", store, "--scheduler", f"tcp://127.0.0.1:{relay.port}"]
    with command("run", build, *words, env=environment) as run:
        wait_until_under_way(run, store)
        relay.cut()
        assert run.wait(120) == 1
        (line,) = [line for line in run.output.splitlines() if line and "%|" not in line]
    assert line.startswith("gflux: lost the Dask scheduler")
    assert read_status(store).status == "failed"


@pytest.mark.slow
def test_a_client_gives_the_same_numbers_in_memory(build, undisturbed, dask_cluster):
    found = gflux.simulate(build, client=dask_cluster.client)
    xr.testing.assert_identical(found, xr.open_zarr(undisturbed))
    wait_for(lambda: not any(dask_cluster.client.has_what().values()))


def test_jobs_are_drawn_in_a_bounded_window(dask_cluster):
    results, ahead = [], []

    def jobs():
        for number in range(200):
            ahead.append(number - len(results))
            yield Job.holding(number)

    with Cluster(dask_cluster.client, Watcher()).ready() as cluster:
        cluster.run(jobs(), results.append)
    assert sorted(results) == list(range(200))
    assert max(ahead) <= 16


def test_workers_hold_few_large_results_at_once(dask_cluster):
    results = []
    ahead = []

    def jobs():
        for number in range(20):
            ahead.append(number - len(results))
            yield Job(abs, [Job(partial(int, number), is_large=True)])

    with Cluster(dask_cluster.client, Watcher()).ready() as cluster:
        cluster.run(jobs(), results.append)
    assert sorted(results) == list(range(20))
    assert max(ahead) == cluster.count + 1


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs a path that differs")
def test_a_worker_that_cannot_see_the_store_stops_the_start(
    build, dask_cluster, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gflux.RunError, match=r"worker tcp://.* cannot see the store"):
        gflux.simulate(build, "/proc/self/cwd/new/out.zarr", client=dask_cluster.client)
    assert not list(tmp_path.iterdir())


def test_a_worker_of_another_version_stops_the_start(build, dask_cluster, tmp_path):
    def claim_version(version):
        __import__("gflux").__version__ = version

    client, one = dask_cluster.client, [*dask_cluster.client.nthreads()][:1]
    client.run(claim_version, "0.0.1", workers=one)
    try:
        with pytest.raises(gflux.RunError, match=r"has gflux 0\.0\.1"):
            gflux.simulate(build, tmp_path / "out.zarr", client=client)
    finally:
        client.run(claim_version, gflux.__version__, workers=one)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_queue_stopped_by_sigterm_leaves_no_process_and_resumes(build, undisturbed, tmp_path):
    store, case = tmp_path / "out.zarr", tmp_path / build.name
    shutil.copy(build.with_suffix(".csv"), tmp_path)
    case.write_text(build.read_text() + '[cluster]\nkind = "local"\njobs = 1\n')
    with command("run", case, "-o", store) as run:
        wait_until_under_way(run, store)
        family = run.family()
        assert family
        run.send_signal(signal.SIGTERM)
        assert run.wait(60) == 130
        assert "Traceback" not in run.output
    wait_for(lambda: all(map(has_ended, family)), 10)
    gflux.simulate(case, store, workers=2)
    assert contents(store).items() ^ contents(undisturbed).items() == {
        ("_gflux/origin.json", contents(each)["_gflux/origin.json"])
        for each in (store, undisturbed)
    }


def test_slurm_jobs_that_end_without_a_worker_stop_the_run(tmp_path, monkeypatch):
    answers = {"sbatch": "Submitted batch job 7", "squeue": "3", "scancel": ""}
    for name, answer in answers.items():
        (tmp_path / name).write_text(f"#!/bin/sh\necho {answer}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr("gflux.pipeline.execute.batch_queue._ASK_EVERY", 0)
    queue = 'kind = "slurm"\ncores = 1\nmemory = "1 GB"\nscheduler_options.host = "127.0.0.1"'
    with pytest.raises(gflux.RunError, match=r"jobs \(7\) ended before any worker"):
        gflux.simulate(write_case(tmp_path, f"[cluster]\n{queue}"), tmp_path / "out.zarr")
    assert not (tmp_path / "out.zarr").exists()


def test_an_unknown_queue_option_is_bad_input(tmp_path):
    case = write_case(tmp_path, '[cluster]\nkind = "local"\nkores = 2')
    with pytest.raises(gflux.InputError, match=r"\[cluster\].*kores"):
        gflux.simulate(case, tmp_path / "out.zarr")
    assert not (tmp_path / "out.zarr").exists()


def test_workers_write_to_s3(bucket, dask_cluster, tmp_path, capsys):
    case, url = write_case(tmp_path, "[maps]\nevents = true"), f"{bucket}/runs/a b.zarr"
    found = gflux.simulate(case, url, client=dask_cluster.client)
    xr.testing.assert_identical(found, gflux.simulate(case, tmp_path / "local.zarr"))
    assert dict(files_at(url).sizes()) == dict(files_at(tmp_path / "local.zarr").sizes())
    assert read_status(url).status == "complete"
    other = write_case(tmp_path, name="other")
    assert main(["run", str(other), "-o", url]) == 2
    assert main(["run", str(other), "-o", f"{bucket}/runs", "--overwrite"]) == 2
    assert "not a gflux store" in capsys.readouterr().err
    assert "melt_depth" not in gflux.simulate(other, url, overwrite=True)
    assert "melt_depth" not in files_at(url).names()


@pytest.mark.slow
def test_an_s3_store_that_fails_on_the_way_resumes(bucket, tmp_path, monkeypatch):
    case, write = write_case(tmp_path, "[cube]\nsteps_per_segment = 900"), Bucket.write

    def failing(self, key, content):
        write(Bucket("gone", "") if key.startswith("temperature/c/1/") else self, key, content)

    with monkeypatch.context() as patch:
        patch.setattr(Bucket, "write", failing)
        with pytest.raises(gflux.RunError, match="cannot write s3://"):
            gflux.simulate(case, f"{bucket}/a.zarr")
    assert read_status(f"{bucket}/a.zarr").status == "failed"
    xr.testing.assert_identical(gflux.simulate(case, f"{bucket}/a.zarr"), gflux.simulate(case))
