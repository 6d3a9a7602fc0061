"""Commands that read a result and print it: `summary` and `verify`."""

import typer

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import app, print_json, print_result

NOT_VERIFIED = 1


@app.command()
def summary(result: options.Result, as_json: options.AsJson = False) -> None:
    """Print the headline figures of a result."""
    from mcdisp.reporting import summary, verdicts

    data = mcdisp.summary(result)
    if as_json:
        print_json(data)
    else:
        print_result((verdicts if verdicts.is_rare(data) else summary).overview(data))


@app.command()
def verify(result: options.Result, as_json: options.AsJson = False) -> None:
    """Judge a result against its requirements. Exits with 1 unless all are verified."""
    from mcdisp.reporting.verdicts import overview

    outcome = mcdisp.verify(result)
    if as_json:
        print_json(outcome)
    else:
        print_result(overview(outcome))
    if not outcome["verified"]:
        raise typer.Exit(NOT_VERIFIED)
