"""How the runs ended, and when their phases did."""

from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis.repetitions import repeats
from mcdisp.results.storage import scenario_of
from mcdisp.scenario.document.owners import CHASER
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.settings import Settings

_SPREAD = {"min": 0, "p1": 1, "median": 50, "p99": 99, "max": 100}


def failed_runs(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The places of the runs that failed, by the name of each status that some have."""
    status = result["status"]
    meanings = zip(status.flag_values, status.flag_meanings.split(), strict=True)
    places = {word: np.flatnonzero(status.values == code) for code, word in meanings if code}
    return {word: found for word, found in places.items() if len(found)}


def endings(result: xr.Dataset) -> dict[str, Any]:
    """The chaser's `endings` and `phases` in a summary. Both are None where runs share phases.

    `in_endings` names the metrics that they are made from.
    """
    if "runs_in_phase" not in result:
        return {"endings": None, "phases": None, "in_endings": []}
    return endings_of(result, scenario_of(result).settings.views()[CHASER])


def endings_of(result: xr.Dataset, view: Settings) -> dict[str, Any]:
    """The same for any vehicle. Each repetition of a phase has the name of that in `repeats`."""
    if not view.sequenced:
        return {"endings": None, "phases": None, "in_endings": []}
    ok, named = result["status"].values == 0, view.whole_metric
    flags = {a.name: named(f"aborted_{identifier(a.name, view.aborts)}") for a in view.aborts}
    aborts = {name: int((result[flag] == 1).sum()) for name, flag in flags.items()}
    labels = {name: identifier(name, view.phase_names()) for name in view.phase_names()}
    own = {k: (named(f"end_time_{x}"), named(f"timed_out_{x}")) for k, x in labels.items()}
    counts = {
        "completed": int(ok.sum()) - sum(aborts.values()),
        **{f"aborted: {name}": count for name, count in aborts.items()},
        "failed": int((~ok).sum()),
    }
    used = (named("aborted"), *flags.values(), *(name for each in own.values() for name in each))
    return {
        "endings": {word: {"runs": n, "share": n / len(ok)} for word, n in counts.items()},
        "phases": {p.name: _phase(result, *own[p.name]) | repeats(p) for p in view.all_phases()},
        "in_endings": [name for name in used if name in result],
    }


def _phase(result: xr.Dataset, end_time: str, flag: str) -> dict[str, Any]:
    ends, timed_out = result[end_time].values, result.get(flag)
    ends = ends[np.isfinite(ends)]
    return {
        "runs": len(ends),
        "timed_out": None if timed_out is None else int((timed_out == 1).sum()),
        "end_time": {
            k: float(np.percentile(ends, q)) if len(ends) else None for k, q in _SPREAD.items()
        },
    }
