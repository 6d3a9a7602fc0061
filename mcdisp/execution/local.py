"""Flying in this process, on all its cores and JAX devices."""

import contextlib
from collections.abc import Sequence

import numpy as np

from mcdisp.compile.backends import Backend
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.devices import TILES_PER_ACCELERATOR
from mcdisp.execution.gather import Pieces, cut
from mcdisp.execution.threads import available_cores, map_sharing
from mcdisp.results.partial import Partial


class LocalExecutor:
    """Threads that each draw, fly and reduce one tile at a time, and share the last tiles.

    Devices take tiles in turn. An accelerator has several threads, so that one tile's transfers
    overlap the next one's flight.
    """

    def __init__(self, campaign: Campaign, keep: int, threads: int | None = None) -> None:
        self.campaign, self.keep, self.tile = campaign, keep, campaign.tile
        devices = campaign.devices
        self.device_kind = devices[0].device_kind
        on_cpu = devices[0].platform == "cpu"
        self.threads = threads or (
            available_cores() if on_cpu else TILES_PER_ACCELERATOR * len(devices)
        )

    @property
    def backend(self) -> Backend:
        """What flies the runs."""
        return self.campaign.backend

    def fly(self, blocks: Sequence[range]) -> Pieces:
        """The runs of these blocks, tile by tile."""
        tiles = [tile for block in blocks for tile in cut(block, self.tile)]
        parts = map_sharing(self.fly_tile, tiles, self.threads)
        with contextlib.closing(parts):
            yield from zip(tiles, parts, strict=True)

    def fly_tile(self, runs: range, threads: int = 1) -> Partial:
        """Fly at most one tile, on so many threads."""
        campaign, numbers = self.campaign, np.arange(runs.start, runs.stop)
        device = (runs.start + 1) // self.tile % len(campaign.devices)
        kept = np.count_nonzero(numbers < self.keep)
        flown = campaign.fly(numbers, device, histories=int(kept), threads=threads)
        return Partial.of(flown, campaign.layout, self.keep)
