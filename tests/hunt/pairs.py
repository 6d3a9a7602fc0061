"""Relations between the figures of several vehicles and SciPy's paths of them all."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from hunt.flight import Flight
from hunt.forces import cross, dcm_rtn_eci
from hunt.layout import equipment_of, vehicles_of, written_out
from hunt.tracks import Tracks
from hunt.worlds import LINEAR_TRUTHS

_METRES, _SHARE = 1e-3, 1e-6  # what two right integrations may differ by
_PARTS = ("position", "velocity")
_LOSSES = 4  # moments at which SciPy lets the vehicles drift

_distance = functools.partial(np.linalg.norm, axis=-1)


@functools.lru_cache(maxsize=1)
def _nearest(flight: Flight) -> list[tuple[int, Tracks]]:
    """The run in which two vehicles come nearest, with its tracks, if any run is completed."""
    runs = flight.completed[np.argsort(flight["min_separation"][flight.completed])[:1]]
    horizon = flight.tables.get("safety", {}).get("passive", {}).get("horizon", 0.0)
    return [(int(run), Tracks(flight, run, horizon)) for run in runs]


def _slack(flight: Flight, run: int) -> float:
    return _METRES + _SHARE * np.abs(flight["vehicle_position"][run]).max()


def _is_linear(flight: Flight) -> bool:
    return flight.tables.get("environment", {}).get("truth") in LINEAR_TRUTHS


def paths(flight: Flight) -> Iterator[str]:
    """Each vehicle spends its stated burns, and is where SciPy has it, in a nonlinear truth."""
    for run, tracks in _nearest(flight):
        for name, value in zip(tracks.names, flight["vehicle_delta_v"][run], strict=True):
            right = sum(_distance(each.delta_v) for each in tracks.burns if each.vehicle == name)
            if not abs(value - right) <= 1e-9 * (1 + right):
                yield f"run {run}: vehicle_delta_v of {name} is {value:.7g}, as stated {right:.7g}"
        if _is_linear(flight):
            continue
        states = np.array([tracks.start, *map(tracks.at, flight["time"][1:])])
        # The truth is of the fourth order in a step's turn. The stated error, which covers what
        # lies between steps, is far larger.
        rate = (_distance(states[:, 0, 3:]) / _distance(states[:, 0, :3])).max()
        size = np.abs(flight["vehicle_position"][run]).max()
        error = size * (rate * flight.tables["time"]["step"]) ** 4
        right = np.stack([(x[:, :3] - x[0, :3]) @ dcm_rtn_eci(x[0]).T for x in states], axis=1)
        gaps = _distance(flight["vehicle_position"][run] - right).max(axis=1)
        for name, gap in zip(tracks.names, gaps, strict=True):
            if not gap <= error + _slack(flight, run):
                yield f"run {run}: vehicle_position of {name} is {gap:.4g} m off, not {error:.2g}"


def separations(flight: Flight) -> Iterator[str]:
    """Each pair's least distance is SciPy's within the stated error, and so is `min_range`."""
    for run, tracks in _nearest(flight):
        right = {pair: tracks.between(pair).least(_distance) for pair in flight["pair"]}
        partner = vehicles_of(flight.tables)["chaser"].get("partner", "target")
        own = next(pair for pair in right if {*pair.split("/")} == {"chaser", partner})
        figures = [
            (
                "min_separation",
                "min_separation",
                flight["min_separation"][run],
                min(right.values()),
            ),
            ("min_range", "min_range", flight["min_range"][run], right[own]),
        ]
        # A linear truth's error is audited only for the pairs that a requirement rests on.
        for k, pair in enumerate(() if _is_linear(flight) else right):
            value = flight["pair_min_range"][run, k]
            figures.append((f"pair_min_range of {pair}", "min_separation", value, right[pair]))
        for name, metric, value, found in figures:
            stated = flight["path_error" if metric == "min_range" else "separation_error"][run]
            error = flight.stated_error(metric, stated)
            if error is not None and not abs(value - found) <= error + _slack(flight, run):
                yield f"run {run}: {name} is {value:.7g} +/- {error:.2g}, by SciPy {found:.7g}"


def drifts(flight: Flight) -> Iterator[str]:
    """No pair that loses its thrust comes nearer than its passive figure less its error."""
    horizon = flight.tables["safety"]["passive"]["horizon"]
    for run, tracks in () if _is_linear(flight) else _nearest(flight):
        stated = flight["passive_separation_error"][run]
        if (error := flight.stated_error("passive_min_separation", stated)) is None:
            continue
        starts = np.linspace(0, flight.end_time(run), _LOSSES)
        for pair, value in zip(flight["pair"], flight["pair_passive_min_range"][run], strict=True):
            real = min(tracks.between(pair, (t, t + horizon)).least(_distance) for t in starts)
            if not value - error <= real + _slack(flight, run):
                yield (
                    f"run {run}: pair_passive_min_range of {pair} is {value:.7g} +/- {error:.2g}, "
                    f"but SciPy drifts to {real:.7g}"
                )


def nearest_pair(flight: Flight) -> Iterator[str]:
    """No recorded distance is less than a pair's least, and `min_separation` is the least."""
    names = list(flight["vehicle"])
    for run in flight.completed:
        least, places = flight["pair_min_range"][run], flight["vehicle_position"][run]
        if (value := flight["min_separation"][run]) != least.min():
            yield f"run {run}: min_separation is {value:.7g}, and a pair's {least.min():.7g}"
        for pair, value in zip(flight["pair"], least, strict=True):
            one, other = places[[names.index(name) for name in pair.split("/")]]
            seen = np.nanmin(_distance(one - other))
            if not value <= seen + flight["separation_error"][run] + _METRES:
                yield f"run {run}: pair_min_range of {pair} is {value:.7g}, in a record {seen:.7g}"


