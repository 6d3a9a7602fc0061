"""STK's ephemeris files (.e), of Cartesian states."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Callable

from mcdisp.errors import located
from mcdisp.formats.epochs import parse_epoch
from mcdisp.formats.orbits.covariance import Covariance, lower_triangle
from mcdisp.formats.orbits.ephemeris import pieces
from mcdisp.formats.orbits.frames import frame_name, frame_of_epoch
from mcdisp.formats.orbits.track import Entry, Track
from mcdisp.formats.orbits.values import instant_after, read_rows
from mcdisp.formats.units import factor

BANNER = re.compile(r"^[^\S\n]*+stk\.v\.\d", re.IGNORECASE | re.MULTILINE)

_STATES = {"ephemeristimepos": 3, "ephemeristimeposvel": 6, "ephemeristimeposvelacc": 9}
_COVARIANCES = {"covariancetimepos": 3, "covariancetimeposvel": 6}
_TABLE = re.compile(r"(?:ephemeris|covariance)\w*time\w+|\w+times|stateerrortransition")
# The file's advice on interpolation and on memory changes no state.
_KEYWORD = re.compile(
    r"scenarioepoch|centralbody|(?:covariance)?coordinatesystem(?:epoch)?|distanceunit|time(?:format"
    r"|scale)|covarianceformat|\w*interpolation\w+|numberof\w+|blockingfactor|messagelevel"
    r"|computevelocity|smoothdata|trendingcontrol\w*"
)
_SECONDS = {"epsec": 1.0, "epmin": 60.0, "ephr": 3600.0, "epday": 86_400.0}
_DATED = ("utcg", "iso-ymd")
_GREGORIAN = re.compile(r"(\d\d?)\s+([a-z]{3})\s+(\d{4})\s+(\d\d?):\s*(\d\d?):\s*(\d\d?)", re.I)
_ORDERS = {"lowertriangular": "lower", "lt": "lower", "uppertriangular": "upper", "ut": "upper"}
_UNITS = {"nauticalmiles": "nmi", "kilofeet": "kft", "astronomicalunits": "au"}


@dataclasses.dataclass
class _File:
    """Keywords and the names of tables are in lower case."""

    keywords: dict[str, str] = dataclasses.field(default_factory=dict)
    tables: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    unknown: list[str] = dataclasses.field(default_factory=list)

    def get(self, keyword: str, default: str | None = None) -> str:
        if (value := self.keywords.get(keyword.lower()) or default) is None:
            raise ValueError(f"{keyword} is missing")
        return value


def read_stk(text: str) -> list[Entry]:
    """The file's one object, which has no name. Whatever precedes the version stamp is a title."""
    file, table, ended = _File(), None, False
    banner = BANNER.search(text)
    assert banner is not None
    skipped = text.count("\n", 0, banner.end()) + 1
    for number, written in enumerate(text.split("\n")[skipped:], skipped + 1):
        if not (line := written.partition("#")[0].strip()):
            continue
        if not line[0].isalpha() and table is not None:
            table.append(line)
            continue
        word, value = [*line.split(maxsplit=1), ""][:2]
        key, table = word.lower(), None
        if ended or not line[0].isalpha():
            if ended and not (BANNER.match(line) or key == "begin" or not line[0].isalpha()):
                continue
            where = "follows END Ephemeris" if ended else "is in no table"
            raise ValueError(f"line {number}, {line[:40]!r}, {where}")
        if key == "end":
            ended = value.lower() == "ephemeris"
        elif _TABLE.fullmatch(name := (value.lower() if key == "begin" else key)[:80]):
            table = file.tables.setdefault(name, [])
        elif key == "begin":
            if name != "ephemeris" and not file.keywords:
                raise ValueError(f"it is an STK {value[:40]} file, not an ephemeris")
        elif not _KEYWORD.fullmatch(key[:80]):
            file.unknown.append(word[:40])
        elif file.keywords.setdefault(key, value) != value:
            raise ValueError(f"line {number}: {word} is given twice, with different values")
    if not ended:
        raise ValueError("it is cut short: END Ephemeris is missing")
    return [Entry("", None, "", functools.partial(_read, file))]


