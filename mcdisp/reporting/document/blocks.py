"""What a report is made of. The template escapes all of it but a picture's SVG."""

import dataclasses
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from mcdisp.reporting.figures import NothingToDraw

Tone = Literal["plain", "good", "bad", "doubt"]
MOST_ROWS = 100
_DPI = 160  # of the parts of a figure that are saved as pixels


class Badge(NamedTuple):
    """A table's cell that gives a verdict."""

    text: str
    tone: Tone


class Code(NamedTuple):
    """A table's cell to be copied, or a name of the dataset."""

    text: str


class Note(NamedTuple):
    """A paragraph, and perhaps a command that it leads up to."""

    text: str
    tone: Tone = "plain"
    command: str = ""


class Listing(NamedTuple):
    """A text that is folded away until it is asked for."""

    title: str
    text: str


class Picture(NamedTuple):
    """A figure as markup."""

    svg: str
    caption: str


@dataclasses.dataclass
class Table:
    """Its first `words` columns are text, and the rest figures. A long one is cut, and says so."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    words: int = 1
    caption: str = ""

    def __post_init__(self) -> None:
        rows = list(self.rows)
        self.rows = rows[:MOST_ROWS]
        if len(rows) > MOST_ROWS:
            self.caption = f"The first {MOST_ROWS} of {len(rows):,} rows. {self.caption}"


Block = Note | Listing | Picture | Table
Blocks = Iterator[Block]


class Page(NamedTuple):
    """All that differs between the kinds of result."""

    kind: str  # in words
    facts: dict[str, str]  # shown under the title
    sections: Mapping[str, Iterable[Block]]  # by heading; an empty one is left out


def picture(
    draw: Callable[..., Figure], result: xr.Dataset, caption: str, **options: Any
) -> Iterator[Picture]:
    """The figure, if the result has anything for it to show."""
    try:
        figure = draw(result, **options)
    except NothingToDraw:
        return
    text = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", dpi=_DPI, metadata=metadata)
    svg = text.getvalue()
    # Nothing refers to the groups' ids, and they would repeat from figure to figure.
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    yield Picture(re.sub(r"\s*\n\s*", " ", svg), caption)


def counted(count: int, noun: str) -> str:
    """A number with its noun, as "1 run" or "2,000 runs"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
