"""The kernels keep their promises as compiled for a processor without wide vectors."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SOLVER = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("tests", ["jit/test_lanes.py", "evaluate", "along", "maps", "pool"])
def test_the_solver_meets_its_references(tests):
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, "-m", "pytest", "-q", SOLVER / tests]
    done = subprocess.run(command, env=plain, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
