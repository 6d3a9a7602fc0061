"""The sections that judge a campaign: the verdict, and the runs to look at."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis.endings import failed_runs
from mcdisp.reporting import wording
from mcdisp.reporting.blocks import Badge, Blocks, Code, Named, Note, Notice, Table, counted, number
from mcdisp.reporting.figures.canvas import own_settings, settings_of
from mcdisp.reporting.verdicts import SHOWN, badge, evidence, headline, reasons
from mcdisp.reporting.viewpoint import whole_of
from mcdisp.results import software
from mcdisp.results.requirements import judge, least, margins, stated

_WORST_LISTED = 3
_FAILED_LISTED = 10  # of each cause


def sentence(outcome: Mapping[str, Any] | None) -> Note:
    """The verdict on what `mcdisp.verify` returns."""
    if not outcome:
        return Note("The scenario states no requirement, so there is nothing to verify.", lead=True)
    verdicts, count = outcome["requirements"], f"{headline(outcome)}."
    if failed := [f"“{each['name']}”" for each in verdicts if each["verdict"] == "failed"]:
        named = " and ".join(failed) if len(failed) <= 2 else counted(len(failed), "requirement")
        return Note(f"The design fails {named}: {count}", "bad", lead=True)
    if outcome["verified"]:
        return Note(f"The design passes: {count}", "good", lead=True)
    return Note(f"The design is not yet shown to pass: {count}", "doubt", lead=True)


def margin(result: xr.Dataset, judged: Mapping[str, Any]) -> str:
    """How far inside the limits the worst run with a value is; negative if it is outside."""
    settings = settings_of(result)
    requirement = next(each for each in settings.requirements if each.name == judged["name"])
    room = margins(requirement, settings, result)
    if wording.is_flag(result, requirement.metric) or not np.isfinite(room).any():
        return "-"
    smallest = room[np.isfinite(room)].min()
    return "+" * int(smallest > 0) + wording.amount(smallest, judged["units"])


def verdict(result: xr.Dataset, summary: Mapping[str, Any]) -> Blocks:
    """The first screen but for its picture, from what `mcdisp.summary` returns."""
    outcome = summary["verification"]
    yield sentence(outcome)
    if summary["failed"]:
        yield Note(
            f"{summary['failed']:,} of {counted(summary['runs'], 'run')} broke down "
            f"({', '.join(breakdowns(result))}), so could not be flown to the end. Such a run "
            "counts against every requirement, and is in no statistic of this report.",
            "bad",
        )
    if outcome:
        rows = [
            {
                "Requirement": Named(each["name"], wording.limits(result, each)),
                "verdict": badge(each),
                "margin": margin(result, each),
                **evidence(each),
            }
            for each in outcome["requirements"]
        ]
        yield Table.of(rows, 2, f"The margin is that of the worst run. {SHOWN}", cards=True)
    yield from map(Notice, summary["warnings"])


def open_points(outcome: Mapping[str, Any] | None) -> Blocks:
    """Why each requirement that is not verified is not, unless a warning of its own has said so."""
    if not outcome:
        return
    for name, reason in reasons(outcome).items():
        own = f"requirements.{name}: "
        warned = [line for line in outcome["warnings"] if line.removeprefix(own) in reason]
        if not warned:
            yield Note(f"{name}: {reason}.")
        elif not warned[0].startswith(own):
            yield Note(f"{name}: see the warning above on {warned[0].partition(': ')[0]}.")


def limits_kept(result: xr.Dataset) -> Blocks:
    """One run against each requirement's limits. One run verifies no probability."""
    if failed := breakdowns(result):
        when = number(result["failure_time"].values[0])
        yield Note(f"This run broke down ({next(iter(failed))}) by {when} s.", "bad")
    for own in software.failures(result, 1):
        yield Note(f"Its software failed at {own['time']:g} s: {own['cause']}.", "bad")
    settings, rows = settings_of(result), []
    for each, judged in zip(settings.requirements, judge(settings, result), strict=True):
        limits = wording.limits(result, stated(each, settings))
        room = margins(each, settings, result)
        standing = Badge("within", "good") if room[0] >= 0 else Badge("OUTSIDE", "bad")
        if room[0] == np.inf:
            standing = Badge("not judged", "doubt")
        elif judged["unresolved"]:
            standing = Badge("cannot tell", "doubt")
        value = wording.outcome(result, each.metric, result[each.metric].values[0])
        rows.append((Named(each.name, limits), standing, value))
    yield Table(("Requirement", "this run", "value"), rows, 2)


def notable_runs(own: xr.Dataset, file: str) -> Blocks:
    """The runs that broke down and the worst others, each with the command that flies it again."""
    result = whole_of(own)
    numbers, ok = result["run"].values, np.flatnonzero(result["status"].values == 0)

    def replay(k: int) -> Code:
        return Code(f"mcdisp replay {file} {numbers[k]}{software.software_option(result)}")

    for cause, failed in breakdowns(result).items():
        times = result["failure_time"].values
        rows = [
            (Badge(cause, "bad"), numbers[k], times[k], replay(k)) for k in failed[:_FAILED_LISTED]
        ]
        caption = f"{len(rows)} of the {counted(len(failed), 'run')} that broke down in this way."
        yield Table(("Broke down", "run", "by (s)", "fly it again"), rows, 4, caption)
    if rows := [tuple(each.values()) for each in software.failures(result, _FAILED_LISTED)]:
        yield Table(("Software failed in run", "at (s)", "cause"), rows, 3)

    settings, worst = settings_of(result), []
    rankings = [(r.name, r.metric, margins(r, settings, result)) for r in settings.requirements]
    for metric in map(own_settings(own).whole_metric, ("delta_v", "miss_distance")):
        if all(each.metric != metric for each in settings.requirements):
            rankings.append((wording.metric_name(result, metric), metric, None))  # type: ignore[arg-type]
    for name, metric, room in rankings:
        values = result[metric].values
        order = -values if room is None else room
        told = room is not None and (room < 0).any()  # under its own heading
        judged = ok[order[ok] != np.inf]
        if len(judged) and not told and (order[judged] != order[judged[0]]).any():
            for k in judged[least(order[judged], _WORST_LISTED)]:
                value = wording.outcome(result, metric, values[k])
                worst.append((name, numbers[k], value, replay(k)))
                name = ""
    yield Table(("Worst in", "run", "value", "fly it again"), worst, 4)


def breakdowns(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The places of the runs that broke down, by their status."""
    return {word.replace("_", " "): places for word, places in failed_runs(result).items()}
