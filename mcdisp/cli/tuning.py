"""Commands that vary a scenario: `tune` and `sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mcdisp
from mcdisp.cli import options
from mcdisp.cli.common import (
    app,
    print_json,
    print_new_warnings,
    print_result,
    read_scenario,
    warn_of_failed_runs,
)
from mcdisp.cli.interruption import interruptible, messages_shown, resumable
from mcdisp.errors import InputError

_INTERRUPTED = 130


@app.command()
def tune(
    scenario: options.Scenario,
    output: Annotated[
        Path | None, options.output("The tuned scenario; default SCENARIO-tuned.toml.")
    ] = None,
    runs: Annotated[
        int | None, typer.Option("--runs", "-n", help="Runs to tune on, in place of tune.runs.")
    ] = None,
    seed: options.Seed = None,
    software: options.Software = None,
    threads: options.Threads = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    backend: options.Backend = "auto",
    changes: options.Changes = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
) -> None:
    """Tune the parameters of the [tune] table, and judge the result on other runs.

    If it is interrupted, it writes the best point so far, and the same command resumes.
    """
    from mcdisp.analysis.tuning.outputs import output_paths
    from mcdisp.analysis.tuning.tune import INTERRUPTED
    from mcdisp.reporting import json_data, tuning
    from mcdisp.reporting.terminal import print_warnings, say, search_progress

    loaded = read_scenario(scenario, changes, directs=(workers or scheduler) is not None)
    output = output or Path(f"{Path(scenario).stem}-tuned.toml")
    with (
        messages_shown(quiet),
        interruptible() as raise_dropped,
        search_progress(quiet, raise_dropped) as progress,
    ):
        _, history = mcdisp.tune(
            loaded,
            runs,
            seed,
            output=output,
            force=force,
            threads=threads,
            workers=workers,
            scheduler=scheduler,
            software=software,
            progress=progress,
            backend=backend,  # type: ignore[arg-type]
        )
    print_new_warnings(history, loaded)
    if as_json:
        print_json(json_data.tuning_data(history))
    elif not quiet:
        written = output_paths(output, loaded, history.sizes.get("design", 0))
        print_result(tuning.tuning(history), *written)
    elif not history.attrs["improved"]:
        print_warnings([tuning.verdict(history).text])
    if history.attrs["stopped"] == INTERRUPTED:
        say("Interrupted. Finished flights are saved: the same command resumes.", stderr=True)
        raise typer.Exit(_INTERRUPTED)


@app.command()
def sweep(
    scenario: options.Scenario,
    axes: Annotated[
        list[str], typer.Argument(metavar="PATH=V1,V2,...", help="A path and its values.")
    ],
    output: Annotated[
        Path | None, options.output("The result file; default SCENARIO-sweep.nc.")
    ] = None,
    runs: options.Runs = None,
    seed: options.Seed = None,
    keep: Annotated[int, typer.Option(help="Runs of each point whose history is kept.")] = 0,
    software: options.Software = None,
    threads: options.Threads = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    backend: options.Backend = "auto",
    changes: options.Changes = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
) -> None:
    """Fly the same runs at every combination of some values.

    If it is interrupted, the same command resumes.
    """
    from mcdisp.reporting import json_data, tuning
    from mcdisp.reporting.terminal import progress_bar

    grid = dict(map(_axis, axes))
    if len(grid) < len(axes):
        raise InputError("a path is named twice; give all its values at once, as PATH=V1,V2")
    loaded = read_scenario(scenario, changes, directs=(workers or scheduler) is not None)
    output = output or Path(f"{Path(scenario).stem}-sweep.nc")
    with (
        resumable(quiet) as stop_if_asked,
        progress_bar("sweeping", quiet, stop_if_asked) as progress,
    ):
        result = mcdisp.sweep(
            loaded,
            grid,
            runs,
            seed,
            keep=keep,
            software=software,
            output=output,
            force=force,
            threads=threads,
            workers=workers,
            scheduler=scheduler,
            backend=backend,  # type: ignore[arg-type]
            progress=progress,
        )
    print_new_warnings(result, loaded)
    if as_json:
        print_json(json_data.sweep_data(result))
    elif not quiet:
        print_result(tuning.sweep(result), output)
    else:
        warn_of_failed_runs(result)


def _axis(text: str) -> tuple[str, list[Any]]:
    """A path and its values. Commas within brackets belong to one value."""
    from mcdisp.scenario.document.editing import parse_value

    path, _, values = text.partition("=")
    items, depth = [""], 0
    for character in values:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    if not all(item.strip() for item in items):
        raise InputError(f"{text}: write PATH=V1,V2,..., as control.damping=0.5,0.7,1")
    return path.strip(), [parse_value(item) for item in items]
