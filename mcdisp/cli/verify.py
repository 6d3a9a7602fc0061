"""The `verify` command."""

import typer

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import app, print_json, print_result

NOT_VERIFIED = 1


@app.command()
def verify(result: options.Result, as_json: options.AsJson = False) -> None:
    """Judge a result against its requirements. Exits with 1 unless all are verified."""
    from mcdisp.reporting import rare, verdicts

    outcome = mcdisp.verify(result)
    if as_json:
        print_json(outcome)
    else:
        print_result((rare if outcome.get("method") == "rare" else verdicts).overview(outcome))
    if not outcome["verified"]:
        raise typer.Exit(NOT_VERIFIED)
