import numpy as np
import pytest
from numba import njit

from gflux.solver.jit import lanes


@njit
def powers_and_logs(numbers):
    out = np.empty((2, len(numbers)), np.float32)
    for n in range(0, len(numbers), lanes.WIDTH):
        lanes.store(out, (0, n), lanes.exp2_minus(lanes.load(numbers, n)))
        lanes.store(out, (1, n), lanes.log2(lanes.load(numbers, n)))
    return out


def test_powers_and_logarithms_are_as_good_as_they_say():
    numbers = np.geomspace(1e-6, 1e3, 4096).astype(np.float32)
    powers, logs = powers_and_logs(numbers)
    assert powers == pytest.approx(0.5 ** np.minimum(numbers.astype(float), 42), rel=3e-7, abs=0)
    assert logs == pytest.approx(np.log2(numbers.astype(float)), abs=2e-5)
