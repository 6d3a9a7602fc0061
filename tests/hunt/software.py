"""External software in place of a scenario's law."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import flight_code
import mcdisp
from hunt.flight import Flight
from hunt.generator import scenario
from hunt.invariances import agree


def own_software(flight: Flight) -> Iterator[str]:
    """A PD law in C or in Python flies the runs that it does in JAX, stepped by the simulator."""
    tables = {key: each for key, each in flight.tables.items() if key != "control"}
    rate = min(0.02, 0.2 / tables["time"]["step"])
    parameters = flight_code.SOFTWARE["parameters"] | {"rate": rate, "gain": 0}
    own = scenario(tables | {"software": flight_code.SOFTWARE | {"parameters": parameters}})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        built = flight_code.library(Path(folder, "pid.so"))
        results = [mcdisp.run(own, software=x, threads=1) for x in (built, flight_code.PYTHON)]
        expected = _stepped(own, rate, parameters["damping"])
    for language, result in zip(("C", "Python"), results, strict=True):
        for name in ("status", "delta_v", "miss_distance", "min_range", "end_time"):
            if not agree(expected[name], found := result[name].values):
                yield f"in {language}, {name} is {found.round(7)}, not {expected[name].round(7)}"


def _stepped(own: mcdisp.Scenario, rate: float, damping: float) -> dict[str, np.ndarray]:
    def period(carried, _):
        state, inputs = carried
        error = inputs[7:] - inputs[1:7]
        return sim.step(state, rate**2 * error[:3] + 2 * damping * rate * error[3:]), None

    def fly(run):
        return sim.metrics(jax.lax.scan(period, sim.init(run), length=sim.calls)[0][0])

    with jax.enable_x64(True):
        sim = mcdisp.simulator(own)
        return jax.device_get(jax.jit(jax.vmap(fly))(jnp.arange(own.settings.runs)))
