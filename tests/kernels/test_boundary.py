"""Nothing of the truth reaches the flight software but through its readings.

The proof is a data-flow analysis of the traced program, so it holds for all values.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import mcdisp
from mcdisp.compile.lanes import Program
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.layout import lay_out
from mcdisp.kernels.dynamics.inertial import InertialTruth
from mcdisp.kernels.dynamics.truth import Truth
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.world import World
from mcdisp.scenario.document.dispersed import FLIGHT_SOFTWARE
from mcdisp.scenario.document.paths import is_within, join, sections

KEYS = Path(__file__).parents[1] / "data" / "keys"
ENGINE = {"actuator.specific_impulse": 220, "actuator.max_thrust": 0.5}
UNDETECTED = {"faults.valve.detection_delay": None}


def blank(tree):
    return jax.tree.map(jnp.zeros_like, tree)


class Unread(World):
    """Its readings, and what is handed over at t = 0, are constants. Its telemetry is real."""

    def init(self, noise):
        state, handover = super().init(noise)
        return state, blank(handover)

    def sense_attitude(self, *arguments):
        state, observation = super().sense_attitude(*arguments)
        return state, blank(observation)._replace(telemetry=observation.telemetry)

    def sense(self, *arguments):
        state, observation = super().sense(*arguments)
        return state, blank(observation)._replace(telemetry=observation.telemetry)


def known_to_the_software(scenario, world=Unread):
    """The true values on which the chaser's depends, or its state in flight; "noise" is one."""
    settings = scenario.settings
    blueprint = jax.device_put(Blueprint.of(settings, lay_out(scenario)))
    own = [join(path, key) for path, table in sections(settings) for key in table.software_keys]
    true = {
        path: value
        for path, value in blueprint.values.items()
        if not path.startswith(FLIGHT_SOFTWARE)
        and path not in settings.known_paths()
        and not any(is_within(path, key) for key in own)
    }

    def flight(true, key):
        loop = blueprint.assemble(true).vehicle(0)
        loop = loop.replace(world=world(**vars(loop.world)))
        noise = dict.fromkeys(loop.noise_sources, Noise(key, jnp.ones(()), jnp.uint32(0)))
        noise["navigation"] = blank(noise["navigation"])  # it makes the first estimate's error

        def step(state, tick):
            tick, _ = loop.software.begin(state.software, tick)
            return loop.observe(loop.move(state, tick, noise), noise), None

        final, _ = jax.lax.scan(step, loop.init(noise), loop.timeline.ticks)
        return loop.software, final.software

    arguments = (true, jnp.zeros(2, jnp.uint32))
    program = Program(flight, *arguments)
    sources = [*sorted(true), "noise"]
    reached = {k: program.varying_outputs([k == each for each in sources]) for k in sources}
    return [source for source, leaves in reached.items() if any(leaves)]


def example(name, changes=None):
    return mcdisp.load(KEYS / f"{name}.toml").set(changes or {})


def test_the_software_depends_on_no_true_value(x64):
    assert known_to_the_software(example("operations", ENGINE)) == []


# The modulator and the slew planner apply these limits themselves, so they are settings.
APPLIED_BY_THE_SOFTWARE = {
    "rotation": ["actuator.burn_thrust", "actuator.min_pulse"],
    "cameras": ["actuator.min_pulse"],
    "lidar": ["pointing.max_rate"],
}
# The telemetry of a burn in a vehicle's own axes is resolved in RTN by the true rotation.
REPORTS_BURNS_IN_RTN = {"keeping", "vehicles"}


@pytest.mark.validate
@pytest.mark.parametrize(
    "name", sorted({path.stem for path in KEYS.glob("*.toml")} - {"operations"})
)
def test_nor_does_it_with_any_other_kind(x64, name, monkeypatch):
    if name in REPORTS_BURNS_IN_RTN:
        monkeypatch.setattr(InertialTruth, "dcm_rtn_own", Truth.dcm_rtn_own)
    scenario = example(name, UNDETECTED if name == "rotation" else None)
    if getattr(scenario.settings.pointing, "jitter", None) is not None:
        scenario = scenario.set({"pointing.jitter": None})  # the driver measures it
    assert known_to_the_software(scenario) == APPLIED_BY_THE_SOFTWARE.get(name, [])


@pytest.mark.validate
def test_the_analysis_sees_readings_and_the_report_of_a_failed_thruster(x64):
    assert {"chaser.position", "noise"} < {*known_to_the_software(example("operations"), World)}
    assert "faults.valve.start" in known_to_the_software(example("rotation"))
