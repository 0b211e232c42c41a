"""One Gauss–Newton step: least squares under penalised inequalities and bounds."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from gflux.solver.segments import Floats

_BOUND_WEIGHT = 1e5


class Linear(NamedTuple):
    """Quantities that a step x changes to `slopes @ x + values`."""

    slopes: Floats
    values: Floats


def best_step(aims: Linear, limits: Linear, weights: Floats, low: Floats, high: Floats) -> Floats:
    """The x within `low` and `high` that minimises  |aims|² + |weights · max(limits, 0)|².

    The aims' slopes A have full column rank. With A = Q R, this is a least-distance problem, whose
    dual is non-negative least squares (Lawson and Hanson).
    """
    upper = np.linalg.cholesky(aims.slopes.T @ aims.slopes).T
    identity = np.eye(len(upper))
    inverse = solve_triangular(upper, identity, check_finite=False)
    free = -inverse @ (inverse.T @ (aims.slopes.T @ aims.values))
    may_bind = limits.values + np.maximum(limits.slopes * low, limits.slopes * high).sum(axis=1) > 0
    rows = np.concatenate([limits.slopes[may_bind], identity, -identity])
    excess = rows @ free + np.concatenate([limits.values[may_bind], -high, low])
    if excess.max() <= 0:
        return free
    softness = np.append(1 / weights[may_bind], np.full(2 * len(free), 1 / _BOUND_WEIGHT))
    reduced = rows @ inverse
    system = np.concatenate([reduced.T, np.diag(softness), excess[None]])
    target = np.append(np.zeros(len(system) - 1), 1.0)
    dual = nnls(system, target, maxiter=100 * len(excess))[0]
    # 1 - excess @ dual, in a form that does not cancel when a limit cannot be met.
    scale = np.sum((system @ dual - target) ** 2)
    return np.clip(free - inverse @ (reduced.T @ dual) / scale, low, high)
