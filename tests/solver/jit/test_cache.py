"""A run never depends on the cache of kernels."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from gflux.solver.jit import cache

PROGRAM = """
import numpy as np
from gflux.solver.numerics.interpolation import lagrange
print(*lagrange(np.array([0.0, 1.0]), np.array([0.25]))[0].round(9), len(lagrange._cache_misses))
"""
REFUSE = """
import errno, fcntl, os, pathlib, tempfile
def refuse(code):
    def refused(*_, **__): raise OSError(code, os.strerror(code))
    return refused
"""
FULL_DISK = REFUSE + "pathlib.Path.write_bytes = refuse(errno.ENOSPC)"
READ_ONLY = REFUSE + "tempfile.TemporaryFile = refuse(errno.EROFS)"
NO_LOCKS = REFUSE + "fcntl.flock = refuse(errno.{})"
OTHER_NUMBA = "import numba; numba.__version__ += '.post1'"
KILLED = """
import os, numba.core.dispatcher
numba.core.dispatcher._FunctionCompiler.compile = lambda *_: os.kill(os.getpid(), 9)
"""


def compiles(folder, before="", **settings):
    """Whether a new process has to compile a kernel, which must then be right."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)} | settings
    command = [sys.executable, "-c", before + PROGRAM]
    *values, misses = subprocess.check_output(command, env=environment, text=True).split()
    assert values == ["0.75", "0.25"]
    return misses != "0"


@pytest.mark.slow
def test_a_damaged_file_is_replaced(tmp_path):
    assert compiles(tmp_path)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:999])
    assert compiles(tmp_path)
    assert not compiles(tmp_path)


@pytest.mark.parametrize("trouble", [{"before": FULL_DISK}, {"NUMBA_DISABLE_JIT": "1"}])
def test_kernels_run_on_a_full_disk_and_with_the_compiler_turned_off(tmp_path, trouble):
    compiles(tmp_path, **trouble)


@pytest.mark.slow
def test_unlike_processors_write_no_file_of_the_same_name(tmp_path):
    compiles(tmp_path / "ours")
    compiles(tmp_path / "theirs", NUMBA_CPU_NAME="generic")
    names = [file.name for file in tmp_path.rglob("*.nb?")]
    assert len(set(names)) == len(names) >= 2


@pytest.mark.slow
def test_two_versions_of_numba_share_a_folder(tmp_path):
    assert compiles(tmp_path) and compiles(tmp_path, OTHER_NUMBA)
    assert not compiles(tmp_path)


def test_a_warm_cache_is_read_where_nothing_can_be_written(tmp_path):
    compiles(tmp_path)
    assert not compiles(tmp_path, READ_ONLY)


def test_processes_compile_once_between_them_even_after_one_was_killed_at_it(tmp_path):
    with pytest.raises(subprocess.CalledProcessError, match="SIGKILL"):
        compiles(tmp_path, KILLED)
    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(compiles, [tmp_path] * 3)) == 1


@pytest.mark.parametrize("code", ["ENOLCK", "ENOSYS"])
def test_a_file_system_without_locks_still_caches(tmp_path, code):
    assert compiles(tmp_path, NO_LOCKS.format(code))
    assert list(tmp_path.rglob("*.nbc"))


def test_the_key_covers_callees_in_any_folder(tmp_path, monkeypatch):
    def digest(name, **changed):
        monkeypatch.setattr(cache, "_ROOT", root := tmp_path / name)
        (root / "gflux" / "other").mkdir(parents=True)
        (root / "gflux" / "top.py").write_text("from gflux.other import (\n    near,\n)\n")
        sources = {"near": "from gflux.other.far import f", "far": "f = 1", "unused": "g = 1"}
        for module, source in (sources | changed).items():
            (root / "gflux" / "other" / f"{module}.py").write_text(source)
        return cache.source_digest(root / "gflux" / "top.py")

    assert digest("a") == digest("b", unused="g = 2") != digest("c", far="f = 2")
