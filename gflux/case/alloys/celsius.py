"""Temperatures that were typed in °C as bare numbers, which are in K."""

import re
from typing import Any

from gflux.errors import InputError, warn
from gflux.units import to_si

ZERO_CELSIUS = 273.15
COLDEST = 260.0  # K: a bare number below this is surely in °C
_SAME_POINT = 100.0  # K: data sheets agree on a melting or boiling point to within this


def is_bare(value: Any) -> bool:
    return not re.search("[A-DF-Za-df-z℃℉]", str(value))


def remedy(number: float) -> str:
    return f'for Celsius, write "{number:g} degC" (a bare number is in K, not °C)'


def warn_is_cold(number: float, where: str) -> None:
    warn(f"{where}: {number:g} K is very cold; {remedy(number)}")


def kelvin(value: Any, where: str) -> float:
    """A temperature in K that is not below absolute zero."""
    number = to_si(value, "temperature", where)
    if number < 0:
        hint = f"; {remedy(number)}" * is_bare(value)
        raise InputError(f"{where}: must be zero or more, got {value!r}{hint}")
    return number


def warn_if_near(value: Any, usual: float, where: str) -> None:
    """Of a bare number that is the `usual` temperature (K) if it is read in °C."""
    if value is None or not is_bare(value):
        return
    number = kelvin(value, where)
    if abs(number + ZERO_CELSIUS - usual) < _SAME_POINT:
        warn(f"{where}: {number:g} K is far below the preset's {usual:g} K; {remedy(number)}")
