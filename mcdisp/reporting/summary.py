"""A campaign's summary in words. Its argument `summary` is what `mcdisp.summary` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcdisp.analysis.repetitions import folded
from mcdisp.reporting import fleet, verdicts
from mcdisp.reporting.blocks import Blocks, Heading, Note, Notice, Table, counted, number
from mcdisp.reporting.wording import AXIS_NAMES, instant

_STATE_ROWS = {
    "{}_nominal": "nominal {}",
    "{}_mean": "mean {}",
    "{}_std": "{} dispersion, 1 sigma",
}
_NAVIGATION_ROWS = {
    "nav_{}_error_mean": "{} navigation error, mean",
    "nav_{}_error_std": "{} navigation error, 1 sigma",
    "filter_{}_sigma": "the filter's own {} sigma",
}


def final_state(
    final: Mapping[Any, Any], title: str = "At the end", navigated: bool = True
) -> Table:
    """Those of the state's statistics (3,) that `final` has, by their names in the dataset."""
    shown, rows = _STATE_ROWS | (_NAVIGATION_ROWS if navigated else {}), []
    for part, unit in (("position", "m"), ("velocity", "m/s")):
        for name, words in shown.items():
            vector = np.array(final.get(name.format(part), np.nan), float)
            if np.isfinite(vector).any():
                rounding = abs(vector) < 1e-8 * max(abs(vector[np.isfinite(vector)]).max(), 0.1)
                rows.append((words.format(part), unit, *np.where(rounding, 0.0, vector)))
    return Table((title, "unit", *AXIS_NAMES), rows, 2)


def endings(summary: Mapping[str, Any], unit: str = "s", scale: float = 1.0) -> Blocks:
    """How the runs ended, and when their phases did, in a `unit` of `scale` s."""
    rows: list[tuple[str, ...]] = [
        ("broke down" if word == "failed" else word, f"{v['runs']:,}", f"{100 * v['share']:.4g} %")
        for word, v in summary["endings"].items()
    ]
    yield Table(("Ending", "runs", "share"), rows)
    rows = []
    for name, own in folded(summary["phases"].items()).items():
        late = None if own[0]["timed_out"] is None else sum(each["timed_out"] for each in own)
        counts = ("-" if n is None else f"{n:,}" for n in (own[-1]["runs"], late))
        times = ("-" if t is None else instant(t, scale) for t in own[-1]["end_time"].values())
        rows.append((name, *counts, *times))
    header = ("Phase", "runs", "timed out", "earliest", "1 %", "median", "99 %", "latest")
    caption = f"When each phase ends, in {unit}, over the runs that fly it."
    if len(rows) < len(summary["phases"]):
        caption += " Of a repeated phase: its last repetition, and the time-outs of all."
    yield Table(header, rows, 1, caption)


def statistics(metric: Mapping[str, Any], scale: float = 1.0) -> dict[str, float | None]:
    """A metric's cells by heading, in units of `scale`."""
    ranks, varies = metric["percentiles"], metric["min"] != metric["max"]
    cells = {
        "mean": metric["mean"],
        "sigma": metric["std"] and metric["std"] * varies,  # else it is rounding
        "min": metric["min"],
        "1 %": ranks["1"]["value"],
        "median": ranks["50"]["value"],
        "99 %": ranks["99"]["value"],
        "bound": ranks["99"]["upper"],
        "max": metric["max"],
    }
    return {heading: value and value / scale for heading, value in cells.items()}


def statistics_caption(summary: Mapping[str, Any]) -> str:
    """What the columns of `statistics` mean."""
    confidence = f"{100 * summary['percentile_confidence']:g} % confidence"
    return f'99 % of runs are below "bound", at {confidence}; a dash if the runs are too few.'


def overview(summary: Mapping[str, Any]) -> Blocks:
    """What `mcdisp summary` prints."""
    runs = f"{counted(summary['runs'], 'run')} of {summary['duration']:g} s"
    yield Heading(
        f"{summary['name']}: {runs}, seed {summary['seed']}, {summary['failed']:,} failed"
    )
    for word, failure in summary["failures"].items():
        first = ", ".join(map(str, failure["first_runs"]))
        more = ", ..." * (failure["count"] > len(failure["first_runs"]))
        yield Note(f"  {word}: {failure['count']:,} (run {first}{more})", "bad")
    yield from _software_failures(summary)
    if summary["failed"]:
        yield Note("  The statistics below leave the failed runs out.")
    yield from fleet.overview(summary)
    if summary["endings"] is not None:
        yield from endings(summary)
    yield final_state(final := summary["final"])
    if "nees_mean" in final:
        nees = number(final["nees_mean"])
        yield Note(f"mean NEES at the end {nees} (a consistent filter has about 6)")
    yield from _metrics(summary)
    if summary["verification"] is not None:
        yield from verdicts.requirements(summary["verification"])
    yield from map(Notice, summary["warnings"])


def one_run(run: int, summary: Mapping[str, Any]) -> Blocks:
    """What `mcdisp replay` prints. In a replay's summary each mean is the run's value."""
    outcome = "".join(f", failed: {word}" for word in summary["failures"])
    yield Heading(f"{summary['name']}: run {run} of seed {summary['seed']}{outcome}")
    yield from _software_failures(summary)
    yield from fleet.overview(summary)
    means = final_state({k: v for k, v in summary["final"].items() if k.endswith("_mean")})
    rows = [(name.removeprefix("mean ").removesuffix(", mean"), *row) for name, *row in means.rows]
    yield Table(means.header, rows, 2)
    metrics = [(name, each["units"], each["mean"]) for name, each in main_metrics(summary).items()]
    yield Table(("Metric", "unit", "value"), metrics, 2)
    yield from map(Notice, summary["warnings"])


def main_metrics(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The statistics of all but the details, by the metric's name."""
    minor = set(summary.get("details", ()))
    return {name: each for name, each in summary["metrics"].items() if name not in minor}


def _software_failures(summary: Mapping[str, Any]) -> Blocks:
    for each in summary["software_failures"]:
        yield Note(f"    run {each['run']} at {each['time']:g} s: {each['cause']}")


def _metrics(summary: Mapping[str, Any]) -> Blocks:
    rows, lacking = [], dict[int, list[str]]()
    for name, metric in main_metrics(summary).items():
        if name not in summary["in_endings"]:
            rows.append({"Per run": name, "unit": metric["units"], **statistics(metric)})
            del rows[-1]["median"]  # a terminal is narrow
            if (missing := metric["missing"] - summary["failed"]) > 0:
                lacking.setdefault(missing, []).append(name)
    yield Table.of(rows, 2, statistics_caption(summary))
    for missing, names in lacking.items():
        verb = "has" if len(names) == 1 else "have"
        yield Note(f"  {', '.join(names)} {verb} no value in {missing:,} runs that did not fail")
