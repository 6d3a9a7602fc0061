"""Numbers and dates as orbit files print them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from mcdisp.errors import located
from mcdisp.formats.epochs import SECOND
from mcdisp.formats.spreadsheet import is_number
from mcdisp.formats.units import LARGEST, factor

STATE = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
STATE_UNITS = ("km",) * 3 + ("km/s",) * 3  # of CCSDS messages
_LONGEST_OFFSET = 100 * 365 * 86_400  # s; instants then fit 64 bits
_FORM = re.compile(r"[^.eEdD]*(?:\.(\d*))?(?:[eEdD]([-+]?\d*))?\s*(\[.*\])?")

Fields = dict[str, str]  # by upper-case keyword; a value may end in its unit, as "[km]"


def text_of(fields: Fields, key: str) -> str:
    """A keyword's value. Raises ValueError if it has none."""
    if key not in fields:
        raise ValueError(f"{key} is missing")
    return fields[key]


def number_of(fields: Fields, key: str, unit: str | None) -> float:
    """A keyword's number in `unit`, from that or any other that the file states."""
    return read_number(text_of(fields, key), key, unit)


def read_number(text: str, name: str, unit: str | None = None) -> float:
    """A number in `unit`. With no `unit`, one that the text states is passed over."""
    digits, scale = _digits(text, name, unit)
    if not abs(number := float(digits) * scale) <= LARGEST:
        raise ValueError(f"{name} = {digits} is too large")
    return number


def last_place(text: str, name: str, unit: str | None = None) -> float:
    """What one in the last printed place of a number stands for, in `unit`."""
    digits, scale = _digits(text, name, unit)
    mantissa, _, exponent = digits.lower().partition("e")
    power = min(int(exponent or 0), 30) - len(mantissa.partition(".")[2])
    return scale * 10.0 ** max(power, -300)


def _digits(text: str, name: str, unit: str | None) -> tuple[str, float]:
    if is_number(text):
        return text, 1.0
    digits, _, stated = text.partition("[")
    digits, stated = digits.strip().replace("\N{MINUS SIGN}", "-"), stated.rstrip("] ").strip()
    digits = re.sub("[dD]", "e", digits)  # as Fortran writes exponents
    if not is_number(digits):
        hint = "; use a decimal point and no grouping" if "," in digits else ""
        raise ValueError(f"{name} = {text[:40]!r} is not a number{hint}")
    if unit is None or stated.lower() in ("", "n/a"):
        return digits, 1.0
    with located(name):
        return digits, factor(stated, unit)


def instant_after(start: int, text: str, seconds_each: float = 1.0) -> int:
    """The instant at a printed time from another."""
    if abs(seconds := read_number(text, "the time") * seconds_each) > _LONGEST_OFFSET:
        raise ValueError(f"the time {text[:40]} is more than a century from the file's epoch")
    if abs(instant := start + round(seconds * SECOND)) > 2**62:
        raise ValueError(f"the time {text[:40]} is beyond the dates that can be read")
    return instant


def read_rows(
    lines: Sequence[str],
    instant: Callable[[str], int],
    widths: tuple[int, ...],
    units: Sequence[str | None] = (None,) * 6,
) -> tuple[np.ndarray, np.ndarray]:
    """The instants (n,) and first six numbers of lines that each have a time and then numbers."""
    if not lines:
        raise ValueError("it has no states")
    times, rows = list[int](), list[list[float]]()
    names = list(zip(STATE, units, strict=False))
    for line in lines:
        time, *cells = line.split(maxsplit=max(widths) + 1) or [""]
        if len(cells) not in widths:
            wanted = " or ".join(map(str, widths))
            raise ValueError(f"the state of {time[:40]} has {len(cells)} numbers, not {wanted}")
        times.append(instant(time))
        if len(times) > 1 and times[-1] < times[-2]:
            raise ValueError(f"the state of {time} is not later than the one before it")
        with located(f"the state of {time}"):
            rows.append(
                [read_number(cell, *name) for cell, name in zip(cells, names, strict=False)]
            )
    return np.array(times, np.int64), np.array(rows)


def seems_cut(last: str, earlier: Sequence[str]) -> bool:
    """Whether the value that ends a file lacks digits, an exponent or a unit that others have."""
    forms = [_FORM.fullmatch(text[:100]) for text in (*earlier, last)]
    if not earlier or not all(forms):
        return False
    lengths = np.array([[len(part or "") for part in form.groups()] for form in forms if form])
    (decimals, exponent, unit), usual = lengths[-1], lengths[:-1].min(axis=0)
    if unit or (exponent and exponent >= usual[1]):
        return False
    # Writers that drop trailing zeros vary in length.
    slack = 0 if len(earlier) > 1 and not np.ptp(lengths[:-1, 0]) else 2
    return bool(usual[2] or exponent < usual[1] or decimals < usual[0] - slack)
