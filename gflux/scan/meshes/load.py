"""A mesh from its file, at a size that a machine can build."""

from pathlib import Path

from gflux.errors import InputError
from gflux.errors import warn as warn_now
from gflux.scan.limits import MAX_PART_SIZE, MAX_PART_VOLUME
from gflux.scan.meshes.files import build_3mf, obj, ply, stl
from gflux.scan.meshes.files.body import Body
from gflux.scan.meshes.mesh import Mesh
from gflux.scan.parsing.reader import Warn
from gflux.units import MILLIMETRE, Unit

_READERS = {"stl": stl.read_triangles, "obj": obj.read_triangles, "ply": ply.read_triangles}
_USUAL_SIZE = (5e-4, 0.999)  # m
_UNITS = {"mm": 1e-3, "m": 1.0, "um": 1e-6}  # the likeliest first


def _other_unit(number: float) -> str:
    """The remedy for a part whose size is `number` in its file."""
    for unit, metres in _UNITS.items():
        if _USUAL_SIZE[0] <= number * metres <= _USUAL_SIZE[1]:
            size = number * metres * 1e3
            return f'are its lengths in another unit? With unit = "{unit}" it is {size:g} mm'
    return "are its lengths in another unit?"


def load_mesh(path: Path, name: str, format: str, unit: Unit | None, warn: Warn) -> Mesh:
    """A 3MF file in its own unit, and any other in `unit` or else in mm."""
    with path.open("rb") as stream:
        is_3mf = stream.read(4) == b"PK\x03\x04"
    if is_3mf and unit:
        warn("its own unit is used, not the one that was given")
    unit = unit or MILLIMETRE
    if is_3mf:
        mesh = Mesh(build_3mf.read_bodies(path, name, warn), name, warn)
    else:
        mesh = Mesh([Body(unit.in_si(_READERS[format](path, name, warn)), "enclosed")], name, warn)
    remedy = "was it saved in another unit?" if is_3mf else _other_unit(mesh.size / unit.in_si(1.0))
    if mesh.size > MAX_PART_SIZE:
        raise InputError(
            f"{name}: the part is {mesh.size:g} m across, past the limit of {MAX_PART_SIZE:g} m; "
            + remedy
        )
    sides = mesh.high - mesh.low
    if sides.prod() > MAX_PART_VOLUME and (volume := mesh.mean_area() * sides[2]) > MAX_PART_VOLUME:
        raise InputError(
            f"{name}: the part is {mesh.size:g} m across and holds about {volume:.2g} m³, past "
            f"the limit of {MAX_PART_VOLUME:g} m³; {remedy}"
        )
    if not _USUAL_SIZE[0] <= mesh.size <= _USUAL_SIZE[1]:
        # Slicing fails or takes long if the unit is wrong, so this does not wait for it.
        warn_now(f"{name}: the part is {mesh.size * 1e3:g} mm across; {remedy}")
    return mesh
