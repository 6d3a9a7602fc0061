"""Which run each episode is, and how it ended."""

from collections.abc import Mapping

import numpy as np

from mcdisp.kernels.status import Status
from mcdisp.kernels.timeline import SNAP
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.kinds.dispersions.tabulated import table_rows
from mcdisp.scenario.settings import Settings

SEEDS = 2**63  # a scenario's seed is below this


class Numbering:
    """The seed and the run's number of each sub-environment's episode.

    Each counts for itself, so its episodes do not depend on when the others' end.
    """

    def __init__(self, settings: Settings, count: int) -> None:
        self._rows = min(table_rows(settings.dispersions).values(), default=None)
        self.seeds, self.runs, self._strides = np.zeros((3, count), np.int64)

    def share(self, places: np.ndarray, seed: int) -> None:
        """Deal one campaign's runs out in turn: of n, the i-th takes runs i, i + n and so on."""
        self.seeds[places], self._strides[places] = seed, len(self.runs)
        self.runs[places] = places - len(self.runs)

    def separate(self, place: int, seed: int) -> None:
        """Give one a campaign of its own, from run 0."""
        self.seeds[place], self._strides[place], self.runs[place] = seed, 1, -1

    def advance(self, places: np.ndarray) -> None:
        """Go on to their next runs. A table of cases starts again under the next seed."""
        self.runs[places] += self._strides[places]
        if self._rows is not None:
            passes, self.runs[places] = np.divmod(self.runs[places], self._rows)
            self.seeds[places] = (self.seeds[places] + passes) & (SEEDS - 1)


def are_terminal(settings: Settings, metrics: Mapping[str, np.ndarray]) -> np.ndarray:
    """Of finished runs: whether a failure, an abort or a condition ended each, and not the time."""
    terminal = metrics["status"] != Status.OK.value
    if settings.aborts:
        terminal |= metrics["aborted"] == 1
    if settings.phases and (last := settings.phases[-1]).until:
        label = identifier(last.name, settings.phase_paths())
        # A run that meets its condition before a stated duration coasts on until that time.
        earliest = (settings.time.duration or 0.0) - SNAP * settings.time.step
        is_met = metrics[f"timed_out_{label}"] == 0
        terminal |= is_met & (metrics[f"end_time_{label}"] >= earliest)
    return terminal
