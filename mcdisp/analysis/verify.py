"""Whether a campaign shows that the design meets its requirements."""

from typing import Any

import xarray as xr

from mcdisp.errors import ResultError
from mcdisp.results import binomial, notices, requirements
from mcdisp.results.plain_data import json_numbers
from mcdisp.results.storage import Result, open_result, scenario_of
from mcdisp.scenario.kinds.dispersions.tabulated import table_rows
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.requirements import Requirement


def verify(result: Result) -> dict[str, Any]:
    """The verdict on each requirement of a campaign, as plain data in SI.

    A verdict is "verified" if the lower confidence bound on the probability of passing reaches
    the required one, "failed" if the upper bound is below it, and else "inconclusive": there are
    too few runs to tell, or `doubt` says what else is lacking. A run that failed, or has no value
    of the metric, does not pass. A result of `rare` is judged by its probabilities of failure.
    """
    source = "this dataset" if isinstance(result, xr.Dataset) else str(result)
    result = open_result(result, "run", "rare")
    settings = scenario_of(result).settings
    if result.attrs["kind"] == "rare":
        from mcdisp.analysis.rare import verdict as rare  # brings the searches, and the engine

        verdicts, found = rare.verdicts(settings, result, source)
        flown = {"method": "rare", "runs": sum(verdict["runs"] for verdict in verdicts)}
    else:
        verdicts, found = _verdicts(settings, result, source)
        flown = {"runs": result.sizes["run"], "failed": int((result["status"] != 0).sum())}
    warnings = list(dict.fromkeys([*notices.of(result), *found]))
    notices.announce(warnings)
    return {
        "name": result.attrs["name"],
        "seed": int(result.attrs["seed"]),
        **flown,
        "verified": all(verdict["verified"] for verdict in verdicts),
        "requirements": verdicts,
        "warnings": warnings,
    }


def _verdicts(
    settings: Settings, result: xr.Dataset, source: str
) -> tuple[list[dict[str, Any]], list[str]]:
    if not settings.requirements:
        raise ResultError(
            f"{source} has nothing to verify: add [[requirements]] to its scenario and run it again"
        )
    needed = {"status"}.union(*({each.metric, *each.given} for each in settings.requirements))
    if lost := needed - set(result.data_vars):
        raise ResultError(f"{source} has lost its variable {min(lost)!r}")
    judged = zip(settings.requirements, requirements.judge(settings, result), strict=True)
    verdicts = [_verdict(each, figures, settings, result) for each, figures in judged]
    return verdicts, requirements.warnings(settings, result, verdicts) + _warnings(settings)


def _verdict(
    requirement: Requirement, judged: dict[str, Any], settings: Settings, result: xr.Dataset
) -> dict[str, Any]:
    probability, confidence = requirement.probability, requirement.confidence
    failures = judged["failures"] + judged["unresolved"]
    return {
        **requirements.stated(requirement, settings),
        **judged,
        **{key: json_numbers(judged[key]) for key in ("method_error", "min", "max")},
        "runs_needed": binomial.runs_needed(probability, confidence, failures),
        "runs_needed_at_this_rate": binomial.runs_needed_at_rate(
            probability, confidence, failures / max(judged["runs"], 1)
        ),
        "worst_runs": requirements.worst_runs(requirement, settings, result),
    }


def _warnings(settings: Settings) -> list[str]:
    warnings = []
    if settings.sampling != "random" and settings.dispersions:
        warnings.append(
            f"the bounds assume independent runs, and these are {settings.sampling} points; "
            'verify with sampling = "random"'
        )
    if tabulated := [*table_rows(settings.dispersions)]:
        warnings.append(
            f"tabulated runs are not a random sample ({', '.join(tabulated)}): the bounds hold "
            "only if the rows were drawn independently from the real distribution"
        )
    return warnings
