"""Commands about scenarios: `list`, `init`, `check` and `schema`."""

from pathlib import Path
from typing import Annotated

import typer

import mcdisp
from mcdisp.cli.common import Changes, Force, ScenarioArgument, app, print_json, read_scenario


@app.command("list")
def list_campaigns() -> None:
    """List the bundled campaigns."""
    from mcdisp.reporting.terminal import print_table

    print_table(("Campaign", "What it flies"), mcdisp.list().items(), words=2)


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled campaign.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Default NAME.toml.")
    ] = None,
    force: Force = False,
) -> None:
    """Copy a bundled campaign to a file, to be edited."""
    from mcdisp.reporting.terminal import say

    say(f"Wrote {mcdisp.init(name, file, force=force)}")


@app.command()
def check(scenario: ScenarioArgument, changes: Changes = None) -> None:
    """Find what is wrong with a scenario, without flying it."""
    from mcdisp.reporting.terminal import print_table, say

    outline = mcdisp.check(read_scenario(scenario, changes))
    say(
        f"{outline['name']} is valid: {outline['runs']:,} runs of {outline['duration']:g} s, "
        f"in {outline['steps']:,} steps with {outline['records']:,} records"
    )
    if phases := outline["phases"]:
        rows = [(p["name"], p["kind"], f"{p['start']:g}", f"{p['end']:g}") for p in phases]
        print_table(("Phase", "kind", "start (s)", "end (s)"), rows, words=2)


@app.command()
def schema() -> None:
    """Print the JSON Schema of a scenario file, for editors."""
    print_json(mcdisp.schema())
