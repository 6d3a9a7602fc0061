"""The `plan` command."""

import mcdisp
from mcdisp.cli.common import AsJson, Changes, ScenarioArgument, app, print_json, read_scenario


@app.command()
def plan(scenario: ScenarioArgument, changes: Changes = None, as_json: AsJson = False) -> None:
    """Print the planned burns, their total and its lower bound."""
    from mcdisp.reporting.plan import print_plan

    loaded = read_scenario(scenario, changes)
    if as_json:
        print_json(mcdisp.plan(loaded))
    else:
        print_plan(loaded.name, mcdisp.plan(loaded))
