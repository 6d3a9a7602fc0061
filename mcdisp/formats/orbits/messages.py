"""The meaning of OMM, OPM and OEM messages (CCSDS 502.0-B), and of a CDM (508.0-B)."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mcdisp.errors import located
from mcdisp.formats.epochs import parse_epoch, utc_text
from mcdisp.formats.orbits.covariance import Covariance
from mcdisp.formats.orbits.ephemeris import CUT_SHORT, pieces
from mcdisp.formats.orbits.frames import frame_name
from mcdisp.formats.orbits.keywords import unknown_keywords
from mcdisp.formats.orbits.ocm import read_ocm
from mcdisp.formats.orbits.syntax import COVARIANCE, Segment
from mcdisp.formats.orbits.tle import catalogue_number
from mcdisp.formats.orbits.track import Entry, MeanElements, State, Track
from mcdisp.formats.orbits.values import (
    STATE,
    STATE_UNITS,
    Fields,
    instant_after,
    last_place,
    number_of,
    read_rows,
    text_of,
)

_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_THEORIES = ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE")
_TYPES = {4: "SGP4-XP", 5: "SDP8", 6: "SP"}  # values of EPHEMERIS_TYPE that are not SGP4's
_RTN = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_RTN_COVARIANCE = tuple(
    f"C{row}_{column}" for k, row in enumerate(_RTN) for column in _RTN[: k + 1]
)
_IN_METRES: dict[str, Any] = {"units": ("m",) * 3 + ("m/s",) * 3, "scales": (1.0,) * 6}


def entries_of(segments: Sequence[Segment]) -> list[Entry]:
    """A file's objects, one for each segment."""
    entries = [_entry(segment) for segment in segments]
    for (one, first), (two, second) in itertools.pairwise(zip(entries, segments, strict=True)):
        if (one.role, two.role) == ("OBJECT1", "OBJECT2"):
            first.other, second.other = second.fields, first.fields
    return entries


def _entry(segment: Segment) -> Entry:
    fields = segment.fields
    designator = fields.get("OBJECT_ID") or fields.get("INTERNATIONAL_DESIGNATOR", "")
    listed = fields.get("NORAD_CAT_ID") or fields.get("OBJECT_DESIGNATOR", designator)
    return Entry(
        fields.get("OBJECT_NAME", ""),
        catalogue_number(listed),
        designator or listed,
        functools.partial(_read, segment),
        fields.get("OBJECT", "").upper().replace(" ", ""),
    )


def _read(segment: Segment) -> Sequence[Track]:
    with located(f"the {segment.kind} at {segment.place}"):
        tracks = _READERS[segment.kind](segment)
    notes = unknown_keywords(segment)
    if segment.is_cut and segment.kind != "OEM":
        notes += (f"{CUT_SHORT}: its last number is shorter than those before it",)
    return [dataclasses.replace(track, notes=track.notes + notes) for track in tracks]


def _setting(segment: Segment) -> dict[str, Any]:
    """What the tracks of an OMM, an OPM and an OEM have alike."""
    return {
        "centre": text_of(segment.fields, "CENTER_NAME"),
        "frame": frame_name(text_of(segment.fields, "REF_FRAME")),
        "covariances": functools.partial(_covariances, segment),
    }


def _omm(segment: Segment) -> list[Track]:
    fields, setting = segment.fields, _setting(segment)
    stated = fields.get("EPHEMERIS_TYPE", "0")
    code = catalogue_number(stated)
    theories = [
        fields.get("MEAN_ELEMENT_THEORY", "SGP4"),
        _TYPES.get(code, f"type {code}") if code is not None and code > 3 else "SGP4",
        "SGP4-XP"
        if "XP" in stated.upper() or ("BTERM" in fields and "BSTAR" not in fields)
        else "SGP4",
    ]
    if theory := next((name for name in theories if name.upper() not in _THEORIES), None):
        raise ValueError(f"the mean element theory {theory[:40]!r} is not supported; SGP4 is")
    if setting["frame"] != "TEME":
        raise ValueError(f"SGP4's elements are in TEME, not in {fields['REF_FRAME']}")
    elements = MeanElements(
        epoch=_epoch(segment, text_of(fields, "EPOCH")),
        mean_motion=number_of(fields, "MEAN_MOTION", "rev/day"),
        e=number_of(fields, "ECCENTRICITY", ""),
        angles=tuple(number_of(fields, key, "deg") for key in _ANGLES),
        bstar=number_of(fields, "BSTAR", None),
        **setting,
    )
    return [elements]


