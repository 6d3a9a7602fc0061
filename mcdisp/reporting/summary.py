"""A result's headline figures in the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from mcdisp.reporting.terminal import number, print_table, print_warnings, say
from mcdisp.reporting.verdicts import print_requirements
from mcdisp.reporting.wording import instant

_FINAL_ROWS = {
    "position_mean": ("position, mean", "m"),
    "position_std": ("position dispersion, 1 sigma", "m"),
    "velocity_mean": ("velocity, mean", "m/s"),
    "velocity_std": ("velocity dispersion, 1 sigma", "m/s"),
    "nav_position_error_mean": ("navigation error, mean", "m"),
    "nav_position_error_std": ("navigation error, 1 sigma", "m"),
    "filter_position_sigma": ("  as the filter believes", "m"),
    "nav_velocity_error_std": ("navigation error, 1 sigma", "m/s"),
    "filter_velocity_sigma": ("  as the filter believes", "m/s"),
}


def print_final(final: Mapping[str, Sequence[float | None]], title: str = "At the end") -> None:
    """Print the state's statistics at the end, given by their names in the dataset."""
    rows = [(*label, *final[name]) for name, label in _FINAL_ROWS.items() if name in final]
    print_table((title, "unit", "radial", "along-track", "normal"), rows, words=2)


def ending_rows(figures: Mapping[str, Any]) -> tuple[Sequence[str], list[Sequence[Any]]]:
    """The header and the rows of how the runs ended."""
    rows = figures["endings"].items()
    return ("Ending", "runs", "share"), [
        (k, f"{v['runs']:,}", f"{100 * v['share']:.4g} %") for k, v in rows
    ]


def phase_rows(
    figures: Mapping[str, Any], scale: float = 1.0
) -> tuple[Sequence[str], list[Sequence[Any]]]:
    """The header and the rows of when each phase ended, in units of `scale` s."""
    header = ("Phase", "runs", "timed out", "earliest", "1 %", "median", "99 %", "latest")
    return header, [
        (
            name,
            *("-" if n is None else f"{n:,}" for n in (each["runs"], each["timed_out"])),
            *("-" if time is None else instant(time, scale) for time in each["end_time"].values()),
        )
        for name, each in figures["phases"].items()
    ]


def print_summary(figures: Mapping[str, Any]) -> None:
    """Print what `mcdisp.summary` returns."""
    runs = f"{figures['runs']:,} run{'s' * (figures['runs'] != 1)}"
    title = f"{figures['name']}: {runs} of {figures['duration']:g} s, seed {figures['seed']}"
    say(f"{title}, {figures['failed']:,} failed", style="bold")
    for word, failure in figures["failures"].items():
        first = ", ".join(map(str, failure["first_runs"]))
        more = ", ..." * (failure["count"] > len(failure["first_runs"]))
        say(f"  {word}: {failure['count']:,} (run {first}{more})", style="red")
    if figures["failed"]:
        say("  The figures below leave the failed runs out.")

    if figures["endings"] is not None:
        print_table(*ending_rows(figures))
        print_table(*phase_rows(figures))
        say("The spread is of the time at which the phase ends, in s, over the runs that fly it.")

    final = figures["final"]
    print_final(final)
    if "nees_mean" in final:
        say(f"mean NEES at the end {number(final['nees_mean'])} (a consistent filter has about 6)")

    _print_metrics(figures)
    if figures["verification"] is not None:
        print_requirements(figures["verification"])
    else:
        print_warnings(figures["warnings"])


def print_run(run: int, figures: Mapping[str, Any]) -> None:
    """Print what `mcdisp.summary` returns for a replay, in which each mean is the run's value."""
    outcome = "".join(f", failed: {word}" for word in figures["failures"])
    say(f"{figures['name']}: run {run} of seed {figures['seed']}{outcome}", style="bold")
    rows = [
        (_FINAL_ROWS[name][0].removesuffix(", mean"), _FINAL_ROWS[name][1], *values)
        for name, values in figures["final"].items()
        if name in _FINAL_ROWS and name.endswith("_mean")
    ]
    print_table(("At the end", "unit", "radial", "along-track", "normal"), rows, words=2)
    metrics = [(name, each["units"], each["mean"]) for name, each in figures["metrics"].items()]
    print_table(("Metric", "unit", "value"), metrics, words=2)
    print_warnings(figures["warnings"])


def _print_metrics(figures: Mapping[str, Any]) -> None:
    metrics = {k: v for k, v in figures["metrics"].items() if k not in figures["in_endings"]}
    rows = [
        (
            name,
            *(metric[key] for key in ("units", "mean", "std", "min")),
            *(metric["percentiles"][percent]["value"] for percent in ("1", "99")),
            metric["percentiles"]["99"]["upper"],
            metric["max"],
        )
        for name, metric in metrics.items()
    ]
    header = ("Per run", "unit", "mean", "sigma", "min", "1 %", "99 %", "bound", "max")
    print_table(header, rows, words=2)
    confidence = f"{100 * figures['percentile_confidence']:g} % confidence"
    say(f"bound: 99 % of runs are below it, at {confidence}; a dash if the runs are too few")
    lacking = dict[int, list[str]]()
    for name, metric in metrics.items():
        if (missing := metric["missing"] - figures["failed"]) > 0:
            lacking.setdefault(missing, []).append(name)
    for missing, names in lacking.items():
        verb = "has" if len(names) == 1 else "have"
        say(f"  {', '.join(names)} {verb} no value in {missing:,} runs that did not fail")
