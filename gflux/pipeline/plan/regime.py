"""Whether a scan's pools lie within the model that its case uses."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from gflux.case.alloys.presets import PRESETS, TYPICAL
from gflux.case.beams.keyhole import law_for, unfitted_note
from gflux.case.case import Case
from gflux.errors import GfluxWarning
from gflux.pipeline.execute.workers import Workers
from gflux.pipeline.plan.overview import Overview
from gflux.scan.scan import Layer, Scan
from gflux.solver.absorption import Absorption
from gflux.solver.beam_shape import intense_sigma
from gflux.solver.segments import Floats

_ELECTRON_FORMATS = {"obp", "obf"}
_LAYERS = 4  # spread over the build, beside the most intense one
_NOTABLE = 0.01  # of the beam's time

# In depth_sigma / (2 sigma): where a cavity starts to matter, and 1.5 times the deepest measured.
_SHALLOW = 0.3
_DEEPEST = 8.0


def warn_if_outside(case: Case, overview: Overview, workers: Workers) -> None:
    """Warn once if the beam keyholes and the model does not, or if its keyhole is in doubt."""
    if note := unfitted_note(case.scan.keyhole_table(), case.material) or _doubt(
        case, overview, workers
    ):
        warnings.warn(note, GfluxWarning, stacklevel=2)


def _doubt(case: Case, overview: Overview, workers: Workers) -> str:
    formats = {file.format for file in getattr(overview.scan.layers, "files", ())}
    if formats & _ELECTRON_FORMATS:
        note = "the scan is an electron beam's, and the law a laser's; leave out [scan] keyhole"
        return note if case.keyhole else ""
    if case.material.liquidus is None:
        return ""
    if case.keyhole:
        used, time = _aspects(overview, [overview.scan.absorption], workers)
        share = time @ (used > _DEEPEST)
        return (
            f"for {share:.0%} of the beam's time the keyhole is deeper than any that the law was "
            "checked on; check power, speed and spot size, or fit [scan] keyhole to such tracks "
            "with gflux calibrate"
        ) * bool(share >= _NOTABLE)
    both = [overview.scan.absorption, _likely_absorption(case)]
    used, likely, time = _aspects(overview, both, workers)
    share = time @ (likely > _SHALLOW + 2 * used)
    cure = "keyhole = true" if case.material.name else "keyhole (gflux calibrate --fit keyhole)"
    return (
        f"a laser would keyhole for {share:.0%} of the beam's time, so the pools come out too "
        f"shallow and the peaks too hot; set [scan] {cure}, or for an electron beam depth_sigma"
    ) * bool(share >= _NOTABLE)


def _likely_absorption(case: Case) -> Absorption:
    """The case's, had it a keyhole."""
    material = case.material.for_keyhole(True)
    own = case.absorption()
    constants = TYPICAL
    if material.name is not None:
        fit = PRESETS[material.name].keyhole
        constants = fit.constants
        factor = case.scan.stated("spot_factor") or fit.spot_factor
        own = replace(own, spot_factor=factor)
    return replace(own, law=law_for(constants, material, material.initial_temperature))


def _aspects(overview: Overview, absorptions: list[Absorption], workers: Workers) -> Floats:
    """Rows of depth_sigma / (2 sigma) under each absorption, and of the share of the time."""
    spread = np.linspace(0, len(overview) - 1, _LAYERS).astype(int)
    indices = sorted({*spread.tolist(), int(overview.intensity.argmax())})
    table = np.hstack(overview.source.map(partial(_kinds, absorptions), indices, workers))
    table[-1] /= table[-1].sum()
    return table


def _kinds(absorptions: list[Absorption], _scan: Scan, _index: int, layer: Layer) -> Floats:
    """The same for one layer, with seconds. Rows of like aspects share a column."""
    lit = layer.segments.lit()
    aspects = []
    for absorption in absorptions:
        _, sigma, depth = absorption.of_rows(lit)
        aspects.append(depth / (2 * intense_sigma(absorption.shape, sigma)))
    kinds, kind = np.unique(np.round(aspects, 2), axis=1, return_inverse=True)
    return np.vstack([kinds, np.bincount(kind.ravel(), lit.duration)])
