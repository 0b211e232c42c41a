"""What slicers note beside a 3MF model: which of its volumes are not to be built."""

import io
import re

from gflux.scan.parsing.archive import Archive
from gflux.scan.parsing.structured import Attributes, parse_xml

NEGATIVE = "negative"  # taken away from the object
MODIFIER = "modifier"  # only marks a place for other settings

_NOT_SOLID = re.compile(r"(?i)(negative)_?(?:part|volume)|modifier|support_?(?:blocker|enforcer)")


def _role(kind: str) -> str | None:
    found = _NOT_SOLID.search(kind)
    return found and (NEGATIVE if found[1] else MODIFIER)


class SlicerNotes:
    """Roles by the id of an object in the root model.

    Bambu Studio and OrcaSlicer give them to its `components`, by their ids. PrusaSlicer gives them
    to `ranges` of its triangles.
    """

    def __init__(self, archive: Archive) -> None:
        self.components: dict[tuple[str, str], str | None] = {}
        self.ranges: dict[str, dict[range, str]] = {}
        self.plates = 0
        self._object = ""
        self._range = range(0)
        for member in archive.members("model.config") + archive.members("model_settings.config"):
            data = archive.read(member)
            self.plates += data.count(b"<plate>")
            if _NOT_SOLID.search(data.decode(errors="replace")):
                parse_xml(io.BytesIO(data), f"{archive.name}: {member}", self._element)

    def _element(self, name: str, given: Attributes) -> None:
        if name == "object":
            self._object = given["id"]
            self._range = range(0)
        elif name == "part":
            self.components[self._object, given["id"]] = _role(given.get("subtype", ""))
        elif name == "volume":
            self._range = range(int(given["firstid"]), int(given["lastid"]) + 1)
        elif given.get("key") == "volume_type" and (role := _role(given["value"])):
            self.ranges.setdefault(self._object, {})[self._range] = role
        elif given.get("key") == "modifier" and given["value"] == "1":
            self.ranges.setdefault(self._object, {}).setdefault(self._range, MODIFIER)
