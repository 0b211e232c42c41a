"""Boxes and walls, and the STL and 3MF files that hold them. Lengths are in mm."""

import struct
from itertools import pairwise
from pathlib import Path

import numpy as np
from scan.sample_files import BEAM, saved

import gflux
from gflux.scan.read import mesh_sections

FAULTS = Path(__file__).parents[2] / "faults" / "meshes"
SLICED = {**BEAM, "layer_thickness": "0.25 mm", "hatch": {"spacing": "0.1 mm"}, "recoat_time": 1}
CORNERS = np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)])
SIDES = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
FACES = np.array([face for a, b, c, d in SIDES for face in ((a, b, c), (a, c, d))])


def box(size, at=(0, 0, 0)):
    return (CORNERS * np.array(size, float) + at)[FACES]


def binary(*bodies, header=b""):
    triangles = np.concatenate(bodies)
    facets = (struct.pack("<12fH", 0, 0, 0, *own.ravel(), 0) for own in triangles)
    return header.ljust(80) + struct.pack("<I", len(triangles)) + b"".join(facets)


def ascii_stl(triangles):
    loops = ("".join("  vertex {} {} {}\n".format(*at) for at in own) for own in triangles)
    facets = (f"facet normal 0 0 0\n outer loop\n{loop} endloop\nendfacet\n" for loop in loops)
    return f"solid vertex test\n{''.join(facets)}endsolid vertex test\n"


def model(objects, build, attributes=""):
    return f"<model {attributes}><resources>{objects}</resources><build>{build}</build></model>"


def cube_object(extra=""):
    vertices = "".join('<vertex x="{}" y="{}" z="{}"/>'.format(*at) for at in CORNERS)
    faces = "".join('<triangle v1="{}" v2="{}" v3="{}"/>'.format(*face) for face in FACES)
    mesh = f"<vertices>{vertices}</vertices><triangles>{faces}</triangles>{extra}"
    return f'<object id="1"><mesh>{mesh}</mesh></object>'


def areas(path, *heights, unit=None):
    return [area.area * 1e6 for area in mesh_sections(path, np.array(heights) / 1e3, unit)]


def scanned(folder, *bodies, **settings):
    return gflux.read_scan(saved(folder, binary(*bodies)), **SLICED | settings)


def wall(*points, heights=(0, 1), other_diagonal=False):
    """One side of an upright wall along points (x, y)."""
    quads = [
        np.array([(*a, low), (*b, low), (*b, high), (*a, high)], float)
        for a, b in pairwise(points)
        for low, high in pairwise(heights)
    ]
    return np.vstack([np.roll(quad, other_diagonal, 0)[[[0, 1, 2], [0, 2, 3]]] for quad in quads])


def lit_mm(scan):
    """Each layer's lit length."""
    return [layer.segments.lit().length.sum() * 1e3 for layer in scan]
