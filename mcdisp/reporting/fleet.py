"""Several vehicles, in words. The argument `summary` is what `mcdisp.summary` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis.repetitions import folded
from mcdisp.reporting.blocks import Blocks, Note, Table, counted, partner_words

_NEAREST = 5  # pairs that the terminal lists
_COMMONEST = 20  # mishaps that it lists
# By heading: a vehicle's metric, and which statistic of it.
_OF_A_CAMPAIGN = {
    "mean delta-v": ("delta_v", "mean"),
    "max delta-v": ("delta_v", "max"),
    "mean miss": ("miss_distance", "mean"),
    "max miss": ("miss_distance", "max"),
    "nearest": ("min_separation", "min"),
}
_OF_A_RUN = {
    "delta-v": ("delta_v", "mean"),
    "miss": ("miss_distance", "mean"),
    "nearest": ("min_separation", "min"),
}


def overview(summary: Mapping[str, Any]) -> Blocks:
    """What comes before the chaser's own tables in the terminal, if there are other vehicles."""
    if "vehicles" in summary:
        yield vehicles(summary)
        yield from mishaps(summary, _COMMONEST)
        yield from pairs(summary, _NEAREST)
        yield Note(chasers_words(summary["vehicles"]["chaser"]["partner"]))


def chasers_words(partner: str | None) -> str:
    """That the tables after it are the chaser's."""
    return f"What follows is the chaser's, relative to {partner}, unless it names others."


def vehicles(summary: Mapping[str, Any]) -> Table:
    """A row for each vehicle that has a flight."""
    columns = _OF_A_RUN if summary["runs"] == 1 else _OF_A_CAMPAIGN
    is_filtered = any(own["final"].get("nees_mean") for own in summary["vehicles"].values())
    rows = []
    for name, own in summary["vehicles"].items():
        row = {"Vehicle": name, "flies about": partner_words(own["partner"])}
        for heading, (metric, key) in columns.items():
            row[heading] = summary["metrics"][own["metrics"][metric]][key]
        rows.append(row | ({"NEES": own["final"]["nees_mean"]} if is_filtered else {}))
    caption = (
        "In m/s and m. The miss is from its last goal, or else from its partner. "
        '"Nearest" is its least distance from any other vehicle.'
    )
    return Table.of(rows, 2, caption + " The NEES is the mean at the end." * is_filtered)


def mishaps(summary: Mapping[str, Any], most: int) -> Blocks:
    """The aborts, time-outs and faults that any run of any vehicle had; of many, the commonest."""
    found = []
    for name, own in summary["vehicles"].items():
        ended = (own["endings"] or {}).items()
        counts = {word: each["runs"] for word, each in ended if word.startswith("aborted")}
        for phase, flown in folded((own["phases"] or {}).items()).items():
            late = sum(each["timed_out"] or 0 for each in flown)
            if "repeats" in flown[0] and late:  # a run may be late in several repetitions
                late = own["repeats_timed_out"][flown[0]["repeats"]]
            counts[f"timed out: {phase}"] = late
        counts |= {f"fault: {fault}": runs for fault, runs in own["faults"].items()}
        found += [(name, event, runs) for event, runs in counts.items() if runs]
    if len(found) > most:
        found.sort(key=lambda each: -each[2])
    if rows := [(*own, f"{n:,}", f"{100 * n / summary['runs']:.4g} %") for *own, n in found]:
        yield Table(("Vehicle", "abort, time-out or fault", "runs", "share"), rows, 2).head(most)


def pairs(summary: Mapping[str, Any], most: int) -> Blocks:
    """The pairs that come nearest, in the flight or in a drift."""
    known, rows = summary["pairs"], []
    drifts = {k: v["passive_min"] for k, v in known.items() if v.get("passive_min") is not None}
    chosen = [*known][:most] + sorted(drifts, key=drifts.__getitem__)[:1]
    for name in dict.fromkeys(chosen):
        own = known[name]
        row = {"Pair": name, "least (m)": own["min"], "at (s)": f"{own['time']:.1f}"}
        if summary["runs"] > 1:
            row |= {"in run": own["run"], "1 % (m)": own["p1"], "median (m)": own["median"]}
        rows.append(row | ({"in a drift (m)": own["passive_min"]} if drifts else {}))
    if rows:
        which = f"the nearest {len(rows)} of " * (len(rows) < len(known))
        yield Table.of(rows, 1, f"Closest approach of {which}{counted(len(known), 'pair')}.")


def linear_table(result: xr.Dataset) -> Table:
    """Each vehicle at the end of a linear covariance."""
    final = result.isel(time=-1)
    columns: dict[str, Any] = {
        "Vehicle": final["vehicle"].values.tolist(),
        **dict(zip("RTN", final["vehicle_position_nominal"].values.T.round(6) + 0.0, strict=True)),
    }
    for heading, name in (("sigma", "position_std"), ("navigation", "nav_position_error_std")):
        if f"vehicle_{name}" in final:
            columns[heading] = np.linalg.norm(final[f"vehicle_{name}"].values, axis=1)
    if "vehicle_cumulative_delta_v_nominal" in final:
        columns["delta-v (m/s)"] = final["vehicle_cumulative_delta_v_nominal"].values
    caption = "At the end, in m: the nominal position from the target, and RSS sigmas of position."
    return Table(list(columns), list(zip(*columns.values(), strict=True)), 1, caption)
