"""Things that are each cut into some number of pieces, as flat arrays over all pieces."""

import numpy as np
from numpy.typing import NDArray

from gflux.solver.segments import Indices


def pieces_of(counts: NDArray) -> tuple[Indices, Indices]:
    """For each piece, the thing that it is cut from and its number within that thing.

    For example, the counts 2, 0, 3 give the things 0, 0, 2, 2, 2 and the numbers 0, 1, 0, 1, 2.
    """
    counts = counts.astype(np.int64)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
