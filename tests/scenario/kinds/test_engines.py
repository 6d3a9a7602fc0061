"""Several actuators on one vehicle, tanks, sunlight and duty."""

import math
import tomllib

import numpy as np
import pytest

import mcdisp
from mcdisp.scenario.tables.accuracy import truer_changes
from support import ROOT, drift

G0, MU, RADIUS = 9.80665, 3.986004418e14, 6378137.0
MASS = 100.0
KEYS = ROOT / "tests" / "data" / "keys"
LAW = {"kind": "pd", "natural_frequency": 0.01, "damping": 1.0}
# At this equinox the Sun is on the x axis, where the orbit starts.
EQUINOX = {
    "time": {"step": 10, "epoch": "2026-03-20T14:46:00"},
    "target.orbit": {"a": "7000 km", "e": 0.0, "i": "0.001 deg"},
}
RATE = math.sqrt(MU / 7e6**3)
DUSK, DAWN = ((math.pi + s * math.asin(RADIUS / 7e6)) / RATE for s in (-1, 1))


def ideal(**keys):
    return {"kind": "ideal", **keys}


def burn(name, size, duration=100, **keys):
    return {"name": name, "kind": "burn", "delta_v": [0, 0, size], "duration": duration, **keys}


def far_hold(name, duration, **keys):
    """So far off that any engine with a limit is at it throughout."""
    return {"name": name, "kind": "hold", "to": [0, 0, 1e5], "duration": duration, **keys}


def scenario(changes):
    return drift({"time": {"step": 10}, "chaser.mass": MASS, "runs": 2} | changes)


def metrics(changes):
    flown = scenario(changes)
    result = mcdisp.run(flown)
    assert (result.status == 0).all()
    return {name: result[name].values[0] for name in flown.settings.all_metrics()}


def test_interleaved_engines_lighten_one_mass_by_the_rocket_equation():
    speeds, sizes = {"a": 50 * G0, "b": 300 * G0}, [("a", 40), ("b", 90), ("a", 25), ("b", 10)]
    flown = metrics(
        {
            "actuators": {k: ideal(specific_impulse=v / G0) for k, v in speeds.items()},
            "phases": [burn(f"p{k}", dv, actuator=x) for k, (x, dv) in enumerate(sizes[:3])],
            "chaser.burns": [{"time": 255, "delta_v": [0, 0, 10], "actuator": "b"}],
        }
    )
    mass, used = MASS, dict.fromkeys(speeds, 0.0)
    for name, size in sizes:
        used[name] += (burnt := mass * (1 - math.exp(-size / speeds[name])))
        mass -= burnt
    assert [flown["propellant_a"], flown["propellant_b"]] == pytest.approx([*used.values()])
    assert flown["propellant"] == pytest.approx(MASS - mass)
    assert [flown["engine_delta_v_a"], flown["engine_delta_v_b"]] == pytest.approx([65, 100])


def test_a_law_has_its_own_engine_which_acts_on_the_lightened_mass_and_rests_in_a_burn():
    flown = metrics(
        {
            "actuators": {
                "main": ideal(specific_impulse=20, burn_thrust=200),
                "ion": ideal(specific_impulse=1e7, max_thrust=0.01, duty=0.8),
            },
            "control": LAW | {"actuator": "ion"},
            "phases": [far_hold("push", 200)],
            "chaser.burns": [{"time": 50, "delta_v": [0, 0, 40]}],
        }
    )
    light = MASS * math.exp(-40 / (20 * G0))
    resting = 10 * math.ceil((MASS - light) * 20 * G0 / 200 / 10)
    expected = 0.008 * (50 / MASS + (150 - resting) / light)
    assert flown["engine_delta_v_ion"] == pytest.approx(expected, rel=1e-6)
    assert flown["engine_delta_v_main"] == pytest.approx(40, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "last"),
    [({"actuators.a.propellant": 3}, 5.0), ({"chaser.dry_mass": 95}, 0.0)],
    ids=["its own tank", "the dry mass"],
)
def test_thrust_ends_with_the_propellant(changes, last):
    engines = {"a": ideal(specific_impulse=50), "b": ideal(specific_impulse=300)}
    phases = [burn("p", 60, actuator="b"), burn("q", 99), burn("r", 5, actuator="b")]
    flown = metrics({"actuators": engines, "phases": phases} | changes)
    before = MASS * math.exp(-60 / (300 * G0))
    after = before - 3 if last else 95
    assert flown["delta_v_q"] == pytest.approx(50 * G0 * math.log(before / after))
    assert flown["delta_v_r"] == pytest.approx(last, abs=1e-9)
    assert flown["out_of_propellant"] == 1


