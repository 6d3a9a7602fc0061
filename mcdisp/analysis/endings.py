"""How the runs ended, and when their phases did."""

from typing import Any

import numpy as np
import xarray as xr

from mcdisp.results.storage import scenario_of
from mcdisp.scenario.document.paths import identifier

_SPREAD = {"min": 0, "p1": 1, "median": 50, "p99": 99, "max": 100}


def failed_runs(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The places of the runs that failed, by the name of each status that some have."""
    status = result["status"]
    meanings = zip(status.flag_values, status.flag_meanings.split(), strict=True)
    places = {word: np.flatnonzero(status.values == code) for code, word in meanings if code}
    return {word: found for word, found in places.items() if len(found)}


def endings(result: xr.Dataset) -> dict[str, Any]:
    """The `endings` and `phases` of a summary. Both are None where all runs share their phases.

    `in_endings` names the metrics that they are made from.
    """
    if "runs_in_phase" not in result:
        return {"endings": None, "phases": None, "in_endings": []}
    settings, ok = scenario_of(result).settings, result["status"].values == 0
    flags = {a.name: f"aborted_{identifier(a.name, settings.aborts)}" for a in settings.aborts}
    aborts = {name: int((result[flag] == 1).sum()) for name, flag in flags.items()}
    labels = {name: identifier(name, settings.phase_names()) for name in settings.phase_names()}
    of_phases = (f"{key}_{label}" for label in labels.values() for key in ("end_time", "timed_out"))
    counts = {
        "completed": int(ok.sum()) - sum(aborts.values()),
        **{f"aborted: {name}": count for name, count in aborts.items()},
        "failed": int((~ok).sum()),
    }
    return {
        "endings": {word: {"runs": n, "share": n / len(ok)} for word, n in counts.items()},
        "phases": {name: _phase(result, label) for name, label in labels.items()},
        "in_endings": [n for n in ("aborted", *flags.values(), *of_phases) if n in result],
    }


def _phase(result: xr.Dataset, label: str) -> dict[str, Any]:
    ends, timed_out = result[f"end_time_{label}"].values, result.get(f"timed_out_{label}")
    ends = ends[np.isfinite(ends)]
    return {
        "runs": len(ends),
        "timed_out": None if timed_out is None else int((timed_out == 1).sum()),
        "end_time": {
            k: float(np.percentile(ends, q)) if len(ends) else None for k, q in _SPREAD.items()
        },
    }
