"""Changes to a scenario that must leave its figures as they were."""

import copy
import functools
from collections.abc import Callable, Iterator

import array_laws
import numpy as np

import mcdisp
from hunt.dice import Tables
from hunt.flight import Flight, all_phases, has_noise

# Two compilations round differently, by 1e-9 m in an inertial position, and a flight magnifies it.
_RELATIVE, _ABSOLUTE = 1e-6, 1e-5
# The first is a record's date. The rest mark a minimum, which rounding moves far where it is flat.
_NOT_COMPARED = (
    "failure_time",
    "min_range_time",
    "passive_loss_time",
    "passive_loss_position",
    "passive_loss_velocity",
)


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two figures are the same, to rounding."""
    return first.shape == second.shape and np.allclose(first, second, _RELATIVE, _ABSOLUTE, True)


def _figures(flight: Flight, runs: np.ndarray) -> dict[str, np.ndarray]:
    return {
        str(name): each.values[runs]
        for name, each in flight.result.data_vars.items()
        if each.dims[:1] == ("run",)
        and not str(name).endswith(_NOT_COMPARED)
        and not {"vehicle", "pair"} & set(each.dims)  # these repeat each one's own variable
    }


def _with_the_same_noise(flight: Flight, other: Flight, runs: np.ndarray) -> np.ndarray:
    """Those of the runs whose histories agree while both are flown."""
    times, here, there = np.intersect1d(flight["time"], other["time"], return_indices=True)

    def agrees(run: int) -> bool:
        flown = times <= min(_last_phase_end(flight, run), _last_phase_end(other, run))
        names = ["position", "position_estimate"]
        pairs = [(flight[n][run, here[flown]], other[n][run, there[flown]]) for n in names]
        if "vehicle_position" in flight:
            first, second = (each["vehicle_position"][run] for each in (flight, other))
            pairs.append((first[:, here[flown]], second[: len(first), there[flown]]))
        return all(agree(*pair) for pair in pairs)

    return runs[[agrees(run) for run in runs]] if len(runs) else runs


def _last_phase_end(flight: Flight, run: int) -> float:
    names = (f"end_time_{phase['name']}" for phase in flight.phases)
    ends = [flight[name][run] for name in names if name in flight]
    return float(max(filter(np.isfinite, ends), default=flight.end_time(run)))


def _leeway(flight: Flight, other: Flight, name: str) -> np.ndarray:
    """By how much a figure may change in each run, beyond rounding.

    Rounding can tip the search for the worst drift to another moment, within its stated error.
    """
    if "passive_" not in name:
        return np.zeros(flight.tables["runs"])
    metres = min(flight.tables["safety"]["ellipsoid"]) if name.endswith("ratio") else 1.0
    owner = name.partition("passive_")[0]
    is_pair = name.endswith("separation") or owner.count(".") > 1
    error = "passive_separation_error" if is_pair else f"{owner}passive_error"
    error = name if name.endswith("error") else error
    return np.maximum(flight[error], other[error]) / metres


def differences(flight: Flight, other: Flight, runs: np.ndarray | None = None) -> Iterator[str]:
    """Of the figures that both have, and of the verdicts. Noise may have been drawn anew."""
    every = np.arange(flight.tables["runs"])
    runs = every if runs is None else runs
    if has_noise(flight.tables):
        runs = _with_the_same_noise(flight, other, runs)
    figures, others = _figures(flight, runs), _figures(other, runs)
    for name in (name for name in figures if name in others):
        first, leeway = figures[name], _leeway(flight, other, name)[runs]
        if name.startswith("final_"):  # rounding grows along the track, however small that part
            leeway = _RELATIVE * np.linalg.norm(first, axis=-1, keepdims=True)
        second = others[name][tuple(map(slice, first.shape))]  # an abort adds its burns
        for run, was, now, error in zip(runs, first, second, leeway, strict=True):
            if not (agree(was, now) or np.all(abs(was - now) < error)):
                yield f"run {run}: {name} changes from {was.round(7)} to {now.round(7)}"
                break
    if len(runs) == len(every):
        for was, now in zip(flight.verdicts, other.verdicts, strict=True):
            if was["verdict"] != now["verdict"]:
                doubt = was["doubt"] or now["doubt"]
                yield f"{was['name']!r} changes from {was['verdict']} to {now['verdict']} ({doubt})"


def unchanged_by(change: Callable[[Tables, float], None]) -> Callable[[Flight], Iterator[str]]:
    """The relation that a change, which is given the tables and the flight's length, is idle."""

    @functools.wraps(change)
    def relation(flight: Flight) -> Iterator[str]:
        tables = copy.deepcopy(flight.tables)
        change(tables, flight["time"][-1].item())
        yield from differences(flight, Flight(tables))

    return relation