def test_a_single_actuator_has_a_tank_and_a_duty():
    engine = ideal(specific_impulse=10, max_thrust=2, duty=0.5, propellant=1.25)
    phases = [far_hold("first", 100), far_hold("second", 100)]
    flown = metrics({"actuator": engine, "control": LAW, "phases": phases})
    first = 10 * G0 * -math.log1p(-100 / (10 * G0 * MASS))
    assert flown["delta_v_first"] == pytest.approx(first, rel=1e-3)  # it holds a step's first mass
    assert (flown["propellant"], flown["out_of_propellant"]) == pytest.approx((1.25, 1))


def test_the_software_counts_the_propellant_of_all_engines():
    engines = {k: ideal(specific_impulse=v, max_thrust=1) for k, v in (("a", 50), ("b", 10))}
    until = [{"signal": "propellant", "min": 1.2}]
    phases = [far_hold("first", 100), far_hold("second", 500, actuator="b", until=until)]
    flown = metrics({"actuators": engines, "control": LAW, "phases": phases})
    needed = (1.2 - 100 / (50 * G0)) * 10 * G0
    assert flown["end_time_second"] == 100 + 10 * math.ceil(needed / 10)


def test_errors_and_faults_are_each_engines_own():
    error = {"kind": "table", "values": [0.1, 0.1]}
    flown = metrics(
        {
            "actuators": {name: ideal() for name in "abc"},
            "phases": [burn(name, 1, actuator=name) for name in "abc"],
            "faults": [{"name": "weak", "part": "actuators.c", "kind": "scale", "factor": 0.5}],
            "dispersions": {
                "actuators.a.scale_error": error,
                "actuators.b.scale_error": error | {"known": True},
            },
        }
    )
    assert [flown[f"delta_v_{name}"] for name in "abc"] == pytest.approx([1.1, 1, 0.5])


def test_an_idle_engine_leaves_body_fixed_thrusters_as_they_were():
    one = mcdisp.load(KEYS / "rotation.toml").set({"runs": 2})
    tables = tomllib.loads((KEYS / "rotation.toml").read_text())
    changes = {"actuators": {"ion": ideal(specific_impulse=3000), "rcs": tables["actuator"]}}
    changes |= {f"phases.{phase['name']}.actuator": "rcs" for phase in tables["phases"][1:]}
    two = one.set(changes | {"actuator": None, "faults.valve.part": "actuators.rcs.thrusters.z2"})
    first, second = mcdisp.run(one), mcdisp.run(two)
    for name in one.settings.all_metrics():
        np.testing.assert_allclose(second[name], first[name], rtol=1e-7, atol=1e-12, err_msg=name)
    assert (second.propellant_ion == 0).all()


def test_each_vehicle_has_its_own_engines():
    engines = {"a": ideal(), "b": ideal(specific_impulse=30)}
    other = {"position": [0, 500, 0], "mass": 50, "actuators": engines}
    other["phases"] = [burn("p", 2, actuator="b")]
    target = {"target.mass": 400, "target.actuators": engines}
    target["target.burns"] = [{"time": 25, "delta_v": [0, 0, 3], "actuator": "b"}]
    result = mcdisp.run(scenario({"vehicles.bravo": other, "time.duration": 100} | target))
    for name, mass, size in (("bravo", 50, 2), ("target", 400, 3)):
        used = result.vehicle_propellant_b.sel(vehicle=name).values
        assert used == pytest.approx(mass * -math.expm1(-size / (30 * G0)))


@pytest.mark.parametrize("truth", ["hcw", "cowell"])
def test_thrust_stops_for_the_length_of_the_eclipse(truth):
    phases = [far_hold("day", 3000), far_hold("night", 2000)]
    engine = ideal(max_thrust=1e-4, needs_sunlight=True)
    changes = {"actuator": engine, "control": LAW, "phases": phases}
    flown = metrics(EQUINOX | changes | {"environment": {"truth": truth}})
    lit = [flown[f"delta_v_{name}"] / (1e-4 / MASS) for name in ("day", "night")]
    assert lit == pytest.approx([DUSK, 5000 - DAWN], abs=6)  # half a step
    assert flown["shadowed_time"] == pytest.approx(5000 - sum(lit))


def test_a_finite_burn_waits_out_the_shadow_and_an_impulse_is_lost():
    engines = {
        "slow": ideal(burn_thrust=0.1, duty=0.5, needs_sunlight=True),
        "quick": ideal(needs_sunlight=True),
    }
    phases = [{"name": "wait", "kind": "coast", "duration": 1500}, burn("long", 0.4025, 810)]
    burns = [{"time": time, "delta_v": [0.1, 0, 0], "actuator": "quick"} for time in (500, 2005)]
    flown = scenario(EQUINOX | {"actuators": engines, "phases": phases, "chaser.burns": burns})
    result = mcdisp.run(flown.set({"time.duration": 5000}))
    assert result.engine_delta_v_slow.values == pytest.approx(0.4025)
    assert result.shadowed_time.values == pytest.approx(DAWN - DUSK, abs=10)
    # Out of the plane, HCW is an oscillator, whose answer to a steady push is known.
    spans = ((1500, DUSK), (DAWN, DAWN + 805 - (DUSK - 1500)))
    z = sum(math.cos(RATE * (5000 - b)) - math.cos(RATE * (5000 - a)) for a, b in spans)
    final = result.position.isel(time=-1).values[0, 2]
    assert final == pytest.approx(5e-4 * z / RATE**2, abs=4)
    assert result.engine_delta_v_quick.values == pytest.approx(0.1)
    assert (result.shadowed_burns == 1).all()
    assert "lost a burn in the shadow" in str(result.attrs["warnings"])


