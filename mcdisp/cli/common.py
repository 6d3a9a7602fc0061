"""The application, and what commands share in reading and printing."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mcdisp.errors import InputError
from mcdisp.reporting.blocks import Block, Note, Notice

if TYPE_CHECKING:
    import xarray as xr

    from mcdisp.scenario.scenario import Scenario

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"mcdisp {metadata.version('mcdisp')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Monte Carlo dispersion analysis of spacecraft rendezvous and proximity operations."""


def read_scenario(source: str, changes: list[str] | None, directs: bool = False) -> "Scenario":
    """Load a scenario, apply `--set`, and print its warnings. `directs` is for workers."""
    if directs:
        from mcdisp.engine.devices import off_accelerators

        off_accelerators()  # reading a scenario already starts JAX
    from mcdisp.reporting.terminal import say
    from mcdisp.scenario.document.editing import parse_value
    from mcdisp.scenario.library import load

    values = {}
    for change in changes or ():
        path, equals, text = change.partition("=")
        if not equals:
            raise InputError(f"--set {change}: write PATH=VALUE, as control.damping=0.9")
        values[path.strip()] = parse_value(text) if text.strip() else None
    scenario = load(source, values)
    for warning in scenario.warnings:
        say(f"warning: {scenario.source}: {warning}", stderr=True)
    return scenario


def print_new_warnings(result: "xr.Dataset", scenario: "Scenario | Path | None") -> None:
    """Print a result's warnings, but for those that `read_scenario` has printed."""
    from mcdisp.reporting.terminal import print_warnings
    from mcdisp.results import notices

    said = getattr(scenario, "warnings", ())
    print_warnings(line for line in notices.of(result) if line not in said)


def print_json(data: Any) -> None:
    """Print plain data as strict JSON."""
    import json

    print(json.dumps(data, indent=2, allow_nan=False))


def print_result(blocks: Iterable[Block], *written: Path | None) -> None:
    """Print a result, and then the names of any files that hold it."""
    from mcdisp.reporting.terminal import say, show

    show(blocks)
    if files := [str(path) for path in written if path is not None]:
        say(f"\nWrote {', '.join(files[:-1])}{' and ' * (len(files) > 1)}{files[-1]}")


def print_written(path: Path, quiet: bool) -> None:
    """Name a file that a command has written."""
    if not quiet:
        print_result([Note(f"Wrote {path}")])


def warn_of_failed_runs(result: "xr.Dataset") -> None:
    """For a command that prints no summary."""
    if failed := int((result["status"] != 0).sum()):
        print_result([Notice(f"{failed:,} of {result['status'].size:,} runs failed")])
