"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

Scenario = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of a bundled campaign.")
]
Result = Annotated[Path, typer.Argument(metavar="RESULT.nc", help="A result file.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Change a value of the scenario. Repeatable."),
]
Runs = Annotated[int | None, typer.Option("--runs", "-n", help="In place of the scenario's runs.")]
Seed = Annotated[int | None, typer.Option("--seed", help="In place of the scenario's seed.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="The file to write.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, in SI.")]
Threads = Annotated[int | None, typer.Option(help="Default, one for each core.")]
WithReport = Annotated[
    bool, typer.Option("--report", help="Write the result's report beside it, as HTML.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Start a Dask cluster on this machine.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Join a running Dask cluster.")
]
Backend = Annotated[
    str, typer.Option(metavar="auto|xla|kernel", help="How the flight is compiled.")
]
Software = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PATH",
        help="Your flight code: a shared library, an FMU or a .py file. "
        "Repeat it as VEHICLE=PATH to give vehicles their own.",
    ),
]


def output(words: str) -> Any:
    """`--output`, with a command's own help."""
    return typer.Option("--output", "-o", help=words)
