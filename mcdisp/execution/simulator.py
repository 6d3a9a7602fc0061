"""A scenario as pure JAX functions. This module checks the caller's arguments."""

import contextlib
import functools
import operator
import tomllib
import types
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile.backends import Backend, Choice
from mcdisp.engine.campaign import assembled, check_backend
from mcdisp.engine.draws import Sampler
from mcdisp.engine.layout import lay_out
from mcdisp.engine.plan_dependence import planned_from
from mcdisp.engine.simulation import Arrays, Simulation, histories
from mcdisp.engine.stepping import State, Stepper
from mcdisp.errors import InputError, suggestion
from mcdisp.execution.threads import aside
from mcdisp.files import PathLike
from mcdisp.kernels.external import size_of, slices_of
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.results import notices
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.editing import carries_unit
from mcdisp.scenario.document.indexing import entries_named
from mcdisp.scenario.document.paths import traced_parameter
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario, software_paths

_FLOAT64 = 'call jax.config.update("jax_enable_x64", True) before making any array'


def simulator(scenario: Scenario | PathLike, *, backend: Choice = "auto") -> "Simulator":
    """A scenario as functions for your own `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        scenario: a Scenario, a file, or the name of a bundled campaign.
        backend: as for `run`.
    """
    check_backend(backend)
    scenario = aside(load, scenario)
    simulation = aside(functools.partial(planned, scenario), backend)
    notices.announce((*scenario.warnings, *simulation.layout.warnings))
    return Simulator(scenario, simulation)


class Simulator:
    """What `simulator` returns. Its methods are pure, and need JAX's float64.

    Attributes:
        parameters: the nominal value of every parameter that can vary, in SI, by path.
        times: s, of the records of a saved history.
    """

    def __init__(self, scenario: Scenario, simulation: Simulation) -> None:
        self._scenario, self._simulation = scenario, simulation
        self._stepper, self._seen = Stepper(simulation), set[str]()
        values = {path: np.array(value) for path, value in simulation.blueprint.values.items()}
        self._nominal = types.MappingProxyType(values)
        self.parameters = {path: value.copy()[()] for path, value in values.items()}
        self.times = simulation.layout.record_times.copy()

    def rollout(
        self,
        values: Mapping[str, Any] | None = None,
        runs: Any = None,
        seed: int | None = None,
        save: Iterable[str] = (),
    ) -> Arrays:
        """Fly whole runs, as `mcdisp.run` does.

        Returns each metric and `status`, (runs,), and each saved history, (runs, time, ...). A
        metric is NaN for a failed run, and a history from when its run fails or ends.

        Args:
            values: in SI by path, in place of the nominal ones. Dispersions are centred on them.
            runs: the numbers (runs,) of the runs; all the scenario's by default.
            seed: a Python integer; the scenario's by default.
            save: the names of histories, such as "position".
        """
        _check_float64()
        for path in software_paths(self._scenario.settings):
            message = "the caller is the software, so fly it with init and step, not rollout"
            raise self._scenario.error(Problem(path, message))
        runs = np.arange(self._scenario.settings.runs) if runs is None else runs
        names = (save,) if isinstance(save, str) else tuple(save)
        for name in names:
            if name not in (known := self._histories):
                hint = suggestion(str(name), known)
                raise InputError(
                    f"save: no history is named {name!r}{hint}; metrics need no saving"
                )
        given = self._values(values), _run_numbers("runs", runs, 1), self._seed(seed)
        return self._simulation.rollout(*given, names)

    def init(
        self, run: Any, seed: int | None = None, values: Mapping[str, Any] | None = None
    ) -> tuple[State, Array]:
        """One run's state at t = 0, and the first inputs of its `[software]`. `vmap` it for many.

        `state.parameters` has `software.parameters` as this run drew them. `seed` and `values`
        are as for `rollout`.
        """
        _check_float64()
        return self._stepping.init(
            self._values(values), _run_numbers("run", run, 0), self._seed(seed)
        )

    def step(self, state: State, outputs: Any) -> tuple[State, Array]:
        """Hold the software's outputs for one period: the new state, and the next inputs.

        A run that has ended stays as it is.
        """
        layout, outputs = self._stepping.software.outputs, _floats("outputs", outputs)
        if outputs.shape != (size := size_of(layout),):
            parts = ", ".join(f"{name} ({count})" for name, count in layout)
            raise InputError(
                f"outputs: expected shape ({size},), for {parts}, not {outputs.shape}; "
                "for many runs use jax.vmap(sim.step)"
            )
        return self._stepping.step(_one_run(state), outputs)

    def done(self, state: State) -> Array:
        """Whether the run has ended or failed."""
        return self._stepping.done(_checked(state))

    def metrics(self, state: State) -> Arrays:
        """`status`, and each metric so far; NaN if the run has failed."""
        metrics = self._stepping.metrics
        for _ in _checked(state).period.shape:
            metrics = jax.vmap(metrics)
        return metrics(state)

    @property
    def calls(self) -> int:
        """How many times `step` must be called for the longest run."""
        return len(self._stepping.periods.starts) - 2

    @property
    def inputs(self) -> dict[str, slice]:
        """Where each of `software.inputs` is in the vector."""
        return slices_of(self._stepping.software.inputs)

    @property
    def outputs(self) -> dict[str, slice]:
        """Where each of `software.outputs` is in the vector."""
        return slices_of(self._stepping.software.outputs)

    @property
    def _stepping(self) -> Stepper:
        for path in set(software_paths(self._scenario.settings)) - {"software"}:
            message = "the caller can stand in only for the chaser's software; fly this with run"
            raise self._scenario.error(Problem(path, message))
        if self._scenario.settings.software is None:
            message = (
                "stepping needs a [software] table, with its inputs and outputs; or use rollout"
            )
            raise self._scenario.error(Problem("", message))
        return self._stepper

    @functools.cached_property
    def _histories(self) -> list[str]:
        def first(loop: Any) -> Arrays:
            quiet = Noise(jnp.zeros(2, jnp.uint32), jnp.zeros(()), jnp.uint32(0))
            return histories(loop.snapshot(loop.init(dict.fromkeys(loop.noise_sources, quiet))))

        return list(jax.eval_shape(first, self._simulation.nominal))

    def _seed(self, seed: Any) -> int:
        with contextlib.suppress(TypeError):
            if (
                number := operator.index(self._scenario.settings.seed if seed is None else seed)
            ) >= 0:
                return number
        raise InputError(
            "seed must be a whole number from 0, and not traced; vary the runs instead"
        )

    def _values(self, values: Any) -> Arrays:
        if values is not None and not isinstance(values, Mapping):
            raise InputError('give the values by path, as {"control.damping": 0.9}')
        named = {self._path(str(path)): value for path, value in (values or {}).items()}
        found = {path: self._value(path, value) for path, value in named.items()}
        fresh = [path for path in found if path not in self._seen]
        self._seen.update(fresh)
        if fixed := fresh and aside(lambda paths: [*planned_from(self._scenario, paths)], fresh):
            message = (
                f"the phases' plans and times depend on {', '.join(fixed)}, and stay as they are "
                "for the scenario's values; to plan again, make a simulator of scenario.set(...)"
            )
            notices.announce([message])
        return found

    def _path(self, written: str) -> str:
        try:
            tables = tomllib.loads(self._scenario.to_toml()) if "[" in written else {}
            traced_parameter(self._scenario.settings, path := entries_named(written, tables))
        except ValueError as error:
            raise self._scenario.error(Problem(written, str(error))) from None
        if path not in self._nominal:
            message = "the scenario omits this; state a value there"
            raise self._scenario.error(Problem(path, message))
        return path

    def _value(self, path: str, value: Any) -> Array:
        quantity = traced_parameter(self._scenario.settings, path).quantity
        array, shape = _floats(path, value), self._nominal[path].shape
        if array.shape != shape and (array.shape or quantity.shape is not None):
            message = f"expected shape {shape}, as the scenario has it, not {array.shape}"
            raise self._scenario.error(Problem(path, f"{message}; use jax.vmap for many values"))
        if not _is_traced(value) and not quantity.allows(np.asarray(value, float)).all():
            bounds = quantity.bounds or "finite"
            raise self._scenario.error(Problem(path, f"must be {bounds}, not {value}"))
        return jnp.broadcast_to(array, shape)


