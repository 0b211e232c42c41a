"""The tables of quadrature orders."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Patch
from matplotlib.ticker import FormatStrFormatter

from gflux.solver.orders.files import load_tables, shipped_path
from gflux.solver.orders.tables import SURFACE
from gflux.view.data.output import PathLike
from gflux.view.data.quantities import choose
from gflux.view.plots import drawing

TERMS = ("flux", "history")
_SEGMENT = 1.0  # t̄_f of the history term that is drawn


def plot_orders(
    tables: PathLike | None = None, term: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the Gauss–Legendre orders of the `flux` or the `history` term on the surface.

    `tables` is a path, by default the shipped ones. Without `term` and `ax`, a new figure has
    both terms, and its first axes are returned. Grey is beyond the tables: the solver splits those.
    """
    loaded = load_tables(shipped_path() if tables is None else Path(tables))
    terms = TERMS if term is None else (choose(term, TERMS, "a term"),)
    panels = [ax] if ax else drawing.new_figure(4.8 * len(terms), 3.7).subplots(1, len(terms))
    speed = np.geomspace(0.1, 100, 241)
    for panel, name in zip(np.ravel(panels), terms, strict=False):  # type: ignore[arg-type]
        if name == "flux":
            age = np.geomspace(0.03, loaded.flux_age[-1], 241)
            orders = loaded.order(0.0, _middles(age), _middles(speed)[:, None], SURFACE)
            label, words = r"Time in the segment $\bar{t}$", "Flux term"
        else:
            age = np.geomspace(_SEGMENT / np.sqrt(loaded.growth[-1] ** 2 - 1), 100, 241)
            first = _middles(age)
            orders = loaded.order(
                first, np.hypot(first, _SEGMENT), _middles(speed)[:, None], SURFACE
            )
            label = r"Time since the segment $\bar{t}_k$"
            words = rf"History term, $\bar{{t}}^\mathrm{{f}}_k$ = {_SEGMENT:g}"
        colours = colormaps["viridis"].with_extremes(bad=drawing.BLANK)
        mesh = panel.pcolormesh(age, speed, orders, cmap=colours, norm=LogNorm(), rasterized=True)
        panel.set(xscale="log", yscale="log", xlabel=label, ylabel=r"Speed $\bar{v}$")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(FormatStrFormatter("%g"))
        panel.set_title(f"{words}, TOL = {loaded.tolerance:g}", loc="left", fontsize="medium")
        if np.isnan(orders).any():
            key = Patch(facecolor=drawing.BLANK, edgecolor="0.5", label="split into parts")
            panel.legend(handles=[key], loc="lower left", fontsize="small")
        drawing.colour_bar(panel, mesh, "Quadrature order at z = 0")
    first_panel: Axes = np.ravel(panels)[0]  # type: ignore[arg-type]
    return first_panel


def _middles(edges: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(edges[1:] * edges[:-1]))
