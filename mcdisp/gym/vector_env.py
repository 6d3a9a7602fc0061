"""Gymnasium's conventions for seeds, ends and resets. This module checks the caller's arguments."""

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ClosedEnvironmentError, ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import check_backend
from mcdisp.engine.stepping import Stepper
from mcdisp.errors import InputError
from mcdisp.execution.simulator import planned
from mcdisp.files import PathLike
from mcdisp.gym.episodes import SEEDS, Numbering, are_terminal
from mcdisp.gym.flights import Flights, Reward
from mcdisp.gym.spaces import spaces_of
from mcdisp.kernels.external import slices_of
from mcdisp.results import notices
from mcdisp.scenario.context import Problem
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario

Infos = dict[str, Any]
Seed = int | Sequence[int | None] | None


class VectorEnv(gymnasium.vector.VectorEnv):
    """The runs of a scenario as episodes, with the agent as its `[software]`.

    Args:
        scenario: a Scenario, a file, or the name of a bundled campaign.
        num_envs: how many runs fly together.
        reward: a JAX function of one run's new observation and of the action that led to it.
        failure_reward: the reward of the step in which a run fails.
        autoreset_mode: one of Gymnasium's `AutoresetMode`s, or its value.
        backend: as for `mcdisp.run`.

    Attributes:
        inputs: where each of `software.inputs` is in an observation.
        outputs: where each of `software.outputs` is in an action.
    """

    def __init__(
        self,
        scenario: Scenario | PathLike,
        num_envs: int,
        reward: Reward,
        *,
        failure_reward: float = 0.0,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        backend: Choice = "auto",
    ) -> None:
        check_backend(backend)
        if not _is_whole(num_envs) or num_envs < 1:
            raise InputError(f"num_envs must be a whole number from 1, not {num_envs!r}")
        if not callable(reward):
            raise InputError("reward: expected a function, reward(inputs, outputs)")
        if not _is_finite(failure_reward):
            raise InputError(f"failure_reward must be a finite number, not {failure_reward!r}")
        self.metadata = {"autoreset_mode": _mode(autoreset_mode), "render_modes": []}
        scenario = load(scenario)
        if (software := scenario.settings.software) is None or not software.inputs:
            message = "an environment needs this table: its inputs are observed, its outputs acted"
            raise scenario.error(Problem("software", message))

        stepper = Stepper(planned(scenario, backend))
        notices.announce((*scenario.warnings, *stepper.simulation.layout.warnings))
        self.num_envs = count = int(num_envs)
        self.inputs = slices_of(stepper.software.inputs)
        self.outputs = slices_of(stepper.software.outputs)
        observed, acted = spaces_of(scenario.settings)
        self.single_observation_space, self.single_action_space = observed, acted
        self.observation_space = batch_space(observed, count)
        self.action_space = batch_space(acted, count)

        self._settings, self._failure_reward = scenario.settings, float(failure_reward)
        self._flights = Flights(stepper, count, reward)
        self._numbering = Numbering(scenario.settings, count)
        self._observations = np.zeros((count, *observed.shape))
        self._has_ended, self._has_begun = np.zeros(count, bool), False

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, Infos]:
        """Start new episodes: everywhere, or where `options["reset_mask"]` is true.

        One `seed` is that of a campaign, whose runs are dealt out in turn. With a list, each
        sub-environment flies the runs of its own seed from 0. With none, each goes on to its next
        run; the first time, that is of a random seed.
        """
        self._check_open()
        mask, own = self._mask(options), self._own_seeds(seed)
        if seed is not None and not own:
            super().reset(seed=int(seed))  # type: ignore[arg-type]
            self._numbering.share(np.flatnonzero(mask), int(seed))  # type: ignore[arg-type]
        elif not self._has_begun:
            self._numbering.share(np.flatnonzero(mask), int(self.np_random.integers(SEEDS)))
        for place, each in enumerate(own):
            if mask[place] and each is not None:
                self._numbering.separate(place, each)
        infos, self._has_begun = self._reset(mask), True
        return self._observations.copy(), infos

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Infos]:
        """Hold each action for one period of the software."""
        self._check_open()
        mode, restarting = self.metadata["autoreset_mode"], self._has_ended
        if not self._has_begun:
            raise ResetNeeded("call reset before step")
        if mode == AutoresetMode.DISABLED and restarting.any():
            raise ResetNeeded('an episode has ended; call reset(options={"reset_mask": ended})')
        outputs = self._outputs(actions)

        # A new run ignores its action, and flies only to its first call.
        infos = self._restart(restarting) if restarting.any() else {}
        inputs, rewards, done, failed = self._flights.step(outputs)
        self._observe(inputs, restarting, ~failed)
        rewards = self._finite_rewards(rewards, failed, restarting)
        self._has_ended = ended = done & ~restarting
        terminated = np.zeros(self.num_envs, bool)
        if ended.any():
            metrics = self._flights.metrics(np.flatnonzero(ended))
            terminated[ended] = are_terminal(self._settings, metrics)
            status = metrics.pop("status")
            infos = self._identities(ended | restarting) | _masked({"status": status}, ended)
            infos |= {"metrics": _masked(metrics, ended), "_metrics": ended.copy()}
        truncated = ended & ~terminated
        if mode == AutoresetMode.SAME_STEP and ended.any():
            infos = self._final(ended.copy(), infos) | self._reset(ended.copy())
        return self._observations.copy(), rewards, terminated, truncated, infos

    def close_extras(self, **_: Any) -> None:
        """Free the runs' states."""
        self.__dict__.pop("_flights", None)

    def _restart(self, mask: np.ndarray) -> Infos:
        numbering, places = self._numbering, np.flatnonzero(mask)
        numbering.advance(places)
        self._flights.restart(places, numbering.seeds[places], numbering.runs[places])
        return self._identities(mask)

    def _reset(self, mask: np.ndarray) -> Infos:
        infos = self._restart(mask)
        first = self._flights.step(np.zeros(self.action_space.shape or ()), only=mask)
        self._observe(first.inputs, mask, mask & ~first.failed)
        self._has_ended = self._has_ended & ~mask
        return infos

    def _observe(self, inputs: np.ndarray, is_new: np.ndarray, is_valid: np.ndarray) -> None:
        """A failed run repeats its last observation, since zeros would look like an arrival."""
        self._observations[is_new] = 0.0
        np.copyto(self._observations, inputs, where=is_valid[:, None] & np.isfinite(inputs))

    def _finite_rewards(
        self, rewards: np.ndarray, failed: np.ndarray, is_new: np.ndarray
    ) -> np.ndarray:
        is_bad = ~np.isfinite(rewards)
        if (is_bad & ~failed & ~is_new).any():
            message = "reward gave a number that is not finite; failure_reward takes its place"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        rewards[failed | is_bad] = self._failure_reward
        rewards[is_new] = 0.0
        return rewards

    def _identities(self, mask: np.ndarray) -> Infos:
        return _masked(
            {"run": self._numbering.runs[mask], "seed": self._numbering.seeds[mask]}, mask
        )

    def _final(self, ended: np.ndarray, infos: Infos) -> Infos:
        last = np.full(self.num_envs, None, object)
        for place in np.flatnonzero(ended):
            last[place] = self._observations[place].copy()
        masks = {"_final_obs": ended, "_final_info": ended.copy()}
        return {"final_obs": last, "final_info": infos} | masks

    def _outputs(self, actions: Any) -> np.ndarray:
        try:
            outputs = np.array(actions, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"actions: expected numbers in SI, not {actions!r:.100}") from None
        if outputs.shape != self.action_space.shape:
            parts = ", ".join(f"{k} ({part.stop - part.start})" for k, part in self.outputs.items())
            raise InputError(
                f"actions: expected shape {self.action_space.shape}, a row of {parts} for each "
                f"sub-environment, not {outputs.shape}"
            )
        if (part := self.outputs.get("abort")) is not None:  # so that all of the space is valid
            outputs[:, part] = np.rint(outputs[:, part])
        return outputs

    def _own_seeds(self, seed: Any) -> list[int | None]:
        """One for each sub-environment, or none if they share the seed."""
        is_list = isinstance(seed, list | tuple) or np.ndim(seed) == 1
        for each in seed if is_list else [seed]:
            if each is not None and not (_is_whole(each) and 0 <= each < SEEDS):
                raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, not {each!r}")
        if is_list and len(seed) != self.num_envs:
            raise InputError(f"seed: a list needs {self.num_envs} entries, not {len(seed)}")
        return [*seed] if is_list else []

    def _mask(self, options: Any) -> np.ndarray:
        if options is not None and (
            not isinstance(options, Mapping) or {*options} - {"reset_mask"}
        ):
            raise InputError(f'options: the only one is "reset_mask", not {options!r:.100}')
        mask = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise InputError(f"reset_mask: expected {self.num_envs} booleans, at least one true")
        if not (self._has_begun or mask.all()):
            raise ResetNeeded("the first reset must be of every sub-environment")
        return mask

    def _check_open(self) -> None:
        if self.closed:
            raise ClosedEnvironmentError("the environment is closed")


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _mode(value: Any) -> AutoresetMode:
    try:
        return AutoresetMode(value)
    except ValueError:
        choices = ", ".join(mode.value for mode in AutoresetMode)
        raise InputError(f"autoreset_mode must be one of {choices}, not {value!r}") from None


def _masked(values: Mapping[str, np.ndarray], mask: np.ndarray) -> Infos:
    """Gymnasium's form of values that only some sub-environments have: zeros, and `_key` masks."""
    infos = {}
    for key, some in values.items():
        infos[key], infos[f"_{key}"] = np.zeros(len(mask), some.dtype), mask.copy()
        infos[key][mask] = some
    return infos
