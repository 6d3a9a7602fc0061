"""The sections that judge a campaign: the verdict, and the runs to look at."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.reporting import wording
from mcdisp.reporting.document.blocks import Badge, Blocks, Code, Named, Note, Table, Tone, counted
from mcdisp.reporting.figures.canvas import settings_of
from mcdisp.reporting.terminal import number
from mcdisp.reporting.verdicts import advice, failures, label, percent
from mcdisp.results.requirements import judge, least, margins

TONES: dict[str, Tone] = {"verified": "good", "failed": "bad", "inconclusive": "doubt"}
_WORST_LISTED = 3
_FAILED_LISTED = 10  # of each cause


def sentence(outcome: Mapping[str, Any] | None) -> Note:
    """The verdict on what `mcdisp.verify` returns."""
    if not outcome:
        return Note("The scenario states no requirement, so there is nothing to verify.", lead=True)
    verdicts = outcome["requirements"]
    count = f"{sum(v['verified'] for v in verdicts)} of {counted(len(verdicts), 'requirement')}"
    count += f" verified by {counted(outcome['runs'], 'run')}."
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


def verdict(result: xr.Dataset, figures: Mapping[str, Any]) -> Blocks:
    """The first screen but for its picture, from what `mcdisp.summary` returns."""
    outcome = figures["verification"]
    yield sentence(outcome)
    if figures["failed"]:
        yield Note(
            f"{figures['failed']:,} of {counted(figures['runs'], 'run')} broke down "
            f"({', '.join(breakdowns(result))}), so could not be flown to the end. Such a run "
            "counts against every requirement, and is in no statistic of this report.",
            "bad",
        )
    if verdicts := outcome["requirements"] if outcome else []:
        rows = [
            (
                Named(each["name"], wording.limits(result, each)),
                Badge(label(each), TONES[each["verdict"]]),
                margin(result, each),
                failures(each, of_all=True),
                wording.bound(each["lower_bound"], each["probability"]),
                percent(each["probability"]),
                percent(each["confidence"]),
            )
            for each in verdicts
        ]
        header = ("verdict", "margin", "runs outside", "shown", "required", "confidence")
        caption = (
            "The margin is that of the worst run. “Shown” is the lower confidence bound on the "
            "probability of passing."
        )
        yield Table(("Requirement", *header), rows, 2, caption, cards=True)
    yield from (Note(f"Warning: {warning}.", "doubt") for warning in figures["warnings"])


def open_points(outcome: Mapping[str, Any] | None) -> Blocks:
    """Why each requirement that is not verified is not."""
    for each in outcome["requirements"] if outcome else ():
        if not each["verified"]:
            yield Note(f"{each['name']}: {advice(each)}.")


def limits_kept(result: xr.Dataset) -> Blocks:
    """One run against each requirement's limits. One run verifies no probability."""
    if failed := breakdowns(result):
        when = number(result["failure_time"].values[0])
        yield Note(f"This run broke down ({next(iter(failed))}) by {when} s.", "bad")
    settings, rows = settings_of(result), []
    for each in settings.requirements:
        low, high = (limit if np.isfinite(limit) else None for limit in each.limits(settings))
        metric = result[each.metric]
        stated = {"metric": each.metric, "min": low, "max": high, "given": each.given}
        limits, room = wording.limits(result, stated), margins(each, settings, result)
        badge = Badge("within", "good") if room[0] >= 0 else Badge("OUTSIDE", "bad")
        if room[0] == np.inf:
            badge = Badge("not judged", "doubt")
        elif judge(each, settings, result)["unresolved"]:
            badge = Badge("cannot tell", "doubt")
        rows.append(
            (
                Named(each.name, limits),
                badge,
                wording.outcome(result, each.metric, metric.values[0]),
            )
        )
    if rows:
        yield Table(("Requirement", "this run", "value"), rows, 2)


def notable_runs(result: xr.Dataset, file: str) -> Blocks:
    """The runs that broke down and the worst others, each with the command that flies it again."""
    numbers, ok = result["run"].values, np.flatnonzero(result["status"].values == 0)

    def replay(k: int) -> Code:
        return Code(f"mcdisp replay {file} {numbers[k]}")

    for cause, failed in breakdowns(result).items():
        times = result["failure_time"].values
        rows = [
            (Badge(cause, "bad"), numbers[k], times[k], replay(k)) for k in failed[:_FAILED_LISTED]
        ]
        caption = f"{len(rows)} of the {counted(len(failed), 'run')} that broke down in this way."
        yield Table(("Broke down", "run", "by (s)", "fly it again"), rows, 4, caption)

    settings, worst = settings_of(result), []
    rankings = [(r.name, r.metric, margins(r, settings, result)) for r in settings.requirements]
    for metric in ("delta_v", "miss_distance"):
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
    if worst:
        yield Table(("Worst in", "run", "value", "fly it again"), worst, 4)


def breakdowns(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The places of the runs that broke down, by their status."""
    status = result["status"]
    meanings = zip(status.flag_values, status.flag_meanings.split(), strict=True)
    places = {word: np.flatnonzero(status.values == code) for code, word in meanings if code}
    return {word.replace("_", " "): found for word, found in places.items() if len(found)}
