"""The results of `tune` and `sweep`, in words."""

import itertools
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis.tuning.remarks import broken_limits
from mcdisp.reporting.blocks import Blocks, Code, Heading, Note, PlusMinus, Table, counted, number
from mcdisp.reporting.verdicts import VERDICTS, sweep_verdicts
from mcdisp.scenario.document.editing import split_index

_MOST_PRINTED = 25  # points of a sweep
_MOST_ELEMENTS = 24  # of an array that is listed
_LONGEST_CHOICE = 30  # characters
_MOST_COLUMNS = 6  # parameters in the table of a front


def tuning(history: xr.Dataset) -> Blocks:
    """What `mcdisp tune` prints."""
    about = history.attrs
    steps = counted(int(about.get("iterations", history.sizes["iteration"] - 1)), "iteration")
    yield Heading(f"{about['name']}: {steps} on {about['tuning_runs']:,} runs, {about['stopped']}")
    if words := method(history):
        yield Note(words)
    yield from before_and_after(history)
    yield from front(history)
    yield verdict(history)


def method(history: xr.Dataset) -> str:
    """A sentence on how it searched; empty for a history that does not say."""
    name, reason = (history.attrs.get(key) for key in ("method", "method_reason"))
    return f"The method was {name}{f', since {reason}' * bool(reason)}." if name else ""


def front(history: xr.Dataset) -> Blocks:
    """The designs between two aims, if there are any."""
    if "design" not in history.sizes:
        return
    columns: dict[str, list[Any]] = {"design": list(map(str, history["design"].values))}
    for name in ("design_objective", "design_against"):
        aim, errors = history[name], history[f"{name}_error"].values
        columns[_with_units(aim.long_name, aim.units)] = list(map(_with_error, aim.values, errors))
    rows = _parameter_rows(history, "design")
    for path, units, _, *values in rows if len(rows) <= _MOST_COLUMNS else ():
        columns[_with_units(path.text, units)] = values
    caption = (
        "Each design meets the requirements and the limits on the judging runs, and no other is "
        f'better in both aims. "Tuned" is design {history.attrs["tuned_design"]}.'
    )
    yield Table(list(columns), list(zip(*columns.values(), strict=True)), 1, caption)


def _with_units(words: str, units: str) -> str:
    return words if units == "1" else f"{words} ({units})"


def _parameter_rows(history: xr.Dataset, of: str) -> list[list[Any]]:
    """Path, unit, note and values, `of` "parameter" or "design". A large array has one row."""
    paths, values = history["parameter"].values.tolist(), history[f"{of}_value"].values
    chosen = history.get(f"{of}_choice")
    units, notes = (history[f"parameter_{key}"].values for key in ("units", "note"))
    rows = []
    for whole, group in itertools.groupby(range(len(paths)), lambda k: split_index(paths[k])[0]):
        if len(own := list(group)) > _MOST_ELEMENTS:
            sizes = np.sqrt(np.mean(values[:, own] ** 2, axis=1))
            rows.append([Code(whole), units[own[0]], f"RMS of {len(own):,} numbers", *sizes])
            continue
        for k in own:
            cells = [*values[:, k]]
            if chosen is not None and chosen.values[0, k]:
                cells = [textwrap.shorten(text, _LONGEST_CHOICE) for text in chosen.values[:, k]]
            rows.append([Code(paths[k]), units[k], notes[k], *cells])
    return rows


def before_and_after(history: xr.Dataset) -> Blocks:
    """The requirements, the parameters and the metrics, at the start and as tuned."""
    if "judged_verdict" in history:
        yield _requirements(history)
    header = ("Parameter", "unit", "", "start", "tuned")
    yield Table(header, _parameter_rows(history, "parameter"), 3)
    if "judged_mean" not in history:
        return
    rows = []
    for k, is_broken in enumerate(broken_limits(history)):
        own = history.isel(figure=k)
        ends = {word: float(own[f"figure_{word}"]) for word in ("min", "max")}
        limits = ", ".join(f"{word} {number(end)}" for word, end in ends.items() if end == end)
        limits += (": not kept" if is_broken else ": kept") * bool(limits)
        means = own["judged_mean"].values
        errors = (*own["judged_error"].values, float(own["judged_change_error"]))
        cells = map(_with_error, (*means, means[1] - means[0]), errors)
        rows.append((own["figure"].item(), own["figure_units"].item(), limits, *cells))
    if "judged_nees" in history:
        rows.append(("final NEES (about 6 is right)", "1", "", *history["judged_nees"].values, ""))
    rows.append(("failed runs", "", "", *history["judged_failed"].values, ""))
    runs = f"{history.attrs['judging_runs']:,} runs"
    caption = f"On {runs} that the search did not see, with standard errors."
    yield Table(("Metric", "unit", "", "start", "tuned", "change"), rows, 3, caption)


