"""S3: its settings, its outages and its refusals."""

import itertools
import os
import shutil
import ssl
import subprocess
import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import xarray as xr
from cases import free_port, write_case

import gflux
from gflux.cli.main import main
from gflux.pipeline.store.files import files_at
from gflux.pipeline.store.s3 import bucket as bucket_module
from gflux.pipeline.store.s3.settings import s3_settings as read_settings

KEYS = {"AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "hush"}
PROBE = "[probes]\npoints = [[0, 0, 0]]\nstep = 1e-3"


@pytest.fixture
def environment(monkeypatch):
    """Sets variables. No client can be made, so no request either."""
    monkeypatch.setattr(bucket_module, "_s3_client", None)
    return lambda variables: [monkeypatch.setenv(*pair) for pair in variables.items()]


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({}, "no S3 keys"),
        ({"AWS_SKIP_SIGNATURE": "false"}, "no S3 keys"),
        ({"AWS_SKIP_SIGNATURE": "0", "AWS_ACCESS_KEY_ID": ""}, "no S3 keys"),
        ({"AWS_SKIP_SIGNATURE": "maybe"}, "true or false"),
        ({"AWS_CONTAINER_CREDENTIALS_FULL_URI": "http://127.0.0.1:1"}, "AUTHORIZATION_TOKEN_FILE"),
        ({"AWS_WEB_IDENTITY_TOKEN_FILE": "token"}, "AWS_ROLE_ARN"),
        ({"AWS_ROLE_ARN": "role"}, "no S3 keys"),
        ({"AWS_ACCESS_KEY_ID": "id"}, "AWS_SECRET_ACCESS_KEY is missing"),
        ({"AWS_PROFILE": "absent"}, "no profile 'absent'"),
        (KEYS | {"AWS_ENDPOINT_URL": "127.0.0.1:9000"}, "AWS_ENDPOINT_URL: expected http"),
        (KEYS | {"AWS_ENDPOINT_URL_S3": "http://127.0.0.1:99999"}, "AWS_ENDPOINT_URL_S3: expected"),
        (KEYS | {"AWS_ENDPOINT": '"http://127.0.0.1"'}, "AWS_ENDPOINT: expected"),
        (KEYS | {"AWS_ENDPOINT_URL": "http://id:hush@127.0.0.1"}, "expected"),
        (KEYS | {"AWS_ENDPOINT_URL": "http://127.0.0.1:9000 "}, "ends with a space"),
        (KEYS | {"AWS_SECRET_ACCESS_KEY": "hush\r"}, "AWS_SECRET_ACCESS_KEY begins or ends"),
        (KEYS | {"AWS_SESSION_TOKEN": "hush\nhush"}, "AWS_SESSION_TOKEN holds"),
        (KEYS | {"AWS_REGION": "eu north"}, "AWS_REGION: expected"),
        (KEYS | {"AWS_CA_BUNDLE": "absent.pem"}, "AWS_CA_BUNDLE: cannot read absent.pem"),
        (KEYS | {"AWS_CA_BUNDLE": os.devnull}, "holds no certificate"),
    ],
)
def test_bad_settings_are_refused_before_any_client_is_made(environment, capsys, variables, cause):
    environment(variables)
    assert main(["status", "s3://bucket/a.zarr"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert "hush" not in line


@pytest.mark.parametrize("url", ["s3://my bucket/a", "s3://b?/a", "s3://b/a//c", "s3://b/a\r"])
def test_a_bad_url_is_refused(url):
    with pytest.raises(gflux.InputError, match=r"bucket's name|S3 path"):
        files_at(url)


@pytest.mark.parametrize(
    "variables",
    [
        {"AWS_SKIP_SIGNATURE": "True"},
        {"AWS_WEB_IDENTITY_TOKEN_FILE": "token", "AWS_ROLE_ARN": "role"},
        {"AWS_CONTAINER_CREDENTIALS_FULL_URI": "x", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE": "y"},
    ],
)
def test_a_whole_way_to_sign_needs_no_keys(environment, variables):
    environment(variables)
    assert "access_key_id" not in read_settings()


def test_profiles_lie_under_the_environment(environment, tmp_path):
    (tmp_path / "config").write_text(
        "[default]\nregion = us-west-2\n[profile sso]\nsso_session = firm\n"
        "[profile lab]\nregion = eu-north-1\nservices = own\n"
        "[services own]\ns3 =\n  endpoint_url = http://127.0.0.1:9000/\n"
    )
    keys = "[{0}]\r\naws_access_key_id = {0}-id\r\nAWS_SECRET_ACCESS_KEY=50%\r\n"
    (tmp_path / "keys").write_text(keys.format("default") + keys.format("lab"), "utf-8-sig")
    environment({"AWS_CONFIG_FILE": f"{tmp_path}/config"})
    environment({"AWS_SHARED_CREDENTIALS_FILE": f"{tmp_path}/keys"})
    usual = {"access_key_id": "default-id", "secret_access_key": "50%", "region": "us-west-2"}
    assert read_settings() == usual
    environment({"AWS_PROFILE": "sso"})
    with pytest.raises(gflux.InputError, match="export-credentials"):
        read_settings()
    environment({"AWS_PROFILE": "lab"})
    lab = {"access_key_id": "lab-id", "region": "eu-north-1", "endpoint": "http://127.0.0.1:9000"}
    assert read_settings() == usual | lab
    environment(KEYS)
    assert read_settings() == lab | {"access_key_id": "id", "secret_access_key": "hush"}


class Gate(BaseHTTPRequestHandler):
    """Passes requests on to moto, unless the server's `fault` gives a status and a code."""

    def handle_any(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if fault := self.server.fault(self):
            status, answer = fault[0], f"<Error><Code>{fault[1]}</Code></Error>".encode()
            headers = [("Content-Length", str(len(answer)))]
        else:
            behind = HTTPConnection(self.server.behind)
            behind.request(self.command, self.path, body, dict(self.headers))
            reply = behind.getresponse()
            status, headers, answer = reply.status, reply.getheaders(), reply.read()
            behind.close()
        self.send_response_only(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(answer)

    do_GET = do_PUT = do_POST = do_DELETE = do_HEAD = handle_any


@pytest.fixture
def gate(bucket, s3_settings, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Gate) as server:
        server.behind = s3_settings["AWS_ENDPOINT_URL"].removeprefix("http://")
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        yield server
        server.shutdown()


@pytest.fixture
def clock(monkeypatch):
    """The pauses between retries pass at once, and add up in `now`."""

    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def wait(self, seconds):
            self.now += seconds

    clock = Clock()
    monkeypatch.setattr(bucket_module, "time", clock)
    monkeypatch.setattr(bucket_module, "stop_waiting", clock)
    return clock


def test_two_minutes_of_503_are_ridden_out(bucket, gate, clock, tmp_path):
    case = write_case(tmp_path, PROBE)
    gate.fault = lambda r: "probe_temperature/c" in r.path and clock.now < 120 and (503, "SlowDown")
    xr.testing.assert_identical(gflux.simulate(case, f"{bucket}/a.zarr"), gflux.simulate(case))
    assert clock.now >= 120


def test_a_longer_outage_is_waited_for_only_once(bucket, gate, clock, tmp_path):
    gate.fault = lambda r: (clock.now or "probe_temperature/c" in r.path) and (503, "SlowDown")
    with pytest.raises(gflux.RunError, match=r"cannot write s3://.* answers 503 SlowDown$"):
        gflux.simulate(write_case(tmp_path, PROBE), f"{bucket}/a.zarr")
    assert 120 < clock.now < 140


def test_a_listing_goes_on_where_it_failed(bucket, gate, clock, monkeypatch):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "12")
    files, requests = files_at(f"{bucket}/a.zarr"), itertools.count()
    gate.fault = lambda _: None
    wanted = {f"c/{n}": n for n in range(50)}
    for key, size in wanted.items():
        files.write(key, bytes(size))
    gate.fault = lambda _: next(requests) % 3 == 2 and (503, "SlowDown")
    assert sorted(files.sizes()) == sorted(files.sizes("c")) == sorted(wanted.items())
    assert next(requests) > 10
    files.remove("c")
    assert not list(files.sizes())


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="it makes the certificates")
def test_an_authority_of_ones_own_is_trusted_when_named(bucket, gate, clock, tmp_path, monkeypatch):
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for words in (
        "-subj /CN=authority -keyout ca.key -out ca.pem",
        "-subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key "
        "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ):
        subprocess.run(f"{make} {words}".split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "server.pem", tmp_path / "server.key")
    gate.get_request = lambda: (context.wrap_socket(gate.socket.accept()[0], True), ("", 0))
    gate.fault = lambda _: None
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"https://127.0.0.1:{gate.server_port}")
    monkeypatch.setenv("AWS_CA_BUNDLE", str(tmp_path / "ca.pem"))
    ds = gflux.simulate(write_case(tmp_path, PROBE), f"{bucket}/a.zarr")
    assert ds.probe_temperature.notnull().all()
    monkeypatch.delenv("AWS_CA_BUNDLE")
    with pytest.raises(gflux.InputError, match=r"not trusted.*AWS_CA_BUNDLE"):
        files_at(bucket).names()


def test_silence_is_waited_out_only_from_a_server_that_has_answered(bucket, gate, clock):
    gate.fault = lambda _: None
    assert files_at(bucket).names() == []
    gate.shutdown()
    gate.server_close()
    with pytest.raises(gflux.RunError, match=r"no answer from http://127\.0\.0\.1"):
        files_at(bucket).names()
    assert clock.now > 120


@pytest.mark.parametrize(
    ("refused", "code", "hint"),
    [("GET PUT", "InvalidAccessKeyId", "both its parts"), ("PUT", "AccessDenied", "read-only")],
)
def test_a_refused_key_is_called_that(bucket, gate, tmp_path, capsys, refused, code, hint):
    gate.fault = lambda request: request.command in refused and (403, code)
    assert main(["run", str(write_case(tmp_path, PROBE)), "-o", f"{bucket}/a.zarr"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "the key was refused" in line
    assert hint in line
    assert "<" not in line


def test_a_wrong_bucket_or_endpoint_is_one_line_at_once(
    bucket, clock, tmp_path, monkeypatch, capsys
):
    run = ["run", str(write_case(tmp_path)), "-o"]
    assert main([*run, "s3://no-such-bucket/a.zarr"]) == 2
    assert "no such bucket" in capsys.readouterr().err
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    assert main([*run, f"{bucket}/a.zarr"]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert clock.now < 5
