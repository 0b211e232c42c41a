"""After `gflux compile`, no command compiles."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from cases import EXAMPLES, crossed_layers, write_case

import gflux
from gflux.cli.main import main
from gflux.solver.jit import cache

# Stands in for `sitecustomize`: every Python process notes each kernel that it loads or compiles.
SPY = """
import os
from gflux.solver.jit.cache import KernelCache

def load_and_note(self, signature, context, load=KernelCache.load_overload):
    found = load(self, signature, context)
    with open(os.environ["KERNEL_LOG"], "a") as log:
        log.write(f"{os.getpid()} {'loaded' if found else 'compiled'} {self._name} {signature}\\n")
    return found

KernelCache.load_overload = load_and_note
"""
OUTPUTS = """
[cube]
step = "2 ms"
stop = "10 ms"
[maps]
events = true
peak = true
[probes]
points = [["0.5 mm", "0.4 mm", 0], ["0.2 mm", "0.3 mm", "-30 um"]]
step = "5 ms"
[along]
"""
WALLS = '[build]\nwalls = { x = [-0.001, 0.002], bottom = "-1 mm" }\nbulk_temperature = "bulk.csv"'
FLAT = "[grid]\nz = 0\ny = 0\n[cube]\ntimes = [0.001]\n[maps]\n"
RING = 'ring = { radius = "100 um", sigma = "30 um", share = 0.8 }'
ELLIPSE = 'ellipse = { aspect = 2, angle = "travel" }'
TUNE = '[optimize]\nsegment_length = "0.5 mm"\n'
# Each case's tables, and its keys of [scan].
RUNS = {
    "plain": (OUTPUTS, ""),
    "part": (OUTPUTS + "[part]", 'depth_sigma = "20 um"'),
    "walls": (OUTPUTS + WALLS, ""),
    "ring": (OUTPUTS + "[solver]\ntolerance = 10", RING),
    "ellipse": (OUTPUTS + "[solver]\ntolerance = 1e-5", ELLIPSE),
    "flat": (FLAT + "[part]", ""),
}
TUNINGS = {
    "cap": TUNE + "max_temperature = 2500\npower = [10, 150]",
    "depth": TUNE + 'melt_depth = "30 um"\nspeed = [0.3, 2]\nsigma = [5e-5, 2e-4]\n[part]',
    "order": TUNE + "order = true\nmax_interlayer_temperature = 1020\n[part]",
}


def test_it_misses_no_kernel_and_leaves_no_file(tmp_path):
    program = (
        "from gflux.cli.main import main; from gflux.solver.jit.cache import kernel_files;"
        "assert main(['compile']) == 0; print(*{name for name, _ in kernel_files})"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    told, used = printed.splitlines()
    in_source = {
        f"{file.stem}.{name}"
        for file in Path(gflux.__file__).parent.rglob("*.py")
        for name in re.findall(r"(?m)^@kernel\ndef (\w+)", file.read_text(encoding="utf-8"))
    }
    assert set(used.split()) == in_source
    assert any(Path(told.partition(" under ")[2]).rglob("*.nbc"))
    assert not any(tmp_path.iterdir())


def test_kernels_that_were_not_saved_fail_it(monkeypatch, capsys):
    monkeypatch.setattr("gflux.cli.solver.compile._call_every_kernel", lambda: None)
    monkeypatch.setitem(cache.kernel_files, ("puffs.emit", ()), None)
    assert main(["compile"]) == 1
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


def commands(folder):
    """Those that can use a cluster, and the others."""
    (folder / "bulk.csv").write_text("time,temperature\n0,1000\n1,1100\n")
    (folder / "tracks.csv").write_text(
        "power,speed,sigma,width,depth\n200,0.8,3e-5,1.4e-4,8e-5\n150,1,3e-5,1.1e-4,4e-5\n"
    )
    (folder / "keyhole.toml").write_text(
        '[material]\nname = "IN625"\n[scan]\nfile = "plain.csv"\nkeyhole = true\npower = 200\n'
        "speed = 0.8\nsigma = 3e-5\nlayers = 0\n[along]\n[part]"
    )
    spread = ["run keyhole.toml", "tables build --tol 0.01 -o orders.zarr"]
    for name, (tables, keys) in RUNS.items():
        write_case(folder, tables, crossed_layers(3), name, f"recoat_time = 0.05\n{keys}")
        spread.append(f"run {name}.toml")
    for name, tables in TUNINGS.items():
        write_case(folder, tables, crossed_layers(2), name, "recoat_time = 0.05")
        spread.append(f"optimize {name}.toml -o {name}-tuned.csv")
    others = [
        "run part.toml --dry-run -o unwritten.zarr",
        f"run {EXAMPLES / 'example1.toml'} --dry-run",
        "optimize cap.toml -o again.csv --report tuned.html",
        "calibrate keyhole.toml tracks.csv",
        "process-map IN625 --keyhole --power 100 200 --speed 1 --sigma 40um",
        "process-map ring.toml",
        "tables verify --samples 5",
        "plot part.zarr",
        "plot plain.toml",
        "report plain.zarr part.zarr",
        "export part.zarr maps.vti --layer 1",
        "inspect plain.csv",
        "convert plain.csv plain.cli --power 100 --speed 1",
    ]
    return spread, others


@pytest.fixture
def spy(tmp_path):
    """The environment of processes that note their kernels, and a reader of their notes."""
    (tmp_path / "spy").mkdir()
    (tmp_path / "spy" / "sitecustomize.py").write_text(SPY)
    log = tmp_path / "kernels.log"

    def notes():
        lines = log.read_text().splitlines()
        log.unlink()
        return [line.split(" ", 2) for line in lines]

    return {"PYTHONPATH": str(tmp_path / "spy"), "KERNEL_LOG": str(log)}, notes


def run_all(lines, folder, environment):
    """In one new process. `optimize` exits with 1 if it misses a goal."""
    program = (
        "import sys; from gflux.cli.main import main\n"
        "for line in sys.argv[1:]: assert main(line.split()) <= line.startswith('optimize'), line"
    )
    command = [sys.executable, "-c", program, *lines]
    subprocess.run(command, cwd=folder, env=os.environ | environment, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("on_workers", [False, True])
def test_no_command_needs_a_kernel_that_it_did_not_compile(tmp_path, spy, new_cluster, on_workers):
    # An earlier test may have cached what it misses, so a kernel that is only loaded counts too.
    environment, notes = spy
    run_all(["compile"], tmp_path, environment)
    compiled = {kernel for _, _, kernel in notes()}
    spread, others = commands(tmp_path)
    if on_workers:
        address = new_cluster(environment).address
        run_all([f"{line} --scheduler {address}" for line in spread], tmp_path, environment)
    else:
        run_all(spread + others, tmp_path, environment)
    noted = notes()
    assert len({process for process, _, _ in noted}) >= 1 + on_workers
    assert {kernel for _, _, kernel in noted} - compiled == set()
    assert {action for _, action, _ in noted} == {"loaded"}


@pytest.mark.slow
def test_two_workers_compile_a_kernel_once_between_them(tmp_path, spy, new_cluster):
    def interpolate():
        import numpy as np

        from gflux.solver.numerics.interpolation import lagrange

        return lagrange(np.array([0.0, 1.0]), np.array([0.25])).round(9).tolist()

    environment, notes = spy
    cluster = new_cluster(environment | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")})
    assert list(cluster.client.run(interpolate).values()) == [[[0.75, 0.25]]] * 2
    assert sorted(action for _, action, _ in notes()) == ["compiled", "loaded"]
