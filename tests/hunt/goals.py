"""Relations on goals and zones in the sky's axes, and on a formation that burns keep."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

import mcdisp
from hunt.flight import Flight
from hunt.forces import Forces, cross, dcm_rtn_eci, place, state_of

_ELEMENTS = ("da", "dlambda", "dex", "dey", "dix", "diy")
_TURN = 1e-5  # rad: the axes come from tables, and a linear truth's partner is Keplerian
_METRES = 1e-3
_BANDS = 1.5  # between two of its eight samples in an orbit, an element is only predicted


def _axes(flight: Flight, frame: str) -> Callable[[float, np.ndarray], np.ndarray]:
    """The matrix (3, 3) from inertial components to a frame's, of the time and the target."""
    if frame == "inertial":
        return lambda time, target: np.eye(3)
    centre = flight.tables["environment"].get("central_body", "earth")
    epoch, span = flight.tables["time"]["epoch"], flight["time"][-1].item()
    ends = ("sun", centre) if frame == "sun" else (centre, "earth" if centre == "moon" else "sun")
    body = place(*ends, epoch, span)

    def axes(time: float, target: np.ndarray) -> np.ndarray:
        line = body(time) - (frame == "sun") * target[:3]
        side = cross(cross(body(time), body(time, 1)), line)
        x, y = line / np.linalg.norm(line), side / np.linalg.norm(side)
        return np.array([x, y, cross(x, y)])

    return axes


def _target(flight: Flight, run: int) -> list[np.ndarray]:
    """Its inertial state at each record."""
    tables, times = flight.tables, flight["time"]
    forces = Forces(tables, times[-1].item())
    states = [state_of(tables["target"]["orbit"], forces.mu)]
    for start, end in itertools.pairwise(times):
        states.append(state := forces.coast(states[-1], start, end, "target"))
        for burn in tables["target"].get("burns", ()):
            state[3:] += (burn["time"] == end) * (burn["delta_v"] @ dcm_rtn_eci(state))
    return states


def sky_axes(flight: Flight) -> Iterator[str]:
    """A hold ends where ERFA has its goal, and a zone's ratio is that in ERFA's axes."""
    last, safety = flight.tables["phases"][-1], flight.tables.get("safety", {})
    axes = _axes(flight, last["frame"])
    for run in flight.completed[:1]:
        flown = zip(flight["time"], _target(flight, run), flight["position"][run], strict=True)
        places = np.array([axes(t, x) @ (r @ dcm_rtn_eci(x)) for t, x, r in flown])
        size, value = np.linalg.norm(last["to"]), flight["miss_distance"][run]
        miss = np.linalg.norm(places[-1] - last["to"])
        if not abs(value - miss) <= _METRES + _TURN * size:
            yield f"run {run}: miss_distance is {value:.7g}, in ERFA's axes {miss:.7g}"
        # The law is a hundred times faster than the orbit, so it lags by under 1e-4 unaided.
        if not miss <= _METRES + 1e-3 * size:
            yield f"run {run}: the hold ends {miss:.4g} m from its goal in ERFA's axes"
        if "ellipsoid" in safety and safety.get("frame") == last["frame"]:
            scaled, value = places / safety["ellipsoid"], flight["ellipsoid_ratio"][run]
            least = np.linalg.norm(scaled, axis=1).min()
            stride = np.linalg.norm(np.diff(scaled, axis=0), axis=1).max()
            slack = (_METRES + _TURN * size) / min(safety["ellipsoid"])
            if not least - stride / 2 - slack <= value <= least + slack:
                yield f"run {run}: ellipsoid_ratio is {value:.7g}, in ERFA's axes {least:.7g}"


def dead_band(flight: Flight) -> Iterator[str]:
    """`keep-roe` stays near its band, and its figures bound what the records show."""
    keep, found = flight.tables["phases"][0], mcdisp.elements(flight.result)
    errors = abs(np.stack([found[name].values for name in _ELEMENTS], axis=-1) - keep["to_roe"])
    for run in flight.completed:
        # The dispersed start may be outside the band, and is mended within the first orbits.
        settled = errors[run, len(flight["time"]) // 4 :].max(axis=0) / keep["dead_band"]
        for name, bands in zip(_ELEMENTS, settled, strict=True):
            if not bands <= _BANDS:
                yield f"run {run}: {name} is {bands:.3g} dead bands from its goal"
        seen, value = errors[run].max(), flight["max_roe_error"][run]
        if not abs(value - seen) <= 0.1 * seen:
            yield f"run {run}: max_roe_error is {value:.5g}, in the records {seen:.5g}"
        across = flight["position"][run][:, ::2]
        least, value = np.linalg.norm(across, axis=1).min(), flight["min_rn_separation"][run]
        stride = np.linalg.norm(np.diff(across, axis=0), axis=1).max()
        if not least**2 - stride**2 / 2 <= value**2 <= (least + _METRES) ** 2:
            yield f"run {run}: min_rn_separation is {value:.7g}, in the records {least:.7g}"
