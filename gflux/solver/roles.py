"""What a segment is for. A store's `path_role` holds these numbers, so they never change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

ROLES = ("hatch", "contour", "downskin", "upskin", "support", "heating")
HATCH, CONTOUR, DOWNSKIN, UPSKIN, SUPPORT, HEATING = range(len(ROLES))

FILLING = (HATCH, DOWNSKIN, UPSKIN)


def is_filling(role: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each is hatching or a skin: tracks that must fuse with those beside them."""
    return np.isin(role, FILLING)
