"""The report of a rare result: how likely each requirement is to fail, and how it fails."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis.vehicles import fault_flags
from mcdisp.analysis.verify import verify
from mcdisp.reporting.blocks import Blocks, Code, Note, Notice, Page, Table, number
from mcdisp.reporting.document import rare_figures as figures
from mcdisp.reporting.document.pictures import picture
from mcdisp.reporting.document.verdict import open_points
from mcdisp.reporting.figures.canvas import origin, settings_of
from mcdisp.reporting.rare import interval
from mcdisp.reporting.verdicts import TONES, headline, table
from mcdisp.reporting.wording import event
from mcdisp.results.software import software_option
from mcdisp.results.storage import scenario_of
from mcdisp.scenario.settings import Settings

_ONE_WAY = 0.7  # of the RMS: a mean so large shows a push in one direction


def rare(result: xr.Dataset, file: str) -> Page:
    """The page of `mcdisp.rare`."""
    outcome = verify(result)
    facts = {"flights": f"{outcome['runs']:,}", "failing flights kept": str(result.sizes["run"])}
    sections = {"Verdict": _verdict(outcome)}
    for each in outcome["requirements"]:
        sections[f"Requirement: {each['name']}"] = _requirement(result, each, file)
    return Page("Rare failures", facts, sections, warned=True)


def _verdict(outcome: Mapping[str, Any]) -> Blocks:
    found = {each["verdict"] for each in outcome["requirements"]}
    worst = next(word for word in ("failed", "inconclusive", "verified") if word in found)
    yield Note(f"{headline(outcome)}.", TONES[worst], lead=True)
    yield table(outcome)
    yield from map(Notice, outcome["warnings"])
    yield from open_points(outcome)


def _requirement(result: xr.Dataset, verdict: Mapping[str, Any], file: str) -> Blocks:
    name = verdict["name"]
    caption = "The probability of failure, if the limit were elsewhere."
    yield from picture(figures.exceedance, result, caption, requirement=name)
    if verdict["worst_runs"]:
        yield from _failure_drivers(result, name)
        caption = "The failing flights that are kept, among flights drawn at random."
        if "vehicle" in result.coords:
            caption += f" These are the chaser's paths, relative to {origin(result)}."
        if not settings_of(result).all_metrics()[verdict["metric"]].vehicle:
            yield from picture(figures.paths, result, caption, requirement=name)
        caption = "Every vehicle in the failing flights that are kept, in the target's frame."
        yield from picture(figures.vehicles, result, caption, requirement=name)
        caption = (
            "What is unusual in them. A noise is summed over the span in which it pushes hardest. "
            "A long bar with its dot near zero pushes either way."
        )
        yield from picture(figures.sources, result, caption, requirement=name)
        option = software_option(result)
        rows = [
            (run["run"], run["value"], Code(f"mcdisp replay {file} {run['run']}{option}"))
            for run in verdict["worst_runs"]
        ]
        header = ("Failing flight", f"{verdict['metric']} ({verdict['units']})", "fly it again")
        yield Table(header, rows, 3)
    else:
        yield Note(f"No flight failed. The probability is {interval(verdict)}.")
    yield _parts(result.isel(part=result["part_requirement"].values == name))


def _failure_drivers(result: xr.Dataset, name: str) -> Blocks:
    kept, causes = result.isel(run=result["run_requirement"].values == name), []
    for key in _event_flags(scenario_of(result).settings):
        if key in kept and (share := 100 * float((kept[key] == 1).mean())):
            causes.append(f"{event(result, key)} in {share:.0f} % of them")
    if failed := float((kept["status"] != 0).mean()):
        causes.append(f"the run broke down in {100 * failed:.0f} % of them")
    ranked = figures.ranked_sources(result, name)
    for k in np.flatnonzero(ranked["source_rms"].values > figures.UNUSUAL):
        own = ranked.isel(source=k)
        mean, rms, start, end = (float(own[f"source_{x}"]) for x in ("mean", "rms", "start", "end"))
        size = f"{mean:+.1f} sigma" if abs(mean) > _ONE_WAY * rms else f"±{rms:.1f} sigma"
        span = f" from {number(start)} to {number(end)} s" if np.isfinite(start) else ""
        causes.append(f"{own['source'].item()} at {size}{span}")
    if causes:
        yield Note(f"What the failing flights share: {'; '.join(causes)}.")
    else:
        yield Note("No single dispersion or noise stands out in the failing flights.")


def _event_flags(settings: Settings) -> list[str]:
    """The flags of the faults and of leaving the mission, but for those that another implies."""
    faults = set(fault_flags(settings).values())
    known = settings.all_metrics().items()
    flags = {k: m for k, m in known if m.is_flag and (m.is_mishap or k in faults)}
    return [name for name in flags if not any(name in each.implies for each in flags.values())]


def _parts(own: xr.Dataset) -> Table:
    keys = ("limit", "faults", "outcome", "weight", "probability", "bound", "levels", "flights")
    columns = (own[f"part_{key}"].values.tolist() for key in (*keys, "ancestors", "acceptance"))
    return Table(
        (
            *("Limit", "imposed", "ended", "its probability", "adds", "at most"),
            *("levels", "flights", "ancestors", "accepted"),
        ),
        [*zip(*columns, strict=True)],
        3,
        "The searches, one for each limit, combination of unlikely faults and seldom thrown "
        "switch. A failure that several find is added once. “Ancestors” is "
        "the effective number of independent failing flights; an estimate needs five.",
    )
