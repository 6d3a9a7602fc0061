"""Like phases share one copy of their code, and fly as they do with a copy each."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mcdisp
from mcdisp.analysis.tuning.goal_dependence import GoalDependence
from mcdisp.compile.stored import Program
from mcdisp.compile.traces import trace
from mcdisp.engine import phases
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.layout import lay_out
from mcdisp.engine.rollout import Blocks, fly_run
from mcdisp.extend import Guidance, Reference, TrackedPhaseSpec
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.scenario.fields import Length
from support import drift

SLOW = pytest.mark.validate
PD = {"kind": "pd", "natural_frequency": 0.05, "damping": 0.8}


def stated(kind, k):
    goal = {"to_roe": [0, -90 + k, 0, 0, 0, 0]} if kind == "hold-roe" else {"to": [0, -90 + k, 0]}
    speed = {"end_speed": 0.01} if kind == "glideslope" else {}
    return {"name": f"p{k}", "kind": kind, "duration": 60 + k, **goal, **speed}


def mission(tables, changes=None):
    start = {"chaser": {"position": [0, -100, 0]}, "environment.truth": "hcw", "control": PD}
    return drift({"time": {"step": 10}, **start, "phases": tables, **(changes or {})})


def flight(scenario):
    """A run as a function of its draws, which is traced anew; and the nominal loop's groups."""
    layout = lay_out(scenario)
    blueprint = Blueprint.of(scenario.settings, layout)

    def fly(draws):
        loop = blueprint.assemble(draws)
        noise = Noise(jnp.zeros(2, jnp.uint32), jnp.ones(()), jnp.uint32(0))
        return fly_run(loop, dict.fromkeys(loop.noise_sources, noise), Blocks.of(layout))[1]

    return fly, jax.eval_shape(lambda: blueprint.assemble()).software.pilot.phases.phases


def operations(jaxpr):
    """How many there are of each primitive, in loops and branches too."""
    found = collections.Counter(equation.primitive.name for equation in jaxpr.eqns)
    for equation in jaxpr.eqns:
        for body in jax.tree.leaves(equation.params):
            if hasattr(body, "eqns"):
                found += operations(body)
    return found


@pytest.mark.parametrize(
    "kind",
    ["hold", "transfer", *(pytest.param(k, marks=SLOW) for k in ("glideslope", "hold-roe"))],
)
def test_more_like_phases_add_only_their_metrics(kind, x64):
    def counts(count):
        scenario = mission([stated(kind, k) for k in range(count)])
        fly, _ = flight(scenario)
        return operations(trace(fly, {})[0])

    few, many = counts(6), counts(30)
    assert all(many[name] == few[name] for name in ("scan", "cond", "sin", "div", "dynamic_slice"))
    # A phase's metrics take about 40 operations, and stacking its numbers about 20.
    assert many.total() - few.total() < 24 * 80


def test_more_phases_are_planned_by_the_same_programs(monkeypatch):
    asked, call = set(), Program.__call__

    def spy(program, *arguments):
        leaves, form = jax.tree.flatten(arguments)
        asked.add((program, form, *map(np.shape, leaves)))
        return call(program, *arguments)

    def programs(count):
        tables = []
        for k in range(0, 3 * count, 3):
            coast = {"name": f"p{k + 1}", "kind": "coast", "duration": 50 + k}
            tables += [stated("hold-roe", k), coast, stated("glideslope", k + 2) | {"burns": True}]
        lay_out(mission(tables, {"environment.truth": "cowell"}))
        return len(asked)

    monkeypatch.setattr(Program, "__call__", spy)
    assert 0 < programs(1) == programs(10)


class Stroll(Guidance):
    """A user's guidance with a memory: it stays a pace ahead of where it began."""

    pace: jax.Array

    def init(self):
        return jnp.array([0.0, -100.0, 0.0]) + self.pace

    def step(self, state, tick, estimate_rtn):
        state = jnp.where(tick.entering, 0.5 * (state + estimate_rtn[:3]) + self.pace, state)
        return state, Reference(jnp.pad(state, (0, 3)))


def test_stacked_phases_fly_as_separate_ones(own_kinds, monkeypatch, x64):
    class StrollSpec(TrackedPhaseSpec):
        kind = "stroll"
        pace: Length

        def build(self, build, leg):
            return Stroll(self.pace * build.orbit.mean_motion / 1e-3)

    def stroll(k):
        return {"name": f"p{k}", "kind": "stroll", "duration": 50, "pace": 1 + k}

    tables = [stated("glideslope", k) if k % 2 else stroll(k) for k in range(8)]
    tables[0] |= {"until": [{"signal": "phase_time", "min": 20}]}
    abort = {"name": "late", "when": [{"signal": "time", "min": 300}], "phases": [stroll(8)]}
    scenario = mission(tables, {"aborts": [abort]})
    draws = {"phases.p2.pace": np.float64(0.5), "phases.p3.to": np.array([1.0, -80, 2])}
    found = {}
    for fewest in (2, 100):
        monkeypatch.setattr(phases, "_FEWEST_STACKED", fewest)
        fly, groups = flight(scenario)
        found[groups] = jax.jit(fly)(draws)
    assert list(found) == [((0, 2, 4, 6, 8), (1, 3, 5, 7), (9,)), tuple((k,) for k in range(10))]
    stacked, apart = found.values()
    assert apart["aborted"] == 1 and apart["delta_v_p5"] > 0
    for name, value in apart.items():
        np.testing.assert_allclose(stacked[name], value, rtol=1e-10, atol=1e-12, err_msg=name)


@pytest.mark.validate
@pytest.mark.parametrize("backend", ["kernel", "xla"])
def test_gradient_by_one_of_thirty_while_another_is_dispersed(backend, x64):
    dispersions = {"phases.p9.to": {"kind": "normal", "sigma": 0.1}}
    scenario = mission([stated("glideslope", k) for k in range(30)], {"dispersions": dispersions})
    sim = mcdisp.simulator(scenario, backend=backend)

    @jax.jit
    def cost(x):
        values = {"phases.p7.end_speed": x[0] / 100, "phases.p8.to": x[1:]}
        return sim.rollout(values, runs=jnp.arange(4))["delta_v"].mean()

    point, step = np.array([1.2, 0.3, -82.0, 0.2]), 1e-4
    differences = [(cost(point + d) - cost(point - d)) / (2 * step) for d in step * np.eye(4)]
    np.testing.assert_allclose(jax.grad(cost)(point), differences, rtol=1e-5)
    moved = scenario.set({"phases.p7.end_speed": 0.012})
    plain = mcdisp.run(moved, runs=4, backend=backend)["delta_v"]
    found = sim.rollout({"phases.p7.end_speed": 0.012}, runs=jnp.arange(4))["delta_v"]
    np.testing.assert_allclose(found, plain, rtol=1e-10)


@SLOW
def test_a_tuned_goal_moves_only_its_own_phase_of_a_stack():
    scenario = mission([stated("hold", k) for k in range(6)])
    names = [f"miss_distance_p{k}" for k in range(6)]
    assert GoalDependence(scenario, "phases.p3.to", True).moved_among(names) == [names[3]]
