"""Commands about scenarios: `list`, `init`, `check` and `schema`."""

from pathlib import Path
from typing import Annotated

import typer

import mcdisp
from mcdisp.cli.common import (
    AsJson,
    Changes,
    Force,
    Quiet,
    ScenarioArgument,
    app,
    print_json,
    read_scenario,
)


@app.command("list")
def list_campaigns(as_json: AsJson = False) -> None:
    """List the bundled campaigns."""
    from mcdisp.reporting.terminal import print_table

    if as_json:
        print_json(mcdisp.list())
    else:
        print_table(("Campaign", "What it flies"), mcdisp.list().items(), words=2)


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled campaign.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Default NAME.toml.")
    ] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Copy a bundled campaign to a file, to be edited."""
    from mcdisp.reporting.terminal import say

    written = mcdisp.init(name, file, force=force)
    if not quiet:
        say(f"Wrote {written}")


@app.command()
def check(
    scenario: ScenarioArgument,
    changes: Changes = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Find what is wrong with a scenario, without flying it."""
    from mcdisp.reporting.terminal import print_table, print_warnings, say

    loaded = read_scenario(scenario, changes)
    outline = mcdisp.check(loaded)
    print_warnings(outline["warnings"][len(loaded.warnings) :])
    if as_json:
        print_json(outline)
    if as_json or quiet:
        return
    say(
        f"{outline['name']} is valid: {outline['runs']:,} runs of {outline['duration']:g} s, "
        f"in {outline['steps']:,} steps with {outline['records']:,} records"
    )
    if phases := outline["phases"]:
        rows = [(p["name"], p["kind"], f"{p['start']:g}", f"{p['end']:g}") for p in phases]
        print_table(("Phase", "kind", "start (s)", "end (s)"), rows, words=2)
        if any(phase["latest"] for phase in phases):
            say("With conditions and aborts these are the latest times; each run has its own.")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a scenario file, for editors."""
    print_json(mcdisp.schema())
