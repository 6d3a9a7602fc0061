"""The `plan` command."""

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import app, print_json, print_result, read_scenario
from mcdisp.reporting.plan import burns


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
