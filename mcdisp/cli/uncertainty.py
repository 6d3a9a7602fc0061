"""Commands that explain a dispersion: `lincov` and `sensitivity`."""

from pathlib import Path
from typing import Annotated

import typer

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import app, print_json, print_new_warnings, print_result, read_scenario
from mcdisp.errors import InputError


@app.command()
def lincov(
    scenario: options.Scenario,
    output: options.Output = None,
    changes: options.Changes = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
) -> None:
    """Propagate the closed loop's covariance about the nominal run."""
    from mcdisp.reporting import json_data, uncertainty
    from mcdisp.reporting.terminal import print_warnings

    loaded = read_scenario(scenario, changes)
    result = mcdisp.lincov(loaded, output=output, force=force)
    print_new_warnings(result, loaded)
    notes = result.attrs["nonlinear"].splitlines()
    if as_json:
        final = result.isel(time=-1).drop_vars(("phase", "phase_end"))
        print_json(json_data.dataset_data(final.assign(nonlinear=("note", notes))))
    elif not quiet:
        print_result(uncertainty.lincov(result), output)
    print_warnings(f"not linear: {note}" for note in notes)


@app.command()
def sensitivity(
    subject: Annotated[
        str, typer.Argument(metavar="SCENARIO|RESULT.nc", help="A scenario, or a result of it.")
    ],
    metrics: Annotated[
        list[str] | None,
        typer.Option("--metric", "-m", metavar="NAME", help="Only this metric. Repeatable."),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option("--runs", "-n", help="For each source; default the scenario's, up to 2,000."),
    ] = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    backend: options.Backend = "auto",
    software: options.Software = None,
    output: options.Output = None,
    changes: options.Changes = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
) -> None:
    """Find the share of a metric's variance due to each dispersion and each noise source."""
    from mcdisp.analysis.sensitivity import is_result
    from mcdisp.reporting import json_data, uncertainty
    from mcdisp.reporting.terminal import progress_bar

    if is_result(subject) and changes:
        raise InputError("--set changes a scenario, not a result; name the scenario instead")
    loaded = Path(subject) if is_result(subject) else read_scenario(subject, changes)
    with progress_bar("flying", quiet) as progress:
        result = mcdisp.sensitivity(
            loaded,
            runs,
            seed,
            metrics=metrics,
            output=output,
            force=force,
            threads=threads,
            software=software,
            progress=progress,
            backend=backend,  # type: ignore[arg-type]
        )
    print_new_warnings(result, loaded)
    if as_json:
        shares = result[[name for name in result if str(name).startswith("sensitivity_")]]
        print_json(json_data.dataset_data(shares))
    elif not quiet:
        print_result(uncertainty.sensitivity(result, metrics), output)
