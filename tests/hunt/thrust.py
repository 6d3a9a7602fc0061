"""The thrust of one run, rebuilt from its recorded commands and burns."""

import math

import numpy as np

from hunt.flight import Flight


class RecordedThrust:
    """Impulses, and an acceleration that is constant in RTN between its `edges`."""

    def __init__(self, flight: Flight, run: int) -> None:
        tables, actuator = flight.tables, flight.tables.get("actuator", {"kind": "ideal"})
        nominal = tables["chaser"].get("mass", 1.0)
        mass, self._times = flight.draw("chaser.mass", run, nominal), flight["time"]
        commands = np.nan_to_num(flight["command"][run, 1:])
        has_law = bool(commands.any())
        # A command is a force at the nominal mass.
        forces, most = nominal * commands, actuator.get("max_thrust", math.inf)
        sizes = np.maximum(np.linalg.norm(forces, axis=1, keepdims=True), 1e-300)
        self._held = forces / mass * (np.minimum(sizes, most) / sizes)
        if actuator["kind"] == "drag":
            self._held *= 0
        self.impulses: list[tuple[float, np.ndarray]] = []  # date (s) and delta-v (m/s)
        self._burns: list[tuple[float, float, np.ndarray]] = []  # start, end and acceleration
        if "burn_impulse" in flight:
            dates = flight["burn_start"][run] if "burn_start" in flight else flight["burn_time"]
            for date, delta_v in zip(dates, flight["burn_impulse"][run], strict=True):
                if not (size := np.linalg.norm(delta_v)) > 0:
                    continue
                if "burn_thrust" in actuator:
                    length = size * mass / actuator["burn_thrust"]
                    self._burns.append((date, date + length, delta_v / length))
                else:
                    self.impulses.append((date, delta_v))
        # Whether the records tell all. They hold neither pulses nor what a fault did.
        self.is_exact = (
            actuator["kind"] == "ideal"
            and not any(fault["part"] == "actuator" for fault in tables.get("faults", ()))
            and not (self._burns and (has_law or {"gates", "specific_impulse"} & set(actuator)))
        )

    @property
    def edges(self) -> list[float]:
        """s: the dates, other than those of the records, at which it changes."""
        ends = (date for start, end, _ in self._burns for date in (start, end))
        return [*(date for date, _ in self.impulses), *ends]

    def at(self, time: float) -> np.ndarray:
        """m/s^2, (3,), in RTN."""
        step = min(np.searchsorted(self._times, time), len(self._held)) - 1
        lit = (push for start, end, push in self._burns if start <= time < end)
        return sum(lit, self._held[step])
