"""Verdicts in words, of runs or of rare flights. `outcome` is what `mcdisp.verify` returns."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mcdisp.reporting import rare
from mcdisp.reporting.blocks import (
    Badge,
    Blocks,
    Code,
    Heading,
    Note,
    Notice,
    Table,
    Tone,
    counted,
    number,
)
from mcdisp.reporting.wording import bound
from mcdisp.results.requirements import given_words

TONES: dict[str, Tone] = {"verified": "good", "failed": "bad", "inconclusive": "doubt"}
SHOWN = '"Shown" is the lower confidence bound on the probability of passing.'
VERDICTS = {"verified": "verified", "failed": "FAILED", "inconclusive": "too few runs to tell"}
_MANY_RUNS = 20_000


def percent(share: float) -> str:
    """A probability, with digits enough to tell 99.73 % from 99.729 %, and nearly 1 from 1."""
    nines = -math.log10(1 - share) if 0 < share < 1 else 0
    return f"{100 * share:.{min(max(7, round(nines) + 2), 16)}g} %"


def condition(verdict: Mapping[str, Any]) -> str:
    """A requirement's limits, as `delta_v <= 10.5 m/s`."""
    metric, low, high = verdict["metric"], verdict["min"], verdict["max"]
    if high is None:
        text = f"{metric} >= {low:.6g}"
    else:
        text = f"{metric} <= {high:.6g}" if low is None else f"{low:.6g} <= {metric} <= {high:.6g}"
    text = text if verdict["units"] == "1" else f"{text} {verdict['units']}"
    return f"{text}, given {given_words(given)}" if (given := verdict.get("given")) else text


def badge(verdict: Mapping[str, Any]) -> Badge:
    """A verdict in a few words."""
    word = verdict["verdict"]
    doubted = word == "inconclusive" and verdict.get("doubt")
    return Badge("cannot tell" if doubted else VERDICTS[word], TONES[word])


def failures(verdict: Mapping[str, Any]) -> str:
    """How many of the judged runs do not pass, and how many are in doubt."""
    words = f"{verdict['failures']:,} of {verdict['runs']:,}"
    return words + (f", {doubted:,} in doubt" if (doubted := verdict.get("unresolved")) else "")


def evidence(verdict: Mapping[str, Any]) -> dict[str, str]:
    """The last cells of a requirement's row, by heading."""
    return {
        "runs outside": failures(verdict),
        "shown": bound(verdict["lower_bound"], verdict["probability"]),
        "required": percent(verdict["probability"]),
        "confidence": percent(verdict["confidence"]),
    }


def is_rare(outcome: Mapping[str, Any]) -> bool:
    """Whether it is of `mcdisp.rare`."""
    return outcome.get("method") == "rare"


def headline(outcome: Mapping[str, Any]) -> str:
    """How many requirements are verified."""
    verdicts, runs = outcome["requirements"], outcome["runs"]
    flown = f"{runs:,} flights of subset simulation" if is_rare(outcome) else counted(runs, "run")
    verified = sum(each["verified"] for each in verdicts)
    return f"{verified} of {counted(len(verdicts), 'requirement')} verified by {flown}"


def reasons(outcome: Mapping[str, Any]) -> dict[str, str]:
    """By name, why each requirement that is not verified is not."""
    explain = rare.advice if is_rare(outcome) else advice
    return {each["name"]: explain(each) for each in outcome["requirements"] if not each["verified"]}


def advice(verdict: Mapping[str, Any]) -> str:
    """Why a requirement is not verified, and how many runs would do."""
    needed = verdict["runs_needed"]
    too_few = verdict["verdict"] == "inconclusive" and not verdict.get("doubt")
    if too_few and (needed is None or needed > _MANY_RUNS):
        return f"{_advice(verdict)}. For so small a chance of failing, use `mcdisp rare`"
    return _advice(verdict)


def _advice(verdict: Mapping[str, Any]) -> str:
    if verdict["verdict"] == "failed":
        most = bound(verdict["upper_bound"], verdict["probability"], upper=True)
        return (
            f"at most {most} of runs pass, at "
            f"{percent(verdict['confidence'])} confidence; more runs are unlikely to help"
        )
    if verdict.get("doubt"):
        return str(verdict["doubt"])
    if verdict["runs_needed"] is None:
        return "no campaign is large enough to verify this probability"
    which = f" with {given_words(given)}" if (given := verdict.get("given")) else ""
    text = f"{verdict['runs_needed']:,} runs{which} would verify it if "
    if not verdict["failures"]:
        return text + "all pass"
    if (at_rate := verdict["runs_needed_at_this_rate"]) is None:
        return text + "no more than these fail; at the present rate of failure no number would"
    rate = f"about {at_rate:,} at the present rate of failure"
    return text + f"no more than these fail, and {rate}; fly them with another seed"


def sweep_verdicts(result: xr.Dataset) -> list[tuple[str, Badge]]:
    """For each point of a sweep, in order: its worst verdict, and that in words."""
    dims, names = result.attrs["swept"].split(), result["requirement"].values
    verified, upper, required = (
        result[f"requirement_{key}"].transpose(*dims, ...).values.reshape(-1, len(names))
        for key in ("verified", "upper_bound", "probability")
    )
    verdicts = []
    for applies, passed, failed in zip(required > 0, verified == 1, upper < required, strict=True):
        if failed.any():
            verdict, words = "failed", f"FAILED: {', '.join(names[failed])}"
        else:
            verdict = "verified" if passed.sum() == applies.sum() else "inconclusive"
            words = f"{passed.sum()} of {applies.sum()} verified"
        verdicts.append((verdict, Badge(words, TONES[verdict])))
    return verdicts


def table(outcome: Mapping[str, Any]) -> Table:
    """Each requirement's verdict, and the evidence for it."""
    cells, caption = (rare.evidence, rare.CAVEAT) if is_rare(outcome) else (evidence, SHOWN)
    rows = [
        {"Requirement": each["name"], "verdict": badge(each), "limits": Code(condition(each))}
        | cells(each)
        for each in outcome["requirements"]
    ]
    return Table.of(rows, 3, caption)


def requirements(outcome: Mapping[str, Any]) -> Blocks:
    """The table of verdicts, what to do about those that are not verified, and runs to replay."""
    yield table(outcome)
    why = reasons(outcome)
    for each in outcome["requirements"]:
        if (name := each["name"]) in why:
            yield Note(f"{name}: {why[name]}", TONES[each["verdict"]])
        worst = [run for run in each["worst_runs"] if is_rare(outcome) or not run["passes"]]
        listed = ", ".join(f"{run['run']} ({number(run['value'])})" for run in worst)
        if worst and is_rare(outcome):
            yield Note(f"  failing flights of {name}, to replay: {listed}")
        elif worst and name in why:
            yield Note(f"  worst runs: {listed}")


def overview(outcome: Mapping[str, Any]) -> Blocks:
    """What `mcdisp verify` and `mcdisp rare` print."""
    yield Heading(f"{outcome['name']}: {headline(outcome)}, seed {outcome['seed']}")
    if outcome.get("failed"):
        yield Note(f"  {outcome['failed']:,} runs failed, and count against every requirement")
    yield from requirements(outcome)
    yield from map(Notice, outcome["warnings"])
