"""Who flies about whom, in what order they step, and how their metrics are named."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.monitors.separation import pairs_of

Metrics = Mapping[str, Array]
CHASER = "chaser"


def of_vehicle(name: str, label: str) -> str:
    """A metric's name among all vehicles', as `bravo.delta_v`. The chaser's keep their names."""
    if label == CHASER:
        return name
    group, slash, rest = name.partition("/")
    return f"{group}/{label}.{rest}" if slash else f"{label}.{name}"


class Roster(NamedTuple):
    """The vehicles that manoeuvre are numbered, the chaser first. -1 stands for one that coasts."""

    labels: tuple[str, ...]  # as in metrics
    tables: tuple[str, ...]  # what the paths of each one's tables start with
    partners: tuple[int, ...]
    listed: tuple[
        int, ...
    ]  # all vehicles in the order of results: the target, the chaser, the rest
    drifting: tuple[tuple[int, int], ...] = ()  # the pairs of `PairDrifts`, by their places there

    @property
    def circling(self) -> tuple[int, ...]:
        """Those that fly about themselves, through their partners."""
        return tuple(k for k in range(len(self.partners)) if k in self._chain(k)[1:])

    def batches(self, alike: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
        """An order in which to step, in runs of like vehicles. Those that circle come first, alone.

        Each of the rest follows its partner, directly if both are of one run.
        """
        batches = [[k] for k in self.circling]
        stepped = {-1, *self.circling}
        while waiting := [k for k in range(len(self.partners)) if k not in stepped]:
            batch = [next(k for k in waiting if self.partners[k] in stepped)]
            like = [k for group in alike if batch[0] in group for k in group if k in waiting]
            while ready := [
                k
                for partners in ({batch[-1]}, stepped)
                for k in like
                if k not in batch and self.partners[k] in partners
            ]:
                batch.append(ready[0])
            batches.append(batch)
            stepped.update(batch)
        return tuple(map(tuple, batches))

    def metrics(
        self,
        own: Sequence[Metrics],
        nearest: tuple[Array, Array],
        error: Array,
        drifts: Sequence[Metrics],
    ) -> dict[str, Array]:
        """Those of the pairs, from each vehicle's `own`. `Separations` gives the next two."""
        pairs, (ranges, times) = pairs_of(len(self.listed)), nearest
        metrics = self._least("", dict(zip(pairs, ranges, strict=True)))
        metrics |= {self._of(p, "min_range_time"): x for p, x in zip(pairs, times, strict=True)}
        if all("path_error" in each for each in own):
            errors = jnp.stack([each["path_error"] for each in own])
            metrics["separation_error"] = error + (self._between() @ errors).max()
        if not (passive := self._passive(own, drifts)):
            return metrics
        metrics |= self._least("passive_", {p: x["passive_min_range"] for p, x in passive.items()})
        errors = jnp.stack([each["passive_error"] for each in passive.values()])
        metrics["passive_separation_error"] = jnp.nanmax(errors)
        return metrics

    def partnered(self) -> dict[tuple[int, int], int]:
        """The vehicle that flies about the other, by each such pair's places in `listed`."""
        places = {k: place for place, k in enumerate(self.listed)}
        return {
            (min(ends), max(ends)): k
            for k, partner in reversed(list(enumerate(self.partners)))
            if partner in places and len(ends := {places[k], places[partner]}) == 2
        }

    def _passive(
        self, own: Sequence[Metrics], drifts: Sequence[Metrics]
    ) -> dict[tuple[int, int], Metrics]:
        found = dict(zip(self.drifting, drifts, strict=True))
        found |= {p: own[k] for p, k in self.partnered().items() if "passive_min_range" in own[k]}
        return found if len(found) == len(pairs_of(len(self.listed))) else {}

    def _least(self, prefix: str, ranges: Mapping[tuple[int, int], Array]) -> dict[str, Array]:
        metrics = {self._of(pair, f"{prefix}min_range"): x for pair, x in ranges.items()}
        for place in range(len(self.listed)):
            own = [x for pair, x in ranges.items() if place in pair]
            metrics[f"{self._label(place)}.{prefix}min_separation"] = functools.reduce(
                jnp.fmin, own
            )
        return metrics | {f"{prefix}min_separation": functools.reduce(jnp.fmin, ranges.values())}

    def _of(self, pair: tuple[int, int], name: str) -> str:
        return ".".join([*map(self._label, pair), name])

    def _label(self, place: int) -> str:
        return self.labels[self.listed[place]] if place else "target"

    def _chain(self, number: int) -> list[int]:
        """A vehicle, its partner, that one's, and so on, until one coasts or comes again."""
        chain = [number]
        while chain[-1] >= 0 and chain[-1] not in chain[:-1]:
            chain.append(self.partners[chain[-1]])
        return chain

    def _between(self) -> np.ndarray:
        """(pairs, vehicles): whose `path_error`s add up to a bound on each pair's."""
        chains = [set(self._chain(k)) - {-1} for k in self.listed]
        rows = [chains[a] ^ chains[b] or chains[a] for a, b in pairs_of(len(self.listed))]
        return np.array([[k in row for k in range(len(self.partners))] for row in rows], float)
