"""Small stores for the tests of plots, reports and exports."""

import html
import json
import re
import shutil
import struct
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from cases import crossed_layers, write_case
from manifold3d import Manifold

import gflux
from gflux.pipeline.store.claim import Claim
from gflux.pipeline.store.files import Folder
from gflux.view import write_report

EVERYTHING = """
    [grid]
    x = ["-0.3 mm", "1.3 mm"]
    y = ["-0.2 mm", "1.2 mm"]
    z = ["-0.2 mm", 0]
    spacing = "50 um"
    [cube]
    steps_per_segment = 4
    [maps]
    peak = true
    events = true
    [probes]
    points = [["0.5 mm", "0.4 mm", 0], ["0.2 mm", "0.3 mm", "-30 um"]]
    step = "20 s"
"""


def _simulated(folder, *case, **more):
    path = write_case(folder, *case, **more)
    gflux.simulate(path, path.with_suffix(".zarr"), workers=1)
    return path.with_suffix(".zarr")


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """Three layers with every output, so far apart in time that float32 could not time them."""
    folder = tmp_path_factory.mktemp("view")
    return _simulated(folder, EVERYTHING, crossed_layers(3), "part", 'recoat_time = "1 h"')


@pytest.fixture(scope="session")
def ds(store):
    return xr.open_zarr(store).load()


@pytest.fixture(scope="session")
def peak_only(tmp_path_factory):
    """One line's peak temperature on the surface."""
    return _simulated(tmp_path_factory.mktemp("view"))


@pytest.fixture(scope="session")
def gapped(tmp_path_factory):
    """Two hatched layers; the upper one lacks the line at y = 0.6 mm."""
    rows = [
        f"{2 * (n % 2)},{0.2 * n:g},{2 - 2 * (n % 2)},{0.2 * n:g},{z}"
        for z in (0.03, 0.06)
        for n in range(7)
        if (z, n) != (0.06, 3)
    ]
    tables = '[maps]\npeak = true\nmelt = true\n[grid]\nspacing = "50 um"'
    folder = tmp_path_factory.mktemp("view")
    return _simulated(folder, tables, "\n".join(rows), "gapped", "recoat_time = 5")


@pytest.fixture
def running(killed):
    """That store while its run is alive."""
    (claim := Claim(Folder(killed))).take()
    yield killed
    claim.release()


@pytest.fixture
def killed(store, tmp_path):
    """`store` as it was before its last layer was computed."""
    copy = shutil.copytree(store, tmp_path / "running.zarr")
    root = json.loads((copy / "zarr.json").read_text())
    final = ("hottest_", "deepest_", "points_")
    kept = {key: value for key, value in root["attributes"].items() if not key.startswith(final)}
    root["attributes"] = kept | {"status": "running"}
    arrays = root["consolidated_metadata"]["metadata"]
    for name, array in list(arrays.items()):
        if "event" in name:
            del arrays[name]
        elif array["dimension_names"][0] == "layer" and len(array["shape"]) > 1:
            shutil.rmtree(copy / name / "c" / "2")
    labels = [name for name in root["attributes"]["coordinates"].split() if name in arrays]
    root["attributes"]["coordinates"] = " ".join(labels)
    (copy / "zarr.json").write_text(json.dumps(root))
    return copy


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


LEDGE = """
[material]
name = "IN718"
[scan]
file = "ledge.stl"
layer_thickness = "50 um"
hatch = { spacing = "0.1 mm", rotation = 90 }
power = "210 W"
speed = "1 m/s"
sigma = "40 um"
depth_sigma = "20 um"
absorptivity = 0.7
recoat_time = "0.2 s"
[part]
resolution = "0.2 mm"
[along]
"""


def _coarsely(case, store=None):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*resolution")
        return gflux.simulate(case, store, workers=1)


@pytest.fixture(scope="session")
def ledge(tmp_path_factory):
    """Samples of a mesh in powder: six layers 1 mm long, under two that are 2.5 mm long."""
    folder = tmp_path_factory.mktemp("view")
    leg, deck = Manifold.cube([1, 0.6, 0.3]), Manifold.cube([2.5, 0.6, 0.1])
    mesh = (leg + deck.translate([0, 0, 0.3])).to_mesh()
    faces = np.zeros(len(mesh.tri_verts), "3<f4, (3,3)<f4, <u2")
    faces["f1"] = mesh.vert_properties[mesh.tri_verts]
    (folder / "ledge.stl").write_bytes(bytes(80) + struct.pack("<I", len(faces)) + faces.tobytes())
    (folder / "ledge.toml").write_text(LEDGE)
    _coarsely(folder / "ledge.toml", folder / "ledge.zarr")
    return folder / "ledge.zarr"


@pytest.fixture(scope="session")
def close_up(ledge):
    """The maps of the ledge's first place, from the report's lines, pasted as it says."""
    page = write_report(ledge, ledge.with_suffix(".html")).read_text("utf-8")
    lines = html.unescape(re.search("<pre>(.*?)</pre>", page, re.S)[1])
    case = ledge.with_name("close.toml")
    case.write_text(LEDGE.replace("[along]\n", "") + lines)
    return _coarsely(case).load()
