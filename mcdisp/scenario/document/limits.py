"""Reading TOML into plain tables, within limits that keep any refusal quick and small."""

import itertools
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from mcdisp.formats.text import MEGABYTE, MOST_SCENARIO_BYTES
from mcdisp.scenario.arrays import is_block
from mcdisp.scenario.context import Problem
from mcdisp.scenario.lengths import MOST_ENTRIES, too_long

MOST_DEPTH = 16
MOST_VALUES = 1_000_000
LONGEST_KEY = 200
LONGEST_TEXT = 100_000
TOO_MANY = f"a scenario may hold {MOST_VALUES:,} values"
TOO_DEEP = f"tables and lists are nested deeper than the limit of {MOST_DEPTH}"

_FIELD = ("environment", "gravity")
_LONG_DOTTED_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){64}"""
)
_TABLE_OF_NUMBERS = re.compile(r"\bvalues = '''[-+.\de \n]*+'''")
_NUMBER_WITH_UNIT = re.compile(r"[-+\N{MINUS SIGN}]?\.?\d[^\0\ud800-\udfff]{0,100}")
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_HINTS = (
    ("[“”‘’]", "use straight quotes"),  # noqa: RUF001
    ("\N{NO-BREAK SPACE}", "it has a no-break space; use a plain one"),
    (r'"[^"]*\\', "write a path with / or in single quotes"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[-+]?\d+,\d", "the comma is ambiguous; use a decimal point and no grouping"),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "a number needs a digit on each side of its point"),
    (r"[=\[,]\s*[-+]?\d[\d.]*(e[-+]?\d+)?\s*(?!e[-+\d])[A-Za-z°%]", 'quote a quantity: "10 m"'),
    (r"=\s*(?!true|false)[A-Za-z]", "put text in quotes"),
)


def read_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML text. Raises ValueError, showing the line and a likely mend."""
    syntax = _TABLE_OF_NUMBERS.sub("", text)  # those of a resolved scenario cost the parser nothing
    if len(syntax) > MOST_SCENARIO_BYTES:
        raise ValueError(f"it is larger than the limit of {MOST_SCENARIO_BYTES // MEGABYTE} MB")
    if _LONG_DOTTED_KEY.search(syntax):  # the parser's time would grow with its square
        raise ValueError(TOO_DEEP)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip(" \t")[:200]
        code = line.partition("#")[0]
        hint = next((f"; {hint}" for sign, hint in _HINTS if re.search(sign, code)), "")
        raise ValueError(f"{error}{hint}" + (f"\n  {line}" if line else "")) from error
    except ValueError:
        raise ValueError("a number has too many digits") from None


def excesses(tables: Mapping[str, Any]) -> Iterator[Problem]:
    """What is past a limit. Nothing else may look at tables of which this yields anything.

    Only a table's class knows which keys take arrays, so it judges the lengths of lists of numbers.
    """
    pending: list[tuple[tuple[str, ...], Any]] = [((), tables)]
    room = MOST_VALUES
    while pending:
        keys, value = pending.pop()
        if (count := _numbers_in(value, MOST_DEPTH - len(keys), room)) is not None:
            if (room := room - count) < 0:
                yield Problem(".".join(key[:40] for key in keys[:4]), TOO_MANY)
                return
            value = None
        elif is_block(value):
            value = {"shape": value["shape"]}
        if message := _excess(keys, value):
            yield Problem(".".join(key[:40] for key in keys[:4]), message)
        elif isinstance(value, Mapping | list):
            if (room := room - len(value)) < 0:
                yield Problem(".".join(keys), TOO_MANY)
                return
            items = value.items() if isinstance(value, Mapping) else enumerate(value)
            pending += (((*keys, str(key)), item) for key, item in items)


def _numbers_in(value: Any, depth: int, room: int) -> int | None:
    """The count of entries, or any count past `room`, if it is nested lists of numbers alone."""
    if not isinstance(value, list):
        return None
    level, count = [value], 0
    while (types := {*map(type, level)}) == {list} and (depth := depth - 1) >= 0:
        if (count := count + sum(map(len, level))) > room:
            return count
        level = [*itertools.chain.from_iterable(level)]
    return count if types == {float} or all(map(_is_number, level)) else None


def _is_number(value: Any) -> bool:
    if isinstance(value, str):
        return _NUMBER_WITH_UNIT.fullmatch(value) is not None
    return isinstance(value, float) or (isinstance(value, int) and value.bit_length() <= 64)


def _excess(keys: tuple[str, ...], value: Any) -> str | None:
    if len(keys) > MOST_DEPTH:
        return TOO_DEEP
    if keys and (len(keys[-1]) > LONGEST_KEY or _NOT_TEXT.search(keys[-1])):
        return f"a key must be text of at most {LONGEST_KEY} characters"
    if isinstance(value, int) and value.bit_length() > 64:
        return "this whole number is too large"
    if keys[-1:] == ("values",) and (keys[0] == "dispersions" or keys[:-1] == _FIELD):
        return None
    if isinstance(value, str) and (len(value) > LONGEST_TEXT or _NOT_TEXT.search(value)):
        return f"this must be text of at most {LONGEST_TEXT:,} characters"
    if isinstance(value, Mapping | list) and len(value) > MOST_ENTRIES:
        return too_long(value)
    return None
