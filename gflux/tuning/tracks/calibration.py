"""The outcome of a calibration, as numbers, as a report and as lines for a case file."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gflux.case.case import Case
from gflux.scan.beam import SIGMAS_PER_SIZE
from gflux.solver.segments import Floats
from gflux.text.layout import aligned
from gflux.tuning.tracks.measured import SIZES, MeasuredTracks

_STAGES = ("before", "after", "left_out")
_POOR = 0.1  # a median error
_VAGUE = 0.5  # an uncertainty, as a share of the value


class Estimate(NamedTuple):
    """The case's value, the fitted one and its standard uncertainty (NaN if too few tracks)."""

    before: float
    value: float
    uncertainty: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` found. `parameters` holds an `Estimate` for each fitted parameter."""

    _case: Case
    parameters: dict[str, Estimate]
    _tracks: MeasuredTracks
    _sizes: dict[str, Floats]  # the model's (m; track, size), at each of the stages
    _excluded: dict[int, str]
    _held: tuple[str, ...] | None = None  # by auto, if it chose

    def changes(self) -> dict[str, dict[str, Any]]:
        """The keys of `[material]` and `[scan]` that the fit sets; None for one that must go."""
        case, material = self._case, self._case.material
        fitted = {name: float(f"{found.value:.5g}") for name, found in self.parameters.items()}
        scan: dict[str, Any] = {"absorptivity": fitted["absorptivity"]}
        if case.keyhole or "spot_factor" in fitted:
            scan["spot_factor"] = fitted.get("spot_factor", case.spot_factor)
        if case.keyhole:
            scan["keyhole"] = {n: fitted.get(n, own) for n, own in case.keyhole._asdict().items()}
        if "conductivity" not in fitted:
            return {"scan": scan}
        diffusivity = material.diffusivity * fitted["conductivity"] / material.conductivity
        thermal: dict[str, Any] = {
            "conductivity": fitted["conductivity"],
            "diffusivity": float(f"{diffusivity:.4e}") if material.density is None else None,
        }
        # A stated conductivity would end the preset's curves.
        if material.curves is None and (curves := material.curves_in_use):
            thermal["curves"] = {n: list(values) for n, values in vars(curves).items() if values}
        return {"material": thermal, "scan": scan}

    @property
    def case(self) -> Case:
        """The case with the fitted values."""
        changes = self.changes().items()
        tables = {title: replace(getattr(self._case, title), **keys) for title, keys in changes}
        return replace(self._case, **tables)

    @property
    def _fits_length(self) -> bool:
        is_guided = self._case.keyhole or self._held is not None
        return bool(is_guided and np.isfinite(self._tracks.sizes[:, 2]).any())

    def _errors(self, stage: str) -> Floats:
        return self._sizes[stage] / self._tracks.sizes - 1

    def _median(self, stage: str, size: str) -> float:
        errors = np.abs(self._errors(stage)[:, SIZES.index(size)])
        return float(np.nanmedian(errors)) if np.isfinite(errors).any() else math.nan

    def to_dict(self) -> dict[str, Any]:
        """All results in SI units, errors as fractions, and None for what is not known."""
        tracks = self._tracks
        sizes = {"measured": tracks.sizes} | self._sizes
        return {
            "parameters": {
                name: {field: _known(value) for field, value in estimate._asdict().items()}
                for name, estimate in self.parameters.items()
            },
            "held": list(self._held or ()),
            "median_error": {
                stage: {size: _known(self._median(stage, size)) for size in SIZES}
                for stage in _STAGES
            },
            "tracks": [
                {
                    name: getattr(tracks, name)[n].item()
                    for name in ("line", "power", "speed", "sigma", "initial_temperature")
                }
                | {
                    stage: dict(zip(SIZES, map(_known, rows[n]), strict=True))
                    for stage, rows in sizes.items()
                }
                for n in range(len(tracks))
            ],
            "excluded": [{"line": line, "reason": why} for line, why in self._excluded.items()],
            "toml": self.to_toml(),
        }

    def to_toml(self) -> str:
        """Lines that replace those of the same keys in the case file."""
        changes, case, spot_lines = self.changes(), self._case, []
        if not case.keyhole and case.spot_factor == 1 and "spot_factor" in changes["scan"]:
            spot_lines = self._spot_lines(changes["scan"].pop("spot_factor"))
        if not (case.keyhole or case.part):
            changes.get("material", {}).pop("curves", None)
        lines = []
        for title, keys in changes.items():
            lines += ["", f"[{title}]"]
            lines += [f"{name} = {_toml(value)}" for name, value in keys.items() if value]
        return "\n".join(lines[1:] + spot_lines) + "\n"

    def _spot_lines(self, factor: float) -> list[str]:
        scan, note = self._case.scan, f"# {factor:.4g} times the machine's spot size"
        for table in (scan.override, scan):
            for name in SIGMAS_PER_SIZE:
                if (size := getattr(table, name, None)) is not None:
                    line = f'{name} = "{size * factor * 1e6:.5g} um"  {note}'
                    return [line if table is scan else f"# in override: {line}"]
        sigmas = np.unique(self._tracks.sigma) * 1e6
        if len(sigmas) == 1:
            return [f'sigma = "{sigmas[0] * factor:.5g} um"  {note}']
        return [note + ", for example:"] + [
            f'# sigma = "{sigma * factor:.5g} um"  in place of {sigma:.5g} um'
            for sigma in sigmas[:8]
        ]

    def __str__(self) -> str:
        parts = [self._track_table(), self._exclusions(), self._median_table()]
        parts += [self._parameter_table(), self._advice()]
        parts.append("Lines for the case file:\n\n" + self.to_toml())
        return "\n\n".join(part for part in parts if part).rstrip()

    def _advice(self) -> str:
        lines = [
            f"These tracks hardly fix the {name}: use it only together with the other values."
            for name, (_, value, uncertainty) in self.parameters.items()
            if uncertainty > _VAGUE * value
        ]
        if self._held is not None:
            held = f"; {', '.join(self._held)} stay as they were" * bool(self._held)
            lines.insert(0, f"These tracks fix {', '.join(self.parameters)}{held}.")
        if any(why.startswith("keyhole") for why in self._excluded.values()):
            lines.append("To use the keyhole tracks too, add --fit keyhole,all.")
        is_poor = any(self._median("after", size) > _POOR for size in SIZES[:2])
        if is_poor and self._held is None and len(self.parameters) < 3:
            lines.append("To fit conductivity and spot size as well, add --fit all.")
        return "\n".join(lines)

    def _track_table(self) -> str:
        tracks, errors = self._tracks, [self._errors(stage) for stage in _STAGES]
        rows = [["line", "power", "speed", "sigma"], ["", "W", "mm/s", "um"]]
        has_plates, shown = np.ptp(tracks.initial_temperature) > 0, 2 + self._fits_length
        rows = [rows[0] + ["plate"], rows[1] + ["K"]] if has_plates else rows
        for size in SIZES[:shown]:
            rows[0] += [size, "before", "after", "left out"]
            rows[1] += ["um", "%", "%", "%"]
        for n, line in enumerate(tracks.line):
            beam = [tracks.power[n], tracks.speed[n] * 1e3, tracks.sigma[n] * 1e6]
            beam += [tracks.initial_temperature[n]] if has_plates else []
            rows.append([str(line), *(f"{value:.5g}" for value in beam)])
            for column in range(shown):
                rows[-1].append(_cell(tracks.sizes[n, column] * 1e6, ".1f"))
                rows[-1] += [_cell(error[n, column] * 100, "+.1f") for error in errors]
        return "Measured sizes, and the model's errors:\n" + aligned(rows)

    def _exclusions(self) -> str:
        by_reason: dict[str, list[str]] = {}
        for line, why in self._excluded.items():
            by_reason.setdefault(why, []).append(str(line))
        return "\n".join(
            f"Not used, {why}: line {', '.join(lines)}" for why, lines in by_reason.items()
        )

    def _median_table(self) -> str:
        rows = [["median error, %", "before", "after", "left out of the fit"]]
        for size in SIZES:
            if not math.isnan(self._median("after", size)):
                name = "length (not fitted)" if size == "length" and not self._fits_length else size
                rows.append([name, *(_cell(self._median(s, size) * 100, ".1f") for s in _STAGES)])
        return aligned(rows)

    def _parameter_table(self) -> str:
        rows = [["parameter", "before", "fitted", "± (one standard deviation)"]]
        for name, (before, value, uncertainty) in self.parameters.items():
            rows.append([name, f"{before:.4g}", f"{value:.4g}", _cell(uncertainty, ".2g")])
        return aligned(rows)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{name} = {_toml(entry)}' for name, entry in value.items())} }}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else f"{value:.5g}"


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _cell(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"
