"""Commands that fly: `run` and `replay`; and `merge`, which joins what `run --shard` flew."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import mcdisp
from mcdisp.cli import options, process
from mcdisp.cli.common import (
    app,
    print_json,
    print_new_warnings,
    print_result,
    read_scenario,
    warn_of_failed_runs,
)
from mcdisp.cli.interruption import resumable
from mcdisp.cli.publishing import page_of, write_page
from mcdisp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from mcdisp.scenario.scenario import Scenario


@app.command()
def run(
    scenario: options.Scenario,
    runs: options.Runs = None,
    seed: options.Seed = None,
    output: Annotated[Path | None, options.output("The result file; default SCENARIO.nc.")] = None,
    keep: Annotated[str, typer.Option(metavar="N|all", help="Runs whose history is kept.")] = "50",
    changes: options.Changes = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
    with_report: options.WithReport = False,
    threads: options.Threads = None,
    backend: options.Backend = "auto",
    software: options.Software = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Fly only part I, from 0, of N.")
    ] = None,
    tile: Annotated[
        int | None, typer.Option(metavar="N", help="How many runs fly at once.")
    ] = None,
) -> None:
    """Fly a Monte Carlo campaign, write its result and print a summary.

    If it is interrupted, the same command resumes.
    """
    from mcdisp.reporting.terminal import progress_bar

    if keep != "all" and not keep.isdecimal():
        raise InputError(f"--keep takes a number of runs or 'all', not {keep!r}")
    part = None if shard is None else _parse_shard(shard)
    suffix = "" if part is None else f"-shard{part[0]}of{part[1]}"
    output = output or Path(f"{Path(scenario).stem}{suffix}.nc")
    if part is not None and (with_report or as_json):
        raise InputError("a shard has no summary; give --report or --json to `mcdisp merge`")
    page = page_of(output, force) if with_report else None
    with resumable(quiet) as stop_if_asked:
        loaded = read_scenario(scenario, changes, directs=(workers or scheduler) is not None)
        with progress_bar("flying", quiet, stop_if_asked) as progress:
            result = mcdisp.run(
                loaded,
                runs,
                seed,
                keep="all" if keep == "all" else int(keep),
                output=output,
                force=force,
                threads=threads,
                workers=workers,
                scheduler=scheduler,
                shard=part,
                tile=tile,
                backend=backend,  # type: ignore[arg-type]
                software=software,
                progress=progress,
            )
    _print_campaign(result, output, quiet, as_json, loaded)
    write_page(result, output, page, force, quiet or as_json)


@app.command()
def merge(
    shards: Annotated[
        list[Path], typer.Argument(metavar="PART.nc...", help="Every shard, in any order.")
    ],
    output: Annotated[Path, options.output("The result file.")],
    force: options.Force = False,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
    with_report: options.WithReport = False,
    software: options.Software = None,
) -> None:
    """Join the shards of a campaign into its result."""
    page = page_of(output, force) if with_report else None
    result = mcdisp.merge(shards, output=output, force=force, software=software)
    _print_campaign(result, output, quiet, as_json)
    write_page(result, output, page, force, quiet or as_json)


@app.command()
def replay(
    result: options.Result,
    run: Annotated[int, typer.Argument(metavar="RUN", help="The run's number, from 0.")],
    output: options.Output = None,
    record_every: Annotated[
        str | None, typer.Option(metavar="TIME", help="Finer records than the campaign's.")
    ] = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    as_json: options.AsJson = False,
    with_report: options.WithReport = False,
    backend: options.Backend = "auto",
    software: options.Software = None,
    debug: Annotated[
        bool, typer.Option("--debug", help="Run any build of the software in this process.")
    ] = False,
) -> None:
    """Fly one run of a result again, with its whole history."""
    from mcdisp.reporting.summary import one_run

    output = output or Path(f"{result.stem}-run{run}.nc")
    page = page_of(output, force) if with_report else None
    replayed = mcdisp.replay(
        result,
        run,
        record_every=record_every,
        output=output,
        force=force,
        backend=backend,  # type: ignore[arg-type]
        software=software,
        debug=debug or (software is not None and process.is_traced()),
    )
    if as_json:
        print_json(mcdisp.summary(replayed))
    elif quiet:
        print_new_warnings(replayed, None)
    else:
        print_result(one_run(run, mcdisp.summary(replayed)), output)
    write_page(replayed, output, page, force, quiet or as_json)


def _parse_shard(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)):
        raise InputError(f"--shard takes I/N, as 0/8 for the first of eight, not {text!r}")
    return int(match[1]), int(match[2])


def _print_campaign(
    result: "xr.Dataset",
    output: Path,
    quiet: bool,
    as_json: bool,
    scenario: "Scenario | None" = None,
) -> None:
    from mcdisp.reporting.summary import overview
    from mcdisp.reporting.terminal import say

    if as_json:
        print_json(mcdisp.summary(result))
    if quiet or as_json:
        print_new_warnings(result, scenario)
        warn_of_failed_runs(result)
    elif result.attrs["kind"] == "shard":
        failed, runs = int((result["status"] != 0).sum()), result["run"].values
        shard = f"shard {result.attrs['shard']}/{result.attrs['shards']}"
        say(f"Wrote {output}: {shard}, runs {runs[0]:,} to {runs[-1]:,}, {failed:,} failed")
        say("Join all the shards with `mcdisp merge`.")
    else:
        print_result(overview(mcdisp.summary(result)), output)
