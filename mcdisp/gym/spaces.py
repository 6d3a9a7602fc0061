"""The spaces of `[software]`'s two vectors."""

import numpy as np
from gymnasium.spaces import Box

from mcdisp.kernels.external import size_of, slices_of
from mcdisp.scenario.settings import Settings


def spaces_of(settings: Settings) -> tuple[Box, Box]:
    """Of one run's inputs and of its outputs, which have bounds where the scenario implies any."""
    assert settings.software is not None
    interface, engine = (
        settings.software.interface(settings),
        settings.actuator.propulsion(settings),
    )
    bounds = {"on_times": (0.0, interface.period), "abort": (0.0, len(settings.aborts))}
    # Several thrusters may push together, so the thrust of one is no bound.
    if engine.max_thrust is not None and not settings.actuator.thruster_names():
        most = float(engine.max_thrust / engine.mass)  # type: ignore[operator]
        bounds["acceleration"] = (-most, most)
    low, high = np.outer([-np.inf, np.inf], np.ones(size_of(interface.outputs)))
    for name, part in slices_of(interface.outputs).items():
        low[part], high[part] = bounds.get(name, (-np.inf, np.inf))
    inputs = Box(-np.inf, np.inf, (size_of(interface.inputs),), np.float64)
    return inputs, Box(low, high, dtype=np.float64)
