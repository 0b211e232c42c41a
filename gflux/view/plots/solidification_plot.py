"""G against V: the conditions under which the metal froze."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from gflux.pipeline.verdict.results import BLOCK, Results, StoreLike, blocks
from gflux.solver.grains import COLUMNAR, EQUIAXED, Nucleation
from gflux.view.plots import drawing

_BINS_IN_DECADE = 100
_GRADIENTS, _VELOCITIES = (0, 12), (-9, 5)  # the powers of ten that are counted
_BINS_SHOWN = 110


def plot_solidification(
    store: StoreLike, *, layer: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw how many of a layer's points last froze at each thermal gradient and front velocity.

    The layer is by default the hottest. The dotted lines are cooling rates, G·V. With
    `[material] grains`, two more lines part columnar from mixed and from equiaxed grains.
    """
    results = Results.of(store)
    layer = results.choose_layer("thermal_gradient", layer)
    counts = _count(results, results.layers[layer])
    ax = ax or drawing.new_figure(5.8, 4.2).add_subplot()
    ax.set(xscale="log", yscale="log")
    ax.set(xlabel="Front velocity V (m/s)", ylabel="Thermal gradient G (K/m)")
    drawing.set_title(ax, results.name + drawing.describe_layer(results, layer))
    if not counts.any():
        ax.set(xlim=(1e-3, 1), ylim=(1e5, 1e8))
        ax.text(0.5, 0.5, "nothing froze", transform=ax.transAxes, ha="center")
        return ax
    edges, most = [], min(_BINS_SHOWN, max(30, math.sqrt(counts.sum()) / 2))
    for axis, (lowest, _) in enumerate((_GRADIENTS, _VELOCITIES)):
        used = np.flatnonzero(counts.any(axis=1 - axis))
        step = math.ceil((used[-1] + 1 - used[0]) / most)
        firsts = np.arange(used[0], used[-1] + 1, step)
        counts = np.add.reduceat(counts, firsts, axis)
        edges.append(10 ** (lowest + np.append(firsts, firsts[-1] + step) / _BINS_IN_DECADE))
    shown = np.ma.masked_equal(counts, 0)
    norm = LogNorm(1, max(counts.max(), 10))
    mesh = ax.pcolormesh(edges[1], edges[0], shown, norm=norm, cmap="viridis", rasterized=True)
    ax.set(xlim=edges[1][[0, -1]] * [0.6, 1.6], ylim=edges[0][[0, -1]] * [0.6, 1.6])
    drawing.colour_bar(ax, mesh, "Grid points")
    if grains := results.case["material"].get("grains"):
        _draw_transition(ax, Nucleation(**grains))
    _draw_cooling_rates(ax)
    return ax


def _count(results: Results, row: int) -> np.ndarray:
    """Shape (gradient, velocity)."""
    spans = _GRADIENTS, _VELOCITIES
    counts = np.zeros([(high - low) * _BINS_IN_DECADE for low, high in spans], np.int64)
    side = math.isqrt(BLOCK // len(results.axes["z"]))
    for y in blocks(results.window("y", None), side):
        for x in blocks(results.window("x", None), side):
            gradient, velocity = (
                results.read(name, row, slice(None), y, x)
                for name in ("thermal_gradient", "solidification_velocity")
            )
            froze = (gradient > 0) & (velocity > 0)
            bins = [
                ((np.log10(values[froze]) - low) * _BINS_IN_DECADE).clip(0, size - 1).astype(int)
                for values, (low, _), size in zip(
                    (gradient, velocity), spans, counts.shape, strict=True
                )
            ]
            np.add.at(counts, tuple(bins), 1)
    return counts


def _draw_transition(ax: Axes, grains: Nucleation) -> None:
    """The range of gradients grows to show both lines, however far they are from the points."""
    velocities, (low, high) = np.array(ax.get_xlim()), ax.get_ylim()
    for fraction, label, dashes in (
        (COLUMNAR, "columnar above", "--"),
        (EQUIAXED, "equiaxed below", "-"),
    ):
        gradients = grains.gradient_for(fraction, velocities)
        ax.plot(velocities, gradients, dashes, color="tab:red", label=f"{label} ({fraction:.2%})")
        low, high = min(low, gradients[1] / 2), max(high, 2 * gradients[0])
    ax.set_ylim(low, high)
    ax.legend(loc="upper right", fontsize="small")


def _draw_cooling_rates(ax: Axes) -> None:
    """Labelled at their lower ends, where few points lie."""
    (slow, fast), (low, high) = np.log10(ax.get_xlim()), np.log10(ax.get_ylim())
    style: dict[str, Any] = {"fontsize": "small", "color": "0.3", "ha": "right", "va": "bottom"}
    every = math.ceil((fast - slow) / 6)
    for power in range(math.ceil(slow + low), math.floor(fast + high) + 1, every):
        ends = [(10**at, 10 ** (power - at)) for at in (slow, fast)]
        ax.axline(*ends, linestyle=":", color="0.45", linewidth=0.7)
        up = max(low + 0.02 * (high - low), power - fast)
        if power - up > slow + 0.2 * (fast - slow) and up < high - 0.2 * (high - low):
            ax.text(10 ** (power - up), 10**up, f"$10^{{{power}}}$ K/s  ", **style)
