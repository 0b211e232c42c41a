"""Writes the meshes of job.toml: a bracket with its supports, a funnel and a tube, 4 mm high.

    python examples/job.py [FOLDER]

The supports are open surfaces, as support generators write them: a grid of walls without thickness.
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent))
from bridge import block, write_stl

HEIGHT = 4.0  # mm
LEDGE = 2.8  # mm, the height of the ledge's underside


def quad(a, b, c, d):
    return [a, b, c], [a, c, d]


def turned(*outline):
    """The body whose section through the z axis is this closed outline of (radius, z)."""
    for first, second in pairwise(np.linspace(0, 2 * np.pi, 49) % (2 * np.pi)):
        for low, high in pairwise([*outline, outline[0]]):
            corners = [(low, first), (low, second), (high, second), (high, first)]
            yield from quad(*((r * np.cos(a), r * np.sin(a), z) for (r, z), a in corners))


def wall(start, end):
    return quad((*start, 0), (*end, 0), (*end, LEDGE), (*start, LEDGE))


def supports():
    for x in np.arange(2.7, 6, 0.8):
        yield from wall((x, 0.1), (x, 4.9))
    for y in np.arange(0.1, 5, 0.8):
        yield from wall((2.2, y), (5.9, y))


MESHES = {
    "bracket": [*block(0, 2, 0, LEDGE), *block(0, 6, LEDGE, HEIGHT)],
    "bracket_supports": list(supports()),
    "funnel": list(turned((0, 0), (0.75, 0), (0.75, 1.5), (3, HEIGHT), (0, HEIGHT))),
    "tube": list(turned((1.5, 0), (2.5, 0), (2.5, HEIGHT), (1.5, HEIGHT))),
}

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    for name, triangles in MESHES.items():
        write_stl(folder / f"{name}.stl", triangles)
