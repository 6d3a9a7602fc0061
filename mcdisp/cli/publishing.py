"""Commands that hand a result on: `report` and `export`."""

from pathlib import Path
from typing import Annotated

import typer

import mcdisp
from mcdisp.cli.common import Force, ResultArgument, app


@app.command()
def report(
    result: ResultArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The report; default RESULT.html.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a result's report, as one self-contained HTML file."""
    from mcdisp.reporting.terminal import say

    say(f"Wrote {mcdisp.report(result, output or Path(f'{result.stem}.html'), force=force)}")


@app.command()
def export(
    result: ResultArgument,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv|FILE.oem", help="Default RESULT.csv."),
    ] = None,
    run: Annotated[
        int | None, typer.Option(help="Write this run's history. An OEM's default is the first.")
    ] = None,
    vehicle: Annotated[
        str | None, typer.Option(metavar="chaser|target", help="Of an OEM; default the chaser.")
    ] = None,
    force: Force = False,
) -> None:
    """Write the per-run table as CSV, or a run's trajectory as CSV or a CCSDS OEM."""
    from mcdisp.reporting.terminal import say

    output = output or Path(f"{result.stem}.csv" if run is None else f"{result.stem}-run{run}.csv")
    say(f"Wrote {mcdisp.export(result, output, run=run, vehicle=vehicle, force=force)}")
