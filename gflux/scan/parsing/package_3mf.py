"""What 3MF's shapes and its toolpaths share: the package's root model, units and extensions."""

import re
from urllib.parse import unquote

from gflux.errors import InputError
from gflux.scan.parsing.archive import Archive
from gflux.scan.parsing.reader import Warn
from gflux.scan.parsing.structured import Attributes

PER_METRE = {"micron": 1e6, "millimeter": 1e3, "centimeter": 100, "meter": 1}
PER_METRE |= {"inch": 1 / 0.0254, "foot": 1 / 0.3048}

_RELATIONSHIPS = "_rels/.rels"
_KNOWN_EXTENSION = re.compile(
    r"http://schemas\.(microsoft\.com|3mf\.io)/3dmanufacturing/(core/2015/02|material/2015/02"
    r"|production/(2015/06|alternatives/2021/04)|slice/2015/07|trianglesets/2021/07|toolpath/.*)"
)


def check_extensions(model: Attributes, warn: Warn) -> None:
    """Raise ValueError if a <model> requires an unknown extension; warn if it recommends one."""
    for key in ("required", "recommended"):
        for prefix in model.get(f"{key}extensions", "").split():
            if _KNOWN_EXTENSION.fullmatch(space := model.get(f"xmlns:{prefix}", prefix)):
                continue
            finding = f"the {key} extension {prefix[:20]!r} ({space[:120]}) is not supported"
            if key == "required":
                raise ValueError(f"{finding}; export the file without it")
            warn(f"{finding}, so the shape may not be as it was meant")


def root_model(archive: Archive) -> str:
    """The model part that the package points to, or else the likeliest."""
    models, named = archive.members(".model"), []
    if not models:
        raise InputError(f"{archive.name}: has no 3MF model part")
    if _RELATIONSHIPS in archive.members(_RELATIONSHIPS):
        text = archive.read(_RELATIONSHIPS).decode(errors="replace").lower()
        named = [unquote(own) for own in re.findall(r"""target\s*=\s*["']/?([^"']*)""", text)]
    found = (member for member in (*named, "3d/3dmodel.model") if member in models)
    return next(found, min(models, key=len))
