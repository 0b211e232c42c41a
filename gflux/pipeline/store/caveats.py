"""What a store's reader must know before trusting its temperatures, in words."""

import json
from collections.abc import Mapping
from typing import Any

_MOST_SPANS = 12


def cold_start(attributes: Mapping[str, Any]) -> str:
    """A sentence if the run left out the heat of the layers below its first, else nothing."""
    case = json.loads(attributes.get("case", "{}"))
    first, last = case.get("scan", {}).get("layers") or (0, 0)
    if not first or case.get("build", {}).get("bulk_temperature"):
        return ""
    outputs = [f"[{name}]" for name in ("along", "maps", "cube") if case.get(name) is not None]
    advice = f"to start warm, give [scan] layers = [0, {last}]"
    if outputs:
        advice += f", and layers = [{first}, {last}] under {' and '.join(outputs)}"
    plate = case["material"]["initial_temperature"]
    return (
        f"layer {first} starts cold, at {plate:.0f} K: the layers below "
        f"it are not scanned, so their heat is missing; {advice}"
    )


def looked_at(attributes: Mapping[str, Any]) -> str:
    """What a run with a budget has resolved, or nothing if the store is not partial."""
    if attributes.get("status") != "partial":
        return ""
    spans = attributes["resolved_layers"]
    named = [f"{first} to {last}" if last > first else f"{first}" for first, last in spans]
    count = sum(last - first + 1 for first, last in spans)
    more = ", …" * (len(named) > _MOST_SPANS)
    return (
        f"{100 * attributes['resolved_share']:.2g} % of the results, the most suspect first, in "
        f"{count:,} layer{'s' * (count > 1)}: {', '.join(named[:_MOST_SPANS])}{more}"
    )
