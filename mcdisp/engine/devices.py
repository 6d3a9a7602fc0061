"""How many runs a device flies at once."""

from collections.abc import Sequence
from typing import Any

from mcdisp.engine.layout import Layout
from mcdisp.scenario.paths import sections
from mcdisp.scenario.settings import Settings

TILES_PER_ACCELERATOR = 3  # in hand at once: one flies while the host draws and reduces others

_CPU_TILE = 96  # a tile's state then stays in the first-level cache
_CPU_TILE_BYTES = 200e6
_ACCELERATOR_TILES = (1024, 16_384)  # the fewest and the most runs, memory allowing
_ACCELERATOR_TILE_BYTES = 2e9  # each tile's snapshots also come to the host
_ASSUMED_DEVICE_BYTES = 8e9
_SNAPSHOT_BYTES = 400


def choose_tile(settings: Settings, layout: Layout, devices: Sequence[Any]) -> int:
    """The tile for these JAX devices: small for a CPU's cache, thousands of runs for a GPU."""
    run_bytes = _SNAPSHOT_BYTES * len(layout.marks.stops)
    # A costly component states its limit for a CPU; its share of any other tile is the same.
    limits = [section.tile for _, section in sections(settings) if section.tile]
    cpu_tile = min([_CPU_TILE, *limits])
    if devices[0].platform == "cpu":
        return max(min(cpu_tile, int(_CPU_TILE_BYTES / run_bytes)), 1)

    memory = min(
        (d.memory_stats() or {}).get("bytes_limit", _ASSUMED_DEVICE_BYTES) for d in devices
    )
    room = min(memory / (4 * TILES_PER_ACCELERATOR), _ACCELERATOR_TILE_BYTES)
    fewest, most = _ACCELERATOR_TILES
    wanted = max(2 * (settings.runs // len(devices)), fewest)  # one tile each, once rounded down
    tile = max(int(min(wanted, most * cpu_tile / _CPU_TILE, room / run_bytes)), 1)
    return 1 << (tile.bit_length() - 1)  # a power of two, so that few sizes are ever compiled
