"""Quantities as users write them, to and from SI."""

import functools
import math
import re
from typing import Any

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_FACTOR = r"[^\W\d]+(?:(?:\^|\*\*)\(?-?\d(?:\.\d+)?\)?)?"
# Names and small powers only: pint would evaluate any arithmetic that it is given.
_UNIT = re.compile(rf"%|°|/?\s*{_FACTOR}(?:\s*[*/ ]\s*{_FACTOR}){{0,5}}")
_ORBITS = ("orbit", "orbits")


def split(text: str) -> tuple[float, str]:
    """The number and the unit's text in a string such as "0.06 deg"."""
    match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
    if match is None:
        raise ValueError(f'{text[:40]!r} is not a quantity; write a number and a unit, as "10 m"')
    if match[2].startswith(","):
        raise ValueError(f"the comma in {text!r} is ambiguous; use a decimal point and no grouping")
    return float(match[1]), match[2]


def to_si(value: Any, unit: str, period: float | None = None) -> float:
    """A bare number in SI, or a string with a unit, as a number in `unit`.

    `period` is the length in s of the unit `orbits`. Raises ValueError, saying what is wrong.
    """
    written = ""
    if isinstance(value, str):
        number, written = split(value)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        number = float(value) if abs(value) < 1e308 else math.inf
    else:
        raise ValueError(f"expected a number or a string with a unit, not {str(value)[:40]}")
    if written:
        number *= factor(written, unit, period)
    elif unit == "rad" and number != 0:
        raise ValueError(f'an angle must carry its unit: write "{value} deg" or "{value} rad"')
    if not math.isfinite(number):
        raise ValueError(f"{value} is not a finite number")
    return number


@functools.lru_cache(maxsize=1024)
def factor(written: str, unit: str, period: float | None = None) -> float:
    """How many `unit` (SI) make one of the unit as written."""
    if written == unit:
        return 1.0
    if written.lower() in _ORBITS and unit == "s":
        if period is None:
            raise ValueError("a time in orbits needs a valid target.orbit")
        return period
    if not _UNIT.fullmatch(written):
        raise ValueError(f'cannot read the unit {written!r}; write it as in "3e-12 kg/m^3"')
    try:
        scale, root = _root_units("1" + written if written.startswith("/") else written)
    except Exception as error:  # pint raises many unrelated types
        raise ValueError(f"unknown unit {written!r}") from error
    wanted_scale, wanted_root = _root_units(unit)
    if root != wanted_root:
        wanted = f"a quantity in {unit}" if unit else "a pure number"
        raise ValueError(f"the unit {written!r} has the wrong dimension; expected {wanted}")
    return scale / wanted_scale


def _root_units(unit: str) -> tuple[float, Any]:
    """Root units keep the radian, which tells an angle from a number and rad/s from Hz."""
    scale, root = _registry().get_root_units(_registry().parse_units(unit))
    return float(scale), root


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
