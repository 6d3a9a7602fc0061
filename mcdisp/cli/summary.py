"""The `summary` command."""

import mcdisp
from mcdisp.cli.common import AsJson, ResultArgument, app, print_json


@app.command()
def summary(result: ResultArgument, as_json: AsJson = False) -> None:
    """Print the headline figures of a result."""
    from mcdisp.reporting.terminal import print_summary

    (print_json if as_json else print_summary)(mcdisp.summary(result))
