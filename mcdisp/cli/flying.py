"""Commands that fly: `run` and `replay`."""

from pathlib import Path
from typing import Annotated

import typer

import mcdisp
from mcdisp.cli.common import (
    Changes,
    Force,
    Output,
    Quiet,
    ResultArgument,
    Runs,
    ScenarioArgument,
    Seed,
    app,
    read_scenario,
)
from mcdisp.errors import InputError


@app.command()
def run(
    scenario: ScenarioArgument,
    runs: Runs = None,
    seed: Seed = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The result file; default SCENARIO.nc.")
    ] = None,
    keep: Annotated[str, typer.Option(metavar="N|all", help="Runs whose history is kept.")] = "50",
    changes: Changes = None,
    force: Force = False,
    quiet: Quiet = False,
    threads: Annotated[int | None, typer.Option(help="Default, one for each core.")] = None,
) -> None:
    """Fly a Monte Carlo campaign, write its result and print a summary."""
    from mcdisp.reporting.terminal import print_summary, progress_bar, say

    if keep != "all" and not keep.isdecimal():
        raise InputError(f"--keep takes a number of runs or 'all', not {keep!r}")
    loaded = read_scenario(scenario, changes)
    output = output or Path(f"{Path(scenario).stem}.nc")
    with progress_bar("flying", quiet) as progress:
        result = mcdisp.run(
            loaded,
            runs,
            seed,
            keep="all" if keep == "all" else int(keep),
            output=output,
            force=force,
            threads=threads,
            progress=progress,
        )
    if not quiet:
        print_summary(mcdisp.summary(result))
        say(f"\nWrote {output}")
    elif failed := int((result["status"] != 0).sum()):
        say(f"warning: {failed:,} of {result.sizes['run']:,} runs failed", stderr=True)


@app.command()
def replay(
    result: ResultArgument,
    run: Annotated[int, typer.Argument(metavar="RUN", help="The run's number, from 0.")],
    output: Output = None,
    record_every: Annotated[
        str | None, typer.Option(metavar="TIME", help="Finer records than the campaign's.")
    ] = None,
    force: Force = False,
) -> None:
    """Fly one run of a result again, with its whole history."""
    from mcdisp.reporting.terminal import print_summary, say

    output = output or Path(f"{result.stem}-run{run}.nc")
    replayed = mcdisp.replay(result, run, record_every=record_every, output=output, force=force)
    print_summary(mcdisp.summary(replayed))
    say(f"\nWrote {output}")
