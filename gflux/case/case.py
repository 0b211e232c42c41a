"""A case: everything that one simulation needs, checked and in SI units."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from gflux.case import files
from gflux.case.alloys.presets import PRESETS, Constants, KeyholeFit
from gflux.case.beams.keyhole import law_for
from gflux.case.bed.part import Part
from gflux.case.keys import CaseTable, added_key, key, word
from gflux.case.material import Material
from gflux.case.outputs import Along, Cube, Grid, Maps, Probes
from gflux.case.scanning.settings import ScanSettings
from gflux.case.settings import Build, Cluster, Optimize, Solver
from gflux.errors import InputError, warn
from gflux.scan.beam_shapes import shape_from
from gflux.scan.scan import Scan, WithoutDepths
from gflux.solver.absorption import Absorption
from gflux.solver.beam_shape import Values
from gflux.solver.segments import Floats


@dataclass(frozen=True)
class Case(CaseTable):
    """The tables of a case file (docs/case-file.md), each given as a dict of its keys.

    A value is a number in SI units or a string with its unit. `material` may also be a
    `Material` or a preset's name, and `scan` a `Scan`, a file name or a list of file names.
    Afterwards each table is a frozen dataclass in SI units; vary a case with
    `dataclasses.replace`. `path` is the case file, if there is one.

    >>> case = Case("IN625", {"file": "part.cli", "power": "200 W"}, maps={"melt": True})
    >>> case.scan.power
    200.0
    """

    title = ""

    material: Material = key(Material.of)
    scan: ScanSettings = key(ScanSettings.of, ScanSettings())
    grid: Grid = key(Grid.of, Grid())
    cube: Cube | None = key(Cube.of)
    maps: Maps | None = key(Maps.of)
    probes: Probes | None = key(Probes.of)
    build: Build = key(Build.of, Build())
    solver: Solver = key(Solver.of, Solver())
    cluster: Cluster | None = key(Cluster.of)
    optimize: Optimize | None = key(Optimize.of)
    name: str = key(word, "case")
    path: Path | None = field(default=None, compare=False)
    part: Part | None = added_key(Part.of)
    along: Along | None = added_key(Along.of)

    def _finish(self) -> None:
        if self.material is None:
            raise InputError("[material] is missing: give a preset's name or the properties")
        if not self._given("cube", "maps", "probes", "along"):
            self._set("maps", Maps())
        if self.maps is not None and not (self.maps.peak or self.maps.melt):
            self._set("maps", None)
            if not self._given("cube", "probes", "along"):
                raise InputError("[maps]: nothing to write; set peak or melt to true")
        if self.maps is not None and self.maps.melt and self.material.liquidus is None:
            raise InputError("[material] liquidus: is needed for [maps] melt")
        if self.along is not None and self.material.liquidus is None:
            raise InputError("[material] liquidus: is needed for [along]")
        self._warn_outside_walls()
        self._set("material", self.material.for_keyhole(self.keyhole is not None))
        if self.keyhole and self.material.liquidus is None:
            raise InputError("[material] liquidus: is needed for [scan] keyhole")
        if self.part is not None:
            self.part.check(self.material, self.build)

    def _warn_outside_walls(self) -> None:
        points = self.probes.points if self.probes else ()
        for index, axis in enumerate("xy"):
            walls = getattr(self.build.walls, axis)
            wanted = [*(getattr(self.grid, axis) or ()), *(point[index] for point in points)]
            if walls and any(not walls[0] - 1e-12 <= at <= walls[1] + 1e-12 for at in wanted):
                warn(
                    f"[build] walls {axis}: the grid or a probe lies beyond the walls, "
                    "where there is no material"
                )

    def where(self, place: str) -> str:
        """The opening of a message about `place`, such as "[scan] file", with the file's name."""
        return place if self.path is None else f"{self.path}: {place}"

    @property
    def absorptivity(self) -> float:
        """The share of the power that is absorbed: the case's, the file's, the preset's, or 1."""
        return self.scan.stated("absorptivity") or self._usual_absorptivity()

    def _usual_absorptivity(self) -> float:
        if self.material.name is None:
            return 1.0
        return (self._preset_fit() or PRESETS[self.material.name]).absorptivity

    def _preset_fit(self) -> KeyholeFit | None:
        name = self.material.name
        return PRESETS[name].keyhole if name and self.scan.keyhole_table() else None

    @property
    def depth_sigma(self) -> float:
        """The beam's standard deviation in depth, m: the case's, the file's, or else 0.

        It is 0 with a keyhole too, which gives each segment its own.
        """
        return 0.0 if self.keyhole else self.scan.stated("depth_sigma") or 0.0

    @property
    def spot_factor(self) -> float:
        """What multiplies every spot size: the case's, that of the preset's keyhole, or 1."""
        fit = self._preset_fit()
        return self.scan.stated("spot_factor") or (fit.spot_factor if fit else 1.0)

    @property
    def keyhole(self) -> Constants | None:
        """The keyhole law's constants: the case's, else the preset's. None without a keyhole."""
        table = self.scan.keyhole_table()
        return table.constants(self.material) if table else None

    def absorption(self, plate: Values = None) -> Absorption:
        """How the beam enters a plate at `plate` (K), by default the initial temperature."""
        plate = self.material.initial_temperature if plate is None else plate
        law = law_for(self.keyhole, self.material, plate) if self.keyhole else None
        beam = shape_from(**self.scan.shape_tables())
        return Absorption(self.absorptivity, self.depth_sigma, self.spot_factor, law, beam)

    def read_scan(self) -> Scan:
        """The scan path, with the case's beam parameters filled in."""
        scan, law = self._open_scan(), None
        if self.keyhole:
            plate = float(np.interp(0.0, *self.read_bulk_temperature()))
            law = law_for(self.keyhole, self.material, plate)
        return replace(scan, **self._absorption_keys(), _law=law)

    def read_shape(self) -> Scan:
        """All layers of what `[part] shape` names: a case, or a file that is read like the scan."""
        assert self.part is not None and self.part.shape is not None
        own = self._shape_job() or replace(self.scan, file=self.part.shape, format=None, parts=None)
        settings = replace(own, layers=None, recoat_time=0.0, layer_time=None)
        return replace(self, scan=settings).read_scan()

    def _shape_job(self) -> ScanSettings | None:
        """The [scan] of the case file that `[part] shape` names, if it names one."""
        from gflux.case.load import is_case_file, load_case

        shape = self.part and self.part.shape
        return load_case(shape).scan if shape and is_case_file(shape) else None

    def _absorption_keys(self) -> dict[str, Any]:
        return {
            "absorptivity": self.absorptivity,
            "depth_sigma": self.depth_sigma,
            "spot_factor": self.spot_factor,
            "keyhole": self.keyhole._asdict() if self.keyhole else False,
            **{name: table for name, table in self.scan.shape_tables().items() if table},
        }

    def _open_scan(self) -> Scan:
        source = self.scan.file
        if isinstance(source, Scan):
            is_overruled = self.scan.depth_sigma is not None
            return replace(source, layers=WithoutDepths(source.layers)) if is_overruled else source
        self.scan.require_files(self.where(self.scan.files_key))
        from gflux.scan.read import read_scan

        keywords = self.scan.keywords()
        for name in ("keyhole", "spot_factor"):
            keywords.pop(name, None)
        return read_scan(list(source) if isinstance(source, tuple) else source, **keywords)

    def read_bulk_temperature(self) -> tuple[Floats, Floats]:
        """The temperature without the beam: ascending times (s) and their temperatures (K).

        It is linear between them and constant beyond, as `numpy.interp` has it. Without
        `[build] bulk_temperature` there is one row, the initial temperature.
        """
        from gflux.case.bed.bulk import read_bulk

        path = self.build.bulk_temperature
        if path is None:
            return np.zeros(1), np.full(1, self.material.initial_temperature)
        files.require(path, self.where("[build] bulk_temperature"))
        return read_bulk(path, self.material.liquidus)

    def to_json(self) -> str:
        """The resolved case, with a checksum for each file that it reads.

        Folders, `[cluster]` and `[optimize]` are left out, as no result depends on them.
        """
        return json.dumps(self._resolved(), sort_keys=True)

    def fingerprint(self) -> str:
        """A checksum that two cases share if they ask for the same results."""
        resolved = self._resolved()
        del resolved["name"], resolved["solver"]["tables"]
        scan = resolved["scan"]
        if self._is_as_in_format_1():
            scan.pop("beam_files", None)
        read = [*scan["file"], *scan.get("beam_files", ()), resolved["build"]["bulk_temperature"]]
        for described in [*read, resolved.get("part", {}).get("shape")]:
            if described:
                described.pop("name", None)
        return hashlib.sha256(json.dumps(resolved, sort_keys=True).encode()).hexdigest()

    def _is_as_in_format_1(self) -> bool:
        """Whether beam files give only power and spot size, which a run checks in the segments.

        Format 1 left such files out of the fingerprint, and its stores must stay complete.
        """
        without = self.scan.absorptivity or self._usual_absorptivity(), self.scan.depth_sigma or 0.0
        return (self.absorptivity, self.depth_sigma) == without

    def _resolved(self) -> dict[str, Any]:
        wanted = [key for key in self.recorded_keys() if key not in ("scan", "cluster", "optimize")]
        resolved = {name: _plain(getattr(self, name)) for name in wanted}
        resolved["scan"] = self.scan.keywords() | self._absorption_keys()
        described = self._described_files(self.scan)
        resolved["scan"]["file"] = described or [files.describe_scan(self.read_scan())]
        for part in resolved["scan"].get("parts", ()):
            part |= {name: path.name for name, path in part.items() if isinstance(path, Path)}
        if self.keyhole:
            resolved["material"]["boiling"] = self.material.boiling
        else:
            del resolved["scan"]["keyhole"]
            if self.spot_factor == 1:
                del resolved["scan"]["spot_factor"]
        if nucleation := self.material.nucleation:
            resolved["material"]["grains"] = nucleation._asdict()
        if beam_files := self.scan.beam_files():
            where = self.where("[scan] file")
            resolved["scan"]["beam_files"] = [files.describe(path, where) for path in beam_files]
        if (bulk := self.build.bulk_temperature) is not None:
            where = self.where("[build] bulk_temperature")
            resolved["build"]["bulk_temperature"] = files.describe(bulk, where)
        if self.part is not None:
            resolved["material"]["curves"] = _plain(self.material.curves_in_use)
            if self.part.shape is not None:
                where = self.where("[part] shape")
                resolved["part"]["shape"] = files.describe(self.part.shape, where)
                if job := self._shape_job():
                    resolved["part"]["shape_files"] = self._described_files(job)
        return resolved

    def _described_files(self, scan: ScanSettings) -> list[dict[str, str]]:
        described = cache(partial(files.describe, where=self.where(scan.files_key)))
        return [dict(described(path)) for path in scan.paths()]


def _plain(value: Any) -> Any:
    if isinstance(value, CaseTable):
        return {name: _plain(getattr(value, name)) for name in value.recorded_keys()}
    return value.name if isinstance(value, Path) else value
