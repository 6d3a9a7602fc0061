"""Quantities as users write them, to and from SI.

Unit expressions are parsed here, because pint would evaluate any arithmetic that it is given.
pint serves as the dictionary of names, and is loaded only for those outside the common few.
"""

import functools
import math
import re
import unicodedata
from typing import Any

import numpy as np

LARGEST = 1e30  # beyond any physical value, and small enough to square and cube
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
NO_ORBIT = "a time in orbits needs a valid target.orbit"
_LONGEST = 100
_QUANTITY = re.compile(rf"\s*({NUMBER})\s*(.*?)\s*", re.DOTALL)
_NAME = re.compile(r"\s*(g_?0|[^\W\d]+|[%°'\"]|1(?![\d.]))")
_POWER = re.compile(r"\s*\^\s*(?:\(([-+]?\d(?:\.\d+)?)(?:/([1-9]))?\)|([-+]?\d(?:\.\d+)?))|(-?\d)")
_OPENING = re.compile(r"\s*(sqrt\s*\(|√\s*\(|\(|√)", re.IGNORECASE)
_OPERATOR = re.compile(r"\s*(/|per\s|[*.]|-(?=[^\W\d])|)")
# Applied before NFKC, which would turn the ordinal sign into "o" and 10³ into 103.
_SIGNS = str.maketrans(
    dict.fromkeys("º˚", "°")
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("·⋅", "*")
    | {"\N{PRIME}": "'", "\N{DOUBLE PRIME}": '"'}
)
_RAISED = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_ORBITS = ("orbit", "orbits")

# A unit is a vector: its size in SI, then its powers of m, kg, s and rad. Keeping the radian
# tells an angle from a number, and rad/s from Hz.
Unit = tuple[float, float, float, float, float]
_ONE: Unit = (1.0, 0, 0, 0, 0)
_ROOTS = ("meter", "gram", "second", "radian")
_EXACT: dict[str, Unit] = {
    "mm": (1e-3, 1, 0, 0, 0),
    "um": (1e-6, 1, 0, 0, 0),
    "g": (1e-3, 0, 1, 0, 0),
    "ms": (1e-3, 0, 0, 1, 0),
    **dict.fromkeys(("d", "day", "days"), (86_400.0, 0, 0, 1, 0)),
    "mN": (1e-3, 1, 1, -2, 0),
    "kN": (1e3, 1, 1, -2, 0),
    "mrad": (1e-3, 0, 0, 0, 1),
    "urad": (1e-6, 0, 0, 0, 1),
    "arcsec": (math.pi / 648_000, 0, 0, 0, 1),
}
_ANY_CASE: dict[str, Unit] = {
    name: unit
    for names, unit in {
        "1": _ONE,
        "%": (0.01, 0, 0, 0, 0),
        "m": (1.0, 1, 0, 0, 0),
        "cm": (0.01, 1, 0, 0, 0),
        "km": (1e3, 1, 0, 0, 0),
        "ft": (0.3048, 1, 0, 0, 0),
        "kg": (1.0, 0, 1, 0, 0),
        "lb lbs lbm": (0.45359237, 0, 1, 0, 0),
        "s sec": (1.0, 0, 0, 1, 0),
        "min": (60.0, 0, 0, 1, 0),
        "h hr": (3600.0, 0, 0, 1, 0),
        "hz": (1.0, 0, 0, -1, 0),
        "n": (1.0, 1, 1, -2, 0),
        "g0 g_0": (9.80665, 1, 0, -2, 0),
        "rad": (1.0, 0, 0, 0, 1),
        "deg °": (math.pi / 180, 0, 0, 0, 1),
        "'": (math.pi / 10_800, 0, 0, 0, 1),
        '"': (math.pi / 648_000, 0, 0, 0, 1),
        "rev revs": (2 * math.pi, 0, 0, 0, 1),
    }.items()
    for name in names.split()
}
_AMBIGUOUS = {
    "nm": ["nmi", "nanometre", "N*m"],
    "mil": ["mrad", "thou"],
    "mils": ["mrad", "thou"],
    "ton": ["tonne", "short_ton"],
    "tons": ["tonne", "short_ton"],
    "mps": ["m/s"],
    "gr": ["g", "grain"],
    "mt": ["tonne", "m"],
}
_SPELT_OTHERWISE = {"fps": "foot_per_second", "kmh": "kph", "nmile": "nmi", "nmiles": "nmi"}
# pint would put any prefix's symbol on any unit, and so read a slip or a local spelling as a unit.
_USUAL = "nano micro milli kilo mega"
_PREFIXES = {
    **dict.fromkeys(("meter", "gram", "newton"), f"{_USUAL} centi deci deca hecto giga"),
    **dict.fromkeys(("hertz", "joule", "watt", "pascal"), f"{_USUAL} hecto giga"),
    "second": f"pico {_USUAL}",
    **dict.fromkeys(("radian", "degree", "arcsecond", "galileo"), "nano micro milli"),
    "standard_gravity": "nano micro milli",
    "force_pound": "micro milli kilo",
    "liter": "micro milli centi deci",
    "bar": "micro milli",
    "foot": "kilo",
}


