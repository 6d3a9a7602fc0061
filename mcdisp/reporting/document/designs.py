"""The report that sets two campaigns side by side."""

import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis import pairing
from mcdisp.analysis.verify import verify
from mcdisp.reporting import figures, wording
from mcdisp.reporting.blocks import Blocks, Code, Named, Note, Page, Table
from mcdisp.reporting.document import verdict
from mcdisp.reporting.document.pictures import picture
from mcdisp.reporting.document.scenario import brief, listing
from mcdisp.reporting.figures.canvas import least_margin, own_settings, settings_of
from mcdisp.reporting.figures.designs import both_paths
from mcdisp.reporting.figures.outcomes import headline_metrics
from mcdisp.reporting.verdicts import badge, failures
from mcdisp.reporting.viewpoint import vehicle_of, whole_of
from mcdisp.results import notices
from mcdisp.results.requirements import margins
from mcdisp.scenario.arrays import is_block

Pair = tuple[xr.Dataset, xr.Dataset]


def designs(a: xr.Dataset, b: xr.Dataset, files: tuple[str, str]) -> Page:
    """The page of two results of `mcdisp.run`, which are seen from one vehicle."""
    own, (a, b) = (a, b), (whole_of(a), whole_of(b))
    whose = f": {vehicle_of(own[0])}" * ("vehicle" in a.coords or "vehicle" in b.coords)
    caption = "The nominal runs, and the kept ones."
    pair, facts = pairing.paired(a, b), dict(zip("AB", files, strict=True))
    facts["runs of A and B"] = f"{a.sizes['run']:,} and {b.sizes['run']:,}"
    facts["paired runs"] = "none" if isinstance(pair, str) else f"{pair[0].sizes['run']:,}"
    sections = {
        "Verdict": _verdicts((a, b)),
        "Differences": _differences(own, pair),
        f"Trajectory{whose}": picture(both_paths, own[0], caption, b=own[1]),
        "Scenario": _changes((a, b)),
    }
    names = " and ".join(dict.fromkeys(str(each.attrs["name"]) for each in (a, b)))
    return Page("Two designs", facts, sections, title=names, warned=True)


def _verdicts(both: Pair) -> Blocks:
    cells, warnings = dict[tuple[str, str], dict[str, tuple[Any, ...]]](), []
    for side, result in zip("AB", both, strict=True):
        outcome = verify(result) if settings_of(result).requirements else None
        note = verdict.sentence(outcome)
        yield note._replace(text=f"{side}: {note.text}", lead=True)
        warnings += [
            f"{side}: {w}" for w in (outcome["warnings"] if outcome else notices.of(result))
        ]
        if broke := int((result["status"] != 0).sum()):
            warnings.append(f"{side}: {broke:,} runs broke down, and are in no statistic")
        for each in outcome["requirements"] if outcome else ():
            row = cells.setdefault((each["name"], wording.limits(result, each)), {})
            row[side] = (badge(each), verdict.margin(result, each), failures(each))
    if cells:
        absent = ("not stated", "", "")
        rows = [
            (Named(*key), *row.get("A", absent), *row.get("B", absent))
            for key, row in cells.items()
        ]
        header = [x for side in "AB" for x in (side, f"{side}: margin", f"{side}: runs outside")]
        yield Table(("Requirement", *header), rows, 7, cards=True)
    yield from (Note(f"Warning, {line}.", "doubt") for line in warnings)
    yield from picture(figures.side_by_side, both[0], "Of the runs that have a value.", b=both[1])


def _differences(both: Pair, pair: Pair | str) -> Blocks:
    if isinstance(pair, str):
        yield Note(f"The two did not fly the same runs ({pair}), so only their means are compared.")
        a, b = map(whole_of, both)
    else:
        yield Note(
            "Both flew the same random numbers, so each run of B is set against its twin in A."
        )
        a, b = pair
    rows, common = [], pairing.common_metrics(a, b)
    own = map(own_settings(both[0]).whole_metric, ("min_range", "aborted"))
    first = dict.fromkeys([*headline_metrics(both[0]), *headline_metrics(both[1]), *own])
    for name in (name for name in first if name in common):
        values, units = [each[name].values for each in (a, b)], a[name].units
        if not isinstance(pair, str):
            values = [each[np.isfinite(values).all(axis=0)] for each in values]
        mean, half = pairing.change(*values, pairs=not isinstance(pair, str))
        if np.isfinite(mean):
            way = f"{'higher' if mean > 0 else 'lower'} in B" if abs(mean) > half else "not shown"
            means = (wording.amount(np.nanmean(each), units, 4) for each in values)
            gap = f"{wording.amount(mean, units)} ± {wording.amount(half, units, 2)}"
            rows.append(
                (wording.metric_name(a, name), "none" if mean == half == 0 else way, *means, gap)
            )
    caption = "With 95 % confidence intervals, from the runs that have a value."
    yield Table(("Mean of", "change", "A", "B", "B less A"), rows, 2, caption, cards=True)
    if not isinstance(pair, str):
        yield from picture(figures.differences, a, "B less A, run by run.", b=b)
        yield from _switches(a, b)


def _switches(a: xr.Dataset, b: xr.Dataset) -> Blocks:
    """How many of the paired runs break a requirement in one design alone."""
    ours, theirs = (
        {each.name: margins(each, s, result) < 0 for each in s.requirements}
        for result, s in ((a, settings_of(a)), (b, settings_of(b)))
    )
    if not (named := [(name, ours[name], theirs[name]) for name in ours if name in theirs]):
        return
    rows = [
        (name, *(f"{runs.sum():,}" for runs in (x & ~y, y & ~x, x & y)))
        for name, x, y in (*named, ("Any requirement", least_margin(a) < 0, least_margin(b) < 0))
    ]
    yield Table(("Runs that break", "in A alone", "in B alone", "in both"), rows)


def _changes(both: Pair) -> Blocks:
    a, b = (dict(_leaves(tomllib.loads(str(each.attrs["scenario"])))) for each in both)
    rows = [
        (Code(path), *(brief(each[path]) if path in each else "-" for each in (a, b)))
        for path in a | b
        if a.get(path) != b.get(path)
    ]
    yield Table(("What differs", "A", "B"), rows, 3, "In SI.") if rows else Note("Nothing differs.")
    for side, result in zip("AB", both, strict=True):
        yield listing(f"The whole scenario of {side}, in SI", str(result.attrs["scenario"]))


def _leaves(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = {entry.get("name", k): entry for k, entry in enumerate(value)}
        if isinstance(value, dict) and not is_block(value):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
