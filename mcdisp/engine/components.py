"""Telling apart what users' components compute, whatever code, globals or files it comes from."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile.identity import digest
from mcdisp.compile.installation import source_digest
from mcdisp.compile.outline import outline
from mcdisp.compile.recent import Recent
from mcdisp.compile.trace_digest import TraceDigest
from mcdisp.compile.traces import uncollected
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.layout import Layout
from mcdisp.kernels.module import Tree, revision
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.document.paths import sections
from mcdisp.scenario.settings import Settings

_last_traced, _last_singles = Recent(1), Recent(1)


def components_digest(settings: Settings, layout: Layout) -> str:
    """Of the program and the numbers with which users' components fly; empty if there are none.

    Numbers count to about 12 digits, so that processors of different makes agree.
    """
    parts = _traced(settings, layout)[0]
    return f"{source_digest()[:8]}-{digest(parts)[:32]}" if parts else ""


def rounded_constants(settings: Settings, layout: Layout) -> list[str]:
    """A warning, if users' components fly with constants in float32."""
    key = (revision(), *(type(table) for _, table in sections(settings)))  # one for a whole sweep
    if not settings.has_own_tables() or (singles := _last_singles.find(key)) is None:
        _last_singles.keep(key, singles := _traced(settings, layout)[1])
    if not singles:
        return []
    return [
        f"your components have constants in float32, with 7 digits, such as {singles[0]}; "
        "make them with NumPy, since jax.numpy rounds so outside a flight or a --plugin"
    ]


def _traced(settings: Settings, layout: Layout) -> tuple[list[str], list[str]]:
    """The digests of users' components, and their constants in float32."""
    if not settings.has_own_tables():
        functions = [each for _, table in sections(settings) for each in table.flown_functions()]
        return [f.rounded_digest for f in functions], [x for f in functions for x in f.singles]
    key = (id(settings), id(layout), revision())
    if (found := _last_traced.find(key)) is None:
        varied = (Dispersed.find(settings, path) for path in settings.dispersions)
        draws = {path: x for each in varied for path, x in each.split(each.nominal).items()}
        arguments = (Blueprint.of(settings, layout), draws, np.zeros(2, np.uint32), np.int32(0))
        with jax.enable_x64(True), uncollected():
            parts = [(hashed := TraceDigest(rounds=True)).of(outline(_one_step, *arguments)[0])]
        _last_traced.keep(key, found := (parts, hashed.singles, settings, layout))  # and their ids
    return found[:2]


def have_changed(before: str, now: str) -> bool:
    """Whether two such digests show other components. Those of two versions do not compare."""
    return before.partition("-")[0] == now.partition("-")[0] and before != now


def _one_step(blueprint: Blueprint, draws: Mapping[str, Array], key: Array, index: Array) -> Tree:
    loop = blueprint.assemble(draws)
    streams = dict.fromkeys(loop.noise_sources, Noise(key, jnp.ones(()), jnp.uint32(0)))
    state = loop.step(loop.init(streams), index, streams)
    return state, loop.snapshot(state), loop.metrics(state)
