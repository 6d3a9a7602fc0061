"""Relations that fly a real fault, or take one away."""

import copy
from collections.abc import Iterator

import numpy as np

from hunt.flight import Flight

_METRES = 1e-3  # what two right flights may differ by


def loss_of_thrust(flight: Flight) -> Iterator[str]:
    """No real loss of thrust comes nearer than the passive figure less its error."""
    tables, runs = copy.deepcopy(flight.tables), flight.tables["runs"]
    horizon, step = tables["safety"].pop("passive")["horizon"], tables["time"]["step"]
    ends = np.nan_to_num([flight.end_time(run) for run in range(runs)])
    # Each run loses it in its own part of the flight. Both ends are often the worst moments.
    shares = (np.arange(runs) + np.random.default_rng(tables.get("seed", 0)).random(runs)) / runs
    shares[[0, -1]] = 0, 1
    starts = shares * ends
    tables["faults"] = [
        *tables.get("faults", ()),
        {"name": "loss", "part": "actuator", "kind": "off"},
    ]
    table = {"faults.loss.start": {"kind": "table", "values": starts.tolist()}}
    tables["dispersions"] = tables.get("dispersions", {}) | table
    tables["time"]["duration"] = step * np.ceil((flight["time"][-1] + horizon) / step).item()
    tables["safety"].setdefault("keep_out_radius", 1.0)  # which brings `path_error`
    del tables["requirements"]
    lost = Flight(tables)
    for run in np.intersect1d(flight.completed, lost.completed):
        error = flight.stated_error("passive_min_range", flight["passive_error"][run])
        before = np.searchsorted(flight["time"], starts[run])
        parted = flight["position"][run, :before] - lost["position"][run, :before]
        if error is None or np.abs(parted).max(initial=0) > _METRES:  # its noise was drawn anew
            continue
        drifting = (lost["time"] >= starts[run]) & (lost["time"] <= starts[run] + horizon)
        real = np.linalg.norm(lost["position"][run, drifting], axis=1).min()
        figure = flight["passive_min_range"][run]
        if real + _METRES < figure - error:
            yield (
                f"run {run}: passive_min_range is {figure:.6g} +/- {error:.2g} m, but it comes to "
                f"{real:.6g} m when thrust is lost at {starts[run]:.6g} s"
            )


def evidence(flight: Flight) -> Iterator[str]:
    """A requirement that is given a fault is verified only if that fault changes a run."""
    names = [each["name"] for each in flight.verdicts if each["given"] and each["verified"]]
    if not names:
        return
    tables = copy.deepcopy(flight.tables)
    for fault in tables["faults"]:
        fault["start"] = 10 * flight["time"][-1].item()
    sound = Flight(tables)
    histories = ("position", "position_estimate")
    if all(np.array_equal(flight[name], sound[name], equal_nan=True) for name in histories):
        yield f"{names[0]!r} is verified, but every run is the same without the fault"
