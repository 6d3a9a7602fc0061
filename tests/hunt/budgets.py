"""Relations between a run's figures of thrust."""

from collections.abc import Iterator

import numpy as np

from hunt.flight import Flight
from hunt.thrust import RecordedThrust

_ROUNDING = 1e-9


def delta_v(flight: Flight) -> Iterator[str]:
    """The phases' delta-v sums to the whole, and none of it is booked to a coast."""
    spent = {phase["name"]: flight[f"delta_v_{phase['name']}"] for phase in flight.phases}
    # Thrusters hold the attitude in a coast, and a stuck engine or a scheduled burn fires in one.
    is_quiet = "thrusters" not in flight.tables.get("actuator", {}) and not (
        flight.tables.keys() & {"faults", "guard"}
    )
    is_quiet &= "burns" not in flight.tables["chaser"]
    coasts = [phase["name"] for phase in flight.phases if is_quiet and phase["kind"] == "coast"]
    for run in flight.completed:
        whole, parts = flight["delta_v"][run], np.nansum([each[run] for each in spent.values()])
        if not abs(whole - parts) <= _ROUNDING * (1 + whole):
            yield f"run {run}: delta_v is {whole:.7g} m/s, and that of its phases {parts:.7g}"
        for name in coasts:
            if spent[name][run] > _ROUNDING:
                yield f"run {run}: the coast {name!r} is booked {spent[name][run]:.4g} m/s"


def peak(flight: Flight) -> Iterator[str]:
    """`max_acceleration` is that of the recorded thrust, and no less than that of a pulse."""
    actuator = flight.tables.get("actuator", {"kind": "ideal"})
    for run in flight.completed if "max_acceleration" in flight else ():
        value, thrust = flight["max_acceleration"][run], RecordedThrust(flight, run)
        if thrust.is_exact:
            dates = np.unique([*flight["time"], *thrust.edges])
            right = max(np.linalg.norm(thrust.at(t)) for t in (dates[1:] + dates[:-1]) / 2)
            if not abs(value - right) <= _ROUNDING * (1 + right):
                yield f"run {run}: max_acceleration is {value:.7g}, and as recorded {right:.7g}"
        elif actuator["kind"] == "on-off" and flight["pulses"][run] > 0:
            mass = flight.draw("chaser.mass", run, flight.tables["chaser"]["mass"])
            factors = [fault.get("factor", 1.0) for fault in flight.tables.get("faults", ())]
            pulse = actuator["thrust"] / mass * min([1.0, *factors])
            if not value >= pulse * (1 - _ROUNDING):
                yield f"run {run}: max_acceleration is {value:.4g}, but a pulse gives {pulse:.4g}"


def plume(flight: Flight) -> Iterator[str]:
    """`plume_impulse` is between the thrust that surely strikes and that which may."""
    tables, cone = flight.tables, flight.tables["safety"]["plume"]
    cosine = np.cos(np.radians(float(cone["half_angle"].split()[0])))
    for run in flight.completed:
        found, thrust = flight["plume_impulse"][run], RecordedThrust(flight, run)
        least, most = 0.0, flight["delta_v"][run]
        if thrust.is_exact and not thrust.impulses:
            times = flight["time"][flight["time"] <= flight.end_time(run)]
            pushes = np.array([thrust.at(time) for time in times[1:]]) * np.diff(times)[:, None]
            sizes, position = np.linalg.norm(pushes, axis=1), flight["position"][run, : len(times)]
            # No margin changes within a step by more than twice the path's length in it.
            speeds = np.linalg.norm(flight["velocity"][run, : len(times) - 1], axis=1)
            leeway = 2 * (speeds + sizes) * np.diff(times)
            distance = np.linalg.norm(position[:-1], axis=1)
            ahead = (pushes * position[:-1]).sum(axis=1) / np.maximum(sizes, 1e-300)
            margin = np.minimum(ahead - distance * cosine, cone["range"] - distance)
            least, most = sizes[margin > leeway].sum(), sizes[margin > -leeway].sum()
            is_avoided = "plume" in tables.get("control", {}).get("constraints", ())
            if is_avoided and not {"navigation", "guard"} & tables.keys():
                most *= flight["mpc_unconverged"][run] > 0
        if not least * (1 - 1e-6) - 1e-12 <= found <= most * (1 + 1e-6) + 1e-12:
            yield f"run {run}: plume_impulse is {found:.7g}, not from {least:.7g} to {most:.7g}"
