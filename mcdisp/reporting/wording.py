"""Metrics, limits and probabilities as a reviewer reads them: plain names and few digits."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mcdisp.results.records import record_of

AXIS_NAMES = ("radial", "along-track", "normal")
_IN_DEGREES = {"rad": "deg", "rad/s": "deg/s"}
_LONGEST_IN_SECONDS = 20_000
_LONGEST_IN_HOURS = 96


def metric_name(result: xr.Dataset, metric: str) -> str:
    """As "Closing rate at contact"."""
    words = str(result[metric].attrs.get("long_name", metric)) if metric in result else metric
    is_others = "." in metric and ": " in words  # it starts with a vehicle's name
    return words[:1].upper() + words[1:] if metric in result and not is_others else words


def is_flag(result: xr.Dataset, metric: str) -> bool:
    """Whether a metric answers a question, with 0 or 1."""
    return record_of(result, metric).is_flag


def event(result: xr.Dataset, flag: str) -> str:
    """What a 1 in such a metric says, as "the run aborted"."""
    words = str(result[flag].attrs.get("long_name", flag)).removeprefix("whether ")
    return words.replace(": whether ", ": ", 1) if "." in flag else words


def significant(value: float | None, digits: int = 4) -> str:
    """A number to so many digits, without an exponent where it is merely large."""
    if value is None or math.isnan(value):
        return "-"
    rounded = float(f"{value:.{digits}g}") + 0.0
    return (
        f"{rounded:,.0f}" if 10 ** min(digits, 4) <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"
    )


def readable(units: str, size: float = 0.0) -> tuple[str, float]:
    """The unit in which to show values of up to this size, and how much it is in SI."""
    if units in _IN_DEGREES:
        return _IN_DEGREES[units], math.radians(1)
    if units == "s" and abs(size) > _LONGEST_IN_SECONDS:
        return ("h", 3600.0) if abs(size) <= 3600 * _LONGEST_IN_HOURS else ("days", 86400.0)
    return units, 1.0


def instant(seconds: float, scale: float) -> str:
    """A time in a column, whose unit is `scale` s."""
    return f"{seconds / scale:,.{1 if scale == 1 else 3}f}"


def amount(value: float | None, units: str, digits: int = 3) -> str:
    """A value in SI with its unit; an angle in degrees, and a long time in hours or days."""
    if value is None or not math.isfinite(value):
        return "no value"
    units, scale = readable(units, value)
    return _with_unit(value / scale, units, digits)


def _limit(value: float | None, units: str) -> str:
    """A time that is not round in hours or days was stated in seconds, and stays so."""
    if units == "s" and value and round(value / readable(units, value)[1] * 100, 6) % 1:
        return _with_unit(value, units, 6)
    return amount(value, units, 6)


def _with_unit(value: float, units: str, digits: int) -> str:
    unit = "" if units == "1" else f"\N{NO-BREAK SPACE}{units.replace('^2', '²')}"
    return significant(value, max(digits, len(f"{abs(value):.0f}"))) + unit


def outcome(result: xr.Dataset, metric: str, value: float | None) -> str:
    """One run's value of a metric."""
    if value in (0, 1) and is_flag(result, metric):
        return "yes" if value else "no"
    return amount(value, result[metric].units, 4)


def limits(result: xr.Dataset, stated: Mapping[str, Any]) -> str:
    """A requirement in words, from its `metric`, `min`, `max` and `given`."""
    metric, low, high = stated["metric"], stated["min"], stated["max"]
    least, most = (_limit(limit, result[metric].units) for limit in (low, high))
    passing = [v for v in (0, 1) if (low is None or low <= v) and (high is None or v <= high)]
    if is_flag(result, metric) and len(passing) == 1:
        text = outcome(result, metric, passing[0])
    elif low is None or high is None:
        text = f"at most {most}" if low is None else f"at least {least}"
    else:
        text = f"{least} to {most}"
    given = stated.get("given") or {}
    for word, joint, wanted in (("if", " and ", 1), ("unless", " or ", 0)):
        if events := [event(result, name) for name, value in given.items() if value == wanted]:
            text += f", {word} {joint.join(events)}"
    return f"{metric_name(result, metric)}: {text}"


def bound(share: float, required: float, *, upper: bool = False) -> str:
    """A bound on a probability, rounded so that it claims no more than was shown.

    It has two digits of the chance of failing, and more only to stay on its side of `required`.
    """
    first = 1 if not 0.9 < share < 1 else math.floor(-math.log10(1 - share) - 1e-9)
    for decimals in range(first, 14):
        scale = 10 ** (decimals + 2)
        shown = (math.ceil if upper else math.floor)(round(share * scale, 6)) / scale
        if (shown >= required) == (share >= required):
            break
    return f"{100 * shown:.{decimals}f} %"
