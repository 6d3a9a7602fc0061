"""Widths and bounds of a distribution that are written as a share of the nominal value."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcdisp.formats.units import factor, split
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.dispersed import Dispersed

_SIGNS = ("+", "-", "\N{MINUS SIGN}", "\N{EN DASH}")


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
        raise ValueError(f"this is a share of the nominal value, which is zero; give it in {unit}")
    for k in relative:
        number = (pairs[k][1] - (centred_on or 0)) * abs(nominal[k])
        items[k] = f"{number if centred_on is None else nominal[k] + number!r} {units[k]}"
    return items if dispersed.nominal.ndim else items[0]


def marked(parsed: Any, value: Any, dispersed: Dispersed, centred_on: float = 0.0) -> Any:
    """A field in SI, with each element that was a share tagged as `_Relative`."""
    numbers, nominal = np.ravel(parsed).tolist(), dispersed.nominal.reshape(-1)
    for k, (_, share) in enumerate(_shares(value, dispersed)):
        if share is not None:
            numbers[k] = _Relative(numbers[k])
            numbers[k].share, numbers[k].is_of_zero = share - centred_on, share and not nominal[k]
    return tuple(numbers) if isinstance(parsed, tuple) else numbers[0]


def about(nominal: Any, field: Any, is_bound: bool = False) -> Any:
    """A `marked` field as an array, with its shares taken of this nominal, which may be traced."""
    elements = field if isinstance(field, tuple) else (field,)
    shares = np.reshape([getattr(each, "share", np.nan) for each in elements], np.shape(field))
    if (is_absolute := np.isnan(shares)).all():
        return np.asarray(field)
    offset, xp = np.nan_to_num(shares) * abs(nominal), nominal.__array_namespace__()
    return xp.where(is_absolute, np.asarray(field), nominal + offset if is_bound else offset)


def shares_of_zero(key: str, value: Any) -> Iterator[Problem]:
    """A warning of the elements of a `marked` field that have no spread."""
    elements = value if isinstance(value, tuple) else ()
    if zeros := np.flatnonzero([getattr(each, "is_of_zero", False) for each in elements]).tolist():
        message = f"it is a share of the nominal value, which is zero in elements {zeros}"
        yield Problem(key, f"{message}; give those a value with a unit", warning=True)


def _shares(value: Any, dispersed: Dispersed) -> list[tuple[Any, Any]]:
    """Each element as written, with its share or None. Empty if there are not as many as needed."""
    units = dispersed.quantity.units
    listed = isinstance(value, list | tuple)
    items = value if listed else [value] * len(units)
    if len(items) != len(units) or (listed and not dispersed.nominal.ndim):
        return []
    are_pure = (not unit and dispersed.quantity.is_unit_known for unit in units)
    return [(x, None if pure else _share(x)) for x, pure in zip(items, are_pure, strict=True)]


def _share(item: Any) -> float | None:
    if not isinstance(item, str):
        return None
    try:
        number, written = split(item)
        return number * factor(written, "") if written else None
    except ValueError:  # it has a dimension, or an error that its parser will report
        return None
