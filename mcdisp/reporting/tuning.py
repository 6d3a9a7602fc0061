"""The tables that `tune` and `sweep` print."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from mcdisp.reporting.terminal import console, number, plain, print_table, say
from mcdisp.reporting.verdicts import sweep_verdicts

_MOST_ROWS = 25


@contextlib.contextmanager
def search_progress(quiet: bool) -> Iterator[Callable[[int, int, float], None]]:
    """Yield a function that prints a line for each iteration, on standard error."""
    if quiet:
        yield lambda *_: None
        return
    out = console(stderr=True)

    def report(done: int, most: int, objective: float) -> None:
        out.print(plain(f"iteration {done:>{len(str(most))}}/{most}  objective {objective:.7g}"))
        status.update("tuning; Ctrl-C keeps the best point so far")

    with out.status("compiling") as status:
        yield report


def warnings_of(history: xr.Dataset) -> list[str]:
    """What a user must be told about a tuning, however quiet it is."""
    notes = zip(history["parameter"].values, history["parameter_note"].values, strict=True)
    lines = [f"{path} was not tuned: {note}" for path, note in notes if _is_refusal(note)]
    if failed := history.attrs["tuning_failed"]:
        lines.append(f"{failed} of the tuning runs failed at the start, and were left out")
    lines += history.attrs["warnings"].splitlines()
    if "judged_mean" in history:
        lines += [
            f"{label} is outside its limit" for label in history["figure"].values[_broken(history)]
        ]
    return lines


def print_tuning(history: xr.Dataset) -> None:
    """Print the parameters and the figures, at the start and as tuned."""
    about, steps = history.attrs, history.sizes["iteration"] - 1
    title = f"{about['name']}: {steps} step{'s' * (steps != 1)} on {about['tuning_runs']:,} runs"
    say(f"{title}, {about['stopped']}", style="bold")
    columns = [history[f"parameter{key}"].values for key in ("", "_units")]
    columns += [*history["parameter_value"].values, history["parameter_note"].values]
    header = ("Parameter", "unit", "start", "tuned", "")
    print_table(header, zip(*columns, strict=True), words=2)
    if "judged_mean" not in history:
        return

    rows, broken = [], _broken(history)
    for k, label in enumerate(history["figure"].values):
        figure = history.isel(figure=k)
        means, errors = figure["judged_mean"].values, figure["judged_error"].values
        change = _with_error(means[1] - means[0], float(figure["judged_change_error"]))
        ends = {word: float(figure[f"figure_{word}"]) for word in ("min", "max")}
        limit = ", ".join(f"{word} {number(end)}" for word, end in ends.items() if end == end)
        limit += (": not kept" if broken[k] else ": kept") * bool(limit)
        cells = map(_with_error, means, errors)
        rows.append((label, figure["figure_units"].item(), *cells, change, limit))
    if "judged_nees" in history:
        rows.append(("final NEES (about 6 is right)", "1", *history["judged_nees"].values, "", ""))
    rows.append(("failed runs", "", *history["judged_failed"].values, "", ""))
    where = f"On {about['judging_runs']:,} other runs"
    print_table((where, "unit", "start", "tuned", "change", ""), rows, words=2)


def verdict_of(history: xr.Dataset) -> str:
    """One sentence on whether the tuning helped, and what the tuned scenario holds."""
    if history.attrs["improved"]:
        start, tuned = history["judged_mean"].values[:, 0]
        if tuned >= start:
            return "Improved: the limits are kept better, at a higher objective."
        return f"Improved: the objective fell from {number(start)} to {number(tuned)}."
    held = "the best point so far" if history.attrs["stopped"] == "interrupted" else "the start"
    return f"No improvement found: {history.attrs['objection']}. The scenario holds {held}."


def print_sweep(result: xr.Dataset) -> None:
    """Print the mean metrics at each point; of many points with an objective, the best."""
    dims, runs = result.attrs["swept"].split(), result.sizes["run"]
    points = list(itertools.product(*(result[dim].values.tolist() for dim in dims)))
    count = f"{len(points):,} point{'s' * (len(points) != 1)}"
    say(f"{result.attrs['name']}: {count} of {runs:,} runs", style="bold")
    columns = {"failed": (result["status"] != 0).sum("run").values.ravel()}
    for name in ("delta_v", "miss_distance"):
        columns[f"mean {name} ({result[name].units})"] = result[name].mean("run").values.ravel()
    if "requirement_verified" in result:
        columns["requirements"] = np.array([words for _, words in sweep_verdicts(result)])
    order, shown = np.arange(len(points)), "first"
    if "objective" in result:
        values, errors = (result[name].values.ravel() for name in ("objective", "objective_error"))
        columns["objective"] = np.array(list(map(_with_error, values, errors)))
        ranked = np.lexsort((values, columns["failed"]))
        order, shown = (ranked, "best") if len(points) > _MOST_ROWS else (order, shown)
    titles = [f"{result[d].long_name} ({result[d].units})".removesuffix(" (1)") for d in dims]
    rows = [(*points[k], *(column[k] for column in columns.values())) for k in order[:_MOST_ROWS]]
    print_table([*titles, *columns], rows, words=0)
    if len(points) > _MOST_ROWS:
        say(f"These are the {shown} {_MOST_ROWS} points.")


def _is_refusal(note: str) -> bool:
    return "gradient" in note or "switch" in note


def _broken(history: xr.Dataset) -> np.ndarray:
    tuned = history["judged_mean"].sel(point="tuned")
    return ((tuned > history["figure_max"]) | (tuned < history["figure_min"])).values


def _with_error(value: float, error: float) -> str:
    """A figure to the second digit of its standard error."""
    if not 1e-9 * abs(value) < error < np.inf:
        return number(value)
    place = int(np.floor(np.log10(error))) - 1
    if -7 <= place <= 0:
        return f"{value:.{-place}f} +/- {error:.{-place}f}"
    return f"{number(value)} +/- {error:.2g}"
