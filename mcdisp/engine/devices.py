"""How many runs a device flies at once, and leaving it to other processes."""

import contextlib
import os
from collections.abc import Sequence
from typing import Any

import jax

from mcdisp.engine.layout import Layout
from mcdisp.scenario.document.dispersed import Dispersed
from mcdisp.scenario.document.paths import sections
from mcdisp.scenario.scenario import software_paths
from mcdisp.scenario.settings import Settings

TILES_PER_ACCELERATOR = 3  # in hand at once: one flies while the host draws and fetches others

CPU_TILE = 96  # what its runs share then costs little, and it is soon over
_SHORT_TILE, _SHORT_STEPS = 256, 5000  # a short flight's is over so soon that it can be wider
_UNDISPERSED_TILE = 512  # and wider still if its runs have no tables of their own
_GROUP = 8  # runs that a kernel flies at once
_CPU_TILE_BYTES = 200e6
_ACCELERATOR_TILES = (1024, 16_384)  # the fewest and the most runs, memory allowing
_ACCELERATOR_TILE_BYTES = 2e9
_ASSUMED_DEVICE_BYTES = 8e9
_SNAPSHOT_BYTES = 400
_DRAW_BYTES = (80, 1000)  # while one element of an array is drawn; Sobol' points work bit by bit


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def choose_tile(
    settings: Settings, layout: Layout, devices: Sequence[Any], by_kernel: bool = False
) -> int:
    """The tile for these JAX devices: small for a CPU's cache, thousands of runs for a GPU."""
    run_bytes = _SNAPSHOT_BYTES * len(layout.marks.stops) * (2 + len(layout.others)) // 2
    for path in settings.dispersions:
        if (dispersed := Dispersed.find(settings, path)).quantity.shape is not None:
            run_bytes += _DRAW_BYTES[settings.sampling == "sobol"] * dispersed.nominal.size
    # A costly component states its limit for a CPU; its share of any other tile is the same.
    limits = [section.tile for _, section in sections(settings) if section.tile]
    if devices[0].platform == "cpu":
        short = _SHORT_TILE if settings.dispersions else _UNDISPERSED_TILE
        usual = short if by_kernel and layout.steps <= _SHORT_STEPS else CPU_TILE
        if not layout.repays_tables(settings.runs):
            limits.append(settings.runs + 1 + -(settings.runs + 1) % _GROUP)
        if software_paths(settings):  # one process flies a tile, and each core needs one
            limits.append(max(2 ** (settings.runs // available_cores()).bit_length(), 4 * _GROUP))
        return max(min([usual, *limits, int(_CPU_TILE_BYTES / run_bytes)]), 1)

    memory = min(
        (d.memory_stats() or {}).get("bytes_limit", _ASSUMED_DEVICE_BYTES) for d in devices
    )
    room = min(memory / (4 * TILES_PER_ACCELERATOR), _ACCELERATOR_TILE_BYTES)
    fewest, most = _ACCELERATOR_TILES
    wanted = max(2 * (settings.runs // len(devices)), fewest)  # one tile each, once rounded down
    tile = max(int(min(wanted, most * min([CPU_TILE, *limits]) / CPU_TILE, room / run_bytes)), 1)
    return 1 << (tile.bit_length() - 1)  # a power of two, so that few sizes are ever compiled


def off_accelerators() -> contextlib.AbstractContextManager[Any]:
    """For a process that only plans and gathers: it computes on the CPU and reserves no GPU memory.

    It must come before JAX's first use, when most of a GPU's memory would be taken.
    """
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    try:
        return jax.default_device(jax.devices("cpu")[0])
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return contextlib.nullcontext()
