"""Insulating planes as mirrors. The surface is one too: the high wall along z."""

import math

from gflux.solver.jit.compiled import allocating_subkernel, inlined_subkernel, subkernel
from gflux.solver.segments import Floats, Singles

FAR = 60.0  # exp(−FAR) is nothing, even in float64


@subkernel
def image_count(low: float, high: float, margin: float) -> int:
    """How many images of a point between two walls may come within `margin` of them."""
    return 3 + 2 * int(margin / (high - low))


@subkernel
def image_of(number: int, low: float, high: float) -> tuple[float, float]:
    """The sign and the shift that take a point to an image; 0 is the point itself.

    The shift is infinite where a wall that it needs is missing.
    """
    turns, upward = (number + 1) // 2, number % 2 == 1
    beyond = (turns - turns % 2) * (high - low if upward else low - high) if turns > 1 else 0.0
    return (-1.0, 2 * (high if upward else low) + beyond) if turns % 2 else (1.0, beyond)


@inlined_subkernel
def folded(point: float, low: float, high: float) -> float:
    """The image of a point that lies between the walls. A wide beam reaches beyond them."""
    if low <= point <= high:
        return point
    if high - low == math.inf:
        return 2 * (low if point < low else high) - point
    return high - abs((point - low) % (2 * (high - low)) - (high - low))


@subkernel
def add_images(
    puffs: Floats | Singles,
    count: int,
    axis: int,
    low: float,
    high: float,
    near: tuple[float, float, float],
) -> int:
    """Append the images along one axis of the first `count` puffs. Returns their new number.

    `puffs` has shape (quantity, puff), of any float type and unit, with positions and then the
    two variances first. `near` is (first, last, reach): an image is kept if it comes within so
    many of its widths of that range. Images that find no room are only counted.
    """
    first, last, reach = near
    for n in range(min(count, puffs.shape[1])):
        puffs[axis, n] = folded(puffs[axis, n], low, high)
        margin = reach * math.sqrt(puffs[3 + axis // 2, n])
        for image in range(1, image_count(low, high, margin + max(low - first, last - high, 0.0))):
            sign, shift = image_of(image, low, high)
            centre = sign * puffs[axis, n] + shift
            if first - margin <= centre <= last + margin:
                if count < puffs.shape[1]:
                    for quantity in range(len(puffs)):
                        puffs[quantity, count] = puffs[quantity, n]
                    puffs[axis, count] = centre
                count += 1
    return count


@allocating_subkernel
def between_walls(point: float, centre: float, sharp: float, low: float, high: float) -> float:
    """exp(−sharp (point − centre)²), with all its images in two walls."""
    gap, total = high - low, 0.0
    if sharp * gap**2 < 2:  # heat has crossed the box: the cosine series is the shorter one
        for mode in range(1, int(gap * math.sqrt(4 * sharp * FAR) / math.pi) + 1):
            wave = mode * math.pi / gap
            shape = math.cos(wave * (point - low)) * math.cos(wave * (centre - low))
            total += 2 * shape * math.exp(-(wave**2) / (4 * sharp))
        return (1 + total) * math.sqrt(math.pi / sharp) / gap
    outside = max(low - centre, centre - high, 0.0) + max(low - point, point - high, 0.0)
    for image in range(image_count(low, high, math.sqrt(FAR / sharp) + outside)):
        sign, shift = image_of(image, low, high)
        exponent = sharp * (sign * point + shift - centre) ** 2
        total += math.exp(-exponent) if exponent < FAR else 0.0
    return total
