"""Two-line element sets, alone or in catalogues, with or without name lines.

Fields are told apart by their form, not their columns, so lines that lost spaces in print or in
mail read rightly. The checksum, which ignores spaces, guards the digits.
"""

import functools
import re

from mcdisp.formats.epochs import from_day_of_year
from mcdisp.formats.orbits.track import Entry, MeanElements, check_objects

_ALPHA5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_COLUMNS = 69
_START = re.compile(r"([12]) +([A-Z]\d{4}|\d{1,5})(?:[A-Z] | (?=.*\d\.\d{4})) *(\d{5}[A-Z]*(?= ))?")
_SHORT = r"\d{1,5}(?:[-+]\d\d?| \d)"  # 12345-4 is 0.12345e-4
_FIRST = re.compile(
    r"1 +\w+ +(?:\S+ +)?(?P<year>\d\d)(?P<day>[ \d]{0,2}\d\.\d+) *[-+ ]\d?\.\d+ *"
    rf"(?:[-+]?{_SHORT})? *?(?P<bstar>[-+ ]{_SHORT}) +(?:(?P<theory>\d) +)?\d{{1,5}}"
)
_ANGLE = r" +(\d{0,3}\.\d+)"
_SECOND = re.compile(rf"2 +\w+{_ANGLE * 2} +(\d{{7}}){_ANGLE * 2} +(\d{{0,2}}\.\d{{8}}) *\d{{1,6}}")
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{NO-BREAK SPACE}\t", "--  ")

Line = tuple[int, str]  # its number in the file, and its text


def catalogue_number(text: str) -> int | None:
    """The number that digits or an Alpha-5 code stand for: "A5544" is 105544."""
    text = text.strip().upper()
    if whole := re.fullmatch(r"(\d{1,9})(?:\.0*)?", text):  # a table of floats adds the point
        return int(whole[1])
    if re.fullmatch(rf"[{_ALPHA5}]\d{{4}}", text):
        return (10 + _ALPHA5.index(text[0])) * 10_000 + int(text[1:])
    return None


def read_tles(text: str) -> list[Entry]:
    """The element sets in a text. The line before a set is its name; others are passed over."""
    check_objects(text.count("\n1 "))
    entries, name, first = list[Entry](), "", None
    for number, written in enumerate(text.split("\n"), 1):
        line = written[:200].translate(_DASHES).strip()
        if not line or line.startswith(("#", "```")):
            continue
        check_objects(len(entries))
        start = _START.match(line.upper())
        if first is not None:
            entries.append(
                _entry(name, first, (number, line) if start and line[0] == "2" else None)
            )
            name, first = "", None
        elif start and line[0] == "2":
            entries.append(_entry(name, (number, line), None))
            name = ""
        if start is None:
            name = line.removeprefix("0 ").strip()
        elif line[0] == "1":
            first = (number, line)
    return entries if first is None else [*entries, _entry(name, first, None)]


def _entry(name: str, first: Line, second: Line | None) -> Entry:
    start = _START.match(first[1].upper())
    assert start is not None
    launch = start[3] or ""
    designator = f"{_year(launch[:2])}-{launch[2:]}" if launch else ""
    read = functools.partial(_read, first, second)
    return Entry(name, catalogue_number(start[2]), designator, read)


def _year(digits: str) -> int:
    return int(digits) + (2000 if int(digits) < 57 else 1900)


def _read(first: Line, second: Line | None) -> list[MeanElements]:
    if second is None:
        raise ValueError(f"line {first[0]} is half of a TLE; its other line is missing")
    one, two = _fields(first, _FIRST), _fields(second, _SECOND)
    codes = (line.split()[1][:5].rstrip("UCSucs") for _, line in (first, second))
    if len(set(map(catalogue_number, codes))) > 1:
        raise ValueError(f"lines {first[0]} and {second[0]} have different catalogue numbers")
    if one["theory"] not in (None, "0", "2", "3"):
        named = " (SGP4-XP)" * (one["theory"] == "4")
        raise ValueError(
            f"line {first[0]}: the ephemeris type {one['theory']}{named} is not SGP4's"
        )
    if not 1 <= (day := float(one["day"].replace(" ", "0"))) < 367:
        raise ValueError(f"line {first[0]}: the epoch has day {day:g} of the year")
    i, node, e, perigee, anomaly, mean_motion = map(float, two.groups())
    mantissa, exponent = re.findall(r"[-+]?\d+", one["bstar"])
    elements = MeanElements(
        epoch=from_day_of_year(_year(one["year"]), day),
        frame="TEME",
        mean_motion=mean_motion,
        e=e / 1e7,
        angles=(i, node, perigee, anomaly),
        bstar=int(mantissa) / 1e5 * 10.0 ** int(exponent),
    )
    return [elements]


def _fields(line: Line, form: re.Pattern[str]) -> re.Match[str]:
    number, text = line[0], line[1].upper()
    if text[_COLUMNS : _COLUMNS + 1] == " " and form.fullmatch(text[: _COLUMNS - 1]):
        text = text[:_COLUMNS]  # some tools keep notes past the last column
    if (match := form.fullmatch(text)) is None:
        raise ValueError(f"line {number} is cut short or is not line {text[0]} of a TLE: {text!r}")
    total = sum(int(c) if c.isdecimal() else c == "-" for c in text[:-1]) % 10
    if total != int(text[-1]):
        raise ValueError(
            f"line {number} has a wrong checksum: it ends in {text[-1]}, and its digits give "
            f"{total}; the line was changed or cut short, so copy it again"
        )
    return match
