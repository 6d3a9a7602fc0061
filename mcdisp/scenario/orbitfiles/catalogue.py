"""Telling an orbit file's format from its text, and finding an object in it."""

import difflib
import re
import unicodedata
from typing import Any

from mcdisp.scenario.orbitfiles import syntax
from mcdisp.scenario.orbitfiles.messages import entry_of
from mcdisp.scenario.orbitfiles.tle import catalogue_number, read_tles
from mcdisp.scenario.orbitfiles.track import Entry, Track, check_objects

MOST_LINES = 2_000_000
_MOST_MARKS = 5_000_000  # of tags, or of JSON's values
_LISTED = 5


def read_entries(text: str) -> list[Entry]:
    """The objects in an orbit file of any format. Raises ValueError if there are none."""
    if text.count("\n") > MOST_LINES or sum(map(text.count, "<,")) > _MOST_MARKS:
        raise ValueError(f"an orbit file may have {MOST_LINES:,} lines and {_MOST_MARKS:,} values")
    opening = re.match(r'\s*(?:(<)|(\[\s*[][{]|\{\s*["}]))?', text)
    assert opening is not None
    if opening[1]:
        segments = syntax.read_xml(text)
    elif opening[2]:
        check_objects(text.count("{") + text.count("[") - 1)
        segments = syntax.read_json(text)
    elif re.search(r"CCSDS_[A-Z]{3}_VERS[ \t\xa0]*=", text[:100_000], re.IGNORECASE):
        segments = syntax.read_kvn(text)
    else:
        segments = syntax.read_csv(text)
    entries = [entry_of(segment) for segment in segments] or read_tles(text)
    if not entries:
        first = text.lstrip()[:60].partition("\n")[0]
        found = f"it starts {first!r}" if first else "it is empty"
        raise ValueError(f"no TLE, OMM, OPM or OEM is in it; {found}")
    return entries


def find_tracks(entries: list[Entry], wanted: Any) -> list[Track]:
    """All that a file has on one object: by its number, name or designator; or its only one."""
    if isinstance(wanted, bool) or not isinstance(wanted, str | int | None):
        raise ValueError("`object` is a catalogue number or a name")
    found = entries
    if wanted is not None:
        number, name = catalogue_number(str(wanted)), _plain(str(wanted))
        found = [entry for entry in entries if number is not None and entry.number == number] or [
            entry
            for entry in entries
            if name and name in map(_plain, (entry.name, entry.designator))
        ]
        if not found:
            raise ValueError(f"it has no object {str(wanted)[:60]!r}; {_nearest(entries, name)}")
    if len({_identity(entry) for entry in found}) > 1:
        what = "objects" if wanted is None else f"objects named {wanted!r}"
        raise ValueError(f"it has several {what}; set `object` to one of {_some(found)}")
    return [entry.read() for entry in found]


def _identity(entry: Entry) -> Any:
    return (_plain(entry.name), entry.designator) if entry.number is None else entry.number


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name[:200]).casefold().split())


def _nearest(entries: list[Entry], name: str) -> str:
    near = [entry for entry in entries if name in _plain(entry.name)]
    if not near:
        names = {_plain(entry.name): entry for entry in entries[:50_000]}
        near = [names[match] for match in difflib.get_close_matches(name, names)]
    return f"did you mean {_some(near)}?" if near else f"it has {_some(entries)}"


def _some(entries: list[Entry]) -> str:
    distinct = list({_identity(entry): entry for entry in entries}.values())
    labels = (
        " ".join(filter(None, (str(entry.number or ""), entry.name and repr(entry.name[:60]))))
        for entry in distinct[:_LISTED]
    )
    more = f" and {len(distinct) - _LISTED:,} more" if len(distinct) > _LISTED else ""
    return ", ".join(labels) + more