def partner_goal(flight: Flight) -> Iterator[str]:
    """A hold's miss is that of the recorded positions, in the RTN of the vehicle's partner."""
    names = list(flight["vehicle"])
    for name, table in list(vehicles_of(flight.tables).items())[1:]:
        own, partner = equipment_of(flight.tables, name), table.get("partner", "target")
        phases = written_out(own.get("phases", []))
        if "aborts" in own or any("until" in phase for phase in phases):
            continue
        ends = np.searchsorted(flight["time"], np.cumsum([phase["duration"] for phase in phases]))
        holds = [(p, k) for p, k in zip(phases, ends, strict=True) if p["kind"] == "hold"]
        for run, (hold, k) in itertools.product(flight.completed, holds):
            places = flight["vehicle_position"][run, :, k]
            offset = places[names.index(name)] - places[names.index(partner)]
            if not _is_linear(flight):
                offset = _to_partner(flight, run, k, names.index(partner)) @ offset
            metric = f"{name}.miss_distance_{hold['name']}".removeprefix("chaser.")
            value, right = flight[metric][run], _distance(offset - hold["to"])
            if not abs(value - right) <= _slack(flight, run):
                yield f"run {run}: {metric} is {value:.7g}, and in the records {right:.7g}"


def _to_partner(flight: Flight, run: int, record: int, partner: int) -> np.ndarray:
    """The matrix (3, 3) from the target's RTN to a partner's, but for the first's slow roll."""
    target = np.concatenate([flight[f"target_{x}_eci"][run, record] for x in _PARTS])
    position, velocity = (flight[f"vehicle_{x}"][run, partner, record] for x in _PARTS)
    rate = cross(target[:3], target[3:]) / (target[:3] @ target[:3])
    axes = dcm_rtn_eci(target)
    offset = np.concatenate([position @ axes, velocity @ axes + cross(rate, position @ axes)])
    return dcm_rtn_eci(target + offset) @ axes.T
