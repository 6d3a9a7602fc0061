"""The runs that an environment has under way, each at its own time."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.engine.draws import Draws
from mcdisp.engine.simulation import Arrays
from mcdisp.engine.stepping import State, Stepper
from mcdisp.errors import InputError
from mcdisp.kernels.external import size_of
from mcdisp.kernels.module import choose
from mcdisp.kernels.status import Status

Reward = Callable[[Array, Array], Any]

# Few runs start or end in any one step, so those are taken in groups of this share of all.
_GROUPS, _LEAST_GROUP = 16, 16


class Transition(NamedTuple):
    """What one period gave, with the runs on the first axis."""

    inputs: np.ndarray
    rewards: np.ndarray
    done: np.ndarray
    failed: np.ndarray


class Flights:
    """Holds the runs' states on the device. Its methods take NumPy arrays, and need no float64.

    The draws are made on the host, as in a campaign, so a new seed compiles nothing.
    """

    def __init__(self, stepper: Stepper, count: int, reward: Reward) -> None:
        self._stepper, self._count, self._reward = stepper, count, reward
        self._group = min(count, max(count // _GROUPS, _LEAST_GROUP))
        with jax.enable_x64(True):
            self._check_reward()
            draws = stepper.simulation.sampler.draw(np.zeros(self._group, int))
            # The states are kept as lists of leaves, which `jit` dispatches far sooner.
            self._begin = jax.jit(jax.vmap(functools.partial(stepper.begin, {})))
            forms, self._form = jax.tree.flatten(jax.eval_shape(self._begin, draws))
            self._leaves = [jax.device_put(np.zeros((count, *x.shape[1:]), x.dtype)) for x in forms]
        self._restart = jax.jit(self._restarted, donate_argnums=0)
        self._step = jax.jit(self._stepped, donate_argnums=0)
        self._copy = jax.jit(functools.partial(jax.tree.map, jnp.copy))
        self._merge = jax.jit(jax.vmap(choose))
        self._metrics = jax.jit(self._measured)

    def restart(self, places: np.ndarray, seeds: np.ndarray, runs: np.ndarray) -> None:
        """Put new runs at these places. The next `step` flies them up to their first call."""
        sampler = self._stepper.simulation.sampler
        for group in self._groups(len(places)):
            order = group[np.argsort(seeds[group], kind="stable")]
            cuts = np.flatnonzero(np.diff(seeds[order])) + 1
            parts = [sampler.draw(runs[k], seed=int(seeds[k[0]])) for k in np.split(order, cuts)]
            draws = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
            with jax.enable_x64(True):
                self._leaves = self._restart(self._leaves, places[order], draws)

    def step(self, outputs: np.ndarray, only: np.ndarray | None = None) -> Transition:
        """Fly one period of every run, or of those in the mask `only`."""
        with jax.enable_x64(True):
            kept = None if only is None or only.all() else self._copy(self._leaves)
            self._leaves, transition = self._step(self._leaves, outputs)
            if kept is not None:
                self._leaves = self._merge(only, self._leaves, kept)
        return Transition(*map(np.array, transition))

    def metrics(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """The status and the metrics of the runs at these places."""
        with jax.enable_x64(True):
            parts = [self._metrics(self._leaves, places[k]) for k in self._groups(len(places))]
        return {
            name: np.concatenate([np.asarray(part[name]) for part in parts])[: len(places)]
            for name in parts[0]
        }

    def _groups(self, count: int) -> Iterator[np.ndarray]:
        """Indices below `count`, in groups of one size. The last is filled with repeats."""
        for first in range(0, count, self._group):
            yield np.minimum(np.arange(first, first + self._group), count - 1)

    def _state(self, leaves: list[Array]) -> State:
        return jax.tree.unflatten(self._form, leaves)

    def _restarted(self, leaves: list[Array], places: Array, draws: Draws) -> list[Array]:
        fresh = jax.tree.leaves(self._begin(draws))
        return [old.at[places].set(new) for old, new in zip(leaves, fresh, strict=True)]

    def _stepped(
        self, leaves: list[Array], outputs: Array
    ) -> tuple[list[Array], tuple[Array, ...]]:
        state, inputs = jax.vmap(self._stepper.step)(self._state(leaves), outputs)
        rewards = jax.vmap(self._one_reward)(inputs, outputs)
        done, failed = self._stepper.done(state), state.status != Status.OK.value
        return jax.tree.leaves(state), (inputs, rewards, done, failed)

    def _measured(self, leaves: list[Array], places: Array) -> Arrays:
        return jax.vmap(self._stepper.metrics)(self._state([leaf[places] for leaf in leaves]))

    def _one_reward(self, inputs: Array, outputs: Array) -> Array:
        value = self._reward(inputs, outputs)
        shape = np.shape(value) if isinstance(value, Array | np.ndarray | np.number) else None
        if shape != () and not isinstance(value, int | float):
            found = f"an array of shape {shape}" if shape else type(value).__name__
            raise InputError(f"reward: it must return one number, for one run, not {found}")
        return jnp.asarray(value, float)

    def _check_reward(self) -> None:
        software = self._stepper.software
        vectors = (np.zeros(size_of(layout)) for layout in (software.inputs, software.outputs))
        try:
            jax.eval_shape(self._one_reward, *vectors)
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "reward: JAX cannot trace it; use jax.numpy, and jnp.where in place of `if`"
            ) from error
