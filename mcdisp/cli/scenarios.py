"""Commands about scenarios: `list`, `init`, `check`, `plan` and `schema`."""

from pathlib import Path
from typing import Annotated

import typer

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import app, print_json, print_result, read_scenario
from mcdisp.reporting.blocks import Note, Notice, Table
from mcdisp.reporting.plan import burns, outline


@app.command("list")
def list_campaigns(as_json: options.AsJson = False) -> None:
    """List the bundled campaigns."""
    if as_json:
        print_json(mcdisp.list())
    else:
        print_result([Table(("Campaign", "What it flies"), [*mcdisp.list().items()], 2)])


@app.command()
def init(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]",
            help="A bundled campaign. With --software, docking by default, or a scenario file.",
        ),
    ] = None,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Default NAME.toml.")
    ] = None,
    software: Annotated[
        str | None,
        typer.Option(
            metavar="c|python", help="Also write an example of flight software, and its indices."
        ),
    ] = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Copy a bundled campaign to a file, to be edited, or start your own flight software."""
    from mcdisp.plugins import load_entry_points
    from mcdisp.starter.command import write_start

    if software is not None and name is not None and name not in mcdisp.list():
        load_entry_points()  # a user's scenario may name installed components
    start = write_start(name, file, force, software)
    if quiet:
        return
    lines = [f"Wrote {', '.join(map(str, start.written))}"]
    lines += [f"Kept {path}; --force would replace it with the example" for path in start.kept]
    if start.commands:
        lines += ["\nTo fly it:", *(f"  {command}" for command in start.commands)]
    print_result(map(Note, lines))


@app.command()
def check(
    scenario: options.Scenario,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
) -> None:
    """Find what is wrong with a scenario, without flying it."""
    loaded = read_scenario(scenario, changes)
    checked = mcdisp.check(loaded)
    print_result(map(Notice, checked["warnings"][len(loaded.warnings) :]))
    if as_json:
        print_json(checked)
    elif not quiet:
        print_result(outline(checked))


@app.command()
def plan(
    scenario: options.Scenario,
    changes: options.Changes = None,
    vehicle: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose burns; default the chaser's.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Print the planned burns, their total and its lower bound."""
    loaded = read_scenario(scenario, changes)
    planned = mcdisp.plan(loaded, vehicle)
    if as_json:
        print_json(planned)
    else:
        print_result(burns(loaded.name + f", {vehicle}" * bool(vehicle), planned))


@app.command()
def schema() -> None:
    """Print the JSON Schema of a scenario file, for editors."""
    print_json(mcdisp.schema())
