"""A mesh from its file, at a size that a machine can build."""

from pathlib import Path

from gflux.errors import InputError
from gflux.errors import warn as warn_now
from gflux.scan.limits import MAX_PART_SIZE, MAX_PART_VOLUME
from gflux.scan.meshes.files import build_3mf, obj, ply, stl
from gflux.scan.meshes.files.body import Body
from gflux.scan.meshes.mesh import WIDEST_CRACK, Mesh
from gflux.scan.meshes.walls import closed_and_open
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


def _is_3mf(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(4) == b"PK\x03\x04"


def read_bodies(path: Path, name: str, format: str, unit: Unit | None, warn: Warn) -> list[Body]:
    """Of a 3MF file in its own unit, and of any other in `unit` or else in mm."""
    if not _is_3mf(path):
        return [Body((unit or MILLIMETRE).in_si(_READERS[format](path, name, warn)), "enclosed")]
    if unit:
        warn("its own unit is used, not the one that was given")
    return build_3mf.read_bodies(path, name, warn)


def as_supports(bodies: list[Body]) -> list[Body]:
    """Their closed shells as solid supports, and their open surfaces as walls."""
    found = []
    for body in bodies:
        closed, surfaces = closed_and_open(body.triangles, WIDEST_CRACK)
        found.append(body._replace(triangles=closed, is_support=True))
        found.append(Body(surfaces, "none", is_support=True))
    return found


def mesh_of(bodies: list[Body], path: Path, name: str, unit: Unit | None, warn: Warn) -> Mesh:
    """From the bodies that were read from `path`. Refuses a size that no machine builds."""
    mesh = Mesh(bodies, name, warn)
    in_file = mesh.size / (unit or MILLIMETRE).in_si(1.0)
    remedy = "was it saved in another unit?" if _is_3mf(path) else _other_unit(in_file)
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
