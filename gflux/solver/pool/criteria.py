"""Published criteria for a track's defects. docs/calibration.md cites each.

Sizes are in m, as numbers or arrays that broadcast; they are 0 where nothing melts.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from gflux.solver.segments import Flags, Floats

KEYHOLE_ASPECT = 1 / 1.5  # depth / width
KEYHOLE_NUMBER = 6.0
UNSTABLE_KEYHOLE_NUMBER = 30.0
BALLING_ASPECT = math.pi * math.sqrt(1.5)  # length / width


def lacks_fusion(width: ArrayLike, depth: ArrayLike, thickness: float, spacing: float) -> Flags:
    """Whether half-ellipses `spacing` apart cross less than a layer's `thickness` down."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.divide(spacing, width) ** 2 + np.divide(thickness, depth) ** 2 > 1)


def keyholes(width: ArrayLike, depth: ArrayLike) -> Flags:
    """Whether a pool is as deep for its width as only a keyhole makes it."""
    return np.asarray(np.asarray(depth) > KEYHOLE_ASPECT * np.asarray(width))


def keyhole_number(
    absorbed: ArrayLike, speed: ArrayLike, sigma: ArrayLike, enthalpy: float, diffusivity: float
) -> Floats:
    """`absorbed` is the power in W, and `enthalpy` ρ c (liquidus − plate) in J/m³."""
    spread = np.sqrt(diffusivity * np.asarray(speed) * (2 * np.asarray(sigma)) ** 3)
    return np.asarray(np.asarray(absorbed) / (math.pi * enthalpy * spread))


def may_ball(width: ArrayLike, length: ArrayLike, thickness: float, spacing: float) -> Flags:
    """Whether the bead is long enough to break up, and stands too high for its base to hold it.

    The bead is the layer's metal over the track's spacing or width. Up to half a cylinder, its
    pinned edges keep it stable at any length.
    """
    width = np.asarray(width)
    stands_high = thickness * np.maximum(spacing, width) > math.pi * width**2 / 8
    return np.asarray(stands_high & (np.asarray(length) > BALLING_ASPECT * width))
