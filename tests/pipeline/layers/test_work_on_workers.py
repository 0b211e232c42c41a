"""The client hands out indices: workers make the layers and step the chain."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from cases import command, contents, wait_for
from distributed import Client
from relay import Relay

import gflux
from gflux.errors import GfluxWarning, RunError
from gflux.pipeline.execute.workers import Job, Order, Threads
from gflux.pipeline.layers.checkpoint import Archive
from gflux.pipeline.plan.series import spans_of
from gflux.pipeline.store.claim import Claim
from gflux.scan.layers.layers import ScanLayers
from gflux.scan.meshes.mesh import Mesh
from gflux.solver.part.build.cells import BuildCells

pytestmark = [pytest.mark.xdist_group("dask"), pytest.mark.filterwarnings("ignore:.*resolution")]

LEDGE = Path(__file__).parents[2] / "release" / "version0.2" / "ledge.toml"


@pytest.fixture
def ledge(tmp_path):
    """A mesh with [along], [part] and probes, in 20 layers."""
    (tmp_path / "ledge.stl").write_bytes(LEDGE.with_suffix(".stl").read_bytes())
    (tmp_path / "ledge.toml").write_text(LEDGE.read_text().replace('"40 um"', '"20 um"'))
    return tmp_path / "ledge.toml"


def forbid(monkeypatch, owner, name):
    def refuse(*_):
        raise AssertionError(f"the client called {name}")

    monkeypatch.setattr(owner, name, refuse)


def test_the_client_slices_nothing_and_workers_need_no_file(
    ledge, dask_cluster, tmp_path, monkeypatch
):
    case = gflux.load_case(ledge)
    case = gflux.Case(case.material, case.scan, part=case.part, along=case.along)
    gflux.simulate(case, tmp_path / "local.zarr")
    forbid(monkeypatch, Mesh, "cut")
    forbid(monkeypatch, ScanLayers, "layer")
    forbid(monkeypatch, BuildCells, "scan")
    take = Claim.take
    monkeypatch.setattr(Claim, "take", lambda claim: (case.scan.file.unlink(), take(claim)))
    gflux.simulate(case, tmp_path / "remote.zarr", client=dask_cluster.client)
    assert contents(tmp_path / "remote.zarr") == contents(tmp_path / "local.zarr")


def test_a_layers_hatching_does_not_pass_the_scheduler(dask_cluster, tmp_path):
    def traffic(spacing):
        outline = "$$POLYLINE/1,1,5,0,0,4,0,4,4,0,4,0,0\n"
        layers = "".join(f"$$LAYER/{0.05 * n:.2f}\n{outline}" for n in range(1, 7))
        head = "$$HEADERSTART\n$$ASCII\n$$UNITS/1\n$$HEADEREND\n$$GEOMETRYSTART\n"
        (tmp_path / "a.cli").write_text(f"{head}{layers}$$GEOMETRYEND\n")
        scan = {"file": tmp_path / "a.cli", "power": 0.1, "speed": 20, "sigma": 1e-4}
        scan |= {"recoat_time": 1, "hatch": {"spacing": spacing}}
        grid = {"x": 0, "y": 0, "z": 0}
        relay = Relay(int(dask_cluster.address.rpartition(":")[2]))
        with Client(f"127.0.0.1:{relay.port}", set_as_default=False) as client:
            ds = gflux.simulate(
                gflux.Case("IN718", scan, grid), tmp_path / f"{spacing}.zarr", client=client
            )
        relay.cut()
        return relay.passed, ds.sizes["segment"]

    few_bytes, few_segments = traffic(1e-3)
    many_bytes, many_segments = traffic(1e-6)
    assert many_segments - few_segments > 20_000
    assert many_bytes - few_bytes < 2 * (many_segments - few_segments)  # a segment has 64 bytes


@pytest.mark.parametrize("victim", ["client", "worker"])
@pytest.mark.slow
def test_a_kill_during_the_chain_changes_no_bit(ledge, dask_cluster, tmp_path, victim):
    gflux.simulate(ledge, tmp_path / "whole.zarr")
    store = tmp_path / "killed.zarr"
    with command("run", ledge, "-o", store, "--scheduler", dask_cluster.address) as run:
        wait_for(lambda: any(store.glob("_gflux/starts/*/state-*")) or run.poll() is not None)
        assert run.poll() is None, run.output
        (run if victim == "client" else dask_cluster.workers[0]).kill()
        assert (run.wait(180) == 0) == (victim == "worker"), run.output
    gflux.simulate(ledge, store)
    assert contents(store) == contents(tmp_path / "whole.zarr")


def test_a_workers_warning_reaches_the_user(dask_cluster, tmp_path):
    outlines = "$$POLYLINE/1,1,5,0,0,1,0,1,1,0,1,0,0\n$$POLYLINE/2,1,5,2,0,2.02,0,2.02,1,2,1,2,0\n"
    head = "$$HEADERSTART\n$$ASCII\n$$UNITS/1\n$$HEADEREND\n$$GEOMETRYSTART\n"
    (tmp_path / "a.cli").write_text(f"{head}$$LAYER/0.05\n{outlines}$$GEOMETRYEND\n")
    scan = {"file": tmp_path / "a.cli", "power": 1, "speed": 1, "sigma": 1e-4}
    scan["hatch"] = {"spacing": 2e-4, "inset": 5e-5}
    case = gflux.Case("IN718", scan, {"x": 0, "y": 0, "z": 0})
    with pytest.warns(GfluxWarning) as local:
        gflux.simulate(case)
    with pytest.warns(GfluxWarning) as remote:
        gflux.simulate(case, client=dask_cluster.client)
    assert [str(w.message) for w in remote] == [str(w.message) for w in local]


def test_threads_do_not_make_a_shared_result_again_after_a_wait():
    made = []
    shared = Job(lambda: made.append("heat") or len(made))
    results = []
    order = Order(Job(lambda value: value, [shared]), results.append)
    Threads(1).complete([order, None, order, None, order])
    assert (made, results) == (["heat"], [1, 1, 1])


@pytest.mark.parametrize("seed", range(5))
def test_spans_cover_their_rows(seed):
    random = np.random.default_rng(seed)
    counts = random.integers(0, 4, 30) * random.integers(0, 2, 30)
    owners = [(layer, row) for layer, count in enumerate(counts) for row in range(count)]
    for start, stop in np.sort(random.integers(0, len(owners) + 3, (40, 2))).tolist():
        spans = spans_of(np.append(0, counts.cumsum()), start, stop)
        found = [(layer, row) for layer, rows in spans for row in range(rows.start, rows.stop)]
        assert found == owners[start:stop]


def test_an_archive_keeps_a_shared_array_once_and_notices_damage():
    noise = np.random.default_rng(0).random((100, 100))
    content = Archive.content_of({n: (n, noise, noise[::7, 3], noise[:0]) for n in range(10)})
    assert len(content) < 1.1 * noise.nbytes
    number, *arrays = Archive(content)[7]
    assert number == 7
    for array, given in zip(arrays, (noise, noise[::7, 3], noise[:0]), strict=True):
        np.testing.assert_array_equal(array, given, strict=True)
    assert Archive.is_whole(content)
    assert not Archive.is_whole(content[:-1])


def test_an_archive_runs_no_code_that_a_store_names():
    for stranger in (print, Path, Archive.content_of, gflux.solver.part.geometry.groups.grouped):
        with pytest.raises(RunError, match="which gflux does not save"):
            Archive(b"1234" + pickle.dumps(stranger))
