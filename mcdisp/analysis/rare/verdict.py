"""What a rare result shows of its requirements."""

import math
from collections.abc import Iterator
from typing import Any

import xarray as xr

from mcdisp.analysis.rare.estimate import SOUND
from mcdisp.analysis.rare.events import FAR_BELOW, FLOOR
from mcdisp.errors import ResultError
from mcdisp.results import audits, binomial
from mcdisp.results.censoring import Censoring
from mcdisp.results.plain_data import json_numbers
from mcdisp.results.requirements import given_words, stated, verdict_word, withheld, worst_runs
from mcdisp.scenario.metric import Error
from mcdisp.scenario.settings import MOST_RUNS, Settings
from mcdisp.scenario.tables.requirements import Requirement

Verdicts = list[dict[str, Any]]

_ESTIMATES = ("failure_probability", "failure_probability_low", "failure_probability_high")
_AT_THE_FLOOR = 5 * FLOOR  # the bound of a search that has gone so deep
_TROUBLES = {
    "budget": "the budget of flights ran out before enough of them failed; give more with -n",
    "collapsed": "the chains collapsed: the failing flights descend from too few independent "
    "ones; give more flights with -n",
    "plateau": "the metric has a plateau: the flights nearest to failing crowd at one value, "
    "so there is nothing to climb; use a metric that keeps changing up to its limit",
    "contradicted": "plain flights fail more often than the searches found, so there is a way to "
    "fail that no signal leads to; `mcdisp run` with more runs will show it",
}


def verdicts(settings: Settings, result: xr.Dataset, source: str) -> tuple[Verdicts, list[str]]:
    """Those of `mcdisp.verify`, with their probabilities of failure; and the warnings they add."""
    try:
        judged = [_verdict(each, settings, result) for each in _searched(settings, result)]
        found = list(warnings(settings, result))
    except KeyError as error:
        raise ResultError(f"{source} is not a whole result: {error.args[0]}") from error
    if not judged:
        raise ResultError(f"{source} has lost its requirements")
    names = {verdict["name"] for verdict in judged}
    if others := [each.name for each in settings.requirements if each.name not in names]:
        found.append(f"this result does not judge the other requirements: {', '.join(others)}")
    return judged, found


def too_rare(given: dict[str, float]) -> str:
    """Words for a requirement's `given` that no flight meets."""
    return (
        f"no flight has {given_words(given)}: it is too rare to be given. Give the fault that "
        "causes it, or judge all flights"
    )


def warnings(settings: Settings, result: xr.Dataset) -> Iterator[str]:
    """The doubts that only the search reveals. The scenario itself warns of the others."""
    for each in _searched(settings, result):
        for reason in _doubts(each, settings, result.sel(requirement=each.name)):
            yield f"requirements.{each.name}: {reason}"


def _searched(settings: Settings, result: xr.Dataset) -> list[Requirement]:
    return [each for each in settings.requirements if each.name in result["requirement"].values]


def _doubts(requirement: Requirement, settings: Settings, own: xr.Dataset) -> Iterator[str]:
    high, allowed = float(own["failure_probability_high"]), 1 - requirement.probability
    cause = str(own["outcome_cause"].item()) if "outcome_cause" in own else ""
    audit = audits.finding(own, requirement.name)
    if audit.audit_doubt:
        yield audit.audit_doubt
    if not own["given_probability"]:
        yield cause or too_rare(requirement.given)
    elif (outcome := str(own["outcome"].item())) not in SOUND:
        trouble = _trouble(outcome, cause, requirement, own)
        yield f"{trouble}. The bound reached is a probability of failure below {high:.2g}"
    unresolved, most = float(own["unresolved_probability"]), float(own["failure_probability_most"])
    if unresolved and (unresolved > min(0.1 * high, allowed) or most > allowed > high):
        causes = []
        if censoring := Censoring.of(requirement, settings):
            causes.append(censoring.reason)
        error = settings.all_metrics()[requirement.metric].error
        if error or audit.method_error > 0:
            remedy = audit.remedy or (error or Error("")).remedy
            advice = f"widen it, or {remedy}"
            causes.append(f"the margin is less than the method's own error; {advice}")
        why = ". Or else ".join(causes)
        yield f"with a probability of {unresolved:.2g} a flight counts as not passing: {why}"


def _trouble(outcome: str, cause: str, requirement: Requirement, own: xr.Dataset) -> str:
    """Why the search gives no verdict, and what would help."""
    allowed = 1 - requirement.probability
    if outcome == "faults":
        needed = 1.2 * float(own["flights"] * own["failure_probability_most"]) / allowed
        needed = float(own.get("flights_needed", needed))  # which an older result lacks
        advice = f"if none fails, about {float(f'{needed:.2g}'):,.0f} with -n would verify it"
        if own["failure_probability"] >= allowed:
            advice = "the estimate is above what is allowed, so expect no budget to verify it"
        elif needed > MOST_RUNS:
            advice = "no budget is enough; give the faults that matter, or state fewer"
        return (
            "the faults have too many combinations to search each, so the rest were sampled "
            f"together, as plain flights; {advice}"
        )
    if outcome == "budget" and own["failure_probability_high"] <= _AT_THE_FLOOR:
        return (
            f"no search goes below {FLOOR:g}, and where no flight fails the bound must be under "
            f"{100 * FAR_BELOW:g} % of what is allowed; allow more"
        )
    if outcome == "unsearched" or (cause and outcome == "plateau"):
        runs = binomial.runs_needed(requirement.probability, requirement.confidence) or math.inf
        advice = f"`mcdisp run` needs {runs:,} runs" if runs <= MOST_RUNS else "none can suffice"
        lack = (
            "has no signal that leads to" if outcome == "unsearched" else "stalls at the flights of"
        )
        return f"rare {lack} the switch {cause}, so only plain flights can verify this: {advice}"
    trouble = _TROUBLES.get(outcome, "the search did not end well")
    return f"in the search of the switch {cause}, {trouble}" if cause else trouble


def _verdict(requirement: Requirement, settings: Settings, result: xr.Dataset) -> dict[str, Any]:
    own, allowed = result.sel(requirement=requirement.name), 1 - requirement.probability
    fewest, most = (float(own[f"failure_probability_{key}"]) for key in ("least", "most"))
    outcome, unsound = str(own["outcome"].item()), withheld(requirement, settings, result)
    audit = audits.finding(result, requirement.name)
    verified = outcome in SOUND and not (unsound or audit.audit_doubt) and most <= allowed
    kept = own.isel(run=own["run_requirement"].values == requirement.name)
    return {
        **stated(requirement, settings),
        "verdict": verdict_word(verified, fewest > allowed),
        "runs": int(own["flights"]),
        "exposed": int(own["requirement_exposed"]) if "requirement_exposed" in own else None,
        "method_error": json_numbers(audit.method_error),
        **{key: json_numbers(own[key].item()) for key in _ESTIMATES},
        "outcome": outcome,
        "ancestors": float(own["ancestors"]),
        "lower_bound": 1 - most,
        "upper_bound": 1 - fewest,
        "verified": verified,
        "doubt": unsound or ". Also, ".join(_doubts(requirement, settings, own)) or None,
        "worst_runs": worst_runs(requirement, settings, kept),
    }