def planned(scenario: Scenario, choice: Choice) -> Simulation:
    """The scenario laid out and assembled, for the first device."""
    layout, settings = lay_out(scenario), scenario.settings
    backend = Backend.of(choice, jax.local_devices()[0])
    blueprint, nominal = assembled(settings, layout, backend)
    sampler = Sampler(settings, nominal.noise_sources)
    return Simulation(layout, blueprint, nominal, sampler, backend, tuple(settings.all_metrics()))


def _check_float64() -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(f"the simulator needs float64, and JAX is in float32: {_FLOAT64}")


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _floats(name: str, value: Any) -> Array:
    _check_float64()
    if any(map(carries_unit, jax.tree.leaves(value))):
        raise InputError(f"{name}: expected bare numbers in SI, not {value!r:.100}")
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected numbers in SI, not {value!r:.100}") from None
    if jnp.issubdtype(array.dtype, jnp.inexact) and array.dtype != np.float64:
        raise InputError(
            f"{name}: expected float64, not {array.dtype}; use .astype(float), or {_FLOAT64}"
        )
    return jnp.asarray(array, np.float64)


def _run_numbers(name: str, value: Any, dimensions: int) -> Array:
    wanted = "a run's number, from 0; for many use jax.vmap(sim.init)"
    if dimensions:
        wanted = "the numbers of one or more runs, from 0, as jnp.arange(96)"
    with contextlib.suppress(TypeError, ValueError):
        numbers = jnp.asarray(value) if _is_traced(value) else np.asarray(value)
        is_whole = numbers.size and jnp.issubdtype(numbers.dtype, jnp.integer)
        if is_whole and numbers.ndim == dimensions and (_is_traced(value) or numbers.min() >= 0):
            return jnp.asarray(numbers, np.int64)
    raise InputError(f"{name}: expected {wanted}")


def _checked(state: Any) -> State:
    _check_float64()
    if not isinstance(state, State):
        raise InputError("state: expected the first of the two results of sim.init or sim.step")
    return state


def _one_run(state: Any) -> State:
    if _checked(state).period.ndim:
        raise InputError("state: this holds many runs; use jax.vmap(sim.step)")
    return state
