"""The errors of the part's cells, as docs/validation.md gives them. It takes a few minutes.

python -m benchmarks.cells
"""

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from pipeline.jobs.test_edges import block, depth_errors
from solver.part import test_within_a_layer as shapes

from gflux.solver.part.layer.accuracy import layer_error

SHAPES = {
    "slope of 45°": shapes.SLOPE,
    "plate on support walls of 0.1 mm": shapes.ON_WALLS,
    "two parts 0.25 mm apart": shapes.TWO_PARTS,
    "ledge of four layers": shapes.LEDGE,
    "deck on two legs": shapes.ARCH,
    "pin of 0.5 mm": shapes.PIN,
    "cap on a stem": shapes.MUSHROOM,
}
# The block's offset in mm, and its angle in degrees.
PLACES = [((0, 0), 0), ((0.03, 0.03), 0), ((0.06, 0.06), 0), ((0.07, 0.085), 0)]
PLACES += [((0.04, 0), 7), ((0.01, 0.02), 30), ((0, 0), 45)]


def against_voxels():
    for name, layers in SHAPES.items():
        points, added = shapes.by_voxels(layers, split=2)
        segments = shapes.path(layers[-1])
        cells = [name, f"{added.max():.0f}"]
        for resolution, fineness in ((4e-4, 1), (2e-4, 1), (1e-4, 1), (5e-5, 2)):
            model = replace(shapes.METAL, resolution=resolution, fineness=fineness)
            bed = shapes.bed(layers, model)
            error = np.abs(bed.background(segments, 0.05).at(*points) - added).max()
            cells.append(f"{error:.0f} ({layer_error(bed, segments)[0]:.0f})")
        print("|", " | ".join(cells), "|", flush=True)


def at_edges(folder):
    for contour in (None, {"power": 150}):
        found = []
        for place in PLACES:
            cases = (block(folder, *place, resolution=cell) for cell in (1e-4, 1e-4 / 3))
            errors = depth_errors(
                *(replace(c, scan=replace(c.scan, contour=contour)) for c in cases)
            )
            found.append(100 * np.percentile(errors, [99, 100]))
        low, high = np.min(found, axis=0).round(1), np.max(found, axis=0).round(1)
        print(f"contour {contour}: 99 % of the depths, and all, are within {low} to {high} %")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    against_voxels()
    with tempfile.TemporaryDirectory() as scratch:
        at_edges(Path(scratch))
