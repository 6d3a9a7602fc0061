"""The meaning of OMM, OPM and OEM messages (CCSDS 502.0-B, Orbit Data Messages)."""

import functools
import re

import numpy as np

from mcdisp.scenario.epochs import SECOND, parse_epoch, utc_text
from mcdisp.scenario.orbitfiles.frames import frame_name
from mcdisp.scenario.orbitfiles.syntax import COVARIANCE, STATE, Fields, Segment
from mcdisp.scenario.orbitfiles.tle import catalogue_number
from mcdisp.scenario.orbitfiles.track import Covariance, Entry, MeanElements, States, Track
from mcdisp.scenario.spreadsheet import is_number
from mcdisp.scenario.units import LARGEST, factor

_STATE_UNITS = ("km",) * 3 + ("km/s",) * 3
_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_THEORIES = ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE")


def entry_of(segment: Segment) -> Entry:
    """A segment as one of its file's objects. Raises ValueError for other kinds of message."""
    if segment.kind not in _READERS:
        raise ValueError(f"{segment.kind[:20]} messages are not supported; OMM, OPM and OEM are")
    fields = segment.fields
    designator = fields.get("OBJECT_ID", "")
    number = catalogue_number(fields.get("NORAD_CAT_ID", designator))
    return Entry(
        fields.get("OBJECT_NAME", ""), number, designator, functools.partial(_read, segment)
    )


def _read(segment: Segment) -> Track:
    try:
        if (centre := _text(segment.fields, "CENTER_NAME")).upper() != "EARTH":
            raise ValueError(f"the centre {centre[:40]!r} is not supported; only the Earth is")
        return _READERS[segment.kind](segment, frame_name(_text(segment.fields, "REF_FRAME")))
    except ValueError as error:
        raise ValueError(f"the {segment.kind} at {segment.place}: {error}") from error


def _omm(segment: Segment, frame: str) -> Track:
    fields = segment.fields
    theory = fields.get("MEAN_ELEMENT_THEORY", "SGP4")
    if theory.upper() not in _THEORIES or fields.get("EPHEMERIS_TYPE") == "4":
        theory = "SGP4-XP" if theory.upper() in _THEORIES else theory
        raise ValueError(f"the mean element theory {theory[:40]!r} is not supported; SGP4 is")
    if frame != "TEME":
        raise ValueError(f"SGP4's elements are in TEME, not in {fields['REF_FRAME']}")
    epoch = _epoch(segment, _text(fields, "EPOCH"))
    return MeanElements(
        epoch=epoch,
        frame=frame,
        covariances=_own_covariance(segment, epoch),
        mean_motion=_number(fields, "MEAN_MOTION", "rev/day"),
        e=_number(fields, "ECCENTRICITY", ""),
        angles=tuple(_number(fields, key, "deg") for key in _ANGLES),
        bstar=_number(fields, "BSTAR", None),
    )


def _opm(segment: Segment, frame: str) -> Track:
    epoch = _epoch(segment, _text(segment.fields, "EPOCH"))
    manoeuvres = []
    for fields in segment.manoeuvres:
        start = _epoch(segment, _text(fields, "MAN_EPOCH_IGNITION"))
        manoeuvres.append((start, start + round(_number(fields, "MAN_DURATION", "s") * SECOND)))
    return States(
        epoch=epoch,
        frame=frame,
        covariances=_own_covariance(segment, epoch),
        times=np.array([epoch]),
        states=np.array([_state(segment.fields)]),
        frame_epoch=_optional_epoch(segment, "REF_FRAME_EPOCH"),
        manoeuvres=tuple(manoeuvres),
    )


def _oem(segment: Segment, frame: str) -> Track:
    if not segment.states:
        raise ValueError("it has no states")
    times, states = np.empty(len(segment.states), np.int64), np.empty((len(segment.states), 6))
    for k, line in enumerate(segment.states):
        date, *numbers = line.split(maxsplit=10)
        if len(numbers) not in (6, 9):
            raise ValueError(f"the state of {date[:40]} has {len(numbers)} numbers, not 6 or 9")
        times[k], states[k] = _epoch(segment, date), _state(dict(zip(STATE, numbers, strict=False)))
        if k and times[k] <= times[k - 1]:
            raise ValueError(f"the state of {date} is not later than the one before it")
    first, last = int(times[0]), int(times[-1])
    stop = _optional_epoch(segment, "STOP_TIME") or last
    # The last line of a file that was cut short may have lost digits and still read as numbers.
    if len(times) > 1 and stop - last >= times[-1] - times[-2]:
        times, states, last = times[:-1], states[:-1], int(times[-2])
    first = max(first, _optional_epoch(segment, "USEABLE_START_TIME") or first)
    last = min(last, _optional_epoch(segment, "USEABLE_STOP_TIME") or last)
    if first > last:
        raise ValueError(f"it has no state in its useable span, from {utc_text(first)}")
    covariances = tuple(
        _covariance(segment, fields, _epoch(segment, _text(fields, "EPOCH")))
        for fields in segment.covariances
    )
    frame_epoch = _optional_epoch(segment, "REF_FRAME_EPOCH")
    return States(first, frame, covariances, times, states, frame_epoch, last)


_READERS = {"OMM": _omm, "OPM": _opm, "OEM": _oem}


def _state(fields: Fields) -> list[float]:
    return [1e3 * _number(fields, key, unit) for key, unit in zip(STATE, _STATE_UNITS, strict=True)]


def _own_covariance(segment: Segment, epoch: int) -> tuple[Covariance, ...]:
    given = any(key in segment.fields for key in COVARIANCE)
    return (_covariance(segment, segment.fields, epoch),) if given else ()


def _covariance(segment: Segment, fields: Fields, epoch: int) -> Covariance:
    matrix = np.zeros((6, 6))
    for key, row, column in zip(COVARIANCE, *np.tril_indices(6), strict=True):
        unit = f"({_STATE_UNITS[row]})*({_STATE_UNITS[column]})"
        matrix[row, column] = matrix[column, row] = 1e6 * _number(fields, key, unit)
    frame = fields.get("COV_REF_FRAME", segment.fields["REF_FRAME"])
    return Covariance(epoch, frame, matrix, _optional_epoch(segment, "REF_FRAME_EPOCH"))


def _text(fields: Fields, key: str) -> str:
    if key not in fields:
        raise ValueError(f"{key} is missing")
    return fields[key]


def _epoch(segment: Segment, text: str) -> int:
    return parse_epoch(text, _text(segment.fields, "TIME_SYSTEM"))


def _optional_epoch(segment: Segment, key: str) -> int | None:
    return _epoch(segment, segment.fields[key]) if key in segment.fields else None


def _number(fields: Fields, key: str, unit: str | None) -> float:
    """A value in the standard's unit, from that or any other that the file states."""
    digits, _, stated = _text(fields, key).partition("[")
    digits, stated = digits.strip().replace("\N{MINUS SIGN}", "-"), stated.rstrip("] ").strip()
    if not is_number(digits):
        digits = re.sub("[dD]", "e", digits)  # as Fortran writes exponents
        if not is_number(digits):
            hint = "; use a decimal point and no grouping" if "," in digits else ""
            raise ValueError(f"{key} = {fields[key][:40]!r} is not a number{hint}")
    try:
        known = unit is None or stated.lower() in ("", "n/a")
        number = float(digits) * (1.0 if known else factor(stated, unit))
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from error
    if not abs(number) <= LARGEST:
        raise ValueError(f"{key} = {digits} is too large")
    return number
