"""The sections that judge a campaign: the verdict, and the runs to look at."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.reporting.document.blocks import Badge, Blocks, Code, Note, Table, Tone, counted
from mcdisp.reporting.terminal import number
from mcdisp.reporting.verdicts import VERDICTS, advice, condition, percent
from mcdisp.results.requirements import least, margins
from mcdisp.results.storage import scenario_of

TONES: dict[str, Tone] = {"verified": "good", "failed": "bad", "inconclusive": "doubt"}
_WORST_LISTED = 3
_FAILED_LISTED = 10  # of each cause


def verdict(figures: Mapping[str, Any]) -> Blocks:
    """From what `mcdisp.summary` returns."""
    runs, outcome = counted(figures["runs"], "run"), figures["verification"]
    verdicts = outcome["requirements"] if outcome else []
    words = [each["verdict"] for each in verdicts]
    if outcome:
        count = f"{words.count('verified')} of {counted(len(words), 'requirement')}"
        worst = next(word for word in ("failed", "inconclusive", "verified") if word in words)
        yield Note(f"{count} verified by {runs}.", TONES[worst])
    else:
        yield Note("The scenario states no requirement, so there is nothing to verify.")
    if figures["failed"]:
        yield Note(
            f"{figures['failed']:,} of {runs} failed. A failed run counts against every "
            "requirement, and is in no statistic of this report.",
            "bad",
        )
    if not outcome:
        return
    rows = [
        (
            each["name"],
            Badge(VERDICTS[each["verdict"]], TONES[each["verdict"]]),
            Code(condition(each)),
            _with_unit(each["worst_runs"][0]["value"], each["units"]),
            f"{each['failures']:,}",
            *(percent(each[key]) for key in ("lower_bound", "probability", "confidence")),
        )
        for each in verdicts
    ]
    yield Table(
        (
            "Requirement",
            "verdict",
            "limits",
            "worst",
            "failures",
            "shown",
            "required",
            "confidence",
        ),
        rows,
        3,
        "“Shown” is the Clopper-Pearson lower bound on the probability of passing.",
    )
    for each in verdicts:
        if not each["verified"]:
            yield Note(f"{each['name']}: {advice(each)}.")
    for warning in outcome["warnings"]:
        yield Note(f"Warning: {warning}.", "doubt")


def limits_kept(result: xr.Dataset) -> Blocks:
    """One run against each requirement's limits. One run verifies no probability."""
    if failed := _causes(result):
        when = number(result["failure_time"].values[0])
        yield Note(f"This run failed ({next(iter(failed))}) by {when} s.", "bad")
    settings, rows = scenario_of(result).settings, []
    for each in settings.requirements:
        low, high = (limit if np.isfinite(limit) else None for limit in each.limits(settings))
        metric = result[each.metric]
        limits = condition({"metric": each.metric, "min": low, "max": high, "units": metric.units})
        passes = margins(each, settings, result)[0] >= 0
        badge = Badge("within", "good") if passes else Badge("OUTSIDE", "bad")
        rows.append((each.name, badge, Code(limits), _with_unit(metric.values[0], metric.units)))
    if rows:
        yield Table(("Requirement", "this run", "limits", "value"), rows, 3)


def notable_runs(result: xr.Dataset, file: str) -> Blocks:
    """The failed runs and the worst of the others, each with the command that flies it again."""
    numbers, ok = result["run"].values, np.flatnonzero(result["status"].values == 0)

    def replay(k: int) -> Code:
        return Code(f"mcdisp replay {file} {numbers[k]}")

    for cause, failed in _causes(result).items():
        times = result["failure_time"].values
        rows = [
            (Badge(cause, "bad"), numbers[k], times[k], replay(k)) for k in failed[:_FAILED_LISTED]
        ]
        caption = f"{len(rows)} of the {counted(len(failed), 'run')} that failed in this way."
        yield Table(("Failure", "run", "by (s)", "fly it again"), rows, 4, caption)

    settings, worst = scenario_of(result).settings, []
    rankings = [(r.name, r.metric, margins(r, settings, result)) for r in settings.requirements]
    for metric in ("delta_v", "miss_distance"):
        if all(each.metric != metric for each in settings.requirements):
            rankings.append((result[metric].long_name, metric, None))  # type: ignore[arg-type]
    for name, metric, room in rankings:
        values = result[metric].values
        order = -values if room is None else room
        if len(ok) and (order[ok] != order[ok[0]]).any():
            for k in ok[least(order[ok], _WORST_LISTED)]:
                value: Any = _with_unit(values[k], result[metric].units)
                value = value if room is None or room[k] >= 0 else Badge(value, "bad")
                worst.append((name, numbers[k], value, replay(k)))
                name = ""
    if worst:
        caption = "A value in red is outside its limits." * bool(settings.requirements)
        yield Table(("Worst in", "run", "value", "fly it again"), worst, 4, caption)


def _causes(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The places of the failed runs, by their status."""
    status = result["status"]
    meanings = zip(status.flag_values, status.flag_meanings.split(), strict=True)
    places = {word: np.flatnonzero(status.values == code) for code, word in meanings if code}
    return {word.replace("_", " "): found for word, found in places.items() if len(found)}


def _with_unit(value: float | None, units: str) -> str:
    if value is None or not np.isfinite(value):
        return "no value"
    return number(value) if units == "1" else f"{number(value)} {units}"
