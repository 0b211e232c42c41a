"""Depths at a part's edge, wherever its outline falls among the cells."""

from dataclasses import replace

import numpy as np
import pytest
from scan.meshes.sample_meshes import binary, box

import gflux

SIZE = (1.5, 3, 0.6)  # mm


def block(folder, offset, angle=0, **part):
    """Hatched up to its very edge. It is turned by degrees, and then moved by (x, y) mm."""
    cos = np.cos(np.radians(angle))
    sin = np.sin(np.radians(angle))
    turned = box(SIZE) @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    file = folder / "block.stl"
    file.write_bytes(binary(turned + np.array([*offset, 0])))
    scan = {"file": file, "layers": [12, 14], "layer_thickness": 40e-6, "recoat_time": 10}
    scan |= {"power": 200, "speed": 0.8, "sigma": 25e-6, "keyhole": True}
    scan |= {"hatch": {"spacing": 1e-4, "rotation": 67}}
    return gflux.Case("IN625", scan, part=part, along={})


def depth_errors(case, reference):
    found, expected = (gflux.simulate(each) for each in (case, reference))
    errors = np.abs([found[name] / expected[name] - 1 for name in ("track_depth", "between_depth")])
    return errors[np.isfinite(errors)]


def assert_same_depths(case, reference):
    errors = depth_errors(case, reference)
    assert len(errors) > 1000
    assert np.percentile(errors, 99) < 0.05
    assert errors.max() < 0.15


def test_edges_in_powder_that_insulates_are_mirror_walls(tmp_path):
    case = block(tmp_path, (0.03, 0.03), powder_conductivity=0)
    walls = {"x": [29.998e-6, 1530.002e-6], "y": [29.998e-6, 3030.002e-6]}
    cooled = replace(case.scan, recoat_time=1e5)  # Without a plate, the block would stay warm.
    assert_same_depths(case, replace(case, scan=cooled, part=None, build={"walls": walls}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("offset", "angle"), [((0, 0), 0), ((0.03, 0.03), 0), ((0.07, 0.085), 0), ((0.01, 0.02), 30)]
)
def test_depths_at_the_edge_are_those_of_cells_a_third_as_wide(tmp_path, offset, angle):
    fine = block(tmp_path, offset, angle, resolution=1e-4 / 3)
    assert_same_depths(block(tmp_path, offset, angle), fine)
