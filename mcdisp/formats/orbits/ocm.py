"""The meaning of an Orbit Comprehensive Message (CCSDS 502.0-B-3, section 6)."""

import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mcdisp.errors import located
from mcdisp.formats.epochs import parse_epoch
from mcdisp.formats.orbits.covariance import Covariance, lower_triangle
from mcdisp.formats.orbits.ephemeris import pieces
from mcdisp.formats.orbits.frames import frame_name, frame_of_epoch
from mcdisp.formats.orbits.syntax import Block, Segment
from mcdisp.formats.orbits.track import State, Track
from mcdisp.formats.orbits.values import STATE_UNITS, instant_after, read_rows, text_of
from mcdisp.formats.units import factor

_WIDTHS = {"CARTP": 3, "CARTPV": 6, "CARTPVA": 9}
# With correlations in one triangle, the covariances are in the other.
_ORDERS = {"LTM": "lower", "UTM": "upper", "FULL": "full", "LTMWCC": "full", "UTMWCC": "transposed"}

Clock = Callable[[str], int]


def read_ocm(segment: Segment) -> list[Track]:
    """The Cartesian trajectories. The first is listed last, to prevail where they overlap."""
    system = segment.fields.get("TIME_SYSTEM", "UTC")
    clock = functools.partial(
        _instant, parse_epoch(text_of(segment.fields, "EPOCH_TZERO"), system), system
    )
    blocks = _blocks(segment, "TRAJ")
    types = [block.fields.get("TRAJ_TYPE", "CARTPV").upper() for block in blocks]
    others = [name[:40] for name in types if name not in _WIDTHS]
    if len(others) == len(types):
        found = f"TRAJ_TYPE {others[0]} is not supported" if others else "it has no trajectory"
        raise ValueError(f"{found}; these are read: {', '.join(_WIDTHS)}")
    shared = {
        "covariances": functools.partial(_covariances, segment, clock),
        "manoeuvres": tuple(_manoeuvres(segment, clock)),
        "notes": tuple(f"its trajectory of TRAJ_TYPE {name} is not read" for name in others[:1]),
    }
    return [
        track
        for block, name in reversed(list(zip(blocks, types, strict=True)))
        if name in _WIDTHS
        for track in _trajectory(block, _WIDTHS[name], clock, shared)
    ]


def _blocks(segment: Segment, kind: str) -> list[Block]:
    return [block for block in segment.blocks if block.kind == kind]


def _instant(zero: int, system: str, text: str) -> int:
    """Of a date, or of seconds from EPOCH_TZERO."""
    is_date = re.match(r"\d{4}[-/]|.*:", text)
    return parse_epoch(text, system) if is_date else instant_after(zero, text)


def _frame(block: Block, default: str, clock: Clock) -> tuple[str, int | None]:
    written = block.fields.get(f"{block.kind}_REF_FRAME", default)
    frozen = frame_of_epoch(written)
    date = block.fields.get(f"{block.kind}_FRAME_EPOCH", frozen and "0")
    return frozen or written, clock(date) if date else None


def _scales(block: Block, size: int) -> list[float]:
    """The first six elements' units in SI: those listed, or the standard's."""
    key, wanted = f"{block.kind}_UNITS", STATE_UNITS[:size]
    if key not in block.fields:
        return [1e3] * len(wanted)
    listed = block.fields[key].strip("[] ").split(",")
    if len(listed) < len(wanted):
        raise ValueError(f"{key} lists {len(listed)} units, and there are {size} elements")
    with located(key):
        return [1e3 * _size(*pair, block.kind) for pair in zip(listed, wanted, strict=False)]


def _size(written: str, unit: str, kind: str) -> float:
    """Some list the units of a covariance's variances, and not of its sigmas."""
    if kind == "COV" and re.search(r"m(\*\*|\^)2", written):
        return factor(written.strip(), f"({unit})^2") ** 0.5
    return factor(written.strip(), unit)


def _trajectory(block: Block, width: int, clock: Clock, shared: dict[str, Any]) -> list[Track]:
    if (averaging := block.fields.get("ORB_AVERAGING", "OSCULATING")).upper() != "OSCULATING":
        raise ValueError(f"ORB_AVERAGING {averaging[:40]} is not supported; OSCULATING is")
    frame, frame_epoch = _frame(block, "ICRF3", clock)
    fields = {
        "centre": block.fields.get("CENTER_NAME", "Earth"),
        "frame": frame_name(frame),
        "frame_epoch": frame_epoch,
        **shared,
    }
    times, states = read_rows(block.lines, clock, (width,))
    states = states * _scales(block, width)
    if states.shape == (1, 6):
        return [State(epoch=int(times[0]), state=np.ravel(states), **fields)]
    ends = (block.fields.get(f"USEABLE_{end}_TIME") for end in ("START", "STOP"))
    first, last = (clock(end) if end else None for end in ends)
    return pieces(times, states, (first, last), **fields)


def _covariances(segment: Segment, clock: Clock) -> list[Covariance]:
    found, other = [], None
    for block in _blocks(segment, "COV"):
        if (name := block.fields.get("COV_TYPE", "CARTPV").upper()) not in _WIDTHS:
            other = name
            continue
        if (order := block.fields.get("COV_ORDERING", "LTM").upper()) not in _ORDERS:
            raise ValueError(f"COV_ORDERING {order[:40]} is none of {', '.join(_ORDERS)}")
        size, (frame, frame_epoch) = _WIDTHS[name], _frame(block, "TNW_INERTIAL", clock)
        scales = _scales(block, size)
        for time, *cells in (line.split(maxsplit=100) for line in block.lines):
            cells = lower_triangle(cells, size, _ORDERS[order])[:21]
            found.append(Covariance(clock(time), frame, cells, frame_epoch, scales=scales))
    if other and not found:
        raise ValueError(f"COV_TYPE {other[:40]} is not supported; these are: {', '.join(_WIDTHS)}")
    return found


def _manoeuvres(segment: Segment, clock: Clock) -> Iterator[tuple[int, int]]:
    for block in _blocks(segment, "MAN"):
        columns = re.findall(r"\w+", text_of(block.fields, "MAN_COMPOSITION").upper())
        seconds = _seconds_each(block, columns)
        for line in block.lines:
            cells = line.split(maxsplit=100)
            start = clock(cells[0])
            if (each := seconds.get("TIME_RELATIVE", 1.0)) != 1.0:
                start = instant_after(clock("0"), cells[0], each)
            duration = dict(zip(columns, cells, strict=False)).get("MAN_DURA", "0")
            yield start, max(start, instant_after(start, duration, seconds.get("MAN_DURA", 1.0)))


def _seconds_each(block: Block, columns: list[str]) -> dict[str, float]:
    """The listed units of a manoeuvre's times, in s."""
    listed = [unit.strip() for unit in block.fields.get("MAN_UNITS", "").strip("[] ").split(",")]
    # The standard lists no unit for the time tag, but some writers do.
    units = dict(zip(columns[len(listed) < len(columns) :], listed, strict=False))
    found = {}
    for name in ("TIME_RELATIVE", "MAN_DURA"):
        try:
            if units.get(name, "").lower() not in ("", "n/a"):
                found[name] = factor(units[name], "s")
        except ValueError as error:
            if len(listed) >= len(columns) - 1:  # a shorter list may skip this column
                raise ValueError(f"MAN_UNITS, for {name}: {error}") from error
    return found