def _opm(segment: Segment) -> list[Track]:
    setting, manoeuvres = _setting(segment), []
    for fields in segment.manoeuvres:
        start = _epoch(segment, text_of(fields, "MAN_EPOCH_IGNITION"))
        seconds = abs(number_of(fields, "MAN_DURATION", "s"))
        manoeuvres.append((start, instant_after(start, repr(seconds))))
    state = State(
        epoch=_epoch(segment, text_of(segment.fields, "EPOCH")),
        state=_state(segment.fields),
        frame_epoch=_optional_epoch(segment, "REF_FRAME_EPOCH"),
        manoeuvres=tuple(manoeuvres),
        **setting,
    )
    return [state]


def _oem(segment: Segment) -> list[Track]:
    setting = _setting(segment)
    times, states = read_rows(
        segment.states, functools.partial(_epoch, segment), (6, 9), STATE_UNITS
    )
    ends_early = CUT_SHORT if segment.is_cut else ""
    if (stop := _optional_epoch(segment, "STOP_TIME")) is not None and stop > times[-1]:
        ends_early = f"STOP_TIME is {utc_text(stop)}, so {CUT_SHORT}"
    first, last = (_optional_epoch(segment, f"USEABLE_{end}_TIME") for end in ("START", "STOP"))
    frame_epoch = _optional_epoch(segment, "REF_FRAME_EPOCH")
    return pieces(
        times,
        1e3 * states,
        (first, last),
        frame_epoch=frame_epoch,
        ends_early=ends_early,
        **setting,
    )


def _cdm(segment: Segment) -> list[Track]:
    fields, notes = segment.fields, list[str]()
    if "THRUST_ACCELERATION" in fields and number_of(fields, "THRUST_ACCELERATION", None):
        notes.append(f"its THRUST_ACCELERATION, {fields['THRUST_ACCELERATION'][:40]}, is not flown")
    with contextlib.suppress(ValueError):  # the other object need not be whole, or be there
        notes += _check_miss(fields, segment.other)
    epoch = parse_epoch(text_of(fields, "TCA"), "UTC")
    state = State(
        epoch=epoch,
        centre=fields.get("ORBIT_CENTER", "Earth"),
        frame=frame_name(text_of(fields, "REF_FRAME")),
        state=_state(fields),
        covariances=functools.partial(_cdm_covariances, fields, epoch),
        notes=tuple(notes),
    )
    return [state]


def _check_miss(one: Fields, other: Fields) -> Iterator[str]:
    """A warning if a CDM's two states are not as far apart as it says."""
    if frame_name(text_of(one, "REF_FRAME")) != frame_name(text_of(other, "REF_FRAME")):
        return
    stated = number_of(other | one, "MISS_DISTANCE", "m")
    distance, speed = np.linalg.norm((_state(one) - _state(other)).reshape(2, 3), axis=1)
    rounding = last_place((other | one)["MISS_DISTANCE"], "MISS_DISTANCE", "m") + 1e3 * sum(
        last_place(fields[key], key, "km") for fields in (one, other) for key in STATE[:3]
    )
    # TCA is rounded to the millisecond. One state given for both is warned of if both are flown.
    if distance and abs(distance - stated) > rounding + 1e-3 * speed + 0.01 * stated:
        yield (
            f"its two states are {distance:,.0f} m apart, but its MISS_DISTANCE is "
            f"{stated:,.0f} m; the states are used"
        )


_READERS = {"OMM": _omm, "OPM": _opm, "OEM": _oem, "CDM": _cdm, "OCM": read_ocm}


def _state(fields: Fields) -> np.ndarray:
    return 1e3 * np.array([number_of(fields, *key) for key in zip(STATE, STATE_UNITS, strict=True)])


def _covariances(segment: Segment) -> list[Covariance]:
    own = [segment.fields] * any(key in segment.fields for key in COVARIANCE)
    return [
        Covariance(
            _epoch(segment, text_of(fields, "EPOCH")),
            fields.get("COV_REF_FRAME", segment.fields["REF_FRAME"]),
            [text_of(fields, key) for key in COVARIANCE],
            _optional_epoch(segment, "REF_FRAME_EPOCH"),
        )
        for fields in segment.covariances + own
    ]


def _cdm_covariances(fields: Fields, epoch: int) -> list[Covariance]:
    """The rows for drag, solar pressure and thrust are left out: this is the state's margin."""
    frame, keys = "RTN", _RTN_COVARIANCE
    if "CX_X" in fields:
        frame, keys = text_of(fields, "ALT_COV_REF_FRAME"), COVARIANCE
        keys = tuple(key.replace("_DOT", "DOT") for key in keys)
    elif not any(key in fields for key in keys):
        return []
    return [Covariance(epoch, frame, [text_of(fields, key) for key in keys], **_IN_METRES)]


def _epoch(segment: Segment, text: str) -> int:
    return parse_epoch(text, text_of(segment.fields, "TIME_SYSTEM"))


def _optional_epoch(segment: Segment, key: str) -> int | None:
    return _epoch(segment, segment.fields[key]) if key in segment.fields else None
