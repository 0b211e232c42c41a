"""Order tables on disk: Zarr groups that are shipped, cached, or named by the user."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.resources import files
from pathlib import Path

import numpy as np

from gflux.errors import InputError
from gflux.replacing import once_released, replace_file
from gflux.solver.orders.tables import AXES, TIGHTEST, OrderTables

FORMAT = 1
SHIPPED = (1e-8, 1e-11)
_DIMENSIONS = {
    "levels": ("levels",),
    **{axis: (axis,) for axis in AXES},
    "flux": ("levels", "depth", "flux_age", "travel"),
    "history": ("levels", "depth", "history_age", "growth", "travel"),
}


def is_tables(path: str | Path) -> bool:
    """Whether `path` is marked as a set of order tables."""
    try:
        return b'"gflux_tables_format"' in (Path(path) / "zarr.json").read_bytes()
    except OSError:
        return False


def save_tables(tables: OrderTables, path: str | Path) -> None:
    """Write `tables` whole or not at all. Only other tables, or an empty folder, are replaced."""
    import zarr

    path = Path(path)
    if path.exists() and not is_tables(path) and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path}: exists and is not a set of gflux tables")
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(
        dir=path.parent, prefix=".tables-", ignore_cleanup_errors=True
    ) as scratch:
        draft = Path(scratch) / "tables.zarr"
        attributes = {"gflux_tables_format": FORMAT, "tolerance": tables.tolerance}
        group = zarr.create_group(draft, attributes=attributes)
        for name, dimensions in _DIMENSIONS.items():
            values = np.ascontiguousarray(getattr(tables, name))
            group.create_array(name, data=values, chunks=values.shape, dimension_names=dimensions)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(draft)
        _swap(draft, path)


def _swap(draft: Path, path: Path) -> None:
    """No folder can replace another, so the old one steps aside, and back if the new one fails."""
    old = draft.with_name("old.zarr")
    if path.exists():
        replace_file(path, old)
    try:
        replace_file(draft, path)
    except OSError:
        if old.exists():
            replace_file(old, path)
        raise


def load_tables(path: str | Path) -> OrderTables:
    """Read tables, or say why `path` holds none."""
    import zarr

    if not is_tables(path):
        cause = "is not a set of gflux tables" if Path(path).exists() else "does not exist"
        raise InputError(f"{path}: {cause}; `gflux tables build -o PATH` makes them")
    try:
        group = zarr.open_group(Path(path), mode="r")
        if group.attrs["gflux_tables_format"] != FORMAT:
            raise ValueError("a newer gflux wrote them")
        tables = OrderTables(**{name: np.asarray(group[name]) for name in _DIMENSIONS})
        _check(tables)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: the tables cannot be read: {error}") from error
    return tables


def _check(tables: OrderTables) -> None:
    """Kernels index these arrays unchecked."""
    sizes = {"depth": 2} | {name: len(getattr(tables, name)) for name in ("levels", *AXES)}
    for name in ("flux", "history"):
        orders = getattr(tables, name)
        if orders.shape != tuple(sizes[dimension] for dimension in _DIMENSIONS[name]):
            raise ValueError(f"{name} does not fit the grid")
        if orders.dtype.kind not in "iu" or orders.min() < 1 or orders.max() > 255:
            raise ValueError(f"{name} holds orders outside 1 to 255")
    for name in AXES:
        axis = getattr(tables, name)
        if len(axis) < 2 or not (axis[0] >= 0 and np.all(np.diff(axis) > 0)):
            raise ValueError(f"{name} does not ascend")
    if not (tables.growth[-1] > 1 and tables.tolerance > 0 and np.all(np.diff(tables.levels) < 0)):
        raise ValueError("the growth axis or the levels are not valid")


def shipped_path(tol: float = SHIPPED[0]) -> Path:
    """Where the tables that come with gflux lie, for one of the tolerances in `SHIPPED`."""
    return Path(str(files("gflux.tables"))) / f"orders-{tol:.0e}.zarr"


_load_once = cache(load_tables)


def shipped_tables(tol: float) -> OrderTables | None:
    """The loosest shipped tables that reach `tol`, if any do."""
    reaching = [shipped for shipped in SHIPPED if shipped <= tol]
    return _load_once(shipped_path(reaching[0])) if reaching else None


def cache_folder() -> Path:
    """$GFLUX_CACHE_DIR, or gflux/ in the user's cache folder."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("GFLUX_CACHE_DIR") or Path(home) / "gflux")


def tables_for(tol: float, build: Callable[[float], OrderTables] | None = None) -> OrderTables:
    """Tables that reach `tol`: shipped ones, or the tightest there are, built once and cached."""
    if tables := shipped_tables(tol):
        return tables
    from filelock import FileLock

    from gflux.solver.orders.sweep import build_orders

    build = build or build_orders
    path = cache_folder() / f"orders-v{FORMAT}-{TIGHTEST:.0e}.zarr"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            try:
                return _load_once(path)
            except InputError:
                tables = build(TIGHTEST)
                if path.exists():
                    once_released(partial(shutil.rmtree, path))
                save_tables(tables, path)
    except OSError:
        pass  # a cache that cannot be written only costs time
    return tables or build(TIGHTEST)