def _read(file: _File) -> list[Track]:
    names = [name for name in file.tables if name.startswith("ephemeris")]
    if len(names) != 1 or names[0] not in _STATES:
        found = " and ".join(names[:3]) or "no table"
        raise ValueError(
            f"it has {found}; one table of EphemerisTimePos, EphemerisTimePosVel or "
            "EphemerisTimePosVelAcc is read"
        )
    clock, (frame, frame_epoch) = _clock(file), _frame(file, "CoordinateSystem")
    times, states = read_rows(_lines(file, names[0]), clock, (_STATES[names[0]],))
    return pieces(
        times,
        states * _metres(file),
        breaks=map(clock, " ".join(_lines(file, "segmentboundarytimes")).split()),
        centre=file.get("CentralBody", "Earth"),
        frame=frame_name(frame),
        frame_epoch=frame_epoch,
        covariances=functools.partial(_covariances, file),
        notes=tuple(f"its keyword {word!r} is unknown, and not used" for word in file.unknown[:3]),
    )


def _lines(file: _File, table: str) -> list[str]:
    lines = file.tables.get(table, [])
    is_dated = file.get("TimeFormat", "EpSec").lower() in _DATED
    return [_one_word(line.replace('"', " ")) for line in lines] if is_dated else lines


def _one_word(text: str) -> str:
    """Dates such as `25 Jun 2006 19: 0: 4.1` without blanks."""
    return _GREGORIAN.sub(lambda d: "{}-{}-{}T{:0>2}:{:0>2}:{:0>2}".format(*d.groups()), text)


def _date(text: str) -> int:
    return parse_epoch(_one_word(text.strip('"')).removesuffix("UTCG"), "UTC")


def _clock(file: _File) -> Callable[[str], int]:
    if (scale := file.get("TimeScale", "TAI")).upper() != "TAI":
        raise ValueError(f"TimeScale {scale[:40]} is not supported; TAI is")
    if (form := file.get("TimeFormat", "EpSec")).lower() in _DATED:
        return _date
    if form.lower() not in _SECONDS:
        known = "EpSec, EpMin, EpHr, EpDay, UTCG, ISO-YMD"
        raise ValueError(f"TimeFormat {form[:40]} is not supported; these are: {known}")
    start = _date(file.get("ScenarioEpoch"))
    return functools.partial(instant_after, start, seconds_each=_SECONDS[form.lower()])


def _frame(file: _File, keyword: str) -> tuple[str, int | None]:
    written = file.get(keyword, "Fixed")
    if frozen := frame_of_epoch(written):
        return frozen, _date(file.get(f"{keyword}Epoch"))
    # Other bodies' Inertial frames lie in their own equators.
    of_earth = file.get("CentralBody", "Earth").lower() == "earth"
    return "ICRF" if written.lower() == "inertial" and of_earth else written, None


def _metres(file: _File) -> float:
    unit = file.get("DistanceUnit", "m")
    with located("DistanceUnit"):
        return factor(_UNITS.get(unit.lower(), unit), "m")


def _covariances(file: _File) -> list[Covariance]:
    own = "covariancecoordinatesystem" in file.keywords
    frame, frame_epoch = _frame(file, "Covariance" * own + "CoordinateSystem")
    frame = frame_name(frame, of_covariance=True)
    clock, scales = _clock(file), (_metres(file),) * 6
    found = list[Covariance]()
    for name, size in _COVARIANCES.items():
        words, each = " ".join(_lines(file, name)).split(), 1 + size * (size + 1) // 2
        records = [words[first : first + each] for first in range(0, len(words), each)]
        order = _order(file, records[0][1:], size) if records else ""
        for time, *cells in records:
            triangle = lower_triangle(cells, size, order)
            found.append(Covariance(clock(time), frame, triangle, frame_epoch, scales=scales))
    return found


def _order(file: _File, cells: list[str], size: int) -> str:
    """Which triangle is listed: the one stated, or else the only one that makes a covariance."""
    if stated := file.get("CovarianceFormat", ""):
        if stated.lower() not in _ORDERS:
            raise ValueError(f"CovarianceFormat {stated[:40]} is not supported")
        return _ORDERS[stated.lower()]
    possible = []
    for order in ("lower", "upper"):
        with contextlib.suppress(ValueError):
            Covariance(0, "", lower_triangle(cells, size, order)).root([])
            possible.append(order)
    if len(possible) > 1:
        raise ValueError(
            "add CovarianceFormat LowerTriangular or UpperTriangular: either would fit"
        )
    return possible[0] if possible else "lower"
