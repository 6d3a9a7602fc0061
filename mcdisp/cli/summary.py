"""The `summary` command."""

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import app, print_json, print_result


@app.command()
def summary(result: options.Result, as_json: options.AsJson = False) -> None:
    """Print the headline figures of a result."""
    from mcdisp.reporting import rare, summary

    data = mcdisp.summary(result)
    if as_json:
        print_json(data)
    else:
        print_result((rare if data.get("method") == "rare" else summary).overview(data))
