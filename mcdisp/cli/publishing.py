"""Commands that hand a result on: `report` and `export`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import app, print_written
from mcdisp.errors import InputError
from mcdisp.files import check_writable

if TYPE_CHECKING:
    import xarray as xr


@app.command()
def report(
    result: options.Result,
    other: Annotated[
        Path | None, typer.Argument(metavar="[OTHER.nc]", help="A campaign to set beside it.")
    ] = None,
    output: Annotated[Path | None, options.output("The report; default RESULT.html.")] = None,
    vehicle: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Whose flight to show in detail; default the chaser's."),
    ] = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Write a result's report, as one self-contained HTML file; or compare two designs."""
    stem = result.stem if other is None else f"{result.stem}-vs-{other.stem}"
    output = output or Path(f"{stem}{_suffix(vehicle)}.html")
    written = mcdisp.report(result, output, force=force, against=other, vehicle=vehicle)
    print_written(written, quiet)


@app.command()
def export(
    result: options.Result,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv|.oem|.e", help="Default RESULT.csv."),
    ] = None,
    run: Annotated[
        int | None,
        typer.Option(help="Write this run's history. An ephemeris's default is the first."),
    ] = None,
    vehicle: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="This one alone. An ephemeris's default is the chaser."),
    ] = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Write the per-run table as CSV, or a run's trajectory as CSV, a CCSDS OEM or STK's .e."""
    stem = result.stem + _suffix(vehicle)
    output = output or Path(f"{stem}.csv" if run is None else f"{stem}-run{run}.csv")
    written = mcdisp.export(result, output, run=run, vehicle=vehicle, force=force)
    print_written(written, quiet)


def _suffix(vehicle: str | None) -> str:
    """Of a default file's name, so that one vehicle's does not replace another's."""
    return "" if vehicle is None else "-" + re.sub(r"\W+", "_", vehicle)


def page_of(output: Path, force: bool) -> Path:
    """Where a result's report will go. It is found to be free before anything is flown."""
    if (page := output.parent / f"{output.stem}.html") == output:
        raise InputError(f"{output} would be both the result and its report; end its name in .nc")
    check_writable(page, force)
    return page


def write_page(
    result: "xr.Dataset", file: Path, page: Path | None, force: bool, quiet: bool
) -> None:
    """Write the report of a result that is saved in `file`, if `page_of` has given it a place."""
    if page is not None:
        from mcdisp.reporting.document.page import report_beside

        print_written(report_beside(result, file, page, force), quiet)