class _AmbiguousError(ValueError):
    def __init__(self, name: str, meanings: list[str]) -> None:
        super().__init__(f"the unit {name!r} is ambiguous; write {' or '.join(meanings)}")
        self.name = name


def split(text: str) -> tuple[float, str]:
    """The number and the unit's text in a string such as "0.06 deg"."""
    match = _QUANTITY.fullmatch(_normal(text)) if len(text) < _LONGEST else None
    if match is None:
        raise ValueError(f'{text[:40]!r} is not a quantity; write a number and a unit, as "10 m"')
    if match[2].startswith(","):
        raise ValueError(f"the comma in {text!r} is ambiguous; use a decimal point and no grouping")
    if re.match(r"(?!1\s*/)[.'_]?\d", match[2]):
        raise ValueError(f"the number in {text!r} is ambiguous; write its digits without grouping")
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
    elif unit == "rad" and number != 0 and math.isfinite(number):
        raise ValueError(f'an angle must carry its unit: write "{value} deg" or "{value} rad"')
    if not math.isfinite(number):
        raise ValueError(f"{str(value)[:40]} is not a finite number")
    if abs(number) > LARGEST:
        raise ValueError(f"{str(value)[:40]} is larger than the limit of {LARGEST:g} in SI")
    return number


@functools.lru_cache(maxsize=1024)
def factor(written: str, unit: str, period: float | None = None) -> float:
    """How many `unit` (SI) make one of the unit as written."""
    if written == unit:
        return 1.0
    if written.lower() in _ORBITS and unit == "s":
        if period is None:
            raise ValueError("a time in orbits cannot be used here; give it in s")
        if math.isnan(period):
            raise ValueError(NO_ORBIT)
        return period
    wanted_scale, *wanted_powers = _parse(unit or "1")
    try:
        scale, *powers = _parse(written)
    except _AmbiguousError as error:
        if fitting := _readings(written, error.name, wanted_powers):
            raise _AmbiguousError(error.name, fitting) from None
        scale, powers = 1.0, [math.nan] * 4  # however it is meant, it is of another kind
    if unit == "rad/s" and powers == [0, 0, -1, 0]:  # 1/s is how SI writes an angular rate
        if re.search("hz|hertz", written, re.IGNORECASE):
            raise ValueError(f"{written!r} is ambiguous for an angular rate; write rad/s or rev/s")
    elif not np.allclose(powers, wanted_powers, rtol=0, atol=1e-9):
        wanted = f"a quantity in {unit}" if unit else "a pure number"
        hint = {"N": " (a pound of force is lbf)", "m/s^2": " (standard gravity is g0)"}
        raise ValueError(
            f"the unit {written!r} has the wrong dimension; expected {wanted}{hint.get(unit, '')}"
        )
    return scale / wanted_scale


def _readings(written: str, name: str, powers: list[float]) -> list[str]:
    """The meanings of an ambiguous name that could give a unit these powers."""

    def fits(meaning: str) -> bool:
        text = re.sub(rf"(?<![^\W\d]){name}(?![^\W\d])", f"({meaning})", _normal(written))
        try:
            return np.allclose(_parse(text)[1:], powers, rtol=0, atol=1e-9)
        except _AmbiguousError as other:
            return other.name != name and bool(_readings(text, other.name, powers))

    return list(filter(fits, _AMBIGUOUS[name.lower()]))


