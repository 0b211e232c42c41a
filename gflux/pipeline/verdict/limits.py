"""What a build is judged against."""

from dataclasses import dataclass

from gflux.errors import InputError
from gflux.pipeline.verdict.results import Value
from gflux.units import to_si


@dataclass(frozen=True)
class Limits:
    """The depth to melt through (m), if not each layer's own, and the cap on temperature (K)."""

    thickness: float | None = None
    temperature: float | None = None

    @classmethod
    def of(cls, thickness: Value | None, temperature: Value | None = None) -> "Limits":
        depth = None if thickness is None else to_si(thickness, "length", "layer thickness")
        cap = None if temperature is None else to_si(temperature, "temperature", "max temperature")
        if depth is not None and not 0 < depth < 0.05:
            raise InputError(
                f"layer thickness: {thickness!r} is not between 0 and 50 mm (a bare number is in m)"
            )
        return cls(depth, cap)
