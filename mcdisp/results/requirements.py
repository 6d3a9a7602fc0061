"""Judging a campaign's runs against the scenario's requirements."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.results import audits, binomial, notices
from mcdisp.results.audits import Finding
from mcdisp.results.criteria import Assessment, Criterion
from mcdisp.results.plain_data import json_numbers
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.requirements import Requirement

_WORST_LISTED = 5
# What the dataset holds of a requirement: units and long name, by key of `judge`.
VARIABLES = {
    "metric": ("1", "per-run variable that is judged"),
    "min": ("as the metric", "least value that passes"),
    "max": ("as the metric", "greatest value that passes"),
    "probability": ("1", "required probability of passing"),
    "confidence": ("1", "required one-sided confidence"),
    "runs": ("1", "runs that are judged"),
    "exposed": ("1", "runs that put the requirement to the test"),
    "failures": ("1", "runs that do not pass, failed runs included"),
    "unresolved": ("1", "runs within the limits that the method cannot vouch for"),
    "lower_bound": ("1", "lower confidence bound on the probability of passing"),
    "upper_bound": ("1", "upper confidence bound on the probability of passing"),
    "verified": ("1", "whether the lower bound reaches the required probability"),
}


def margins(requirement: Requirement, settings: Settings, result: xr.Dataset) -> np.ndarray:
    """How far inside its limits each run is: see `Assessment.margin`."""
    return Criterion.of(requirement, settings).assess(result).margin


def stated(requirement: Requirement, settings: Settings) -> dict[str, Any]:
    """What a verdict repeats of its requirement, as plain data."""
    low, high = map(json_numbers, requirement.limits(settings))
    return {
        "name": requirement.name,
        "metric": requirement.metric,
        "units": settings.all_metrics()[requirement.metric].units,
        "min": low,
        "max": high,
        "given": {name: int(value) for name, value in requirement.given.items()},
        "scope": requirement.scope(settings),
        "probability": requirement.probability,
        "confidence": requirement.confidence,
    }


def worst_runs(
    requirement: Requirement, settings: Settings, result: xr.Dataset
) -> list[dict[str, Any]]:
    """The few judged runs with the least margins, as plain data."""
    room, numbers = margins(requirement, settings, result), result["run"].values
    values = result[requirement.metric].values
    return [
        {"run": int(numbers[k]), "value": json_numbers(values[k]), "passes": bool(room[k] >= 0)}
        for k in least(room, _WORST_LISTED)
        if room[k] < np.inf
    ]


def verdict_word(is_verified: bool, is_refuted: bool) -> str:
    """A verdict. It is refuted if the upper bound on passing is below the required probability."""
    return "verified" if is_verified else "failed" if is_refuted else "inconclusive"


def judge(settings: Settings, result: xr.Dataset) -> list[dict[str, Any]]:
    """Each requirement's entry in each of `VARIABLES`, its `verdict` and its `doubt`.

    An absent limit is NaN.
    """
    found = audits.findings(result)
    return [
        _judge(each, settings, result, found.get(each.name, Finding()))
        for each in settings.requirements
    ]


def _judge(
    requirement: Requirement, settings: Settings, result: xr.Dataset, audit: Finding
) -> dict[str, Any]:
    confidence = requirement.confidence
    criterion = Criterion.of(requirement, settings).audited(audit)
    found = criterion.assess(result)
    runs, failures = int(found.judged.sum()), int((found.margin < 0).sum())
    doubt = withheld(requirement, settings, result) or audit.audit_doubt or None
    doubt = doubt or _unfounded(requirement, settings, result, found)
    unresolved = int((found.inside if doubt else found.unresolved).sum())
    bound = binomial.lower_bound(runs, failures + unresolved, confidence)
    is_verified = bound >= requirement.probability
    units = settings.all_metrics()[requirement.metric].units
    reasons = [doubt] if doubt else [*_unresolved(criterion, found, audit, units)]
    if not doubt and not (is_verified and runs) and (lack := _untested(criterion, result, found)):
        reasons.append(lack)
    figures: dict[str, Any] = {
        "metric": requirement.metric,
        "min": criterion.low if np.isfinite(criterion.low) else np.nan,
        "max": criterion.high if np.isfinite(criterion.high) else np.nan,
        "probability": requirement.probability,
        "confidence": confidence,
        "runs": runs,
        "exposed": int(found.exposed.sum()),
        "failures": failures,
        "unresolved": unresolved,
        "lower_bound": bound,
        "upper_bound": binomial.upper_bound(runs, failures, confidence),
        "verified": is_verified,
        "doubt": ". Also, ".join(reasons) or None,
        "method_error": audit.method_error,
        "untested": int(found.untested.sum()),
    }
    figures |= _as_released(requirement, settings, result, figures)
    is_refuted = figures["upper_bound"] < requirement.probability
    return figures | {"verdict": verdict_word(figures["verified"], is_refuted)}


def _as_released(
    requirement: Requirement, settings: Settings, result: xr.Dataset, figures: dict[str, Any]
) -> dict[str, Any]:
    """The stored verdict of a result from before the audit, unless its runs have been changed."""
    stored = {key for key in VARIABLES if f"requirement_{key}" in result}
    if "unresolved" not in stored or "exposed" in stored or result.sizes["run"] != settings.runs:
        return {}
    own = result[[f"requirement_{key}" for key in stored]].sel(requirement=requirement.name)
    kept = {key: own[f"requirement_{key}"].item() for key in stored}
    if kept["failures"] != figures["failures"]:
        return {}
    start = f"requirements.{requirement.name}: "
    lines = [line.removeprefix(start) for line in notices.of(result) if line.startswith(start)]
    doubt = (figures["doubt"] or next(iter(lines), None)) if kept["unresolved"] else None
    return kept | {"verified": bool(kept["verified"]), "doubt": doubt}


def with_verdicts(
    result: xr.Dataset, settings: Settings, findings: Sequence[Finding] = ()
) -> xr.Dataset:
    """A campaign's dataset with the verdict on each requirement, and a warning of each doubt."""
    if not settings.requirements:
        return result

    def variables(labels: dict[str, tuple[str, str]], rows: list[dict[str, Any]]) -> dict[str, Any]:
        return {
            f"requirement_{key}": (
                "requirement",
                [row[key] for row in rows],
                {"units": units, "long_name": words},
            )
            for key, (units, words) in labels.items()
        }

    names = [each.name for each in settings.requirements]
    attributes = {"units": "1", "long_name": "name of the requirement"}
    found = [each._asdict() for each in findings or [Finding()] * len(names)]
    labels = {"requirement": ("requirement", names, attributes)}
    result = result.assign(labels | variables(audits.VARIABLES, found))
    verdicts = judge(settings, result)
    if result.attrs["kind"] not in ("replay", "shard"):  # a verdict needs all the runs
        notices.add(result, warnings(settings, result, verdicts))
    return result.assign(variables(VARIABLES, verdicts))