def _requirements(history: xr.Dataset) -> Table:
    verdicts, failures = (history[f"judged_{key}"].values for key in ("verdict", "failures"))
    words = {"failed": VERDICTS["failed"]}
    cells = [
        [f"{words.get(v, v)}, {count:,} not passing" for v, count in zip(*point, strict=True)]
        for point in zip(verdicts, failures, strict=True)
    ]
    rows = zip(history["requirement"].values, *cells, strict=True)
    return Table(("Requirement", "start", "tuned"), [*rows], 3)


def verdict(history: xr.Dataset) -> Note:
    """One sentence on whether the tuning helped, and what the tuned scenario holds."""
    about = history.attrs
    if not about["improved"]:
        # Histories of the first release do not say which point was written.
        point = about.get("tuned_point", "tuned" if about["stopped"] == "interrupted" else "start")
        held = "the start" if point == "start" else "the best point so far"
        words = f"No improvement found: {about['objection']}. The scenario holds {held}."
        return Note(words, "doubt")
    (start, tuned), failures = history["judged_mean"].values[:, 0], history.get("judged_failures")
    if tuned < start:
        gain = f"the objective fell from {number(start)} to {number(tuned)}"
    elif failures is not None and (failures[1] < failures[0]).any():
        gain = "the requirements are met, at a higher objective"
    else:
        gain = "the limits are kept better, at a higher objective"
    return Note(f"Improved: {gain}.", "good")


def sweep(result: xr.Dataset) -> Blocks:
    """What `mcdisp sweep` prints."""
    runs = result.sizes["run"]
    count = counted(result["status"].size // runs, "point")
    yield Heading(f"{result.attrs['name']}: {count} of {runs:,} runs")
    yield points(result, {name: name for name in ("delta_v", "miss_distance")}, _MOST_PRINTED)


def points(result: xr.Dataset, metrics: Mapping[str, str], most: int) -> Table:
    """The means of `metrics`, given with their labels, at the first `most` points of a sweep.

    If that is not all of them, and there is an objective, the best come first.
    """
    dims = result.attrs["swept"].split()

    def by_point(values: xr.DataArray) -> list[Any]:
        return values.transpose(*dims).values.ravel().tolist()

    grid = itertools.product(*(result[dim].values.tolist() for dim in dims))
    columns = {
        _with_units(result[dim].long_name, result[dim].units): list(values)
        for dim, values in zip(dims, zip(*grid, strict=True), strict=True)
    }
    if "requirement_verified" in result:
        columns["requirements"] = [badge for _, badge in sweep_verdicts(result)]
    words = len(columns)
    columns["broke down"] = failed = by_point((result["status"] != 0).sum("run"))
    for name, label in metrics.items():
        columns[f"mean {label} ({result[name].units})"] = by_point(result[name].mean("run"))
    order, caption = np.arange(len(failed)), ""
    if "objective" in result:
        values, errors = by_point(result["objective"]), by_point(result["objective_error"])
        columns["objective"] = list(map(_with_error, values, errors))
        if len(order) > most:
            order, caption = np.lexsort((values, failed)), "The best come first."
    rows = [[column[k] for column in columns.values()] for k in order]
    return Table(list(columns), rows, words, caption).head(most)


def _with_error(value: float, error: float) -> str:
    """A value to the second digit of its standard error."""
    if not 1e-9 * abs(value) < error < np.inf:
        return number(value)
    place = int(np.floor(np.log10(error))) - 1
    if -7 <= place <= 0:
        return PlusMinus(f"{value:.{-place}f} ± {error:.{-place}f}")
    return PlusMinus(f"{number(value)} ± {error:.2g}")
