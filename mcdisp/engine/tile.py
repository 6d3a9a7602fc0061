"""A tile: the runs that are flown together, by one compiled program."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from mcdisp.compile.backends import Backend
from mcdisp.compile.lane_rules import Lanes, is_lanes
from mcdisp.compile.lanes import Program
from mcdisp.compile.outline import is_outlining
from mcdisp.compile.recent import Recent
from mcdisp.compile.traces import pruned, stand_in
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.draws import Draws
from mcdisp.engine.outcomes import Outcome, Role, Rows, fly_outcome
from mcdisp.engine.rollout import Blocks
from mcdisp.kernels.closed_loop import ClosedLoop, Edit, Loop
from mcdisp.kernels.external import ExternalSoftware, Link
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics.noise import Noise


class Batch(NamedTuple):
    """A tile's randomness, with the runs on the last axis."""

    keys: Mapping[str, Lanes]
    gain: Lanes
    values: Mapping[str, Lanes]

    @classmethod
    def of(cls, draws: Draws) -> "Batch":
        """The part of some draws that the compiled program needs."""
        fields = (draws.keys, draws.gain, draws.values)
        return cls(
            *jax.tree.map(lambda array: Lanes(array.transpose(*range(1, array.ndim), 0)), fields)
        )  # type: ignore[arg-type]

    @property
    def width(self) -> int:
        """How many runs it has."""
        return self.gain.array.shape[-1]

    def streams(self) -> dict[str, Noise]:
        """Each source's noise."""
        return {name: Noise(key, self.gain, jnp.uint32(0)) for name, key in self.keys.items()}  # type: ignore[arg-type]

    def loop(
        self, blueprint: Blueprint, nominal: ClosedLoop, backend: Backend, runs: Any = None
    ) -> ClosedLoop:
        """The runs' components. `nominal` supplies all that no dispersion reaches.

        Only those of the first `runs` need be right.
        """
        if not self.values:
            return nominal
        arguments = (blueprint, self.values)
        assembly = Program(Blueprint.assemble, *arguments)
        reached = assembly.varying_outputs([*map(is_lanes, jax.tree.leaves(arguments, is_lanes))])
        if backend.name == "xla" or backend.platform != "cpu":
            return with_leaves(nominal, reached, assembly.some(reached, *arguments))
        function = jaxpr_as_fun(pruned(assembly.jaxpr, reached))
        leaves = jax.tree.leaves(arguments, is_lanes)
        own, _ = Backend("auto").apply(function, leaves, self.width, runs)
        return with_leaves(nominal, reached, map(Lanes, own))


class Linking(Edit):
    """Joins vehicles to their external software."""

    links: Mapping[int, Link]  # by the vehicle's number

    @property
    def is_uniform(self) -> bool:
        return len(self.links) == 1  # then that vehicle is like no other

    def applied(self, loop: Loop, vehicle: Any) -> Loop:
        if not isinstance(loop.software, ExternalSoftware):
            return loop
        return loop.replace(software=loop.software.replace(link=self.links[vehicle]))


class Request(NamedTuple):
    """What is asked of a tile. It is all data, so one program serves campaigns and audits alike."""

    runs: Any  # how many of its first runs are flown
    threads: Any  # that may share them
    rows: Rows
    roles: Role  # of `Lanes`
    link: Linking | None = None  # to external software

    @classmethod
    def of(cls, rows: Rows, roles: Role, width: int, threads: int = 1) -> "Request":
        """For as many runs as have `roles`, in a tile of this width."""
        runs = len(roles.is_kept)
        flags: Any = np.zeros((len(roles), width), bool)
        flags[:, :runs] = roles
        return cls(np.int32(runs), np.int32(threads), rows, Role(*map(Lanes, flags)))

    def linked(self, loop: ClosedLoop) -> ClosedLoop:
        """The loop, with the link if there is one."""
        return loop if self.link is None else loop.edited(self.link)


def fly_tile(
    blueprint: Blueprint,
    nominal: ClosedLoop,
    batch: Batch,
    blocks: Blocks,
    request: Request,
    backend: Backend,
) -> tuple[Outcome, Backend]:
    """Fly the first runs of a batch. Their outcomes have the tile's width as a last axis."""
    loop = request.linked(batch.loop(blueprint, nominal, backend, request.runs))
    arguments = (loop, batch.streams(), blocks, request.rows, request.roles)
    return apply_to_tile(fly_outcome, arguments, batch.width, *request[:2], backend)


_traced = Recent(6)


def apply_to_tile(
    function: Callable[..., Tree],
    arguments: Tree,
    width: int,
    runs: Any,
    threads: Any,
    backend: Backend,
) -> tuple[Tree, Backend]:
    """`Backend.apply`, traced once for all the scenarios whose loops have one structure."""

    def apply(arguments: Tree, runs: Any, threads: Any) -> tuple[Tree, Backend]:
        return backend.apply(function, arguments, width, runs, threads)

    if is_outlining():
        return apply(arguments, runs, threads)
    jitted = stand_in(_traced, (function, width, backend), arguments, jax.jit(apply, inline=True))
    return jitted(arguments, runs, threads)


def with_leaves(tree: Tree, places: Sequence[bool], new: Iterable[Any]) -> Tree:
    """A tree with other leaves, in order, at the places that are marked."""
    (leaves, form), new = jax.tree.flatten(tree, is_lanes), iter(new)
    return jax.tree.unflatten(
        form, (next(new) if k else x for x, k in zip(leaves, places, strict=True))
    )
