"""Printing to the terminal. Users' text stays text: no markup, and no control characters."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from mcdisp.reporting import blocks

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_UNLIMITED = 10_000  # columns: in a file or a pipe, no cell is ever cut short
_COLOURS = {"bad": "red", "doubt": "yellow"}


def plain(text: object) -> Text:
    """Anything as one line of inert text, with escapes for what the output cannot encode."""
    line = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return Text(line.encode(encoding, "backslashreplace").decode(encoding))


def console(stderr: bool = False) -> Console:
    """Standard output, for results; or standard error, for progress and messages."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _UNLIMITED
    return Console(file=stream, width=width, markup=False, highlight=False, emoji=False)


def say(text: object, *, stderr: bool = False, style: str | None = None) -> None:
    """Print one line, after an empty one if the text starts with a line end."""
    line = str(text).removeprefix("\n")
    gap = Text("\n" * (line != str(text)))
    console(stderr).print(gap + plain(line), style=style, soft_wrap=True)


def say_error(error: Exception) -> None:
    """Print an error, whose list of problems has each on an indented line."""
    first, *listed = str(error).split("\n  ")
    for line in (f"error: {first}", *(f"  {each}" for each in listed)):
        say(line, stderr=True)


def print_warnings(lines: Iterable[str]) -> None:
    """Print each on standard error."""
    for line in lines:
        say(f"warning: {line}", stderr=True)


def show(output: Iterable[blocks.Block]) -> None:
    """Print headings, notes, tables and warnings. An empty line sets each table apart."""
    after_table = False
    for block in output:
        if isinstance(block, blocks.Table):
            _print_table(block)
        elif isinstance(block, blocks.Notice):
            print_warnings([block.text])
        elif isinstance(block, blocks.Note):
            say("\n" * after_table + block.text, style=_COLOURS.get(block.tone))
        elif isinstance(block, blocks.Heading):
            say(block.text, style="bold")
        else:
            raise TypeError(f"a terminal cannot show a {type(block).__name__}")
        after_table = isinstance(block, blocks.Table)


def _print_table(block: blocks.Table) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, title in enumerate(block.header):
        is_text = k < block.words
        table.add_column(plain(title), justify="left" if is_text else "right", overflow="fold")
    for row in block.rows:
        table.add_row(*map(_cell, row))
    out = console()
    out.print()
    out.print(table)
    if block.caption:
        say(block.caption)


def _cell(value: object) -> Text:
    if value is None or isinstance(value, float):
        return plain(blocks.number(value))
    if isinstance(value, blocks.PlusMinus):
        return plain(value.replace("±", "+/-"))
    return plain(value.text if isinstance(value, blocks.Badge | blocks.Code) else value)


@contextlib.contextmanager
def progress_bar(
    doing: str, quiet: bool, check: Callable[[], None] = lambda: None
) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the work done and its total, which draws a bar on standard error.

    It first calls `check`, which may raise to stop the work.
    """
    label = TextColumn("{task.description}", markup=False)
    columns = (
        label,
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=console(stderr=True), disable=quiet, transient=True) as bar:
        task = bar.add_task("compiling", total=None)

        def report(done: int, total: int) -> None:
            check()
            bar.update(task, description=doing, completed=done, total=total)

        yield report


@contextlib.contextmanager
def search_progress(
    quiet: bool, check: Callable[[], None]
) -> Iterator[Callable[[int, int, float], None]]:
    """Like `progress_bar`, with a line for each iteration of a tuning."""
    if quiet:
        yield lambda *_: check()
        return
    out = console(stderr=True)

    def report(done: int, most: int, objective: float) -> None:
        check()
        out.print(plain(f"iteration {done:>{len(str(most))}}/{most}  objective {objective:.7g}"))
        status.update("tuning; Ctrl-C keeps the best point so far")

    with out.status("compiling") as status:
        yield report
