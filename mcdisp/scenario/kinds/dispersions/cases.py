"""Dispersions from the user's own table: a CSV with a row per run and a column per parameter."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mcdisp.errors import located
from mcdisp.formats.spreadsheet import Sheet, is_number, read_sheet
from mcdisp.formats.units import LARGEST, factor, is_unit
from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.document.editing import split_index
from mcdisp.scenario.document.paths import parameters
from mcdisp.scenario.section import Section

# As in "chaser.position[1] (km)" and "chaser.mass [kg]". A name in a path may hold spaces.
_HEADING = re.compile(
    r"(?P<path>[a-z]+\.(?:[^.,;|\t]+\.)*\w+)(?P<index>(?:\[\d{1,6}(?:, ?\d{1,6})*\])*)"
    r"\s*(?:\((?P<round>[^,;|\t]*)\)|\[(?P<square>[^,;|\t]*)\])?",
    re.IGNORECASE,
)
# A number as anyone writes it, perhaps with its unit.
_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,' _]*+(?:[eE][-+]?\d+)?\s*+(?P<unit>.*)")
_REMARKS = re.compile(r"(remark|note|comment|description|label|name)s?", re.IGNORECASE)
_COUNTERS = ("run", "case", "id", "index")


class Column(NamedTuple):
    """One element of one parameter, in every run."""

    heading: str
    path: str
    place: tuple[int, ...]  # its index in the parameter; empty for the whole of that
    unit: str
    values: np.ndarray  # (rows,), as written
    lines: np.ndarray  # (rows,), in the file


def read_cases(text: str) -> list[Column]:
    """The columns of a table. Raises ValueError, naming the line or the column."""
    sheet = read_sheet(text, _is_heading)
    if sheet is None:
        raise ValueError(
            "no header names parameters, as in: chaser.position[0] (m),chaser.mass (kg)"
        )
    if not sheet.lines:
        raise ValueError("there are no rows under the header")
    columns, lines = [], np.array(sheet.lines)
    for k, heading in enumerate(sheet.header):
        if heading.lower() in _COUNTERS or _holds_notes(heading, sheet.columns[k]):
            continue
        if (match := _match(heading)) is None:
            raise ValueError(f"the column {heading[:80]!r} must be named like chaser.mass (kg)")
        index = split_index(match["path"] + match["index"])[1]
        unit = (match["round"] or match["square"] or "").strip().removeprefix("-")
        columns.append(Column(heading, match["path"], index, unit, _numbers(sheet, k), lines))
    if not columns:
        raise ValueError("no column names a parameter, as chaser.mass (kg) does")
    return columns


def _holds_notes(heading: str, cells: list[str]) -> bool:
    """Whether a column is words. One of numbers may be a misnamed parameter, so is not skipped."""
    filled = list(filter(None, cells))[:1000]
    numbers = sum(map(_is_quantity, filled))
    has_unit = heading.endswith((")", "]"))
    is_words = not numbers or (2 * numbers < len(filled) and not has_unit)
    return "." not in heading and (is_words or _REMARKS.fullmatch(heading) is not None)


def _is_quantity(cell: str) -> bool:
    number = _NUMERIC.fullmatch(cell)
    return number is not None and (not number["unit"] or is_unit(number["unit"]))


def _match(heading: str) -> re.Match[str] | None:
    return _HEADING.fullmatch(heading) if len(heading) < 300 else None


def _is_heading(cell: str) -> bool:
    return cell.lower() in _COUNTERS or _match(cell) is not None


def _numbers(sheet: Sheet, column: int) -> np.ndarray:
    cells = [cell.replace("\N{MINUS SIGN}", "-") for cell in sheet.columns[column]]
    for line, cell in zip(sheet.lines, cells, strict=True):
        if not is_number(cell):
            what = f"{cell[:40]!r} is not a plain number" if cell else "the cell is empty"
            raise ValueError(f"line {line}, column {sheet.header[column]!r}: {what}")
    return np.array(cells, float)


def by_path(columns: list[Column], settings: Section) -> dict[str, list[Column]]:
    """The columns of each parameter, whose path may be written in any letter case."""
    known = [*parameters(settings), "chaser.state"]
    spelt = {path.lower(): path for path in known} | {path: path for path in known}
    groups: dict[str, list[Column]] = {}
    for column in columns:
        path = spelt.get(column.path) or spelt.get(column.path.lower(), column.path)
        groups.setdefault(path, []).append(column)
    return groups


def tabulate(columns: list[Column], dispersed: Dispersed, context: Mapping[str, Any]) -> np.ndarray:
    """Values (rows, ...) in SI. Elements without a column are nominal, and masked."""
    quantity, nominal = dispersed.quantity, dispersed.nominal
    values = np.tile(nominal.reshape(-1), (len(columns[0].values), 1)).astype(float)
    values, taken = np.ma.masked_array(values, True), set[tuple[int, ...]]()
    for column in columns:
        with located(f"column {column.heading!r}"):
            if column.place in taken:
                raise ValueError("it is given twice")
            taken.add(column.place)
            element = _element(column, dispersed)
            unit = quantity.units[element or 0]
            if unit == "rad" and not column.unit:
                raise ValueError("an angle must carry its unit: add (deg) or (rad)")
            scale = factor(column.unit or unit, unit, context.get("period"))
            scaled = np.clip(column.values, -1e100, 1e100) * scale
            if not (allowed := quantity.allows(scaled) & (abs(scaled) <= LARGEST)).all():
                row = allowed.argmin()
                raise ValueError(
                    f"line {column.lines[row]} has {column.values[row]:g}, and it must be "
                    f"{quantity.bounds or f'within {LARGEST:g}'}"
                )
        values[:, slice(None) if element is None else slice(element, element + 1)] = scaled[:, None]
    if () in taken and len(taken) > 1:
        raise ValueError("there are columns for the whole of it and for an element")
    return values.reshape(-1, *nominal.shape)


def _element(column: Column, dispersed: Dispersed) -> int | None:
    """Its position in row-major order; None for all."""
    shape, index = dispersed.nominal.shape, column.place
    if not index and (not shape or dispersed.quantity.collapses):
        return None
    if not shape:
        raise ValueError("the scenario gives this as one value, not a vector")
    if len(index) != len(shape):
        noun, first = "an array" if len(shape) > 1 else "a vector", "[0]" * len(shape)
        raise ValueError(f"{noun} takes a column for each element, as {column.path}{first}")
    if any(k >= length for k, length in zip(index, shape, strict=True)):
        raise ValueError(f"it has {' by '.join(map(str, shape))} elements, counted from 0")
    return int(np.ravel_multi_index(index, shape))
