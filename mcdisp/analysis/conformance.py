"""Whether a component keeps the rules on which the engine relies."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile import xla
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.draws import NOMINAL
from mcdisp.engine.rollout import Blocks, rollout
from mcdisp.errors import InputError, suggestion
from mcdisp.kernels.closed_loop import Loop, LoopState
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.scenario import kinds
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.section import Kind, kinds_of, roles

_SCENARIO = """
time = { step = 10 }
environment = { truth = "hcw" }
target = { orbit = { a = 7e6, i = "50 deg" }, mass = 500, area = 5, drag_coefficient = 2.2 }
chaser = { position = [0, -100, 0], mass = 100, area = 1, drag_coefficient = 2.2 }
sensors.fix = { kind = "position", sigma = 0.1, period = 20 }
navigation = { kind = "ekf", model = "hcw", position_sigma = 1, velocity_sigma = 0.01 }
control = { kind = "pd", natural_frequency = 0.01, damping = 0.9 }
"""
_HOLD = {"name": "stay", "kind": "hold", "to": [0, -100, 0], "duration": 45}
_BURN = {"name": "kick", "kind": "burn", "delta_v": [0.01, 0.01, 0.01], "duration": 25}
_RUNS = np.array([NOMINAL, 0, 1])


def check_component(
    kind: str | type[Kind], changes: Mapping[str, Any] | None = None, /, **keys: Any
) -> None:
    """Fly a kind in a small scenario, and raise InputError, saying why, if it breaks a rule.

    It must trace under `jit` and keep the form of its state, stay finite through steps of zero
    length, give the same runs under `vmap` and in the engine, and have finite gradients, at an
    error of exactly zero too, unless its class sets `differentiable = False`.

    Args:
        kind: its schema class, or its name.
        changes: to the scenario, as for `Scenario.set`, where the kind needs more of it.
        keys: its table, as in a scenario file.
    """
    spec = _find(kind)
    placed = _placed(spec, {spec.kind_key: spec.kind, **keys})
    scenario = Scenario(_SCENARIO, f"the check of {spec.kind}", None, placed | dict(changes or {}))
    with jax.enable_x64(True):
        with _blamed(spec, "it cannot be built under jit"):
            campaign = Campaign(scenario, tile=len(_RUNS))
        draws = campaign.sampler.draw(_RUNS)
        with _blamed(spec, "its step does not trace under jit and vmap"):
            flight = xla.jit_once(jax.vmap(_fly, (None, 0, 0)))
            states, spent, finite = flight(campaign.nominal, draws.keys, draws.gain)
        with _blamed(spec, "it does not keep the rules"):
            _check_steps(campaign.layout.timeline.ticks, np.asarray(states), np.asarray(finite))
            flown = campaign.fly(_RUNS)
            ours = np.asarray(flown.snapshots.state_rtn)[-1].T, flown.metrics["delta_v"]
            if not all(
                np.allclose(a, b, 1e-6, 1e-6)
                for a, b in zip(ours, (states[:, -1], spent), strict=True)
            ):
                raise ValueError(
                    "the engine's runs differ from those of vmap; is it a pure function?"
                )
        if spec.differentiable:
            with _blamed(spec, "it has no gradient"):
                _check_gradient(campaign, draws.keys, draws.gain)


def _find(kind: str | type[Kind]) -> type[Kind]:
    if isinstance(kind, type) and issubclass(kind, Kind) and hasattr(kind, "kind"):
        return kind
    kinds.register_all()
    ordered = ["signal", *(role for role in roles() if role != "signal")]  # "range" is the sensor
    known = {name: spec for role in ordered for name, spec in kinds_of(role).items()}
    if kind not in known:
        raise InputError(f"no kind is named {kind!r}{suggestion(str(kind), known, 0)}")
    return known[kind]  # type: ignore[index]


def _placed(spec: Any, table: dict[str, Any]) -> dict[str, Any]:
    """The changes that give a table its role."""
    phases = [_HOLD, _BURN] if getattr(spec, "gives_burns", True) else [_HOLD]
    places = {
        "sensor": {"sensors.own": table},
        "phase": {"phases": [*phases, {"name": "own", "duration": 60} | table]},
        "force": {"environment.truth": "cowell", "environment.forces.own": table},
        "signal": {"phases": [_HOLD | {"until": [table]}, _BURN]},
        "metric": {"outputs": [{"name": "own"} | table]},
    } | {role: {role: table} for role in ("navigation", "control", "actuator")}
    if spec.role not in places:
        raise InputError(f"there is no check for a kind of {spec.role}")
    return {"phases": phases} | places[spec.role]  # type: ignore[operator]


@contextlib.contextmanager
def _blamed(spec: type[Kind], fault: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # it is the user's code, and may raise anything
        reason, *rest = str(error).split("\n\n")
        if reason.endswith(":") and rest:  # JAX gives the particulars in the next paragraph
            reason += f" {rest[0].strip()}"
        raise InputError(f"{spec.role} {spec.kind!r}: {fault}: {reason}") from error


def _fly(loop: Loop, keys: Mapping[str, Array], gain: Array) -> tuple[Array, Array, Array]:
    """One run in plain JAX: each step's true state, the delta-v, and whether each was finite."""
    streams = {source: Noise(key, gain, jnp.uint32(0)) for source, key in keys.items()}

    def save(state: LoopState) -> Tree:
        world, software, own = state
        latest = (own.command, own.impulse_rtn, own.ledger.monitors)
        watched = jax.tree.leaves((world, software, latest))
        return world.state_rtn, jnp.stack([~jnp.isnan(x).any() for x in watched]).all()

    step, blocks = (
        functools.partial(loop.step, streams=streams),
        Blocks.even(loop.timeline.steps, 1),
    )
    final, (states, finite) = rollout(step, loop.init(streams), blocks, save)
    return states, final.world.delta_v, finite & jnp.isfinite(states).all(axis=1)


def _check_steps(ticks: Any, states: np.ndarray, finite: np.ndarray) -> None:
    instant = np.asarray(ticks.dt) == 0
    if not finite.all():
        k = finite.all(axis=0).argmin()
        which = (
            "a step of zero length; never divide by tick.dt" if instant[k] else "an ordinary step"
        )
        raise ValueError(f"a value is not finite at {ticks.time[k]:g} s, in {which}")
    moved = abs(np.diff(states[:, :, :3], axis=1)).max(axis=(0, 2))
    if (moved[instant[1:]] > 1e-6).any():
        raise ValueError("the chaser moves in a step of zero length")


def _check_gradient(campaign: Campaign, keys: Tree, gain: Tree) -> None:
    def cost(values: Mapping[str, Array], blueprint: Any) -> Array:
        loop = blueprint.replace(values=values).assemble()
        states, spent, _ = jax.vmap(_fly, (None, 0, 0))(loop, keys, gain)
        return states[:, -1].sum() + spent.sum()

    gradients = xla.jit_once(jax.grad(cost))(campaign.blueprint.values, campaign.blueprint)
    if wrong := [path for path, gradient in gradients.items() if not np.isfinite(gradient).all()]:
        listed = ", ".join(wrong[:5]) + ", ..." * (len(wrong) > 5)
        raise ValueError(f"it is not finite by {listed}; use safe.norm and safe.sqrt near zero")
