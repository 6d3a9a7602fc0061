"""What a result holds of external software: the version that flew, and where it failed."""

import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.errors import InputError
from mcdisp.results.storage import scenario_of
from mcdisp.scenario.scenario import Scenario, with_code

RUNS = "software_failure"  # a dimension, whose coordinate has the runs' numbers
TIME, CAUSE = f"{RUNS}_time", f"{RUNS}_cause"
_SHOWN = 12  # characters of a digest


def failure_variables(found: Sequence[tuple[int, float, str]]) -> Iterator[tuple[str, xr.Variable]]:
    """Of the run, the time and the cause of each failure; none if there is no failure."""
    meanings = {
        RUNS: ("1", "number of a run whose software failed"),
        TIME: ("s", "time of the call that failed"),
        CAUSE: ("1", "how the call failed"),
    }
    columns = zip(*found, strict=True)
    for (name, (units, words)), values in zip(meanings.items(), columns, strict=False):
        yield name, xr.Variable(RUNS, np.array(values), {"units": units, "long_name": words})


def failures(result: xr.Dataset, most: int) -> list[dict[str, Any]]:
    """The first of a campaign's, as plain data."""
    if RUNS not in result.variables:
        return []
    is_own = np.isin(result[RUNS].values, result["run"].values) & result[TIME].notnull().values
    places = np.flatnonzero(is_own)[:most]
    rows = zip(*(result[name].values[places].tolist() for name in (RUNS, TIME, CAUSE)), strict=True)
    return [{"run": run, "time": time, "cause": cause} for run, time, cause in rows]


def with_failures_alike(results: list[xr.Dataset]) -> list[xr.Dataset]:
    """Each with a row for every run that fails in any, to be joined. Its cause may be empty."""
    if not (failing := [each[[TIME, CAUSE]] for each in results if RUNS in each.variables]):
        return results
    runs, none = np.unique(np.hstack([each[RUNS] for each in failing])), failing[0].isel({RUNS: []})
    whole = (each if RUNS in each.variables else each.assign(none) for each in results)
    return [each.reindex({RUNS: runs}, fill_value={CAUSE: ""}) for each in whole]


def software_option(result: xr.Dataset) -> str:
    """The end of a command that flies this result again; empty without external software."""
    lines = str(result.attrs.get("software", "")).splitlines()
    return "".join(f" --software {shlex.quote(line.partition(', ')[0])}" for line in lines)


def other_version(result: xr.Dataset, scenario: Scenario) -> str:
    """In words, how a scenario's code is not that which flew a result; empty if it is."""
    flown = str(result.attrs.get("software_digest", ""))
    if scenario.code is None or scenario.code.digest == flown:
        return ""
    name, digest = scenario.code.attributes.values()
    name, stored = (str(x).replace("\n", " and ") for x in (name, result.attrs.get("software")))
    return (
        f"the software {name} ({digest[:_SHOWN]}) is not the version that flew this result, "
        f"{stored} ({flown[:_SHOWN]})"
    )


def with_code_of(result: xr.Dataset, software: Any) -> Scenario:
    """A result's scenario, with the code that flew it. Raises InputError if this is other code."""
    scenario = with_code(scenario_of(result), software)
    if difference := other_version(result, scenario):
        raise InputError(f"{difference}; name that version, or fly the campaign again")
    return scenario