def test_a_burn_that_waits_for_another_through_the_shadow_loses_nothing():
    # The end of the phase cuts a step short at dusk, so the pause is no whole number of steps.
    burns = [{"time": time, "delta_v": [0, 0, 0.2]} for time in (1700, 1800)]
    phases = [{"name": "wait", "kind": "coast", "duration": DUSK}]
    changes = {"actuator": ideal(burn_thrust=0.1, needs_sunlight=True), "chaser.burns": burns}
    flown = metrics(EQUINOX | changes | {"phases": phases, "time.duration": 5000})
    assert flown["delta_v"] == pytest.approx(0.4)


def test_a_predictive_law_plans_within_its_own_engines_limit():
    engines = {"main": ideal(max_thrust=5), "ion": ideal(max_thrust=0.1, duty=0.5)}
    law = {"kind": "mpc", "actuator": "ion", "max_acceleration": 1e-3}
    law |= {"horizon": 5, "position_scale": 1, "acceleration_scale": 1e-3}
    phases = [burn("p", 0.01), {"name": "q", "kind": "hold", "to": [0, -90, 0], "duration": 50}]
    (warning,) = scenario({"actuators": engines, "control": law, "phases": phases}).warnings
    assert "may give only 0.0005" in warning


def test_the_audit_gives_each_engine_with_impulses_its_stated_thrust():
    engines = {"a": ideal(max_thrust=4, duty=0.5), "b": ideal(max_thrust=2), "c": ideal()}
    changes = {"actuators": engines, "control": LAW}
    changes["phases"] = [burn("p", 0.1), far_hold("q", 50, actuator="b")]
    expected = {"environment.truth": "cowell", "actuators.a.burn_thrust": 4}
    assert truer_changes(scenario(changes).settings) == expected


def test_a_resolved_scenario_reads_back():
    stated = mcdisp.load(KEYS / "engines.toml")
    assert "actuator" not in tomllib.loads(stated.to_toml())
    assert mcdisp.Scenario(stated.to_toml()).to_toml() == stated.to_toml()


TWO = {"actuators": {"main": ideal(), "ion": ideal(max_thrust=0.1)}, "control": LAW}
TWO["phases"] = [burn("p", 0.1), far_hold("q", 50, actuator="ion")]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actuator": ideal()}, r"actuator: there is \[actuators\] too; move"),
        ({"phases.q.actuator": "iom"}, "phases.q.actuator: no actuator is named 'iom'.*'ion'"),
        ({"control.actuator": "x"}, "control.actuator: no actuator is named 'x'"),
        ({"actuators": None}, r"phases.q.actuator: this needs a table \[actuators.ion\]"),
        ({"actuators.ion.needs_sunlight": True}, "time.epoch: needs_sunlight needs a date"),
        ({"actuators.ion.propellant": 1}, "ion.propellant: this needs specific_impulse"),
        ({"actuators.ion": ideal(specific_impulse=9, propellant=100)}, "the tanks hold 100 kg"),
        ({"guard": {"min_range": 5, "acceleration": 0.01}}, "the engine 'ion' gives at most 0.001"),
        ({"faults": [{"name": "f", "part": "actuators.x", "kind": "off"}]}, "no part is named"),
    ],
)
def test_mistakes_are_refused_by_name(changes, message):
    with pytest.raises(mcdisp.ScenarioError, match=message):
        scenario(TWO).set(changes)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"actuators.spare": ideal()}, "actuators.spare: nothing uses this actuator"),
        ({"actuators.main.duty": 0.5}, "actuators.main.duty: this has no effect"),
        ({"actuators.ion.burn_thrust": 1}, "actuators.ion.burn_thrust: this has no effect"),
        ({"actuators.main.specific_impulse": 200}, "actuators.ion: it uses no propellant"),
        (
            {"control.actuator": "ion", "phases.q.actuator": "main"},
            "phases.q.actuator: this has no effect",
        ),
    ],
)
def test_keys_that_cannot_act_are_warned_of(changes, warning):
    assert not scenario(TWO).warnings
    (only,) = scenario(TWO).set(changes).warnings
    assert only.startswith(warning)
