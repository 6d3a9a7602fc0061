"""The `compare` command."""

from pathlib import Path
from typing import Annotated

import typer

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import app, print_json, print_result, read_scenario
from mcdisp.errors import InputError
from mcdisp.files import atomic_output, check_writable

_FIGURE_FORMATS = ("png", "svg", "pdf")


@app.command()
def compare(
    scenario: options.Scenario,
    output: options.Output = None,
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the errors: PNG, SVG or PDF.")
    ] = None,
    models: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="NAME", help="Compare only this model. Repeatable."),
    ] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="Drift this long, not the length of a run.")
    ] = None,
    tolerance: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Name the simplest model this close.")
    ] = None,
    changes: options.Changes = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
) -> None:
    """Measure each linear model's error in free drift, against the nonlinear motion."""
    from mcdisp.reporting import comparison, json_data
    from mcdisp.scenario.document.editing import parse_value

    if figure is not None and _format(figure) not in _FIGURE_FORMATS:
        raise InputError(f"--figure {figure}: the name must end in .png, .svg or .pdf")
    if figure is not None and output is not None and figure.resolve() == output.resolve():
        raise InputError(f"--figure and --output both name {figure}; give each its own file")
    for path in filter(None, (output, figure)):
        check_writable(path, force)
    span, limit = (None if text is None else parse_value(text) for text in (duration, tolerance))
    result = mcdisp.compare(
        read_scenario(scenario, changes), models=models, duration=span, tolerance=limit
    )
    if as_json:
        print_json(json_data.dataset_data(result.drop_dims("time")))
    elif not quiet:
        print_result(comparison.overview(result))
    if output is not None:
        mcdisp.save(result, output, force=force)
    if figure is not None:
        from mcdisp.reporting import figures

        with atomic_output(figure, force) as scratch:
            figures.comparison(result).savefig(scratch, format=_format(figure), dpi=150)


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
