"""Widths and bounds of a distribution that are written as a share of the nominal value."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcdisp.formats.units import factor, split
from mcdisp.scenario.arrays import Written
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.dispersed import Dispersed

_SIGNS = ("+", "-", "\N{MINUS SIGN}", "\N{EN DASH}")
_ZEROS_LISTED = 12


class _Relative(float):
    """A number in SI that was written as a share: share |nominal|, plus the nominal if a bound."""

    share: float
    is_of_zero: bool  # whether it is a share of zero, and so is probably not meant


def are_offsets(table: Mapping[str, Any], dispersed: Dispersed) -> bool:
    """Whether bounds are offsets from the nominal value ("-10 %", "10 %"), since one has a sign,
    rather than shares of it ("90 %", "110 %")."""
    return any(
        share is not None and item.strip().startswith(_SIGNS)
        for key in ("low", "high")
        for item, share in _shares(table.get(key), dispersed)
    )


def resolved(value: Any, dispersed: Dispersed, centred_on: float | None = None) -> Any:
    """A field as written, with each share of a dimensioned parameter put into SI.

    For a bound, `centred_on` is the share that stands for the nominal value. On a pure number a
    percentage is that number, and is left alone. Raises ValueError if every share is of zero.
    """
    pairs, nominal = _shares(value, dispersed), dispersed.nominal.reshape(-1).tolist()
    relative = [k for k, (_, share) in enumerate(pairs) if share is not None]
    if not relative:
        return value
    items, units = [item for item, _ in pairs], dispersed.quantity.units
    if not any(nominal[k] for k in relative):
        unit = units[relative[0]]
        cure = f"give it in {unit}" if unit else "give a plain number"
        raise ValueError(f"this is a share of the nominal value, which is zero; {cure}")
    for k in relative:
        number = (pairs[k][1] - (centred_on or 0)) * abs(nominal[k])
        number = number if centred_on is None else nominal[k] + number
        items[k] = f"{number!r} rad" if units[k] == "rad" else number
    if isinstance(value, Written):
        return value._replace(elements=items)
    return items if dispersed.nominal.ndim else items[0]


def marked(parsed: Any, value: Any, dispersed: Dispersed, centred_on: float = 0.0) -> Any:
    """A field in SI, with each element that was a share tagged as `_Relative`."""
    numbers, nominal = np.ravel(parsed).tolist(), dispersed.nominal.reshape(-1)
    for k, (_, share) in enumerate(_shares(value, dispersed)):
        if share is not None:
            numbers[k] = _Relative(numbers[k])
            numbers[k].share, numbers[k].is_of_zero = share - centred_on, share and not nominal[k]
    for length in reversed(np.shape(parsed)):
        numbers = [tuple(numbers[k : k + length]) for k in range(0, len(numbers), length)]
    return numbers[0]


def about(nominal: Any, field: Any, is_bound: bool = False) -> Any:
    """A `marked` field as an array, with its shares taken of this nominal, which may be traced."""
    marks = [getattr(each, "share", np.nan) for each in _elements(field)]
    shares = np.reshape(marks, np.shape(field))
    if (is_absolute := np.isnan(shares)).all():
        return np.asarray(field)
    offset, xp = np.nan_to_num(shares) * abs(nominal), nominal.__array_namespace__()
    return xp.where(is_absolute, np.asarray(field), nominal + offset if is_bound else offset)


def shares_of_zero(key: str, value: Any) -> Iterator[Problem]:
    """A warning of the elements of a `marked` field that have no spread."""
    elements = _elements(value) if isinstance(value, tuple) else ()
    if zeros := np.flatnonzero([getattr(each, "is_of_zero", False) for each in elements]).tolist():
        is_brief = np.ndim(value) == 1 and len(zeros) <= _ZEROS_LISTED
        which = f"elements {zeros}" if is_brief else f"{len(zeros)} of {len(elements)} elements"
        message = f"it is a share of the nominal value, which is zero in {which}"
        cure = "a value with a unit" if is_brief else "an absolute value"
        yield Problem(key, f"{message}; give those {cure}", warning=True)


def _elements(field: Any) -> list[Any]:
    """In row-major order, with their marks, which NumPy would drop."""
    elements = [field]
    while isinstance(elements[0], tuple):
        elements = [*itertools.chain.from_iterable(elements)]
    return elements


def _shares(value: Any, dispersed: Dispersed) -> list[tuple[Any, Any]]:
    """Each element as written, with its share or None. Empty if there are not as many as needed."""
    units = dispersed.quantity.units
    if isinstance(value, Written):
        if value.shape:  # an array with no unit is seldom of pure numbers: a gain mixes several
            return [(x, _share(x)) for x in value.elements]
        value = value.elements[0]
    listed = isinstance(value, list | tuple)
    items = value if listed else [value] * len(units)
    if len(items) != len(units) or (listed and not dispersed.nominal.ndim):
        return []
    are_pure = (not unit and dispersed.quantity.is_unit_known for unit in units)
    return [(x, None if pure else _share(x)) for x, pure in zip(items, are_pure, strict=True)]


def _share(item: Any) -> float | None:
    return _share_in(item) if isinstance(item, str) else None


@functools.lru_cache(maxsize=64)
def _share_in(item: str) -> float | None:
    try:
        number, written = split(item)
        return number * factor(written, "") if written else None
    except ValueError:  # it has a dimension, or an error that its parser will report
        return None
