"""Other ways to state or to fly a scenario, which must give the same figures."""

import copy
import warnings
from collections.abc import Iterator

import numpy as np

import mcdisp
from hunt import layout
from hunt.dice import Tables
from hunt.flight import Flight
from hunt.invariances import agree, differences, unchanged_by


def _far_behind(tables: Tables) -> Tables:
    """A vehicle that coasts, with what the forces need."""
    keys = tables["chaser"].keys() & {"mass", "area", "drag_coefficient", "reflectivity"}
    return {key: tables["chaser"][key] for key in sorted(keys)} | {"position": [0, -3e5, 1e3]}


def _compared(first: dict[str, np.ndarray], second: dict[str, np.ndarray]) -> Iterator[str]:
    for name, values in first.items():
        if name not in second:
            yield f"{name} is missing"
        elif not agree(values, second[name]):
            was, now = (x.ravel()[:8].round(7) for x in (values, second[name]))
            yield f"{name} changes from {was} to {now}"


def bystander(flight: Flight) -> Iterator[str]:
    """A further vehicle that burns, and that no other flies about, changes no other's figures."""
    tables = copy.deepcopy(flight.tables)
    # All share one grid, so a burn between its nodes would give each law one more update.
    burn = {"time": 2 * tables["time"]["step"], "delta_v": [0, 0.1, 0]}
    tables["vehicles"] = tables.get("vehicles", {}) | {"zulu": _far_behind(tables)}
    tables["vehicles"]["zulu"]["burns"] = [burn]
    problems = differences(flight, Flight(tables))
    yield from (each for each in problems if "separation" not in each.split(" changes ")[0])


def other_vehicle(flight: Flight) -> Iterator[str]:
    """The chaser has the same figures as one of `[vehicles]`. Its draws would be others."""
    bare = {k: v for k, v in flight.tables.items() if k not in ("dispersions", "requirements")}
    moved = {key: bare[key] for key in layout.EQUIPMENT if key in bare}
    tables = {key: value for key, value in bare.items() if key not in moved}
    tables |= {"chaser": _far_behind(bare), "vehicles": {"x": bare["chaser"] | moved}}
    tables["phases"] = [{"name": "watch", "kind": "coast", "duration": bare["time"]["step"]}]
    first, second = Flight(bare).result, Flight(tables).result
    own = {
        name: each.values
        for name, each in first.data_vars.items()
        if each.dims == ("run",)
        and not str(name).startswith(("passive_", "failure_time", "status"))
    }
    yield from _compared(own, {n: second[f"x.{n}"].values for n in own if f"x.{n}" in second})


@unchanged_by
def written_out(tables: Tables, length: float) -> None:
    """A `repeat` is its phases, written out."""
    for own in (layout.equipment_of(tables, name) for name in layout.vehicles_of(tables)):
        if "phases" in own:
            own["phases"] = layout.written_out(own["phases"])


@unchanged_by
def named_engine(tables: Tables, length: float) -> None:
    """One engine in `[actuators]` is the `[actuator]`. Its only draws are from tables."""
    tables["actuators"] = {"only": tables.pop("actuator")}
    tables["dispersions"] = {
        path.replace("actuator.", "actuators.only.", path.startswith("actuator.")): each
        for path, each in tables.get("dispersions", {}).items()
    }


def scheduled_burn(flight: Flight) -> Iterator[str]:
    """A scheduled burn is a `burn` phase in the vehicle's own axes."""
    step, chaser = flight.tables["time"]["step"], flight.tables["chaser"]
    stated = next(p for p in layout.written_out(flight.tables["phases"]) if p["kind"] == "burn")
    wait = {"name": "wait", "kind": "coast", "duration": 2 * step}
    rest = {"name": "rest", "kind": "coast", "duration": 30 * step}
    bare = {k: v for k, v in flight.tables.items() if k not in ("dispersions", "control")}
    burn = {"delta_v": stated["delta_v"]}
    phased = Flight(bare | {"phases": [wait, rest | burn | {"kind": "burn", "frame": "own"}]})
    chaser = chaser | {"burns": [*chaser.get("burns", ()), burn | {"time": 2 * step}]}
    timed = Flight(bare | {"phases": [wait, rest], "chaser": chaser})
    names = ("final_position", "final_velocity", "delta_v", "min_range")
    yield from _compared(*({name: each[name] for name in names} for each in (phased, timed)))


def backend(flight: Flight) -> Iterator[str]:
    """XLA flies the same runs as the kernel."""
    yield from differences(flight, Flight(flight.tables, backend="xla"))


def replay(flight: Flight) -> Iterator[str]:
    """The last run, flown again alone, has the same figures and history."""
    run = flight.tables["runs"] - 1
    with warnings.catch_warnings(action="ignore", category=mcdisp.ResultWarning):
        again = mcdisp.replay(flight.result, run)
    again = again.reindex(time=flight["time"])  # a campaign's records last as its longest run
    yield from _compared(
        *(
            {
                str(name): each.values[k]
                for name, each in result.data_vars.items()
                if each.dims[:1] in (("run",), ("kept_run",)) and "passive_" not in str(name)
            }
            for result, k in ((flight.result, run), (again, 0))
        )
    )
