"""The keyhole law: how deep a laser's vapour cavity carries its power, and how much it traps.

docs/method.md has the formulas. The law sets a segment's parameters before the sum, which so
stays linear.
"""

from typing import NamedTuple

import numpy as np

from gflux.solver.beam_shape import Values
from gflux.solver.segments import Floats, Segments

_ROUNDING = 0.3  # of the onset, in keyhole numbers
_USUAL_REACH = 0.35  # the diffusion length over the radius, at which `exponent` has no effect
_MOST_BEAMS = 64


class Law(NamedTuple):
    """The five constants of `[scan] keyhole`, and the material's, in SI units.

    `rise` is the boiling point less the plate's temperature.
    """

    onset: float
    slope: float
    exponent: float
    trapping: float
    max_absorptivity: float
    conductivity: float
    diffusivity: float
    rise: Values


def cavity(
    law: Law, flat: float, power: Values, speed: Values, sigma: Values
) -> tuple[Values, Values]:
    """The absorptivity and `depth_sigma` (m) of a beam of machine `power` (W), `speed` and `sigma`.

    `flat` is a flat surface's absorptivity. Both results have two continuous derivatives. It
    calls nothing but NumPy, so `numba.extending.register_jitable(cavity)` serves kernels.
    """
    radius = 2 * sigma
    # The floor is a beam at rest, whose heat leaves by conduction alone.
    peclet = np.sqrt(1 + (speed * radius / law.diffusivity) ** 2)
    number = flat * power / (np.pi * law.conductivity * law.rise * radius * np.sqrt(peclet))
    excess = np.maximum(number - law.onset, 0.0)
    ramp = excess**3 / (excess**2 + _ROUNDING**2)
    aspect = law.slope * ramp / (_USUAL_REACH * np.sqrt(peclet)) ** law.exponent
    gain = np.maximum(law.max_absorptivity - flat, 0.0)
    return flat - gain * np.expm1(-law.trapping * aspect), aspect * radius


def exposure_speeds(lit: Segments) -> Floats:
    """The speed (m/s) that the law takes for each lit row.

    A line has its own speed and a spot radius / dwell. Between the two, a stroke shorter than
    the beam's diameter gains smoothly on its own speed. A stroke is a run of lines, or of spots,
    that follow each other within a radius, so that cutting a row into pieces changes nothing.
    """
    length, duration, radius = lit.length, lit.duration, 2 * lit.sigma
    speed = length / duration
    if (length >= 2 * radius).all():
        return speed
    earlier, step = _rows_before(lit)
    stroke = _roots(earlier)
    time = np.bincount(stroke, duration)[stroke]
    travel = np.bincount(stroke, np.where(length > 0, length, step))[stroke]
    lacking = np.maximum(1 - travel / (2 * radius), 0.0)
    return np.asarray(np.where(length > 0, speed, travel / time) + radius * lacking**2 / time)


def _rows_before(lit: Segments) -> tuple[np.ndarray, Floats]:
    """The row that each one continues, or else itself, and the distance (m) from that row's end."""
    by_end, is_spot = np.argsort(lit.end, kind="stable"), lit.length == 0
    ends = lit.end[by_end]
    latest = np.searchsorted(ends, lit.start + 1e-6 * lit.duration) - 1
    at_once = np.arange(len(lit)) + 1 - np.searchsorted(ends, np.sort(lit.start), "right")
    earlier, step = np.arange(len(lit)), np.full(len(lit), np.inf)
    for back in range(min(int(at_once.max()), _MOST_BEAMS)):
        other = by_end[np.maximum(latest - back, 0)]
        gap = np.hypot(lit.x0 - lit.x1[other], lit.y0 - lit.y1[other])
        follows = (latest >= back) & (is_spot == is_spot[other]) & (gap < step)
        follows &= (gap < 2 * lit.sigma) & (lit.start - lit.end[other] < lit.duration)
        earlier[follows], step[follows] = other[follows], gap[follows]
    return earlier, np.where(np.isfinite(step), step, 0.0)


def _roots(earlier: np.ndarray) -> np.ndarray:
    for _ in range(len(earlier).bit_length()):
        earlier = earlier[earlier]
    return earlier
