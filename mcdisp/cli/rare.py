"""The `rare` command."""

from pathlib import Path
from typing import Annotated

import typer

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import app, print_json, print_new_warnings, print_result, read_scenario
from mcdisp.cli.interruption import resumable
from mcdisp.cli.publishing import page_of, write_page


@app.command()
def rare(
    scenario: options.Scenario,
    runs: Annotated[
        int | None,
        typer.Option(
            "--runs", "-n", metavar="FLIGHTS", help="For each requirement; default 100000."
        ),
    ] = None,
    requirement: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this one. Repeatable.")
    ] = None,
    seed: options.Seed = None,
    output: Annotated[
        Path | None, options.output("The result file; default SCENARIO-rare.nc.")
    ] = None,
    changes: options.Changes = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
    with_report: options.WithReport = False,
    threads: options.Threads = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    backend: options.Backend = "auto",
    software: options.Software = None,
) -> None:
    """Estimate the probability that each requirement fails, down to one in a billion and less.

    If it is interrupted, the same command resumes.
    """
    from mcdisp.reporting.terminal import progress_bar
    from mcdisp.reporting.verdicts import overview

    output = output or Path(f"{Path(scenario).stem}-rare.nc")
    page = page_of(output, force) if with_report else None
    with resumable(quiet) as stop_if_asked:
        loaded = read_scenario(scenario, changes)
        with progress_bar("searching", quiet, stop_if_asked) as progress:
            result = mcdisp.rare(
                loaded,
                runs,
                seed,
                requirement=requirement,
                output=output,
                force=force,
                threads=threads,
                workers=workers,
                scheduler=scheduler,
                backend=backend,  # type: ignore[arg-type]
                software=software,
                progress=progress,
            )
    if as_json:
        print_json(mcdisp.verify(result))
    elif not quiet:
        print_result(overview(mcdisp.verify(result) | {"warnings": []}), output)
    print_new_warnings(result, loaded)
    write_page(result, output, page, force, quiet or as_json)
