"""Relations between the figures of a vehicle's several engines."""

from collections.abc import Iterator

import numpy as np

from hunt.flight import Flight
from hunt.forces import Forces, place, state_of
from hunt.layout import written_out

_GRAVITY = 9.80665  # m/s^2, standard
_PENUMBRA = 30e3  # m: in a low orbit, more than the Earth's shadow differs from a cylinder
_ROUNDING = 1e-9


def tanks(flight: Flight) -> Iterator[str]:
    """The engines' figures sum to the whole, obey the rocket equation, and overdraw no tank."""
    engines = flight.tables["actuators"]
    for run in flight.completed:
        used = {name: flight[f"propellant_{name}"][run] for name in engines}
        given = {name: flight[f"engine_delta_v_{name}"][run] for name in engines}
        for metric, parts in (("propellant", used), ("delta_v", given)):
            if not abs((whole := flight[metric][run]) - sum(parts.values())) <= _ROUNDING:
                yield f"run {run}: {metric} is {whole:.7g}, and its engines' {parts}"
        mass = flight.draw("chaser.mass", run, flight.tables["chaser"]["mass"])
        spent = sum(given[name] / each["specific_impulse"] for name, each in engines.items())
        right, value = -mass * np.expm1(-spent / _GRAVITY), flight["propellant"][run]
        # Within a step the mass may be held, which errs by the share of it that is spent.
        if not abs(value - right) <= right**2 / mass + _ROUNDING:
            yield f"run {run}: propellant is {value:.7g}, by the rocket equation {right:.7g}"
        left = [each["propellant"] - used[n] for n, each in engines.items() if "propellant" in each]
        if left and min(left) < -_ROUNDING:
            yield f"run {run}: propellant of {-min(left):.4g} kg is drawn from an empty tank"
        if left and flight["out_of_propellant"][run] != (min(left) < _ROUNDING):
            yield f"run {run}: out_of_propellant is wrong, with {min(left):.4g} kg left"


def _depths(flight: Flight) -> np.ndarray:
    """m, in the middle of each step: how far the target is within the Earth's shadow."""
    tables, times = flight.tables, flight["time"]
    forces, middles = Forces(tables, times[-1].item()), (times[1:] + times[:-1]) / 2
    sun = place("sun", "earth", tables["time"]["epoch"], times[-1].item())
    state, depths = state_of(tables["target"]["orbit"], forces.mu), []
    for start, end in zip([0.0, *middles], middles, strict=False):
        state, line = forces.coast(state, start, end, "target"), sun(end) / np.linalg.norm(sun(end))
        depths.append(forces.radius - np.linalg.norm(state[:3] - min(state[:3] @ line, 0) * line))
    return np.array(depths)


def sunlight(flight: Flight) -> Iterator[str]:
    """The law's engine gives its command up to its duty, and nothing in a shadow that stops it."""
    tables, step = flight.tables, flight.tables["time"]["step"]
    engine, phases = tables["actuators"][tables["control"]["actuator"]], tables["phases"]
    holds = [[p["kind"] == "hold"] * round(p["duration"] / step) for p in written_out(phases)]
    holding, nominal = np.concatenate(holds), tables["chaser"]["mass"]
    depths = _depths(flight) if engine.get("needs_sunlight") else np.full(len(holding), -np.inf)
    dark, lit = holding & (depths > _PENUMBRA), holding & (depths < -_PENUMBRA)
    for run in flight.completed:
        given = np.diff(flight["cumulative_delta_v"][run]) / step
        # A step's record includes the impulse that starts the next phase.
        inner = holding & np.append(holding[1:], True)
        asked = nominal * np.linalg.norm(flight["command"][run, 1:], axis=1)
        mass = flight.draw("chaser.mass", run, nominal)
        right = np.minimum(asked, engine["max_thrust"] * engine.get("duty", 1.0)) / mass
        slack = 2 * right * flight["propellant"][run] / mass + _ROUNDING
        if given[dark & inner].any():
            yield f"run {run}: thrust is {given[dark & inner].max():.4g} m/s^2 in the shadow"
        if (wrong := lit & inner & ~(abs(given - right) <= slack)).any():
            k = np.argmax(wrong)
            yield f"run {run}: thrust is {given[k]:.5g} m/s^2 in step {k}, not {right[k]:.5g}"
        if engine.get("needs_sunlight"):
            value, least = flight["shadowed_time"][run], step * dark.sum()
            if not least <= value <= (most := step * (holding & ~lit).sum()):
                yield f"run {run}: shadowed_time is {value:g} s, not from {least:g} to {most:g}"
