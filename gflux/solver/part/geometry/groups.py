"""Parts that stand apart, found from the boxes around their pieces. Boxes have shape (n, 4)."""

from itertools import pairwise

import numpy as np

from gflux.solver.segments import Floats, Indices, Segments

APART = 4e-3  # m: heat gets across a wider gap only slowly and smoothly

_SQUARES = 4  # across a gap, in the raster on which boxes are joined
_MOST_SQUARES = 1000  # along a side


def boxes_of(segments: Segments) -> Floats:
    """Each one's xmin, xmax, ymin and ymax, in m."""
    x = np.sort([segments.x0, segments.x1], axis=0)
    y = np.sort([segments.y0, segments.y1], axis=0)
    return np.vstack([x, y]).T


def grouped(boxes: Floats, gap: float = APART) -> Floats:
    """The boxes around groups of `boxes`, with more than `gap` (m) between any two.

    Those that are up to half as far apart again may be joined too.
    """
    while len(boxes) > 1:
        group = _touching(boxes, gap)
        order = np.argsort(group, kind="stable")
        firsts = np.flatnonzero(np.diff(group[order], prepend=-1))
        if len(firsts) == len(boxes):
            return boxes[order]
        signed = boxes[order] * (1, -1, 1, -1)
        boxes = np.minimum.reduceat(signed, firsts) * (1, -1, 1, -1)
    return boxes


def _touching(boxes: Floats, gap: float) -> Indices:
    """A number for each box, which those share that touch when each has grown by `gap`."""
    from scipy import ndimage

    places = boxes - np.repeat(boxes[:, ::2].min(axis=0), 2)
    if places.max() <= gap:
        return np.zeros(len(boxes), int)
    side = max(gap / _SQUARES, places.max() / _MOST_SQUARES)
    left, right, front, back = ((places + np.array([0, gap, 0, gap])) / side).astype(int).T
    width = right.max() + 2
    size = width * (back.max() + 2)
    changes = np.zeros(size, int)
    for row, column, sign in ((front, left, 1), (front, right + 1, -1)):
        changes += sign * np.bincount(row * width + column, minlength=size)
        changes -= sign * np.bincount((back + 1) * width + column, minlength=size)
    is_covered = changes.reshape(-1, width).cumsum(axis=0).cumsum(axis=1) > 0
    return np.asarray(ndimage.label(is_covered, np.ones((3, 3)))[0][front, left])


def distances(box: Floats, boxes: Floats) -> Floats:
    """From one box to each of `boxes`: the wider of the gaps along x and y (m), or 0."""
    gaps = np.maximum(boxes[:, ::2] - box[1::2], box[::2] - boxes[:, 1::2])
    return np.asarray(np.maximum(gaps[:, 0], gaps[:, 1]).clip(0))


def nearest(groups: Floats, x: Floats, y: Floats) -> Indices:
    """The number of the box among `groups` that is nearest to each point (m)."""
    points = np.column_stack([x, x, y, y])
    found = np.zeros(len(points), int)
    least = np.full(len(points), np.inf)
    for number, box in enumerate(groups if len(groups) > 1 else ()):
        apart = distances(box, points)
        found[apart < least] = number
        np.minimum(least, apart, out=least)
    return found


def widened(box: Floats, margin: float) -> Floats:
    return box + margin * np.array([-1, 1, -1, 1])


def room_of(group: Floats) -> Floats:
    """A box that holds all of a group's solid, and no other's."""
    return widened(group, APART / 4)


def uncovered(boxes: Floats) -> Floats:
    """Boxes that tile all of the plane outside `boxes`, which do not overlap."""
    edges = np.unique([-np.inf, np.inf, *boxes[:, :2].ravel()])
    tiles = []
    for left, right in pairwise(edges):
        inside = boxes[(boxes[:, 0] <= left) & (right <= boxes[:, 1]), 2:]
        ends = np.sort([-np.inf, np.inf, *inside.ravel()]).reshape(-1, 2)
        tiles += [(left, right, front, back) for front, back in ends if back > front]
    return np.array(tiles)
