"""SP3 precise orbits, versions a to d: positions in km, and any velocities in dm/s."""

import functools
import re

import numpy as np

from mcdisp.errors import located
from mcdisp.formats.epochs import parse_epoch
from mcdisp.formats.orbits.ephemeris import CUT_SHORT, pieces
from mcdisp.formats.orbits.frames import frame_name
from mcdisp.formats.orbits.track import Entry, Track, check_objects
from mcdisp.formats.orbits.values import STATE, read_number

BANNER = re.compile(r"^[^\S\n]*+#[a-d ][PV ] *+\d{4}[^\S\n].*+\s++##", re.IGNORECASE | re.MULTILINE)

_EPOCH = re.compile(r"\*\s+(\d{4})" + r"\s+(\d\d?)" * 4 + r"\s+(\d{0,2})([.,]\d*)?")
_RECORD = re.compile(r"([PV]) ?([A-Z]?) {0,2}(\d\d?)(?=[\s-])(.*)")
_CELL = re.compile(r"-?[^\s-]+")  # a minus sign may fill the gap between two
_NOT_EARTH_FIXED = re.compile(r"\b(?:[GI]CRF|J2000|EME\w*|TEME|TOD|MOD|ECI|INERT\w*|B1950)\b")
_OTHER_LINES = ("#", "+", "%", "/*", "EP", "EV")  # the header's, and correlations
_UNSTATED = ("", "CCC")
_TAKEN_AS_GPS = (
    "it states no time system, so GPS time is assumed; if it is in UTC, the state is up to 18 s "
    "off along its orbit. State it in columns 10 to 12 of the first %c line"
)

Record = tuple[int, int, str, str]  # its line, its epoch's place, P or V, and the rest


def read_sp3(text: str) -> list[Entry]:
    """An object for each satellite, named by its code. Whatever precedes the header is a title."""
    banner = BANNER.search(text)
    assert banner is not None
    skipped = text.count("\n", 0, banner.start())
    lines = text.upper().replace("\N{NO-BREAK SPACE}", " ").split("\n")[skipped:]
    stated = _NOT_EARTH_FIXED.search(lines[0])
    frame = frame_name(stated[0].replace("EME00", "EME2000")) if stated else "ITRF"
    system, ended, epochs, records = "", False, list[int](), dict[str, list[Record]]()
    # Without EOF, a last line that has no line end may have lost digits.
    for number, line in enumerate(map(str.strip, lines), skipped + 1):
        try:
            if line.startswith("%C") and not epochs:
                system = system or [*line.split(), *["CCC"] * 3][3]
            if line.startswith("EOF"):
                ended = True
            elif not line or line.startswith(_OTHER_LINES) or number == skipped + len(lines):
                continue
            elif line[0] == "*":
                epochs.append(_instant(line, system))
                ended = False
            elif epochs and (record := _RECORD.fullmatch(line)):
                code = f"{record[2] or 'G'}{record[3]:0>2}"
                records.setdefault(code, []).append((number, len(epochs) - 1, record[1], record[4]))
                check_objects(len(records))
            elif not ended:
                raise ValueError(f"expected an epoch or a record of SP3, not {line[:60]!r}")
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from error
    if not records:
        raise ValueError("it is an SP3 file with no records")
    ends_early = "" if ended else f"EOF is missing, so {CUT_SHORT}"
    # Versions a and b have no other time than GPS.
    is_unstated = system in _UNSTATED and lines[0].lstrip()[1] in "CD"
    read = functools.partial(_read, epochs, frame, ends_early, (_TAKEN_AS_GPS,) * is_unstated)
    return [Entry(code, None, "", functools.partial(read, own)) for code, own in records.items()]


def _instant(line: str, system: str) -> int:
    if (date := _EPOCH.fullmatch(line)) is None:
        raise ValueError(f"cannot read the epoch {line[:60]!r}")
    text = "{}-{}-{}T{}:{:0>2}:{:0>2}{}".format(*date.groups(""))
    return parse_epoch(text, "GPS" if system in _UNSTATED else system)


def _read(
    epochs: list[int], frame: str, ends_early: str, notes: tuple[str, ...], records: list[Record]
) -> list[Track]:
    vectors: dict[str, dict[int, list[float]]] = {"P": {}, "V": {}}
    manoeuvres, latest = [], epochs[records[0][1]]
    for number, place, kind, rest in records:
        cells, time = _CELL.findall(rest), epochs[place]
        with located(f"line {number}"):
            if len(cells) < 3:
                raise ValueError("a record has three coordinates")
            if time < latest:
                raise ValueError("its epoch is earlier than the one before it")
            vector = [read_number(*pair) for pair in zip(cells, STATE[:3], strict=False)]
            # Zeros mark a bad or absent value.
            if any(vector) and vectors[kind].setdefault(time, vector) != vector:
                raise ValueError("the satellite has two different records at this epoch")
        if kind == "P" and "M" in "".join(cells[3:]):  # since the epoch before
            manoeuvres.append((epochs[max(place - 1, 0)], time))
        latest = time
    positions, velocities = vectors.values()
    if not positions:
        raise ValueError("all of this satellite's positions are marked as bad or absent")
    states = 1e3 * np.array(list(positions.values()))
    if positions.keys() <= velocities.keys():
        states = np.hstack([states, 0.1 * np.array([velocities[time] for time in positions])])
    times = np.array(list(positions), np.int64)
    return pieces(
        times, states, frame=frame, manoeuvres=tuple(manoeuvres), ends_early=ends_early, notes=notes
    )
