"""Printing to the terminal. Users' text stays text: no markup, and no control characters."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_UNLIMITED = 10_000  # columns: in a file or a pipe, no cell is ever cut short


def plain(text: object) -> Text:
    """Anything as inert text."""
    return Text(_CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text)))


def console(stderr: bool = False) -> Console:
    """Standard output, for results; or standard error, for progress and messages."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _UNLIMITED
    return Console(file=stream, width=width, markup=False, highlight=False, emoji=False)


def say(text: object, *, stderr: bool = False, style: str | None = None) -> None:
    """Print a line."""
    console(stderr).print(plain(text), style=style, soft_wrap=True)


def number(value: float | None) -> str:
    """Four significant digits; a dash where there is no value."""
    return "-" if value is None or value != value else f"{value:.4g}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], *, words: int = 1) -> None:
    """Print a table whose first `words` columns are text, and the rest figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, title in enumerate(header):
        table.add_column(plain(title), justify="left" if k < words else "right", overflow="fold")
    for row in rows:
        table.add_row(*(plain(number(c) if c is None or isinstance(c, float) else c) for c in row))
    out = console()
    out.print()
    out.print(table)


@contextlib.contextmanager
def progress_bar(doing: str, quiet: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the work done and its total, which draws a bar on standard error."""
    label = TextColumn("{task.description}", markup=False)
    columns = (
        label,
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=console(stderr=True), disable=quiet, transient=True) as bar:
        task = bar.add_task("compiling", total=None)
        yield lambda done, total: bar.update(task, description=doing, completed=done, total=total)


_FINAL_ROWS = {
    "position_mean": ("position, mean", "m"),
    "position_std": ("position dispersion, 1 sigma", "m"),
    "velocity_mean": ("velocity, mean", "m/s"),
    "velocity_std": ("velocity dispersion, 1 sigma", "m/s"),
    "nav_position_error_mean": ("navigation error, mean", "m"),
    "nav_position_error_std": ("navigation error, 1 sigma", "m"),
    "filter_position_sigma": ("  as the filter believes", "m"),
    "nav_velocity_error_std": ("navigation error, 1 sigma", "m/s"),
    "filter_velocity_sigma": ("  as the filter believes", "m/s"),
}


def print_final(final: Mapping[str, Sequence[float | None]]) -> None:
    """Print the state's statistics at the end, given by their names in the dataset."""
    rows = [(*label, *final[name]) for name, label in _FINAL_ROWS.items() if name in final]
    print_table(("At the end", "unit", "radial", "along-track", "normal"), rows, words=2)


def print_summary(figures: Mapping[str, Any]) -> None:
    """Print what `mcdisp.summary` returns."""
    runs = f"{figures['runs']:,} run{'s' * (figures['runs'] != 1)}"
    title = f"{figures['name']}: {runs} of {figures['duration']:g} s, seed {figures['seed']}"
    say(f"{title}, {figures['failed']:,} failed", style="bold")
    for word, failure in figures["failures"].items():
        first = ", ".join(map(str, failure["first_runs"]))
        more = ", ..." * (failure["count"] > len(failure["first_runs"]))
        say(f"  {word}: {failure['count']:,} (run {first}{more})", style="red")
    if figures["failed"]:
        say("  The figures below leave the failed runs out.")

    final = figures["final"]
    print_final(final)
    if "nees_mean" in final:
        say(f"mean NEES at the end {number(final['nees_mean'])} (a consistent filter has about 6)")

    _print_metrics(figures)
    if figures["verification"] is not None:
        from mcdisp.reporting.verdicts import print_requirements

        print_requirements(figures["verification"])


def print_run(run: int, figures: Mapping[str, Any]) -> None:
    """Print what `mcdisp.summary` returns for a replay, in which each mean is the run's value."""
    outcome = "".join(f", failed: {word}" for word in figures["failures"])
    say(f"{figures['name']}: run {run} of seed {figures['seed']}{outcome}", style="bold")
    rows = [
        (_FINAL_ROWS[name][0].removesuffix(", mean"), _FINAL_ROWS[name][1], *values)
        for name, values in figures["final"].items()
        if name in _FINAL_ROWS and name.endswith("_mean")
    ]
    print_table(("At the end", "unit", "radial", "along-track", "normal"), rows, words=2)
    metrics = [(name, each["units"], each["mean"]) for name, each in figures["metrics"].items()]
    print_table(("Metric", "unit", "value"), metrics, words=2)


def _print_metrics(figures: Mapping[str, Any]) -> None:
    metrics = figures["metrics"]
    rows = [
        (
            name,
            *(metric[key] for key in ("units", "mean", "std", "min")),
            *(metric["percentiles"][percent]["value"] for percent in ("1", "99")),
            metric["percentiles"]["99"]["upper"],
            metric["max"],
        )
        for name, metric in metrics.items()
    ]
    header = ("Per run", "unit", "mean", "sigma", "min", "1 %", "99 %", "bound", "max")
    print_table(header, rows, words=2)
    confidence = f"{100 * figures['percentile_confidence']:g} % confidence"
    say(f"bound: 99 % of runs are below it, at {confidence}; a dash if the runs are too few")
    for name, metric in metrics.items():
        if (missing := metric["missing"] - figures["failed"]) > 0:
            say(f"  {name} has no value in {missing:,} runs that did not fail")
