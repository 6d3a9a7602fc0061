"""The four ways of writing a CCSDS orbit message (KVN, XML, JSON, CSV), read into one form."""

import dataclasses
import json
import re
from typing import Any
from xml.parsers import expat

from mcdisp.scenario.orbitfiles.track import MOST_OBJECTS, check_objects
from mcdisp.scenario.spreadsheet import read_sheet

MOST_DEPTH = 16
STATE = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE = tuple(f"C{row}_{column}" for k, row in enumerate(STATE) for column in STATE[: k + 1])
_OMM_COLUMNS = ("EPOCH", "MEAN_MOTION", "ECCENTRICITY", "INCLINATION", "OBJECT_NAME")
_VERSION = re.compile(r"CCSDS_([A-Z]{3})_VERS")
_LONG_TAG = re.compile(r"<[^<>!][^<>]{10000}")  # the parser would hold all its attributes at once
_KEY = re.compile(r"[A-Z][A-Z\d_]{0,80}")

Fields = dict[str, str]  # by upper-case keyword; a value may end in its unit, as "[km]"


@dataclasses.dataclass
class Segment:
    """What a message says about one object."""

    kind: str  # "OPM", "OMM", "OEM", or another message's
    place: str  # where it starts, for messages
    fields: Fields = dataclasses.field(default_factory=dict)
    states: list[str] = dataclasses.field(default_factory=list)  # an OEM's lines
    covariances: list[Fields] = dataclasses.field(default_factory=list)  # an OEM's
    manoeuvres: list[Fields] = dataclasses.field(default_factory=list)  # an OPM's

    def add(self, key: str, value: str) -> None:
        """Keep a keyword's value. Raises ValueError if it already has another."""
        if key == "MAN_EPOCH_IGNITION":
            self.manoeuvres.append({})
        fields = self.manoeuvres[-1] if key.startswith("MAN_") and self.manoeuvres else self.fields
        if not value or key.startswith(("COMMENT", "USER_DEFINED")):
            return
        if fields.setdefault(key, value) != value:
            raise ValueError(f"{key} is given twice, with different values")


def read_kvn(text: str) -> list[Segment]:
    """Lines of KEYWORD = value. Whatever precedes the first version line is a title."""
    segments: list[Segment] = []
    in_covariance = False
    for number, line in enumerate(text.split("\n"), 1):
        check_objects(len(segments))
        line = line.strip()
        key, equals, value = line.partition("=")
        key, value = key.strip().upper(), value.strip()
        if version := _VERSION.fullmatch(key):
            segments.append(Segment(version[1], f"line {number}"))
            in_covariance = False
        if version or not line or not segments or key.startswith(("COMMENT", "#")):
            continue
        segment = segments[-1]
        try:
            if key == "META_START" and segment.states:
                segments.append(Segment(segment.kind, f"line {number}"))
            elif key.endswith(("_START", "_STOP")) and not equals:
                in_covariance = key == "COVARIANCE_START" and segment.kind == "OEM"
            elif in_covariance:
                _add_to_covariance(segment.covariances, key if equals else "", value or line)
            elif equals and _KEY.fullmatch(key):
                segment.add(key, value)
            elif segment.kind == "OEM" and line[0].isdigit():
                segment.states.append(line)
            elif segment.kind in ("OPM", "OMM", "OEM"):
                raise ValueError(f"expected KEYWORD = value, not {line[:60]!r}")
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from error
    return segments


def _add_to_covariance(covariances: list[Fields], key: str, value: str) -> None:
    if key == "EPOCH":
        covariances.append({})
    if not covariances:
        raise ValueError("a covariance must start with its EPOCH")
    fields = covariances[-1]
    empty = [name for name in COVARIANCE if name not in fields]
    if not key and len(value.split(maxsplit=len(empty))) > len(empty):
        raise ValueError("a covariance has 21 numbers, its lower triangle; this has more")
    fields.update({key: value} if key else zip(empty, value.split(), strict=False))


