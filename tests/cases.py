"""Case files, processes and comparisons for the tests of whole runs."""

import hashlib
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
MATERIAL = {
    "conductivity": 20.0,
    "diffusivity": 8.4495e-6,
    "initial_temperature": 1000.0,
    "liquidus": 1900.0,
}
HEAD = "\n".join(["[material]", *(f"{key} = {value}" for key, value in MATERIAL.items())])
BEAM = 'power = 100\nspeed = 1\nsigma = "0.1 mm"'


def slow(*cases):
    """Those of a test's parameters that `make test` leaves out. A tuple holds several arguments."""
    rows = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*row, marks=pytest.mark.slow) for row in rows]


def write_case(folder, tables="", rows="0,0,2,0,0", name="case", scan=""):
    """A case file and its scan, whose rows are x0, y0, x1, y1, z in mm."""
    header = "x0 [mm],y0 [mm],x1 [mm],y1 [mm],z [mm]"
    (folder / f"{name}.csv").write_text(f"{header}\n{rows}\n")
    text = f'{HEAD}\n[scan]\nfile = "{name}.csv"\n{BEAM}\n{scan}\n{tables}\n'
    (folder / f"{name}.toml").write_text(text)
    return folder / f"{name}.toml"


def crossed_layers(count, lines=4):
    """Rows of small hatched layers, 50 µm thick, each across the one below."""
    rows = []
    for layer in range(count):
        for n in range(lines + layer % 3):
            ends = [n % 2, 0.2 + 0.1 * n, 1 - n % 2, 0.2 + 0.1 * n]
            ends = ends[::-1] if layer % 2 else ends
            rows.append(",".join(f"{value:g}" for value in [*ends, 0.05 * (layer + 1)]))
    return "\n".join(rows)


def write_build(folder):
    tables = """
        [grid]
        x = ["-0.3 mm", "1.3 mm"]
        y = ["-0.3 mm", "1.3 mm"]
        z = ["-0.2 mm", 0]
        spacing = "50 um"
        [cube]
        steps_per_segment = 10
        [maps]
        peak = true
        events = true
        [probes]
        points = [["0.5 mm", "0.4 mm", 0], ["0.2 mm", "0.3 mm", "-30 um"]]
        step = "5 ms"
    """
    return write_case(folder, tables, crossed_layers(18), "build", 'recoat_time = "0.2 s"')


def contents(store):
    """A checksum of each of a store's files."""
    files = (path for path in Path(store).rglob("*") if path.is_file())
    return {str(p.relative_to(store)): hashlib.sha256(p.read_bytes()).hexdigest() for p in files}


def wait_for(condition, seconds=180, every=0.02):
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(every)
    return result


def free_port():
    with socket.socket() as trial:
        trial.bind(("127.0.0.1", 0))
        return trial.getsockname()[1]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


class Process(subprocess.Popen):
    """A process whose output is kept, and that is stopped when its `with` block ends."""

    def __init__(self, command, **options):
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        super().__init__(list(map(str, command)), stdout=self._log, stderr=self._log, **options)

    @property
    def output(self):
        self._log.seek(0)
        return self._log.read()

    def family(self):
        return psutil.Process(self.pid).children(recursive=True)

    def stop(self):
        for process in self.family() if self.poll() is None else ():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.kill()
        self.wait()
        self._log.close()

    def __exit__(self, *_):
        self.stop()


def command(*words, **options):
    """`gflux` in a process of its own."""
    return Process([sys.executable, "-m", "gflux", *words], **options)


def wait_until_under_way(process, store):
    """Until some of the run's tasks are recorded as done."""
    from gflux.pipeline.store.files import files_at
    from gflux.pipeline.store.ledger import read_progress

    wait_for(lambda: read_progress(files_at(store)).get("done") or process.poll() is not None)
    assert process.poll() is None, process.output
