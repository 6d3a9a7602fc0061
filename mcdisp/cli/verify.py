"""The `verify` command."""

import typer

import mcdisp
from mcdisp.cli.common import AsJson, ResultArgument, app, print_json

NOT_VERIFIED = 1


@app.command()
def verify(result: ResultArgument, as_json: AsJson = False) -> None:
    """Judge a result against its requirements. Exits with 1 unless all are verified."""
    from mcdisp.reporting.verdicts import print_verdicts

    outcome = mcdisp.verify(result)
    (print_json if as_json else print_verdicts)(outcome)
    if not outcome["verified"]:
        raise typer.Exit(NOT_VERIFIED)
