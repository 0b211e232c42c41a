"""Temperatures that are none: a conduction model means nothing above the boiling point."""

import math

BOILING_PER_LIQUIDUS = 2.0  # for a material that states none; 1.8 to 2.0 for Fe, Ni and Ti alloys


def boiling_words(temperature: float, boiling: float | None, liquidus: float | None) -> str:
    """What to say in place of `temperature`, or "" if it may be given. All three are in K."""
    if boiling and math.isfinite(boiling):
        return "above boiling" if temperature > boiling else ""
    return "possibly boiling" if temperature > BOILING_PER_LIQUIDUS * (liquidus or math.inf) else ""
