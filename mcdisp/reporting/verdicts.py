"""Verdicts in words, and in the terminal."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mcdisp.reporting.terminal import number, print_table, print_warnings, say
from mcdisp.reporting.wording import bound
from mcdisp.results.requirements import given_words

if TYPE_CHECKING:
    import xarray as xr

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


def label(verdict: Mapping[str, Any]) -> str:
    """A verdict in a few words."""
    doubted = verdict["verdict"] == "inconclusive" and verdict.get("doubt")
    return "cannot tell" if doubted else VERDICTS[verdict["verdict"]]


def failures(verdict: Mapping[str, Any], of_all: bool = False) -> str:
    """How many runs do not pass; of how many, if `of_all` or not all are judged; and the doubts."""
    words = f"{verdict['failures']:,}"
    if of_all or verdict.get("given") or verdict.get("untested"):
        words += f" of {verdict['runs']:,}"
    return words + (f", {doubted:,} in doubt" if (doubted := verdict.get("unresolved")) else "")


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


def sweep_verdicts(result: "xr.Dataset") -> list[tuple[str, str]]:
    """For each point of a sweep, in order: its worst verdict, and that in words."""
    dims, names = result.attrs["swept"].split(), result["requirement"].values
    verified, upper, required = (
        result[f"requirement_{key}"].transpose(*dims, ...).values.reshape(-1, len(names))
        for key in ("verified", "upper_bound", "probability")
    )
    verdicts = []
    for stated, passed, failed in zip(required > 0, verified == 1, upper < required, strict=True):
        if failed.any():
            verdicts.append(("failed", f"FAILED: {', '.join(names[failed])}"))
        else:
            verdict = "verified" if passed.sum() == stated.sum() else "inconclusive"
            verdicts.append((verdict, f"{passed.sum()} of {stated.sum()} verified"))
    return verdicts


def print_requirements(outcome: Mapping[str, Any]) -> None:
    """Print the table of what `mcdisp.verify` returns, and what to do about it."""
    rows = [
        (
            verdict["name"],
            label(verdict),
            condition(verdict),
            failures(verdict),
            percent(verdict["lower_bound"]),
            percent(verdict["probability"]),
            percent(verdict["confidence"]),
        )
        for verdict in outcome["requirements"]
    ]
    header = ("Requirement", "verdict", "limits", "failures", "shown", "required", "confidence")
    print_table(header, rows, words=3)
    say("shown: the lower confidence bound on the probability of passing")
    for verdict in outcome["requirements"]:
        if not verdict["verified"]:
            style = "red" if verdict["verdict"] == "failed" else "yellow"
            say(f"\n{verdict['name']}: {advice(verdict)}", style=style)
            if worst := [run for run in verdict["worst_runs"] if not run["passes"]]:
                listed = ", ".join(f"{run['run']} ({number(run['value'])})" for run in worst)
                say(f"  worst runs: {listed}")
    print_warnings(outcome["warnings"])


def print_verdicts(outcome: Mapping[str, Any]) -> None:
    """Print what `mcdisp.verify` returns."""
    verdicts = outcome["requirements"]
    count = sum(verdict["verified"] for verdict in verdicts)
    say(
        f"{outcome['name']}: {count} of {len(verdicts)} requirements verified by "
        f"{outcome['runs']:,} runs, seed {outcome['seed']}",
        style="bold",
    )
    if outcome["failed"]:
        say(f"  {outcome['failed']:,} runs failed, and count against every requirement")
    print_requirements(outcome)
