"""Relations between a run's figures of thrust."""

from collections.abc import Iterator

import numpy as np

from hunt.flight import Flight
from hunt.thrust import RecordedThrust

_ROUNDING = 1e-9


def delta_v(flight: Flight) -> Iterator[str]:
    """The phases' delta-v sums to the whole, and none of it is booked to a coast."""
    spent = {phase["name"]: flight[f"delta_v_{phase['name']}"] for phase in flight.phases}
    # Thrusters hold the attitude in a coast, and a stuck engine fires in one.
    is_quiet = "thrusters" not in flight.tables.get("actuator", {}) and not (
        flight.tables.keys() & {"faults", "guard"}
    )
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
