"""Commands about scenarios: `list`, `init`, `check`, `plan` and `schema`."""

from pathlib import Path
from typing import Annotated

import typer

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import app, print_json, print_result, print_written, read_scenario
from mcdisp.reporting.blocks import Notice, Table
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
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled campaign.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Default NAME.toml.")
    ] = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Copy a bundled campaign to a file, to be edited."""
    print_written(mcdisp.init(name, file, force=force), quiet)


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
    scenario: options.Scenario, changes: options.Changes = None, as_json: options.AsJson = False
) -> None:
    """Print the planned burns, their total and its lower bound."""
    loaded = read_scenario(scenario, changes)
    if as_json:
        print_json(mcdisp.plan(loaded))
    else:
        print_result(burns(loaded.name, mcdisp.plan(loaded)))


@app.command()
def schema() -> None:
    """Print the JSON Schema of a scenario file, for editors."""
    print_json(mcdisp.schema())
