"""Keeps the tests away from the user's settings, and starts the servers that they share."""

import os
import sys
import tempfile
import uuid
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from cases import Process, free_port, wait_for, write_build
from relay import Relay

# Before anything imports Prefect or NumPy, which read the environment once.
_HOME = tempfile.TemporaryDirectory(prefix="gflux-tests-", ignore_cleanup_errors=True)
for _name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_", "DASK_"))]:
    del os.environ[_name]
os.environ.update(
    PREFECT_HOME=_HOME.name,
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_SERVER_EPHEMERAL_ENABLED="false",
    DO_NOT_TRACK="1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=f"{_HOME.name}/no-aws-config",
    AWS_SHARED_CREDENTIALS_FILE=f"{_HOME.name}/no-aws-credentials",
    MPLBACKEND="Agg",
)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _table_cache(tmp_path_factory):
    """One cache for the whole suite, also under xdist, so that tight tables are built once."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["GFLUX_CACHE_DIR"] = str(shared / "table-cache")


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    """The case file of a small build with every kind of output."""
    return write_build(tmp_path_factory.mktemp("build"))


@pytest.fixture(scope="session")
def undisturbed(build):
    """That build's store, from a run that nothing disturbed."""
    import gflux

    gflux.simulate(build, build.with_name("undisturbed.zarr"), workers=1)
    return build.with_name("undisturbed.zarr")


@pytest.fixture(scope="session")
def _prefect_url():
    from gflux.flows.server import local_server

    with local_server(lasting=True) as url:
        yield url


@pytest.fixture
def prefect_server(_prefect_url, monkeypatch):
    """A client of a real Prefect server, which is configured for this test and its processes."""
    from prefect import get_client
    from prefect.settings import PREFECT_API_URL, temporary_settings

    monkeypatch.setenv("PREFECT_API_URL", _prefect_url)
    with temporary_settings({PREFECT_API_URL: _prefect_url}), get_client(sync_client=True) as api:
        yield api


@pytest.fixture
def relay(prefect_server, monkeypatch):
    """Stands between that server and the processes that the test starts."""
    relay = Relay(prefect_server.api_url.port)
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{relay.port}/api")
    yield relay
    relay.cut()


@pytest.fixture(scope="session")
def s3_settings():
    """The environment for moto's S3 server on loopback."""
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
    }
    server.stop()


@pytest.fixture
def bucket(s3_settings, monkeypatch):
    """The URL of an empty bucket, with the environment set for it."""
    import boto3

    for name, value in s3_settings.items():
        monkeypatch.setenv(name, value)
    name = f"b{uuid.uuid4().hex}"
    boto3.client("s3", endpoint_url=s3_settings["AWS_ENDPOINT_URL"]).create_bucket(Bucket=name)
    return f"s3://{name}"


class DaskProcesses:
    """A `dask scheduler` and its `dask worker`s on loopback."""

    _LOCAL = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")

    def __init__(self, folder: Path, environment):
        from distributed import Client

        self._folder, self._environment = folder, environment
        port = free_port()
        self.address, self.workers = f"tcp://127.0.0.1:{port}", []
        self._scheduler = self._start("scheduler", "--port", port)
        self.client = Client(self.address, timeout=120, set_as_default=False)

    def _start(self, *words):
        command = [sys.executable, "-m", "dask", *words, *self._LOCAL]
        return Process(command, cwd=self._folder, env=os.environ | self._environment)

    def keep_two_workers(self):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < 2:
            self.workers.append(self._start("worker", self.address, "--nthreads", 1, "--no-nanny"))
        wait_for(lambda: len(self.client.nthreads()) == 2)

    def close(self):
        self.client.close()
        for process in (*self.workers, self._scheduler):
            process.stop()


@pytest.fixture(scope="session")
def _dask_processes(tmp_path_factory, s3_settings):
    processes = DaskProcesses(tmp_path_factory.mktemp("dask"), s3_settings)
    yield processes
    processes.close()


@pytest.fixture
def dask_cluster(_dask_processes):
    """A cluster of two one-thread worker processes."""
    _dask_processes.keep_two_workers()
    return _dask_processes


@pytest.fixture
def new_cluster(tmp_path):
    """Starts such a cluster for this test alone, with more environment variables."""
    with ExitStack() as stack:

        def start(environment):
            processes = stack.enter_context(closing(DaskProcesses(tmp_path, environment)))
            processes.keep_two_workers()
            return processes

        yield start