class _XmlReader:
    """Gathers segments as the parser goes, so that no tree is built."""

    def __init__(self) -> None:
        self.segments: list[Segment] = []
        self.open: list[str] = []
        self.text: list[str] = []
        self.unit = ""
        self.block: Fields | None = None  # one of an OEM's states or covariances
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.parser.CharacterDataHandler = self.text.append
        self.parser.StartDoctypeDeclHandler = self.refuse_doctype

    def refuse_doctype(self, *_: Any) -> None:
        raise ValueError(
            "it has a DOCTYPE; orbit messages need none, and entities are not expanded"
        )

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.open.append(name := tag.rpartition(":")[2].upper())
        if len(self.open) > MOST_DEPTH:
            raise ValueError(f"elements are nested deeper than the limit of {MOST_DEPTH}")
        self.text.clear()
        self.unit = next((unit for key, unit in attributes.items() if key.lower() == "units"), "")
        if name == "SEGMENT":
            check_objects(len(self.segments) + 1)
            kind = self.open[-3] if len(self.open) > 2 else "unnamed"
            self.segments.append(Segment(kind, f"line {self.parser.CurrentLineNumber}"))
        elif name in ("STATEVECTOR", "COVARIANCEMATRIX") and "OEM" in self.open:
            self.block = {}

    def end(self, _: str) -> None:
        name, value = self.open.pop(), "".join(self.text).strip()
        self.text.clear()
        if "SEGMENT" not in self.open:
            return
        segment, value = self.segments[-1], value and value + (self.unit and f"[{self.unit}]")
        if self.block is None:
            segment.add(name, value)
        elif name == "STATEVECTOR":
            values = (self.block.get(key, "") for key in ("EPOCH", *STATE))
            segment.states.append(" ".join(values))
            self.block = None
        elif name == "COVARIANCEMATRIX":
            segment.covariances.append(self.block)
            self.block = None
        elif value:
            self.block[name] = value


def read_xml(text: str) -> list[Segment]:
    """One message, or several inside an <ndm>. The text is decoded, whatever it declares."""
    if _LONG_TAG.search(text):
        raise ValueError("a tag is longer than the limit of 10,000 characters")
    reader = _XmlReader()
    try:
        reader.parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise ValueError(f"it is cut short or is not valid XML: {error}") from error
    except ValueError as error:
        raise ValueError(f"line {reader.parser.CurrentLineNumber}: {error}") from error
    return reader.segments


def read_json(text: str) -> list[Segment]:
    """OMMs as CelesTrak and Space-Track serve them: a list of objects, one, or one per line."""
    decoder, records, end = json.JSONDecoder(parse_float=str, parse_int=str), [], 0
    try:
        while start := re.compile(r"\S").search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            found = value if isinstance(value, list) else [value]
            if not all(isinstance(record, dict) for record in found):
                raise ValueError("its JSON is not a list of OMM objects")
            records += found
    except json.JSONDecodeError as error:
        raise ValueError(f"it is cut short or is not valid JSON: {error}") from error
    except RecursionError:
        raise ValueError("its JSON is nested too deeply to be a list of OMMs") from None
    return [_omm(f"record {k}", record) for k, record in enumerate(records, 1)]


def read_csv(text: str) -> list[Segment]:
    """OMMs with a row each; none if no header names their keywords."""
    sheet = read_sheet(text, lambda cell: _keyword(cell) in _OMM_COLUMNS, MOST_OBJECTS)
    if sheet is None or "MEAN_MOTION" not in map(_keyword, sheet.header):
        return []
    if len(set(map(_keyword, sheet.header))) < len(sheet.header):
        raise ValueError("two columns have the same name")
    return [
        _omm(f"line {line}", dict(zip(sheet.header, row, strict=True)))
        for line, *row in zip(sheet.lines, *sheet.columns, strict=True)
    ]


def _keyword(heading: str) -> str:
    return heading.strip().upper().replace(" ", "_")


def _omm(place: str, record: dict[str, Any]) -> Segment:
    texts = ((key, value.strip()) for key, value in record.items() if isinstance(value, str))
    # These catalogues leave out what is the same for every element set.
    implied = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC"}
    return Segment("OMM", place, implied | {_keyword(key): text for key, text in texts if text})
