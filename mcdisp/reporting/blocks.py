"""The blocks in which a result is worded. `terminal` prints them; `document` makes HTML of them.

Both escape every text, so a block may hold a user's names. Only a picture's SVG is markup.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

Tone = Literal["plain", "good", "bad", "doubt"]
MOST_ROWS = 100  # of a table in a report


class Badge(NamedTuple):
    """A table's cell that gives a verdict."""

    text: str
    tone: Tone


class Code(NamedTuple):
    """A table's cell to be copied, or a name of the dataset."""

    text: str


class Named(NamedTuple):
    """A table's cell with a name, and a line under it."""

    text: str
    detail: str


class PlusMinus(str):
    """A table's cell as "1.5 ± 0.2", which the terminal spells in ASCII."""


class Heading(NamedTuple):
    """Of a command's output, or of a part of a section."""

    text: str


class Note(NamedTuple):
    """A paragraph, and perhaps a command that it leads up to."""

    text: str
    tone: Tone = "plain"
    command: str = ""
    lead: bool = False  # whether it is the verdict


class Notice(NamedTuple):
    """A result's warning. The terminal prints it on standard error."""

    text: str


class Listing(NamedTuple):
    """A text that is folded away until it is asked for."""

    title: str
    text: str


class Picture(NamedTuple):
    """A figure as markup."""

    svg: str
    caption: str
    parts: str = ""  # its legend and its panels one by one, for a narrow screen


class Viewer(NamedTuple):
    """The 3-D view; a page has at most one."""

    data: dict[str, Any]
    caption: str


@dataclasses.dataclass
class Table:
    """Its first `words` columns are text, and the rest numbers. A float shows four digits."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    words: int = 1
    caption: str = ""
    cards: bool = False  # on a narrow screen, each row is a card
    folded: str = ""  # a title under which it is folded away

    @classmethod
    def of(cls, records: Sequence[Mapping[str, Any]], *others: Any, **options: Any) -> "Table":
        """From one or more rows that each have their cells by heading."""
        return cls(list(records[0]), [list(row.values()) for row in records], *others, **options)

    def head(self, most: int) -> "Table":
        """At most so many rows. If any is left out, the caption says so."""
        if len(self.rows) <= most:
            return self
        caption = f"The first {most} of {len(self.rows):,} rows. {self.caption}"
        return dataclasses.replace(self, rows=self.rows[:most], caption=caption)


Block = Heading | Note | Notice | Listing | Picture | Viewer | Table
Blocks = Iterator[Block]


class Page(NamedTuple):
    """All that differs between the reports of the kinds of result."""

    kind: str  # in words
    facts: dict[str, str]  # shown under the title
    sections: Mapping[str, Iterable[Block]]  # by heading; an empty one is left out
    title: str | None = None  # in place of the scenario's name
    warned: bool = False  # whether the sections show the result's warnings


def number(value: float | None) -> str:
    """Four significant digits; a dash where there is no value."""
    return "-" if value is None or value != value else f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    """A number with its noun, as "1 run" or "2,000 runs"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def partner_words(partner: str | None) -> str:
    """Whom a vehicle flies about."""
    return "its reference orbit" if partner is None else partner