def gain_matrix(flight: Flight) -> Iterator[str]:
    """A user's law whose parameter is a matrix flies the runs of `pd` with the same gains."""
    array_laws.register_matrix()
    step = flight.tables["time"]["step"]
    rate, damping = np.array([0.2, 0.15, 0.1]) / step, np.array([0.7, 0.8, 0.9])
    pd = {"kind": "pd", "natural_frequency": rate.tolist(), "damping": damping.tolist()}
    gain = np.hstack([np.diag(rate**2), np.diag(2 * damping * rate)])
    matrix = {"kind": "matrix", "gain": gain.tolist()}
    yield from differences(*(Flight(flight.tables | {"control": law}) for law in (pd, matrix)))


@unchanged_by
def idle_abort(tables: Tables, length: float) -> None:
    """An abort that never fires changes nothing."""
    step = tables["time"]["step"]
    away = {"name": "away", "kind": "coast", "duration": round(length / step) * step}
    abort = {"name": "idle", "when": [{"signal": "range", "min": 1e12}], "phases": [away]}
    tables["aborts"] = [*tables.get("aborts", ()), abort]


@unchanged_by
def idle_fault(tables: Tables, length: float) -> None:
    """A fault of probability 0 changes nothing."""
    part = next((f"sensors.{name}" for name in tables.get("sensors", ())), "actuator")
    fault = {"name": "idle", "part": part if "navigation" in tables else "actuator", "kind": "off"}
    tables["faults"] = [*tables.get("faults", ()), fault | {"probability": 0}]


@unchanged_by
def split_coast(tables: Tables, length: float) -> None:
    """Splitting a coast changes nothing."""
    step, phases = tables["time"]["step"], tables["phases"]
    k = next(k for k, phase in enumerate(phases) if phase["kind"] == "coast")
    first = max(phases[k]["duration"] // step // 3, 1) * step
    lengths = {"first_part": first, "second_part": phases[k]["duration"] - first}
    phases[k : k + 1] = [{"name": n, "kind": "coast", "duration": t} for n, t in lengths.items()]


@unchanged_by
def record_every(tables: Tables, length: float) -> None:
    """Recording less often changes nothing."""
    tables["time"]["record_every"] = 7 * tables["time"]["step"]


def longer_time_out(flight: Flight) -> Iterator[str]:
    """Lengthening a time-out changes nothing in the runs that did not reach it."""
    tables = copy.deepcopy(flight.tables)
    gate = next(phase for phase in tables["phases"] if "until" in phase)
    gate["duration"] *= 4
    in_time = np.flatnonzero(flight[f"timed_out_{gate['name']}"] == 0)
    yield from differences(flight, Flight(tables), in_time)


def _renamed(tables: Tables) -> Tables:
    """With pairs of names that differ in a sign, but for those that key a stream of noise."""
    tables = copy.deepcopy(tables)

    def signed(stem: str, k: int) -> str:
        return f"{'+-'[k % 2]}{stem}{k // 2}"

    random = [
        path for path, each in tables.get("dispersions", {}).items() if each["kind"] != "table"
    ]
    free = [p for p in all_phases(tables) if not any(f".{p['name']}." in path for path in random)]
    for k, phase in enumerate(free):
        phase["name"] = signed("leg", k)
    for k, abort in enumerate(tables.get("aborts", ())):
        abort["name"] = signed("way", k)
    if thrusters := tables.get("actuator", {}).get("thrusters"):
        names = {name: signed("X", k) for k, name in enumerate(thrusters)}
        tables["actuator"]["thrusters"] = {names[name]: each for name, each in thrusters.items()}
        for phase in (phase for phase in all_phases(tables) if phase["kind"] == "fire"):
            phase["thrusters"] = [names[name] for name in phase["thrusters"]]
        tables["dispersions"] = {
            ".".join(names.get(key, key) for key in path.split(".")): each
            for path, each in tables.get("dispersions", {}).items()
        }
    return tables


def renaming(flight: Flight) -> Iterator[str]:
    """Renaming changes nothing, and names that differ only in a sign stay apart."""
    try:
        other = Flight(_renamed(flight.tables))
    except mcdisp.ScenarioError as error:
        yield f"the new names are refused: {error}"
        return
    yield from differences(flight, other)
    runs = np.arange(flight.tables["runs"])
    figures, others = _figures(flight, runs), _figures(other, runs)
    renamed = [values for name, values in others.items() if name not in figures]
    for name in (name for name in figures if name not in others):
        same = [k for k, values in enumerate(renamed) if agree(figures[name], values)]
        if same:
            del renamed[same[0]]
        else:
            yield f"no variable has the values of {name}"
