"""Fits effective parameters to the sizes of measured single tracks."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gflux.case import keys
from gflux.case.alloys.presets import TYPICAL
from gflux.case.case import Case
from gflux.case.load import as_case
from gflux.errors import GfluxWarning, InputError, suggestion
from gflux.solver.segments import Floats
from gflux.tuning.beam import require_liquidus
from gflux.tuning.tracks.calibration import Calibration, Estimate
from gflux.tuning.tracks.fitting import GUIDED, PLAIN, Fit, Solution
from gflux.tuning.tracks.measured import MeasuredTracks, read_tracks
from gflux.tuning.tracks.model import PARAMETERS, TrackModel

DEEPEST = 0.5  # a surface flux cannot melt deeper than this share of the width

_GROUPS = ("keyhole", "all", "auto")
_SPELLINGS = dict.fromkeys(("spot", "spot_size", "sigma"), "spot_factor")


def calibrate(
    case: Case | str | os.PathLike[str],
    measured: str | os.PathLike[str],
    fit: str | Iterable[str] = (),
) -> Calibration:
    """Fit the absorptivity, and what `fit` names, to the tracks in the CSV file `measured`.

    `fit` may name "conductivity" (at constant heat capacity), "spot_factor", a constant of the
    keyhole or "keyhole" for all five, which gives the case a keyhole if it has none. "all" is
    all that the case has. "auto", the default with a keyhole, is as many as the tracks can fix.
    The case needs no scan file. Print the result for a report; docs/calibration.md has the method.
    """
    case, names = as_case(case), _names(fit)
    require_liquidus(case, "calibration")
    if names & {"keyhole", *TYPICAL._fields} and not case.keyhole:
        case = _with_keyhole(case)
    names = names or ({"auto"} if case.keyhole else set())
    model = TrackModel(case)
    loss = GUIDED if case.keyhole or "auto" in names else PLAIN
    fitting = Fit(model, _free(model, names), loss)
    tracks, excluded = _usable(read_tracks(measured, case), case, loss is GUIDED)
    named = _free(model, names - {"auto"})
    if (count := fitting.measurements(tracks)) < len(named):
        reasons = "".join(f"; left out: {reason}" for reason in sorted(set(excluded.values())))
        raise InputError(
            f"{measured}: {count} usable widths and depths cannot fix {len(named)} parameter(s)"
            f"{reasons}{'; --fit auto frees as many as they can' * bool(count)}"
        )
    fitting, solution = _solve(fitting, tracks, named)
    left_out, spread = fitting.cross_validate(solution, tracks)
    estimates = _estimates(fitting, solution.values, fitting.variances(solution, tracks), spread)
    sizes = {
        "before": model.sizes(model.stated, tracks),
        "after": model.sizes(solution.values, tracks),
        "left_out": left_out,
    }
    held = tuple(name for name in PARAMETERS[: len(model.stated)] if name not in estimates)
    return Calibration(case, estimates, tracks, sizes, excluded, held if "auto" in names else None)


def _names(fit: str | Iterable[str]) -> set[str]:
    words = (fit if isinstance(fit, str) else ",".join(fit)).split(",")
    names = [_SPELLINGS.get(name, name) for name in map(keys.spelled, words) if name]
    for name in names:
        if name not in (known := (*PARAMETERS, *_GROUPS)):
            hint = suggestion(name, known)
            raise InputError(f"fit: unknown parameter {keys.shown(name)}; {hint}")
    return set(names)


def _with_keyhole(case: Case) -> Case:
    start = True if case.material.name else TYPICAL._asdict()
    try:
        return replace(case, scan=replace(case.scan, keyhole=start))  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(case.where(str(error))) from None


def _free(model: TrackModel, names: set[str]) -> list[int]:
    if names & {"all", "auto"}:
        return list(range(len(model.stated)))
    names = {"absorptivity", *names, *(TYPICAL._fields if "keyhole" in names else ())}
    return [n for n, name in enumerate(PARAMETERS) if name in names]


def _usable(
    tracks: MeasuredTracks, case: Case, has_length: bool
) -> tuple[MeasuredTracks, dict[int, str]]:
    """The tracks to fit, and for the line of each other one the reason."""
    width, depth, length = tracks.sizes.T
    is_surface_flux = case.depth_sigma == 0 and not case.keyhole
    reasons = {
        f"keyhole (depth / width above {DEEPEST})": is_surface_flux
        & (depth > DEEPEST * width * (1 + 1e-9)),
        "did not melt": (width == 0) | (depth == 0),
        "no width or depth": np.isnan(width) & np.isnan(depth) & ~(has_length & (length > 0)),
    }
    excluded = {int(line): why for why, rows in reasons.items() for line in tracks.line[rows]}
    tracks = replace(tracks, sizes=np.where(tracks.sizes > 0, tracks.sizes, np.nan))
    return tracks[~np.isin(tracks.line, list(excluded))], dict(sorted(excluded.items()))


def _solve(fitting: Fit, tracks: MeasuredTracks, named: list[int]) -> tuple[Fit, Solution]:
    """Of the free parameters that are not `named`, only those that the tracks fix stay free."""
    solution = fitting.solve(fitting.first_guess(tracks), tracks)
    relaxed = fitting.relaxed(solution)
    final = replace(relaxed, free=sorted({*named, *fitting.fixable(solution, tracks)}))
    return final, solution if final == fitting else final.solve(solution.values, tracks)


def _estimates(fitting: Fit, values: Floats, *variances: Floats) -> dict[str, Estimate]:
    """With the larger of the two `variances` of the free logs."""
    model, estimates = fitting.model, {}
    for n, variance in zip(fitting.free, np.fmax(*variances), strict=True):
        name, value = PARAMETERS[n], float(values[n])
        estimates[name] = Estimate(float(model.stated[n]), value, value * float(variance) ** 0.5)
        if name not in TYPICAL._fields and np.isclose(value, model.bounds[:, n], rtol=5e-3).any():
            warnings.warn(
                f"{name} ended at its limit, {value:.3g}: the model does not explain "
                "these tracks; check their units and the material",
                GfluxWarning,
                stacklevel=3,
            )
    return estimates