def withheld(requirement: Requirement, settings: Settings, result: xr.Dataset) -> str | None:
    """Why no run of a result of any kind can count as passing, whatever its figures."""
    if reason := requirement.doubt(settings):
        return reason
    if doubts := notices.doubts(result):
        return f"a warning withholds the verdict: {doubts[0]}"
    return None


def _unfounded(
    requirement: Requirement, settings: Settings, result: xr.Dataset, found: Assessment
) -> str | None:
    """Why these runs, taken together, say nothing of the requirement."""
    metric = settings.all_metrics()[requirement.metric]
    if requirement.given and not found.judged.any() and not found.untested.any():
        return f"no run has {given_words(requirement.given)}"
    if metric.error is not None and metric.error.name not in result:
        return f"this result has no {metric.error.name}, so its accuracy is unknown; run it again"
    return None


def _unresolved(
    criterion: Criterion, found: Assessment, audit: Finding, units: str
) -> Iterator[str]:
    if criterion.censoring is not None and (count := found.censored.sum()):
        yield f"{count:,} runs count as not passing: {criterion.censoring.reason}"
    if count := found.close.sum():
        largest, source, remedy = found.error[found.close].max(), "", audit.remedy
        if largest <= criterion.method_error:
            source = " when the worst runs are flown more accurately"
        elif criterion.error is not None:
            remedy = criterion.error.remedy
        amount = f"{float(f'{largest:.2g}'):,g} {units}".removesuffix(" 1")
        yield (
            f"in {count:,} of the runs the margin is less than the method's own error, of up to "
            f"{amount}{source}, so they count as not passing; widen it, or {remedy}"
        )


def _untested(criterion: Criterion, result: xr.Dataset, found: Assessment) -> str | None:
    if not (count := found.untested.sum()):
        return None
    words = criterion.most_lacking(result, found.untested).words
    if not found.inside.any():
        return f"no run that passes it {words}, so it was not put to the test"
    return f"{count:,} runs are left out, since a run puts it to the test only if it {words}"


def given_words(given: dict[str, float]) -> str:
    """A requirement's `given`, as `aborted = 0 and contact = 1`."""
    return " and ".join(f"{name} = {value:g}" for name, value in given.items())


def warnings(
    settings: Settings, result: xr.Dataset, verdicts: Sequence[dict[str, Any]]
) -> list[str]:
    """The doubts of these verdicts that only the runs reveal. The others are warnings already."""
    return [
        f"requirements.{each.name}: {verdict['doubt']}"
        for each, verdict in zip(settings.requirements, verdicts, strict=True)
        if verdict["doubt"] and not withheld(each, settings, result)
    ]


def least(values: np.ndarray, count: int) -> np.ndarray:
    """The places of the `count` least values, rising. Of equal values the first comes first."""
    places = np.arange(len(values))
    if len(values) > count:  # sorting a million would take far longer
        places = places[~(values > np.partition(values, count - 1)[count - 1])]
    return places[np.argsort(values[places], kind="stable")[:count]]
