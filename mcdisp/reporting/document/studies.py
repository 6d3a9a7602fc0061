"""The reports of the studies that vary a scenario."""

import numpy as np
import xarray as xr

from mcdisp.analysis.tuning import remarks
from mcdisp.reporting import comparison, figures, tuning
from mcdisp.reporting.blocks import MOST_ROWS, Block, Blocks, Code, Note, Notice, Page, Table
from mcdisp.reporting.document.pictures import picture
from mcdisp.reporting.document.scenario import listing
from mcdisp.reporting.figures.canvas import settings_of
from mcdisp.reporting.figures.outcomes import headline_metrics
from mcdisp.reporting.uncertainty import share
from mcdisp.reporting.viewpoint import vehicle_of, whole_of
from mcdisp.reporting.wording import metric_name
from mcdisp.results import notices

_METRICS_TABULATED = 3


def sensitivity(result: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.sensitivity`, when it was given a scenario."""
    facts = {"sources": str(result.sizes["source"]), "metrics": str(result.sizes["metric"])}
    return Page("Sensitivity", facts, {"Sensitivity": sobol_indices(result)})


def sobol_indices(result: xr.Dataset) -> Blocks:
    """The section on the variance shares that a result holds."""
    result = whole_of(seen := result)
    if not result.sizes["metric"]:
        yield Note("None of the chosen metrics varies.")
        return
    caption = (
        "Sobol' indices. With interactions, the shares may add up to more than 100 %. "
        "noise:navigation is the error of the first estimate."
    )
    yield from picture(figures.sensitivity, seen, caption)
    rows, known = [], settings_of(result).all_metrics()
    for k, metric in enumerate(result["metric"].values):
        is_others = metric in known and known[metric].vehicle not in ("", vehicle_of(seen))
        if is_others and metric not in headline_metrics(seen):
            continue
        own = result.isel(metric=k)
        own = own.isel(source=np.nan_to_num(own["sensitivity_total"].values).argmax())
        source, runs = Code(own["source"].item()), f"{int(own['sensitivity_samples']):,}"
        rows.append((metric_name(result, metric), source, share(own, "total", 0), runs))
    yield Table(("Metric", "its largest source", "share with interactions", "runs"), rows, 2)


def tune(result: xr.Dataset, file: str) -> Page:
    """The page of the history of `mcdisp.tune`."""
    about = result.attrs
    facts = {
        "steps": str(result.sizes["iteration"] - 1),
        "parameters": str(result.sizes["parameter"]),
        "runs tuned on": f"{about['tuning_runs']:,}",
        "runs judged on": f"{about['judging_runs'] * ('judged_mean' in result):,}",
    }
    caption = "At each step of the search" + " for every design" * ("design" in result.sizes) + "."
    search: list[Block] = [
        Note(f"{tuning.method(result)} The search's end: {about['stopped']}.".strip()),
        *picture(figures.tuning, result, caption),
        listing("The tuned scenario, in SI", about["tuned_scenario"]),
    ]
    sections = {"Verdict": _tuned(result), "Trade-off": _front(result), "Search": search}
    return Page("Tuning", facts, sections)


def _front(result: xr.Dataset) -> Blocks:
    if "design" in result.sizes:
        caption = "On the judging runs. The bars are two standard errors long on each side."
        yield from picture(figures.front, result, caption)
        yield from tuning.front(result)


def _tuned(result: xr.Dataset) -> Blocks:
    yield tuning.verdict(result)
    # A history of the first release does not hold these warnings.
    yield from (Notice(x) for x in remarks.of_history(result) if x not in notices.of(result))
    yield from tuning.before_and_after(result)


def sweep(result: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.sweep`."""
    failed = (result["status"] != 0).sum("run")
    facts = {
        "points": f"{failed.size:,}",
        "runs at each": f"{result.sizes['run']:,}",
        "runs that broke down": f"{int(failed.sum()):,}",
    }
    names = [name for name in headline_metrics(result) if name in result][:_METRICS_TABULATED]
    blocks: list[Block] = [
        *picture(figures.sweep, result, "Every point flies the same draws."),
        tuning.points(result, {name: result[name].long_name for name in names}, MOST_ROWS),
    ]
    if failed.any():
        blocks.insert(0, Note("Some runs broke down. They are in none of the means.", "bad"))
    return Page("Sweep", facts, {"Points": blocks})


def compare(result: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.compare`."""
    facts = {
        "models": str(result.sizes["model"]),
        "free drift": f"{float(result['time'][-1]):,.0f} s",
        "out to": comparison.reach(result),
    }
    caption = "Each model less the nonlinear motion."
    errors = picture(figures.comparison, result, caption)
    sections = {"Models": comparison.models(result), "Errors": errors}
    return Page("Linear models compared", facts, sections)