def is_unit(written: str) -> bool:
    """Whether this reads as the unit of some quantity that a scenario may hold."""
    try:
        return not math.isnan(_parse(written)[1])
    except ValueError:
        return False


def _normal(text: str) -> str:
    raised = _RAISED.sub(lambda match: f"^{match[0]}", text.translate(_SIGNS))
    return unicodedata.normalize("NFKC", raised).translate(_SIGNS).replace("**", "^")


def _parse(written: str) -> Unit:
    text = _normal(written[:_LONGEST]).strip().removesuffix(".")
    if re.fullmatch(r"\[.*\]", text):
        text = text[1:-1].strip()
    try:
        unit, rest = _product("1" + text if text.startswith("/") else text)
        if rest or len(written) > _LONGEST or not 0 < unit[0] < math.inf:
            raise SyntaxError
    except (SyntaxError, ArithmeticError):
        message = f'cannot read the unit {written[:40]!r}; write it as in "3e-12 kg/m^3"'
        raise ValueError(message) from None
    return unit


def _product(text: str) -> tuple[Unit, str]:
    """The product of factors that `text` starts with, and the text after it."""
    unit, text = _factor(text)
    divided = False
    while (text := text.lstrip()) and text[0] != ")":
        operator = _OPERATOR.match(text)
        assert operator is not None
        divides = operator[1].startswith(("/", "per"))
        if divided and not divides:
            raise ValueError("a product after / in a unit is ambiguous; put it in brackets")
        other, text = _factor(text[operator.end() :])
        unit, divided = _times(unit, other, -1 if divides else 1), divides
    return unit, text


def _factor(text: str) -> tuple[Unit, str]:
    if opening := _OPENING.match(text):
        bracket = opening[1].endswith("(")
        unit, text = (_product if bracket else _factor)(text[opening.end() :])
        if bracket and not text.startswith(")"):
            raise SyntaxError
        unit, text = _times(_ONE, unit, 1 if opening[1] == "(" else 0.5), text[bracket:]
    elif name := _NAME.match(text):
        unit, text = _named(name[1]), text[name.end() :]
    else:
        raise SyntaxError
    if power := _POWER.match(text):
        exponent = float(power[1] or power[3] or power[4]) / float(power[2] or 1)
        unit, text = _times(_ONE, unit, exponent), text[power.end() :]
    if text[:1].isdigit():
        raise SyntaxError
    return unit, text


def _times(unit: Unit, other: Unit, power: float) -> Unit:
    m, kg, s, rad = (a + power * b for a, b in zip(unit[1:], other[1:], strict=True))
    scale = unit[0] / other[0] ** -power if power < 0 else unit[0] * other[0] ** power
    return scale, m, kg, s, rad


def _named(name: str) -> Unit:
    lower = name.lower()
    if lower in _AMBIGUOUS:
        raise _AmbiguousError(name, _AMBIGUOUS[lower])
    if unit := _EXACT.get(name) or _ANY_CASE.get(lower):
        return unit
    # Letter case matters only where a capital may be a prefix: mm and Mm, mN and MN.
    spellings = [name, lower] if len(name) > 2 and not re.match("M.{0,3}$", name) else [name]
    for spelling in spellings:
        if unit := _look_up(_SPELT_OTHERWISE.get(spelling, spelling)):
            return unit
    raise ValueError(f"unknown unit {name!r}")


def _look_up(name: str) -> Unit | None:
    try:
        registry = _registry()
        readings = registry.parse_unit_name(name)
        unit = registry.Unit(registry.get_name(name))
        scale, root = registry.get_root_units(unit)
        multiplies = registry.Quantity(0.0, unit).to_root_units().magnitude == 0  # not dB or degC
    except Exception:  # pint raises many unrelated types
        return None
    prefix, base, _ = next((r for r in readings if r[0] + r[1] == str(unit)), ("", "", ""))
    if not name.startswith(prefix) and prefix not in _PREFIXES.get(base, "").split():
        raise ValueError(f"unknown unit {name!r}; it would read only as {prefix}-{base}")
    powers = dict(registry.Quantity(1, root).unit_items())
    m, kg, s, rad = (powers.pop(root_name, 0) for root_name in _ROOTS)
    if powers or not multiplies:
        return 1.0, math.nan, 0, 0, 0  # no quantity of a scenario has this dimension
    return float(scale) / 1000**kg, m, kg, s, rad


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
